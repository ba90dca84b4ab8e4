"""A recording's pulses as arrays, cut and described exactly as the service does it."""

from dataclasses import dataclass

import numpy as np

from pulsewarden.dsp import segments
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import PulseStream
from pulsewarden.dsp.tokens import LOG_HEIGHT, TOKEN_SIZE, Tokens, paper_form
from pulsewarden.signals import Floats


@dataclass(frozen=True)
class PulseTable:
    """One row a whole pulse, in order. Times are seconds from the recording's start."""

    start_s: Floats
    end_s: Floats
    upstroke_s: Floats
    peak_s: Floats
    log_height: Floats
    tokens: Tokens
    """Shape (n, TOKEN_SIZE)."""
    forms: Tokens
    """Shape (n, 256), the form of Macabiau et al.; (n, 0) unless asked for."""

    def __len__(self) -> int:
        return len(self.start_s)


def find_pulses(samples: Floats, fs: float, *, forms: bool = False) -> PulseTable:
    stream = PulseStream(float(fs))
    rows = [np.empty((0, 5), np.int64)]
    tokens, log_heights = [np.empty((0, TOKEN_SIZE), np.float32)], [np.empty(0)]
    shapes: list[Floats] = []
    step = round(60 * fs)  # A minute's hops at a time, since each holds its signals.
    for at in range(0, len(samples) + step, step):
        piece = np.asarray(samples[at : at + step], np.float64)
        for hop in stream.push(piece) if len(piece) else stream.finish():
            pulses = hop.segments[hop.segments[:, segments.KIND] == segments.PULSE]
            rows.append(pulses + hop.origin)
            tokens.append(hop.tokens[hop.first : hop.stop])
            log_heights.append(hop.notes[hop.first : hop.stop, LOG_HEIGHT])
            if forms:
                spans = pulses[:, [segments.START, segments.END]].tolist()
                shapes += [paper_form(hop.band, start, end) for start, end in spans]
    times_s = np.concatenate(rows) / FS
    return PulseTable(
        start_s=times_s[:, segments.START],
        end_s=times_s[:, segments.END],
        upstroke_s=times_s[:, segments.ANCHOR],
        peak_s=times_s[:, segments.PEAK],
        log_height=np.concatenate(log_heights),
        tokens=np.concatenate(tokens),
        forms=np.array(shapes, np.float32).reshape(len(times_s), 256 if forms else 0),
    )
