"""Records as the site file's corrections make them, without what is impossible. The store itself is never changed."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats
from analysis.diagnosis.corrections import Correction, Line, line_of, shifts_of
from analysis.model.sky import Place
from daq.config import Site
from daq.figures.possible import Possible
from daq.store.database import Store
from daq.store.history import Block, Extent, History, Means
from daq.store.model import Record, Stats, increase_column

_LONGEST_RECORD_S = 25 * 3600
_Shifts = tuple[tuple[float, float, int], ...]


class _Part(NamedTuple):
    """Some channels' records under one shift: start, length and source; mean, std and perhaps the extremes."""

    shift_s: int
    rows: NDArray[np.intp]
    keys: Floats
    tables: Floats


class Corrected:
    """Reads like `History`. Possible values of channels without corrections are handed through untouched."""

    def __init__(self, site: Site, store: Store) -> None:
        self._history = History(store)
        self._place = None if site.latitude is None or site.longitude is None else Place(site.latitude, site.longitude)
        self._fixes = {
            name: fixes
            for name, sensor in site.sensors.items()
            if (fixes := tuple(fix for fix in sensor.corrections if fix.changes_values or fix.shift_s))
        }
        #: The channels from which each stored column follows, for those that a correction reaches.
        self._parents: dict[str, tuple[str, ...]] = {name: (name,) for name in self._fixes}
        self._parents |= {increase_column(name): (name,) for name in self._fixes if site.channels[name].counter}
        for array in site.arrays.values():
            self._parents |= {name: pair for name, pair in array.products.items() if self._fixes.keys() & pair}
        #: Changes with any correction. Empty without corrections.
        self.fingerprint = self._fingerprint_of_fixes(list(self._fixes))
        self._possible = Possible(site, lambda name, span: self._corrected([name], *span, extremes=True))
        #: A stored record can show up this much earlier or later.
        self.reach_s = max((abs(shift) for name in self._fixes for *_, shift in self._shifts(name)), default=0)

    def fingerprint_of(self, names: Sequence[str]) -> str:
        """Return what changes with anything that changes the values of some columns: corrections and bounds."""
        factors = [factor for name in names for factor in self._possible.products.get(name, ())]
        bounds = [self._possible.bounds.get(name) for name in (*names, *factors)]
        return self._fingerprint_of_fixes(names) + "".join(f" {one.most} {not one.source}" for one in bounds if one)

    def _fingerprint_of_fixes(self, names: Sequence[str]) -> str:
        used = {parent for name in names for parent in self._parents.get(name, ())}
        used |= {fix.mirror for name in used for fix in self._fixes.get(name, ()) if fix.mirror}
        fixes = [(name, self._fixes[name]) for name in sorted(used & self._fixes.keys())]
        return hashlib.sha256(repr((fixes, self._place)).encode()).hexdigest() if fixes else ""

    def has_bound(self, column: str) -> bool:
        return column in self._possible.bounds

    def consulted_s(self) -> int:
        """Return up to when records outside the blocks read since the last call decided what they hold; else 0."""
        until_s, self._possible.consulted_s = self._possible.consulted_s, 0
        return until_s

    def extent(self) -> Extent | None:
        """Return a span that holds all records, wherever a shift has put them; None for an empty store."""
        extent = self._history.extent()
        if extent is None or not self.reach_s:
            return extent
        first, last, stop = extent
        for edge in (extent.start - self.reach_s, extent.stop):
            block = self._corrected(list(self._fixes), edge, edge + self.reach_s)
            known = ~np.isnan(block.mean).all(axis=0)
            first = int(block.start[known].min(initial=first))
            last = int(block.start[known].max(initial=last))
            stop = int((block.start + block.seconds)[known].max(initial=stop))
        return Extent(first, last, stop)

    def block(self, names: Sequence[str], start: int, stop: int, *, extremes: bool = False) -> Block:
        """Return the records that overlap a span or end at its start, and those that begin while one still runs."""
        if self._possible.bounds.keys().isdisjoint(names):
            return self._corrected(names, start, stop, extremes=extremes)
        block = self._possible.screened(names, self._corrected(names, start, stop, extremes=True))
        return block if extremes else replace(block, low=None, high=None, samples=None)

    def _corrected(self, names: Sequence[str], start: int, stop: int, *, extremes: bool = False) -> Block:
        if self._parents.keys().isdisjoint(names):
            return self._history.block(names, start, stop, extremes=extremes)
        parents = [parent for name in names for parent in self._parents.get(name, ())]
        needed = list(dict.fromkeys([*names, *parents]))
        block = self._moved(needed, start, stop, extremes)
        readings = dict(zip(needed, block.mean, strict=True))
        lines = {name: self._line(name, block.start, block.seconds, readings[name]) for name in dict.fromkeys(parents)}
        rows = [needed.index(name) for name in names]
        mean, std = block.mean[rows], block.std[rows]
        low, high, samples = (None if one is None else one[rows] for one in (block.low, block.high, block.samples))
        for row, name in enumerate(names):
            if name in self._parents:
                gain, offset = self._column_line(name, lines, readings)
                mean[row] = gain * mean[row] + offset
                std[row] *= np.nan_to_num(np.abs(gain))
                if low is not None and high is not None:
                    low[row], high[row] = np.sort([gain * low[row] + offset, gain * high[row] + offset], axis=0)
        return replace(block, mean=mean, std=std, low=low, high=high, samples=samples)

    def means(self, names: Sequence[str], start: int, stop: int) -> Iterator[tuple[int, int, Means]]:
        """Yield start, length and means of the records that start in a span; of one start, the best first.

        They are corrected, but nothing is left out as impossible: an export hides no record.
        """
        if self._parents.keys().isdisjoint(names):
            return self._history.means(names, start, stop)
        block = self._corrected(names, start, stop)
        order = np.lexsort((block.source, block.seconds, block.source > 0, block.start))
        changed = [name in self._parents for name in names]
        return (
            (int(block.start[at]), int(block.seconds[at]), list(map(_plain, block.mean[:, at].tolist(), changed)))
            for at in order
            if start <= block.start[at] < stop
        )

    def record(self, record: Record) -> Record:
        """Return one measured record with its values corrected, for a live display. Its time stays."""
        if self._parents.keys().isdisjoint(record.channels):
            return record
        touched = [name for name, stats in record.channels.items() if stats and name in self._parents]
        parents = {parent for name in touched for parent in self._parents[name]}
        readings = {name: np.array([s.mean if (s := record.channels.get(name)) else np.nan]) for name in parents}
        start, seconds = np.array([[record.start], [record.seconds]], np.float64)
        lines = {name: self._line(name, start, seconds, readings[name]) for name in parents}
        channels = dict(record.channels)
        for name in touched:
            gain, offset = self._column_line(name, lines, readings)
            channels[name] = _on_line(channels[name], float(gain[0]), float(offset[0]))
        return replace(record, channels=channels)

    def readings(self, name: str, time_s: Floats, values: Floats) -> Floats:
        """Return single readings of a channel, such as those taken with a sweep, corrected. Their times stay."""
        if name not in self._fixes or not len(time_s):
            return values
        order = np.argsort(time_s)
        gain, offset = self._line(name, time_s[order], np.ones(len(order)), values[order])
        return (gain * values[order] + offset)[np.argsort(order)]

    def _line(self, name: str, start: Floats, seconds: Floats, reading: Floats) -> Line:
        fixes: Sequence[Correction] = self._fixes.get(name, ())
        return line_of(fixes, start, seconds, reading, self._place, lambda other: self._during(other, start, seconds))

    def _column_line(self, name: str, lines: dict[str, Line], readings: dict[str, Floats]) -> Line:
        first, *others = self._parents[name]
        a, b = lines[first]
        if not others:
            # An offset moves a counter's reading, but not what it gains.
            return Line(a, b if name == first else b * 0)
        if self._shifts(first) != self._shifts(others[0]):
            # The samples that were multiplied were not of one instant.
            return Line(a * np.nan, b)
        # The mean of (aV + b)(cI + d) follows from the means of V·I, V and I.
        c, d = lines[others[0]]
        return Line(a * c, a * d * readings[first] + b * c * readings[others[0]] + b * d)

    def _during(self, name: str, start: Floats, seconds: Floats) -> Floats:
        """Return a channel's value in the middle of each of some records. It may come from another source."""
        block = self.block([name], int(start[0]), int((start + seconds).max()))
        (known,) = np.nonzero(~np.isnan(block.mean[0]))
        if not len(known):
            return np.full(len(start), np.nan)
        middle = start + seconds / 2
        at = known[np.maximum(np.searchsorted(block.start[known], middle, side="right") - 1, 0)]
        covered = (block.start[at] <= middle) & (middle <= block.start[at] + block.seconds[at])
        return np.where(covered, block.mean[0, at], np.nan)

    def _shifts(self, name: str) -> _Shifts:
        return shifts_of(self._fixes.get(self._parents.get(name, (name,))[0], ()))

    def _moved(self, names: Sequence[str], start: int, stop: int, extremes: bool) -> Block:
        """Return the stored values, at their shifted times."""
        groups = defaultdict[_Shifts, list[str]](list)
        for name in names:
            groups[self._shifts(name)].append(name)
        if all(len(shifts) == 1 and not shifts[0][2] for shifts in groups):
            return self._history.block(names, start, stop, extremes=extremes)
        block = _joined(len(names), list(self._parts(names, groups, start, stop, extremes)), extremes)
        reach = int((block.start + block.seconds).max(initial=stop, where=block.start < stop))
        if reach > stop:
            block = _joined(len(names), list(self._parts(names, groups, start, reach, extremes)), extremes)
        return block

    def _parts(
        self, names: Sequence[str], groups: dict[_Shifts, list[str]], start: int, stop: int, extremes: bool
    ) -> Iterator[_Part]:
        for shifts, members in groups.items():
            rows = np.array([names.index(name) for name in members])
            for first, end, shift_s in shifts:
                if first < stop - shift_s and start - shift_s < end + _LONGEST_RECORD_S:
                    block = self._history.block(members, start - shift_s, stop - shift_s, extremes=extremes)
                    keep = (first <= block.start) & (block.start < min(end, stop - shift_s))
                    keep &= ~np.isnan(block.mean).all(axis=0)
                    keys = np.array([block.start + shift_s, block.seconds, block.source])
                    tables = np.array([block.mean, block.std, block.low, block.high, block.samples][: 2 + 3 * extremes])
                    yield _Part(shift_s, rows, keys[:, keep], tables[..., keep])


