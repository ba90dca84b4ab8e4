"""How much of each heart rhythm is flagged and how much is typical, on segments of known rhythm."""

from collections.abc import Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from pulsewarden.errors import PulsewardenError
from pulsewarden_training.evaluation.judgement import Method
from pulsewarden_training.evaluation.shares import PooledShare, Shares
from pulsewarden_training.evaluation.trial import GRID_FS
from pulsewarden_training.output import progress

_MARGIN_S = 1.0
"""Time left out at each end of a segment, where a pulse is cut off whatever the rhythm."""


def measure_rhythms(path: Path, methods: Sequence[Method]) -> list[Shares]:
    """`path` is an npz of `samples` (segments, n), their `fs`, and each `rhythm` and `subject`."""
    try:
        with np.load(path) as arrays:
            samples, fs = arrays["samples"].astype(np.float64), float(arrays["fs"])
            rhythms, subjects = arrays["rhythm"].astype(str), arrays["subject"].astype(str)
        count, length = samples.shape
        if not rhythms.shape == subjects.shape == (count,):
            raise ValueError("their lengths differ")
    except (OSError, KeyError, ValueError, TypeError, EOFError, BadZipFile) as error:
        raise PulsewardenError(
            f"{path} must hold samples (segments by time), fs, rhythm and subject: {error}"
        ) from error
    grid_s = np.arange(_MARGIN_S, length / fs - _MARGIN_S, 1 / GRID_FS) + 0.5 / GRID_FS
    groups = sorted(set(zip(rhythms.tolist(), subjects.tolist(), strict=True)))
    results = []
    for method in methods:
        found = [method.judge(row, fs) for row in progress(list(samples), f"Judging {path.name}")]
        flagged = np.array([each.paint(grid_s)[1].mean() for each in found])
        typical = np.array([each.typical_share(grid_s) for each in found])
        shares: Shares = {}
        for name, values in (("flagged", flagged), ("typical", typical)):
            for rhythm, subject in groups:
                own = values[(rhythms == rhythm) & (subjects == subject)]
                share = shares.setdefault(f"{name}_{rhythm}", PooledShare(name == "typical"))
                share.add(subject, subject, own.sum(), len(own))
        results.append(shares)
    return results
