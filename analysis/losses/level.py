"""The array's level from day to day. It moves as dirt can: slowly down, and at once up."""

import numpy as np

from analysis.common import Floats
from analysis.losses.series import Mask, Series, quantile

#: The level can fall by this much from one day to the next, and still be dirt.
DIRT_STEP = 0.03
#: Its usual change in a day without rain.
DAILY_DRIFT = 0.002


def day_gains(series: Series, gross: Floats, expected: Floats, usable: Mask, share: float) -> Floats:
    """Return each day's output over the model's, on the ridge near a quantile `share`; NaN with too little light."""
    gains = np.full(series.days, np.nan)
    bright = usable & (series.g >= 0.1)
    ratio, g = gross[bright] / expected[bright], series.g[bright]
    edges = np.searchsorted(series.day[bright], np.arange(series.days + 1))
    for day in np.flatnonzero(series.by_day(series.g * bright) >= 0.2):
        today = slice(edges[day], edges[day + 1])
        near = np.abs(ratio[today] / quantile(ratio[today], g[today], share) - 1) < 0.04
        gains[day] = quantile(ratio[today][near], g[today][near], 0.5)
    return gains


def followed(gains: Floats, smoothing_days: int) -> Floats:
    """Follow the days' gains as dirt can. A sudden fall is a fault, and is not followed.

    >>> followed(np.array([1.0, 0.99, 0.98, 0.75, 0.75, 0.75, 1.0, 1.0]), 1).tolist()
    [1.0, 0.99, 0.98, 0.98, 0.98, 0.98, 1.0, 1.0]
    """
    (days,) = np.nonzero(~np.isnan(gains))
    if not len(days):
        return np.ones_like(gains)
    own, half = gains[days], smoothing_days // 2
    usual = quantile(own, np.ones_like(own), 0.6)
    smooth = [float(np.median(own[max(at - half, 0) : at + half + 1])) for at in range(len(own))]
    levels = [smooth[0] if smooth[0] > usual - 2 * DIRT_STEP else usual]
    for gain in smooth[1:]:
        levels.append(gain if gain > min(levels[-1], usual) - DIRT_STEP else levels[-1])
    return np.interp(np.arange(len(gains)), days, levels)


def stiffness(log_levels: Floats, drift: float) -> Floats:
    """Return the precision matrix of a random walk. It yields where the level now rises, as it does in rain."""
    steps = np.diff(np.eye(len(log_levels)), axis=0)
    rise = np.maximum(steps @ log_levels, 0.0)
    precision: Floats = steps.T @ (steps / (drift**2 + rise**2)[:, None])
    return precision
