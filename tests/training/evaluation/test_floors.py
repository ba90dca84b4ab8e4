"""The shipped models keep their accuracy on real recordings."""

import pytest

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.run import model_method, run_trials

# A little short of what docs/accuracy.md reports. Raise them with every better model.
FLOORS = {
    "transformer": {
        "evaluate/capnobase": {"peak_f1": 0.9997, "auroc": 0.97, "dice": 0.4, "false_flags": 0.01},
        "evaluate/bidmc": {"auroc": 0.94},
        "evaluate/troika": {"auroc": 0.7, "dice": 0.6},
        "train/icu-af": {"af_flagged": 0.05},
    },
    "knn": {
        "evaluate/capnobase": {"peak_f1": 0.9997, "auroc": 0.9, "dice": 0.3, "false_flags": 0.02},
        "evaluate/bidmc": {"auroc": 0.9},
        "evaluate/troika": {"auroc": 0.7, "dice": 0.5},
        "train/icu-af": {"af_flagged": 0.1},
    },
}
LOWER_IS_BETTER = {"false_flags", "af_flagged"}


@pytest.mark.parametrize(("model", "folder"), [(m, f) for m in FLOORS for f in FLOORS[m]])
def test_accuracy_holds(data_dir, model, folder):
    (trial,) = run_trials(DataSet.open(data_dir / folder), [model_method(model)])
    for name, floor in FLOORS[model][folder].items():
        value = trial.measures()[name](trial.everyone)
        assert value <= floor if name in LOWER_IS_BETTER else value >= floor, f"{name}: {value}"
