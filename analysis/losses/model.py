"""What the array gives when nothing is in its way, learnt from its own window of records.

    power = G · (1 − reflected) · level(day) · K_PT · light curve(G)

Losses only ever lower the output, so the fit starts at the upper bound of the points and settles on the ridge there.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from analysis.common import STC_TEMPERATURE_C, Floats
from analysis.losses import clouds, level
from analysis.losses.estimates import Warmth
from analysis.losses.series import Indices, Mask, Plant, Series, biweight, known, quantile, scatter

USUAL_COEFFICIENT_PCT = -0.4
#: Below this G, offsets and the inverter's start drown the model.
FIT_FLOOR = 0.025
MOST_POINTS = 3000
#: Weather comes in spells, so a day's points are worth no more than this many independent ones.
POINTS_A_DAY = 12
#: No model is better than this, however little the points scatter.
MODEL_ERROR = 0.003

# The parameters: three weights for the reflection curves, then these, then the logarithm of each day's level.
DIFFUSE, WEAK_LIGHT, SLOPE, HEATING, IDLE, UNREST, LEVELS = range(3, 10)
_PRIOR = np.array([0.3, 0.3, 0.3, 0.03, 0.02, 0.0, 0.0, 0.0, 0.1])
_PRIOR_SPREAD = np.array([1.5, 1.5, 1.5, 0.025, 0.03, 0.005, 3.5, 0.003, 0.2])
#: The slope's spread where it has to hold the loss of wires that the site file does not describe.
_UNKNOWN_WIRES = 0.015
_LOWEST = np.array([0.0, 0.0, 0.0, 0.0, 0.0, -0.15, -14.0, -0.008, 0.0])
_HIGHEST = np.array([2.0, 2.0, 2.0, 0.07, 0.15, 0.25, 25.0, 0.008, 0.6])
#: How far the beam's share of the light may be from its estimate.
_BEAM_ERROR = 0.35
#: How far a level may lie above the rating, and real glass from the published curves.
_GAIN, _GLASS_SPREAD = 0.01, 0.05
#: How far one long interval's loss to fast light may be from the usual.
_CHASING_ERROR = 0.5
#: Where that loss seems to be none, such intervals are still doubted as if it were this.
_LEAST_UNREST = 0.05
_KELVIN = 273.15


@dataclass(frozen=True)
class Model:
    """Each factor, for each interval."""

    beam_reflected: Floats
    reflected: Floats
    level: Floats
    temperature_factor: Floats
    module_c: Floats
    #: The efficiency at this G over that at 1 kW/m², and its part that falls in proportion to G.
    light_curve: Floats
    slope: float
    weak_light: float
    #: What an assumed inverter curve has added to the DC power, beyond the real one.
    idle: Floats
    #: The relative scatter of sound intervals around the model.
    noise: float
    #: Whether the window had the angles to show the reflection.
    sees_reflection: bool
    expected: Floats
    #: The share of that which fast light usually costs within a long interval.
    chased: Floats
    #: Each interval's own day's best output over the model's: under 1 where something was wrong all day.
    day_gain: Floats


def learn(series: Series, plant: Plant, warmth: Warmth, gross: Floats, free: Mask) -> Model | None:
    """Fit the model to the modules' output `gross`, in the intervals `free` of known trouble."""
    usable = free & (series.g >= FIT_FLOOR) & (gross > 0)
    if usable.sum() < 6 or series.g[usable].max() < 0.12:
        return None
    terms = _Terms.of(series, plant, warmth)
    (points,) = np.nonzero(usable)
    points = points[:: -(-len(points) // MOST_POINTS)]
    estimated = bool(series.g_estimated[usable].mean() > 0.5)
    wires_known = plant.circuit is not None or known(series.circuit_loss).any() or warmth.exposure[usable].any()
    fit = _Fit(
        terms=terms.at(points),
        output=np.log(gross[points] / series.g[points]),
        worth=min(len(points), POINTS_A_DAY * len(np.unique(series.day[points]))),
        spread=np.where((np.arange(LEVELS) == SLOPE) & (not wires_known), _UNKNOWN_WIRES, _PRIOR_SPREAD),
        # An estimated temperature errs with each day's wind, and an estimated G with each day's clouds.
        drift=level.DAILY_DRIFT / (10 if estimated else 2 if warmth.exposure[usable].any() else 1),
    )
    smoothing_days = 31 if estimated else 7 if warmth.exposure[usable].any() else 3

    def gains(values: Floats) -> Floats:
        expected = series.g * np.exp(terms.log_yield(values)[0])
        return level.day_gains(series, gross, expected, usable, 0.5 if estimated else 0.85)

    values = np.concatenate([_PRIOR, np.zeros(series.days)])
    values[LEVELS:] = quantile(fit.output - fit.terms.log_yield(values)[0], fit.terms.g, 0.5 if estimated else 0.8)
    values, _, _ = replace(fit, drift=1e-5).settle(values, 0.5 if estimated else 0.08, rounds=4)
    values[LEVELS:] += np.log(level.followed(gains(values), smoothing_days))
    reach = 0.3 if estimated else 0.04
    values, noise, covariance = fit.settle(values, reach, rounds=6)
    if values[:DIFFUSE].sum() < 0.25:
        # The sensor has the modules' own glass, as a reference cell does. That holds for the sky's light too.
        fit = replace(fit, highest=np.where(np.arange(LEVELS) == DIFFUSE, 0.0, _HIGHEST))
    else:
        fit = replace(fit, glass_spread=_GLASS_SPREAD)
    values, noise, _ = fit.settle(values, min(reach, 5 * noise), rounds=3)

    beam_reflected, reflected, curve, factor = terms.factors(values)
    levels = np.exp(values[LEVELS:])[series.day]
    return Model(
        beam_reflected=beam_reflected,
        reflected=reflected,
        level=levels,
        temperature_factor=factor,
        module_c=warmth.at(plant.heating_k + values[HEATING]),
        light_curve=curve,
        slope=float(values[SLOPE]),
        weak_light=float(values[WEAK_LIGHT]),
        idle=values[IDLE] * terms.assumed_dc,
        noise=noise,
        sees_reflection=series.optics is not None and bool(covariance[:DIFFUSE, :DIFFUSE].sum() < 0.5**2),
        expected=series.g * (1 - reflected) * levels * factor * curve,
        chased=1 - np.exp(-values[UNREST] * terms.unrest),
        day_gain=np.nan_to_num(gains(values), nan=1.0)[series.day],
    )


@dataclass(frozen=True)
class _Terms:
    """The parts of the model that do not depend on its parameters."""

    g: Floats
    day: Indices
    beam_share: Floats
    diffuse_share: Floats
    reflection: Floats
    #: ln G + 1.5·(1 − G), the shape of a module's efficiency: its voltage falls in weak light, and its series
    #: resistance costs in strong light. The fall is in proportion to the absolute temperature.
    weakness: Floats
    warm_weakness: Floats
    temperature_factor: Floats
    per_heating: Floats
    assumed_dc: Mask
    unrest: Floats

    @classmethod
    def of(cls, series: Series, plant: Plant, warmth: Warmth) -> "_Terms":
        percent = USUAL_COEFFICIENT_PCT if plant.temp_coefficient_pct is None else plant.temp_coefficient_pct
        g, optics = np.maximum(series.g, 0.01), series.optics
        rise_k = warmth.at(plant.heating_k) - STC_TEMPERATURE_C
        return cls(
            g=g,
            day=series.day,
            beam_share=optics.beam_share if optics else np.zeros_like(g),
            diffuse_share=1 - optics.beam_share if optics else np.zeros_like(g),
            reflection=optics.reflection if optics else np.zeros((DIFFUSE, len(g))),
            weakness=np.log(g) + 1.5 * (1 - g),
            warm_weakness=np.log(g) * (1 + rise_k / (_KELVIN + STC_TEMPERATURE_C)) + 1.5 * (1 - g),
            temperature_factor=1 + percent / 100 * rise_k,
            per_heating=percent / 100 * warmth.exposure,
            assumed_dc=~known(series.dc) & (series.battery is None),
            unrest=clouds.within(series).unrest,
        )

    def at(self, points: Indices) -> "_Terms":
        return _Terms(*(term[..., points] for term in vars(self).values()))

    def factors(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the share reflected of the beam and of all light, the light curve at 25 °C, and K_PT."""
        beam = np.minimum(values[:DIFFUSE] @ self.reflection, 0.9)
        reflected = self.beam_share * beam + self.diffuse_share * values[DIFFUSE]
        at_25 = 1 + values[WEAK_LIGHT] * self.weakness
        return beam, reflected, at_25 * np.exp(values[SLOPE] * (1 - self.g)), self._efficiency(values) / at_25

    def _efficiency(self, values: Floats) -> Floats:
        warm = self.temperature_factor + values[HEATING] * self.per_heating
        efficiency: Floats = np.maximum(warm + values[WEAK_LIGHT] * self.warm_weakness, 0.1)
        return efficiency

    def log_yield(self, values: Floats) -> tuple[Floats, Floats]:
        """Return ln(power/G), and its derivative by each parameter but the levels."""
        _, reflected, curve, factor = self.factors(values)
        passed, efficiency = 1 - reflected, self._efficiency(values)
        modules = passed * factor * curve * np.exp(values[LEVELS:][self.day] - values[UNREST] * self.unrest)
        whole = np.maximum(modules + values[IDLE] * self.assumed_dc / self.g, modules / 4)
        derivatives = [
            *(-self.reflection * self.beam_share / passed),
            -self.diffuse_share / passed,
            self.warm_weakness / efficiency,
            1 - self.g,
            self.per_heating / efficiency,
            self.assumed_dc / self.g / whole,
            -self.unrest,
        ]
        return np.log(whole), np.array(derivatives)


@dataclass(frozen=True)
class _Fit:
    """Some points, and what is believed beforehand. That decides only what the points leave open."""

    terms: _Terms
    #: ln(power/G), and how many independent points that is worth.
    output: Floats
    worth: int
    spread: Floats
    drift: float
    #: How far the weights of the reflection curves may be from adding up to 1.
    glass_spread: float = 1.0
    highest: Floats = field(default_factory=_HIGHEST.copy)

    def settle(self, values: Floats, reach: float, rounds: int) -> tuple[Floats, float, Floats]:
        """Gauss-Newton with Tukey's weights, whose `reach` narrows to the points' scatter.

        Returns the values, the scatter and the covariance.
        """
        days, root_g = len(values) - LEVELS, np.sqrt(self.terms.g)
        lowest, highest = np.append(_LOWEST, np.full(days, -np.inf)), np.append(self.highest, np.full(days, np.inf))
        on_day = np.eye(days)[:, self.terms.day]
        values, widest, noise = np.clip(values, lowest, highest), reach, reach / 4
        # The levels' own spread is there only to keep the equations solvable.
        precision = np.append(self.spread, np.full(days, 30.0)) ** -2
        normal = np.diag(precision)
        for _ in range(rounds):
            modelled, derivatives = self.terms.log_yield(values)
            residual, derivatives = self.output - modelled, np.vstack([derivatives, on_day])
            # The beam's share is a guess, which matters where the glass treats beam and sky differently.
            beam = self.terms.factors(values)[0]
            doubt = _BEAM_ERROR * (beam - values[DIFFUSE]) * np.sqrt(self.terms.beam_share)
            doubt = np.hypot(doubt, _CHASING_ERROR * max(values[UNREST], _LEAST_UNREST) * self.terms.unrest)
            sureness = 1 / (1 + doubt**2 / (noise**2 + MODEL_ERROR**2))
            residual_scaled = residual * np.sqrt(sureness)
            weight = biweight(residual_scaled, reach) * root_g * sureness
            if not weight.any():
                break
            noise = max(scatter(residual_scaled[weight > 0]), 0.003)
            weighted = derivatives * (weight * self.worth / root_g.sum() / (noise**2 + MODEL_ERROR**2))
            normal = weighted @ derivatives.T + np.diag(precision)
            normal[LEVELS:, LEVELS:] += level.stiffness(values[LEVELS:], self.drift)
            target = weighted @ (residual + values @ derivatives) + precision * np.append(_PRIOR, values[LEVELS:])
            normal[:DIFFUSE, :DIFFUSE] += self.glass_spread**-2
            target[:DIFFUSE] += self.glass_spread**-2
            if values[LEVELS:].mean() > 0:
                # Few arrays beat their rating.
                normal[LEVELS:, LEVELS:] += (days * _GAIN) ** -2
            values = _solve_within(normal, target, values, lowest, highest)
            reach = min(widest, max(5 * noise, 0.7 * reach))
        return values, noise, np.linalg.inv(normal)


def _solve_within(normal: Floats, target: Floats, start: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Solve the normal equations within the bounds, holding at its bound whatever presses against it."""
    values = start
    for _ in range(len(start)):
        pull = target - normal @ values
        free = ~(((values <= lowest) & (pull <= 0)) | ((values >= highest) & (pull >= 0)))
        while True:
            step = np.zeros_like(values)
            step[free] = np.linalg.solve(normal[np.ix_(free, free)], pull[free])
            blocked = ((values <= lowest) & (step < 0)) | ((values >= highest) & (step > 0))
            if not blocked.any():
                break
            free &= ~blocked
        room = np.where(step > 0, highest - values, values - lowest)
        share = float(np.min(room[step != 0] / np.abs(step[step != 0]), initial=1.0))
        values = np.clip(values + share * (1 + 1e-9) * step, lowest, highest)
        if share == 1.0:
            break
    return values
