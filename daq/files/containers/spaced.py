"""Text whose cells are set apart by spaces, as programs in Fortran, C and MATLAB write it."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from daq.files.header import is_value
from daq.files.stamps import looks_like_date

_CELL = re.compile(r'"([^"]*)"|(\S+)')
_CLOCK = re.compile(r"\d\d?:\d\d\S*")
#: A name, with the unit in brackets after it.
_NAME = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\])]{0,40}[\])])?)')
_SAMPLE_LINES = 12
#: The share of a line's digits that must stand in values.
_MOSTLY = 0.8


class Splitter:
    """Names may have spaces in them, and so has a time. The first lines show how to split both."""

    def __init__(self, lines: Sequence[str]) -> None:
        data = [cells for cells in map(_tokens, lines) if _is_data(cells)]
        self._width = Counter(map(len, data)).most_common(1)[0][0] if data else 0
        typical = next((cells for cells in data if len(cells) == self._width), [])
        #: Where a date and the time after it are one cell, because they have one name.
        self._stamp_at: int | None = None
        stamps = [at for at, cell in enumerate(typical[1:]) if _CLOCK.fullmatch(cell) and looks_like_date(typical[at])]
        above = list(itertools.takewhile(lambda line: _tokens(line) != typical, lines))
        # The header is the last line above the data that can be split into as many names as there are cells.
        widths = [len(cells) for line in reversed(above) for cells in _splits(line)]
        if stamps and next((width for width in widths if 0 <= self._width - width <= 1), 0) != self._width:
            self._stamp_at = stamps[0]

    def row(self, line: str) -> list[str]:
        cells = _tokens(line)
        if (at := self._stamp_at) is not None and len(cells) > at + 1 and _CLOCK.fullmatch(cells[at + 1]):
            cells[at : at + 2] = [f"{cells[at]} {cells[at + 1]}"]
        return cells

    def head_row(self, line: str) -> list[str]:
        """Split a line that may be the header or a title. A title stays whole, so that it is taken for no header."""
        if not line.strip() or _is_data(_tokens(line)):
            return self.row(line)
        width = self._width - (self._stamp_at is not None)
        whole = [line.strip()] if not any(map(is_value, _tokens(line)[:1])) else self.row(line)
        return next((cells for cells in _splits(line) if len(cells) == width), whole)


def _tokens(line: str) -> list[str]:
    return line.split() if '"' not in line else [quoted or bare for quoted, bare in _CELL.findall(line)]


def _splits(line: str) -> list[list[str]]:
    """Return the ways to split a line of names: at wide gaps, at each space, and at spaces but before a unit."""
    line = line.strip().lstrip("#%!").strip()
    return [re.split(r"\s{2,}|\t", line), _tokens(line), [quoted or bare for quoted, bare in _NAME.findall(line)]]


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and 2 * sum(map(_is_value, cells[:40])) > len(cells[:40])


def _is_value(cell: str) -> bool:
    return is_value(cell) or bool(_CLOCK.fullmatch(cell) and not re.search("[,;|]", cell))


def is_spaced(lines: Sequence[str], others: Sequence[Sequence[list[str]]]) -> bool:
    """Tell whether spaces set apart more of the values than any other separator does. `others` are their rows."""
    numbered = [at for at, line in enumerate(lines) if re.search(r"\d", line)]
    sample = numbered[len(numbered) // 2 :][:_SAMPLE_LINES]

    def digits(rows: Sequence[list[str]], only_values: bool = True) -> int:
        cells = (cell for row in rows if len(row) > 1 or not only_values for cell in row[:40])
        return sum(len(re.findall(r"\d", cell)) for cell in cells if not only_values or _is_value(cell))

    own = [_tokens(lines[at]) for at in sample]
    if digits(own) < _MOSTLY * digits(own, only_values=False) or not digits(own):
        return False
    # Another separator must stand in most lines, and then wins a tie.
    rivals = [[rows[at] for at in sample] for rows in others]
    rivals = [rows for rows in rivals if 2 * sum(len(row) > 1 for row in rows) > len(rows)]
    return all(digits(rows) < _MOSTLY * digits(rows, only_values=False) for rows in rivals)
