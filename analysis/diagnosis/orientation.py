"""Which way a pyranometer faces, by the shape of its sunny days against a reference.

An error of orientation is two angles in degrees: sideways, which makes a day lopsided, and in tilt, which shows far
less.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Indices, Mask
from analysis.diagnosis.plant import Days
from analysis.diagnosis.regression import Regression
from analysis.model.sky import Plane, Sky

#: The standard deviation of the errors that pyranometers have, if they have one.
PRIOR_DEG = 25.0
#: What the model of a day's shape errs by. It errs alike on the next day, and anew only as the season moves on.
SHAPE_ERROR, _SEASON_DAYS = 0.01, 45
#: Shade on the array must not outweigh all else, so a step's residual counts up to this.
_LARGEST_RESIDUAL = 0.2
#: The nuisances are learnt on this many days to each side of a span too.
_CONTEXT_DAYS = 365
#: Shadows to try: east or west, how far that way the sun stands when they begin, and how much further when whole.
_SHADOWS = list(itertools.product((-1, 1), np.arange(0.1, 0.85, 0.1), (0.1, 0.35)))
_SHADOW_PRIOR = 0.5


class Fit(NamedTuple):
    angles_deg: Floats
    covariance: Floats
    #: The coefficients of the nuisances.
    others: Floats


@dataclass(frozen=True)
class Comparison:
    """Steps of sunshine, and the logarithm of the pyranometer's reading over a reference in each."""

    plane: Plane
    day: Indices
    sky: Sky
    clearness: Floats
    excess: Floats
    #: What moves the excess though the sensor faces the right way, and each one's prior standard deviation.
    nuisances: Floats
    priors: tuple[float, ...]
    #: The days on which the sensor may face the wrong way. The others only tell the nuisances.
    span: Days

    @cached_property
    def inside(self) -> Mask:
        return (self.span[0] <= self.day) & (self.day < self.span[1])

    @cached_property
    def days(self) -> int:
        """The sunny days in the span."""
        return len(np.unique(self.day[self.inside]))

    def on(self, span: Days) -> "Comparison":
        at = slice(*np.searchsorted(self.day, (span[0] - _CONTEXT_DAYS, span[1] + _CONTEXT_DAYS)))
        steps = self.day[at], self.sky[at], self.clearness[at], self.excess[at], self.nuisances[:, at]
        return Comparison(self.plane, *steps, self.priors, span)

    def effect(self, angles_deg: Floats) -> Floats:
        """Return the excess that an error of orientation gives."""
        beam, diffuse, straight = self._light
        light = self.sky.on_plane(rotated(self.plane, angles_deg), beam, diffuse)
        return np.where(self.inside, np.log(light / straight), 0.0)

    @cached_property
    def _light(self) -> tuple[Floats, Floats, Floats]:
        beam, diffuse = self.sky.of_clearness(self.clearness)
        return beam, diffuse, self.sky.on_plane(self.plane, beam, diffuse)

    @cached_property
    def fit(self) -> Fit:
        """Fit the angles by Gauss–Newton steps. Only the shape within each day counts, so dirt and scale do not."""
        regression, angles = self._regression(), np.zeros(2)
        for _ in range(3):
            effect = self.effect(angles)
            slopes = np.array([self.effect(angles + nudge) - effect for nudge in np.eye(2)])
            columns, priors = np.vstack([slopes, self.nuisances]), np.array([PRIOR_DEG, PRIOR_DEG, *self.priors])
            fitted = regression.fit(self.excess - effect + angles @ slopes, columns, priors)
            angles = np.clip(fitted[:2], -60, 60)
        return Fit(angles, regression.covariance[:2, :2], fitted[2:])

    def normal_equations(self, days: int) -> Floats:
        """Return each day's normal equations for small angles: a 2 × 2 matrix, and its right side as a third column."""
        columns = [self.effect(nudge) - self.effect(-nudge) for nudge in np.eye(2) / 2]
        table = self._regression().centred(np.array([*columns, self.excess - self.fit.others @ self.nuisances]))
        table[2] = table[2].clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        share = 1 / np.bincount(self.day)[self.day]
        sums = [[np.bincount(self.day, share * left * right, days) for right in table] for left in table[:2]]
        return np.moveaxis(np.array(sums, float), 2, 0)

    def cost(self, angles_deg: Floats) -> float:
        """Return twice the negative log-likelihood of some angles, with the nuisances at their best."""
        return self._cost(self.excess - self.effect(angles_deg), self.nuisances, self.priors)

    def cost_of_a_shadow(self) -> float:
        """Return the cost of the other reason for a lopsided day: a shadow on the array, mornings or evenings."""
        regression, side = self._regression(), self.inside * self.sky.east
        regression.fit(self.excess, self.nuisances, np.array(self.priors))

        def shadow(shape: tuple[float, float, float]) -> Floats:
            return np.clip((shape[0] * side - shape[1]) / shape[2], 0, 1)

        def match(shape: tuple[float, float, float]) -> float:
            centred = regression.centred(shadow(shape))
            return float(centred @ regression.residual / math.sqrt(centred @ centred + 1e-9))

        priors = (*self.priors, _SHADOW_PRIOR)
        likeliest = heapq.nlargest(6, _SHADOWS, key=match)
        return min(self._cost(self.excess, np.vstack([self.nuisances, shadow(shape)]), priors) for shape in likeliest)

    def _cost(self, values: Floats, columns: Floats, priors: tuple[float, ...]) -> float:
        regression = self._regression()
        for _ in range(2):
            regression.fit(values, columns, np.array(priors))
        return regression.cost

    def _regression(self) -> Regression:
        day = self.day[self.inside]
        independent_days = 1 + (day[-1] - day[0]) / _SEASON_DAYS
        return Regression(self.day, independent_days / len(day) / SHAPE_ERROR**2)


def angle_deg(one: Plane, other: Plane) -> float:
    return math.degrees(math.acos(min(float(_normal(one) @ _normal(other)), 1)))


def rotated(plane: Plane, angles_deg: Floats) -> Plane:
    sideways = _normal(Plane(90, plane.azimuth_deg + 90))
    tipped = _normal(Plane(plane.tilt_deg + angles_deg[1], plane.azimuth_deg))
    east, north, up = tipped * np.cos(np.radians(angles_deg[0])) + sideways * np.sin(np.radians(angles_deg[0]))
    tilt_deg, azimuth_deg = min(math.degrees(math.acos(min(up, 1))), 90), math.degrees(math.atan2(east, north)) % 360
    return plane._replace(tilt_deg=tilt_deg, azimuth_deg=azimuth_deg)


def _normal(plane: Plane) -> Floats:
    tilt, azimuth = np.radians(plane[:2])
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])
