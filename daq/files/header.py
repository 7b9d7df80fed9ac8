"""Which of a table's first rows names its columns."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from daq.files.numbers import is_blank, is_number, split_unit
from daq.files.stamps import is_compact, looks_like_date
from drivers.units import parse_unit, spellings

MAX_HEADER_ROW = 100
#: More than totals under a table have.
_MANY_ROWS = 24
_CLOCK = re.compile(r"\s*\d\d?:\d\d(:\d\d)?\s*")
_SMA_KINDS = {"analog", "counter", "status"}
_JMA_TIME = {"年月日", "年月日時", "年月", "年"}


class Place(NamedTuple):
    """Where a table begins."""

    row: int
    #: Otherwise `row` is the first row of data.
    has_header: bool = True


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Return a column name without what a spreadsheet or a typist may change in it."""
    text = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.strip().strip('"').split()).casefold()


@functools.lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    number = split_unit(cell)[0]
    return is_number(number, ".") or is_number(number, ",") or looks_like_date(cell) or is_compact(cell)


def regularity(rows: Sequence[list[str]]) -> tuple[float, float]:
    """Return, for the last rows, the share of digits that stand in values, and that of cells that are values.

    The right separator gives the most.
    """
    wide = [row for row in rows if len(row) > 1]
    cells = [cell for row in wide[len(wide) // 2 :][-8:] for cell in row[:40]]
    digits = [(sum(map(str.isdigit, cell)), is_value(cell) or bool(_CLOCK.fullmatch(cell))) for cell in cells]
    in_values = sum(count for count, is_read in digits if is_read) / max(sum(count for count, _ in digits), 1)
    # A separator that stands only in a few titles is none.
    share = min(2 * len(wide) / max(sum(map(bool, rows)), 1), 1)
    return round(in_values * share, 1), sum(is_value(cell) or is_blank(cell) for cell in cells) / max(len(cells), 1)


def names_found(rows: Sequence[list[str]], wanted: set[str]) -> list[int]:
    """Return how many of the folded names each row has."""
    return [len(wanted.intersection(map(fold, row))) if len(row) > 1 else 0 for row in rows[:MAX_HEADER_ROW]]


def find_table(rows: Sequence[list[str]], found: list[int]) -> Place | None:
    """Return the row with the most of the wanted names, or else the row of names just above the data."""
    guess = _guessed(rows)
    if not (most := max(found, default=0)):
        return guess
    named = found.index(most)
    # Metadata and data can hold a column's name too, but next to values.
    if guess and guess.has_header and guess.row != named:
        is_guess_as_good = found[guess.row] == most and _filled(rows[guess.row]) != _filled(rows[named])
        if is_guess_as_good or (any(map(is_value, rows[named])) and not any(map(is_value, rows[guess.row]))):
            return guess
    return Place(named)


def _guessed(rows: Sequence[list[str]]) -> Place | None:
    filled = [at for at, row in enumerate(rows) if len(row) > 1 and "".join(row).strip()]
    top, first = _main_table(rows, filled)
    above = [at for at in filled if top <= at < min(first, MAX_HEADER_ROW)]
    if not above:
        return Place(first, has_header=False) if first < len(rows) else None
    if fold(rows[0][0] if rows[0] else "") == "toa5" and len(above) > 1:
        return Place(above[1])
    for at in above:
        if fold(rows[at][0]) in _JMA_TIME:
            return Place(at)
        if at > 0 and {fold(cell) for cell in rows[at]} - {""} <= _SMA_KINDS and not rows[at][0]:
            return Place(at - 1)
    width = len(rows[first]) if first < len(rows) else max(len(rows[at]) for at in above)
    # Names over a row of values are metadata, if names for the data follow.
    valued = max((at for at in above if any(map(is_value, rows[at]))), default=-1)
    if first < len(rows) and any(at > valued and 2 * _distinct_names(rows[at]) > _width(rows[first]) for at in above):
        above = [at for at in above if at > valued]
    best = max(reversed(above), key=lambda at: _distinct_names(rows[at][:width]))
    return Place(first, has_header=False) if first < len(rows) and _is_title(rows[best], rows[first]) else Place(best)


def _is_title(cells: list[str], data: list[str]) -> bool:
    """Tell a title, or a name with its value, from a header."""
    is_fact = cells[0].strip().endswith((":", "=")) and _width(cells) == 2
    return _width(cells) == 1 or 2 * _width(cells) <= _width(data) or is_fact


def _main_table(rows: Sequence[list[str]], filled: list[int]) -> tuple[int, int]:
    """Return the first row that could be the main table's header, and its first row of data.

    Rows with a date are data, in a table that has dates; else rows of numbers. Metadata may look like either.
    """
    recent = filled[-12:]
    dated = sum(any(map(looks_like_date, rows[at])) for at in recent) > len(recent) / 3

    def is_data(cells: list[str]) -> bool:
        if dated:
            return any(map(looks_like_date, cells))
        return 2 * sum(map(is_value, cells)) > sum(not is_blank(cell) for cell in cells)

    # Failing both, the rows are mostly text.
    data = [at for at in filled if is_data(rows[at])] or [at for at in filled if any(map(is_value, rows[at]))]
    top, first = 0, len(rows)
    for at in filled:
        if at in data:
            first = min(first, at)
        elif first < at and not any(map(is_value, rows[at])):
            before, after = ([rows[n] for n in data if low <= n < high] for low, high in ((first, at), (at, len(rows))))
            if _filled(rows[at]) in [_filled(rows[n]) for n in filled if n < first]:
                continue
            if _starts_larger_table(rows[at], before, after):
                top, first = max(n for n in data if n < at) + 1, len(rows)
            elif at <= first + 10 and _is_fuller_header(rows[at], [rows[n] for n in filled if first <= n < at]):
                first = len(rows)
    if top == 0 and first in data and len(later := [at for at in data if at > first]) > 2:
        # A line such as "40.0 -105.2 1650" above a table that has no header is narrower than the table's rows.
        width = min(_width(rows[at]) for at in later[len(later) // 2 :])
        if not any(at < first and 2 * _width(rows[at]) > width for at in filled):
            first = next(at for at in data if at >= first and 2 * _width(rows[at]) > width)
    return top, first


def _starts_larger_table(names: list[str], before: list[list[str]], after: list[list[str]]) -> bool:
    """Tell the header under a small table of metadata from a note among the data, or the header of totals below."""
    if not after or 2 * _distinct_names(names) < _width(after[0]):
        return False
    if len(before) == 1 and len(after) > 1 and _width(names) >= _width(after[0]) == len(_filled(names)):
        return _kinds(before[0]) != _kinds(after[0]) or not any(map(looks_like_date, after[0]))
    if any(_kinds(cells) == _kinds(after[0]) for cells in before[-3:]) or _is_like(before[-1], after[0]):
        return False
    if _has_time(after[0]) and not any(map(_has_time, before)):
        return True
    # Fewer rows may show than there are: the head ends, and metadata can fill most of it.
    return len(after) >= _MANY_ROWS or sum(map(_width, after)) > sum(map(_width, before))


def _has_time(cells: list[str]) -> bool:
    return any(looks_like_date(cell) or is_compact(cell) for cell in cells[:40])


def _is_like(one: list[str], other: list[str]) -> bool:
    """Rows of one table have the same width and the same kinds of cells, but for blanks."""
    pairs = zip(_kinds(one), _kinds(other), strict=False)
    is_as_wide = _width(one) == _width(other) or (len(one) == len(other) and any(map(looks_like_date, one)))
    return is_as_wide and all(a == b or " " in (a, b) for a, b in pairs)


def _kinds(cells: list[str]) -> str:
    """Return a letter for each cell: date, number or text; and a space for a blank."""
    kinds = (" " if is_blank(c) else "d" if looks_like_date(c) else "n" if is_value(c) else "t" for c in cells[:40])
    return "".join(kinds).rstrip()


def _filled(cells: list[str]) -> list[str]:
    return [fold(cell) for cell in cells if cell.strip()]


def _width(cells: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)


def _is_fuller_header(cells: list[str], before: list[list[str]]) -> bool:
    """Tell the header under lines such as "Exported,2024-03-14" from one that is only repeated among the data."""
    numbers = sum(is_number(cell, ".") or is_number(cell, ",") for row in before for cell in row)
    widest = max(sum(bool(cell.strip()) for cell in row) for row in before)
    return not any(map(is_value, cells)) and _distinct_names(cells) >= widest and numbers < len(before)


def _distinct_names(cells: list[str]) -> int:
    return len({fold(cell) for cell in cells if cell.strip() and not _is_unit(cell)})


def _is_unit(cell: str) -> bool:
    base = parse_unit(cell).base
    return bool(re.fullmatch(r"\s*[\[(].*[\])]\s*", cell) or (len(cell.strip()) > 1 and spellings(base)))
