"""The shipped models keep their accuracy on real recordings."""

import pytest

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.run import model_method, run_trials

# A little short of what docs/accuracy.md reports. Raise them with every better model.
FLOORS = {
    "transformer": {
        "evaluate/capnobase": {"peak_f1": 0.9997, "auroc": 0.99, "dice": 0.7, "false_flags": 0.003},
        "evaluate/bidmc": {"auroc": 0.965},
        "evaluate/troika": {"auroc": 0.815, "dice": 0.72},
        "train/icu-af": {"af_flagged": 0.03},
    },
    "knn": {
        "evaluate/capnobase": {
            "peak_f1": 0.9997,
            "auroc": 0.96,
            "dice": 0.58,
            "false_flags": 0.005,
        },
        "evaluate/bidmc": {"auroc": 0.97},
        "evaluate/troika": {"auroc": 0.77, "dice": 0.69},
        "train/icu-af": {"af_flagged": 0.09},
    },
}
LOWER_IS_BETTER = {"false_flags", "af_flagged"}


@pytest.mark.parametrize(("model", "folder"), [(m, f) for m in FLOORS for f in FLOORS[m]])
def test_accuracy_holds(data_dir, model, folder):
    (trial,) = run_trials(DataSet.open(data_dir / folder), [model_method(model)])
    for name, floor in FLOORS[model][folder].items():
        value = trial.measures()[name](trial.everyone)
        assert value <= floor if name in LOWER_IS_BETTER else value >= floor, f"{name}: {value}"
