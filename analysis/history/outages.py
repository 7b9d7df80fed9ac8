"""Outages: the array stands still in light in which it usually runs."""

import numpy as np

from analysis.common import Floats, Mask
from analysis.history.events import Event, share_of, spells
from analysis.history.steps import BRIGHT_G, Steps, known
from analysis.robust import row_quantile

#: Without a measured light, the array must stand still for so long in the hours in which it gives half its best.
_UNSEEN_STOP_H = 2.0
#: A stop is an event if it costs this many hours at the rating, and this share of its day.
_LEAST_LOSS_H, _LEAST_SHARE = 0.15, 0.04
#: Trips within so many days of each other are one event. A day that loses the other share is no trip, but dead.
_TRIP_GAP_DAYS, _DEAD_SHARE = 3, 0.9


def find_stops(steps: Steps, off: Floats) -> Mask:
    """Tell which of the steps that are `off`, wholly or in part, are outages. The rest is standby."""
    g, hours, is_off = steps.g, steps.when.hours, off > 0
    # It starts at the G that best parts the dim steps in which it is off from those in which it runs.
    (dim,) = np.nonzero(g <= BRIGHT_G)
    dim = dim[np.argsort(g[dim], kind="stable")]
    lead = np.cumsum(2 * off[dim] - 1)
    start = float(g[dim[np.argmax(lead)]]) if lead.max(initial=0) > 0 and not is_off.all() else 0.0
    # An estimated G can be far from the truth for an hour.
    ample = g * off > np.where(steps.weather.g_estimated, 2 * BRIGHT_G, min(BRIGHT_G, 2 * start + 0.03))
    spell = np.cumsum(is_off & ~np.append(False, is_off[:-1]))
    # Less light will do if it lasts for an hour, and comes from the sky, which shade cannot take.
    sky = g * (1 - steps.weather.optics.beam_share) * ~steps.weather.g_estimated
    enough_h = np.bincount(spell, hours * off * (sky > 1.3 * start + 0.005))
    unseen = ~known(g) & _is_core(steps)
    failed = (np.bincount(spell, is_off & ample) > 0) | (enough_h > 1)
    failed |= np.bincount(spell, hours * off * unseen) >= _UNSEEN_STOP_H
    stops: Mask = is_off & failed[spell] & ((g > start) | ~known(g))
    return stops


def usual_output(steps: Steps) -> Floats:
    """Return the median output at each step's time of day, over the days on which the array ran."""
    when = steps.when
    ran = (when.day_max(steps.ac) > 0.02)[when.day]
    usual = np.nan_to_num(row_quantile(when.table(steps.ac, ran).T))
    return when.from_table(np.broadcast_to(usual, (when.days, when.slots)))


def _is_core(steps: Steps) -> Mask:
    if known(steps.g).all():
        return np.zeros(len(steps.g), np.bool_)
    usual = usual_output(steps)
    core: Mask = usual > usual.max() / 2
    return core & (steps.battery is None)


def outage_events(lost_h: Floats, possible_h: Floats, stopped_h: Floats, stands_still: bool) -> list[Event]:
    """Days without output are one event each time. Trips are gathered, so that one that keeps coming is told once."""
    seen = possible_h > _LEAST_LOSS_H
    hit, dead = (lost_h > _LEAST_LOSS_H) & (lost_h > _LEAST_SHARE * possible_h), lost_h > _DEAD_SHARE * possible_h
    whole = [(first, stop) for first, stop in spells(hit, 0, seen) if (dead & seen)[first:stop].any()]
    for first, stop in whole:
        hit[first:stop] = False
    events, last_seen = [], np.flatnonzero(seen).max(initial=0)
    for first, stop in whole + spells(hit, _TRIP_GAP_DAYS):
        days = slice(first, stop)
        evidence = {"hours": float(stopped_h[days].sum()), "trips": float(hit[days].sum())}
        ongoing, share = stands_still and stop > last_seen, share_of(lost_h, possible_h, first, stop)
        events.append(Event("outage", first, stop, bool(ongoing), share, 0.0, float(lost_h[days].sum()), evidence))
    return events
