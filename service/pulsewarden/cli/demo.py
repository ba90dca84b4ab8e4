"""`pulsewarden demo`: the service, with simulated beds."""

import logging
import os
import signal
import socket
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from typing import Annotated

import typer

from pulsewarden.cli.connecting import Key
from pulsewarden.cli.progress import say
from pulsewarden.client import Client
from pulsewarden.demo import DEFAULT_BEDS, ward_packets
from pulsewarden.logs import AUDIT, configure_logging
from pulsewarden.pacing import paced
from pulsewarden.serving.service import serve
from pulsewarden.settings import Settings, load_settings
from pulsewarden.verdicts import Pulse, TrendSample

_HISTORY_US = 120_000_000
"""This much history is sent at the start, so that the ward view is full when it is opened."""
_FIRST_KINDS = {Pulse.kind, TrendSample.kind}
_LOOPBACK = "127.0.0.1"


def command(
    beds: Annotated[
        int, typer.Option(min=1, max=200, metavar="N", help="How many beds to simulate.")
    ] = DEFAULT_BEDS,
    port: Annotated[
        int | None,
        typer.Option(
            "--port",
            metavar="PORT",
            envvar="PULSEWARDEN_PORT",
            help="By default 8000, or a free one if that is taken.",
        ),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="Feed this service, and start none."),
    ] = None,
    key: Key = None,
) -> None:
    """Run the service with a few simulated patients. Nothing is kept."""
    if url:
        say(f"Sending {beds} simulated beds to {url}. Ctrl-C stops it.")
        _feed(url, key, beds, Event())
        return
    say("Starting. The first time, compiling takes up to a minute.")
    with TemporaryDirectory(prefix="pulsewarden-demo-") as folder:
        # Whatever the environment says, simulated patients never enter a real store.
        settings = load_settings(
            host=_LOOPBACK,
            port=_usual_port() if port is None else port,
            data_dir=Path(folder),
            redis_url=None,
            mllp_port=None,
            tls_cert=None,
            tls_key=None,
            log_level="warning",
        )
        configure_logging(settings)
        # Every read by the ward view is audited. Those lines would scroll the address off screen.
        logging.getLogger(AUDIT).setLevel(logging.WARNING)
        _serve_and_feed(settings, beds)


def _usual_port() -> int:
    port: int = Settings.model_fields["port"].default
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        return 0
    return port


def _serve_and_feed(settings: Settings, beds: int) -> None:
    stop = Event()
    faults: list[Exception] = []

    def guarded(work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            if not stop.is_set():  # stop the service, since a ward without signal would mislead
                faults.append(error)
                os.kill(os.getpid(), signal.SIGTERM)

    def begin(url: str) -> None:
        for work in (partial(_feed, url, None, beds, stop), partial(_announce, url, beds, stop)):
            Thread(target=guarded, args=[work], daemon=True).start()

    try:
        serve(settings, on_ready=begin)
    finally:
        stop.set()
    if faults:
        raise faults[0]


def _announce(url: str, beds: int, stop: Event) -> None:
    """Give the address once every bed has verdicts on its pulses and its readings."""
    with Client(url) as client:
        while sum(set(bed["kinds"]) >= _FIRST_KINDS for bed in client.beds()) < beds:
            if stop.wait(0.2):
                return
    print(
        f"Pulsewarden is ready at {url} with {beds} simulated beds.",
        "Open that address in a browser. No signal is a real patient's. Ctrl-C stops it.",
        sep="\n",
        flush=True,
    )


def _feed(url: str, key: str | None, beds: int, stop: Event) -> None:
    now_us = time.time_ns() // 1_000_000 * 1000
    with Client(url, key) as client:
        for packets in paced(ward_packets(beds, now_us - _HISTORY_US), now_us, stop=stop):
            client.send_packets(packets)
