"""A table as people save it: find its header, then stream its rows."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from daq.files.containers import open_grids
from daq.files.containers.grid import Grid, Rows
from daq.files.facts import JMA_QUALITY, facts_of, stated_by
from daq.files.header import Place, find_table, fold, is_value, names_found, regularity
from daq.files.named_cells import NamedCells, NamedRows
from drivers.errors import InputError
from drivers.schema import suggest
from drivers.units import parse_unit, spellings

#: "Power #2" is the second column named Power, and "#2" is the second column.
_NUMBERED = re.compile(r"(.*?)\s*#([1-9]\d{0,5})")
_BRACKETS = re.compile(r"[\[(（]([^\])）]{1,40})[\])）]")
#: Units that `drivers.units` has no need to convert.
_OTHER_UNITS = re.compile(r"%|m/s|km/h|mph|[hk]?pa|mbar|k?va|k?var|°|deg(rees?)?|deg ?[cf]|m?a/cm[2²]", re.IGNORECASE)
_SAMPLE_ROWS = 30
_T = TypeVar("_T")


def plain_name(name: str) -> str:
    """Return a column's folded name, without the number that tells it from another of that name."""
    numbered = _NUMBERED.fullmatch(fold(name))
    return numbered[1] if numbered else fold(name)


class Sheet:
    def __init__(self, grid: Grid, place: Place, names_found: int) -> None:
        self._grid = grid
        self._memory: dict[Hashable, Any] = {}
        self.names_found, self.has_header = names_found, place.has_header
        self.title, self.separator = grid.title, grid.separator
        #: Counted from 1, as an editor does. Without a header, the first line of data.
        self.header_line = grid.head[place.row][0]
        #: The rows above the header.
        self.preamble = [cells for _, cells in grid.head[: place.row]]
        #: The rows of units and the like, between the header and the data.
        self.labels: list[list[str]] = []
        if place.has_header:
            self._take_header(grid.head[place.row :])
        else:
            self._width = max(len(cells) for _, cells in grid.head[place.row :] if any(map(is_value, cells[:40])))
            self.header = [f"#{at + 1}" for at in range(self._width)]
            self._top_line = grid.head[place.row - 1][0] if place.row else 0

        #: The names and values above the header.
        self.facts = facts_of(self.preamble)
        self.stated = grid.stated or stated_by(self.preamble, [self.header, *self.labels], self.facts)
        self.is_toa5, self.is_jma = self.stated.format == "TOA5", self.stated.format == "JMA"
        if self.is_jma:
            # The agency repeats an element's name over its flags, and tells them apart in the rows below.
            self.header = [" ".join(filter(None, parts)) for parts in zip(self.header, *self.labels, strict=True)]
        stated_mark = re.search("Decimalpoint (comma|dot|point)", " ".join(itertools.chain(*self.preamble)))
        #: The decimal mark, if the file states it.
        self.decimal = grid.decimal or (stated_mark and ("," if stated_mark[1] == "comma" else "."))

        self._named: NamedCells | None = None
        #: Where names stand in a cell: the columns from which a column for each name has been made.
        self.spent: set[int] = set()
        self._add_named_columns()
        self._places: dict[str, list[int]] = {}
        for at, cell in enumerate(self.header):
            self._places.setdefault(fold(cell), []).append(at)

    def _take_header(self, head: list[tuple[int, list[str]]]) -> None:
        self.header = [cell.strip() for cell in head[0][1]]
        self._width = len(self.header)
        below = list(itertools.takewhile(lambda row: not any(map(is_value, row[1])), head[1:]))
        if 1 + len(below) == len(head):
            below = []
        self._top_line = below[-1][0] if below else self.header_line
        self.labels = [self._padded(cells) for _, cells in below if "".join(cells).strip()]

    def _add_named_columns(self) -> None:
        first_rows = [self._padded(cells) for line, cells in self._grid.head if line > self._top_line]
        if (named := NamedCells.find(self.header, first_rows)) is None:
            return
        named.collect(self.blocks(), self.header)
        if named.units:
            self._named, self.spent = named, named.spent
            self.header += named.units
            self.labels = [row + [row[named.value_column]] * len(named.units) for row in self.labels]

    @classmethod
    def open(cls, path: Path, names: Collection[str] = ()) -> "Sheet":
        """Return the file's table; of a workbook, the first sheet that has the most of `names`."""
        return max(cls.open_all(path, names), key=lambda sheet: sheet.names_found)

    @classmethod
    def open_all(cls, path: Path, names: Collection[str] = ()) -> Iterator["Sheet"]:
        """Yield the table on each sheet. Its header is the row with the most of `names`, in any reading of the file."""
        wanted = {form(name) for name in names for form in (fold, plain_name)} - {""}
        found_any = False
        for readings in open_grids(path):
            grids = [(grid, [cells for _, cells in grid.head]) for grid in readings]
            found = [names_found(rows, wanted) if wanted else [] for _, rows in grids]
            most = max(itertools.chain([0], *found))
            best = [at for at, counts in enumerate(found) if max(counts, default=0) == most]
            if len(best) > 1:
                best.sort(key=lambda at: regularity(grids[at][1]), reverse=True)
            for grid, rows, counts in ((*grids[at], found[at]) for at in best):
                if (place := Place(0) if grid.stated else find_table(rows, counts)) is not None:
                    found_any = True
                    yield cls(grid, place, most)
                    break
        if not found_any:
            raise InputError("no table found. It needs columns, set apart by commas, semicolons, tabs or spaces.")

    def once(self, question: Hashable, answer: Callable[[], _T]) -> _T:
        """Remember what takes a look at the file to find, however many devices ask."""
        if question not in self._memory:
            self._memory[question] = answer()
        known: _T = self._memory[question]
        return known

    def find_all(self, name: str) -> list[int]:
        """Return the columns of a name. Letter case decides only between two that differ in nothing else."""
        if alike := self._places.get(fold(name)):
            return [at for at in alike if self.header[at] == name] or alike
        if numbered := _NUMBERED.fullmatch(fold(name)):
            number = int(numbered[2])
            by_place = [number - 1] if not numbered[1] and number <= self._width else []
            return self._places.get(numbered[1], [])[number - 1 : number] or by_place
        return []

    def require(self, name: str, key: str) -> int:
        """Return the index of a column that `key` names."""
        if (index := self.find(name)) is None:
            raise self.missing(name, key)
        return index

    def missing(self, name: str, key: str) -> InputError:
        if not self.has_header:
            return InputError(
                f'no column "{name}" for {key}: the file has no header. Name its columns "#1" to "#{self._width}".'
            )
        hint = suggest(name, filter(None, self.unique_names))
        return InputError(f'no column "{name}" for {key} in the header on line {self.header_line}. {hint}')

    def is_named_in_cells(self, index: int) -> bool:
        return index >= self._width

    def unit(self, index: int) -> str:
        """Return the unit that the file states for a column, as it is written; or nothing."""
        if (name := self.header[index]) in self.stated.units:
            return self.stated.units[name]
        stated = [*reversed(_BRACKETS.findall(name)), *(row[index].strip(" []()") for row in self.labels)]
        if self._named and self.is_named_in_cells(index):
            stated += [self._named.units[name], *_BRACKETS.findall(self.header[self._named.value_column])]
        stated += [value for key, value in self.facts if fold(key) in (f"{fold(name)} units", f"{fold(name)} unit")]
        return next((text for text in stated if spellings(parse_unit(text).base) or _OTHER_UNITS.fullmatch(text)), "")

    def find(self, name: str) -> int | None:
        """Return the index of a column that must be the only one of its name."""
        if len(alike := self.find_all(name)) > 1:
            raise InputError(f"line {self.header_line}: {choose_one(name, len(alike))}")
        return alike[0] if alike else None

    @functools.cached_property
    def unique_names(self) -> list[str]:
        """What to call each column, so that `find` takes no other."""
        seen: Counter[str] = Counter()
        names = []
        for cell in self.header:
            seen[fold(cell)] += 1
            names.append(cell if len(self.find_all(cell)) == 1 else f"{cell} #{seen[fold(cell)]}")
        return names

    def quality_column(self, index: int) -> int | None:
        """Return the column in which the Japan Meteorological Agency grades this one's values."""
        flags = self.find_all(f"{self.header[index]} {JMA_QUALITY}") if self.is_jma else []
        return next((at for at in flags if at > index), None)

    @functools.cached_property
    def sample(self) -> list[list[str]]:
        """The first rows of data."""
        # A few rows at a time, since a row of many names in cells is costly to make.
        parts = (
            block.picked(range(at, min(at + _SAMPLE_ROWS, len(block))))
            for block in self.blocks()
            for at in range(0, len(block), _SAMPLE_ROWS)
        )
        filled = (cells for part in parts for cells in part.cells if "".join(cells).strip())
        return list(itertools.islice(filled, _SAMPLE_ROWS))

    @functools.cached_property
    def first_rows(self) -> Rows:
        """`sample` as a block."""
        return Rows(range(len(self.sample)), self.sample)

    def blocks(self) -> Iterator[Rows]:
        """Yield the rows, each as wide as the header. A last line that was cut off comes alone, with no cells."""
        for block in self._even_blocks():
            yield NamedRows(block, self._width, self._named) if self._named and not block.cut_off else block

    def _even_blocks(self) -> Iterator[Rows]:
        for block in self._grid.blocks(self._top_line, self._width):
            if block.widths == {self._width}:
                yield block
                continue
            last = block.cells[-1]
            is_cut = block.open_end and len(last) < self._width and bool("".join(last).strip())
            lines = block.lines[: len(block) - is_cut]
            if rows := [self._fitted(cells, line) for line, cells in zip(lines, block.cells, strict=False)]:
                yield Rows(lines, rows, block.share, block.open_end and len(last) == self._width)
            if is_cut:
                yield Rows(block.lines[-1:], [[]], block.share)

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        width = self._width
        # Only a row of data shifts values into the wrong columns; a note may have any number of commas.
        if self.separator == " " and len(cells) != width:
            if cells and is_value(cells[0]):
                raise InputError(
                    f"line {line} has {len(cells)} cells, and the table has {width}. With spaces between the cells, "
                    "nothing tells which is missing or added. Write NaN for a missing value."
                )
            cells = [" ".join(cells)]
        elif len(cells) > width and "".join(cells[width:]).strip() and any(map(is_value, cells[:width])):
            raise InputError(
                f"line {line} has {len(cells)} cells, and the {'header' if self.has_header else 'table'} has {width}. "
                f"Is there a {self.separator!r} inside a value? Put such values in quotes."
            )
        return self._padded(cells)

    def _padded(self, cells: list[str]) -> list[str]:
        return (cells + [""] * (self._width - len(cells)))[: self._width]


def choose_one(name: str, count: int) -> str:
    return f'{count} columns are named "{name}". Say which is meant: "{name} #1" to "{name} #{count}".'
