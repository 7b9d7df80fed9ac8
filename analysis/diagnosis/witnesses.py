"""A pyranometer has two witnesses: the array, and the clear sky. A fault that is its own shows against both."""

import math
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Mask
from analysis.diagnosis.episodes import Episode
from analysis.diagnosis.plant import Plant
from analysis.robust import fit_quantile, quantile, row_quantile

_YEAR_DAYS = 365.25
#: The clearest noons on a plane whose geometry is unknown.
_USUAL_NOON_W_M2 = 1020.0
#: Below this much of the rating all day, the array is off or under snow, and sees nothing.
_DEAD_W_M2 = 30.0


def working_days(plant: Plant) -> Mask:
    if plant.seen_w_m2 is None or plant.output_w_m2 is None:
        return np.ones(plant.days, bool)
    return ~(row_quantile(plant.output_w_m2, 1.0) < _DEAD_W_M2)


def bright_peak(light: Floats) -> float:
    """Return the highest reading of a bright day, by which weak light is told whatever the scale."""
    return max(quantile(row_quantile(light, 1.0), 0.9), 1e-6)


def daily_ratio(plant: Plant, light: Floats, reference: Floats) -> Floats:
    """Return each day's ln(light / reference), as it would be in bright light."""
    top = bright_peak(light)
    good = light > 0.3 * top
    if plant.clear is not None and plant.setup.plane is not None:
        # Glass reflects slanting light, and a dome does not.
        good &= (plant.clear.sky.incidence(plant.setup.plane) > 0.4) & (plant.clear.sky.up > 0.2)
    good &= working_days(plant)[:, None]
    dimness = np.log(np.where(good & (light > 0) & ~np.isnan(reference), light, np.nan) / (0.8 * top))
    ratio = dimness + np.log(0.8 * top / np.maximum(reference, 1e-3))
    # Modules are less efficient in weak light. How much so is learnt within the days, which no slow fault touches.
    across, along = (table - row_quantile(table)[:, None] for table in (dimness, ratio))
    telling = np.abs(across) > 0.2
    slope = np.clip(np.nan_to_num(quantile(along[telling] / across[telling])), -0.12, 0.03)
    return row_quantile(ratio - slope * dimness, least=max(2, plant.steps_in(5400)))


def daily_clearness(plant: Plant, light: Floats) -> Floats:
    """Return ln(light / a clear sky's) in each day's best steady spell near its height."""
    clear = plant.clear_w_m2
    if clear is None:
        high, ratio = light > 0.85 * row_quantile(light, 1.0)[:, None], light / _USUAL_NOON_W_M2
    else:
        high, ratio = clear > np.maximum(0.7 * clear.max(axis=1, keepdims=True), 150), light / np.maximum(clear, 1)
    best = row_quantile(np.where(high & plant.steady(light), ratio, np.nan), 0.75)
    # Overcast is steady too.
    return np.log(np.where(best > 0.45 * quantile(best, 0.75), best, np.nan))


class Echo(NamedTuple):
    """How much of an episode a second witness shows, and the standard error of that."""

    size: float
    error: float


def echo(plant: Plant, name: str, episode: Episode, among: Mask | bool = True) -> Echo:
    """Measure an episode in a pyranometer against the other pyranometers, or else against the clear sky."""
    light, others = plant.values[name], plant.total("irradiance", but=name)
    if others is not None and plant.seen_w_m2 is not None:
        series, share, grain, season = daily_ratio(plant, light, others), 0.5, 0.01, 0.01
    else:
        # Haze only ever dims, so the upper days tell most. Without geometry the seasons are free to move them.
        series, share, grain = daily_clearness(plant, light), 0.85, 0.02
        season = 0.2 if plant.clear_w_m2 is None else 0.03
    day = np.arange(plant.days)
    near = among & ~np.isnan(series) & (day > episode.first - 200) & (day < episode.stop + 200)
    if episode.is_step:
        # Across an edge, the seasons have had no time to move.
        edges = [edge for edge in (episode.first, episode.stop) if edge < plant.days]
        near &= np.abs(day[:, None] - edges).min(axis=1) < 60
    elif episode.stop < plant.days and min(near[episode.stop :][:30].sum(), near[: episode.stop][-30:].sum()) >= 8:
        near &= np.abs(day - episode.stop) < 30
    shape = episode.share(plant.days)[near]
    if (shape > 0.5).sum() < 1 or (shape < 0.5).sum() < 1:
        return Echo(0.0, math.inf)
    angle = 2 * np.pi * day[near] / _YEAR_DAYS
    waves = [wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]
    design = np.column_stack([shape, np.ones(len(shape)), *waves])
    stiffness = np.array([1, 0, *[season**-2] * 2, *[(season / 2) ** -2] * 2])
    residual = series[near] - design @ fit_quantile(design, series[near], stiffness, share, grain)
    # In a cloudy climate, few of the best spells are clear.
    grain = max(grain, 0.7 * (quantile(residual, 0.85) - quantile(residual)))
    size = fit_quantile(design, series[near], stiffness, share, grain)[0]
    # Weather lasts for days, so a day is worth less than its own noise says.
    variance = np.linalg.inv(design.T @ design / (2 * grain) ** 2 + np.diag(stiffness + 1e-9))[0, 0]
    return Echo(float(size), math.sqrt(variance))
