"""Limits on the size of a file, so that a damaged or hostile one cannot exhaust the machine.

Each limit lies above any real recording, and is checked before the work that it bounds.
docs/files.md gives the main ones.
"""

from pulsewarden.recordings.signal import RecordingError

MAX_BYTES = 64 << 30
"""A month of five channels at 500 Hz, as text."""
MAX_CELLS = 1 << 33
"""What `MAX_BYTES` holds at eight bytes a sample."""
MAX_COLUMNS = 32_768
"""A minute at 500 Hz in each row; twice what a spreadsheet holds."""
MAX_CHANNELS = 1024
"""The most channels that are read at once. A monitor's export of every numeric has a few hundred.
"""
MAX_SHEET_ROWS = 1 << 20
"""Excel's own limit."""
MAX_LINE_CHARS = 1 << 24
MAX_PACKETS = 10_000_000
"""Packets in a Vital Recorder file: a day of a hundred tracks, each with a packet a second."""

_MAX_PACKING = 200
"""The highest compression ratio. Recordings reach 3 to 30, and only a constant nears zlib's 1,032.
"""
_ANY_PACKING_BYTES = 32 << 20
_ANY_PACKETS = 200_000
"""Up to this many packets are always allowed. Beyond it, each must take a byte of the file.

A real packet takes 16 bytes compressed, or 1.6 if it is a constant stamped in whole seconds.
"""
_MAX_EMPTY_A_FILLED = 50
_ANY_EMPTY = 1_100_000
"""This many empty cells or lines are always allowed: a spreadsheet may save its unused rows."""


def check_count(count: int, most: int, what: str, holder: str = "") -> None:
    if count > most:
        raise RecordingError(f"{holder}has {count:,} {what}, and the most is {most:,}")


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    """Refuse a recording that would unpack to too much."""
    check_count(unpacked_bytes, MAX_BYTES, "bytes unpacked")
    check_packing(unpacked_bytes, packed_bytes)


def check_packing(unpacked_bytes: int, packed_bytes: int) -> None:
    """Refuse a small file that would unpack to a great deal."""
    if unpacked_bytes > max(_ANY_PACKING_BYTES, _MAX_PACKING * packed_bytes):
        raise RecordingError(
            f"{packed_bytes:,} of its bytes unpack to {unpacked_bytes:,}. Beyond "
            f"{_ANY_PACKING_BYTES >> 20} MiB the most is {_MAX_PACKING} times as many, which no "
            "recording reaches. If it is one, save it uncompressed"
        )


def check_packets(count: int, packed_bytes: int) -> None:
    """Refuse a file with a huge number of tiny packets, each of which costs time and memory."""
    check_count(count, MAX_PACKETS, "packets or more")
    if count > max(_ANY_PACKETS, packed_bytes):
        raise RecordingError(
            f"has {count:,} packets or more in {packed_bytes:,} bytes. Beyond {_ANY_PACKETS:,} "
            "the most is one a byte, which no recording reaches"
        )


def check_filled(empty: int, filled: int, what: str) -> None:
    """Refuse a table whose `what` (cells or lines) are nearly all empty. They are slow to read."""
    if empty > max(_ANY_EMPTY, _MAX_EMPTY_A_FILLED * filled):
        raise RecordingError(
            f"has {empty:,} empty {what} to {filled:,} filled ones. Beyond {_ANY_EMPTY:,} the "
            f"most is {_MAX_EMPTY_A_FILLED} to one"
        )
