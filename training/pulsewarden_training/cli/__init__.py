"""The `pulsewarden-train` program."""

import sys

from pulsewarden.cli.app import run

COMMANDS = (
    "build",
    "compare",
    "evaluate",
    "check",
    "spread",
    "adapt",
    "study",
    "windows",
    "ecg",
    "measurements",
    "heartbeats",
    "coherence",
    "trends",
    "arterial",
    "alarms",
    "alarm-model",
)


def main() -> None:
    try:
        run("pulsewarden-train", "Make, adapt and evaluate models.", __name__, COMMANDS)
    except ModuleNotFoundError as error:
        sys.exit(
            f"error: {error.name} is not installed. Training needs the `training` extra: "
            "in a checkout, run pip install -c constraints.txt '.[training]'"
        )
