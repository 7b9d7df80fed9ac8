"""Numbers that many loggers write for "no reading", but that could also be a reading."""

from collections.abc import Iterator

import numpy as np

from analysis.common import Floats

#: Rows of nines, and the ends of 16-bit and 32-bit registers at their common scales.
_CODES = np.array([
    -99, -99.9, -999, -999.9, -999.99, -327.68, -3276.8, -32767, -32768, -(2**31),
    9999, 9999.9, 99999, 999999, 3276.7, 32767, 655.35, 6553.5, 65535, 2**31 - 1, 2**32 - 1,
])  # fmt: skip


class Codes:
    """Such a number is a code where no other in its column comes half as far from zero on that side."""

    def __init__(self, width: int) -> None:
        self._least, self._most = np.full(width, np.inf), np.full(width, -np.inf)
        #: By column and code, its value in the stored unit.
        self._seen: dict[tuple[int, float], float] = {}

    def see(self, numbers: Floats, values: Floats) -> None:
        """`numbers` are a table as the file has it; `values` as it would be stored, or NaN."""
        is_left_out = np.isnan(values)
        if (suspect := np.isin(numbers, _CODES) & ~is_left_out).any():
            places = zip(np.nonzero(suspect)[1].tolist(), numbers[suspect].tolist(), strict=True)
            self._seen.update(zip(places, values[suspect].tolist(), strict=True))
        # Columns first, along which numpy reduces quickly.
        others = np.ascontiguousarray(np.where(suspect | is_left_out, np.nan, numbers).T)
        self._least = np.fmin(self._least, np.fmin.reduce(others, axis=1))
        self._most = np.fmax(self._most, np.fmax.reduce(others, axis=1))

    def found(self) -> Iterator[tuple[int, float, float]]:
        """Yield column, code and stored value, once the whole table has been seen."""
        for (at, code), value in self._seen.items():
            least, most = self._least[at], self._most[at]
            if least <= most and not min(2 * least, 0) <= code <= max(2 * most, 0):
                yield at, code, value
