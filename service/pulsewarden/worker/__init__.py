"""Store to engine to store. docs/reliability.md says what it promises."""

from pulsewarden.worker.loop import run_worker

__all__ = ["run_worker"]
