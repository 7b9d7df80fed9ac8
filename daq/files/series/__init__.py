"""From a logger's table to records: a start, a length, and a mean for each channel."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from analysis.common import Floats
from daq.config import Device
from daq.files.series.columns import column_names, label_of
from daq.files.series.series import Series
from daq.files.series.spool import Spool
from daq.files.sheet import Sheet
from drivers.errors import InputError

_MAX_LABELS = 1000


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
        for block in sheet.blocks():
            free = set(range(len(block))) if () not in selections and not block.cut_off else set()
            for columns, members in selections.items():
                places = _by_labels(block.cells, columns) if columns else {}
                for series in members:
                    own = places.get(tuple(series.where.values()), []) if columns else None
                    series.take(block, own)
                    free.difference_update(own or ())
            for cells in (block.cells[at] for at in sorted(free)):
                label = " ".join(cells[column].strip() for column in next(iter(selections)))
                unclaimed[label if label in unclaimed or len(unclaimed) < _MAX_LABELS else "…"] += 1
            progress(block.share)
        yield all_series, unclaimed


def _by_labels(rows: list[list[str]], columns: tuple[int, ...]) -> dict[tuple[str, ...], list[int]]:
    """Sort out the rows of a long table."""
    spelt: dict[tuple[str, ...], list[int]] = {}
    for at, cells in enumerate(rows):
        if cells:
            spelt.setdefault(tuple([cells[column] for column in columns]), []).append(at)
    places: dict[tuple[str, ...], list[int]] = {}
    for labels, indices in spelt.items():
        key = tuple(label_of(label) for label in labels)
        places[key] = sorted(places.get(key, []) + indices)
    return places


def read_whole(
    path: Path, devices: Sequence[Device], site_zone: ZoneInfo
) -> tuple[list[tuple[list[str], Floats]], list[str]]:
    """Return a file's records in memory, as each stream's channels and table; and what the user should be told."""
    with read_series(Sheet.open(path, column_names(devices)), [devices], site_zone) as ((series,), _):
        tables = [(list(stream.units), np.concatenate(list(stream.blocks))) for stream in series.streams()]
    if not tables:
        raise InputError("no row has a value.")
    return tables, series.findings.lines()
