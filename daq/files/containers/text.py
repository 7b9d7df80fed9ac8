"""Delimited text, in any of the encodings and separators that people save it with."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

from daq.files.containers.grid import HEAD_ROWS, Grid, Rows, block_rows
from daq.files.containers.packing import content
from daq.files.containers.plain import PlainRows
from daq.files.containers.spaced import Splitter, is_spaced
from drivers.encodings import likely_encodings, marked_encoding
from drivers.errors import InputError

if TYPE_CHECKING:
    from _csv import Reader

MAX_LINE_CHARS = 1 << 20
HEAD_BYTES = 1 << 18
#: About what a cell and its separator take.
_CELL_CHARS = 7
_SEPARATORS = ";\t|,"


def text_grids(path: Path, head: bytes) -> Iterator[Grid]:
    """Yield every reading of a file's first bytes."""
    marked = marked_encoding(head)
    if marked is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]|\0[^\0]", head[:1024])) > 2:
        raise InputError("this is neither text nor a workbook. Give a CSV, TOA5, xlsx, JSON or Parquet file.")
    seen = set()
    for encoding in likely_encodings(head) + ["gbk"] * (marked is None):
        lines = io.StringIO(head.decode(encoding, errors="replace"), newline=None).readlines()
        whole = lines[:-1] if len(head) == HEAD_BYTES and len(lines) > 1 else lines
        lines = [line.strip("\0\x1a")[: csv.field_size_limit()] for line in whole[:HEAD_ROWS]]
        if (text := "".join(lines)) in seen:
            continue
        seen.add(text)
        singles = {
            separator: [next(_reader([line], separator), []) for line in lines]
            for separator in filter(text.__contains__, _SEPARATORS)
        }
        if is_spaced(lines, list(singles.values())):
            splitter = Splitter(lines)
            blocks = functools.partial(_spaced_blocks, path, encoding, splitter)
            yield Grid(list(enumerate(map(splitter.head_row, lines), 1)), blocks, separator=" ")
            continue
        for separator, single in singles.items():
            blocks = functools.partial(_blocks, path, encoding, separator)
            # An odd quote is either a header cell of two lines, or a slip in a title.
            if any(line.count('"') % 2 for line in lines) and len(text) < csv.field_size_limit():
                reader = _reader(lines, separator)
                yield Grid([(reader.line_num, cells) for cells in reader], blocks, separator=separator)
            yield Grid(list(enumerate(single, 1)), blocks, separator=separator)


def text_lines(path: Path, encoding: str) -> Iterator[str]:
    with content(path) as (stream, _):
        for chunk in _Chunks(io.TextIOWrapper(stream, encoding, errors="replace"), 0, 1):
            yield from io.StringIO(chunk)


def _reader(lines: Iterable[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _blocks(path: Path, encoding: str, separator: str, line: int, width: int) -> Iterator[Rows]:
    with content(path) as (stream, share):
        source = _Chunks(io.TextIOWrapper(stream, encoding, errors="replace"), line, width)
        for chunk in source:
            lines: Sequence[int] = range(line + 1, source.line + 1)
            if (plain := PlainRows(lines, chunk, separator, width, share())).is_plain:
                yield plain
            else:
                cells = _parsed(chunk, source, separator, line)
                single = source.line - line == len(cells)
                lines = (
                    range(line + 1, source.line + 1)
                    if single
                    else list(_first_lines(cells, line + 1, separator, width))
                )
                yield Rows(lines, cells, share(), source.has_open_end)
            line = source.line


def _parsed(chunk: str, source: "_Chunks", separator: str, line: int) -> list[list[str]]:
    """Return a chunk's rows. A quoted cell may run on into the lines after it."""
    lines = io.StringIO(chunk).readlines()
    reader = _reader(itertools.chain(lines, iter(source.next_line, "")), separator)
    cells: list[list[str]] = []
    try:
        for row in reader:
            cells.append(row)
            if reader.line_num >= len(lines):
                break
    except csv.Error as error:
        raise InputError(f"line {line + len(cells) + 1}: {error}. Is a quote left open there?") from None
    return cells


def _spaced_blocks(path: Path, encoding: str, splitter: Splitter, line: int, width: int) -> Iterator[Rows]:
    with content(path) as (stream, share):
        source = _Chunks(io.TextIOWrapper(stream, encoding, errors="replace"), line, width)
        for chunk in source:
            cells = list(map(splitter.row, io.StringIO(chunk)))
            yield Rows(range(line + 1, source.line + 1), cells, share(), source.has_open_end)
            line = source.line


def _first_lines(rows: list[list[str]], line: int, separator: str, width: int) -> Iterator[int]:
    """A note may span lines, but a cell that holds whole rows comes from a stray quote."""
    for cells in rows:
        yield line
        further = [part for cell in cells for part in cell.split("\n")[1:]]
        if any(part.count(separator) >= width - 1 for part in further):
            raise InputError(f"line {line}: a quote is left open, and swallows the next rows. Close it.")
        line += len(further)


class _Chunks:
    """A text below its first lines, many whole lines at a time."""

    def __init__(self, text: IO[str], skip: int, width: int) -> None:
        self._text, self._chars = text, min(block_rows(width) * width * _CELL_CHARS, MAX_LINE_CHARS)
        #: How many lines have been read.
        self.line = 0
        #: The last line that was read has no end.
        self.has_open_end = False
        for _ in range(skip):
            self.next_line()

    def __iter__(self) -> Iterator[str]:
        while chunk := self._text.read(self._chars):
            if chunk := self._counted(chunk + self._text.readline(MAX_LINE_CHARS + 1)):
                yield chunk

    def next_line(self) -> str:
        return self._counted(self._text.readline(MAX_LINE_CHARS + 1))

    def _counted(self, chunk: str) -> str:
        if len(chunk) - chunk.rfind("\n", 0, -1) - 1 > MAX_LINE_CHARS:
            line = self.line + chunk.count("\n", 0, -1) + 1
            raise InputError(f"line {line} is longer than the limit of {MAX_LINE_CHARS} characters.")
        # A power cut leaves zeros in a file, DOS programs end one with Ctrl-Z, and joined files keep their marks.
        if any(mark in chunk for mark in "\0\x1a\ufeff"):
            chunk = "".join(line.strip("\0\x1a\ufeff") for line in io.StringIO(chunk))
        if chunk:
            self.line += chunk.count("\n") + (chunk[-1] != "\n")
            self.has_open_end = not chunk.endswith(("\n", '"'))
        return chunk
