"""Statistics that a few wild values do not move. NaN is missing throughout."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Indices, Mask


class Run(NamedTuple):
    """The indices from `first` up to `stop`, and the level that they hold."""

    first: int
    stop: int
    level: float


def quantile(values: Floats, share: float = 0.5) -> float:
    """Return NaN, without a warning, where there are no values."""
    known = values[~np.isnan(values)]
    return float(np.quantile(known, share)) if len(known) else np.nan


def row_quantile(values: Floats, share: float = 0.5, least: int = 1) -> Floats:
    """Return each row's quantile; NaN for a row with fewer than `least` values.

    >>> row_quantile(np.array([[1.0, np.nan, 3.0], [np.nan, np.nan, 5.0]]), least=2)
    array([ 2., nan])
    """
    count = (~np.isnan(values)).sum(axis=1)
    position = share * np.maximum(count - 1, 0)
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    low, high = ordered[rows, np.floor(position).astype(int)], ordered[rows, np.ceil(position).astype(int)]
    return np.where(count >= least, low + (high - low) * (position % 1), np.nan)


def middle_of(parts: list[Floats]) -> Floats:
    """Return the median of some equally shaped arrays, cell by cell."""
    if len(parts) == 1:
        return parts[0]
    return row_quantile(np.stack([part.ravel() for part in parts], axis=1)).reshape(parts[0].shape)


def spread(values: Floats) -> float:
    """Return the median absolute deviation, scaled to a normal distribution's standard deviation."""
    return 1.4826 * quantile(np.abs(values - quantile(values)))


def running_median(values: Floats, half: int) -> Floats:
    padded = np.pad(values, half, mode="reflect")
    return row_quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1))


def best_nearby(table: Floats, days: int = 7) -> Floats:
    """Return the greatest value at each time of day within some days either way."""
    best = table.copy()
    for apart in range(1, days + 1):
        np.fmax(best[apart:], table[:-apart], out=best[apart:])
        np.fmax(best[:-apart], table[apart:], out=best[:-apart])
    return best


def true_runs(mask: Mask) -> list[tuple[int, int]]:
    """Return where each stretch of True begins and stops.

    >>> true_runs(np.array([True, True, False, True]))
    [(0, 2), (3, 4)]
    """
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def level_runs(values: Floats, grain: float, cap: float, switch_cost: float) -> list[Run]:
    """Cut a series into stretches of one level each, by the Viterbi algorithm.

    A value costs its distance from the level, up to `cap`. A gap between two stretches is split in the middle.

    >>> level_runs(np.array([0, 0, 9, 0, 0, np.nan, np.nan, 5, 5, 5]), grain=1, cap=5, switch_cost=6)
    [Run(first=0, stop=6, level=0.0), Run(first=6, stop=10, level=5.0)]
    """
    (known,) = np.nonzero(~np.isnan(values))
    if not len(known):
        return []
    series = values[known]
    levels = np.unique(np.round(series / grain)) * grain
    cost, began = np.zeros(len(levels)), np.zeros(len(levels), int)
    best_began = []
    for index, value in enumerate(series):
        switch = cost.min() + switch_cost
        began[cost > switch] = index
        cost = np.minimum(cost, switch) + np.minimum(np.abs(levels - value), cap)
        best_began.append(int(began[cost.argmin()]))
    cuts = [len(series)]
    while cuts[-1]:
        cuts.append(best_began[cuts[-1] - 1])
    return [
        Run(edge_before(known, a, len(values)), edge_before(known, b, len(values)), quantile(series[a:b]))
        for a, b in itertools.pairwise(reversed(cuts))
    ]


def edge_before(known: np.ndarray, position: int, count: int) -> int:
    """Return the index halfway between a known value and the one before it; at the ends, the end."""
    if position in (0, len(known)):
        return 0 if position == 0 else count
    return int(known[position - 1] + known[position] + 1) // 2


def marked_runs(marks: Floats, switch_cost: float) -> Iterator[tuple[int, int]]:
    """Yield the stretches in which marks from 0 to 1 are mostly 1."""
    runs = level_runs(marks, grain=1, cap=1, switch_cost=switch_cost)
    return ((run.first, run.stop) for run in runs if run.level > 0.5)


def fit_quantile(design: Floats, values: Floats, stiffness: Floats, share: float, grain: float) -> Floats:
    """Return the coefficients of a quantile regression, by reweighted least squares.

    `stiffness` is 1/σ² of a prior of zero on each coefficient; residuals under `grain` count as noise of that size.
    """
    weight = np.full(len(values), 1 / grain**2)
    for _ in range(20):
        weighted = design.T * weight
        coefficients: Floats = np.linalg.solve(weighted @ design + np.diag(stiffness + 1e-9), weighted @ values)
        residual = values - design @ coefficients
        weight = 2 * np.where(residual > 0, share, 1 - share) / (grain * np.maximum(np.abs(residual), grain))
    return coefficients


def scatter(residuals: Floats) -> float:
    """Return the standard deviation of residuals around 0, unmoved by a minority of outliers.

    >>> round(scatter(np.array([-1.0, 1.0, 1.0, 500.0])), 2)
    1.48
    """
    return 1.4826 * quantile(np.abs(residuals))


def biweight(residuals: Floats, reach: Floats | float) -> Floats:
    """Return Tukey's weights, which fall from 1 to 0 at ±`reach`."""
    weights: Floats = np.maximum(1 - (residuals / reach) ** 2, 0.0) ** 2
    return weights


def group_quantile(group: Indices, values: Floats, weights: Floats, share: float, groups: int = 0) -> Floats:
    """Return, for each group, the value at or under which a share of its weight lies; NaN for an empty group.

    >>> group_quantile(np.array([0, 0, 0, 2]), np.array([3.0, 1.0, 2.0, 7.0]), np.array([5.0, 1, 1, 1]), 0.5)
    array([ 3., nan,  7.])
    """
    total = np.bincount(group, weights, groups)
    if not len(group):
        return np.full(groups, np.nan)
    order = np.lexsort((values, group))
    at = np.searchsorted(np.cumsum(weights[order]), np.cumsum(total) - (1 - share) * total)
    stop = np.cumsum(np.bincount(group, minlength=len(total)))
    return np.where(total > 0, values[order][np.minimum(at, stop - 1)], np.nan)
