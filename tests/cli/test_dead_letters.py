import asyncio
import json

import typer
from typer.testing import CliRunner

from pulsewarden.cli.dead_letters import command
from pulsewarden.embedded import ensure_server
from pulsewarden.store import open_store
from pulsewarden.store.redis import layout


def test_it_lists_bed_and_reason_with_no_service_running(tmp_path):
    async def add_a_bad_entry(url):
        async with open_store(url) as store:
            await store.connection.call("XADD", layout.INBOX, "*", "bed", "a\x1b", "start", "noon")
            await store.relay_inbox()

    with ensure_server(tmp_path) as url:
        asyncio.run(add_a_bad_entry(url))
    app = typer.Typer()
    app.command()(command)
    output = CliRunner().invoke(app, ["--data-dir", str(tmp_path)]).stdout
    assert "\x1b" not in output
    assert json.loads(output)["bed"] == "a\x1b"
    assert json.loads(output)["reason"].startswith("start is 'noon'")
