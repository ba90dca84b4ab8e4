"""Pulmonary artery pressure trends, and the transients that are injected into them."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.trends.detector import TrendDetector, TrendState
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import read_rows
from pulsewarden.signals import Block, Floats
from pulsewarden.verdicts import TrendSample

CHANNELS = ("pap_sys", "pap_dia", "pap_mean")
_COLUMNS = (*CHANNELS, "hr")
PERIOD_S = 60.0
FLUSH_MMHG = 80.0
_EVENTS = 3
_MIN_SAMPLES = 40


class TrendRecord(NamedTuple):
    subject: str
    values: Floats
    """Shape (3, n), one a minute, in the order of `CHANNELS`. 0 is missing."""
    injected: NDArray[np.bool_]
    """Shape (3, n)."""
    heart_rates_bpm: Floats | None = None
    """Shape (n,), as recorded. A transient at a real change of heart rate is taken to be real."""

    @property
    def scorable(self) -> NDArray[np.bool_]:
        """A mask of the samples whose truth is taken as known: injected, or else assumed clean.

        Missing values are left out, and so are minutes at which the line shows a real flush or no
        pulse. Other real transients have no label, so a method that finds one is charged a false
        flag.
        """
        sound = (self.values != 0).all(axis=0) & (self.values[2] <= FLUSH_MMHG)
        return np.asarray(sound | self.injected)

    def state(self) -> TrendState:
        state = TrendState()
        end_s = PERIOD_S * self.values.shape[1]
        for channel, samples in zip(_COLUMNS, [*self.values, self.heart_rates_bpm], strict=True):
            if samples is not None:
                state.add(
                    Block(channel, 0.0, end_s, 1 / PERIOD_S, samples, follows=False), Evidence()
                )
        return state

    def judge(self, detector: TrendDetector) -> list[list[TrendSample]]:
        """The detector's items, by channel."""
        items = detector.advance([self.state()], final=True)[0]
        samples = [item for item in items if isinstance(item, TrendSample)]
        return [[item for item in samples if item.channel == channel] for channel in CHANNELS]


def read_records(path: Path, *, with_heart_rate: bool = False) -> list[TrendRecord]:
    """Read a table of record, subject, `CHANNELS` and optionally hr, with one row a minute."""
    tables = defaultdict(list)
    for row in read_rows(path, required=["record", "subject", *CHANNELS]):
        values = [0.0 if row.get(c, "").lower() in ("", "nan") else row.number(c) for c in _COLUMNS]
        tables[row["record"], row["subject"]].append(values)
    records = []
    for (_, subject), table in tables.items():
        if len(table) >= _MIN_SAMPLES:
            pressures, (rates_bpm,) = np.split(np.array(table).T, [len(CHANNELS)])
            records.append(
                TrendRecord(
                    subject,
                    pressures,
                    np.zeros(pressures.shape, bool),
                    rates_bpm if with_heart_rate else None,
                )
            )
    if len({record.subject for record in records}) < 10:
        raise PulsewardenError(f"{path} needs 10 subjects with at least {_MIN_SAMPLES} rows each")
    return records


def split(
    records: list[TrendRecord], rng: np.random.Generator
) -> tuple[list[TrendRecord], list[TrendRecord]]:
    """Two thirds of the subjects to fit on, and a third to hold out."""
    subjects = sorted({record.subject for record in records})
    held_out = set(rng.permutation(subjects)[: len(subjects) // 3])
    return (
        [record for record in records if record.subject not in held_out],
        [record for record in records if record.subject in held_out],
    )


def with_transients(record: TrendRecord, rng: np.random.Generator) -> TrendRecord:
    """Add three transients of one to three samples, half of them to one channel alone.

    Two in three rise, by 30% to 300% of the channel's level; the rest fall, by 30% to 80%. Each
    channel draws its own size, and each sample differs from it by up to 15%, so that a model cannot
    recognise an injected transient by its regular shape.
    """
    values, injected = record.values.copy(), record.injected.copy()
    sound = np.asarray(record.scorable.all(axis=0))
    for stretch in np.array_split(np.arange(values.shape[1]), _EVENTS):
        width = int(rng.integers(1, 4))
        starts = [start for start in stretch[3:-6] if sound[start : start + width].all()]
        if not starts:
            continue
        span = rng.choice(starts) + np.arange(width)
        rises = rng.random() < 2 / 3
        for channel in range(3) if rng.random() < 0.5 else rng.integers(3, size=1):
            size = 0.3 * 10 ** rng.random() if rises else -rng.uniform(0.3, 0.8)
            values[channel, span] *= 1 + size * rng.uniform(0.85, 1.15, width)
            injected[channel, span] = True
    return record._replace(values=values, injected=injected)


def with_lasting_rise(record: TrendRecord, rng: np.random.Generator) -> tuple[TrendRecord, int]:
    """Raise all three pressures by 30% to 100% for good, at once or over up to five minutes.

    Also returns the sample at which the rise starts.
    """
    count = record.values.shape[1]
    start = int(rng.integers(count // 4, 3 * count // 4))
    rise = np.clip((np.arange(count) - start + 1) / rng.integers(1, 6), 0, 1)
    return record._replace(values=record.values * (1 + rng.uniform(0.3, 1) * rise)), start
