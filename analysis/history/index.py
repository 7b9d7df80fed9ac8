"""The daily index: each day's output over the expected one, in the steps in which nothing is in the way."""

from dataclasses import dataclass

import numpy as np

from analysis.common import Floats, Indices, Mask
from analysis.history.steps import Calendar, divided, known
from analysis.robust import biweight, group_quantile, running_median, scatter

#: A day needs this much expected energy, in hours at the rating, for an index.
_LEAST_H = 0.12
#: The ridge of a day's ratios is at least this wide on either side.
_RIDGE = 0.04
#: An input that gives nothing counts as giving this, so that its logarithm exists.
FLOOR = 0.02
#: No day is known better than this.
_LEAST_ERROR = 0.002


@dataclass(frozen=True)
class Index:
    """For each day, the logarithm of a ratio and its standard error; NaN where it is not known."""

    value: Floats
    error: Floats

    def raised(self, by: Floats) -> "Index":
        return Index(self.value + by, self.error)

    def smoothed(self, half: int) -> Floats:
        """Return the running median of the known days, carried to the days between. It keeps a step sharp."""
        (days,) = np.nonzero(known(self.value))
        if not len(days):
            return self.value
        middle = running_median(self.value[days], min(half, len(days) - 1))
        return np.interp(np.arange(len(self.value)), days, middle)

    def calibrated(self) -> "Index":
        """Scale the errors to how the index really scatters from day to day."""
        (days,) = np.nonzero(known(self.value))
        if len(days) < 5:
            return self
        value, error = self.value[days], self.error[days]
        scale = scatter(np.diff(value) / np.hypot(error[1:], error[:-1]))
        return Index(self.value, np.maximum(scale * self.error, _LEAST_ERROR))


def daily_index(when: Calendar, output: Floats, expected: Floats, error: Floats, use: Mask, top: float = 0.7) -> Index:
    """Start at each day's quantile `top` of the ratios, and settle on the ridge there, clear of passing faults."""
    use = use & (expected > 0) & known(output + error)
    day, hours, error = when.day[use], when.hours[use], error[use]
    ratio, weight = np.log(np.maximum(output[use] / expected[use], FLOOR)), hours * expected[use] / error**2
    value = group_quantile(day, ratio, hours * expected[use] / error, top, when.days)
    near = weight
    for _ in range(3):
        near = weight * biweight(ratio - value[day], np.maximum(_RIDGE, 3 * error))
        value = np.where(np.bincount(day, near, when.days) > 0, _mean(day, ratio, near, when.days), value)
    energy_h = np.bincount(day, hours * expected[use] * (near > 0), when.days)
    # A day's errors go together, so more steps help little. They help most on a day that has few.
    typical = _mean(day, error, near, when.days) * np.sqrt(0.3 + divided(np.ones(when.days), energy_h) / 2)
    enough = energy_h >= _LEAST_H
    return Index(np.where(enough, value, np.nan), np.where(enough, typical, np.nan))


def _mean(day: Indices, values: Floats, weights: Floats, days: int) -> Floats:
    return divided(np.bincount(day, weights * values, days), np.bincount(day, weights, days))
