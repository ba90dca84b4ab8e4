"""The syntax of HL7 v2: character sets, delimiters, escapes, times and acknowledgements.

The `hl7` package is not used, because it is many times slower and fails on Mindray's times.
"""

import re
import secrets
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from enum import Enum
from typing import NamedTuple, Self

from pulsewarden import rfc3339
from pulsewarden.gateways.waves import BadMessage

_CHARSETS = {  # HL7 table 0211, without spaces and hyphens, and the spellings that senders invent.
    **{f"{iso}8859{n}": f"iso8859-{n}" for iso in ("", "ISO") for n in (*range(1, 10), 15)},
    **{f"{cp}{n}": f"cp{n}" for cp in ("CP", "WINDOWS") for n in range(1250, 1259)},
    **dict.fromkeys(["UNICODEUTF8", "UTF8", "UNICODE"], "utf-8"),
    **dict.fromkeys(["GB180302000", "GB18030", "GBK", "GB2312"], "gb18030"),
    "BIG5": "big5",
    "KSX1001": "euc-kr",
    "ISOIR87": "iso2022-jp",
    "SHIFTJIS": "cp932",
}
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:\.?(\d{1,9}))?([-+]\d\d:?[0-5]\d|Z)?")
_ZONE = re.compile(r"([-+])([01]\d):?([0-5]\d)$")
_MAX_LINES = 20_000
"""Far more than a monitor sends, and few enough to read without holding up other beds."""
_MAX_FIELDS, _MAX_PARTS = 64, 16
_LONGEST_TEXT = 2048
"""Fields other than samples are cut to this length, since one may be read again for each row."""
_NOT_PRODUCTION = {"T", "D", "N", "V"}
"""MSH-11, from HL7 table 0103: training, debugging, non-production testing and validation."""
_APPLICATION = "Pulsewarden"
_VERSION = "2.6"
"""The one that IHE's device profiles use."""


class Delimiters(NamedTuple):
    field: str = "|"
    component: str = "^"
    repetition: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"

    def escaped(self, text: str) -> str:
        codes = {char: code for code, char in self._codes().items()}
        codes |= {chr(n): f"X{n:02X}" for n in range(32)}
        return "".join(f"{self.escape}{codes[c]}{self.escape}" if c in codes else c for c in text)

    def unescaped(self, text: str, charset: str) -> str:
        parts = text.split(self.escape)
        if len(parts) % 2 == 0:
            return text
        for index, code in list(enumerate(parts))[1::2]:
            if re.fullmatch(r"X([0-9A-Fa-f]{2})+", code):
                parts[index] = bytes.fromhex(code[1:]).decode(charset, "surrogateescape")
            else:
                parts[index] = self._codes().get(code, f"{self.escape}{code}{self.escape}")
        return "".join(parts)

    def _codes(self) -> dict[str, str]:
        return dict(zip("FSRET", self, strict=True))


class Hl7Segment:
    """One line of a message. Fields and components are numbered from 1, as in HL7."""

    def __init__(self, text: str, delimiters: Delimiters, charset: str) -> None:
        self._fields = text.split(delimiters.field, _MAX_FIELDS)
        self._marks, self._charset = delimiters, charset
        self._texts: dict[int, list[str]] = {}
        self.name = self._fields[0].strip()
        if self.name == "MSH":  # Its first field is the separator itself.
            self._fields.insert(1, delimiters.field)

    def raw(self, field: int) -> str:
        return self._fields[field] if field < len(self._fields) else ""

    def text(self, field: int, component: int = 1) -> str:
        """A component of a field's first repetition. Empty if it is absent or HL7's null, `""`."""
        texts = self._texts.get(field) or self.texts(field)
        return texts[component - 1] if component <= len(texts) else ""

    def texts(self, field: int) -> list[str]:
        """All the components of a field's first repetition, each as `text` gives it."""
        if (texts := self._texts.get(field)) is None:
            parts = self._components(field)
            texts = [self._plain(part.partition(self._marks.subcomponent)[0]) for part in parts]
            texts = self._texts[field] = texts or [""]
        return texts

    def entries(self, field: int) -> list["Hl7Segment"]:
        """Each repetition of a field, as the first field of a segment of its own."""
        parts = self.raw(field)[:_LONGEST_TEXT].split(self._marks.repetition)[:_MAX_PARTS]
        return [Hl7Segment(self._marks.field + part, self._marks, self._charset) for part in parts]

    def components(self, field: int) -> list[str]:
        """The first four components of the first repetition, without empty ones at the end."""
        return _trimmed(self.text(field, number) for number in (1, 2, 3, 4))

    def subcomponents(self, field: int, component: int) -> list[str]:
        text = "".join(self._components(field)[component - 1 : component])
        return _trimmed(map(self._plain, text.split(self._marks.subcomponent, _MAX_PARTS)))

    def repetitions(self, field: int) -> list[str]:
        """The first component of each repetition of a field."""
        if not (text := self.raw(field)[:_LONGEST_TEXT]):
            return []
        parts = text.split(self._marks.repetition, _MAX_PARTS)
        return [self._plain(part.partition(self._marks.component)[0]) for part in parts]

    def _components(self, field: int) -> list[str]:
        first = self.raw(field)[:_LONGEST_TEXT].partition(self._marks.repetition)[0]
        return first.split(self._marks.component, _MAX_PARTS) if first else []

    def _plain(self, text: str) -> str:
        text = text.strip()
        if self._marks.escape in text:
            return self._marks.unescaped(text, self._charset)
        return "" if text == '""' else text


