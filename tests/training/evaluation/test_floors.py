"""The shipped models keep their accuracy on real recordings."""

import pytest

from pulsewarden.detectors.pulses import DEFAULT_MODEL
from pulsewarden.scoring import score_signals
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.answers import measure_answers
from pulsewarden_training.evaluation.hard_cases import CASES, measure_hard_cases
from pulsewarden_training.evaluation.rates import measure_no_pulse, measure_rates
from pulsewarden_training.evaluation.rhythms import measure_rhythms
from pulsewarden_training.evaluation.run import model_method, run_trials
from pulsewarden_training.evaluation.with_ecg import run_with_ecg
from pulsewarden_training.pulses.corpus import read_record
from pulsewarden_training.trends.alarms import read_alarms

# A little short of what docs/accuracy.md reports. Raise them with every better model.
FLOORS = {
    "transformer": {
        "evaluate/capnobase": {"peak_f1": 0.9997, "auroc": 0.99, "dice": 0.6, "false_flags": 0.002},
        "evaluate/bidmc": {"auroc": 0.96},
        "evaluate/troika": {"auroc": 0.84, "dice": 0.72},
        "train/icu-af": {"af_flagged": 0.03},
    },
    "knn": {
        "evaluate/capnobase": {
            "peak_f1": 0.9997,
            "auroc": 0.97,
            "dice": 0.61,
            "false_flags": 0.005,
        },
        "evaluate/bidmc": {"auroc": 0.97},
        "evaluate/troika": {"auroc": 0.82, "dice": 0.71},
        "train/icu-af": {"af_flagged": 0.06},
    },
}
# The default model's two answers, on the same trials.
ANSWER_FLOORS = {
    "evaluate/capnobase": {
        "verdict_recall": 0.45,
        "verdict_false_flags": 0.002,
        "steady_ecg_recall": 0.84,
        "steady_ecg_false_flags": 0.0035,
        "unsteady_ecg_flagged": 0.005,
        "not_typical_recall": 0.93,
        "not_typical_false_flags": 0.01,
    },
    "evaluate/bidmc": {
        "verdict_recall": 0.56,
        "verdict_false_flags": 0.015,
        "steady_ecg_recall": 0.83,
        "steady_ecg_false_flags": 0.04,
        "unsteady_ecg_flagged": 0.06,
        "not_typical_recall": 0.9,
        "not_typical_f1": 0.67,
    },
    "evaluate/troika": {"not_typical_dice": 0.74},
    "train/icu-af": {"unsteady_ecg_flagged": 0.1},
}
VENTILATED_FLOORS = {"typical_ventilation": 0.97, "typical_high_frequency_ventilation": 0.97}
LOWER_IS_BETTER = ("false_flags", "flagged")


def assert_floors(values, floors):
    def holds(name):
        sign = -1 if name.endswith(LOWER_IS_BETTER) else 1
        return sign * values[name] >= sign * floors[name]

    assert {name: values[name] for name in floors if not holds(name)} == {}


@pytest.mark.parametrize(("model", "folder"), [(m, f) for m in FLOORS for f in FLOORS[m]])
def test_accuracy_holds(data_dir, model, folder):
    data, floors = DataSet.open(data_dir / folder), FLOORS[model][folder]
    (trial,) = run_trials(data, [model_method(model)])
    values = {name: measure(trial.everyone) for name, measure in trial.measures().items()}
    if model == DEFAULT_MODEL:
        shares = measure_answers(trial) | run_with_ecg(data, trial).measures()
        values |= {name: share.value for name, share in shares.items()}
        floors = floors | ANSWER_FLOORS[folder]
    assert_floors(values, floors)


@pytest.fixture(scope="module")
def unseen(data_dir):
    data, seen = DataSet.open(data_dir / "train" / "icu-alarms"), model_method().trained_on
    return data, [record for record in data.records if record.subject not in seen]


def test_rates_can_be_relied_on(unseen):
    (shares,) = measure_rates(*unseen, [model_method()])
    assert shares["wrong_rate_uneven"].value <= 0.1
    assert shares["wrong_rate_even"].value <= 0.005
    assert shares["rate_given_uneven"].value >= 0.73
    assert shares["rate_given_even"].value >= 0.85


def test_nine_in_ten_hard_cases_pass_and_a_ventilated_child_is_typical(unseen):
    data, records = unseen
    patients = [read_record(data, record) for record in records[::2]]
    (shares,) = measure_hard_cases(patients, [model_method()])
    floors = {f"{kind}_{case}": 0.9 for kind in ("hard", "with_ecg_hard") for case in CASES}
    assert_floors({name: share.value for name, share in shares.items()}, floors | VENTILATED_FLOORS)


def test_rhythms_are_left_alone_and_sinus_rhythm_is_typical(data_dir):
    (shares,) = measure_rhythms(data_dir / "evaluate" / "rhythms.npz", [model_method()])
    flagged = [share.value for name, share in shares.items() if name.startswith("flagged_")]
    assert len(flagged) == 6
    assert max(flagged) <= 0.05
    assert shares["typical_sinus"].value >= 0.97


@pytest.mark.parametrize("folder", ["bidmc", "troika"])
def test_a_beating_patient_is_seldom_called_pulseless(data_dir, folder):
    data = DataSet.open(data_dir / "evaluate" / folder)
    (shares,) = measure_no_pulse(data, data.records, [model_method()])
    # Two of bidmc's pleths do lie flat for 10 s, which is 0.55% of its windows.
    assert shares["false_no_pulse"].value <= 0.006


def test_true_asystoles_are_found(data_dir):
    data, found = DataSet.open(data_dir / "train" / "icu-alarms"), []
    for alarm in read_alarms(data):
        if alarm.was_true and alarm.kind == "asystole":
            pleth = data.signals(alarm.record, lambda channel, _: channel == "pleth")
            windows = score_signals(pleth, kind="windows")
            near = [w for w in windows if w.start_s < alarm.at_s < w.end_s + 10]
            found.append(any(window.verdict == "no_pulse" for window in near))
    assert sum(found) >= 13
