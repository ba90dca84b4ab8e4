"""From a labelled data set to a tuned model file, tried first on subjects that it has not seen."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from pulsewarden.detectors.pulses.model import PulseModel
from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Judgement, Method
from pulsewarden_training.evaluation.run import model_method
from pulsewarden_training.evaluation.trial import RecordReference, Trial, grading_of
from pulsewarden_training.evaluation.truth import CLEAN, UNKNOWN, Truth
from pulsewarden_training.evaluation.with_ecg import EcgRecord, EcgTrial, run_with_ecg
from pulsewarden_training.labelling.comparison import AdaptReport, Finding, add_comparison
from pulsewarden_training.labelling.made_rhythms import (
    clean_run,
    flagged_by_rhythm,
    typical_ectopic_beats,
)
from pulsewarden_training.labelling.pulses import (
    LabelsError,
    lack_of_classes,
    read_pulses,
    require_both_classes,
)
from pulsewarden_training.labelling.targets import classes_by_output, in_even_rhythm
from pulsewarden_training.labelling.tuning import default_steps, only, save_tuned, tune
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.network import PulseTransformer, load_network


@dataclass(frozen=True)
class Plan:
    """How to adapt a model."""

    start: str
    """The current model, by name or path."""
    label_share: float = 1.0
    """Train on this share of each record's labelled pulses. Testing uses all labels."""
    folds: int = 6
    steps: int | None = None
    seed: int = 0


class _LabelledRecords(NamedTuple):
    """A data set's labelled records."""

    references: list[RecordReference]
    examples: Examples
    """One excerpt for each reference."""
    clean_runs: dict[str, list[Floats]]
    """By subject, the clean pulses from which abnormal rhythms are made."""
    even: dict[str, Truth]
    """By record, the pulses that are labelled clean and lie in an even rhythm."""


class _Answers(NamedTuple):
    """One model's answers on one record."""

    pleth_alone: Judgement
    with_ecg: list[EcgRecord]
    """Empty if the record has no ECG."""


def adapt(data: DataSet, plan: Plan, path: Path) -> AdaptReport:
    """Write the model tuned on every subject, and report how tuning did on those left out."""
    start, current = load_network(plan.start), model_method(plan.start)
    references, examples, clean_runs, even = _read(data, plan, current.trained_on)
    labels = examples.targets[:, 0]
    targets = labels[np.isfinite(labels)]
    if lack_of_classes(targets):
        raise LabelsError(f"--label-share {plan.label_share:g} leaves a class without a pulse")
    steps = plan.steps or default_steps(len(targets))
    thresholds = PulseModel(plan.start).thresholds
    tuner = partial(tune, start, steps=steps, seed=plan.seed, thresholds=thresholds)

    judged = _judge_left_out(data, references, examples, tuner, plan)
    print("Tuning on every subject", file=sys.stderr)
    network, rate = tuner(examples)
    report = AdaptReport(
        model=f"{path.stem}-{_fingerprint(network)}",
        finding=Finding.TOO_FEW,
        reason="No subject can be left out for testing. Label both classes in more patients.",
        clean_pulses=int(np.sum(targets == 0)),
        artifact_pulses=int(np.sum(targets == 1)),
        learning_rate=rate,
    )
    if judged:
        trials, ecg_trials = [], []
        tested = [references[place] for place in judged]
        grading = grading_of([reference.truth for reference in references])
        before = [_judge(current, data, reference) for reference in tested]
        for method, answers in (
            (replace(current, name=f"Current ({current.name})"), before),
            (Method("Adapted", current.judge, True), [*judged.values()]),
        ):
            trials.append(Trial(method, tested, [each.pleth_alone for each in answers], grading))
            ecg_trials.append(EcgTrial([r for each in answers for r in each.with_ecg], grading))
        # Made rhythms have no labels that could leak, so they test the final weights.
        with _as_method(network, plan.start) as adapted:
            made = flagged_by_rhythm(clean_runs, [current, adapted], plan.seed)
            ectopic = typical_ectopic_beats(clean_runs, [current, adapted], plan.seed)
        add_comparison(report, data, trials, ecg_trials, even=even, rhythms=made, ectopic=ectopic)
    provenance: dict[str, object] = {
        "adapted_from": current.name,
        "data_set": data.name,
        "trained_on": sorted(current.trained_on | {r.subject for r in references}),
        "labelled_pulses": len(targets),
        "learning_rate": rate,
        "steps": steps,
        "seed": plan.seed,
        "finding": report.finding,
        "reason": report.reason,
    }
    save_tuned(network, plan.start, path, report.model, provenance)
    return report


