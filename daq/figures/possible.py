"""Leave out of stored records what a channel's bound rules out. See docs/counters.md."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from analysis.bounds import beyond, sustained_level, without_spikes
from analysis.common import Floats, Indices
from analysis.counters import COARSEST_STEP, MAX_GAP_S
from daq.config import Site
from daq.config.bounds import bounds_of
from daq.figures.periods import HOUR_S, Span, containing
from daq.store.history import Block
from daq.store.measured.records import MEASURED
from daq.store.model import increase_column

#: A value is judged with its own day and the days before, so that the verdict is final by midnight.
_DAYS_BEFORE_S = 3 * 86400
#: But a record of many hours is judged with this many on each side.
_NEIGHBOURS = 7

#: Returns one column's records in a span, with their extremes.
Read = Callable[[str, Span], Block]


class Possible:
    def __init__(self, site: Site, read: Read) -> None:
        self._zone, self._read = site.zone, read
        #: The end of the latest span that a verdict has rested on, beyond its own block. Its reader sets it to 0.
        self.consulted_s = 0
        bounds = bounds_of(site, corrected=True)
        counters = {name: channel for name, channel in site.channels.items() if channel.counter}
        self._steps = {increase_column(name): max(one.step, COARSEST_STEP) for name, one in counters.items()}
        #: By stored column.
        self.bounds = {increase_column(name) if name in counters else name: bound for name, bound in bounds.items()}
        self.products = {name: pair for array in site.arrays.values() for name, pair in array.products.items()}

    def screened(self, names: Sequence[str], block: Block) -> Block:
        """Return a block, which has its extremes, without what is impossible. Its arrays are changed in place."""
        left_out = None
        for row, name in enumerate(names):
            if name in self.bounds and len(found := self._impossible(name, block, row)):
                left_out = np.full_like(block.mean, np.nan) if left_out is None else left_out
                before = block.mean[row, found]
                _remove(block, row, found)
                left_out[row, found] = before - np.nan_to_num(block.mean[row, found])
        if left_out is None:
            return block
        for row, name in enumerate(names):
            # V·I has the spike too. Without it, the product of the two means is used.
            for factor in set(self.products.get(name, ())).intersection(names):
                block.mean[row, ~np.isnan(left_out[names.index(factor)])] = np.nan
        return replace(block, left_out=left_out)

    def _impossible(self, name: str, block: Block, row: int) -> Indices:
        bound = self.bounds[name]
        highest, lowest = self._sizes(name, block, row)
        (suspects,) = np.nonzero(highest > bound.most)
        if not len(suspects):
            return suspects
        found, others = [], self._others(name, block, row)
        while len(suspects):
            day = containing(int(block.start[suspects[0]]), "day", self._zone)
            own, suspects = np.split(suspects, [np.searchsorted(block.start[suspects], day[1])])
            # Where the rating is wrong, the records at hand mostly show it, and no others need be read.
            inside = slice(*np.searchsorted(block.start, day))
            level = sustained_level(lowest[inside], block.seconds[inside], complete=False)
            if len(own := own[beyond(highest[own], bound, level, others[:, inside])]):
                found.append(own[self._in_context(name, day, block, own, highest[own])])
        return np.concatenate([suspects, *found])

    def _in_context(self, name: str, day: Span, block: Block, own: Indices, sizes: Floats) -> Indices:
        """Return which of a day's suspects are still impossible, beside the records around them."""
        longest_s = int(block.seconds[own].max())
        around_s = _NEIGHBOURS * longest_s if longest_s > HOUR_S else 0
        first_s, stop_s = day[0] - max(_DAYS_BEFORE_S, around_s), day[1] + around_s
        context, self.consulted_s = self._read(name, (first_s, stop_s)), max(self.consulted_s, stop_s)
        highest, lowest = self._sizes(name, context, 0)
        level = sustained_level(lowest, context.seconds, complete=True)
        others = self._others(name, context, 0)
        if name in self._steps:
            if not (context.mean[0, (context.start < day[0]) & (context.source == block.source[own[0]])] > 0).any():
                context = self._read(name, (day[0] - MAX_GAP_S - _DAYS_BEFORE_S, stop_s))
                highest, _ = self._sizes(name, context, 0)
            # The first gain of a block may have had more time than the block shows.
            (rose,) = np.nonzero(highest > 0)
            rates = {(context.start[at], context.source[at]): highest[at] for at in rose}
            sizes = np.array([rates.get((block.start[at], block.source[at]), 0.0) for at in own])
        return np.flatnonzero(beyond(sizes, self.bounds[name], level, others))

    def _others(self, name: str, block: Block, row: int) -> Floats:
        """Return sizes that the records show: a row of their largest samples, and one of their means."""
        highest = self._sizes(name, block, row)[0]
        return np.array([highest, highest if name in self._steps else np.abs(block.mean[row])])

    def _sizes(self, name: str, block: Block, row: int) -> tuple[Floats, Floats]:
        """Return the size of each record's largest and smallest sample. Of a counter, both are its gain per hour."""
        if name in self._steps:
            rates = _rates(block, row, self._steps[name])
            return rates, rates
        assert block.low is not None and block.high is not None
        low, high = block.low[row], block.high[row]
        return np.maximum(high, -low), np.maximum(low, -high)


def _rates(block: Block, row: int, step: float) -> Floats:
    """Return the least gain per hour that explains each record: since the count last moved, and less one step."""
    gain = np.abs(block.mean[row])
    # Any rise counts as a little, so that the usual ones break a run of leaps.
    rates: Floats = np.minimum(gain, 1e-9)
    if (gain > step).any():
        for kind in (block.source <= MEASURED, block.source > MEASURED):
            if len(rose := np.flatnonzero(kind & (gain > 0))):
                since_s = np.append(block.start[kind & ~np.isnan(gain)][0], block.start[rose[:-1]])
                # A polled count can have last moved at the start of its record; a file's did so at the end.
                since_s[1:] += np.where(block.source > MEASURED, block.seconds, 0)[rose[:-1]]
                seconds = np.maximum(block.start[rose] - since_s, 0) + block.seconds[rose]
                rates[rose] = np.maximum((gain[rose] - step) * HOUR_S / seconds, rates[rose])
    return rates


def _remove(block: Block, row: int, found: Indices) -> None:
    """Take the spikes out of records that have other samples too, and empty the rest."""
    assert block.low is not None and block.high is not None and block.samples is not None
    low, high = block.low[row, found], block.high[row, found]
    upward = high >= -low
    mean, std = without_spikes(
        block.mean[row, found], block.std[row, found], block.samples[row, found], np.where(upward, high, low)
    )
    # What is left must lie far from the spike, or the record was impossible throughout.
    mean[np.abs(mean) > np.maximum(high, -low) / 1.5] = np.nan
    block.mean[row, found], block.std[row, found] = mean, np.where(np.isnan(mean), 0.0, std)
    block.low[row, found] = np.where(upward & ~np.isnan(mean), low, mean)
    block.high[row, found] = np.where(upward | np.isnan(mean), mean, high)
