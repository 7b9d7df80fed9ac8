"""A sheet's columns as arrays, in our units. `daq.files` finds the header, and reads the numbers and the times."""

import logging
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.common import Floats
from analysis.iv.batch import MIN_POINTS, Indices
from daq.files.containers.grid import Rows
from daq.files.header import fold, is_value
from daq.files.numbers import is_blank
from daq.files.sheet import Sheet
from daq.files.times import Times
from daq.files.values import Numbers
from daq.iv.files.names import Name, read_name, unit_of
from drivers import units
from drivers.errors import InputError

log = logging.getLogger(__name__)
MAX_CELLS = 50_000_000
#: What loggers write in place of a reading. Meters write 9.9E+37 for one over range.
_NO_VALUE, _OVER_RANGE = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, 9999.0, 9999.9, 99999.0), 1e30
#: So many different texts are kept of any column, before their number tells that it labels no curves.
_FEW_LABELS = 2000


@dataclass
class Labels:
    """A column of texts that repeat: each row has the number of its text."""

    texts: list[str]
    codes: Indices

    def at(self, row: int) -> str:
        return self.texts[int(self.codes[row])]


@dataclass
class Note:
    """A row of text among the numbers, such as a title or the header again."""

    row: int
    cells: list[str]
    #: What to say if it turns out to be a mistake.
    complaint: str


@dataclass
class Loaded:
    """Each array has an element for each row under the header. NaN is no value."""

    lines: Indices
    numbers: dict[int, Floats]
    labels: dict[int, Labels]
    #: As a clock on the wall showed them, counted like Unix time.
    time_s: Floats | None
    #: Why there are none, if some could not be read.
    time_problem: str
    notes: list[Note]


