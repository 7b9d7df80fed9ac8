"""How series stand to each other: the same, a little apart, a total and its parts."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from analysis.common import Floats, Mask
from daq.files.plausibility import COUNTER_TOLERANCE
from daq.files.proposal.columns import Table, peak_of
from daq.files.proposal.readings import hourly_means

#: Inverters pass on this much of their DC input in good light.
_EFFICIENCY = (0.85, 0.993)
#: Two meters on one wire, or a total and its parts, agree this well in the usual row.
SAME = 0.012
#: More series than this are not compared pair by pair, which would take minutes.
MOST_COMPARED = 40
#: Sums are sought in so many rows, and of three parts among so many series.
_SUM_ROWS, _MOST_FOR_TRIPLES, _MOST_TRIES = 120, 30, 100


def bright(one: Floats, other: Floats, share: float = 0.25) -> Mask:
    """Return the rows in which both have a value, and the first is well above zero."""
    return (one > share * peak_of(one)) & ~np.isnan(other)


def mismatch(one: Floats, other: Floats) -> float:
    """Return by what share two series differ, in three rows of four at most."""
    rows = bright(np.fmax(one, other), one + other)
    return float(np.quantile(np.abs(one - other)[rows] / np.fmax(one, other)[rows], 0.75)) if rows.any() else np.inf


def energy_ratio(one: Floats, other: Floats) -> float:
    """Return the first's energy over the second's, in the rows that both have."""
    both = ~np.isnan(one + other)
    below = np.fmax(other[both], 0).sum()
    return float(np.fmax(one[both], 0).sum() / below) if below else np.nan


def correlation(one: Floats, other: Floats) -> float:
    """NaN if too few rows tell."""
    both = ~np.isnan(one + other)
    if both.sum() < 5 or not (one[both].std() and other[both].std()):
        return np.nan
    return float(np.corrcoef(one[both], other[both])[0, 1])


def hourly_pair(table: Table, one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Return two series as hourly means, in which a coarse counter is smooth; on the same rows, if they share any."""
    if (both := ~np.isnan(one + other)).sum() > 0.5 * min((~np.isnan(one)).sum(), (~np.isnan(other)).sum()):
        one, other = np.where(both, one, np.nan), np.where(both, other, np.nan)
    return hourly_means(table, one), hourly_means(table, other)


def is_same_energy(table: Table, one: Floats, other: Floats) -> bool:
    """Tell a counter or an amount that measures the same as a power, though not at the same instants."""
    one, other = hourly_pair(table, one, other)
    return abs(energy_ratio(one, other) - 1) < COUNTER_TOLERANCE and not correlation(one, other) < 0.85


def is_ac_of(ac: Floats, dc: Floats) -> bool:
    """AC is a steady few per cent under DC. A steady number of watts under it is a feed-in."""
    rows = bright(dc, ac) & (ac > 0)
    if rows.sum() < 2:
        return False
    low, usual, high = np.quantile(ac[rows] / dc[rows], [0.2, 0.5, 0.8])
    # An inverter's loss grows with its load, and a house's does not.
    levels, losses = dc[rows], (dc - ac)[rows]
    upper = levels > np.median(levels)
    growth = [np.median(one[upper]) / max(np.median(one[~upper]), 1e-9) - 1 for one in (losses, levels) if upper.any()]
    steady_watts = bool(growth) and growth[0] < 0.4 * growth[1]
    return bool(_EFFICIENCY[0] < usual < _EFFICIENCY[1] and high - low < 0.04 and high < 1 and not steady_watts)


def is_surplus_of(surplus: Floats, whole: Floats) -> bool:
    """Feed-in never passes the generation, and is nil in weak light, when the house takes it all."""
    rows = bright(whole, surplus, 0.03)
    if rows.sum() < 6:
        return False
    shares, levels = surplus[rows] / whole[rows], whole[rows]
    weak = shares[levels <= np.quantile(levels, 0.25)]
    return bool((shares > 1.02).mean() < 0.02 and np.median(weak) < 0.5 * np.quantile(shares, 0.8))


def sums(series: Sequence[Floats]) -> Iterator[tuple[int, tuple[int, ...], float]]:
    """Yield the index of each series that is the sum of two or three others, theirs, and the mismatch."""
    table = np.array(series) if len(series) > 2 else np.empty((0, 0))
    for at, total in enumerate(table):
        (rows,) = np.nonzero(bright(total, total))
        rows = rows[:: len(rows) // _SUM_ROWS + 1]
        if len(rows) < 3:
            continue
        shares = np.nan_to_num(table[:, rows] / total[rows])
        means = shares.mean(axis=1)
        (smaller,) = np.nonzero((means > 0.02) & (means < 0.98))
        triples = itertools.combinations(smaller, 3) if len(smaller) <= _MOST_FOR_TRIPLES else ()
        pairs = smaller[np.transpose(np.triu_indices(len(smaller), 1))]
        for sets in (pairs, np.array(list(triples), dtype=np.intp).reshape(-1, 3)):
            off = np.abs(means[sets].sum(axis=1) - 1)
            (near,) = np.nonzero(off < 2 * SAME)
            tried = sets[near[np.argsort(off[near])[:_MOST_TRIES]]]
            errors = np.quantile(np.abs(shares[tried].sum(axis=1) - 1), 0.75, axis=1) if len(tried) else ()
            for parts, error in itertools.islice((one for one in zip(tried, errors, strict=True) if one[1] < SAME), 8):
                yield at, tuple(parts.tolist()), float(error)
