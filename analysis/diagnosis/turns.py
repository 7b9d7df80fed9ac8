"""Which way a pyranometer faces, by the shape of its sunny days against a witness: the array, or the clear sky.

A turn is two angles in degrees: sideways, which makes a day lopsided, and up the slope, which shows far less.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Mask
from analysis.diagnosis.plant import ClearSky, Plant
from analysis.diagnosis.regression import Regression
from analysis.diagnosis.shortfall import Shortfall, daily_shortfall
from analysis.model.sky import Plane, Sky, clearness_behind
from analysis.robust import quantile, row_quantile

LIKELY_TURN_DEG = 25.0
#: What a day's shape errs by as a whole.
DAY_ERROR = 0.01
_BATCH = 3000
#: A greater lag between two loggers is the clock check's to find.
_LONGEST_LAG_S = 1500
#: Shadows to try, by how far east or west the sun stands when they begin, and how much further until they are whole.
_SIDES, _SHADOW_BEGINS, _SHADOW_WIDTHS = (
    grid.reshape(-1, 1) for grid in np.meshgrid((-1, 1), np.arange(0.1, 0.85, 0.1), (0.1, 0.35))
)


class Fit(NamedTuple):
    turn_deg: Floats
    covariance: Floats
    #: The nuisances' coefficients.
    others: Floats
    cost: float

    @property
    def error_deg(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def word(self, bias_deg: Floats) -> tuple[Floats, Floats]:
        """Return the turn without the pull towards none, and its inverse covariance.

        The witness may be off by `bias_deg` however long it is heard.
        """
        precision = np.linalg.inv(self.covariance)
        own = np.linalg.inv(precision - 0.99 * np.eye(2) / LIKELY_TURN_DEG**2)
        return own @ precision @ self.turn_deg, np.asarray(np.linalg.inv(own + np.diag(bias_deg**2)))


@dataclass(frozen=True)
class Witness:
    """Steps of sunshine, and the logarithm of the pyranometer's reading over the witness's in each."""

    plane: Plane
    day: np.ndarray
    sky: Sky
    clearness: Floats
    excess: Floats
    #: What moves the excess though nothing is turned, and by how much each one's coefficient may differ from zero.
    nuisances: Floats
    doubts: tuple[float, ...]

    def effect(self, turn_deg: Floats) -> Floats:
        return np.log(self.sky.tilted_w_m2(turned(self.plane, turn_deg), self.clearness) / self._straight_w_m2)

    @cached_property
    def _straight_w_m2(self) -> Floats:
        return self.sky.tilted_w_m2(self.plane, self.clearness)

    def daily_evidence(self, days: int) -> Floats:
        """Return each day's normal equations for a small turn: a 2 × 2 matrix, and its right side as a third column."""
        columns = [self.effect(nudge) - self.effect(-nudge) for nudge in np.eye(2) / 2]
        table = self._regression().centred(np.array([*columns, self.excess - self.fit.others @ self.nuisances]))
        # Shade on the array must not outweigh all else.
        table[2] = table[2].clip(-0.2, 0.2)
        share = 1 / np.bincount(self.day)[self.day]
        sums = [[np.bincount(self.day, share * left * right, days) for right in table] for left in table[:2]]
        return np.moveaxis(np.array(sums, float), 2, 0)

    @cached_property
    def fit(self) -> Fit:
        """Fit a turn by Gauss–Newton steps. Only the shape within each day counts, so dirt and scale do not."""
        regression, turn = self._regression(), np.zeros(2)
        for _ in range(4):
            effect = self.effect(turn)
            slopes = np.array([self.effect(turn + nudge) - effect for nudge in np.eye(2)])
            columns, doubts = np.vstack([slopes, self.nuisances]), np.array([*[LIKELY_TURN_DEG] * 2, *self.doubts])
            fitted = regression.fit(self.excess - effect + turn @ slopes, columns, doubts)
            turn = np.clip(fitted[:2], -60, 60)
        return Fit(turn, regression.covariance[:2, :2], fitted[2:], regression.cost)

    def daily(self, values: Floats) -> Floats:
        """Return each sunny day's mean, in which the brightest steps count most."""
        weight, (_, firsts) = self._straight_w_m2**2, np.unique(self.day, return_index=True)
        means: Floats = np.add.reduceat(weight * values, firsts) / np.add.reduceat(weight, firsts)
        return means

    def levelled(self, usual: float, doubt: float) -> Floats:
        """Return the fitted turn, moved as far as the days leave open, so that it explains the excess's level too."""
        # One odd day, such as one of melting snow, bends a few days' shape as a tilt would.
        turn, covariance = self.fit.turn_deg, self.fit.covariance + np.diag([0, 20**2 / len(np.unique(self.day))])
        level = quantile(self.effect(turn))
        slopes = np.array([quantile(self.effect(turn + nudge)) - level for nudge in np.eye(2)])
        left, variance = quantile(self.excess) - usual - level, slopes @ covariance @ slopes + doubt**2
        # What is far beyond any turn is a wrong scale, or a poor array.
        return turn + (covariance @ slopes * left / variance if left**2 < 9 * variance else 0)

    def shadow_cost(self) -> float:
        """Return the cost of the other reason for a lopsided day: a shadow on the witness, mornings or evenings."""
        shadows = np.clip((_SIDES * self.sky.east - _SHADOW_BEGINS) / _SHADOW_WIDTHS, 0, 1)
        regression = self._regression()
        for _ in range(3):
            regression.fit_best(self.excess, self.nuisances, np.array([*self.doubts, 0.5]), shadows)
        return regression.cost

    def _regression(self) -> Regression:
        # The steps of a day err together, so that a day counts for no more than one of them.
        return Regression(self.day, len(np.unique(self.day)) / len(self.day) / DAY_ERROR**2)


