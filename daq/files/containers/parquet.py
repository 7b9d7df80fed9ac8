"""Parquet, read by pyarrow a batch at a time."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daq.files.containers.grid import HEAD_ROWS, ColumnRows, Grid, Rows, block_rows
from daq.files.containers.packing import content
from daq.files.stated import Stated
from drivers.errors import InputError

#: Its mark, and the first byte of a page or of the footer. A CSV's first column may be called PAR1.
PARQUET = b"PAR1\x15"


def parquet_grid(path: Path) -> Grid:
    def blocks(line: int, width: int) -> Iterator[Rows]:
        with _opened(path) as file:
            for batch in file.iter_batches(block_rows(width), use_threads=False):
                if lines := range(line + 1, line + 1 + batch.num_rows):
                    yield ColumnRows(lines, [cells for _, cells in _columns(batch)], line / file.metadata.num_rows)
                line += batch.num_rows

    with _opened(path) as file:
        first = next(file.iter_batches(HEAD_ROWS, use_threads=False), None)
        columns = [] if first is None else list(_columns(first))
    if not columns:
        raise InputError("this Parquet file has no rows.")
    head = zip(*([name, *cells] for name, cells in columns), strict=True)
    return Grid(list(enumerate(map(list, head), 1)), lambda _, width: blocks(1, width), stated=Stated(), decimal=".")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("reading Parquet needs pyarrow. Install it with: pip install 'sunledger[parquet]'") from None
    with content(path) as (stream, _):
        try:
            yield pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"cannot read it as Parquet: {str(error).strip().rstrip('.')}.") from None


def _columns(batch: Any, prefix: str = "") -> Iterator[tuple[str, list[str]]]:
    """Yield each column's name and its cells as text. A struct's fields are columns with dotted names."""
    import pyarrow

    types = pyarrow.types
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if types.is_struct(column.type):
            fields = pyarrow.RecordBatch.from_arrays(column.flatten(), [one.name for one in column.type])
            yield from _columns(fields, f"{prefix}{name}.")
        elif not (types.is_nested(column.type) or types.is_binary(column.type)):
            if types.is_boolean(column.type):
                column = column.cast(pyarrow.int8())
            # pandas saves an index that has no name under this one.
            title = "index" if name == "__index_level_0__" else name
            yield prefix + title, [cell or "" for cell in column.cast(pyarrow.string()).to_pylist()]
