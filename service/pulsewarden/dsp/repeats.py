"""Finds samples that repeat earlier ones bit for bit, as those of a frozen buffer do.

Resampling hides a repeat, so this reads the samples as they came. They are cut at their crests,
where a copy is cut too, and only a hash of each piece is kept (content-defined chunking).
"""

import msgspec
import numpy as np

from pulsewarden.dsp.beats import Indices
from pulsewarden.dsp.compiled import compiled
from pulsewarden.signals import Floats

CREST_S = 0.08
"""A crest is the highest sample this far to either side, which is less than half a beat."""

_LONGEST_LAG_S = 29.0
"""A bed is judged on its last 30 s."""
_SHORTEST_S, _FEWEST_SAMPLES = 1.25, 64
"""Even a paced heart in seven bits does not repeat for so long."""
_APART_S = 6.0
"""Repeats closer than this count as one, so that a hop meets at most one."""
_MOST_PIECES = 192
_PRIME = 1_099_511_628_211  # of the FNV-1a hash

# What `_scan` carries from one call to the next. All but the first count samples.
_HASH, _SCANNED, _LAG, _MATCHED_SINCE, _SINCE, _UNTIL, _CARRIED = range(7)


@compiled
def _is_crest(samples: Floats, i: int, reach: int) -> bool:
    """Whether sample `i` is the highest within `reach`. Of equal samples, the first counts."""
    for apart in range(1, reach + 1):
        if not samples[max(i - apart, 0)] < samples[i] >= samples[i + apart]:
            return False
    return True


@compiled
def _lag(pieces: Indices, count: int, lag: int, longest: int) -> int:
    """How many samples ago the newest piece last appeared, or 0. Prefers `lag` if that fits."""
    found = 0
    for k in range(count - 1):
        apart = pieces[count - 1, 0] - pieces[k, 0]
        if pieces[k, 1] == pieces[count - 1, 1] and apart <= longest:
            if apart == lag:
                return lag
            found = apart
    return found


@compiled
def _scan(
    samples: Floats, fs: float, offset: int, stop: int, past: Indices, at: Indices
) -> Indices:
    """Go on to sample `stop` of a stream, of which `samples` begins at `offset`."""
    reach, bits = round(CREST_S * fs), samples.view(np.int64)
    pieces = np.concatenate((past, np.empty((len(samples) // reach + 1, 2), np.int64)))
    count, running = len(past), at[_HASH]
    for place in range(max(at[_SCANNED], offset), stop - reach):
        value = bits[place - offset]
        running = (running ^ value ^ (value >> 32)) * _PRIME
        if not _is_crest(samples, place - offset, reach):
            continue
        pieces[count, 0], pieces[count, 1] = place, running
        count, running = count + 1, 0
        lag = _lag(pieces, count, at[_LAG], int(_LONGEST_LAG_S * fs))
        if lag and lag != at[_LAG]:
            at[_MATCHED_SINCE] = pieces[count - 2, 0]
        at[_LAG] = lag
        if lag and place - at[_MATCHED_SINCE] >= max(_SHORTEST_S * fs, _FEWEST_SAMPLES):
            if not at[_UNTIL] or at[_MATCHED_SINCE] - at[_UNTIL] > _APART_S * fs:
                at[_SINCE] = at[_MATCHED_SINCE]
            at[_UNTIL] = place
    at[_HASH], at[_SCANNED] = running, max(at[_SCANNED], stop - reach)
    first = max(count - _MOST_PIECES, 0)
    while first < count and pieces[count - 1, 0] - pieces[first, 0] > _LONGEST_LAG_S * fs:
        first += 1
    return pieces[first:count].copy()


class RepeatFinder(msgspec.Struct, array_like=True):
    """Watches one stream for repeats. Call `find` as the stream grows."""

    pieces: Indices = msgspec.field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Shape (n, 2): where each of the newest ends, and its hash."""
    carried: Indices = msgspec.field(default_factory=lambda: np.zeros(_CARRIED, np.int64))

    def find(self, samples: Floats, fs: float, offset: int, stop: int) -> tuple[int, int]:
        """The first sample and the end of the newest repeat before `stop`; (0, 0) if none."""
        self.pieces = _scan(samples, fs, offset, stop, self.pieces, self.carried)
        since, until = self.carried[_SINCE:].tolist()
        goes_on = until and until == self.pieces[-1, 0]
        return since, stop if goes_on else until

    def is_sound(self) -> bool:
        """Whether a stored finder can go on. The compiled loops do not check their bounds."""
        return (
            self.pieces.dtype == self.carried.dtype == np.int64
            and self.pieces.shape[1:] == (2,)
            and self.carried.shape == (_CARRIED,)
            and (len(self.pieces) > 0 or not self.carried[_UNTIL])
        )
