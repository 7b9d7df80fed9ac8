"""What every kind of file is turned into."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from daq.files.stated import Stated

#: The header must be among the first 100 rows; the rest show what stands under it.
HEAD_ROWS = 130
_BLOCK_CELLS = 20_000


class Rows:
    """Some rows in file order. Lines count from 1, as in an editor."""

    def __init__(
        self, lines: Sequence[int], cells: list[list[str]], share: float = 0.0, open_end: bool = False
    ) -> None:
        self.lines, self._cells = lines, cells
        #: How much of the file has been read, from 0 to 1.
        self.share = share
        #: The last row is the file's last, and has no line end.
        self.open_end = open_end

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def cells(self) -> list[list[str]]:
        return self._cells

    @property
    def widths(self) -> set[int]:
        return set(map(len, self._cells))

    @property
    def cut_off(self) -> bool:
        """This is a file's last line, which ends in the middle of a row. It has no cells."""
        return self._cells == [[]]

    def column(self, index: int) -> list[str]:
        return [""] if self.cut_off else [cells[index] for cells in self._cells]

    def picked(self, indices: Sequence[int]) -> "Rows":
        open_end = self.open_end and bool(indices) and indices[-1] == len(self) - 1
        cells = self.cells
        return Rows([self.lines[at] for at in indices], [cells[at] for at in indices], self.share, open_end)

    def followed_by(self, others: Sequence["Rows"]) -> "Rows":
        parts = [self, *others]
        lines, cells = [line for part in parts for line in part.lines], [row for part in parts for row in part.cells]
        return Rows(lines, cells, parts[-1].share, parts[-1].open_end)


class ColumnRows(Rows):
    """Rows of one width that are held as columns."""

    def __init__(self, lines: Sequence[int], columns: list[list[str]], share: float, open_end: bool = False) -> None:
        super().__init__(lines, [], share, open_end)
        self._columns = columns

    @property
    def cells(self) -> list[list[str]]:
        self._cells = self._cells or list(map(list, zip(*self._columns, strict=True)))
        return self._cells

    @property
    def widths(self) -> set[int]:
        return {len(self._columns)}

    def column(self, index: int) -> list[str]:
        return self._columns[index]


@dataclass(frozen=True)
class Grid:
    #: The first rows, each with the line on which it ends.
    head: list[tuple[int, list[str]]]
    #: Given a line and the table's width, yields the rows below that line.
    blocks: Callable[[int, int], Iterator[Rows]]
    #: Of a workbook's sheet.
    title: str = ""
    separator: str = ""
    #: Of a format that defines its columns: the first row names them, and this is what else it says.
    stated: Stated | None = None
    #: The decimal mark, if the format fixes it.
    decimal: str | None = None


def block_rows(width: int) -> int:
    return max(_BLOCK_CELLS // width, 64)


def typed_grid(
    rows: Callable[[], Iterable[Sequence[object]]], height: int, title: str = "", stated: Stated | None = None
) -> Grid:
    """Return the grid of cells that have types of their own. `rows` starts from the top each time."""

    def texts(skip: int) -> Iterator[list[str]]:
        return ([cell_text(value) for value in row] for row in itertools.islice(rows(), skip, None))

    def blocks(line: int, width: int) -> Iterator[Rows]:
        remaining = texts(line)
        while cells := list(itertools.islice(remaining, block_rows(width))):
            yield Rows(range(line + 1, line + 1 + len(cells)), cells, min((line + len(cells)) / height, 1))
            line += len(cells)

    return Grid(list(enumerate(itertools.islice(texts(0), HEAD_ROWS), 1)), blocks, title, stated=stated)


def defined_grid(names: list[str], rows: Callable[[], Iterator[tuple[int, list[str]]]], stated: Stated) -> Grid:
    """Return the grid of a format that defines its columns. `rows` yields each line's number and cells."""

    def blocks(_: int, width: int) -> Iterator[Rows]:
        remaining = rows()
        while block := list(itertools.islice(remaining, block_rows(width))):
            yield Rows([line for line, _ in block], [cells for _, cells in block])

    return Grid([(1, names), *itertools.islice(rows(), HEAD_ROWS)], blocks, stated=stated, decimal=".")


def cell_text(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # With an exponent, the dot is a decimal mark whatever the text cells around it use.
        return text if "e" in (text := repr(value)) or not text[-1].isdigit() else f"{text}e0"
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime) and value.microsecond and value.year < datetime.max.year:
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
