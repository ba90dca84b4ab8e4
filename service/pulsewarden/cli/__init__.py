"""The `pulsewarden` program. Each name in `COMMANDS` is a module of this package."""

from pulsewarden.cli.app import run

COMMANDS = (
    "serve",
    "demo",
    "sample",
    "score",
    "replay",
    "export",
    "api",
    "worker",
    "keys",
    "model",
    "labels",
    "dead-letters",
    "audit",
    "backup",
    "restore",
)


def main() -> None:
    summary = "Tell, pulse by pulse, which parts of an oximeter waveform can be trusted."
    run("pulsewarden", summary, __name__, COMMANDS)
