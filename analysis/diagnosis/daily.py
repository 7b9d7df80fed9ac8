"""A pyranometer against each of its references, day by day. A level is the natural logarithm of their ratio."""

import math
from typing import NamedTuple

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.plant import BRIGHT_W_M2, HOUR_S
from analysis.diagnosis.pyranometer import Pyranometer
from analysis.diagnosis.regression import Regression
from analysis.robust import best_nearby, quantile, row_quantile

#: Cosines. A lower sun, or a more slanting one, is seen differently by a dome and by glass.
LOWEST_UP, _LEAST_INCIDENCE = 0.2, 0.35
#: Shares of a bright day's peak: the least light that is compared, and that of an array which is off or under snow.
_LEAST_LIGHT, _DEAD = 0.08, 0.03
#: Light under this share of the best at that time of day is under cloud, and has no direction.
_DULL = 0.5
#: A step's error: among passing clouds, and for each factor of e by which the light is weak.
_ERROR_IN_CLOUDS, _ERROR_IN_WEAK_LIGHT = 0.05, 0.03
#: No day's level is surer than this.
_LEAST_ERROR = 0.008
#: How far an array's efficiency may differ from the model's, for each factor of e in the light.
_WEAK_LIGHT_PRIOR = 0.04
#: A step errs by 2 %, and counts for a tenth of an independent one.
_STEP_WEIGHT = 0.1 / 0.02**2
#: The clearest noons on a plane whose geometry is unknown.
_USUAL_NOON_W_M2 = 1020.0
#: Below 17°, a clear-sky model errs by more than the faults that it is to show.
_LOWEST_UP_OF_SKY = 0.3
#: The height of the day, as a share of its own peak and of a clear sky's.
_NEAR_PEAK, _NEAR_CLEAR_PEAK = 0.85, 0.7
#: A smooth spell under this share of a clear one is overcast.
_OVERCAST = 0.45


class Levels(NamedTuple):
    """NaN for a day that does not tell."""

    level: Floats
    error: Floats


def against(sensor: Pyranometer, reference: Floats) -> Levels:
    """Return each day's level against the array or other pyranometers, as it would be in bright light."""
    plant, light, top = sensor.plant, sensor.light, sensor.top_w_m2
    good = (light > _LEAST_LIGHT * top) & (reference > 0)
    good &= np.fmax.reduce(reference, axis=1, keepdims=True) > _DEAD * _USUAL_NOON_W_M2
    if plant.sky is not None:
        good &= plant.sky.up > LOWEST_UP
        if plant.setup.plane is not None:
            good &= (plant.sky.incidence(plant.setup.plane) > _LEAST_INCIDENCE) | (light < _DULL * best_nearby(light))
    if not good.any():
        return Levels(*np.full((2, plant.days), np.nan))
    # The weak-light loss is learnt within the days, which no slow fault touches.
    dimness, ratio = np.log(light[good] / top), np.log(light[good] / reference[good])
    (slope,) = Regression(np.nonzero(good)[0], _STEP_WEIGHT).fit(ratio, dimness[None], np.array([_WEAK_LIGHT_PRIOR]))
    levels, errors = np.full((2, *plant.shape), np.nan)
    levels[good] = ratio - slope * dimness
    errors[good] = _ERROR_IN_CLOUDS * ~plant.smooth(light, _ERROR_IN_CLOUDS)[good] + _ERROR_IN_WEAK_LIGHT * np.abs(
        dimness
    )
    best = errors <= 1.5 * row_quantile(errors, 0.4)[:, None] + _LEAST_ERROR
    levels[~best] = errors[~best] = np.nan

    # The array's own troubles, from a trip to a tree, only ever add. So the level lies below the median.
    level = row_quantile(levels, 0.4, least=max(2, plant.steps_in(1.5)))
    scatter, hours = row_quantile(np.abs(levels - level[:, None]), 0.7), best.sum(axis=1) * plant.step_s / HOUR_S
    error = np.sqrt(_LEAST_ERROR**2 + (2 * scatter**2 + row_quantile(errors) ** 2) / np.maximum(hours, 1))
    # Scale the errors to the changes from day to day, which are greater in a field of many hectares.
    (known,) = np.nonzero(~np.isnan(level))
    surprise = quantile(np.abs(np.diff(level[known])) / np.hypot(error[known[1:]], error[known[:-1]]), 0.68)
    return Levels(level, np.maximum(error * (1 if math.isnan(surprise) else np.clip(surprise, 0.4, 2)), _LEAST_ERROR))


def against_the_sky(sensor: Pyranometer) -> Floats:
    """Return each day's level against a clear sky, in its best smooth spell near the height of the day."""
    light, clear = sensor.light, sensor.clear_w_m2
    if clear is None:
        high, ratio = light > _NEAR_PEAK * np.fmax.reduce(light, axis=1, keepdims=True), light / _USUAL_NOON_W_M2
    else:
        high, ratio = (
            clear > np.maximum(_NEAR_CLEAR_PEAK * clear.max(axis=1, keepdims=True), BRIGHT_W_M2 / 2),
            light / np.maximum(clear, 1),
        )
    if sensor.plant.sky is not None:
        high &= sensor.plant.sky.up > _LOWEST_UP_OF_SKY
    best = row_quantile(np.where(high & sensor.plant.smooth(light), ratio, np.nan), 0.75)
    return np.log(np.where(best > _OVERCAST * quantile(best, 0.75), best, np.nan))
