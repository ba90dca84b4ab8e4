"""The public `score` and `mask`, which judge samples that are in memory."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, cast, overload

import numpy as np

from pulsewarden.scoring.arrays import (
    Channels,
    Rates,
    given_channels,
    is_pandas,
    kind_of_samples,
    warn_of,
)
from pulsewarden.scoring.channels import is_judged
from pulsewarden.scoring.detectors import Model, detectors_for
from pulsewarden.scoring.errors import InputError
from pulsewarden.scoring.signals import score_signals
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Alarm, ArterialBeat, Item, Pulse, Verdict

_Masked: TypeAlias = Literal["pulses", "arterial"] | None
_Kept: TypeAlias = Literal["clean", "typical"]

_HALF_MS = 0.0005001


@overload
def score(
    samples: Channels, fs: Rates, *, kind: Literal["pulses"] = ..., model: Model = ...
) -> list[Pulse]: ...
@overload
def score(samples: Channels, fs: Rates, *, kind: str, model: Model = ...) -> list[Item]: ...
def score(
    samples: Channels, fs: Rates, *, kind: str = Pulse.kind, model: Model = None
) -> Sequence[Item]:
    """Judge a signal, and return the items that the service would publish for it.

    No service is needed. A flat, noisy or short signal gives verdicts, not an error.

    Args:
        samples: A pleth of shape (n,), in any scale. NaN, None, infinity and masked values are
            missing samples. For several channels that start together, give a DataFrame, or map each
            name to its samples. Any name that a file may have will do, such as "PLETH" or "II".
        fs: The sample rate in Hz, from 23 to 20,000, or at most 1 for a trend. If the channels
            differ in rate, map each name to its rate.
        kind: The kind of verdict: "pulses", "windows", "arterial", "ecg", "coherence" or "trends".
            An arterial wave is in mmHg. For "alarms", use `score_table`.
        model: The name of a shipped model, or the path of an ONNX file. None is the default model.

    Returns:
        Items of the kind's class in `pulsewarden.verdicts`. Times are seconds from sample 0.

    Raises:
        PulsewardenError: The samples, rate, kind or model cannot be used. The message says why.

    Warns:
        UserWarning: The pleth looks upside down, or like an ECG, a capnogram or breathing.

    Here a simulated patient moves from 20 to 30 s:

    >>> import pulsewarden
    >>> from pulsewarden.simulator import simulate
    >>> patient = simulate(60, fs=125, motion=[(20, 30)])
    >>> pulses = pulsewarden.score(patient.samples, fs=125)
    >>> [p.verdict.value for p in pulses for time_s in (10, 25) if p.start_s <= time_s < p.end_s]
    ['clean', 'artifact']

    With an ECG, each pulse is also checked against the heart's beats:

    >>> channels = {"pleth": patient.samples, "ecg": patient.ecg(500)}
    >>> pulsewarden.score(channels, {"pleth": 125, "ecg": 500})[15].ecg_confirmed
    True
    """
    if kind == Alarm.kind:
        raise InputError("for alarms, use score_table(..., kind='alarms', alarms=...)")
    signals = [each.signal() for each in given_channels(samples, fs, detectors_for(kind, model))]
    warn_of(signals)
    return list(score_signals(signals, kind=kind, model=model))


@overload
def mask(
    samples: np.ndarray | Sequence[float | None],
    fs: Rates,
    *,
    kind: _Masked = ...,
    model: Model = ...,
    keep: _Kept = ...,
) -> Floats: ...
@overload
def mask(
    samples: Channels, fs: Rates, *, kind: _Masked = ..., model: Model = ..., keep: _Kept = ...
) -> Any: ...
def mask(
    samples: Channels,
    fs: Rates,
    *,
    kind: _Masked = None,
    model: Model = None,
    keep: _Kept = "clean",
) -> Any:
    """Return a copy of a pleth or an arterial wave, with NaN wherever its beats are not clean.

    Args:
        samples: The wave, or several channels that include it, as for `score`.
        fs: The sample rate in Hz, or a mapping of rates, as for `score`.
        kind: "pulses" masks the pleth, and "arterial" masks the first arterial line. None masks
            the pleth, unless the channels' names show a line and no pleth.
        model: The name of a shipped model, or the path of an ONNX file. None is the default model.
        keep: With "typical", a clean pulse that is unlike its neighbours is NaN too. Use that to
            measure the shape of pulses. It removes real ectopic beats, so use "clean" to count.

    Returns:
        Floats of shape (n,). If the wave is a Series or a DataFrame's column, they are a Series
        with its index and name. Otherwise they are an array.

    >>> import pulsewarden
    >>> from pulsewarden.simulator import simulate
    >>> pleth = simulate(60, fs=125, motion=[(20, 30)]).samples
    >>> masked = pulsewarden.mask(pleth, fs=125)
    >>> print(masked[10 * 125] == pleth[10 * 125], masked[25 * 125])
    True nan
    """
    if not isinstance(keep, str) or keep not in ("clean", "typical"):
        raise InputError(f"keep must be 'clean' or 'typical', not {keep!r:.40}")
    if kind not in (None, Pulse.kind, ArterialBeat.kind):
        raise InputError(f"kind must be 'pulses' or 'arterial', not {kind!r:.40}")
    detectors = detectors_for(kind or kind_of_samples(samples), model)
    given = given_channels(samples, fs, detectors)
    wave = next(each for each in given if is_judged(detectors, each.channel))
    witnesses = [each for each in given if not is_judged(detectors, each.channel)]
    signals = [each.signal() for each in (wave, *witnesses)]
    warn_of(signals)
    values = wave.measured()
    masked = np.full(len(values), np.nan)
    beats = score_signals(signals, kind=detectors[-1].kind, model=model)
    for beat in cast("Sequence[Pulse | ArterialBeat]", beats):
        if beat.typical if keep == "typical" else beat.verdict is Verdict.CLEAN:
            # A sample's time is rounded to the millisecond, as the beat's were.
            first, stop = (
                max(math.ceil((time_s - _HALF_MS) * wave.fs), 0)
                for time_s in (beat.start_s, beat.end_s)
            )
            masked[first:stop] = values[first:stop]
    if is_pandas(series := wave.samples, "Series"):
        return type(series)(masked, index=series.index, name=series.name)
    return masked
