"""Ueda's states of a grid-tied inverter: off, at its capacity, held back by the grid, off its maximum, or chasing."""

import numpy as np

from analysis.common import Floats
from analysis.losses import clouds
from analysis.losses.model import Model
from analysis.losses.series import Mask, Plant, Series, known, quantile, scatter

#: Every inverter has started at this G.
BRIGHT = 0.12
#: A change of G, within an interval or to the next, that a tracker has to chase.
FAST_CHANGE = 0.05


def is_off(power: Floats, g: Floats, size: Floats | float = 1.0) -> Mask:
    """Tell where a power is no more than a meter's offset, or a trickle beside what the light offers."""
    off: Mask = power <= size * np.maximum(0.001, 0.02 * g)
    return off


def outages(series: Series, off: Mask) -> Mask:
    """Tell where it is off in light in which it usually runs. The rest of `off` is standby."""
    # It starts at the G that best parts the dim intervals in which it is off from those in which it runs.
    (dim,) = np.nonzero(series.g <= BRIGHT)
    dim = dim[np.argsort(series.g[dim], kind="stable")]
    lead = np.cumsum(np.where(off[dim], 1, -1))
    start = float(series.g[dim[np.argmax(lead)]]) if lead.max(initial=0) > 0 and not off.all() else 0.0
    # An estimated G can be far from the truth for an hour.
    ample = series.g > np.where(series.g_estimated, 2 * BRIGHT, min(BRIGHT, 2 * start + 0.03))
    spell = np.cumsum(off & ~np.concatenate([[False], off[:-1]]))
    # Less light will do if it lasts for an hour, and comes from the sky, which shade cannot take.
    sky = series.g * (1 - series.optics.beam_share if series.optics else 0.5) * ~series.g_estimated
    enough_h = np.bincount(spell, series.hours * (off & (sky > 1.3 * start + 0.005)))
    failed: Mask = off & ((np.bincount(spell, off & ample) > 0) | (enough_h > 1))[spell]
    return failed & (series.g > start)


def share_out(series: Series) -> Floats:
    """Return the share of the array whose own inverter is off in bright light."""
    parts, bright = series.ac_parts, series.g > BRIGHT
    if len(parts) < 2 or not bright.any():
        return np.zeros_like(series.g)
    size = np.quantile(parts[:, bright] / series.g[bright], 0.9, axis=1)[:, None]
    # One that never ran in the window is taken to be as large as the others.
    ran = size > 0.02 * size.max()
    size = np.where(ran, size, size[ran].mean() if ran.any() else 1.0)
    share: Floats = (is_off(parts, series.g, size) * size).sum(axis=0) / size.sum() * bright
    return share


