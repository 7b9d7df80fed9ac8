"""A table with one value a row, and the quantity's name in another cell. Each name becomes a column."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from daq.files.containers.grid import Rows
from daq.files.header import fold, is_value

MAX_NAMES = 1000
_VALUE = re.compile(
    r"(.*[ _.])?(val|value|wert|messwert|valeur|valor|valore|reading)(_\w{1,6})?|state|値|計測値|測定値"
)
_NAME = re.compile(
    r"_?(meas\w*|metric|field|variable|param\w*|quantity|tag|channel|signal|sensor|point|item|series|entity|statistic"
    r"|datapoint|register|topic|key|type|name|größe|kanal|項目名?)([ _]?(name|id|key))?"
)
_UNIT = re.compile(r"units?|unit[ _]of[ _]measure(ment)?|uom|einheit|単位")


@dataclass
class NamedCells:
    name_columns: list[int]
    value_column: int
    unit_column: int | None
    #: Each name that becomes a column, with its unit.
    units: dict[str, str] = field(default_factory=dict)

    @classmethod
    def find(cls, header: Sequence[str], sample: Sequence[list[str]]) -> "NamedCells | None":
        names = [fold(name) for name in header]
        values = [at for at, name in enumerate(names) if _VALUE.fullmatch(name)]
        values = [at for at in values if any(is_value(row[at]) for row in sample)]
        naming = [at for at, name in enumerate(names) if _NAME.fullmatch(name) and at not in values]
        naming = [at for at in naming if any(row[at].strip() and not is_value(row[at]) for row in sample)]
        if len(values) != 1 or not naming:
            return None
        return cls(naming, values[0], next((at for at, name in enumerate(names) if _UNIT.fullmatch(name)), None))

    @property
    def spent(self) -> set[int]:
        return {*self.name_columns, self.value_column} | ({self.unit_column} if self.unit_column is not None else set())

    def names(self, rows: Rows) -> list[str]:
        parts = zip(*map(rows.column, self.name_columns), strict=True)
        return [" ".join(" ".join(cells).split()) for cells in parts]

    def collect(self, blocks: Iterable[Rows], header: Sequence[str]) -> None:
        """Find the names in the whole file. One that never has a number, such as a state in words, is no column."""
        taken = set(map(fold, header)) | {""}
        for rows in blocks:
            units = [""] * len(rows) if self.unit_column is None else rows.column(self.unit_column)
            for name, value, unit in zip(self.names(rows), rows.column(self.value_column), units, strict=True):
                if (
                    name not in self.units
                    and len(self.units) < MAX_NAMES
                    and is_value(value)
                    and fold(name) not in taken
                ):
                    self.units[name] = unit.strip()


class NamedRows(Rows):
    """Rows with the further columns, which are made only when they are asked for."""

    def __init__(self, rows: Rows, width: int, named: NamedCells) -> None:
        super().__init__(rows.lines, [], rows.share, rows.open_end)
        self._rows, self._width, self._named = rows, width, named
        self._titles = list(named.units)
        #: The rows that have each name.
        self.places: dict[str, list[int]] = {}
        for at, name in enumerate(named.names(rows)):
            self.places.setdefault(name, []).append(at)

    @property
    def cells(self) -> list[list[str]]:
        if not self._cells:
            further = zip(*(self.column(self._width + at) for at in range(len(self._titles))), strict=True)
            self._cells = [[*cells, *more] for cells, more in zip(self._rows.cells, further, strict=True)]
        return self._cells

    def column(self, index: int) -> list[str]:
        if index < self._width:
            return self._rows.column(index)
        cells = [""] * len(self)
        if places := self.places.get(self._titles[index - self._width]):
            values = self._rows.column(self._named.value_column)
            for at in places:
                cells[at] = values[at]
        return cells

    def followed_by(self, others: Sequence[Rows]) -> Rows:
        own = [rows._rows for rows in others if isinstance(rows, NamedRows)]
        return NamedRows(self._rows.followed_by(own), self._width, self._named)

    def picked(self, indices: Sequence[int]) -> Rows:
        return NamedRows(self._rows.picked(indices), self._width, self._named)
