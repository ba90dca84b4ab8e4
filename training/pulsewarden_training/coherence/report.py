"""Measures the model on injected faults and events, leaving out one recording at a time."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.coherence import CoherenceDetector, load
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.evidence.epochs import EPOCH_S
from pulsewarden.verdicts import Verdict
from pulsewarden_training.coherence.events import EVENTS
from pulsewarden_training.coherence.faults import FAULTS, Fault
from pulsewarden_training.coherence.fitting import Form, OpticalRecording, fit
from pulsewarden_training.figures import Figures
from pulsewarden_training.output import progress

_SPAN_EPOCHS = 2
_PERIOD_EPOCHS = 8
_LEAD_IN_EPOCHS = 3
_EVENT_EPOCHS = 20
_EVENT_RUNS = 6


def clean_epochs(detector: CoherenceDetector, recording: OpticalRecording) -> NDArray[np.bool_]:
    """For each whole epoch, whether a new bed's verdict on it is clean."""
    state = detector.new_state()
    for block in recording.blocks():
        detector.feed(state, block, Evidence())
    return np.array([item.verdict is Verdict.CLEAN for item in detector.advance([state])[0]])


def caught_share(
    detector: CoherenceDetector, recording: OpticalRecording, fault: Fault, rng: np.random.Generator
) -> float:
    """The share of originally clean epochs that are flagged once the fault is injected.

    A fault lasts 20 s and comes every 80 s. Four shifted runs put the fault on each epoch once.
    """
    was_clean = clean_epochs(detector, recording)
    size = EPOCH_S * recording.fs
    caught = []
    for shift in range(0, _PERIOD_EPOCHS, _SPAN_EPOCHS):
        pair, faulty = recording.pair.copy(), np.zeros(len(was_clean), bool)
        for first in range(_LEAD_IN_EPOCHS + shift, len(faulty), _PERIOD_EPOCHS):
            span = pair[:, round(first * size) : round((first + _SPAN_EPOCHS) * size)]
            if np.isfinite(span).all():
                fault(span, recording.fs, rng)
                faulty[first : first + _SPAN_EPOCHS] = True
        is_clean = clean_epochs(detector, recording._replace(pair=pair))
        caught += list(~is_clean[faulty & was_clean])
    return float(np.mean(caught)) if caught else np.nan


def dismissed_share(
    detector: CoherenceDetector, recording: OpticalRecording, event: Fault, rng: np.random.Generator
) -> float:
    """The share of originally clean epochs that are wrongly flagged during an event of 200 s."""
    was_clean = clean_epochs(detector, recording)
    size = EPOCH_S * recording.fs
    last = max(len(was_clean) - _EVENT_EPOCHS, _LEAD_IN_EPOCHS)
    dismissed = []
    for first in np.linspace(_LEAD_IN_EPOCHS, last, _EVENT_RUNS).astype(int):
        during = slice(first, first + _EVENT_EPOCHS)
        pair = recording.pair[:, : round(during.stop * size)].copy()
        span = pair[:, round(first * size) :]
        if was_clean[during].any() and np.isfinite(span).all():
            event(span, recording.fs, rng)
            is_clean = clean_epochs(detector, recording._replace(pair=pair))
            dismissed += list(~is_clean[during][was_clean[during]])
    return float(np.mean(dismissed)) if dismissed else np.nan


def cross_validate(
    recordings: Sequence[OpticalRecording], seed: int, forms: Sequence[Form] = tuple(Form)
) -> Figures:
    """Measure each recording and form with a model that was fitted on the other recordings."""
    rows = {}
    with TemporaryDirectory() as folder:
        path = Path(folder, "held-out.onnx")
        for held_out, form in progress([(r, f) for r in recordings for f in forms], "Injecting"):
            fit([other for other in recordings if other is not held_out], form, path)
            detector, rng = load(str(path)), np.random.default_rng(seed)
            rows[f"{held_out.name}, {form.value}"] = {
                "clean as recorded": float(clean_epochs(detector, held_out).mean()),
                **{name: caught_share(detector, held_out, f, rng) for name, f in FAULTS.items()},
                **{name: dismissed_share(detector, held_out, e, rng) for name, e in EVENTS.items()},
            }
    return rows
