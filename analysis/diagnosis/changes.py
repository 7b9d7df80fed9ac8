"""Steps and ramps in a series of daily levels."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Indices
from analysis.robust import edge_before, fit_quantile

FEWEST_DAYS = 3
#: A slow drift is not told from a season in fewer days.
SHORTEST_DRIFT_DAYS = 150
#: The levels tried are this far apart, and a level may creep by one of them in a day.
_GRAIN = 0.006
_MOST_LEVELS = 800
# Costs are negative log-likelihoods.
_CREEP_COST = 1.5
_JUMP_COST = 9.0
#: Days in a row share their weather and their dust, so a flank's level is never surer than this.
_FLANK_ERROR = 0.008
_FLANK_DAYS = 12
#: What a level may have crept by in each day that is not seen, or that lies further from a jump.
_UNSEEN_PER_DAY, _FLANK_PER_DAY = 0.001, 0.002
_MOVES = np.array([0, -1, 1, 0])
#: The floor of the levels is this quantile. Residuals under the grain count as noise.
_FLOOR_SHARE, _FLOOR_GRAIN = 0.15, 0.004
#: A step is fitted beside a drift if it takes this share off the misfit.
_LEAST_GAIN, _MOST_STEPS = 0.3, 3
#: A ramp is sought in up to this many days.
_LONGEST_RAMP_DAYS, _SHORTEST_RAMP_DAYS = 200, 14


@dataclass(frozen=True)
class Change:
    """A level that moves from 0 on day `first` to `size` on day `full`, and holds that up to day `stop`."""

    first: int
    full: int
    stop: int
    size: float

    @property
    def is_step(self) -> bool:
        return self.full == self.first

    def share(self, days: int) -> Floats:
        """Return how much of its size each day has."""
        day = np.arange(days)
        risen = np.clip((day + 0.5 - self.first) / max(self.full - self.first, 1e-9), 0, 1)
        return np.where(day < self.stop, risen, 0.0)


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
        unseen = _UNSEEN_PER_DAY * (known[begin] - known[stop - 1])
        jumps.append(
            Jump(edge_before(known, (stop + begin) // 2, len(level)), before, after, math.hypot(one, other, unseen))
        )
    return jumps


def _flank(values: Floats, errors: Floats, level: float) -> tuple[float, float]:
    """Return the level at the first of some days and its error, by Student's t with four degrees of freedom."""
    variance = errors**2 + (_FLANK_PER_DAY * np.arange(len(values))) ** 2
    for _ in range(3):
        weight = 1.25 / (variance + (values - level) ** 2 / 4)
        level = float(weight @ values / weight.sum())
    return level, math.hypot(weight.sum() ** -0.5, _FLANK_ERROR)


def _path(values: Floats, errors: Floats) -> Floats:
    """The Viterbi algorithm. The errors follow a Student's t distribution, so that one odd day is no jump."""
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


def find_ramp(level: Floats, jump: Jump, falls: Sequence[int] = ()) -> Change | None:
    """Return the ramp that a jump undoes, unless no change, or a step on a day of `falls`, fits as well.

    >>> ramp = find_ramp(np.r_[np.zeros(40), np.linspace(-0.005, -0.2, 40), np.zeros(20)], Jump(80, -0.2, 0, 0.01))
    >>> ramp.first, round(ramp.size, 1)
    (40, -0.2)
    """
    (day,) = np.nonzero(~np.isnan(level[: jump.day]))
    day = day[day >= jump.day - _LONGEST_RAMP_DAYS]
    firsts = day[day <= jump.day - _SHORTEST_RAMP_DAYS][FEWEST_DAYS:, None]
    if not len(firsts):
        return None

    def best(firsts: Indices, shapes: Floats) -> tuple[float, int, float]:
        options = []
        for size in -jump.size * np.array([0.8, 0.9, 1.0, 1.1, 1.2]):
            # A day's cost is capped, since other changes may lie before the start.
            misfit = np.abs(level[day] - jump.before - size * (shapes - 1))
            costs = np.minimum(misfit, jump.size / 2).sum(axis=1)
            options.append((float(costs.min()), int(firsts[costs.argmin(), 0]), float(size)))
        return min(options)

    cost, first, size = best(firsts, np.maximum(day + 1 - firsts, 0) / (jump.day - firsts))
    onsets = np.array([0, *falls])[:, None]
    cost_of_step = best(onsets, np.where(day >= onsets, 1.0, 0.0))[0]
    return Change(first, jump.day, jump.day, size) if cost < cost_of_step else None


def find_drift(level: Floats, steps: Sequence[Change]) -> Change | None:
    """Return the ramp that the levels' floor follows to the last day, beside those `steps` that it plainly has too.

    Dust, shade and trips only ever raise the level against an array, and rain takes it back to its floor. A drift
    moves the floor, which a quantile regression (Koenker and Bassett 1978) follows.

    >>> day = np.arange(400)
    >>> dusty = 0.001 * (day % 80) - 0.1 * day / 400
    >>> round(find_drift(dusty, []).size, 1)
    -0.1
    """
    days, (known,) = len(level), np.nonzero(~np.isnan(level))
    if len(known) < SHORTEST_DRIFT_DAYS / 2 or known[-1] - known[0] <= SHORTEST_DRIFT_DAYS:
        return None
    # An early start explains more days with less, so the starts lie closer there.
    firsts = known[0] + (known[-1] - known[0] - SHORTEST_DRIFT_DAYS) * np.linspace(0, 1, 8) ** 1.5
    values, taken = level[known], [np.ones(len(known))]

    def fit(first: int, *more: Floats, full: int = days) -> tuple[float, int, float]:
        design = np.column_stack([Change(first, full, days, 1).share(days)[known], *taken, *more])
        fitted = fit_quantile(design, values, np.ones(design.shape[1]), _FLOOR_SHARE, _FLOOR_GRAIN)
        left = values - design @ fitted
        return float(np.maximum(_FLOOR_SHARE * left, (_FLOOR_SHARE - 1) * left).sum()), first, float(fitted[0])

    misfit, first, size = min(fit(int(first)) for first in firsts)
    largest = sorted(steps, key=lambda step: abs(step.size) * (step.stop - step.first))[-4 * _MOST_STEPS :]
    shapes = [step.share(days)[known] for step in largest]
    for _ in range(_MOST_STEPS if shapes else 0):
        with_step, at = min((fit(first, shape)[0], at) for at, shape in enumerate(shapes))
        if with_step > (1 - _LEAST_GAIN) * misfit:
            break
        taken.append(shapes[at])
        misfit, first, size = min(fit(int(first)) for first in firsts)
    # A repair among restless days shows no jump, but one step still fits it better.
    as_step = min(fit(int(day), full=int(day))[0] for day in np.linspace(known[0], known[-1], 14)[1:-1])
    return Change(first, days, days, size) if misfit < as_step else None