def _trimmed(parts: Iterable[str]) -> list[str]:
    kept = list(parts)
    while kept and not kept[-1]:
        kept.pop()
    return kept


class Message:
    """An HL7 message. The header is parsed at once, and the other segments on request."""

    def __init__(self, text: str, delimiters: Delimiters, charset: str) -> None:
        self.delimiters, self.charset = delimiters, charset
        self._lines = text.replace("\n", "\r").split("\r", _MAX_LINES)
        self.header = Hl7Segment(self._lines[0], delimiters, charset)

    @classmethod
    def parse(cls, data: bytes) -> Self:
        data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
        if not data.startswith(b"MSH"):
            # What came instead is not quoted: it may be a PID segment, with a name.
            raise BadMessage("MSH", None, "a message that begins with its MSH segment")
        marks = data[3:8].decode("latin-1")
        if len(set(marks)) < 5 or not re.fullmatch(r"[!-/:-@\[-`{-~]+", marks):
            raise BadMessage("MSH-2", marks[1:], r"five different delimiters, such as |^~\&")
        charset = _find_charset(data, marks)
        try:
            return cls(data.decode(charset, "surrogateescape"), Delimiters(*marks), charset)
        except UnicodeDecodeError:
            raise BadMessage("MSH-18", charset, "the character set of the message") from None

    @property
    def is_test(self) -> bool:
        """Whether MSH-11 says that the message is not from production."""
        return self.header.text(11).upper() in _NOT_PRODUCTION

    def check_header(self) -> None:
        """Raise `BadMessage` unless the message has an id and a type."""
        if not self.header.text(10):
            raise BadMessage("MSH-10", None, "an id for the message")
        if not self.header.text(9):
            raise BadMessage("MSH-9", None, "a message type, such as ORU^R01")

    def segments(self) -> Iterator[Hl7Segment]:
        if len(self._lines) > _MAX_LINES:
            raise BadMessage("the segment count", "too high", f"at most {_MAX_LINES}")
        return (Hl7Segment(line, self.delimiters, self.charset) for line in self._lines[1:] if line)


class AckCode(Enum):
    """The codes in original and in enhanced mode, and the condition from HL7 table 0357."""

    ACCEPTED = "AA", "CA", "0", "Message accepted"
    FAULTY = "AE", "CE", "102", "Data type error"
    CONFLICTING = "AE", "CE", "205", "Duplicate key identifier"
    UNREADABLE = "AR", "CR", "100", "Segment sequence error"
    UNAVAILABLE = "AR", "CE", "207", "Application internal error"


def acknowledgements(
    message: Message | None, outcome: AckCode, cause: str = "", *, original_mode: bool = False
) -> list[bytes]:
    """The ACKs that a message asks for: none, one or two.

    `message` is None if it had no readable header. MSH-15 says when to send the accept ACK, and
    MSH-16 when to send the application ACK.
    """
    message = message or Message.parse(b"MSH|^~\\&")
    application, accept, *_ = outcome.value
    conditions = message.header.text(15).upper(), message.header.text(16).upper()
    if original_mode or not any(conditions):
        codes = [application]
    else:
        # HL7 table 0155. An unknown condition gets an ACK, because a feed may stall without one.
        unasked = ("", "NE", "ER" if outcome is AckCode.ACCEPTED else "SU")
        both = zip((accept, application), conditions, strict=True)
        codes = [code for code, condition in both if condition not in unasked]
    # A message that was not accepted never reaches the application.
    asked = codes if outcome is AckCode.ACCEPTED else codes[:1]
    return [_write_ack(message, code, outcome, cause) for code in asked]


