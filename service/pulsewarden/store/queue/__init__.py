"""The way of a packet through Redis: checked, queued, read by a worker and committed."""
