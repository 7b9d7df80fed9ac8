"""Cut a daily index into straight lines, by optimal partitioning (Jackson et al. 2005)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.common import Floats, Indices
from analysis.history.index import Index
from analysis.history.steps import known
from analysis.robust import running_median

#: A line's slope is expected within this, a day. Heavy dust takes 0.3 % a day; a steeper fall is a step.
_SLOPE_SPREAD = 0.0025
#: A day this many errors from the days around it is no part of any line.
_OUTLIER_ERRORS = 3.5
#: A line is at most this many days with an index long, which bounds the time.
_LONGEST = 400


@dataclass(frozen=True)
class Break:
    """Where one line ends and the next begins."""

    #: The last day with an index before it, and the first after it.
    last_before: int
    day: int
    before: float
    after: float
    error: float

    @property
    def size(self) -> float:
        return self.after - self.before


@dataclass(frozen=True)
class Segments:
    #: The index without its outliers.
    index: Index
    #: For every day. A day without an index takes the nearer end of a line.
    fitted: Floats
    breaks: list[Break]


def segments(index: Index, penalty: float) -> Segments:
    """Each break must lower χ² by `penalty`. The index must have a known day."""
    index = _without_outliers(index)
    (days,) = np.nonzero(known(index.value))
    sums = _Sums(days, index.value[days], index.error[days] ** -2)
    cost, start = np.zeros(len(days) + 1), np.zeros(len(days) + 1, np.intp)
    for stop in range(1, len(days) + 1):
        firsts = np.arange(max(stop - _LONGEST, 0), stop)
        total = cost[firsts] + sums.cost(firsts, stop) + penalty
        cost[stop], start[stop] = total.min(), firsts[total.argmin()]
    edges = [len(days)]
    while edges[-1]:
        edges.append(int(start[edges[-1]]))
    on_line, variance = np.empty(len(days)), np.empty(len(days))
    for first, stop in pairwise(reversed(edges)):
        on_line[first:stop], variance[first:stop] = sums.line(first, stop)
    every = np.arange(len(index.value))
    fitted, breaks = np.interp(every, days, on_line), []
    for at in reversed(edges[1:-1]):
        last, day, error = int(days[at - 1]), int(days[at]), float(np.sqrt(variance[at - 1] + variance[at]))
        fitted[last:day] = np.where(every[last:day] <= (last + day) / 2, on_line[at - 1], on_line[at])
        breaks.append(Break(last, day, float(on_line[at - 1]), float(on_line[at]), error))
    return Segments(index, fitted, breaks)


def _without_outliers(index: Index) -> Index:
    """Hampel's filter, which leaves a step of three days or more whole."""
    (days,) = np.nonzero(known(index.value))
    if len(days) < 3:
        return index
    value = index.value.copy()
    odd = np.abs(value[days] - running_median(value[days], 2)) > _OUTLIER_ERRORS * index.error[days]
    value[days[odd & ~odd.all()]] = np.nan
    return Index(value, index.error)


class _Sums:
    """Running sums, from which the weighted line through any stretch follows at once."""

    def __init__(self, days: Indices, values: Floats, weights: Floats) -> None:
        self._x = x = days - days.mean()
        terms = [np.ones_like(x), x, values, x * x, x * values, values * values]
        self._sums = np.pad(np.cumsum(weights * np.array(terms), axis=1), ((0, 0), (1, 0)))

    def _moments(self, firsts: Indices, stop: int) -> tuple[Floats, ...]:
        w, x, y, xx, xy, yy = self._sums[:, [stop]] - self._sums[:, firsts]
        return w, x / w, y / w, np.maximum(xx - x * x / w, 0.0) + _SLOPE_SPREAD**-2, xy - x * y / w, yy - y * y / w

    def cost(self, firsts: Indices, stop: int) -> Floats:
        _, _, _, xx, xy, yy = self._moments(firsts, stop)
        cost: Floats = yy - xy**2 / xx
        return cost

    def line(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Return the line's value on each of its days, and that value's variance."""
        w, x, y, xx, xy, _ = self._moments(np.array([first]), stop)
        along = self._x[first:stop] - x
        return y + xy / xx * along, 1 / w + along**2 / xx
