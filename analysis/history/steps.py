"""An array's history in steps of 10 minutes to an hour. Every power is a share of the rating, and G is in kW/m²."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.common import Floats, Indices, Mask
from analysis.model.power import ArrayModel, Weather

#: Shorter records are merged into steps of this length, so that ten years fit in a small computer's memory.
SHORTEST_STEP_S = 600
#: The longest record that still shows a passing cloud.
FINE_RECORD_S = 120
#: Every inverter has started at this G.
BRIGHT_G = 0.12


@dataclass(frozen=True)
class Stated:
    """What the site file says of an array."""

    model: ArrayModel
    knows_coefficient: bool
    knows_circuit: bool
    #: The place and the plane are given. If not, the beam is judged from the brightest days nearby.
    knows_geometry: bool
    grid_voltage_limit_v: float | None = None


@dataclass(frozen=True)
class Battery:
    #: The current over the array's rating, in 1/V.
    current: Floats
    voltage_v: Floats


@dataclass(frozen=True)
class Calendar:
    """When each step is. It lays steps out as a table, with a row for each day and a column for each time of day."""

    days: int
    #: The local day, counted from the first.
    day: Indices
    #: The step's middle, in seconds from the first midnight.
    time_s: Floats
    #: The time that its records cover.
    hours: Floats
    length_s: Floats

    @cached_property
    def slot_s(self) -> float:
        return float(self.length_s.min())

    @cached_property
    def slots(self) -> int:
        return int(np.ceil(86400 / self.slot_s))

    @cached_property
    def _cover(self) -> tuple[Indices, Indices]:
        """Each cell of the table that a step covers, and that step."""
        width = np.round(np.minimum(self.length_s, 3600) / self.slot_s).astype(np.intp).clip(1)
        step = np.repeat(np.arange(len(width)), width)
        first = np.floor((self.time_s - self.length_s / 2) % 86400 / self.slot_s + 0.45).astype(np.intp)
        slot = first[step] + np.arange(len(step)) - np.repeat(np.cumsum(width) - width, width)
        return self.day[step] * self.slots + slot % self.slots, step

    def table(self, values: Floats, use: Mask | bool = True) -> Floats:
        cell, step = self._cover
        table = np.full(self.days * self.slots, np.nan)
        table[cell] = np.where(use, values, np.nan)[step]
        return table.reshape(self.days, self.slots)

    def from_table(self, table: Floats) -> Floats:
        """Return the mean of each step's cells."""
        cell, step = self._cover
        return np.bincount(step, table.ravel()[cell]) / np.bincount(step)

    def by_day(self, power: Floats | Mask) -> Floats:
        """Return each day's integral, in hours. NaN counts as 0."""
        return np.asarray(np.bincount(self.day, np.nan_to_num(power * self.hours), self.days), np.float64)

    def day_max(self, values: Floats, use: Mask | bool = True) -> Floats:
        """Return NaN for a day without such a value."""
        highest = np.full(self.days, np.nan)
        np.fmax.at(highest, self.day, np.where(use, values, np.nan))
        return highest


@dataclass(frozen=True)
class Steps:
    """The steps with light or output, in order. The output is known in each; the rest is NaN where it is not."""

    when: Calendar
    weather: Weather
    #: Its light and its AC power are measured together, so that it counts in K.
    in_k: Mask
    #: Its records are short enough to show passing clouds.
    fine: Mask
    #: A thermometer gave its temperature. Elsewhere the air's is filled in from other days.
    has_thermometer: Mask
    #: The highest G within it, and the variance of G over its mean. Both are estimates where it is not `fine`.
    g_peak: Floats
    g_unrest: Floats
    #: How much G changes from record to record, where that is fast.
    g_pace: Floats
    ac: Floats
    ac_peak: Floats
    #: The share of its light in which the output was nil.
    off: Floats
    #: The output or the site's export was at a limit that the site file or the inverter states.
    at_stated_limit: Mask
    dc: Floats
    circuit_loss: Floats
    #: In the wires to the battery and the inverter, which lie behind the DC meter; 0 where unknown.
    link_loss: Floats
    #: A row for each inverter, and for each DC input, if there are several.
    inverters: Floats
    dc_inputs: Floats
    dc_voltage_v: Floats
    #: The highest within the step.
    ac_voltage_v: Floats
    battery: Battery | None

    @property
    def g(self) -> Floats:
        return self.weather.g

    def mostly(self, mask: Mask) -> Mask:
        """Tell for each day whether more than half of its light came in these steps."""
        return self.when.by_day(self.g * mask) > self.when.by_day(self.g) / 2


def known(values: Floats) -> Mask:
    return ~np.isnan(values)


def is_off(power: Floats, g: Floats, size: Floats | float = 1.0) -> Mask:
    """Tell where a power is no more than a meter's offset, or a trickle beside what the light offers."""
    off: Mask = power <= size * np.fmax(0.001, 0.02 * g)
    return off


def is_short(dip: Floats, error: Floats) -> Mask:
    """Tell where the share of the output that is missing is beyond the model's error."""
    short: Mask = dip > np.maximum(0.03, 3 * error)
    return short


def widened(mask: Mask) -> Mask:
    """Add each cell's two neighbours along the last axis.

    >>> widened(np.array([False, False, True, False])).tolist()
    [False, True, True, True]
    """
    wider = mask.copy()
    wider[..., 1:] |= mask[..., :-1]
    wider[..., :-1] |= mask[..., 1:]
    return wider


def divided(top: Floats | Indices, bottom: Floats | Indices) -> Floats:
    """Return NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)
