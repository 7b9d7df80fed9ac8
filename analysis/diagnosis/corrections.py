"""Dated corrections to a channel's readings. Each comes down to a gain and an offset for every record."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Mask
from analysis.model.sky import Place, Plane, Sky, plane_gain


@dataclass(frozen=True)
class Correction:
    """Times are Unix time. A record is touched if it starts in `since` up to `until` and meets every condition."""

    since: float = -math.inf
    until: float = math.inf
    # Conditions
    at: tuple[int, ...] | None = None
    #: A reading meets this condition if it lies outside the two.
    outside: tuple[float, float] | None = None
    #: Clockwise from the first to the second, so it may pass north.
    sun_azimuth_deg: tuple[float, float] | None = None
    sun_elevation_deg: tuple[float, float] | None = None
    # Actions
    scale: float = 1.0
    #: The scale at `until`, reached along a straight line.
    end_scale: float | None = None
    offset: float = 0.0
    #: The channel about whose value the reading is mirrored: a reversed thermocouple's cold junction.
    mirror: str | None = None
    #: The plane that a pyranometer really faces, and the one that it should face.
    planes: tuple[Plane, Plane] | None = None
    shift_s: int = 0
    leave_out: bool = False
    #: A finding that is real and known, such as a lost string. It changes no reading.
    accept: str | None = None

    @property
    def changes_values(self) -> bool:
        return self.leave_out or (self.scale, self.end_scale, self.offset, self.mirror, self.planes) != _NO_ACTION


_NO_ACTION = (1.0, None, 0.0, None, None)


class Line(NamedTuple):
    """corrected = gain × reading + offset, for each record. The gain is NaN for one that is left out."""

    gain: Floats
    offset: Floats


def line_of(
    corrections: Sequence[Correction],
    start: Floats,
    seconds: Floats,
    reading: Floats,
    place: Place | None,
    other: Callable[[str], Floats],
) -> Line:
    """Return what some corrections, one after the other, do to records in order of start.

    `other` gives another channel's value during each record.

    >>> times, minute = np.array([0.0, 60.0]), np.full(2, 60.0)
    >>> fixes = [Correction(offset=-2.0), Correction(since=60, scale=3.0)]
    >>> line_of(fixes, times, minute, np.zeros(2), None, other=np.array)
    Line(gain=array([1., 3.]), offset=array([-2., -6.]))
    """
    gain, offset = np.ones(len(start)), np.zeros(len(start))
    for correction in corrections:
        part = slice(*np.searchsorted(start, (correction.since, correction.until)))
        if part.start == part.stop or not correction.changes_values:
            continue
        middle = start[part] + seconds[part] / 2
        value = gain[part] * reading[part] + offset[part]
        by, plus = _action(correction, middle, value, place)
        if correction.mirror is not None:
            by, plus = -by, plus + 2 * by * other(correction.mirror)[part]
        met = _met(correction, start[part], seconds[part], value, place)
        gain[part] = np.where(met, by * gain[part], gain[part])
        offset[part] = np.where(met, by * offset[part] + plus, offset[part])
    return Line(gain, offset)


def _action(correction: Correction, middle: Floats, value: Floats, place: Place | None) -> Line:
    gain = np.full(len(middle), np.nan if correction.leave_out else correction.scale)
    if correction.end_scale is not None:
        gain = np.interp(middle, (correction.since, correction.until), (correction.scale, correction.end_scale))
    if correction.planes is not None and place is not None:
        gain = gain * plane_gain(Sky.at(middle, place), value * gain, *correction.planes)
    return Line(gain, np.full(len(middle), correction.offset))


def _met(correction: Correction, start: Floats, seconds: Floats, value: Floats, place: Place | None) -> Mask:
    met = np.ones(len(start), bool)
    if correction.at is not None:
        met &= np.searchsorted(correction.at, start + seconds) > np.searchsorted(correction.at, start)
    if correction.outside is not None:
        met &= (value < correction.outside[0]) | (value > correction.outside[1])
    if place is not None and (correction.sun_azimuth_deg or correction.sun_elevation_deg):
        sky = Sky.at(start + seconds / 2, place)
        if correction.sun_azimuth_deg is not None:
            first, last = correction.sun_azimuth_deg
            met &= (sky.azimuth_deg - first) % 360 <= (last - first if last >= first else last - first + 360)
        if correction.sun_elevation_deg is not None:
            low, high = correction.sun_elevation_deg
            met &= (sky.elevation_deg >= low) & (sky.elevation_deg <= high)
    return met


def shifts_of(corrections: Sequence[Correction]) -> tuple[tuple[float, float, int], ...]:
    """Cut all of time into spans of stored stamps, each with the sum of the shifts that apply in it.

    >>> shifts_of([Correction(since=100, shift_s=-60)])
    ((-inf, 100, 0), (100, inf, -60))
    """
    moves = [correction for correction in corrections if correction.shift_s]
    edges = sorted({-math.inf, math.inf, *(edge for move in moves for edge in (move.since, move.until))})
    return tuple(
        (first, stop, sum(move.shift_s for move in moves if move.since <= first < move.until))
        for first, stop in itertools.pairwise(edges)
    )
