"""Hold each array's daily yield against that of the sites around it. They share its weather, so it needs no sensor."""

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats

RADIUS_KM = 30.0
MOST_NEIGHBOURS, LEAST_NEIGHBOURS = 8, 2
LEAST_DAYS = 3
#: Under snow or fog a day's yield says nothing of a roof.
LEAST_YIELD_H = 0.5
_EARTH_KM = 6371.0
_CHUNK = 256


def nearest(latitude_deg: Floats, longitude_deg: Floats, among: NDArray[np.bool_] | None = None) -> NDArray[np.intp]:
    """Return a row for each site, with its nearest others within the radius in any order, and -1 where they run out.

    `among` marks the sites that can serve as a neighbour; by default, all.

    >>> np.sort(nearest(np.array([35.0, 35.1, 36.0]), np.array([139.0, 139.0, 139.0])))[:, -1].tolist()
    [1, 0, -1]
    """
    order = np.argsort(latitude_deg, kind="stable")
    north, east = np.radians(latitude_deg[order]), np.radians(longitude_deg[order])
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    reach, found = RADIUS_KM / _EARTH_KM, np.full((len(order), MOST_NEIGHBOURS), -1, np.intp)
    for first in range(0, len(order), _CHUNK):
        own = np.arange(first, min(first + _CHUNK, len(order)))
        # Only a band of latitude can be near enough.
        low, high = np.searchsorted(north, [north[own[0]] - reach, north[own[-1]] + reach])
        cosines = points[own] @ points[low:high].T
        cosines[own - first, own - low] = -1
        if among is not None:
            cosines[:, ~among[order[low:high]]] = -1
        count = min(MOST_NEIGHBOURS, high - low)
        best = np.argpartition(cosines, -count, axis=1)[:, -count:]
        near = np.take_along_axis(cosines, best, axis=1) >= np.cos(reach)
        found[order[own], :count] = np.where(near, order[best + low], -1)
    return found


def typical(yields_h: Floats, neighbours: NDArray[np.intp]) -> Floats:
    """Return the median of each site's neighbours on each day; NaN where too few have a yield, or it is too small.

    `yields_h` has a row for each site and a column for each day.
    """
    padded = np.vstack([yields_h, np.full(yields_h.shape[1], np.nan)])
    medians = np.empty_like(yields_h)
    for day in range(yields_h.shape[1]):
        around = np.sort(padded[neighbours, day], axis=1)
        count = (~np.isnan(around)).sum(axis=1)
        middle = np.take_along_axis(around, np.column_stack([(count - 1) // 2, count // 2]), axis=1).mean(axis=1)
        medians[:, day] = np.where((count >= LEAST_NEIGHBOURS) & (middle >= LEAST_YIELD_H), middle, np.nan)
    return medians


def compare(own_h: Floats, typical_h: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return each row's yield over the typical one, on the days that have both, and the number of those days.

    >>> ratio, days = compare(np.array([[2.0, 3.0, np.nan, 1.0]]), np.array([[4.0, 4.0, 4.0, 2.0]]))
    >>> ratio.tolist(), days.tolist()
    ([0.6], [3])
    """
    both = ~np.isnan(own_h + typical_h)
    days = both.sum(axis=1)
    own, others = (np.where(both, yields, 0.0).sum(axis=1) for yields in (own_h, typical_h))
    return own / np.where(days >= LEAST_DAYS, others, np.nan), days
