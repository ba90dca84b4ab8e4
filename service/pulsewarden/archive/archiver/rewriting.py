"""Builds new files from old ones, leaving out the rows that were erased or have expired."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from pulsewarden.archive.archiver.compaction import RewriteJob
from pulsewarden.archive.format import layout
from pulsewarden.archive.format.files import ParquetFiles, SeriesRows
from pulsewarden.archive.format.layout import ErasedRows, Extent, FileListing, SeriesKey


class Rewrite:
    """Plans one job's new files. Their rows are read one file at a time, to keep memory small."""

    def __init__(
        self,
        files: ParquetFiles,
        shard: int,
        job: RewriteJob,
        erased: Mapping[str, Sequence[ErasedRows]],
        since_ms: float,
    ) -> None:
        """Pieces that were written before `since_ms` are left out."""
        self._files, self._shard, self._erased, self._since_ms = files, shard, erased, since_ms
        self.last_expired_bucket = 0
        outputs: dict[str, dict[SeriesKey, list[str]]] = defaultdict(lambda: defaultdict(list))
        for file in job.files:
            gone = {(each.bed, each.stay) for each in erased.get(file, ())}
            for key, pieces in files.footer(shard, file).pieces.items():
                expired = pieces["bucket"][pieces["written_ms"] < since_ms]
                self.last_expired_bucket = int(expired.max(initial=self.last_expired_bucket))
                if len(expired) < len(pieces) and (key.bed, key.stay) not in gone:
                    outputs[key.bed if job.by_bed else ""][key].append(file)
        table = layout.table_of_file(job.files[0])
        self.outputs = {layout.new_file(table): outputs[bed] for bed in sorted(outputs)}

    def runs(self, output: str) -> dict[SeriesKey, SeriesRows]:
        """The rows of one of `outputs`, by key."""
        joined = {
            key: self._join(key, files) for key, files in sorted(self.outputs[output].items())
        }
        return {key: run for key, run in joined.items() if len(run.pieces)}

    def _join(self, key: SeriesKey, files: Sequence[str]) -> SeriesRows:
        runs = [self._read(key, file) for file in files]
        pieces = np.concatenate([run.pieces for run in runs])
        rows = pa.concat_tables([run.rows for run in runs])
        order = np.lexsort((pieces["written_ms"], pieces["bucket"]))
        order = order[(pieces["written_ms"][order] >= self._since_ms) & (pieces["rows"][order] > 0)]
        if np.array_equal(order, np.arange(len(pieces))):
            return SeriesRows(pieces, rows)
        counts = pieces["rows"][order]
        shifts = np.cumsum(pieces["rows"])[order] - np.cumsum(counts)
        return SeriesRows(
            pieces[order], rows.take(np.arange(counts.sum()) + np.repeat(shifts, counts))
        )

    def _read(self, key: SeriesKey, file: str) -> SeriesRows:
        pieces, rows = run = self._files.run(self._shard, file, key)
        if key.series != layout.FEED or file not in self._erased:
            return run
        is_kept = np.ones(len(rows), bool)
        beds, stays, places = (rows[c].to_numpy() for c in ("update_bed", "update_stay", "place"))
        for erased in self._erased[file]:
            is_kept &= ~erased.covers(beds, stays, places)
        pieces = pieces.copy()
        firsts = np.cumsum(pieces["rows"]) - pieces["rows"]
        pieces["rows"] = np.add.reduceat(is_kept.astype(int), firsts)
        return SeriesRows(pieces, rows.filter(is_kept))


def describe(
    file: str,
    runs: Mapping[SeriesKey, SeriesRows],
    size_bytes: int,
    since_ms: int,
    *,
    is_shared: bool,
) -> tuple[FileListing, list[Extent]]:
    """The catalog's records of a new file."""
    weights: dict[str, int] = defaultdict(int)
    extents = []
    for key, (pieces, _) in runs.items():
        weights[key.bed] += int(pieces["weight"].sum())
        first, last = int(pieces["bucket"][0]), int(pieces["bucket"][-1])
        extents.append(Extent(file, key, first, last, int(pieces["end_ms"].max())))
    written_ms = np.concatenate([run.pieces["written_ms"] for run in runs.values()])
    times_ms = since_ms, int(written_ms.min()), int(written_ms.max())
    last_bucket = max(extent.last_bucket for extent in extents)
    owners = len({(key.bed, key.stay) for key in runs})
    return FileListing(
        dict(weights), is_shared, *times_ms, last_bucket, size_bytes, owners
    ), extents
