"""From the time that a logger's clock showed to Unix time, through the changes of summer time."""

import functools
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats
from daq.files.times.reader import EPOCH
from drivers.errors import InputError

_DAY_S = 86400


def offsets_s(zone: ZoneInfo, shown_s: float) -> tuple[float, float]:
    """Return a local time's offset before and after a change. They differ in the doubled and the skipped hour."""
    shown = EPOCH + timedelta(seconds=shown_s)
    before, after = (zone.utcoffset(shown.replace(fold=fold)) or timedelta(0) for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


@functools.lru_cache(maxsize=64)
def _steady_offset_s(zone: ZoneInfo, day: float) -> float:
    """Return a day's offset, or NaN if the clock changes on it or next to it."""
    around = {offset for edge in (day - 1, day + 2) for offset in offsets_s(zone, edge * _DAY_S)}
    return around.pop() if len(around) == 1 else np.nan


@functools.lru_cache(maxsize=64)
def _standard_offset_s(zone: ZoneInfo, day: float) -> float:
    """Return the offset without summer time: the lower of winter's and summer's."""
    year = (EPOCH + timedelta(days=day)).year
    return min(offsets_s(zone, (datetime(year, month, 15) - EPOCH).total_seconds())[0] for month in (1, 7))


class Localizer:
    """It needs a file's stamps in file order, to tell the doubled hour's two halves."""

    def __init__(self, zone: ZoneInfo, stamp_ends: bool, key: str, standard_time: bool = False) -> None:
        self._zone, self._stamp_ends, self._key = zone, stamp_ends, key
        self._standard_time = standard_time
        self._previous_s = np.nan
        self._backwards = False
        self._turned = False
        self._doubled: set[float] = set()
        #: The two names of the instant at which the clock was put forward, if the file has used the first.
        self._skip_edge_s: tuple[float, float] | None = None

    def unix(self, shown_s: Floats, given_s: Floats, lines: Floats, has_value: NDArray[np.bool_]) -> Floats:
        """`given_s` are the offsets that the stamps state, else NaN. An empty row in the skipped hour gets NaN."""
        _refuse_ranges(shown_s, given_s, lines)
        days, day_of = np.unique(shown_s // _DAY_S, return_inverse=True)
        of_day = _standard_offset_s if self._standard_time else _steady_offset_s
        steady_s = np.array([of_day(self._zone, day) for day in days.tolist()])
        offset_s = np.where(np.isnan(given_s), steady_s[day_of], given_s)
        steps_s = np.diff(shown_s, prepend=self._previous_s)
        for at in np.flatnonzero(np.isnan(offset_s)).tolist():
            following_s = shown_s[at + 1] if at + 1 < len(shown_s) else np.nan
            offset_s[at] = self._near_change(shown_s[at], steps_s[at], following_s)
            if np.isnan(offset_s[at]) and has_value[at]:
                raise self._skipped(shown_s[at], lines[at])
            if self._skip_edge_s and shown_s[at] == self._skip_edge_s[1]:
                raise self._skipped(self._skip_edge_s[0], lines[at])
        self._previous_s = shown_s[-1]
        return shown_s - offset_s

    def _near_change(self, shown_s: float, step_s: float, following_s: float) -> float:
        before_s, after_s = offsets_s(self._zone, shown_s)
        if before_s > after_s:
            self._turned |= step_s > 0 if self._backwards else step_s < 0
            # Sorted by a spreadsheet, the two halves take turns.
            second = self._turned or shown_s in self._doubled
            self._doubled.add(shown_s)
            return after_s if second != self._backwards else before_s
        just_before_s = offsets_s(self._zone, shown_s - 1)
        if before_s < after_s:
            # The first instant of the skipped hour is a fair end for the interval before it.
            if not self._stamp_ends or just_before_s[0] != just_before_s[1]:
                return np.nan
            self._skip_edge_s = shown_s, shown_s + after_s - before_s
            return before_s
        # Likewise 03:00 may end the first 02:00 to 03:00, which shows in that 02:10 follows it.
        if self._stamp_ends and just_before_s[0] > just_before_s[1] and step_s > 0 and not self._turned:
            repeats = 0 <= shown_s - following_s < just_before_s[0] - just_before_s[1]
            if repeats and self._doubled:
                return just_before_s[0]
        self._backwards = step_s < 0 if abs(step_s) > 0 else self._backwards
        self._turned = False
        self._doubled.clear()
        return before_s

    def _skipped(self, shown_s: float, line: float) -> InputError:
        hours = -round(offsets_s(self._zone, shown_s)[0] / 3600)
        return InputError(
            f"line {line:.0f}: {EPOCH + timedelta(seconds=shown_s)} does not exist in {self._zone}: summer time skips "
            f'it. If the logger keeps standard time all year, set {self._key}.timezone = "Etc/GMT{hours:+d}".'
        )


def _refuse_ranges(shown_s: Floats, given_s: Floats, lines: Floats) -> None:
    """06:00-07:00 looks like a time with an offset, until the "offset" moves along with the time."""
    moves_s = np.diff(given_s)
    along = (moves_s != 0) & (moves_s == -np.diff(shown_s))
    if (found := np.flatnonzero(along[1:] & along[:-1])).size:
        line = lines[found[0]]
        raise InputError(f"line {line:.0f}: the times are ranges, such as 06:00-07:00. Keep only the start of each.")
