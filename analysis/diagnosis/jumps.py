"""Find where a daily level that otherwise only creeps has jumped."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.episodes import FEWEST_DAYS
from analysis.robust import edge_before

#: The levels tried are this far apart, and a level may creep by one of them in a day.
_GRAIN = 0.006
_MOST_LEVELS = 800
# Costs are negative log-likelihoods.
_CREEP_COST = 1.5
_JUMP_COST = 9.0
#: Days in a row share their weather and their dust, so a flank's level is never surer than this.
_FLANK_ERROR = 0.008
_FLANK_DAYS = 12
_MOVES = np.array([0, -1, 1, 0])


class Jump(NamedTuple):
    day: int
    before: float
    after: float
    error: float

    @property
    def size(self) -> float:
        return self.after - self.before


def find_jumps(level: Floats, error: Floats) -> list[Jump]:
    """Return the jumps of the likeliest path through some days' levels. What lasts under three days is noise.

    >>> level = np.r_[np.linspace(0, 0.1, 50), np.full(20, 0.3)]
    >>> [(jump.day, round(jump.size, 1)) for jump in find_jumps(level, np.full(70, 0.01))]
    [(50, 0.2)]
    """
    (known,) = np.nonzero(~np.isnan(level))
    if len(known) < 2 * FEWEST_DAYS:
        return []
    values, errors = level[known], error[known]
    path = _path(values, errors)
    cuts = [0, *(np.flatnonzero(np.abs(np.diff(path)) > 2.5 * _GRAIN) + 1).tolist(), len(known)]
    runs = [run for run in itertools.pairwise(cuts) if run[1] - run[0] >= FEWEST_DAYS]
    jumps = []
    for (first, stop), (begin, end) in itertools.pairwise(runs):
        flanks = np.arange(first, stop)[::-1][:_FLANK_DAYS], np.arange(begin, end)[:_FLANK_DAYS]
        (before, one), (after, other) = (_flank(values[at], errors[at], path[at[0]]) for at in flanks)
        # Dust gathers unseen in a gap.
        unseen = 0.001 * (known[begin] - known[stop - 1])
        jumps.append(
            Jump(edge_before(known, (stop + begin) // 2, len(level)), before, after, math.hypot(one, other, unseen))
        )
    return jumps


def _flank(values: Floats, errors: Floats, level: float) -> tuple[float, float]:
    """Return the level at the first of some days, and its error."""
    variance = errors**2 + (0.002 * np.arange(len(values))) ** 2
    for _ in range(3):
        weight = 1.25 / (variance + (values - level) ** 2 / 4)
        level = float(weight @ values / weight.sum())
    return level, math.hypot(weight.sum() ** -0.5, _FLANK_ERROR)


def _path(values: Floats, errors: Floats) -> Floats:
    """The Viterbi algorithm, with errors that have long tails."""
    levels = values.min() + _GRAIN * np.arange(min(int(np.ptp(values) / _GRAIN) + 2, _MOST_LEVELS))
    index = np.arange(len(levels), dtype=np.int16)
    cost, origins = np.zeros(len(levels)), np.empty((len(values), len(levels)), np.int16)
    options = np.full((4, len(levels)), np.inf)
    for day, (value, error) in enumerate(zip(values.tolist(), errors.tolist(), strict=True)):
        cheapest = cost.argmin()
        options[0], options[3] = cost, cost[cheapest] + _JUMP_COST
        options[1, 1:], options[2, :-1] = cost[:-1] + _CREEP_COST, cost[1:] + _CREEP_COST
        choice = options.argmin(axis=0)
        origins[day] = np.where(choice == 3, cheapest, index + _MOVES[choice])
        cost = options.min(axis=0) + 1.5 * np.log1p((levels - value) ** 2 / (3 * error**2))
    at, path = int(cost.argmin()), np.empty(len(values))
    for day in reversed(range(len(values))):
        path[day], at = levels[at], origins[day, at]
    return path
