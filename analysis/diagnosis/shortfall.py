"""How far an array falls short of the light on each day, once weak light and the shade of its rows are allowed for.

Both are learnt from the differences within days or weeks. A lost string or a wrong scale lasts, and so stays in.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Mask
from analysis.diagnosis.plant import Plant
from analysis.diagnosis.regression import Regression
from analysis.diagnosis.witnesses import bright_peak, daily_clearness, working_days
from analysis.robust import best_nearby, quantile, row_quantile, running_median

#: A row's shadow begins at one of these heights of the sun, as seen along the rows, and is whole some degrees lower.
_EDGES_DEG, _WIDTHS_DEG = (grid.ravel() for grid in np.meshgrid(np.arange(14.0, 56.0), (2.0, 4.0, 6.0, 12.0)))
_LEAST_DEPTH = 0.12
_MOST_SAMPLES = 4000
_GROUP_DAYS = 21
#: A step errs by 2 %, and counts for a tenth of an independent one.
_WEIGHT = 0.1 / 0.02**2


@dataclass(frozen=True)
class RowShade:
    edge_deg: float = 0.0
    width_deg: float = 1.0
    #: The logarithm of the loss, in full sun.
    depth: float = 0.0

    def loss(self, profile_deg: Floats) -> Floats:
        return self.depth * _shaded_share(self.edge_deg, self.width_deg, profile_deg)

    def blur(self, profile_deg: Floats) -> Floats:
        """Return how much the loss changes nearby."""
        return self.loss(profile_deg - 1.5) - self.loss(profile_deg + 1.5)


class Shortfall(NamedTuple):
    """Each day's ln(light / output); NaN for a day that does not tell."""

    level: Floats
    error: Floats
    #: The loss that was put down to the rows' shade, and is not in `level`.
    shade: Floats
    #: The level by the steps under cloud alone, which casts no shadow.
    under_cloud: Floats
    #: The level by the steps in weak light alone, which no limit on the output touches.
    in_weak_light: Floats
    rows: RowShade


def daily_shortfall(plant: Plant, light: Floats, seen: Floats) -> Shortfall:
    top = bright_peak(light)
    good = (light > 0.08 * top) & (seen > 0) & working_days(plant)[:, None]
    dull = light < 0.5 * best_nearby(light)
    if plant.clear is not None:
        good &= plant.clear.sky.up > 0.2
        if plant.setup.plane is not None:
            # Glass reflects slanting light, and a dome does not.
            good &= (plant.clear.sky.incidence(plant.setup.plane) > 0.35) | dull
    if not good.any():
        unknown = np.full(plant.days, np.nan)
        return Shortfall(unknown, unknown, unknown, unknown, unknown, RowShade())
    rest, shade, doubt = np.full((3, *plant.shape), np.nan)
    rest[good], shade[good], doubt[good], rows = _cleared(plant, light, seen, good, top)
    # In weak light, where clouds come and go, or where the shade's edge passes, a step tells little.
    doubt[good] = np.hypot(doubt[good], 0.05 * ~plant.steady(light, 0.05)[good] - 0.03 * np.log(light[good] / top))
    best = doubt <= 1.5 * row_quantile(doubt, 0.4)[:, None] + 0.01

    def daily(table: Floats, share: float = 0.5) -> Floats:
        return row_quantile(np.where(best, table, np.nan), share)

    # The array's own troubles, from a trip to a tree, only ever add.
    least = max(2, plant.steps_in(5400))
    level = np.where(best.sum(axis=1) >= least, daily(rest, 0.4), np.nan)
    hours = np.maximum(best.sum(axis=1) * plant.step_s / 3600, 1)
    error = np.sqrt(0.008**2 + (2 * daily(np.abs(rest - level[:, None]), 0.7) ** 2 + daily(doubt) ** 2) / hours)
    # A pyranometer beside a small array is more faithful than that, and one in a field of many hectares less.
    (known,) = np.nonzero(~np.isnan(level))
    surprise = np.abs(np.diff(level[known])) / np.hypot(error[known[1:]], error[known[:-1]])
    error = np.maximum(error * np.clip(np.nan_to_num(quantile(surprise, 0.68), nan=1), 0.4, 2), 0.008)
    under_cloud, in_weak_light = (
        row_quantile(np.where(steps, rest, np.nan), least=least) for steps in (dull, light < 0.5 * top)
    )
    return Shortfall(level, error, np.nan_to_num(daily(shade)), under_cloud, in_weak_light, rows)


