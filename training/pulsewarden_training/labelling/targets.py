"""What a person's label, clean or artifact, says about each of a pulse model's outputs.

People label abnormal rhythms clean. A clean label therefore says nothing about `p_atypical` or
`p_artifact_if_steady` unless the rhythm is even: both should be high for an ectopic beat. A clean
label that adds "not typical" does say that `p_atypical` is high.
"""

import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.pulses.model import OUTPUTS
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.evaluation.reference_ecg import steadiness
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN
from pulsewarden_training.pulses.table import PulseTable

Columns = NDArray[np.float32]
"""Shape (pulses, outputs), in the order of `OUTPUTS`."""

ATYPICAL = OUTPUTS.index("p_atypical")


def in_even_rhythm(pulses: PulseTable) -> Bools:
    """Whether the upstrokes around each pulse are as evenly spaced as a steady ECG's beats."""
    return steadiness(pulses.upstroke_s, pulses.start_s, pulses.end_s).steady


def classes_by_output(
    labels: NDArray[np.floating], even: Bools, atypical: Bools | None = None
) -> Columns:
    """Each pulse's class for each output, or NaN where its label does not tell.

    `labels` (0, 1 or NaN), `even` (whether the rhythm is even) and `atypical` (whether a clean
    label adds "not typical") have shape (pulses,).

    >>> classes_by_output(np.zeros(2), np.array([True, True]), np.array([False, True])).tolist()
    [[0.0, 0.0, 0.0], [0.0, nan, 1.0]]
    """
    further = np.where(even | (labels == ARTIFACT), labels, np.nan)
    classes = np.column_stack([labels, *[further] * (len(OUTPUTS) - 1)]).astype(np.float32)
    if atypical is not None:
        said = atypical & (labels == CLEAN)
        classes[said, 1:] = np.nan
        classes[said, ATYPICAL] = 1
    return classes


def class_weights(classes: Columns) -> Columns:
    """How much each entry of `classes` counts when an output is calibrated or tested.

    For the verdict, the clean pulses of even rhythms stand for all clean pulses, so the classes
    keep their labelled shares. For `p_atypical` both classes count alike. Otherwise a ward with
    little artifact would find nearly every pulse typical.
    """
    clean, artifact = (np.maximum(np.sum(classes == c, axis=0), 1) for c in (CLEAN, ARTIFACT))
    weights = np.where(classes == CLEAN, clean[0] / clean, 1.0)
    if classes.shape[1] > ATYPICAL:
        weights[classes[:, ATYPICAL] == ARTIFACT, ATYPICAL] = clean[0] / artifact[ATYPICAL]
        weights[:, ATYPICAL] *= (clean[0] + artifact[0]) / (2 * clean[0])
    return weights.astype(np.float32)


def tuning_targets(classes: Columns, answers: Columns) -> Columns:
    """`classes`, with the network's own `answers` for what a clean label leaves open.

    A clean pulse keeps its `p_atypical` even in an even rhythm, since an ectopic beat can come
    on time and differ only in shape. Only a label of "not typical" changes it.
    """
    is_held = np.isnan(classes)
    is_held[:, ATYPICAL:] = classes[:, ATYPICAL:] != 1
    return np.where(is_held & (classes[:, :1] == CLEAN), answers, classes)
