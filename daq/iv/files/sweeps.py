"""Which rows of a table make one curve: told by its labels, and by where the voltage starts over."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np

from analysis.common import Floats
from analysis.iv.batch import MIN_POINTS, Indices, Mask

#: A voltage that goes back by this share of its range has started another sweep. Noise and relay bounce are far less.
_TURN = 0.25
#: Rows are in the order of their sweeps if this share of them lies in long runs of rising or falling voltage.
#: Shuffled points turn after two or three.
_ORDERLY = 0.8
#: A column labels curves if this share of its changes, weighted by the current, falls between two sweeps.
_MOSTLY = 0.8
#: Curves that are mixed make the current zigzag: by this factor more than each alone does, and this share of Isc.
_ZIGZAG, _LEAST_ZIGZAG = 2.0, 0.05


def tell_apart(
    voltage_v: Floats, current_a: Floats, declared: Sequence[Indices], others: Iterable[Indices]
) -> list[Indices]:
    """Return the rows of each curve, in the order in which the curves begin.

    Each label has a number for each row. `declared` ones always tell curves apart. `others` do so only where the points
    bear that out: a time or a temperature may also change in the middle of a sweep.
    """
    # Half the size of the usual index, for millions of points.
    rows = cast(Indices, np.flatnonzero(~np.isnan(voltage_v) & ~np.isnan(current_a)).astype(np.intc))
    starts: Mask = np.zeros(len(rows), bool)
    starts[:1] = True
    for label in declared:
        rows, starts = _gathered(rows, starts, label)
    for label in others:
        changes = _changes(label[rows]) & ~starts
        if not changes.any():
            continue
        if changes.sum() * MIN_POINTS > len(rows):
            by_label = _gathered(rows, starts, label)
            if _unmixes(voltage_v, current_a, (rows, starts), by_label):
                rows, starts = by_label
        elif _parts_sweeps(voltage_v[rows], current_a[rows], starts, changes):
            starts |= changes
    groups = np.split(rows, np.flatnonzero(starts)[1:]) if len(rows) else []
    curves = [part for group in groups for part in _sweeps(group, voltage_v, current_a)]
    return sorted(curves, key=lambda curve: curve[0])


def _changes(label: Indices) -> Mask:
    return np.concatenate([np.ones(len(label[:1]), bool), label[1:] != label[:-1]])


def _gathered(rows: Indices, starts: Mask, label: Indices) -> tuple[Indices, Mask]:
    """Within each group, put the rows of each label together."""
    key: Indices = np.cumsum(starts, dtype=np.intp)
    key *= int(label.max()) + 1
    key += label[rows]
    if (key[1:] >= key[:-1]).all():
        return rows, _changes(key)
    order = np.argsort(key, kind="stable")
    return rows[order], _changes(key[order])


def _parts_sweeps(voltage_v: Floats, current_a: Floats, starts: Mask, changes: Mask) -> bool:
    """Return whether, where a label changes, the voltage jumps or turns between runs that are long enough."""
    first = np.flatnonzero(starts | changes)
    last = np.append(first[1:], len(voltage_v)) - 1
    reach_v = np.maximum.reduceat(voltage_v, first) - np.minimum.reduceat(voltage_v, first)
    size_v, rise_v = np.maximum.reduceat(np.abs(voltage_v), first), voltage_v[last] - voltage_v[first]
    sweeps = (last - first + 1 >= MIN_POINTS) & (reach_v > _TURN * size_v)
    jumps = np.abs(voltage_v[first[1:]] - voltage_v[last[:-1]]) > 2 * _TURN * np.minimum(size_v[1:], size_v[:-1])
    between = sweeps[1:] & sweeps[:-1] & (jumps | (rise_v[1:] * rise_v[:-1] < 0))
    # At night there is only noise, which must not outvote the day.
    most_a = np.maximum.reduceat(np.abs(current_a), first)
    weights = np.minimum(most_a[1:], most_a[:-1]) * changes[first[1:]]
    return bool(weights @ between > _MOSTLY * weights.sum())


def _unmixes(voltage_v: Floats, current_a: Floats, before: tuple[Indices, Mask], after: tuple[Indices, Mask]) -> bool:
    """Return whether a label that changes from row to row, as in a table sorted by voltage, makes smoother curves."""

    def zigzag_a(rows: Indices, starts: Mask) -> float:
        ordered_a, first = current_a[rows[np.lexsort((voltage_v[rows], np.cumsum(starts)))]], np.flatnonzero(starts)
        reach_a = np.maximum.reduceat(ordered_a, first) - np.minimum.reduceat(ordered_a, first)
        return float(np.abs(np.diff(ordered_a))[~starts[1:]].sum() - reach_a.sum())

    rows, starts = after
    first = np.flatnonzero(starts)
    if np.median(np.diff(first, append=len(rows))) < MIN_POINTS:
        return False
    sorted_v = voltage_v[rows]
    reach_v = np.maximum.reduceat(sorted_v, first) - np.minimum.reduceat(sorted_v, first)
    if np.median(reach_v) < 2 * _TURN * np.median(np.maximum.reduceat(np.abs(sorted_v), first)):
        return False
    least_a = _LEAST_ZIGZAG * np.abs(current_a[rows]).max()
    return bool(zigzag_a(*before) > _ZIGZAG * zigzag_a(*after) + least_a)


def _sweeps(rows: Indices, voltage_v: Floats, current_a: Floats) -> list[Indices]:
    """Divide rows where the voltage starts over or turns back, unless they are in no order at all."""
    # Tracers fill the rest of a record of fixed length with zeros.
    measured = rows[(voltage_v[rows] != 0) | (current_a[rows] != 0)]
    if len(measured) < 2 * MIN_POINTS:
        return [rows]
    voltage_v = voltage_v[measured]
    turn_v = _TURN * (voltage_v.max() - voltage_v.min())
    if any(np.ptp(most.accumulate(voltage_v) - voltage_v) <= turn_v for most in (np.maximum, np.minimum)):
        return [rows]
    legs = list(itertools.pairwise(_turns(voltage_v, turn_v)))
    long = [(low, high) for low, high in legs if high - low + 1 >= MIN_POINTS]
    if len(long) < 2 or sum(high - low for low, high in long) < _ORDERLY * (len(voltage_v) - len(long)):
        return [rows]
    cuts = []
    for (before, end), (start, after) in itertools.pairwise(long):
        if _goes_on(voltage_v, before, end, start, after, turn_v):
            continue
        # The cut is at the widest step between the two runs: the points around a turn waver.
        low, high = max(end - MIN_POINTS // 2, before), min(start + MIN_POINTS // 2, after)
        steps_v = np.abs(np.diff(voltage_v[low : high + 1]))
        cuts.append(measured[low + 1 + int(steps_v.argmax()) if end < start else end + 1])
    return np.split(rows, np.searchsorted(rows, np.unique(cuts)))


def _goes_on(voltage_v: Floats, before: int, end: int, start: int, after: int, turn_v: float) -> bool:
    """Return whether two runs are one sweep with a stray point in it."""
    same_way = (voltage_v[end] - voltage_v[before]) * (voltage_v[after] - voltage_v[start]) > 0
    return bool(same_way and end < start and abs(voltage_v[start + 1] - voltage_v[end - 1]) < turn_v)


def _turns(voltage_v: Floats, turn_v: float) -> Iterator[int]:
    """Yield the first place, each extreme from which the voltage goes back by over `turn_v`, and the last place."""
    rises = np.diff(voltage_v) > 0
    places = np.concatenate([[0], np.flatnonzero(rises[1:] != rises[:-1]) + 1, [len(voltage_v) - 1]])
    way, extreme, extreme_v = 0, 0, float(voltage_v[0])
    yield 0
    for place, value_v in zip(map(int, places), map(float, voltage_v[places]), strict=True):
        if way and (value_v - extreme_v) * way >= 0:
            extreme, extreme_v = place, value_v
        elif abs(value_v - extreme_v) > turn_v:
            if way:
                yield extreme
            way, extreme, extreme_v = 1 if value_v > extreme_v else -1, place, value_v
    yield len(voltage_v) - 1
