"""Files as grids of text cells, whatever holds them: text, a workbook, JSON or Parquet, plain or packed."""

import io
from collections.abc import Iterator
from pathlib import Path

from daq.files.containers.grid import HEAD_ROWS, Grid
from daq.files.containers.json_tables import is_json, json_grid
from daq.files.containers.packing import content
from daq.files.containers.parquet import PARQUET, parquet_grid
from daq.files.containers.solar_log import solar_log_grid
from daq.files.containers.text import HEAD_BYTES, text_grids
from daq.files.containers.weather import weather_grid
from daq.files.containers.workbook import is_workbook, workbook_grids
from drivers.encodings import likely_encodings


def open_grids(path: Path) -> Iterator[Iterator[Grid]]:
    """Yield, for each sheet of a file, the ways in which it could be read: the likeliest first."""
    if is_workbook(path):
        yield from (iter([grid]) for grid in workbook_grids(path))
        return
    with content(path) as (stream, _):
        head = stream.read(HEAD_BYTES)
    grid = _only_grid(path, head)
    yield text_grids(path, head) if grid is None else iter([grid])


def _only_grid(path: Path, head: bytes) -> Grid | None:
    """Return the grid of a file whose format leaves no choice of separator."""
    if head.startswith(PARQUET):
        return parquet_grid(path)
    if is_json(head):
        return json_grid(path)
    encoding = likely_encodings(head)[0]
    lines = io.StringIO(head.decode(encoding, errors="replace"), newline=None).readlines()[:HEAD_ROWS]
    return solar_log_grid(path, encoding, lines) or weather_grid(path, encoding, lines)
