"""What a breakdown starts from. Every power here is a share of the array's rating, and G is in kW/m²."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
from numpy.lib.stride_tricks import sliding_window_view

from analysis.common import Floats

Mask = npt.NDArray[np.bool_]
Indices = npt.NDArray[np.intp]

#: The longest step that still shows a passing cloud.
FINE_STEP_S = 120


@dataclass(frozen=True)
class Plant:
    """What is known of an array beforehand."""

    temp_coefficient_pct: float | None = None
    #: How far the modules lie above the air at 1 kW/m² in a breeze of 2 m/s.
    heating_k: float = 26.0
    #: The wiring and diode loss at a DC power p is a·p + b·p², where the current is not measured.
    circuit: tuple[float, float] | None = None
    capacity: float | None = None
    inverter_efficiency: float | None = None
    grid_voltage_limit_v: float | None = None


@dataclass(frozen=True)
class Optics:
    """How the light of each interval meets the modules."""

    beam_share: Floats
    #: The beam that a clear sky would put on the plane.
    clear_beam: Floats
    #: The share of the beam that glass reflects: a row for each of some published curves.
    reflection: Floats
    azimuth_deg: Floats
    elevation_deg: Floats


@dataclass(frozen=True)
class Battery:
    current_a: Floats
    voltage_v: Floats
    rated_power_w: float


@dataclass(frozen=True)
class Series:
    """A window's intervals, in order. G and AC power are known in each; the rest is NaN where it is not."""

    step_s: int
    #: The middle of the interval.
    time_s: Floats
    hours: Floats
    #: The local day, counted from the window's first.
    day: Indices
    g: Floats
    g_spread: Floats
    g_estimated: Mask
    #: A row for each inverter.
    ac_parts: Floats
    dc: Floats
    circuit_loss: Floats
    #: In the wires to the battery and the inverter, which lie behind the DC meter; 0 where unknown.
    link_loss: Floats
    module_c: Floats
    air_c: Floats
    wind_m_s: Floats
    #: A row for each DC input.
    dc_voltage_v: Floats
    ac_voltage_v: Floats
    optics: Optics | None
    battery: Battery | None

    @property
    def ac(self) -> Floats:
        total: Floats = self.ac_parts.sum(axis=0)
        return total

    @property
    def days(self) -> int:
        return int(self.day[-1]) + 1

    @property
    def with_temperature(self) -> Mask:
        return known(self.module_c) | known(self.air_c)

    @property
    def fine(self) -> bool:
        return self.step_s <= FINE_STEP_S

    def slots(self, slot_s: int) -> tuple[Indices, int]:
        """Return each interval's part of the day, and their number. It is the UTC day, which has no summer time."""
        aligned_s = self.time_s - np.median(self.time_s % self.step_s) + self.step_s / 2
        return (aligned_s % 86400 // slot_s).astype(np.intp), -(-86400 // slot_s)

    def by_day(self, power: Floats | Mask) -> Floats:
        """Return each day's integral, in hours."""
        return np.asarray(np.bincount(self.day, power * self.hours, self.days), np.float64)

    def mostly(self, mask: Mask) -> Mask:
        """Tell for each day whether more than half of its light came in these intervals."""
        return self.by_day(self.g * mask) > self.by_day(self.g) / 2


def known(values: Floats) -> Mask:
    return ~np.isnan(values)


def quantile(values: Floats, weights: Floats, share: float) -> float:
    """Return the value at or under which a share of the weight lies."""
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(running, share * running[-1])])


def scatter(residuals: Floats) -> float:
    """Return the standard deviation of residuals around 0, unmoved by a minority of outliers.

    >>> round(scatter(np.array([-1.0, 1.0, 1.0, 500.0])), 2)
    1.48
    """
    return 1.4826 * float(np.median(np.abs(residuals)))


def running_median(values: Floats, half: int) -> Floats:
    """Return the median of each value and its `half` neighbours on either side.

    >>> running_median(np.array([1.0, 1.0, 9.0, 2.0, 2.0]), 1).tolist()
    [1.0, 1.0, 2.0, 2.0, 2.0]
    """
    windows = sliding_window_view(np.pad(values, half, mode="symmetric"), 2 * half + 1)
    return np.sort(windows, axis=1)[:, half]


def biweight(residuals: Floats, reach: float) -> Floats:
    """Return Tukey's weights, which fall from 1 to 0 at ±`reach`."""
    return np.maximum(1 - (residuals / reach) ** 2, 0.0) ** 2


def widened(mask: Mask) -> Mask:
    """Add each cell's two neighbours along the last axis.

    >>> widened(np.array([False, False, True, False])).tolist()
    [False, True, True, True]
    """
    wider = mask.copy()
    wider[..., 1:] |= mask[..., :-1]
    wider[..., :-1] |= mask[..., 1:]
    return wider
