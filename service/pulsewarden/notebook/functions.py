"""The public `score_table` and `plot`."""

import math
from collections.abc import Sequence
from itertools import takewhile
from numbers import Real
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from pulsewarden.batch.tables import Table
from pulsewarden.notebook.sources import Alarms, Source, alarms_of, name_of, read_source
from pulsewarden.recordings import ReadOptions
from pulsewarden.scoring import InputError, score_signals
from pulsewarden.scoring.arrays import Rates, kind_of_samples, warn_of
from pulsewarden.scoring.detectors import Model
from pulsewarden.verdicts import KINDS, Alarm, Pulse

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def score_table(
    source: Source,
    fs: Rates | None = None,
    *,
    kind: str = Pulse.kind,
    model: Model = None,
    alarms: Alarms | None = None,
    channel: str | Sequence[str] | None = None,
    with_ecg: bool = True,
    **options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Judge a recording, and return the table that `pulsewarden score --with-ecg` would write.

    Args:
        source: A file's path, a DataFrame, a Series, an array, or a mapping of names to samples.
            Channels may have any name that a file may have, such as "PLETH" or "II". A DataFrame
            is read as a file is, so its column or index of times gives the rate and the gaps.
        fs: The sample rate in Hz, if the source has no times. For a mapping whose channels differ
            in rate, map each name to its rate.
        kind: "pulses", "windows", "arterial", "alarms", "trends", "ecg" or "coherence".
        model: The name of a shipped model, or the path of an ONNX file. None is the default model.
        alarms: For the kind "alarms": a table's path, a DataFrame or a list of dictionaries. Each
            alarm has `time_s` and `type`, and may have `record`, `channel`, `limit` and `id`.
        channel: For a file or a DataFrame: the channel to judge, if its name is an unusual one.
            In a list, "NAME=ecg" says what another channel is.
        with_ecg: For a file or a DataFrame: whether its ECG, if it has one, checks the pulses.
            `arrival_s` needs that.
        options: For a file or a DataFrame: the command's flags for reading, such as `invert=True`.

    Returns:
        One row for each item. Times are seconds from the first sample. A missing number is NaN.

    Raises:
        PulsewardenError: The source, rate, kind, model or alarms cannot be used.

    Warns:
        UserWarning: The source may have been misread, as when its pleth looks upside down.

    The command `pulsewarden sample sample.csv` writes the file of this example. Its patient moves
    from 42 to 50 s:

    >>> import pulsewarden
    >>> pulses = pulsewarden.score_table("sample.csv")
    >>> pulses[pulses.start_s.between(44, 48)].verdict.unique().tolist()
    ['artifact']
    >>> round(60 / pulses[pulses.typical].interval_s.median(), -1).item()
    110.0
    """
    own_alarms = alarms_of(source, kind, alarms)
    signals = read_source(source, fs, kind, model, channel, with_ecg, options)
    warn_of(signals)
    items = score_signals(signals, kind=kind, model=model, alarms=own_alarms)
    return Table(KINDS[kind]).to_frame(items)


def plot(
    source: Source,
    fs: Rates | None = None,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    kind: str | None = None,
    model: Model = None,
    alarms: Alarms | None = None,
    channel: str | Sequence[str] | None = None,
    with_ecg: bool = True,
    **options: Unpack[ReadOptions],
) -> "Figure":
    """Draw a recording with the verdicts that `score_table` gives it.

    Up to eight minutes are drawn in full. From a longer span, 16 strips of 30 s are chosen in
    which clean and flagged signal meet. `source`, `fs`, `model`, `alarms`, `channel`, `with_ecg`
    and `options` are as for `score_table`.

    Args:
        start_s: Where the picture starts, in seconds from the first sample. The signal before that
            is still judged, so the verdicts do not depend on the span.
        end_s: Where the picture ends. None is the end of the recording.
        kind: The kind of verdict. None is "alarms" if there are `alarms`, "arterial" if the names
            of samples in memory show a line and no pleth, and otherwise "pulses".

    Returns:
        A Matplotlib figure. A notebook shows it, and `figure.savefig("name.png")` saves it.

    >>> import pulsewarden
    >>> figure = pulsewarden.plot("sample.csv", start_s=35, end_s=55)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['pleth', 'ecg']
    """
    from pulsewarden.drawing import draw  # Matplotlib takes a second to load

    kind = kind or (kind_of_samples(source) if alarms is None else Alarm.kind)
    own_alarms = alarms_of(source, kind, alarms)
    signals = read_source(source, fs, kind, model, channel, with_ecg, options)
    warn_of(signals)
    span = _span(start_s, end_s, max((signal.duration_s for signal in signals), default=0.0))
    items = score_signals(signals, kind=kind, model=model, alarms=own_alarms)
    if span and not KINDS[kind].is_per_channel:  # The rest of a long recording need not be judged.
        items = takewhile(lambda item: item.start_s <= span[1], items)
    title = ": ".join(filter(None, [name_of(source), kind]))
    return draw(title, kind, signals, list(items), span)


def _span(start_s: object, end_s: object, duration_s: float) -> tuple[float, float] | None:
    """The part of the recording to draw, or None for all of it."""
    if not duration_s:
        raise InputError("there are no samples to draw")
    if start_s is None and end_s is None:
        return None
    first_s, last_s = _seconds("start_s", start_s, 0.0), _seconds("end_s", end_s, math.inf)
    if first_s >= last_s:
        raise InputError(f"start_s is {first_s:g}, but must be before end_s, which is {last_s:g}")
    if first_s >= duration_s or last_s <= 0:
        raise InputError(
            f"start_s and end_s are outside the recording, which runs from 0 to {duration_s:g} s"
        )
    return max(first_s, 0.0), min(last_s, duration_s)


def _seconds(name: str, value: object, default: float) -> float:
    if value is None:
        return default
    if not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a number of seconds, not {value!r:.40}")
    return float(value)
