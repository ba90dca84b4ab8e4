"""Rewords a reader's advice for Python: `--time-unit ms` becomes `time_unit="ms"`."""

import re
from typing import get_args

from pulsewarden.recordings.source import DateOrder, DecimalMark, EmptyRows, ReadOptions, TimeUnit
from pulsewarden.verdicts import KINDS

_KEYWORDS = ("fs", "kind", "channel", *ReadOptions.__annotations__)
_CHOICES = [
    word for each in (DateOrder, DecimalMark, EmptyRows, TimeUnit) for word in get_args(each)
]
_FLAG = re.compile(
    rf"(?<!\S)--(?P<flag>{'|'.join(_KEYWORDS).replace('_', '-')})\b"
    rf"( (?P<value>{'|'.join([*_CHOICES, *KINDS, 'none'])}|\w+=\w+)\b)?"
)


def in_keywords(message: str) -> str:
    """A message with each flag of the `score` command replaced by its keyword.

    >>> in_keywords("give --time-column none and --fs. Turn it with --invert")
    'give time_column="none" and `fs`. Turn it with invert=True'
    """

    def keyword(match: re.Match[str]) -> str:
        name = match["flag"].replace("-", "_")
        if name == "invert":
            return "invert=True"
        return f'{name}="{match["value"]}"' if match["value"] else f"`{name}`"

    return _FLAG.sub(keyword, message)
