"""Headless Chromium, in which an error or a request to another host fails the test."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.service import PATIENCE_S

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

expect.set_options(timeout=1000 * PATIENCE_S)


@contextmanager
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, service, address="", **options):
    usual = {"viewport": {"width": 1280, "height": 900}, "timezone_id": "UTC"}
    # Drawing motion without a graphics card takes a core.
    with browser.new_context(**usual | {"reduced_motion": "reduce"} | options) as context:
        context.set_default_timeout(1000 * PATIENCE_S)
        page, faults = context.new_page(), []

        def note_message(message):
            if message.type == "error" and "Failed to load resource" not in message.text:
                faults.append(message.text)

        page.on("console", note_message)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda r: r.url.startswith(service.url) or faults.append(r.url))
        page.goto(f"{service.url}/{address}")
        try:
            yield page
        finally:
            assert not faults
