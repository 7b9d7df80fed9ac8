"""Iteratively reweighted least squares with a fixed effect for each day, so that only the days' shapes count."""

import numpy as np

from analysis.common import Floats

#: The scale of Cauchy's loss: a residual counts less and less beyond this.
_GRAIN = 0.02


class Regression:
    """`day` is in order. `weight` is the inverse variance that one value counts for."""

    def __init__(self, day: np.ndarray, weight: float) -> None:
        _, self._firsts, self._index = np.unique(day, return_index=True, return_inverse=True)
        self._full_weight = weight
        # Of the last fit.
        self.residual = np.zeros(len(day))
        self.covariance: Floats = np.empty((0, 0))
        #: Twice the negative logarithm of its likelihood.
        self.cost = 0.0

    def fit(self, values: Floats, columns: Floats, priors: Floats) -> Floats:
        """Return the columns' coefficients. Each is expected to be zero, with the standard deviation `priors`."""
        for _ in range(4):
            weight, design, target = self._weight(), self.centred(columns), self.centred(values)
            self.covariance = np.asarray(np.linalg.inv(design * weight @ design.T + np.diag(priors**-2)), np.float64)
            fitted: Floats = self.covariance @ (design * weight @ target)
            self.residual = target - fitted @ design
        misfit = self._full_weight * _GRAIN**2 * np.log1p((self.residual / _GRAIN) ** 2).sum()
        self.cost = float(misfit + ((fitted / priors) ** 2).sum())
        return fitted

    def centred(self, values: Floats) -> Floats:
        weight = self._weight()
        means: Floats = np.add.reduceat(values * weight, self._firsts, axis=-1) / np.add.reduceat(weight, self._firsts)
        return values - means[..., self._index]

    def _weight(self) -> Floats:
        return self._full_weight / (1 + (self.residual / _GRAIN) ** 2)