def _joined(channels: int, parts: list[_Part], extremes: bool) -> Block:
    # Where two readings land on one record, the one that moved less is written last, and stays.
    parts.sort(key=lambda part: -abs(part.shift_s))
    every = np.concatenate([np.empty((3, 0)), *(part.keys for part in parts)], axis=1)
    keys, column = np.unique(every, axis=1, return_inverse=True)
    tables = np.full((5 if extremes else 2, channels, keys.shape[1]), np.nan)
    tables[1] = 0
    column = column.ravel()
    for part in parts:
        own, column = np.split(column, [part.keys.shape[1]])
        cells = (slice(None), part.rows[:, None], own)
        tables[cells] = np.where(np.isnan(part.tables[0]), tables[cells], part.tables)
    return Block(*keys, *tables)


def _plain(value: float, changed: bool = True) -> float | None:
    """Fifteen digits drop only the noise of binary arithmetic."""
    if math.isnan(value):
        return None
    return float(f"{value:.15g}") if changed else value


def _on_line(stats: Stats | None, gain: float, offset: float) -> Stats | None:
    if stats is None or (mean := _plain(gain * stats.mean + offset)) is None:
        return None
    low, high = sorted(gain * end + offset for end in (stats.min, stats.max))
    return Stats(mean, low, high, abs(gain) * stats.std, stats.n, stats.increase and gain * stats.increase)
