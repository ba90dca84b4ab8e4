"""The flags of every command that reads recordings."""

from typing import Annotated, Any

import typer

from pulsewarden.recordings import source


def _flag(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Reading files")


Channel = Annotated[str | None, _flag("--channel", "The channel that holds the pleth.", "NAME")]
Channels = Annotated[
    list[str] | None,
    _flag(
        "--channel",
        "The channel to read. Kinds that take several: repeat it; NAME=ecg says what one is.",
        "NAME",
    ),
]
Fs = Annotated[
    float | None, _flag("--fs", "The sample rate, if the file has none or a wrong one.", "HZ")
]
Invert = Annotated[bool, _flag("--invert", "Turn an upside-down pleth the right way up.")]
Record = Annotated[
    str | None, _flag("--record", "One record of a table that holds many, or one sheet.", "NAME")
]
TimeColumn = Annotated[
    str | None, _flag("--time-column", "The column of times, or 'none' to ignore them.", "NAME")
]
TimeUnit = Annotated[
    source.TimeUnit | None, _flag("--time-unit", "The unit of a numeric time column.")
]
Decimal = Annotated[
    source.DecimalMark | None, _flag("--decimal", "The decimal mark, if 1,234 could be either.")
]
DateOrder = Annotated[
    source.DateOrder | None, _flag("--date-order", "Day or month first, if 01/02 could be either.")
]
EmptyRows = Annotated[
    source.EmptyRows | None, _flag("--empty-rows", "What empty rows are, in a table without times.")
]
