"""Shade: a dip that comes at the same time on each sunny day, takes only the beam, and lasts for weeks.

Oozeki (2006) takes the month's best output for each time of day. A shadow moves by up to 12° in a month, so here the
best is taken over each few sunny days in a row.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.common import Floats, Mask
from analysis.history.steps import Steps, divided, known
from analysis.robust import best_nearby, running_median, true_runs

#: A dip is shade once it has been there on so many sunny days in a row: the more of them there are, the more.
_FEWEST_REPEATS, _MOST_REPEATS = 3, 5
#: With fewer days of operation, a dip cannot be told from snow, dew or a passing fault.
FEWEST_DAYS = 7
#: Shade lasts this long, within an hour of the same time of day.
_LASTING_DAYS = 14
_SHALLOWEST = 0.04
#: With this share of beam a dip may be a shadow, and with the other the lack of a dip shows that there is none.
_SOME_SUN, _SURE_SUN = 0.25, 0.5


@dataclass(frozen=True)
class Shade:
    """For each step, the share of the output that shade usually takes at that time and in that light."""

    usual: Floats
    #: A deeper dip has another cause as well. 0 where there is no shade.
    most: Floats
    #: Whether the step lies at a time at which sunshine is shaded, whatever its own light.
    at_shaded_time: Mask


def sunny(steps: Steps) -> Mask:
    """Tell where there is enough beam to cast a shadow."""
    return (steps.weather.optics.beam_share > _SOME_SUN) & (steps.g > 0.05)


def find_shade(steps: Steps, dip: Floats, error: Floats, free: Mask, limited: Mask, suspect: Mask) -> Shade | None:
    """Learn the shade from the share of the output that is missing in the `free` steps. None with too few days.

    A `limited` output shows how deep shade is at most. A `suspect` dip may have another cause, and counts only at a
    time of day at which most dips are like it.
    """
    when, beam_share, in_sun = steps.when, steps.weather.optics.beam_share, sunny(steps)
    if np.count_nonzero(when.by_day(free & (steps.g > 0.05))) < FEWEST_DAYS:
        return None
    # Where no temperature is known, each afternoon's warmth is a dip too.
    least = np.maximum(np.where(known(steps.weather.air_c), _SHALLOWEST, 2 * _SHALLOWEST), 2.5 * error)
    # A bright haze passes for weak sunshine, and casts no shadow.
    telling = in_sun & ((dip > least) | ((beam_share > _SURE_SUN) & (least < 0.25)))
    depth = np.where(dip > least, dip / np.maximum(beam_share, _SOME_SUN), 0.0)
    every, plain, at_most = (when.table(depth, telling & use) for use in (free, free & ~suspect, limited))
    seen = known(every).sum(axis=0)
    depths = np.where((seen > _MOST_REPEATS) & (known(plain).sum(axis=0) < seen / 3), every, plain)
    deep = np.nansum(depths, axis=0) / np.maximum((depths > 0).sum(axis=0), 1)
    depths = np.where(~known(depths) & (at_most < 0.7 * deep), 0.0, depths)

    usual, deepest = np.zeros((2, *depths.shape))
    for slot in np.flatnonzero((depths > 0).sum(axis=0) >= _FEWEST_REPEATS):
        usual[:, slot], deepest[:, slot] = _recurring(depths[:, slot])
    keep = _lasting(deepest > 0, round(3600 / when.slot_s))
    usual, deepest = usual * keep, deepest * keep
    # A shadow's edge lies inside a slot, and in another a few days on.
    deepest = when.from_table(best_nearby(deepest.T, 1).T)
    most = np.minimum(deepest * beam_share, 1.0)
    most = np.where(most > 0.01, np.minimum(1.3 * most + 0.1, 1.0), 0.0)
    return Shade(np.minimum(when.from_table(usual) * beam_share, 1.0), most, when.from_table(usual) > 0)


def _recurring(depths: Floats) -> tuple[Floats, Floats]:
    """Keep the dips of one time of day that last for some sunny days, and lend them to the days between and beside.

    Returns each day's usual depth, and the greatest that is usual near it.

    >>> _recurring(np.array([0, 0.5, 0, 0, 0.3, np.nan, 0.4, 0.3]))[0].tolist()
    [0.0, 0.0, 0.0, 0.0, 0.3, 0.3, 0.3, 0.3]
    """
    (days,) = np.nonzero(known(depths))
    run = min(max(_FEWEST_REPEATS, len(days) // 3), _MOST_REPEATS)
    runs = np.sort(sliding_window_view(depths[days], run), axis=1)
    lasting = np.where(runs[:, 0] > 0, runs[:, run // 2], 0.0)
    deepest = sliding_window_view(np.pad(lasting, run - 1), run).max(axis=1)
    usual = np.minimum(running_median(depths[days], 1), deepest)
    every = np.arange(len(depths))
    before = np.maximum(np.searchsorted(days, every, side="left") - 1, 0)
    after = np.minimum(np.searchsorted(days, every, side="right"), len(days) - 1)
    # The sun is elsewhere a few weeks on.
    near = np.minimum(np.abs(every - days[before]), np.abs(days[after] - every)) <= _LASTING_DAYS
    near[days] = True
    return np.interp(every, days, usual) * near, np.maximum(deepest[before], deepest[after]) * near


def _lasting(shaded: Mask, hour_slots: int) -> Mask:
    around = best_nearby(shaded.T.astype(np.float64), hour_slots).T > 0
    keep, shortest = np.zeros_like(shaded), min(_LASTING_DAYS, 0.6 * len(shaded))
    for slot in np.flatnonzero(shaded.any(axis=0)):
        for first, stop in true_runs(around[:, slot]):
            keep[first:stop, slot] = stop - first >= shortest
    return keep


def depth_in(steps: Steps, output: Floats, offered: Floats, use: Mask) -> float:
    """Return the share of the offered output that is missing in some steps; NaN if they hold under an hour."""
    hours = steps.when.hours[use]
    return 1 - float(divided(output[use] @ hours, offered[use] @ hours * (hours.sum() >= 1)))
