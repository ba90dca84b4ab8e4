"""Judges signal that arrives after the live signal has passed its time."""
