"""From a logger's table to records: a start, a length, and a mean for each channel."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from analysis.common import Floats
from daq.config import Device
from daq.files.containers.grid import Rows
from daq.files.series.columns import column_names, label_of
from daq.files.series.series import Series
from daq.files.series.spool import Spool
from daq.files.sheet import Sheet
from drivers.errors import InputError

_MAX_LABELS = 1000
#: In a long table, a block has about so many rows for each device: each device's part of a block has a cost of its own.
_ROWS_EACH = 800
#: But a block has no more cells than this.
_MAX_CELLS = 1_000_000


@contextlib.contextmanager
def read_series(
    sheet: Sheet,
    groups: Sequence[Sequence[Device]],
    site_zone: ZoneInfo,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[tuple[list[Series], Counter[str]]]:
    """Read a sheet once, for groups of devices that each read it in a way of their own.

    Yield their series, and how many rows of a long table have each label that none of them takes.
    """
    with contextlib.closing(Spool()) as spool:
        all_series = [Series(sheet, devices, site_zone, spool) for devices in groups]
        selections: dict[tuple[int, ...], list[Series]] = {}
        for series in all_series:
            selections.setdefault(tuple(series.where), []).append(series)
        unclaimed: Counter[str] = Counter()
        least_rows = min(_ROWS_EACH * len(all_series), _MAX_CELLS // len(sheet.header)) if any(selections) else 0
        for block in _gathered(sheet.blocks(), least_rows):
            places = {columns: _by_labels(block, columns) for columns in selections if columns and not block.cut_off}
            taken: list[list[int]] = []
            for columns, members in selections.items():
                for series in members:
                    own = places[columns].get(tuple(series.where.values()), []) if columns in places else None
                    series.take(block, own)
                    taken.append(own or [])
            if places and () not in selections and (len(places) > 1 or sum(map(len, taken)) != len(block)):
                _count_unclaimed(block, next(iter(places)), taken, unclaimed)
            progress(block.share)
        yield all_series, unclaimed


def _gathered(blocks: Iterator[Rows], least_rows: int) -> Iterator[Rows]:
    held: list[Rows] = []
    for block in blocks:
        if held and (block.cut_off or sum(map(len, held)) >= least_rows):
            yield _joined(held)
            held = []
        held.append(block)
    if held:
        yield _joined(held)


def _joined(blocks: list[Rows]) -> Rows:
    return blocks[0].followed_by(blocks[1:]) if len(blocks) > 1 else blocks[0]


def _by_labels(rows: Rows, columns: tuple[int, ...]) -> dict[tuple[str, ...], list[int]]:
    """Sort out the rows of a long table."""
    spelt: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for at, labels in enumerate(zip(*map(rows.column, columns), strict=True)):
        spelt[labels].append(at)
    places: dict[tuple[str, ...], list[int]] = {}
    for labels, indices in spelt.items():
        key = tuple(map(label_of, labels))
        places[key] = sorted(places[key] + indices) if key in places else indices
    return places


def _count_unclaimed(rows: Rows, columns: tuple[int, ...], taken: list[list[int]], unclaimed: Counter[str]) -> None:
    labels = list(zip(*map(rows.column, columns), strict=True))
    for at in sorted(set(range(len(rows))).difference(*taken)):
        label = " ".join(map(str.strip, labels[at]))
        unclaimed[label if label in unclaimed or len(unclaimed) < _MAX_LABELS else "…"] += 1


def read_whole(
    path: Path, devices: Sequence[Device], site_zone: ZoneInfo
) -> tuple[list[tuple[list[str], Floats]], list[str]]:
    """Return a file's records in memory, as each stream's channels and table; and what the user should be told."""
    with read_series(Sheet.open(path, column_names(devices)), [devices], site_zone) as ((series,), _):
        tables = [(list(stream.units), np.concatenate(list(stream.blocks))) for stream in series.streams()]
    if not tables:
        raise InputError("no row has a value.")
    return tables, series.findings.lines()
