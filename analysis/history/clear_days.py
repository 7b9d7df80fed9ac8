"""An index from the power alone: the best hour of each day on which the sun came out."""

from dataclasses import replace

import numpy as np

from analysis.common import Floats
from analysis.history.faults import Fault, find_faults
from analysis.history.index import Index
from analysis.history.steps import divided, known
from analysis.robust import best_nearby, quantile

#: The sun is out for an hour at least once within so many days either way, and such an hour is this near the best.
_NEARBY_DAYS, _NEAR_THE_BEST = 5, 0.08
#: Haze and heat move a sunny hour by this much.
_ERROR = 0.025
#: So a step must be this large, and be seen on so many sunny days.
_SMALLEST_STEP, _FEWEST_DAYS = 0.12, 6
_MOST_DAYS_BETWEEN = 3
#: An hour is compared across a step by its best within so many days, if it gives this share of the day's best.
_SIDE_DAYS, _LEAST_SHARE = 15, 0.15


def clear_day_index(output: Floats, clear_peak: Floats) -> Index:
    """`output` is hourly, with a row for each day. `clear_peak` is each day's clear-sky light at its highest, or 1."""
    highest = np.fmax.reduce(output, axis=1)
    value = np.log(divided(np.where(highest > 0, highest, np.nan), clear_peak))
    # The least of the running maxima bridges dull days, and keeps the edge of a step (a morphological closing).
    envelope = -best_nearby(-best_nearby(value, _NEARBY_DAYS), _NEARBY_DAYS)
    sunny = value > envelope - _NEAR_THE_BEST
    # In a long dull spell the best day stands alone.
    company = np.convolve(sunny, np.ones(4 * _NEARBY_DAYS + 1))[2 * _NEARBY_DAYS : -2 * _NEARBY_DAYS]
    sunny &= company >= _FEWEST_DAYS - 1
    return Index(np.where(sunny, value, np.nan), np.where(sunny, _ERROR, np.nan))


def faults_from_power(output: Floats, clear_peak: Floats) -> list[Fault]:
    index = clear_day_index(output, clear_peak)
    return [
        centred(fault, index, output)
        for fault in find_faults(index, _SMALLEST_STEP, seasonal=True)
        if known(index.value[fault.first : fault.stop]).sum() >= _FEWEST_DAYS
        and is_in_all_hours(fault, output)
        and _is_sudden(fault, index)
    ]


def centred(fault: Fault, index: Index, output: Floats) -> Fault:
    """Put each edge in the middle of the dull days around it. A day without output is no part of the fault."""
    (told,) = np.nonzero(known(index.value) | ~known(output).any(axis=1))
    before, after = told[told < fault.first], told[told >= fault.stop]
    first = (before[-1] + fault.first + 1) // 2 if len(before) else fault.first
    stop = (fault.stop + after[0] + 1) // 2 if len(after) and not fault.ongoing else fault.stop
    return replace(fault, first=int(first), stop=int(stop))


def _is_sudden(fault: Fault, index: Index) -> bool:
    """A season's shade takes a week or two to come, and leaves sunny days between the two levels."""
    edge = fault.stop if fault.from_start else fault.first
    around = index.value[max(edge - _SIDE_DAYS, 0) : edge + _SIDE_DAYS]
    low, high = quantile(around, 0.15), quantile(around, 0.85)
    return bool((np.abs(around - (low + high) / 2) < (high - low) / 3 - 2 * _ERROR).sum() <= _MOST_DAYS_BETWEEN)


def is_in_all_hours(fault: Fault, output: Floats) -> bool:
    """An export limit takes only the top of the day, and shade only some hours."""
    edge = fault.stop if fault.from_start else fault.first
    before, after = (
        np.fmax.reduce(days, axis=0, initial=np.nan)
        for days in (output[max(edge - _SIDE_DAYS, 0) : edge], output[edge : edge + _SIDE_DAYS])
    )
    sound, faulty = (after, before) if fault.from_start else (before, after)
    hours = sound > _LEAST_SHARE * np.fmax.reduce(sound)
    return quantile(divided(faulty, sound)[hours], 0.6) < 1 - fault.share / 2
