"""Columns of numbers from a table file, found under any of their usual names and brought to our units."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np

from analysis.common import Floats
from daq.files.header import fold
from daq.files.numbers import detect_decimal, parse_number, split_unit
from daq.files.sheet import Sheet
from daq.files.stamps import detect_order, parse_stamp
from drivers import units
from drivers.errors import InputError

MAX_CELLS = 10_000_000
#: What loggers write in place of a reading.
_NO_VALUE = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, 9999.0, 9999.9, 99999.0)
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[\[(](.*)[\])]|[_/ ](w[_/]m2|m_s|[a-z°]{1,4}))", re.IGNORECASE)


@dataclass(frozen=True)
class Kind:
    """A kind of column: our unit, or none for text, and its names, folded and the best first."""

    unit: str
    names: tuple[str, ...]


TIME = Kind("", ("time", "timestamp", "timestamps", "datetime", "date/time", "date", "日時"))
IRRADIANCE = Kind(units.IRRADIANCE, ("irradiance", "poa_global", "poa", "g", "日射強度"))
MODULE_TEMPERATURE = Kind(units.TEMPERATURE, ("module_temperature", "module temperature", "temp_module", "temp_cell"))


class Table:
    def __init__(self, path: Path, kinds: Sequence[Kind]) -> None:
        self._sheet = Sheet.open(path, [name for kind in kinds for name in kind.names])
        self.header = self._sheet.header
        self.lines: list[int] = []
        self._rows: list[list[str]] = []
        #: The file ends in the middle of a row, which is left out.
        self.cut_short = False
        for line, cells in self._sheet.rows():
            self.cut_short |= not cells
            if cells and (cells[0].strip() != self.header[0] or [cell.strip() for cell in cells] != self.header):
                self.lines.append(line)
                self._rows.append(cells)
            if len(self._rows) * len(self.header) > MAX_CELLS:
                raise InputError(f"has over {MAX_CELLS:,} cells, which is the limit. Split it.")
        if not self._rows:
            raise InputError("has no rows under its header.")

    def find(self, kind: Kind, given: str | None = None) -> int | None:
        if given is not None:
            if (column := self._sheet.find(given)) is None:
                raise InputError(f'has no column "{given}". {self.listing()}')
            return column
        plain = [{fold(cell), _split(fold(cell))[0]} for cell in self.header]
        for name in kind.names:
            if len(found := [column for column, names in enumerate(plain) if name in names]) > 1:
                first, second = (self.header[column] for column in found[:2])
                raise InputError(f'line {self._sheet.header_line}: both "{first}" and "{second}" could be {name}.')
            if found:
                return found[0]
        return None

    def listing(self) -> str:
        more = ", …" if len(self.header) > 12 else ""
        return f"Its columns are {', '.join(repr(cell[:30]) for cell in self.header[:12])}{more}."

    def texts(self, column: int) -> list[str]:
        return [cells[column].strip() for cells in self._rows]

    def optional(self, kinds: Mapping[str, Kind]) -> dict[str, Floats]:
        """Return each kind's numbers, all NaN where the file has no such column."""
        found = {name: (self.find(kind), kind.unit) for name, kind in kinds.items()}
        missing = np.full(len(self._rows), np.nan)
        return {name: missing if at is None else self.numbers(at, unit) for name, (at, unit) in found.items()}

    def numbers(self, column: int, unit: str) -> Floats:
        """Return NaN for a blank. The header or a row under it may state another unit."""
        cells, stated = [row[column] for row in self._rows], self._stated_unit(column, unit)
        values = None
        # Among volts and amperes, no mark sets off thousands.
        if unit in (units.VOLTAGE, units.CURRENT) or self._sheet.separator == ",":
            with contextlib.suppress(ValueError):
                values = np.array([cell or "nan" for cell in cells], np.float64) * stated.factor + stated.offset
        if values is None:
            decimal = self._decimal(column, cells, unit)
            numbered = zip(self.lines, cells, strict=True)
            values = np.array([self._number(cell, decimal, stated, line, column) for line, cell in numbered])
        # Meters write 9.9E+37 for a reading over range.
        is_reading = (np.abs(values) < 1e30) & ~np.isin(values, [stated.to_base(code) for code in _NO_VALUE])
        return np.where(is_reading, values, np.nan)

    def wall_times(self, column: int, rows: Sequence[int]) -> Floats:
        """Return the times as a clock on the wall showed them, counted like Unix time."""
        stamps = [(self.lines[row], self._rows[row][column]) for row in rows]
        try:
            order = detect_order(stamps, "").letters
        except InputError as error:
            raise InputError(f"{str(error).partition(' Set ')[0]} Write dates as 2025-06-01.") from None
        times_s = []
        for line, text in stamps:
            stamp = None
            with contextlib.suppress(ValueError):
                stamp = parse_stamp(text, None, order)
            if stamp is None:
                raise InputError(f'line {line}: "{text[:40]}" is no time. Write it as 2025-06-01 13:30.')
            times_s.append(stamp.replace(tzinfo=UTC).timestamp())
        return np.array(times_s)

    def _stated_unit(self, column: int, unit: str) -> units.Unit:
        labels = [_split(self.header[column])[1], *(row[column].strip(" []()") for row in self._sheet.labels)]
        for stated in (units.parse_unit(label.replace("_", "/")) for label in labels):
            if stated.base == unit:
                return stated
        # Brackets may also hold a remark, such as (back) or (measured).
        if unit and (units.spellings(units.parse_unit(labels[0]).base) or re.search("/|^suns?$|^mph$", labels[0])):
            raise InputError(f'"{self.header[column]}" must be in one of {", ".join(units.spellings(unit) or [unit])}.')
        return units.Unit(unit)

    def _decimal(self, column: int, cells: list[str], unit: str) -> str:
        """A column that leaves it open goes by the others."""
        everything = ((line, cell) for line, row in zip(self.lines, self._rows, strict=True) for cell in row)
        for sample in (zip(self.lines, cells, strict=True), everything):
            with contextlib.suppress(InputError):
                return detect_decimal(sample, self._sheet.separator, "")
        if unit in (units.VOLTAGE, units.CURRENT):
            return "," if any("," in cell for cell in cells) else "."
        raise InputError(
            f'the marks in "{self.header[column]}" could be decimal marks or thousands separators. '
            "Save the file with commas between cells and a point for decimals."
        )

    def _number(self, cell: str, decimal: str, stated: units.Unit, line: int, column: int) -> float:
        with contextlib.suppress(ValueError):
            value = parse_number(cell, decimal)
            return np.nan if value is None else stated.to_base(value)
        number, own = split_unit(cell)
        with contextlib.suppress(ValueError):
            if units.parse_unit(own).base == stated.base and (value := parse_number(number, decimal)) is not None:
                return units.parse_unit(own).to_base(value)
        raise InputError(f'line {line}: "{cell[:40]}" under "{self.header[column]}" is no number.')


def _split(name: str) -> tuple[str, str]:
    """
    >>> _split("Current (mA)"), _split("voltage_v"), _split("temp_air")
    (('Current', 'mA'), ('voltage', 'v'), ('temp_air', ''))
    """
    match = _WITH_UNIT.fullmatch(name)
    if match and (match[2] is not None or units.spellings(units.parse_unit(match[3].replace("_", "/")).base)):
        return match[1], match[2] or match[3] or ""
    return name, ""