def _cleared(
    plant: Plant, light: Floats, seen: Floats, good: Mask, top: float
) -> tuple[Floats, Floats, Floats, RowShade]:
    """Return the good steps' shortfall without the allowances, the allowance for shade, its doubt, and the shade."""
    day = np.nonzero(good)[0]
    sunshine, slant, profile_deg = np.zeros((3, len(day)))
    if plant.clear is not None and plant.setup.plane is not None and plant.clear_w_m2 is not None:
        sky = plant.clear.sky[good]
        clearness = light[good] / np.maximum(plant.clear_w_m2[good], 1) / _clear_level(plant, light)[day]
        sunshine = np.clip((clearness - 0.15) / 0.85, 0, 1.1)
        slant = sunshine * (1 / np.maximum(sky.incidence(plant.setup.plane), 0.3) - 1)
        profile_deg = sky.profile_deg(plant.setup.plane.azimuth_deg)
    # Modules are less efficient in weak and in slanting light, usually by these coefficients.
    columns = np.array([np.log(light[good] / (0.8 * top)), slant])
    ratio = np.log(light[good] / seen[good]) - np.array([-0.02, 0.04]) @ columns
    stride, rows = len(day) // _MOST_SAMPLES + 1, RowShade()
    if sunshine.any():
        # A shadow's coming shows best over weeks. Among many, one group with a fault's edge in it does no harm.
        group = day // (_GROUP_DAYS if plant.days > 6 * _GROUP_DAYS else 1)
        rows = _row_shade(group[::stride], *(each[..., ::stride] for each in (ratio, columns, sunshine, profile_deg)))
    shade, some = sunshine * rows.loss(profile_deg), (day - day[0]) % stride == 0
    fitted = Regression(day[some], _WEIGHT).fit((ratio - shade)[some], columns[:, some], np.full(2, 0.04))
    doubt = 0.4 * sunshine * rows.blur(profile_deg) + 0.04 * shade
    return ratio - shade - fitted @ columns, shade, doubt, rows


def _clear_level(plant: Plant, light: Floats) -> Floats:
    """Return what the pyranometer makes of a clear sky around each day, lest a wrong scale be taken for cloud."""
    clearness = daily_clearness(plant, light)
    (known,) = np.nonzero(clearness > quantile(clearness, 0.85) - 0.4)
    if len(known) < 5:
        return np.ones(plant.days)
    return np.exp(np.interp(np.arange(plant.days), known, running_median(clearness[known], 4)))


def _shaded_share(edge_deg: Floats | float, width_deg: Floats | float, profile_deg: Floats) -> Floats:
    return np.clip((edge_deg - profile_deg) / width_deg, 0, 1)


def _row_shade(group: np.ndarray, ratio: Floats, columns: Floats, sunshine: Floats, profile_deg: Floats) -> RowShade:
    """Return the shadow that fits best; one without depth if none fits well, as that of a tree does not."""
    shadows = sunshine * _shaded_share(_EDGES_DEG[:, None], _WIDTHS_DEG[:, None], profile_deg)
    regression = Regression(group, _WEIGHT)
    for _ in range(3):
        best, depth = regression.fit_best(ratio, columns, np.array([0.04, 0.04, 0.5]), shadows)
        if depth < _LEAST_DEPTH / 2:
            break
    misfit = quantile(np.abs(regression.residual[shadows[best] > 0.8]), 0.75)
    return RowShade(_EDGES_DEG[best], _WIDTHS_DEG[best], depth if depth > _LEAST_DEPTH and misfit < 0.22 * depth else 0)
