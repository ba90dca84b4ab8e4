"""From a labelled data set to a tuned model file, tried first on subjects that it has not seen."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pulsewarden.detectors.pulses.model import PulseModel
from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Judgement, Method
from pulsewarden_training.evaluation.run import caveats, model_method
from pulsewarden_training.evaluation.trial import Reference, Trial, grading_of
from pulsewarden_training.evaluation.truth import UNKNOWN
from pulsewarden_training.labelling.comparison import AdaptReport, compare
from pulsewarden_training.labelling.made_rhythms import clean_run, flagged_by_rhythm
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
    start: str
    """The current model, by name or path."""
    label_share: float = 1.0
    """Train on this share of each record's labelled pulses. Testing uses all labels."""
    folds: int = 6
    steps: int | None = None
    seed: int = 0


def adapt(data: DataSet, plan: Plan, path: Path) -> AdaptReport:
    """Write the model tuned on every subject, and report how tuning did on those left out."""
    start, current = load_network(plan.start), model_method(plan.start)
    references, examples, clean_pulses = _read(data, plan, current.trained_on)
    labels = examples.targets[:, 0]
    targets = labels[np.isfinite(labels)]
    if lack_of_classes(targets):
        raise LabelsError(f"--label-share {plan.label_share:g} leaves a class without a pulse")
    steps = plan.steps or default_steps(len(targets))
    thresholds = PulseModel(plan.start).thresholds
    tuner = partial(tune, start, steps=steps, seed=plan.seed, thresholds=thresholds)

    judged = _judge_left_out(data, references, examples, tuner, plan)
    trials = []
    if judged:
        tested = [references[place] for place in judged]
        grading = grading_of([reference.truth for reference in references])
        before = [_judge(current, data, reference) for reference in tested]
        trials = [
            Trial(replace(current, name=f"Current ({current.name})"), tested, before, grading),
            Trial(Method("Adapted", current.judge, True), tested, [*judged.values()], grading),
        ]

    print("Tuning on every subject", file=sys.stderr)
    network, rate = tuner(examples)
    # A rhythm has no label to leak, so it is tried on the very weights that are written.
    with _as_method(network, plan.start) as adapted:
        rhythms = flagged_by_rhythm(clean_pulses, [current, adapted], plan.seed)
    report = compare(
        data.name,
        trials,
        caveats(data, trials) if trials else [],
        model=f"{path.stem}-{_fingerprint(network)}",
        clean_pulses=int(np.sum(targets == 0)),
        artifact_pulses=int(np.sum(targets == 1)),
        learning_rate=rate,
        rhythms=rhythms,
    )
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


def _read(
    data: DataSet, plan: Plan, seen: frozenset[str]
) -> tuple[list[Reference], Examples, dict[str, list[Floats]]]:
    """One reference and one excerpt for each labelled record, and each subject's clean pulses.

    `seen` are the subjects that the current model trained on.
    """
    rng = np.random.default_rng(plan.seed)
    references: list[Reference] = []
    parts, all_classes, subjects = [], [], dict[str, int]()
    clean_pulses: dict[str, list[Floats]] = {}
    for item in read_pulses(data):
        record, classes = item.record, item.classes
        all_classes.append(classes)
        labelled = rng.permutation(np.flatnonzero(classes != UNKNOWN))
        used = labelled[: round(plan.label_share * len(labelled))]
        labels = np.full(len(classes), np.nan)
        labels[used] = classes[used]
        targets = classes_by_output(labels, in_even_rhythm(item.pulses)).astype(float)
        subject = subjects.setdefault(record.subject, len(subjects))
        parts.append(Examples.of(item.pulses, targets, len(references), subject))
        af, duration_s = record.in_af and record.subject not in seen, item.pleth.duration_s
        references.append(Reference(record.name, record.subject, duration_s, item.truth, None, af))
        if len(run := clean_run(item)) > len(clean_pulses.get(record.subject, ())):
            clean_pulses[record.subject] = run
    require_both_classes(np.concatenate(all_classes))
    return references, Examples.join(parts), clean_pulses


def _judge_left_out(
    data: DataSet,
    references: list[Reference],
    examples: Examples,
    tuner: Callable[[Examples], tuple[PulseTransformer, float]],
    plan: Plan,
) -> dict[int, Judgement]:
    """By place in `references`, the verdicts of a model tuned without that record's subject.

    Subjects are missing if, without them, the labels hold one class.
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


def _judge(method: Method, data: DataSet, reference: Reference) -> Judgement:
    pleth = data.pleth(reference.record)
    return method.judge(pleth.samples, pleth.fs)


def _fingerprint(network: PulseTransformer) -> str:
    """Part of the name on every verdict, so that two models are never taken for one."""
    weights = b"".join(tensor.numpy().tobytes() for tensor in network.state_dict().values())
    return hashlib.sha256(weights).hexdigest()[:6]
