"""A recording's pulses as arrays, cut and described exactly as the service does it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp import segments
from pulsewarden.dsp.finder import Finder
from pulsewarden.dsp.measures import CURVE_POINTS, LOG_HEIGHT, MEASURE_COUNT
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import PulseStream
from pulsewarden.dsp.tokens import ENCODERS, INPUT_VERSION, Tokens, paper_form
from pulsewarden.signals import Floats


@dataclass(frozen=True)
class PulseTable:
    """One row a whole pulse, in order. Times are seconds from the recording's start."""

    start_s: Floats
    end_s: Floats
    upstroke_s: Floats
    peak_s: Floats
    measures: Floats
    """Shape (n, MEASURE_COUNT)."""
    tokens: Tokens
    """Shape (n, TOKEN_SIZE)."""
    forms: Tokens
    """Shape (n, 256), the form of Macabiau et al.; (n, 0) unless asked for."""

    def __len__(self) -> int:
        return len(self.start_s)

    @property
    def log_height(self) -> Floats:
        return self.measures[:, LOG_HEIGHT]


def span_means(values: NDArray[np.generic], pulses: PulseTable) -> Floats:
    """The mean of a signal at 128 Hz within each pulse."""
    starts, ends = (np.round(t * FS).astype(int) for t in (pulses.start_s, pulses.end_s))
    sums = np.concatenate(([0], np.cumsum(values)))
    return np.asarray((sums[ends] - sums[starts]) / (ends - starts))


def find_pulses(
    samples: Floats, fs: float, *, forms: bool = False, finder: Finder | None = None
) -> PulseTable:
    """With the shipped finder, unless another is given."""
    stream = PulseStream(float(fs))
    rows = [np.empty((0, 5), np.int64)]
    curves, measures = [np.empty((0, CURVE_POINTS), np.float32)], [np.empty((0, MEASURE_COUNT))]
    shapes: list[Floats] = []
    step = round(60 * fs)  # A minute's hops at a time, since each holds its signals.
    for at in range(0, len(samples) + step, step):
        piece = np.asarray(samples[at : at + step], np.float64)
        for hop in stream.push(piece, finder) if len(piece) else stream.finish(finder):
            pulses = hop.segments[hop.segments[:, segments.KIND] == segments.PULSE]
            rows.append(pulses + hop.origin)
            curves.append(hop.curves[hop.first : hop.stop])
            measures.append(hop.measures[hop.first : hop.stop])
            if forms:
                spans = pulses[:, [segments.START, segments.END]].tolist()
                shapes += [paper_form(hop.band, start, end) for start, end in spans]
    times_s, measured = np.concatenate(rows) / FS, np.concatenate(measures)
    return PulseTable(
        start_s=times_s[:, segments.START],
        end_s=times_s[:, segments.END],
        upstroke_s=times_s[:, segments.ANCHOR],
        peak_s=times_s[:, segments.PEAK],
        measures=measured,
        tokens=ENCODERS[INPUT_VERSION].encode(np.concatenate(curves), measured),
        forms=np.array(shapes, np.float32).reshape(len(times_s), 256 if forms else 0),
    )