def near_ceiling(series: Series, plant: Plant) -> Mask:
    """Tell where the output is at the stated capacity, or at the highest that it keeps reaching."""
    ac = series.ac
    ceiling = float(np.sort(ac)[-min(len(ac), 1 + len(ac) // 500)])
    return (ac >= (0.985 if series.fine else 0.97) * min(ceiling, plant.capacity or np.inf)) & (ac > 0)


def ceiling_of(series: Series, plant: Plant, model: Model) -> float | None:
    """Return the power at which the inverter clips. Its highest outputs are that only if the array had more to give."""
    top, ac = near_ceiling(series, plant), series.ac
    if plant.capacity is not None and ac.max() >= 0.97 * plant.capacity:
        return min(plant.capacity, float(ac.max()))
    if (
        top.sum() < max(4, 600 / series.step_s)
        or not (below := ~top & (ac > 0.4 * ac.max()) & (model.expected > 0)).any()
    ):
        return None
    # In terms of the output, since a DC meter may not show the clipping.
    offered = model.expected[top] * np.quantile(ac[below] / model.expected[below], 0.6 if series.fine else 0.75)
    if np.quantile(1 - ac[top] / np.maximum(offered, 1e-9), 0.75) < max(0.015, min(model.noise, 0.03)):
        return None
    # A curve that merely bends has no plateau: what is offered at its top varies no more than what comes out.
    if np.ptp(np.quantile(offered, [0.1, 0.9])) < 2 * np.ptp(np.quantile(ac[top], [0.1, 0.9])) + 0.01 * ac.max():
        return None
    return float(np.median(ac[top]) if series.fine else ac.max())


def clipped_in_part(series: Series, model: Model, ceiling_dc: float) -> Floats:
    """Return the share of a long interval's output that a ceiling takes while the sun is out."""
    if series.fine:
        return np.zeros_like(series.g)
    sky = clouds.within(series)
    over = np.maximum(sky.peak * model.expected / np.maximum(series.g, 1e-9) - ceiling_dc, 0.0)
    return sky.sunshine * over / np.maximum(model.expected, 1e-9)


def usual_loss(pattern: Floats, model: Model, gross: Floats, free: Mask, most: float) -> Floats:
    """Scale a `pattern` of loss, as a share of the output, by up to `most` to what the `free` intervals really lost."""
    use = free & (pattern > 0.01) & (model.expected > 0)
    if use.sum() < 6:
        return np.zeros_like(pattern)
    scales = (1 - gross[use] / model.expected[use]) / pattern[use]
    return np.minimum(pattern * min(max(quantile(scales, (model.expected * pattern)[use], 0.35), 0.0), most), 0.9)


def held_by_grid(series: Series, plant: Plant, short: Mask, free: Mask) -> Mask:
    """Tell where the grid's voltage is at the limit: the stated one, or that above which output is mostly `short`."""
    voltage_v = series.ac_voltage_v
    if plant.grid_voltage_limit_v is not None:
        return free & short & (voltage_v >= (0.99 if series.fine else 0.97) * plant.grid_voltage_limit_v)
    (points,) = np.nonzero(free & known(voltage_v) & (series.g > BRIGHT))
    if len(points) < 12:
        return np.zeros_like(short)
    levels_v, level = np.unique(-voltage_v[points], return_inverse=True)
    lead = np.cumsum(np.bincount(level, np.where(short[points], 1.0, -1.5)))
    limit_v = -float(levels_v[np.argmax(lead)])
    upper = voltage_v[points] >= limit_v
    if lead.max() < max(3, 1800 / series.step_s) or upper.mean() > 0.6:
        return np.zeros_like(short)
    # A fault that lasts for days is short at any voltage.
    if short[points][upper].mean() - short[points][~upper].mean() < 0.35:
        return np.zeros_like(short)
    return free & short & (voltage_v >= 0.997 * limit_v)


def above_maximum(series: Series, model: Model, sound: Mask) -> Mask:
    """Tell where a DC voltage is above that at which the array gives its best, at this temperature and light."""
    high = np.zeros_like(sound)
    terms = np.array([np.ones_like(series.g), model.module_c - 25, np.log(np.maximum(series.g, 0.01))]).T
    for voltage_v in np.abs(series.dc_voltage_v):
        use = sound & (voltage_v > 0) & (series.g > BRIGHT)
        if use.sum() >= 12:
            usual_v = terms @ np.linalg.lstsq(terms[use], voltage_v[use])[0]
            high |= voltage_v > usual_v + np.maximum(0.025 * usual_v, 3 * scatter((voltage_v - usual_v)[use]))
    return high


def pace(series: Series) -> Floats:
    """Return how much G changes in each interval, where that is fast; else 0. Longer steps hide it."""
    if not series.fine:
        return np.zeros_like(series.g)
    jump = np.abs(np.diff(series.g, prepend=series.g[0]))
    change = np.maximum(jump, 2 * series.g_spread)
    return np.where((change > FAST_CHANGE) & ~series.g_estimated, np.minimum(change, 0.3), 0.0)


def changing(series: Series) -> Mask:
    """Tell where the light changes fast, or is about to: the array and the pyranometer do not see a cloud at once."""
    fast = pace(series) > 0
    return fast | np.roll(fast, -1)
