"""Explain a daily series as a level and a few episodes, each a step or a ramp that may end: a matching pursuit."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.common import Floats
from analysis.robust import edge_before, running_median, spread

FEWEST_DAYS = 3
_SMALLEST = 0.035
#: What an episode must take off the sum of squares, in variances of a day's noise. Days are far from independent.
_WORTH = 40.0
#: A true step fits far better than any ramp, but a ramp in noise hardly better than a step, so its fit counts more.
_RAMP_FAVOUR = 1.18

_Edges = tuple[int, int, int]


@dataclass(frozen=True)
class Episode:
    """Rises from 0 on day `first` to `size` on day `full`, and holds that up to day `stop`."""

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


def find_episodes(series: Floats) -> list[Episode]:
    """Return the episodes in order of time. A step that holds from the start is given as the opposite one after it.

    >>> [(e.first, e.full, e.stop, round(e.size, 2)) for e in find_episodes(np.repeat([0, 0.2, 0], [10, 20, 10]))]
    [(10, 10, 30, 0.2)]
    """
    (known,) = np.nonzero(~np.isnan(series))
    if len(known) < 2 * FEWEST_DAYS:
        return []
    noise = max(spread(np.diff(series[known])) / np.sqrt(2), 0.006)
    pursuit = _Pursuit(known.astype(float), running_median(series[known], 2), noise**2)
    episodes = []
    for (first, full, stop), size in pursuit.run():
        days = [edge_before(known, edge, len(series)) for edge in (first, full, stop)]
        episode = Episode(days[0], days[1], days[2], size)
        if full == 0:
            episode = replace(episode, first=days[2], full=days[2], stop=len(series), size=-size)
        episodes.append(episode)
    return sorted(episodes, key=lambda episode: episode.first)


class _Pursuit:
    """Edges are positions among the known days."""

    def __init__(self, day: Floats, values: Floats, variance: float) -> None:
        self._day, self._variance, self._count = day, variance, len(day)
        self._residual = values - values.mean()
        self._edge_day = np.concatenate([[day[0] - 0.5], (day[:-1] + day[1:]) / 2, [day[-1] + 0.5]])
        self._days, self._squares = _sums(day), _sums(day**2)

    def run(self) -> list[tuple[_Edges, float]]:
        found: list[tuple[_Edges, float]] = []
        for _ in range(4 + self._count // 25):
            self._take_sums()
            gain, edges = self._best(self._starting_points())
            size = self._remove(edges)
            if gain < _WORTH * self._variance or abs(size) < _SMALLEST:
                self._restore(edges, size)
                break
            found.append((edges, size))
            # The first fit of an episode was a compromise with those that were not yet known.
            near = [at for at, (other, _) in enumerate(found) if other[0] < edges[2] + 30 and edges[0] < other[2] + 30]
            for index in near * 2:
                self._restore(*found[index])
                self._take_sums()
                _, refitted = self._best(_variants(*found[index][0]))
                found[index] = (refitted, self._remove(refitted))
        return found

    def _shape(self, edges: _Edges) -> Floats:
        first, full, stop = edges
        shape = np.zeros(self._count)
        shape[first:stop] = 1
        shape[first:full] = (self._day[first:full] - self._edge_day[first]) / (
            self._edge_day[full] - self._edge_day[first]
        )
        shape -= shape.mean()
        return shape

    def _remove(self, edges: _Edges) -> float:
        shape = self._shape(edges)
        size = float(shape @ self._residual / max(shape @ shape, 1e-9))
        self._residual -= size * shape
        return size

    def _restore(self, edges: _Edges, size: float) -> None:
        self._residual += size * self._shape(edges)

    def _take_sums(self) -> None:
        self._values, self._moments = _sums(self._residual), _sums(self._residual * self._day)

    def _gain(self, first: np.ndarray, full: np.ndarray, stop: np.ndarray) -> Floats:
        """Return what each shape, at its best size, takes off the sum of squares, as it counts."""
        origin = self._edge_day[first]
        width = np.maximum(self._edge_day[full] - origin, 1e-9)
        rising, days = full - first, self._days[full] - self._days[first]
        total = (days - origin * rising) / width + stop - full
        squares = (self._squares[full] - self._squares[first] - 2 * origin * days + origin**2 * rising) / width**2
        values = self._values[full] - self._values[first]
        match = (self._moments[full] - self._moments[first] - origin * values) / width
        match = match + self._values[stop] - self._values[full]
        norm = squares + stop - full - total**2 / self._count
        allowed = (first <= full) & (full <= stop) & (stop - first >= FEWEST_DAYS) & (norm > 1e-6)
        allowed &= ((rising == 0) | (rising > FEWEST_DAYS)) & ((full > 0) | (stop <= self._count - FEWEST_DAYS))
        # A ramp that holds has a freedom more than either, and pays for it.
        favour = np.where(rising == 0, 1, np.where(stop > full, _RAMP_FAVOUR / 1.2, _RAMP_FAVOUR))
        return np.where(allowed, favour * match**2 / np.maximum(norm, 1e-6), -np.inf)

    def _starting_points(self) -> list[_Edges]:
        lengths = np.unique(np.geomspace(FEWEST_DAYS, self._count, 24).astype(int))
        first = np.arange(self._count)[:, None] + 0 * lengths
        end = np.minimum(first + lengths, self._count)
        points = []
        for full, stop in ((first, end), (end, end), (end, np.full_like(end, self._count))):
            best = np.unravel_index(self._gain(first, full, stop).argmax(), first.shape)
            points.append((int(first[best]), int(full[best]), int(stop[best])))
        return points

    def _best(self, points: list[_Edges]) -> tuple[float, _Edges]:
        """Climb from each point, moving one edge or two joined edges at a time."""
        every = np.arange(self._count + 1)
        results = []
        for edges in points:
            gain = -np.inf
            for _ in range(6):
                before = edges
                for moved in ((0, 1), (0,), (1, 2), (2,), (1,)):
                    trial = [every if at in moved else np.full_like(every, edge) for at, edge in enumerate(edges)]
                    gains = self._gain(*trial)
                    if gains.max() > gain:
                        best = gains.argmax()
                        gain, edges = (
                            float(gains[best]),
                            (int(trial[0][best]), int(trial[1][best]), int(trial[2][best])),
                        )
                if edges == before:
                    break
            results.append((gain, edges))
        return max(results)


def _variants(first: int, full: int, stop: int) -> list[_Edges]:
    return [(first, full, stop), (first, stop, stop), ((first + full) // 2, (first + full) // 2, stop)]


def _sums(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])
