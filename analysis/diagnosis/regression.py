"""Robust least squares in which each day, or group of days, has a level of its own, so that only shapes count."""

import numpy as np

from analysis.common import Floats

#: A residual counts less and less beyond this.
_GRAIN = 0.02


class Regression:
    """`group` is in order. `weight` is the inverse variance that one value counts for."""

    def __init__(self, group: np.ndarray, weight: float) -> None:
        _, self._firsts, self._index = np.unique(group, return_index=True, return_inverse=True)
        self._full_weight = weight
        # Of the last fit.
        self.residual = np.zeros(len(group))
        self.covariance: Floats = np.empty((0, 0))
        #: Twice the negative logarithm of its likelihood.
        self.cost = 0.0

    def fit(self, values: Floats, columns: Floats, doubts: Floats) -> Floats:
        """Return the columns' coefficients, each of which is expected within its doubt of zero."""
        for _ in range(4):
            weight, design, target = self._weight(), self.centred(columns), self.centred(values)
            self.covariance = np.asarray(np.linalg.inv(design * weight @ design.T + np.diag(doubts**-2)), np.float64)
            fitted: Floats = self.covariance @ (design * weight @ target)
            self.residual = target - fitted @ design
        misfit = self._full_weight * _GRAIN**2 * np.log1p((self.residual / _GRAIN) ** 2).sum()
        self.cost = float(misfit + ((fitted / doubts) ** 2).sum())
        return fitted

    def fit_best(self, values: Floats, columns: Floats, doubts: Floats, candidates: Floats) -> tuple[int, float]:
        """Add the candidate that explains most with a positive coefficient. Return which it is, and that."""
        weight, (tried, known, target) = self._weight(), map(self.centred, (candidates, columns, values))
        shared = tried @ (known * weight).T
        through = shared @ np.linalg.inv(known * weight @ known.T + np.diag(doubts[:-1] ** -2))
        match = tried @ (weight * target) - through @ (known @ (weight * target))
        best = int((match / np.sqrt(tried**2 @ weight - (through * shared).sum(axis=1) + doubts[-1] ** -2)).argmax())
        return best, float(self.fit(values, np.vstack([columns, candidates[best]]), doubts)[-1])

    def centred(self, values: Floats) -> Floats:
        weight = self._weight()
        means: Floats = np.add.reduceat(values * weight, self._firsts, axis=-1) / np.add.reduceat(weight, self._firsts)
        return values - means[..., self._index]

    def _weight(self) -> Floats:
        return self._full_weight / (1 + (self.residual / _GRAIN) ** 2)
