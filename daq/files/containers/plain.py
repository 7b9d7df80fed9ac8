"""Lines that all have the same number of cells, split and read as arrays of bytes. This is the quick way for text."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats, Mask
from daq.files.containers.grid import Rows

#: With so few characters a number's digits make an exact float, and one division gives what `float()` gives.
_MAX_CHARS = 15
_POWERS_OF_TEN = 10.0 ** np.arange(_MAX_CHARS)
_MAX_INDENT = 32
_Places = NDArray[np.intp]


class PlainRows(Rows):
    """`text` is whole lines. A cell may stand in quotes, but may not hold a quote, a separator or a line end."""

    def __init__(self, lines: Sequence[int], text: str, separator: str, width: int, share: float) -> None:
        super().__init__(lines, [], share)
        self._text, self._separator, self._width = text, separator, width

    @functools.cached_property
    def _bytes(self) -> NDArray[np.uint8]:
        return np.frombuffer(self._text.encode(), np.uint8)

    @functools.cached_property
    def _spans(self) -> tuple[_Places, _Places] | None:
        """Where each cell starts and stops among the bytes; None if the lines are not plain."""
        data, width = self._bytes, self._width
        is_line_end = data == ord("\n")
        stops = np.flatnonzero(is_line_end | (data == ord(self._separator)))
        if len(stops) != len(self) * width or not is_line_end[stops[width - 1 :: width]].all():
            return None
        starts = np.concatenate([[0], stops[:-1] + 1])
        for _ in range(_MAX_INDENT):
            if not (is_indented := data[starts] == ord(" ")).any():
                break
            starts += is_indented
        else:
            return None
        if quotes := self._text.count('"'):
            is_quoted = (data[starts] == ord('"')) & (data[stops - 1] == ord('"')) & (stops - starts > 1)
            if 2 * is_quoted.sum() != quotes:
                return None
            starts, stops = starts + is_quoted, stops - is_quoted
        return starts.reshape(-1, width), stops.reshape(-1, width)

    @property
    def is_plain(self) -> bool:
        return self._text.endswith("\n") and self._spans is not None

    @property
    def has_marks(self) -> bool:
        """Some cell has a dot or a comma in it."""
        return "." in self._text or ("," in self._text and (self._separator != "," or '"' in self._text))

    @property
    def widths(self) -> set[int]:
        return {self._width}

    @property
    def cells(self) -> list[list[str]]:
        if not self._cells:
            flat = self._texts(slice(None))
            self._cells = [flat[at : at + self._width] for at in range(0, len(flat), self._width)]
        return self._cells

    def column(self, index: int) -> list[str]:
        return self._texts(index)

    def _texts(self, columns: int | slice) -> list[str]:
        assert self._spans is not None
        spans = zip(*(places[:, columns].ravel().tolist() for places in self._spans), strict=True)
        if (text := self._text).isascii():
            return [text[start:stop] for start, stop in spans]
        data = self._bytes.tobytes()
        return [data[start:stop].decode() for start, stop in spans]

    @functools.cached_property
    def _line_texts(self) -> list[str]:
        return self._text.split("\n")

    def picked(self, indices: Sequence[int]) -> Rows:
        if not indices:
            return Rows([], [], self.share)
        text = "\n".join(map(self._line_texts.__getitem__, indices)) + "\n"
        return PlainRows(list(map(self.lines.__getitem__, indices)), text, self._separator, self._width, self.share)

    def followed_by(self, others: Sequence[Rows]) -> Rows:
        parts = [self, *(rows for rows in others if isinstance(rows, PlainRows))]
        if len(parts) <= len(others):
            return super().followed_by(others)
        lines = list(itertools.chain.from_iterable(part.lines for part in parts))
        return PlainRows(lines, "".join(part._text for part in parts), self._separator, self._width, parts[-1].share)

    def bare_numbers(self, columns: Sequence[int], decimal: str) -> tuple[Floats, Mask]:
        """Return the cells that are digits with a decimal mark and a minus at most, or empty; and which are not."""
        assert self._spans is not None
        data = self._bytes
        starts, stops = (places[:, columns].ravel() for places in self._spans)
        is_empty, is_negative = starts == stops, data[starts] == ord("-")
        lengths = stops - starts - is_negative
        is_other = lengths > _MAX_CHARS
        sizes = np.where(is_other, 0, lengths).astype(np.uint8)
        numbers, marks, decimals = np.zeros(len(stops)), np.zeros_like(sizes), np.zeros_like(sizes)
        for back in range(int(sizes.max(initial=0)), 0, -1):
            # Before a cell's start stand zeros. Whatever is below "0" wraps round to above 9.
            digits = (data.take(stops - back, mode="clip") - np.uint8(ord("0"))) * (sizes >= back)
            is_mark = digits == (ord(decimal) - ord("0")) % 256
            is_other |= (digits > 9) & ~is_mark
            marks += is_mark
            decimals += is_mark * np.uint8(back - 1)
            numbers *= 10 - 9 * is_mark.view(np.uint8)
            numbers += digits * ~is_mark
        numbers /= _POWERS_OF_TEN.take(decimals, mode="clip")
        is_other |= (marks > 1) | (marks == sizes)
        np.negative(numbers, out=numbers, where=is_negative)
        numbers[is_other] = np.nan
        return numbers.reshape(len(self), -1), (is_other & ~is_empty).reshape(len(self), -1)
