"""Joins the signal that labels keep into records, each an unbroken run of one patient's pleth."""

import math
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from pulsewarden.signals import PLETH, Floats, WaveSegment
from pulsewarden.store.labels.label_store import LabelStore, StoredLabel


class JoinedSegments:
    """Segments that follow one another, as one row of samples."""

    def __init__(self, segments: Sequence[WaveSegment]) -> None:
        self.fs = segments[0].fs
        self.samples = np.concatenate([segment.samples for segment in segments])
        self.start_s, self.end_s = segments[0].start_s, segments[-1].end_s
        self._edges_s = [*(segment.start_s for segment in segments), self.end_s]
        self._edges = np.cumsum([0, *(len(segment.samples) for segment in segments)])

    def position(self, times_s: ArrayLike) -> Floats:
        """Convert times to positions in the samples, allowing for the sample clock's drift."""
        return np.asarray(np.interp(np.asarray(times_s, float), self._edges_s, self._edges))

    def times_s(self, per_sample: int = 1) -> Floats:
        """The time of each sample, or of `per_sample` evenly spaced points in each."""
        positions = np.arange(len(self.samples) * per_sample) / per_sample
        return np.interp(positions, self._edges, self._edges_s)


@dataclass(frozen=True)
class LabelledRecord:
    name: str
    """Depends on the record's start, so records of one name always count time from one point."""
    subject: str
    pleth: JoinedSegments
    ecg: dict[str, Floats]
    """By lead, with a whole number of samples to each of the pleth's."""
    labels: list[StoredLabel]


async def read_records(store: LabelStore, bed: str) -> AsyncIterator[LabelledRecord]:
    """The records that hold a bed's standing labels."""
    for labels in _sharing_signal(await store.read(bed)):
        digests = defaultdict(set)
        for label in labels:
            for channel, kept in label.signal.items():
                digests[channel].update(kept)
        runs = {name: _runs(await store.segments(bed, kept)) for name, kept in digests.items()}
        for pleth in runs.pop(PLETH):
            inside = [x for x in labels if x.end_s > pleth.start_s and x.start_s < pleth.end_s]
            if not inside:
                continue
            leads = {lead: _alongside(pleth, lead_runs) for lead, lead_runs in runs.items()}
            ecg = {lead: samples for lead, samples in leads.items() if np.isfinite(samples).any()}
            subject = inside[0].subject
            origin = f"{bed} {pleth.start_s} ".encode() + pleth.samples[:1].tobytes()
            name = f"{subject}-{blake2b(origin, digest_size=5).hexdigest()}"
            yield LabelledRecord(name, subject, pleth, ecg, inside)


def _sharing_signal(labels: list[StoredLabel]) -> list[list[StoredLabel]]:
    """Group the labels whose copies of the signal share a segment.

    Grouping by time would not do, because a bed's name and times can be used again for other
    signal.
    """
    groups = DisjointSet()
    for label in labels:
        groups.add(label.id)
        for digest in label.signal[PLETH]:
            groups.add((label.subject, digest))
            groups.merge(label.id, (label.subject, digest))
    members = defaultdict(list)
    for label in labels:
        members[groups[label.id]].append(label)
    return list(members.values())


def _runs(segments: list[WaveSegment]) -> list[JoinedSegments]:
    """Join segments, and start anew at each gap and each change of rate."""
    breaks = [
        index
        for index, (before, after) in enumerate(pairwise(segments), start=1)
        if after.fs != before.fs or abs(after.start_s - before.end_s) > 0.5 / before.fs
    ]
    return [JoinedSegments(segments[a:b]) for a, b in pairwise([0, *breaks, len(segments)]) if b]


def _alongside(pleth: JoinedSegments, lead: list[JoinedSegments]) -> Floats:
    """Resample a lead to the pleth's clock.

    The new rate is the lowest multiple of the pleth's rate that is at least the lead's own.
    """
    times_s = pleth.times_s(math.ceil(max(run.fs for run in lead) / pleth.fs - 1e-6))
    samples = np.full(len(times_s), np.nan)
    for run in lead:
        covered = slice(*np.searchsorted(times_s, [run.start_s - 1e-6, run.end_s - 1e-6]))
        samples[covered] = np.interp(times_s[covered], run.times_s(), run.samples)
    return samples
