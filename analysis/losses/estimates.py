"""Stand-ins for what is not measured: the module temperature, and the power at the inverter's input."""

from dataclasses import dataclass

import numpy as np

from analysis.common import STC_TEMPERATURE_C, Floats
from analysis.losses import clouds
from analysis.losses.series import Mask, Plant, Series, known

#: The modules follow the light with about this delay.
THERMAL_LAG_S = 420
#: So they follow about this much of the change that passing clouds make.
_FOLLOWING = 0.45
#: Faiman's (2008) heat loss, in W/m²/K and that for each m/s of wind.
STILL_AIR, PER_WIND = 25.0, 6.84
USUAL_WIND_M_S = 2.0
#: The reference inverter of PVWatts 5 (Dobos 2014): its efficiency, and its losses as shares of its capacity.
USUAL_EFFICIENCY, IDLE_LOSS, RESISTIVE_LOSS = 0.96, 0.0059, 0.0162
USUAL_CAPACITY = 0.9


@dataclass(frozen=True)
class Warmth:
    """The module temperature is `base_c` + heating·`exposure`. Where it is measured, `exposure` is 0."""

    base_c: Floats
    exposure: Floats

    def at(self, heating_k: float) -> Floats:
        return self.base_c + heating_k * self.exposure


def warmth(series: Series, plant: Plant) -> Warmth:
    """Take the module sensor, else the air and the light. With neither, bridge the gap or assume a mild day."""
    wind = np.where(known(series.wind_m_s), np.maximum(series.wind_m_s, 0.0), USUAL_WIND_M_S)
    exposure = (
        _lagged(series.g, series.step_s) * (STILL_AIR + PER_WIND * USUAL_WIND_M_S) / (STILL_AIR + PER_WIND * wind)
    )
    air_c = np.where(known(series.air_c), series.air_c, series.module_c - plant.heating_k * exposure)
    if (have := known(air_c)).any():
        air_c = np.interp(series.time_s, series.time_s[have], air_c[have])
    else:
        air_c = np.full_like(air_c, STC_TEMPERATURE_C - 10)
    measured = known(series.module_c)
    # The modules are warmest in the sunny part of a long interval, which has most of its energy.
    sunny_k = _FOLLOWING * plant.heating_k * clouds.within(series).unrest
    return Warmth(np.where(measured, series.module_c, air_c) + sunny_k, np.where(measured, 0.0, exposure))


def _lagged(g: Floats, step_s: int) -> Floats:
    if step_s >= THERMAL_LAG_S:
        return g
    memory = np.exp(-np.arange(0, 4 * THERMAL_LAG_S, step_s) / THERMAL_LAG_S)
    return np.asarray(np.convolve(g, memory / memory.sum())[: len(g)], np.float64)


@dataclass(frozen=True)
class InverterCurve:
    """The loss of a running inverter at an output p is idle + linear·p + square·p² (Schmidt and Sauer 1996)."""

    idle: float
    linear: float
    square: float

    def loss(self, ac: Floats) -> Floats:
        return self.idle + self.linear * ac + self.square * ac**2


def assumed_curve(plant: Plant) -> InverterCurve:
    """Return the reference inverter's curve, moved to the stated efficiency at full load.

    >>> curve = assumed_curve(Plant(capacity=0.8, inverter_efficiency=0.97))
    >>> round(0.8 / (0.8 + float(curve.loss(np.array(0.8)))), 4)
    0.97
    """
    capacity = plant.capacity or USUAL_CAPACITY
    full_loss = 1 / (plant.inverter_efficiency or USUAL_EFFICIENCY) - 1
    share = min(1.0, full_loss / (IDLE_LOSS + RESISTIVE_LOSS))
    idle, resistive = share * IDLE_LOSS, share * RESISTIVE_LOSS
    return InverterCurve(idle * capacity, full_loss - idle - resistive, resistive / capacity)


def inverter_curve(series: Series, plant: Plant, free: Mask) -> InverterCurve:
    """Learn the curve from the `free` intervals that have both powers. Without enough of them, assume it."""
    use = free & known(series.dc)
    ac, loss = series.ac[use], (series.dc - series.link_loss - series.ac)[use]
    if len(ac) < 12 or np.ptp(ac) < 0.1:
        return assumed_curve(plant)
    terms = np.array([np.ones_like(ac), ac, ac**2]).T
    weight = np.ones_like(ac)
    # Least absolute deviations, since the DC side may go on while the output is held back.
    for _ in range(8):
        weighted = terms.T * weight
        coefficients = np.linalg.lstsq(weighted @ terms, weighted @ loss)[0]
        weight = 1 / np.maximum(np.abs(loss - terms @ coefficients), 1e-4)
    return InverterCurve(*coefficients.tolist())


def circuit_loss(series: Series, plant: Plant, dc: Floats) -> Floats:
    """Return the wiring and diode loss: from the currents, else from the power, else 0."""
    linear, square = plant.circuit or (0.0, 0.0)
    return np.where(known(series.circuit_loss), series.circuit_loss, linear * dc + square * dc**2)
