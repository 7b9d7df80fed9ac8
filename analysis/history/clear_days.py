"""An index from the power alone: the height of each clear day's curve."""

from dataclasses import replace

import numpy as np

from analysis.common import Floats
from analysis.history.faults import Fault, find_faults
from analysis.history.index import Index
from analysis.history.steps import divided, known
from analysis.robust import best_nearby, quantile, row_quantile

#: A clear day's curve has the shape of the best days within so many days, to within this share, for so many hours.
_NEARBY_DAYS, _SHAPE_ERROR, _FEWEST_HOURS = 10, 0.045, 4
#: Haze and heat move a clear day by this much, and for days on end.
_ERROR = 0.025
#: So a step must be this large to be told from them, and be seen on so many clear days.
_SMALLEST_STEP, _FEWEST_CLEAR_DAYS = 0.12, 5


def clear_day_index(output: Floats, clear_peak: Floats) -> Index:
    """`output` is hourly, with a row for each day. `clear_peak` is each day's clear-sky light at its highest, or 1."""
    best = best_nearby(output, _NEARBY_DAYS)
    peak = np.fmax.reduce(best, axis=1)
    core = best > peak[:, None] / 2
    ratio = np.log(divided(np.where(core & (output > 0), output, np.nan), best))
    level, hours = row_quantile(ratio, 0.5, _FEWEST_HOURS), known(ratio).sum(axis=1)
    scatter = np.sqrt(np.nansum((ratio - level[:, None]) ** 2, axis=1) / hours.clip(1))
    clear = (scatter < _SHAPE_ERROR) & (hours >= core.sum(axis=1) - 1) & known(level)
    value = np.where(clear, level + np.log(divided(np.where(peak > 0, peak, np.nan), clear_peak)), np.nan)
    return Index(value, np.where(clear, _ERROR, np.nan))


def faults_from_power(output: Floats, clear_peak: Floats) -> list[Fault]:
    """An even overcast can pass for a clear day, so no hour of a fault may reach the level before it."""
    index, highest = clear_day_index(output, clear_peak), np.fmax.reduce(output, axis=1) / clear_peak
    faults = []
    for fault in find_faults(index, _SMALLEST_STEP):
        days = slice(fault.first, min(fault.stop, fault.first + 60))
        most = np.exp(quantile(index.value[days]) + fault.depth * 2 / 3)
        if known(index.value[days]).sum() >= _FEWEST_CLEAR_DAYS and quantile(highest[days], 0.95) < most:
            faults.append(between_clear_days(fault, output, clear_peak))
    return faults


def between_clear_days(fault: Fault, output: Floats, clear_peak: Floats) -> Fault:
    """A fault began after the last day that reached the sound level, and ended before the next. Take the middle."""
    highest = np.fmax.reduce(output, axis=1) / clear_peak
    (reached,) = np.nonzero(highest > quantile(highest[fault.first : fault.stop], 0.85) * np.exp(fault.depth / 2))
    before, after = reached[reached < fault.first], reached[reached >= fault.stop]
    first = (before[-1] + fault.first + 1) // 2 if len(before) else fault.first
    stop = (fault.stop + after[0] + 1) // 2 if len(after) and not fault.ongoing else fault.stop
    return replace(fault, first=int(first), stop=int(stop))
