"""Rows of text as a table of numbers: Unix time, line, and each column's value in its base unit."""

from collections import defaultdict
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from analysis.common import Floats
from daq.config import FileFormat
from daq.files.containers.grid import Rows
from daq.files.header import fold
from daq.files.named_cells import NamedRows
from daq.files.numbers import is_number
from daq.files.series.codes import Codes
from daq.files.series.columns import Column, contradicting_unit
from daq.files.series.findings import NO_TIME, Findings
from daq.files.sheet import Sheet, choose_one, plain_name
from daq.files.times import Times
from daq.files.times.zones import Localizer
from daq.files.values import Numbers
from drivers.errors import InputError
from drivers.values import MAX_MAGNITUDE

NO_NUMBER = "that are no number"
NO_READING = 'that mean "no reading"'
IMPOSSIBLE = "that are impossible"
#: So many values with a like number of decimals show that a last one with fewer was cut.
_ALIKE = 5
_JMA_NORMAL, _JMA_DOUBTFUL = "8", ("0", "1", "2")


class Parser:
    def __init__(
        self, sheet: Sheet, columns: Sequence[Column], form: FileFormat, zone: ZoneInfo, key: str, found: Findings
    ) -> None:
        self._sheet, self._columns, self._form, self._key, self._findings = sheet, columns, form, key, found
        self.times = Times(sheet, form, key)
        self.is_dates_only, self.stamp_ends = self.times.is_dates_only, self.times.stamp == "end"
        self._numbers = Numbers(sheet, [column.index for column in columns], form.decimal, key)
        self._decimal = self._numbers.decimal
        self._codes = Codes(len(columns))
        self._indices, self._units = [one.index for one in columns], [one.conversion for one in columns]
        self._no_values = sorted({code for column in columns for code in column.no_value})
        self._low, self._high = np.array([column.possible for column in columns]).T
        self._scaled = [at for at, unit in enumerate(self._units) if (unit.factor, unit.offset) != (1, 0)]
        self._factors, self._offsets = np.array([(unit.factor, unit.offset) for unit in self._units])[self._scaled].T
        #: The columns whose cells need a look of their own.
        self._special = [
            at
            for at, column in enumerate(columns)
            if column.twins or column.index == len(sheet.header) - 1 or sheet.is_jma
        ]
        # A typical year knows no summer time.
        standard = sheet.stated.typical_year or (self.times.year is not None and form.year is None)
        self._localizers: dict[str, Localizer] = defaultdict(
            lambda: Localizer(zone, self.stamp_ends or self.is_dates_only, key, standard)
        )
        self._latest = Rows([], [])
        self.rows_timed = 0
        for labels in (sheet.header, *sheet.labels):
            self._check_units(labels)

    def parse(self, rows: Rows) -> Floats:
        times = self.times.read(rows)
        if (untimed := np.isnan(times[:, 0])).any():
            skipped = rows.picked(np.flatnonzero(untimed).tolist())
            for cells, line in zip(skipped.cells, skipped.lines, strict=True):
                self._skip(cells, line)
            rows, times = rows.picked(np.flatnonzero(~untimed).tolist()), times[~untimed]
        table = np.empty((len(rows), 2 + len(self._columns)))
        if not len(rows):
            return table
        self.rows_timed += len(table)
        table[:, 1] = rows.lines
        table[:, 2:] = self._values(rows)
        has_value = np.isfinite(table[:, 2:]) @ np.ones(len(self._columns), bool)
        # Where names stand in a cell, each name's rows pass through a change of the clock by themselves.
        for name, own in rows.places.items() if isinstance(rows, NamedRows) else [("", slice(None))]:
            table[own, 0] = self._localizers[name].unix(times[own, 0], times[own, 1], table[own, 1], has_value[own])
        if (never := np.isnan(table[:, 0])).any():
            reason = "empty rows in the hour that summer time skips (does this logger keep standard time?)"
            self._findings.skip_rows(reason, table[never][0, 1], count=int(never.sum()))
        return table[~never]

    def _skip(self, cells: list[str], line: int) -> None:
        if not "".join(cells).strip():
            self._findings.skip_rows("empty rows", line)
            return
        names = [fold(cell) for cell in cells]
        # Joined files repeat their header, and may have moved its columns or changed their units.
        own = {plain_name(c.name): c.index for c in self._columns if not self._sheet.is_named_in_cells(c.index)}
        if any(name and name in names and names[index] != name for name, index in own.items()):
            raise InputError(f"line {line} is a header with the columns in another order. Split the file there.")
        if any(is_number(cells[column.index], self._decimal) for column in self._columns):
            self._findings.skip_rows(NO_TIME, line, self.times.text(cells))
        else:
            self._check_units(cells)
            self._findings.skip_rows("rows of text", line, next(cell for cell in cells if cell.strip()))

    def _check_units(self, labels: list[str]) -> None:
        for column in self._columns:
            if unit := contradicting_unit(column, labels[column.index]):
                self._findings.warn(f'the file gives "{column.name}" in {unit}. Check {column.key}.unit.')

    def _values(self, rows: Rows) -> Floats:
        found = self._numbers.read_many(rows, self._indices, self._units)
        for at in self._special:
            if (cells := self._checked_cells(self._columns[at], rows)) is not None:
                found[at] = self._numbers.parse(cells, self._units[at])
        for column, read in zip(self._columns, found, strict=True):
            if read.bad:
                self._no_numbers(column, rows, read.bad)
        numbers = np.array([read.values for read in found]).T
        values = numbers.copy(order="K")
        if self._scaled:
            values[:, self._scaled] = _converted(numbers[:, self._scaled], self._factors, self._offsets)
        is_huge, is_outside = np.abs(numbers) >= MAX_MAGNITUDE, (values < self._low) | (values > self._high)
        for at in np.flatnonzero((is_huge | is_outside | np.isin(numbers, self._no_values)).any(axis=0)).tolist():
            column = self._columns[at]
            codes = np.isin(numbers[:, at], column.no_value) | is_huge[:, at]
            for bad, reason in ((codes, NO_READING), (is_outside[:, at] & ~codes, IMPOSSIBLE)):
                if places := np.flatnonzero(bad).tolist():
                    cell = rows.column(column.index)[places[0]]
                    self._findings.leave_out(cells_of(column, reason), rows.lines[places[0]], cell, len(places))
                    values[places, at] = np.nan
        self._codes.see(numbers, values)
        return values

    def _checked_cells(self, column: Column, rows: Rows) -> list[str] | None:
        """Return a column's cells, if some must be changed before they are read."""
        for twin in column.twins:
            if list(map(str.strip, rows.column(twin))) != list(map(str.strip, rows.column(column.index))):
                raise InputError(f"{column.key}.column: {choose_one(column.name, 1 + len(column.twins))}")
        cells = None
        if column.index == len(self._sheet.header) - 1 and self._is_last_cell_cut(column, rows):
            cells = [*rows.column(column.index)[:-1], ""]
        if (quality := self._sheet.quality_column(column.index)) is not None:
            cells = cells or list(rows.column(column.index))
            self._apply_quality(column, cells, list(map(str.strip, rows.column(quality))), rows.lines)
        return cells

    def without_codes(self, table: Floats) -> Floats:
        """Leave out the codes that only the whole file could tell from readings."""
        for at, code, value in self._codes.found():
            # A counter passes through every number, and an export has no codes.
            if (column := self._columns[at]).counter or not column.no_value:
                continue
            if (found := np.flatnonzero(table[:, 2 + at] == value)).size:
                self._findings.leave_out(cells_of(column, NO_READING), table[found[0], 1], f"{code:.12g}", len(found))
                table[found, 2 + at] = np.nan
        return table

    def _no_numbers(self, column: Column, rows: Rows, places: Sequence[int]) -> None:
        cells = rows.column(column.index)
        # Each text once, at its first line.
        for cell, line in reversed({cells[at]: rows.lines[at] for at in reversed(places)}.items()):
            if self._form.decimal is None and is_number(cell, "," if self._decimal == "." else "."):
                raise InputError(
                    f'line {line}: "{cell.strip()}" has another decimal mark than other values. '
                    f'Make them alike, or set {self._key}.decimal = "{self._decimal}" to leave such cells out.'
                )
        self._findings.leave_out(cells_of(column, NO_NUMBER), rows.lines[places[0]], cells[places[0]], len(places))

    def _is_last_cell_cut(self, column: Column, rows: Rows) -> bool:
        """A file that is copied while it is written may end within a number. Most that lack a last line end do not."""
        earlier, self._latest = self._latest, rows
        if not rows.open_end:
            return False
        *before, last = (
            cell.strip() for cell in (earlier.column(column.index) + rows.column(column.index))[-_ALIKE - 1 :]
        )
        if not last or not is_number(last, self._decimal):
            return False
        *decimals, last_decimals = (len(cell.partition(self._decimal)[2]) for cell in (*before, last))
        if len(before) == _ALIKE and len(set(decimals)) == 1 and last_decimals < decimals[0]:
            self._findings.leave_out(cells_of(column, "that are cut off"), rows.lines[-1], last)
            return True
        if before and len(last) < min(len(cell) for cell in before if cell or not any(before)):
            self._findings.warn(
                f'line {rows.lines[-1]} has no line end. If the file was copied while it was written, "{last}" is cut.'
            )
        return False

    def _apply_quality(self, column: Column, cells: list[str], grades: list[str], lines: Sequence[int]) -> None:
        for at, grade in enumerate(grades):
            if grade in _JMA_DOUBTFUL and cells[at].strip():
                self._findings.leave_out(cells_of(column, "that the agency doubts"), lines[at], cells[at])
                cells[at] = ""
            elif grade == _JMA_NORMAL and column.is_amount and not cells[at].strip():
                cells[at] = "0"  # Sunshine and irradiation are blank at night.
            elif grade != _JMA_NORMAL and cells[at].strip():
                self._findings.warn(
                    f'the agency made some values of "{column.name}" from incomplete data (quality 4 or 5).'
                )


def cells_of(column: Column, reason: str) -> str:
    return f'cells of "{column.name}" {reason}'


def _converted(numbers: Floats, factors: Floats, offsets: Floats) -> Floats:
    """0.07 kW is 70 W, and not the 70.00000000000001 of binary arithmetic."""
    with np.errstate(all="ignore"):
        values = numbers * factors + offsets
        scale = 10 ** np.clip(14 - np.floor(np.log10(np.abs(values))), 0, 22)
        return np.where(np.isfinite(values), np.round(values * scale) / scale, values)
