"""The power that an array should give: the one model behind the losses, the findings, the alerts and the page.

    modules = G · (1 − reflected) · level · light curve(G) · K_PT

The wires and the inverter follow. G is in kW/m², and every power is a share of the array's rating.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from analysis.common import STC_TEMPERATURE_C, Floats, Indices, Mask
from analysis.model.optics import Optics

USUAL_COEFFICIENT_PCT = -0.4
#: Stands in where no temperature is known at all.
MILD_AIR_C = 15.0
#: Faiman's (2008) heat loss, in W/m²/K and that for each m/s of wind.
_STILL_AIR, _PER_WIND, _USUAL_WIND_M_S = 25.0, 6.84, 2.0
#: The reference inverter of PVWatts 5 (Dobos 2014): its efficiency, and its losses as shares of its capacity.
_USUAL_EFFICIENCY, _IDLE_LOSS, _RESISTIVE_LOSS = 0.96, 0.0059, 0.0162
_USUAL_CAPACITY = 0.9
#: The light curve is held at its value here, below which a sensor's offset drowns it.
WEAKEST_G = 0.01
#: What each stand-in adds to the relative standard error of an hour's power.
_ERROR_FROM_AIR, _ERROR_WITHOUT_TEMPERATURE, _ERROR_OF_ESTIMATED_LIGHT = 0.015, 0.05, 0.08
#: A pyranometer's offset and an inverter's start, as an irradiance.
_ERROR_G = 0.008


@dataclass(frozen=True)
class Weather:
    """What the modules meet in each record. A temperature or a wind that is not measured is NaN."""

    #: On the plane, with the rear's share for a bifacial array.
    g: Floats
    g_estimated: Mask
    module_c: Floats
    air_c: Floats
    wind_m_s: Floats
    optics: Optics
    #: The light that the modules' warmth follows, which comes some minutes late. None stands for `g`.
    g_lagged: Floats | None = None

    def __getitem__(self, which: Mask | Indices) -> "Weather":
        g, module_c, air_c, wind_m_s = (field[which] for field in (self.g, self.module_c, self.air_c, self.wind_m_s))
        lagged = None if self.g_lagged is None else self.g_lagged[which]
        return Weather(g, self.g_estimated[which], module_c, air_c, wind_m_s, self.optics[which], lagged)

    @property
    def exposure(self) -> Floats:
        """The light that warms the modules, scaled to a usual breeze. It is 0 where their temperature is measured."""
        wind_m_s = np.where(np.isnan(self.wind_m_s), _USUAL_WIND_M_S, np.maximum(self.wind_m_s, 0.0))
        cooling = (_STILL_AIR + _PER_WIND * wind_m_s) / (_STILL_AIR + _PER_WIND * _USUAL_WIND_M_S)
        return np.where(np.isnan(self.module_c), (self.g if self.g_lagged is None else self.g_lagged) / cooling, 0.0)


class InverterCurve(NamedTuple):
    """The loss of a running inverter at an output p is idle + linear·p + square·p² (Schmidt and Sauer 1996)."""

    idle: float
    linear: float
    square: float

    @classmethod
    def assumed(cls, capacity: float | None = None, efficiency: float | None = None) -> Self:
        """Return the reference inverter's curve, moved to an efficiency at full load.

        >>> curve = InverterCurve.assumed(capacity=0.8, efficiency=0.97)
        >>> round(0.8 / (0.8 + float(curve.loss(np.array(0.8)))), 4)
        0.97
        """
        capacity, full_loss = capacity or _USUAL_CAPACITY, 1 / (efficiency or _USUAL_EFFICIENCY) - 1
        share = min(1.0, full_loss / (_IDLE_LOSS + _RESISTIVE_LOSS))
        idle, resistive = share * _IDLE_LOSS, share * _RESISTIVE_LOSS
        return cls(idle * capacity, full_loss - idle - resistive, resistive / capacity)

    def loss(self, ac: Floats) -> Floats:
        return self.idle + self.linear * ac + self.square * ac**2

    def output(self, dc: Floats) -> Floats:
        """Return the AC power for a DC power, with no ceiling."""
        usable, slope = np.maximum(dc - self.idle, 0.0), 1 + self.linear
        ac: Floats = 2 * usable / (slope + np.sqrt(np.maximum(slope**2 + 4 * self.square * usable, 0.0)))
        return ac


@dataclass(frozen=True)
class ArrayModel:
    """An array's parameters. The defaults are those of a sound crystalline array that meets its rating."""

    coefficient_pct: float = USUAL_COEFFICIENT_PCT
    #: How far the modules lie above the air at 1 kW/m² in a usual breeze.
    heating_k: float = 26.0
    #: The weights of the curves of `glass_reflection`, and the share of the diffuse light that is reflected.
    glass: tuple[float, float, float] = (1 / 3, 1 / 3, 1 / 3)
    diffuse_reflected: float = 0.03
    #: How strongly the efficiency falls in weak light, and how it falls in proportion to G, as with a resistance.
    weak_light: float = 0.02
    slope: float = 0.0
    #: The clean, sound modules' output at 1 kW/m² and 25 °C over their rating.
    level: float = 1.0
    #: The wires and diodes lose a·p + b·p² at a DC power p.
    circuit: tuple[float, float] = (0.0, 0.0)
    inverter: InverterCurve = InverterCurve.assumed()  # noqa: RUF009
    #: The most that the inverter gives.
    capacity: float | None = None
    #: The relative standard error of an hour in good light. Until the model is learnt, it is that of the ratings.
    error: float = 0.1

    def module_c(self, weather: Weather) -> Floats:
        """Take the module's sensor, else the air and the light (Faiman 2008), else a mild day."""
        air_c = np.where(np.isnan(weather.air_c), MILD_AIR_C, weather.air_c)
        return np.where(np.isnan(weather.module_c), air_c + self.heating_k * weather.exposure, weather.module_c)

    def temperature_factor(self, weather: Weather) -> Floats:
        return np.maximum(1 + self.coefficient_pct / 100 * (self.module_c(weather) - STC_TEMPERATURE_C), 0.1)

    def beam_reflected(self, weather: Weather) -> Floats:
        reflected: Floats = np.minimum(np.array(self.glass) @ weather.optics.reflection, 0.9)
        return reflected

    def reflected(self, weather: Weather) -> Floats:
        beam_share = weather.optics.beam_share
        return beam_share * self.beam_reflected(weather) + (1 - beam_share) * self.diffuse_reflected

    def light_curve(self, g: Floats) -> Floats:
        """Return the efficiency at this G over that at 1 kW/m²."""
        return np.maximum(1 + self.weak_light * weak_light_shape(g), 0.1) * np.exp(self.slope * (1 - g))

    def modules(self, weather: Weather) -> Floats:
        """Return the power at the modules' terminals."""
        absorbed = weather.g * (1 - self.reflected(weather))
        return absorbed * self.level * self.light_curve(weather.g) * self.temperature_factor(weather)

    def after_circuit(self, modules: Floats) -> Floats:
        """Return what the wires leave of the modules' power."""
        return InverterCurve(0.0, *self.circuit).output(modules)

    def dc(self, weather: Weather) -> Floats:
        return self.after_circuit(self.modules(weather))

    def ac(self, weather: Weather) -> Floats:
        return np.minimum(self.inverter.output(self.dc(weather)), self.capacity or np.inf)

    def relative_error(self, weather: Weather) -> Floats:
        """Return the standard error of each record's power, as a share of it. Each stand-in adds to it."""
        warmth = np.where(np.isnan(weather.air_c), _ERROR_WITHOUT_TEMPERATURE, _ERROR_FROM_AIR)
        variance = (warmth * np.isnan(weather.module_c)) ** 2 + (_ERROR_OF_ESTIMATED_LIGHT * weather.g_estimated) ** 2
        error: Floats = np.sqrt(self.error**2 + variance + (_ERROR_G / np.maximum(weather.g, WEAKEST_G)) ** 2)
        return error


def weak_light_shape(g: Floats) -> Floats:
    """A module's voltage falls with ln G, and its series resistance costs in strong light. It is 0 at 1 kW/m²."""
    g = np.maximum(g, WEAKEST_G)
    shape: Floats = np.log(g) + 1.5 * (1 - g)
    return shape
