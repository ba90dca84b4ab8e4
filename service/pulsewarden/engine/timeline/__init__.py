"""Decides when each packet's samples belong, one channel at a time."""