class Table:
    def __init__(self, sheet: Sheet, where: str, header: Sequence[str] | None = None) -> None:
        """`where` names the file in a warning. `header` is another row of names than the sheet's own."""
        self.sheet, self.where = sheet, where
        self.header = list(header or sheet.header)
        self.names = [self._name(at) for at in range(len(self.header))]

    def _name(self, at: int) -> Name:
        below = (row[at].strip(" []()") for row in self.sheet.labels if row != self.header)
        return read_name(self.header[at], next(filter(unit_of, below), self.sheet.unit(at)))

    def named(self, *names: str) -> int | None:
        """Return the column of the first of these names that the table has, with or without a unit."""
        plain = [{fold(cell), fold(name.text)} for cell, name in zip(self.header, self.names, strict=True)]
        for name in names:
            if found := [at for at, spellings in enumerate(plain) if name in spellings]:
                if len(found) > 1:
                    raise self.both(found, name)
                return found[0]
        return None

    def both(self, columns: Sequence[int], what: str, advice: str = "") -> InputError:
        first, second = (self.sheet.unique_names[at] for at in columns[:2])
        return InputError(f'line {self.sheet.header_line}: both "{first}" and "{second}" could be {what}.{advice}')

    def listing(self) -> str:
        more = ", …" if len(self.header) > 12 else ""
        return f"Its columns are {', '.join(repr(cell[:30]) for cell in self.header[:12])}{more}."

    def holds_text(self, at: int) -> bool:
        cells = [cell for row in self.sheet.sample if (cell := row[at].strip())]
        return len(cells) > MIN_POINTS and all(map(is_word, cells))

    def unit(self, at: int, base: str) -> units.Unit:
        if not (written := self.names[at].unit):
            return units.Unit(base)
        if (unit := unit_of(written)) is None or unit.base != base:
            raise InputError(f'"{self.header[at]}" must be in one of {", ".join(units.spellings(base) or [base])}.')
        return unit

    def load(
        self,
        needed: Mapping[int, units.Unit],
        optional: Mapping[int, units.Unit],
        *,
        names: Collection[int] = (),
        labels: Collection[int] = (),
        times: Times | None = None,
    ) -> Loaded:
        """Read the file once, and keep no text but that of `names`, and of those `labels` that repeat.

        Text in a `needed` column is a mistake, or makes a note of its row. In an `optional` one it is no value.
        """
        columns = {**optional, **needed}
        reader = Numbers(self.sheet, list(columns), small_values=True)
        lines, time_s, notes = array("i"), array("d"), list[Note]()
        numbers = {at: array("d") for at in columns}
        coders = {at: _Coder() for at in (*names, *labels)}
        warned, time_problem = set[int](), ""
        for rows in self._blocks():
            if rows.cut_off:
                log.warning("%s ends in the middle of a line, which is left out.", self.where)
                continue
            if (len(lines) + len(rows)) * len(self.header) > MAX_CELLS:
                raise InputError(f"has over {MAX_CELLS:,} cells, which is the limit. Split it.")
            read = {at: reader.read(rows, at, unit) for at, unit in columns.items()}
            texts = self._notes(rows, {at: read[at].bad for at in needed}, len(lines))
            notes += texts.values()
            for at, unit in columns.items():
                values = read[at].values
                missing = ~(np.abs(values) < _OVER_RANGE) | np.isin(values, _NO_VALUE)
                missing[list(texts)] = True
                numbers[at].frombytes(np.where(missing, np.nan, values * unit.factor + unit.offset).tobytes())
                if at not in warned and (bad := [row for row in read[at].bad if row not in texts]):
                    warned.add(at)
                    log.warning("%s: %s It counts as no value.", self.where, self._no_number(rows, bad[0], at))
            lines.extend(rows.lines)
            for at, coder in list(coders.items()):
                coder.add(rows.column(at))
                if at not in names and len(coder.known) > _FEW_LABELS + len(lines) // MIN_POINTS:
                    del coders[at]
            if times:
                try:
                    time_s.frombytes(_shown_s(times, rows, texts).tobytes())
                except InputError as error:
                    times, time_problem = None, str(error)
        if not lines:
            raise InputError("has no rows under its header.")
        return Loaded(
            np.frombuffer(lines, np.intc),
            {at: np.frombuffer(values) for at, values in numbers.items()},
            {at: coder.labels() for at, coder in coders.items()},
            np.frombuffer(time_s) if times else None,
            time_problem,
            notes,
        )

    def _blocks(self) -> Iterator[Rows]:
        # A header of numbers is a row of data to the sheet.
        skip = not self.sheet.has_header and self.header != self.sheet.header
        for rows in self.sheet.blocks():
            if len(rows) > skip:
                yield rows.picked(range(1, len(rows))) if skip else rows
            skip = False

    def _notes(self, rows: Rows, bad: Mapping[int, Sequence[int]], first_row: int) -> dict[int, Note]:
        """A row that begins with a number is data, and so text in it is a mistake."""
        notes: dict[int, Note] = {}
        for row, at in sorted((row, at) for at, found in bad.items() for row in found):
            cells, complaint = [cell.strip() for cell in rows.cells[row]], self._no_number(rows, row, at)
            if cells != self.header and (is_value(cells[min(bad)]) or is_value(next(filter(None, cells)))):
                raise InputError(complaint)
            notes.setdefault(row, Note(first_row + row, cells, complaint))
        return notes

    def _no_number(self, rows: Rows, row: int, at: int) -> str:
        return f'line {rows.lines[row]}: "{rows.cells[row][at][:40]}" under "{self.header[at]}" is no number.'


class _Coder:
    def __init__(self) -> None:
        self.known: defaultdict[str, int] = defaultdict()
        self.known.default_factory = self.known.__len__
        self._codes = array("i")

    def add(self, cells: list[str]) -> None:
        self._codes.extend(map(self.known.__getitem__, map(str.strip, cells)))

    def labels(self) -> Labels:
        return Labels(list(self.known), np.frombuffer(self._codes, np.intc))


def is_word(cell: str) -> bool:
    return not is_value(cell) and not is_blank(cell)


def _shown_s(times: Times, rows: Rows, notes: Collection[int]) -> Floats:
    if not notes:
        return times.read(rows)[:, 0]
    shown_s = np.full(len(rows), np.nan)
    if data := [row for row in range(len(rows)) if row not in notes]:
        shown_s[data] = times.read(rows.picked(data))[:, 0]
    return shown_s
