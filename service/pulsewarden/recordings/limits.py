"""How large a file may be. Each limit lies above any real recording, and is checked before the
work that it bounds. docs/files.md gives the main ones."""

from pulsewarden.recordings.signal import RecordingError

MAX_BYTES = 64 << 30
"""A month of five channels at 500 Hz, as text."""
MAX_CELLS = 1 << 33
"""What `MAX_BYTES` holds at eight bytes a sample."""
MAX_COLUMNS = 32_768
"""A minute at 500 Hz in each row; twice what a spreadsheet holds."""
MAX_CHANNELS = 1024
"""Read at once. A monitor's export of every numeric has a few hundred."""
MAX_SHEET_ROWS = 1 << 20
"""Excel's own."""
MAX_LINE_CHARS = 1 << 24
MAX_PACKETS = 10_000_000
"""Of a Vital Recorder file: a day of a hundred tracks, each with a packet a second."""

_MAX_PACKING = 200
"""Recordings shrink 3 to 30 times. Only a constant comes near zlib's limit of 1,032."""
_ANY_PACKING_BYTES = 32 << 20
_ANY_PACKETS = 200_000
"""Recorders' files take 16 bytes a packet, and a constant stamped in whole seconds takes 1.6."""
_MAX_EMPTY_A_FILLED = 50
_ANY_EMPTY = 1_100_000
"""A spreadsheet may save every one of its rows, used or not."""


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
    """Refuse a file of ever so many tiny packets, each of which costs time and memory."""
    check_count(count, MAX_PACKETS, "packets or more")
    if count > max(_ANY_PACKETS, packed_bytes):
        raise RecordingError(
            f"has {count:,} packets or more in {packed_bytes:,} bytes. Beyond {_ANY_PACKETS:,} "
            "the most is one a byte, which no recording reaches"
        )


def check_filled(empty: int, filled: int, what: str) -> None:
    """Refuse a table that is nearly all empty `what`, which cost time but take up no room."""
    if empty > max(_ANY_EMPTY, _MAX_EMPTY_A_FILLED * filled):
        raise RecordingError(
            f"has {empty:,} empty {what} to {filled:,} filled ones. Beyond {_ANY_EMPTY:,} the "
            f"most is {_MAX_EMPTY_A_FILLED} to one"
        )