def _write_ack(message: Message, code: str, outcome: AckCode, cause: str) -> bytes:
    """Write an ACK in the message's own delimiters and character set."""
    marks, sent = message.delimiters, message.header
    condition = outcome.value[2:]
    header = {
        3: sent.raw(5) or _APPLICATION,
        4: sent.raw(6),
        5: sent.raw(3),
        6: sent.raw(4),
        9: marks.component.join(["ACK", marks.escaped(sent.text(9, 2)), "ACK"]),
        11: sent.raw(11) or "P",
        12: sent.raw(12) or _VERSION,
        18: sent.raw(18),
    }
    remark = {3: marks.escaped(cause)} if cause else {}
    segments = [
        write_header(header, marks),
        # Before version 2.5, an error's text went in MSA-3. It is still the only field for a remark
        # on an accepted message.
        write_segment("MSA", {1: code, 2: sent.raw(10)} | remark, marks),
    ]
    if outcome is not AckCode.ACCEPTED:
        error = {3: marks.component.join([*condition, "HL70357"]), 4: "E", 8: marks.escaped(cause)}
        segments.append(write_segment("ERR", error, marks))
    # An echoed field must not end the frame, or begin another.
    text = re.sub("[\x0b\x1c]", "", "".join(segments))
    try:
        return text.encode(message.charset, "surrogateescape")
    except UnicodeEncodeError:
        return text.encode(message.charset, "replace")


def write_header(fields: dict[int, str], marks: Delimiters) -> str:
    """An MSH segment. Its time and, unless given, its id are filled in."""
    usual = {
        2: "".join(marks[1:]),
        7: format_time(time.time_ns() // 1000),
        10: secrets.token_hex(10),
    }
    numbered = {11: "P", 12: _VERSION} | usual | {n: text for n, text in fields.items() if text}
    return write_segment("MSH", {number - 1: text for number, text in numbered.items()}, marks)


def write_segment(name: str, fields: dict[int, str], marks: Delimiters) -> str:
    return marks.field.join([name, *(fields.get(n + 1, "") for n in range(max(fields)))]) + "\r"


def format_time(time_us: int) -> str:
    """To a tenth of a millisecond, the finest that HL7 allows."""
    return f"{rfc3339.EPOCH + timedelta(microseconds=time_us + 50):%Y%m%d%H%M%S.%f}"[:-2] + "+0000"


def stated_zone(text: str) -> tzinfo | None:
    if not (match := _ZONE.search(text)):
        return UTC if text.endswith("Z") else None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
    return timezone(-offset if match[1] == "-" else offset)


def parse_time_us(text: str, field: str, zone: tzinfo | None) -> int:
    """The one of `possible_times_us` that is nearest to now. For a feed, use `LocalTimes`."""
    now_us = time.time() * 1e6
    return min(possible_times_us(text, field, zone), key=lambda time_us: abs(time_us - now_us))


def possible_times_us(text: str, field: str, zone: tzinfo | None) -> tuple[int, ...]:
    """Microseconds since 1970 UTC: one time, or two in order where summer time starts or ends.

    A time that states no zone is in `zone`, or else the host's.
    """
    try:
        if not (match := _TIME.fullmatch(text)):
            raise ValueError(text)
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        fraction_us = int((match[7] or "").ljust(6, "0")[:6])
        zone = stated_zone(text) or zone
        moment = datetime(year, month, day, hour, minute, second, fraction_us, zone)
        moments = {moment.replace(fold=fold).astimezone(UTC) for fold in (0, 1)}
    except (ValueError, OverflowError):
        raise BadMessage(field, text, "a time as YYYYMMDDHHMMSS[.SSSS][+ZZZZ]") from None
    return tuple(sorted(map(rfc3339.to_us, moments)))


def _find_charset(data: bytes, marks: str) -> str:
    header = re.split(rb"[\r\n]", data, maxsplit=1)[0].decode("latin-1")
    # In a two-byte set, half a character may look like a separator and shift MSH-18 to the right.
    for field in header.split(marks[0], 30)[17:30]:
        for name in field[:_LONGEST_TEXT].split(marks[2]):
            if charset := _CHARSETS.get(re.sub(r"[^A-Z0-9]", "", name.upper())):
                return charset
    try:
        data.decode()
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"
