"""Moves history from Redis to the archive, and looks after it there. See docs/storage.md."""

from pulsewarden.archive.archiver.process import archiving

__all__ = ["archiving"]
