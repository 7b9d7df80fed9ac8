"""What a column does over a whole file: how often it is filled, and whether it only ever rises."""

import zlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.common import Floats
from daq.files.series.steps import MAX_STEP_S

#: So many like gaps in a row show that a column is slower; in a file too short for that, the second number.
_RUN, _FEW = 12, 4


class Habits:
    def __init__(self) -> None:
        self.filled = 0
        self.rises = 0
        self.falls = 0
        self.least, self.most = np.inf, -np.inf
        #: Equal for columns that are filled in the same rows.
        self.pattern = 0
        self._rows = 0
        #: How often a value is followed by an empty row.
        self._breaks = 0
        self._slow_run = False
        #: Row number, time and value of the last filled rows.
        self._last = np.empty((3, 0))

    def see(self, times_s: Floats, values: Floats) -> None:
        values = np.ascontiguousarray(values)
        filled = ~np.isnan(values)
        self.pattern = zlib.crc32(filled.tobytes(), self.pattern)
        new = np.array([np.arange(self._rows, self._rows + len(values)), times_s, values])
        new = new if filled.all() else new[:, filled]
        self._rows += len(values)
        if not new.size:
            return
        self.filled += new.shape[1]
        self.least, self.most = min(self.least, new[2].min()), max(self.most, new[2].max())
        recent = np.concatenate([self._last, new], axis=1)
        rows_apart, _, changes = np.diff(recent[:, -new.shape[1] - 1 :])
        self.rises += int(np.count_nonzero(changes > 0))
        self.falls += int(np.count_nonzero(changes < 0))
        self._breaks += int(np.count_nonzero(rows_apart > 1))
        self._slow_run = self._slow_run or (self._breaks >= _RUN and _has_slow_run(recent, _RUN))
        self._last = recent[:, -_RUN:].copy()

    @property
    def is_sparse(self) -> bool:
        """Many of its values are followed by an empty row."""
        return self._breaks >= _FEW and 3 * self._breaks > self.filled

    @property
    def is_slower(self) -> bool:
        """It is filled regularly, but not in every row."""
        return self._slow_run or (_FEW < self.filled <= _RUN and _has_slow_run(self._last, self.filled - 1))


def _has_slow_run(filled: Floats, length: int) -> bool:
    rows_apart, seconds_apart = np.diff(filled[:2])
    if len(rows_apart) < length or (rows_apart > 1).sum() < length:
        return False
    rows, seconds = sliding_window_view(rows_apart, length), sliding_window_view(seconds_apart, length)
    regular = seconds.max(axis=1) <= np.minimum(1.25 * seconds.min(axis=1), MAX_STEP_S)
    return bool((regular & (rows.min(axis=1) > 1)).any())
