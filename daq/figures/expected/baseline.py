"""An array's output over its model on its recent sound days. Snow, limits and outages stay out of it."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats, Mask
from daq.figures.expected.records import SUNSHINE_W_M2, Records

DAYS = 30
#: A day with less sun than this says more about the sensors than about the array.
LEAST_WH_M2 = 1000.0
#: Sound days differ by less than this.
LEAST_MARGIN, _MOST_MARGIN = 0.10, 0.20
#: Four standard deviations, from the median absolute deviation.
MARGIN_IN_MADS = 4 * 1.4826
#: A day is held against those most like it in irradiation: no model has weak light and clipping quite right.
_LIKE_DAYS, LEAST_DAYS, _LIKE_FACTOR = 10, 5, 1.5
#: After this many better days in a row, the array itself is better: cleaned, mended or enlarged.
_BETTER_DAYS = 14
#: A day with a gap may lack its best hours.
_LEAST_HOURS_SHARE = 0.7
#: A day with this long an outage is not sound: the records at its edges hold a part of it.
OUTAGE_H = 0.15


def terms_of(records: Records) -> dict[str, Floats]:
    """Return each record's part in an hour's sums. Those compared are in sunshine, with output and with no limit."""
    light_w_m2, free = records.inputs.g, ~records.limited
    compared = (light_w_m2 >= SUNSHINE_W_M2) & free & ~records.dead & ~np.isnan(records.power_w)
    values: dict[str, Floats | Mask | float] = {
        "hours": 1.0,
        "light": light_w_m2,
        "power": records.power_w,
        "expected": records.expected_w,
        "error": records.expected_w * records.stand_in_error,
        "air": np.nan_to_num(records.inputs.air),
        "air_hours": ~np.isnan(records.inputs.air),
    }
    terms = {key: np.where(compared, value * records.hours, 0.0) for key, value in values.items()}
    # What came out of sunshine, beyond the most that such light can give.
    unlit_w = np.fmax(records.power_w - records.array.ratings.rated_power_w * SUNSHINE_W_M2 / STC_IRRADIANCE_W_M2, 0.0)
    unlit_w *= (light_w_m2 < SUNSHINE_W_M2) & (not records.array.has_battery)
    return terms | {"outage": (records.dead & free) * records.hours, "unlit_power": unlit_w * records.hours}


class Day(NamedTuple):
    """What was compared in 24 hours."""

    hours: float
    light_wh_m2: float
    #: The output over the model's.
    ratio: float

    @classmethod
    def of(cls, hourly: dict[str, Floats]) -> Self | None:
        """Take `terms_of` summed by hour. Return None for a day that can teach nothing."""
        light_wh_m2, used = float(hourly["light"].sum()), hourly["expected"] > 0
        if light_wh_m2 < LEAST_WH_M2 or hourly["outage"].sum() >= OUTAGE_H or not used.any():
            return None
        power, expected = hourly["power"][used], hourly["expected"][used]
        # Shade on the pyranometer raises a day's sum, and not its median hour.
        ratio = min(float(power.sum() / expected.sum()), median((power / expected).tolist()))
        return cls(float(hourly["hours"].sum()), light_wh_m2, ratio)


class Level(NamedTuple):
    ratio: float
    #: The shortfall that the days' own scatter can explain.
    margin: float


class Baseline:
    def __init__(self) -> None:
        self._days: deque[Day] = deque(maxlen=DAYS)
        self._better: list[Day] = []

    def add(self, day: Day) -> None:
        """A day far over the others waits: a pyranometer that reads low for a week must not raise the baseline."""
        level = self.overall()
        if level is None or day.ratio <= level.ratio * (1 + level.margin / 2):
            self._days.append(day)
            self._better = []
        elif len(self._better) < _BETTER_DAYS:
            self._better.append(day)
        else:
            self._days, self._better = deque([*self._better, day], DAYS), []

    def overall(self, least_days: int = LEAST_DAYS) -> Level | None:
        return level_of([day.ratio for day in self._days]) if len(self._days) >= least_days else None

    def like(self, hours: float, light_wh_m2: float) -> Level | None:
        """Return the level of the days most like one; None if there are too few, or if it has a gap."""
        apart = sorted((max(day.light_wh_m2 / light_wh_m2, light_wh_m2 / day.light_wh_m2), day) for day in self._days)
        like = [day for factor, day in apart[:_LIKE_DAYS] if factor <= _LIKE_FACTOR]
        if len(like) < LEAST_DAYS or hours < _LEAST_HOURS_SHARE * min(day.hours for day in like):
            return None
        return level_of([day.ratio for day in like])


def level_of(values: Iterable[float]) -> Level:
    """Return the median of the sound days' values. Faults only lower a day, so the upper quartile is a sound one.

    >>> level_of([0.4, 0.3, 0.5, 0.45, 0.79, 0.8, 0.81]).ratio
    0.8
    """
    ordered = sorted(values)
    floor = (1 - LEAST_MARGIN) * quantile(ordered, 0.75)
    sound = [value for value in ordered if value >= floor]
    level = quantile(sound, 0.5)
    scatter = median([abs(value / level - 1) for value in sound])
    return Level(level, min(max(LEAST_MARGIN, MARGIN_IN_MADS * scatter), _MOST_MARGIN))


def median(values: Iterable[float]) -> float:
    return quantile(sorted(values), 0.5)


def quantile(ordered: Sequence[float], share: float) -> float:
    """numpy's own, and that of `statistics`, would each load half a megabyte of other modules into the daemon."""
    below, part = divmod(share * (len(ordered) - 1), 1)
    return ordered[int(below)] * (1 - part) + ordered[int(below) + (part > 0)] * part