class Witnesses:
    """The sunny steps of one pyranometer, from which the witnesses of any days are drawn."""

    def __init__(self, plant: Plant, name: str, clear: ClearSky, plane: Plane) -> None:
        self._plant, self._sky, self._plane, self._clear_w_m2 = plant, clear.sky, plane, clear.on(plane)
        self._light = self._reference = plant.values[name]
        self._facing = clear.sky.incidence(plane)
        self._lit = (clear.sky.up > 0.2) & (self._facing > 0.3) & (self._light > 0)
        self._steady = plant.steady(self._light)
        self.shortfall: Shortfall | None = None
        if (other := plant.reference_for(name)) is not None:
            self.shortfall = daily_shortfall(plant, self._light, other[0])
            rows, profile_deg = self.shortfall.rows, clear.sky.profile_deg(plane.azimuth_deg)
            unshaded = np.where(rows.blur(profile_deg) > 0.05, np.nan, other[0] * np.exp(rows.loss(profile_deg)))
            self._reference = _in_step(unshaded, self._light, self._clear_w_m2, plant.step_s)

    @cached_property
    def throughout(self) -> list[Witness]:
        return self._on((0, self._plant.days))

    def on(self, days: tuple[int, int]) -> list[Witness]:
        """Return the array, if it can be one, and the sky; nothing without enough sunshine."""
        return self.throughout if days == (0, self._plant.days) else self._on(days)

    def _on(self, days: tuple[int, int]) -> list[Witness]:
        light, reference, alone = self._light, self._reference, self._reference is self._light
        good = self._lit.copy()
        good[: days[0]] = good[days[1] :] = False
        brightness = np.where(good, reference / np.maximum(self._clear_w_m2, 1), np.nan)
        bright = quantile(brightness, 0.85)
        good &= brightness > max((0.6 if alone else 0.8) * bright, 0.35)
        # A shadow on the pyranometer is deeper than any turn.
        ratio = np.where(good, light, np.nan) / np.maximum(reference, 1)
        good &= ratio > 0.6 * row_quantile(ratio, 0.6)[:, None]
        sunny, steady = self._enough(good), self._enough(good & self._steady)
        by_sky = sunny if steady is None and not alone else steady
        if sunny is None or by_sky is None:
            return []
        # The pyranometer's own level is in doubt, but the brightest steps are near a clear sky.
        scale = float(np.clip(quantile(ratio[sunny]), 0.88 / bright, 1.05 / bright))
        # Haze dims a low sun. A module's glass reflects a slanting one, and its efficiency changes with the light.
        haze = (1 / self._sky.up[by_sky], 0.0, 0.04), (1 / self._facing[by_sky], 0.0, 0.02)
        sky = self._witness(by_sky, self._clear_w_m2, scale, haze)
        if alone:
            return [sky]
        glass = (1 / self._facing[sunny] - 1, 0.025, 0.02), (np.log(reference[sunny] / 800), -0.01, 0.02)
        return [self._witness(sunny, reference, scale, glass), sky]

    def _enough(self, steps: Mask) -> Mask | None:
        steps = steps & (steps.sum(axis=1, keepdims=True) >= max(3, self._plant.steps_in(2 * 3600)))
        return steps if steps.sum() >= max(6, self._plant.steps_in(4 * 3600)) else None

    def _witness(
        self, steps: Mask, against: Floats, scale: float, nuisances: Sequence[tuple[Floats, float, float]]
    ) -> Witness:
        """Each nuisance comes with its usual coefficient, and the doubt in that."""
        sky, true_w_m2 = self._sky[steps], scale * self._reference[steps]
        batches = np.array_split(np.arange(len(true_w_m2)), len(true_w_m2) // _BATCH + 1)
        clearness = np.concatenate([clearness_behind(sky[batch], true_w_m2[batch], self._plane) for batch in batches])
        columns, usual, doubts = zip(*nuisances, strict=True)
        excess = np.log(self._light[steps] / against[steps]) - np.array(usual) @ np.array(columns)
        return Witness(self._plane, np.nonzero(steps)[0], sky, clearness, excess, np.array(columns), doubts)


def _in_step(reference: Floats, light: Floats, clear_w_m2: Floats, step_s: int) -> Floats:
    """Move a witness in time until its clouds meet the pyranometer's. Four minutes would pass for a turn of 1°."""
    clear = np.where(clear_w_m2 > 300, clear_w_m2, np.nan)
    own, other = (np.nan_to_num(np.diff(table / clear, axis=1)).ravel() for table in (light, reference))
    lags = np.arange(-(reach := _LONGEST_LAG_S // step_s + 1), reach + 1)
    match = np.array([own @ np.roll(other, lag) for lag in lags]) / max(math.sqrt((own @ own) * (other @ other)), 1e-9)
    best = int(match.argmax())
    if not 0 < best < 2 * reach or match[best] * math.sqrt(np.count_nonzero(np.abs(own) > 0.05)) < 3:
        return reference
    before, peak, after = match[best - 1 : best + 2]
    lag = lags[best] + (after - before) / (2 * (2 * peak - before - after))
    if abs(lag) < 0.15:
        return reference
    whole, part = math.floor(lag), lag % 1
    moved: Floats = (1 - part) * np.roll(reference, whole) + part * np.roll(reference, whole + 1)
    return moved


def angle_deg(one: Plane, other: Plane) -> float:
    return math.degrees(math.acos(min(float(_normal(one) @ _normal(other)), 1)))


def turned(plane: Plane, turn_deg: Floats) -> Plane:
    sideways = _normal(Plane(90, plane.azimuth_deg + 90))
    tipped = _normal(Plane(plane.tilt_deg + turn_deg[1], plane.azimuth_deg))
    east, north, up = tipped * np.cos(np.radians(turn_deg[0])) + sideways * np.sin(np.radians(turn_deg[0]))
    return Plane(min(math.degrees(math.acos(min(up, 1))), 90), math.degrees(math.atan2(east, north)) % 360)


def _normal(plane: Plane) -> Floats:
    tilt, azimuth = np.radians(plane[:2])
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])
