"""Snow: in frost, the output is low from the first light on, and it comes back with the thaw."""

import numpy as np

from analysis.common import Floats, Mask
from analysis.history.signatures import FROST_C, LEAST_COVER
from analysis.history.steps import Steps, divided, known
from analysis.robust import group_quantile, quantile, spread

#: Snow settles in frost, on a day whose daylight is no warmer than this.
_COLD_DAY_C = 4.0
#: No cover outlasts so many days that are this warm.
_THAW_C, _THAW_DAYS = 7.0, 3
#: A cover is gone when it takes less than this share of a day's output.
_GONE = 0.1
#: A day needs this much expected energy, in hours at the rating, to show a cover.
_LEAST_H = 0.15
#: A spell that costs less than this may be an inverter's poor start in weak light.
_LEAST_LOSS_H = 0.4
#: A loss that stays the same for so many days is a fault.
_STEADY_DAYS, _STEADY = 7, 0.06
#: A day whose light stays under this G is dull. Its morning is this share of its light, from that output up.
_DULL_DAY_G, _MORNING_SHARE, _MORNING_LEAST = 0.35, 0.3, 0.05
_NEARBY_DAYS = 60
#: Modules this warm in the sun are not under snow.
_BARE_MODULE_C = 12.0


def find_snow(steps: Steps, output: Floats, expected: Floats, use: Mask, stopped: Mask) -> Mask:
    """Return the days under snow. `expected` may be at any level, and `stopped` marks the steps of outages."""
    when, air_c, lit = steps.when, steps.weather.air_c, steps.has_thermometer & (steps.g > 0)
    mean_c, least_c = divided(when.by_day(air_c * lit), when.by_day(lit)), -when.day_max(-air_c, lit)
    frost = (least_c <= FROST_C) & (mean_c <= _COLD_DAY_C)
    cold, snow = frost | np.append(False, frost[:-1]), np.zeros(when.days, np.bool_)
    possible_h = when.by_day(expected * use)
    ratio = divided(when.by_day(output * (use & (expected > 0))), possible_h * (possible_h >= _LEAST_H))
    # A day of standstill says nothing of the level of bare modules.
    bare, (days,) = ratio > 0.1, np.nonzero(known(ratio))
    if not cold.any() or not bare.any():
        return snow
    at_first, dull = _morning_ratio(steps, output, expected, use), ~(when.day_max(steps.g) > _DULL_DAY_G)
    trips, at = _trips(steps, output, expected, stopped), 0
    warm = when.by_day(stopped & (steps.weather.module_c > _BARE_MODULE_C)) > 2
    while at < len(days):
        day, ahead, at = days[at], days[at:], at + 1
        if not cold[day]:
            continue
        level = _bare_levels(ratio, bare, dull, cold, day)[dull[ahead].astype(np.intp)]
        kept = ratio[ahead] / level
        if np.fmax(kept[0], at_first[day] / level[0]) > 1 - LEAST_COVER:
            continue
        low = int(np.append(np.fmax(kept, at_first[ahead] / level) >= 1 - _GONE, True).argmax())
        covered = int((np.cumsum(mean_c[ahead[:low]] > _THAW_C) <= _THAW_DAYS).sum())
        steady = low >= _STEADY_DAYS and spread(kept[:low][:20]) < _STEADY * quantile(kept[:low][:20])
        outlasts = covered < low and quantile(kept[covered:low][:3]) < quantile(kept[:covered][:3]) + _GONE
        if outlasts or (steady and quantile(kept[:low]) > 0.1):
            at += min(covered, _STEADY_DAYS) - 1
            continue
        first, stop, at = day, ahead[covered - 1] + 1, at + covered - 1
        # It fell on the days before, if those were too dark to tell, or ended low.
        while first > max(day - 2, 0) and cold[first - 1] and not ratio[first - 1] > (1 - _GONE) * level[0]:
            first -= 1
        lost_h = ((1 - kept) * level)[:covered] @ possible_h[ahead[:covered]]
        # A single day that is not deeply covered may have had frost on a sensor, or a fault.
        plain = lost_h >= _LEAST_LOSS_H and (covered > 1 or kept[0] < 2 * LEAST_COVER)
        is_bare = warm[first:stop].any() and not (np.abs(kept[:covered] - 0.4) < 0.3).sum() > 1
        snow[first:stop] |= plain and not is_bare and not trips[max(first - 1, 0) : stop + 1].any()
        bare &= ~snow
    return snow


def _morning_ratio(steps: Steps, output: Floats, expected: Floats, use: Mask) -> Floats:
    """Return the ratio in the morning's better hours. Snow cannot be gone at ten and back at noon."""
    when = steps.when
    energy_h, day_h = np.nan_to_num(expected) * when.hours, when.by_day(expected)
    morning = np.cumsum(energy_h) - energy_h < (np.cumsum(day_h) - (1 - _MORNING_SHARE) * day_h)[when.day]
    morning &= use & (expected > _MORNING_LEAST)
    ratio, weight = output[morning] / expected[morning], energy_h[morning]
    return group_quantile(when.day[morning], ratio, weight, 0.7, when.days)


def _bare_levels(ratio: Floats, bare: Mask, dull: Mask, cold: Mask, day: int) -> Floats:
    """Return the ratio of bare modules on bright days and on dull ones. Some inverters do badly in weak light."""
    apart = np.arange(len(ratio)) - day
    recent = bare & (apart < 0) & (apart >= -_NEARBY_DAYS)
    before = ratio[recent & ~dull] if (recent & ~dull).sum() >= 3 else ratio[recent]
    nearest = ratio[bare][np.argsort(np.abs(apart[bare]))[:_NEARBY_DAYS]]
    level = quantile(before[-7:]) if len(before) >= 3 else quantile(nearest, 0.8)
    mild_and_dull = ratio[bare & dull & ~cold & (np.abs(apart) <= _NEARBY_DAYS)]
    return np.array([level, min(level, quantile(mild_and_dull, 0.3)) if len(mild_and_dull) >= 3 else level])


def _trips(steps: Steps, output: Floats, expected: Floats, stopped: Mask) -> Mask:
    """Find the days on which the output goes between nil and full at once in good light, as only a switch does."""
    when, ratio = steps.when, divided(output, expected)
    usual = quantile(ratio[(steps.g > 0.2) & ~stopped], 0.7)
    dead, full = stopped & (steps.g > 0.1), (ratio > 0.75 * usual) & (steps.g > 0.1)
    switched = np.zeros_like(dead)
    # A long record may hold the switching itself.
    for apart in (1, 2):
        close = when.time_s[apart:] - when.time_s[:-apart] < (apart + 0.5) * when.length_s[apart:]
        switched[apart:] |= close & ((dead[apart:] & full[:-apart]) | (full[apart:] & dead[:-apart]))
    return when.by_day(switched) > 0
