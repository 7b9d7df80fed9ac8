"""The numbers in a table's columns."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analysis.common import Floats
from daq.files.containers.grid import Rows
from daq.files.containers.plain import PlainRows
from daq.files.numbers import AmbiguousDecimalError, detect_decimal, parse_number, split_unit
from daq.files.sheet import Sheet
from drivers.units import Unit, parse_unit


class Read(NamedTuple):
    #: NaN for a cell that is blank or no number.
    values: Floats
    #: The indices of the cells that are no number.
    bad: Sequence[int] = ()
    #: The first unit that is written in a cell, as in "850 W".
    unit: str = ""


class Numbers:
    """Settles the decimal mark of some columns, which may take a look at the whole file, and then reads them."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Sequence[int],
        decimal: str | None = None,
        key: str = "",
        small_values: bool = False,
    ) -> None:
        """With `small_values`, as among volts and amperes, a mark that could set off thousands is a decimal mark."""
        try:
            self.decimal = decimal or sheet.decimal or _detected(sheet, tuple(columns), key)
        except AmbiguousDecimalError as error:
            if not small_values:
                raise
            self.decimal = error.mark

    def read(self, rows: Rows, column: int, unit: Unit | None = None) -> Read:
        """Cells that name a unit of their own are brought to `unit`, or else to the first one met."""
        return self.read_many(rows, [column], [unit])[0]

    def read_many(self, rows: Rows, columns: Sequence[int], units: Sequence[Unit | None]) -> list[Read]:
        if not isinstance(rows, PlainRows):
            return [self.parse(rows.column(column), unit) for column, unit in zip(columns, units, strict=True)]
        table, is_other = rows.bare_numbers(columns, self.decimal)
        found = [Read(values) for values in table.T]
        for at in np.flatnonzero(is_other.any(axis=0)).tolist() if is_other.any() else ():
            cells, places = rows.column(columns[at]), np.flatnonzero(is_other[:, at]).tolist()
            table[places, at], bad, unit = self.parse([cells[place] for place in places], units[at])
            found[at] = Read(table[:, at], [places[index] for index in bad], unit)
        return found

    def parse(self, cells: list[str], unit: Unit | None = None) -> Read:
        if (plain := plain_numbers(cells, self.decimal)) is not None:
            return Read(plain)
        known: dict[str, float] = {}
        first_unit = ""
        for cell in dict.fromkeys(cells):
            with contextlib.suppress(ValueError):
                number, written = self._number(cell)
                if written:
                    stated, first_unit = parse_unit(written), first_unit or written
                    if stated.base != (unit := unit or stated).base:
                        continue
                    # A portal may write 850 W in one row and 1.2 kW in the next.
                    number = number if stated == unit else unit.from_base(stated.to_base(number))
                known[cell] = number
        bad = [at for at, cell in enumerate(cells) if cell not in known]
        return Read(np.array([known.get(cell, math.nan) for cell in cells]), bad, first_unit)

    def _number(self, cell: str) -> tuple[float, str]:
        try:
            number, unit = parse_number(cell, self.decimal), ""
        except ValueError:
            text, unit = split_unit(cell)
            number = parse_number(text, self.decimal)
        return math.nan if number is None else number, unit


def plain_numbers(cells: list[str], decimal: str) -> Floats | None:
    """The quick way, for cells of which each is a bare number or empty."""
    joined = "".join(cells)
    if "_" in joined or (decimal == "," and ("." in joined or "\n" in joined)):
        return None
    texts = "\n".join(cells).replace(",", ".").split("\n") if decimal == "," and cells else cells
    with contextlib.suppress(ValueError):
        return np.fromiter(map(float, texts), np.float64, len(texts))
    with contextlib.suppress(ValueError):
        return np.array([float(text) if text else math.nan for text in texts])
    return None


def _detected(sheet: Sheet, columns: tuple[int, ...], key: str) -> str:
    def marked() -> Iterator[tuple[int, str]]:
        for rows in sheet.blocks():
            if isinstance(rows, PlainRows) and not rows.has_marks:
                continue
            for cells in map(rows.column, columns):
                if re.search("[.,]", "".join(cells)):
                    yield from zip(rows.lines, cells, strict=True)

    return sheet.once(("decimal", columns), lambda: detect_decimal(marked(), sheet.separator, key))
