"""Sums by the hour, which come out the same however the records were cut into batches."""

from collections.abc import Mapping

import numpy as np

from analysis.common import Floats
from daq.figures.periods import HOUR_S


class Hours:
    """Hours count from 1970. A record counts in the hour in which it ends."""

    def __init__(self) -> None:
        self.first = self.stop = 0
        self._sums: dict[str, Floats] = {}

    def cover(self, first: int, stop: int) -> None:
        """Hold these hours from now on, and forget the others."""
        self._sums = self.between(first, stop)
        self.first, self.stop = first, stop

    def add(self, stop_s: Floats, terms: Mapping[str, Floats]) -> None:
        count = self.stop - self.first
        hour = ((stop_s - 1) // HOUR_S).astype(np.intp) - self.first
        inside = (hour >= 0) & (hour < count)
        for key, values in terms.items():
            self._sums.setdefault(key, np.zeros(count))[:] += np.bincount(hour[inside], values[inside], count)

    def __getitem__(self, key: str) -> Floats:
        return self._sums[key]

    def between(self, first: int, stop: int) -> dict[str, Floats]:
        """Return each term's sums. Those of an hour that is not held are 0."""
        low, high = max(first, self.first), min(stop, self.stop)
        found = {key: np.zeros(stop - first) for key in self._sums}
        for key, sums in self._sums.items() if low < high else ():
            found[key][low - first : high - first] = sums[low - self.first : high - self.first]
        return found


def last_24(hourly: Floats) -> Floats:
    """Return, for each hour, the sum of the 24 that end with it."""
    return np.convolve(hourly, np.ones(24))[: len(hourly)]
