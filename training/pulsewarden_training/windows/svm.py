"""The paper's SVM: a Gaussian kernel on 42 features, tuned by cross-validation."""

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.svm import SVC
from torch import Tensor, nn

from pulsewarden_training.evaluation.judgement import Bools

_GRID = {"C": [1, 10, 100], "gamma": [0.003, 0.01, 0.03, 0.1]}
_MOST_SEARCHED = 3000  # windows: an SVM's cost grows with their square


class Svm(nn.Module):
    """A fitted SVM as a network, so that it is exported as the others are. Gives a logit."""

    def __init__(self, features: NDArray[np.float32], artifact: Bools, subjects: NDArray[np.str_]):
        super().__init__()
        low, median, high = np.percentile(features, [25, 50, 75], axis=0)
        self.median, self.spread = _constant(median), _constant(high - low + 1e-6)
        scaled = self._scale(torch.from_numpy(features)).numpy()
        some = slice(None, None, len(scaled) // _MOST_SEARCHED + 1)
        folds = GroupKFold(min(3, len(set(subjects[some]))))
        search = GridSearchCV(SVC(), _GRID, cv=folds, refit=False, error_score=0)
        self.chosen = search.fit(scaled[some], artifact[some], groups=subjects[some]).best_params_
        svm = SVC(**self.chosen).fit(scaled, artifact)
        platt = LogisticRegression().fit(svm.decision_function(scaled)[:, None], artifact)
        self.vectors = _constant(svm.support_vectors_)
        self.weights = _constant(platt.coef_ * svm.dual_coef_.T)
        self.bias = _constant(platt.coef_[0] * svm.intercept_ + platt.intercept_)

    def _scale(self, features: Tensor) -> Tensor:
        """Several features have long tails, which would otherwise rule the distances."""
        scaled = (features - self.median) / self.spread
        return scaled.sign() * (1 + scaled.abs()).log()

    def forward(self, features: Tensor) -> Tensor:
        x = self._scale(features)
        distances = (x * x).sum(1, True) - 2 * x @ self.vectors.T + (self.vectors**2).sum(1)
        return torch.exp(-self.chosen["gamma"] * distances) @ self.weights + self.bias


def _constant(values: NDArray[np.floating]) -> nn.Parameter:
    return nn.Parameter(torch.tensor(values, dtype=torch.float32), requires_grad=False)
