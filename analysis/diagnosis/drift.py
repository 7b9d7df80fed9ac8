"""Find a slow drift in the days' ratio of a pyranometer to its array.

Dust, shade and trips only ever raise that ratio, and rain takes it back to its floor. A drift moves the floor.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.episodes import Episode
from analysis.robust import fit_quantile

SHORTEST_DAYS = 150
_FLOOR_SHARE = 0.15
_GRAIN = 0.004
#: A rival has edges to choose, so it must take this much off the misfit.
_WORTH = 0.3
_MOST_RIVALS = 3


class _Floor(NamedTuple):
    misfit: float
    first: int
    size: float


def find_drift(ratio: Floats, rivals: Sequence[Episode]) -> Episode | None:
    """Return the ramp that the floor follows to the last day, beside those quicker changes that it plainly has too.

    >>> day = np.arange(400)
    >>> dusty = 0.001 * (day % 80) - 0.1 * day / 400
    >>> round(find_drift(dusty, []).size, 1)
    -0.1
    """
    days, (known,) = len(ratio), np.nonzero(~np.isnan(ratio))
    if len(known) < SHORTEST_DAYS / 2 or known[-1] - known[0] <= SHORTEST_DAYS:
        return None
    # An early start explains more days with less, so the starts lie closer there.
    firsts = (known[0] + (known[-1] - known[0] - SHORTEST_DAYS) * np.linspace(0, 1, 8) ** 1.5).astype(int).tolist()
    values, taken = ratio[known], [np.ones(len(known))]

    def fit(first: int, *more: Floats) -> _Floor:
        design = np.column_stack([Episode(first, days, days, 1).share(days)[known], *taken, *more])
        fitted = fit_quantile(design, values, np.ones(design.shape[1]), _FLOOR_SHARE, _GRAIN)
        left = values - design @ fitted
        return _Floor(float(np.maximum(_FLOOR_SHARE * left, (_FLOOR_SHARE - 1) * left).sum()), first, float(fitted[0]))

    best = min(map(fit, firsts))
    shapes = [rival.share(days)[known] for rival in sorted(rivals, key=_area)[-12:]]
    for _ in range(_MOST_RIVALS if shapes else 0):
        floor, at = min((fit(best.first, shape), at) for at, shape in enumerate(shapes))
        if floor.misfit > (1 - _WORTH) * best.misfit:
            break
        taken.append(shapes[at])
        best = min(map(fit, firsts))
    return Episode(best.first, days, days, best.size)


def _area(episode: Episode) -> float:
    return abs(episode.size) * (episode.stop - episode.first)
