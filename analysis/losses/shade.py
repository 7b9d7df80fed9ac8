"""Shade: a dip in the output that comes back at the same time on each sunny day.

Oozeki takes the whole month's best output for each time of day. A shadow moves by up to 12° in a month, so here
the best is taken over each few sunny days in a row.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.common import Floats
from analysis.losses.model import Model
from analysis.losses.series import Mask, Series, known, running_median

SLOT_S = 600
#: A dip is shade once it has been there on so many sunny days in a row: the more of them there are, the more.
FEWEST_REPEATS, MOST_REPEATS = 3, 5
#: With fewer days of sun, a dip cannot be told from snow, dew or a passing fault.
FEWEST_DAYS = 7
SHALLOWEST = 0.04
#: With this share of beam, the lack of a dip shows that there is no shade.
_SURE_SUN = 0.5


@dataclass(frozen=True)
class Shade:
    """For each interval, the share of the output that shade usually takes at that time and in that light."""

    usual: Floats
    #: A deeper dip has another cause as well. 0 where there is no shade.
    most: Floats


def sunny(series: Series) -> Mask:
    """Tell where there is enough beam to cast a shadow. Without the geometry, bright light has to stand for that."""
    if series.optics is None:
        return series.g > 0.25
    return (series.optics.beam_share > 0.25) & (series.g > 0.05)


def find_shade(series: Series, model: Model, gross: Floats, free: Mask, limited: Mask, suspect: Mask) -> Shade | None:
    """Learn the shade from the intervals that are `free` of other trouble. None if there are too few days.

    A `limited` output shows how deep shade is at most. A `suspect` dip may have another cause, and counts only at
    a time of day at which most dips are like it.
    """
    if np.count_nonzero(series.by_day(free & (series.g > 0.05))) < FEWEST_DAYS:
        return None
    slot, slots = series.slots(max(SLOT_S, series.step_s))
    cell, in_sun = series.day * slots + slot, sunny(series)
    possible = model.expected * np.minimum(model.day_gain, 1.0)
    beam_share = series.optics.beam_share if series.optics else np.clip(series.g / 0.4, 0.0, 0.8)
    # Where no temperature is known, each afternoon's warmth is a dip too.
    least = max(SHALLOWEST if series.with_temperature.any() else 2 * SHALLOWEST, 2.5 * model.noise)

    def dips_in(use: Mask) -> Floats:
        """Return the share of the beam that is missing, by day and time of day; NaN where there was no sun."""
        whole, of_beam, given = (
            np.bincount(cell[use], power[use], series.days * slots).reshape(series.days, slots)
            for power in (possible, possible * beam_share, gross)
        )
        dipped = whole - given > least * whole
        # A bright haze passes for weak sunshine, and casts no shadow.
        return (whole - given) * dipped / np.where(dipped | (of_beam > _SURE_SUN * whole), of_beam, np.nan)

    every, plain = dips_in(in_sun & free), dips_in(in_sun & free & ~suspect)
    days_seen = known(every).sum(axis=0)
    dips = np.where((days_seen > MOST_REPEATS) & (known(plain).sum(axis=0) < days_seen / 3), every, plain)
    deep = np.nansum(dips, axis=0) / np.maximum((dips > 0).sum(axis=0), 1)
    at_most = dips_in(in_sun & limited)
    dips = np.where(~known(dips) & (at_most < 0.7 * deep), 0.0, dips)
    # Two dips will do only where there was no other sunshine.
    dips[:, (known(dips).sum(axis=0) < FEWEST_REPEATS) & (known(at_most).sum(axis=0) > 0)] = np.nan
    depth, deepest = np.array([_recurring(column) for column in dips.T]).transpose(1, 2, 0)
    # A shadow's edge lies inside a slot, and in another a few days on.
    deepest = np.max([np.roll(deepest, by, axis=1) for by in (-1, 0, 1)], axis=0)
    usual, most = (np.minimum(cells.ravel()[cell] * beam_share, 1.0) for cells in (depth, deepest))
    return Shade(usual, np.where(most > 0.01, np.minimum(1.3 * most + 0.1, 1.0), 0.0))


def _recurring(dips: Floats) -> tuple[Floats, Floats]:
    """Keep the dips of one time of day that last for some sunny days, and lend them to the days between and beside.

    Returns each day's usual depth, and the greatest that is usual near it.

    >>> _recurring(np.array([0, 0.5, 0, 0, 0.3, np.nan, 0.4, 0.3]))[0].tolist()
    [0.0, 0.0, 0.0, 0.0, 0.3, 0.3, 0.3, 0.3]
    """
    (days,) = np.nonzero(known(dips))
    run = min(max(FEWEST_REPEATS, len(days) // 3), MOST_REPEATS, len(days))
    if run < 2 or not dips[days].any():
        return np.zeros_like(dips), np.zeros_like(dips)
    runs = np.sort(sliding_window_view(dips[days], run), axis=1)
    lasting = np.where(runs[:, 0] > 0, runs[:, run // 2], 0.0)
    deepest = sliding_window_view(np.pad(lasting, run - 1), run).max(axis=1)
    usual = np.minimum(running_median(dips[days], 1), deepest)
    every = np.arange(len(dips))
    before = np.maximum(np.searchsorted(days, every, side="left") - 1, 0)
    after = np.minimum(np.searchsorted(days, every, side="right"), len(days) - 1)
    return np.interp(every, days, usual), np.maximum(deepest[before], deepest[after])