def _read(data: DataSet, plan: Plan, seen: frozenset[str]) -> _LabelledRecords:
    """Read the labelled records. `seen` are the subjects that the current model trained on."""
    rng = np.random.default_rng(plan.seed)
    references: list[RecordReference] = []
    parts, all_classes, subjects = [], [], dict[str, int]()
    clean_runs, even = dict[str, list[Floats]](), dict[str, Truth]()
    for item in read_pulses(data):
        record, pulses, classes = item.record, item.pulses, item.classes
        is_even = in_even_rhythm(pulses)
        all_classes.append(classes)
        labelled = rng.permutation(np.flatnonzero(classes != UNKNOWN))
        used = labelled[: round(plan.label_share * len(labelled))]
        labels = np.full(len(classes), np.nan)
        labels[used] = classes[used]
        targets = classes_by_output(labels, is_even, item.atypical).astype(float)
        subject = subjects.setdefault(record.subject, len(subjects))
        parts.append(Examples.of(pulses, targets, len(references), subject))
        af, duration_s = record.in_af and record.subject not in seen, item.pleth.duration_s
        references.append(
            RecordReference(record.name, record.subject, duration_s, item.truth, None, af)
        )
        if len(run := clean_run(item)) > len(clean_runs.get(record.subject, ())):
            clean_runs[record.subject] = run
        kept = is_even & (classes == CLEAN) & ~item.atypical
        no = np.zeros(kept.sum(), bool)
        even[record.name] = Truth(pulses.start_s[kept], pulses.end_s[kept], no, no)
    require_both_classes(np.concatenate(all_classes))
    return _LabelledRecords(references, Examples.join(parts), clean_runs, even)


def _judge_left_out(
    data: DataSet,
    references: list[RecordReference],
    examples: Examples,
    tuner: Callable[[Examples], tuple[PulseTransformer, float]],
    plan: Plan,
) -> dict[int, _Answers]:
    """By place in `references`, the verdicts of a model tuned without that record's subject.

    A fold is skipped if the other subjects' labels hold only one class.
    """
    subjects = list(dict.fromkeys(reference.subject for reference in references))
    folds = min(plan.folds, len(subjects))
    judged = {}
    for fold in range(folds):
        train = only(examples, examples.source % folds != fold)
        if lack_of_classes(train.targets[:, 0]):
            continue
        print(f"Leaving subjects out, round {fold + 1} of {folds}", file=sys.stderr)
        network, _ = tuner(train)
        with _as_method(network, plan.start) as method:
            for place, reference in enumerate(references):
                if reference.subject in subjects[fold::folds]:
                    judged[place] = _judge(method, data, reference)
    return dict(sorted(judged.items()))


@contextmanager
def _as_method(network: PulseTransformer, start: str) -> Iterator[Method]:
    """The network as the engine would run it, from a file."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "tuned.onnx"
        save_tuned(network, start, path, path.stem, {})
        yield model_method(str(path))


def _judge(method: Method, data: DataSet, reference: RecordReference) -> _Answers:
    pleth = data.pleth(reference.record)
    found = method.judge(pleth.samples, pleth.fs)
    alone = Trial(method, [reference], [found], grading_of([reference.truth]))
    return _Answers(found, run_with_ecg(data, alone).records)


def _fingerprint(network: PulseTransformer) -> str:
    """A digest of the weights. It goes into the model's name, so that no two share a name."""
    weights = b"".join(tensor.numpy().tobytes() for tensor in network.state_dict().values())
    return hashlib.sha256(weights).hexdigest()[:6]
