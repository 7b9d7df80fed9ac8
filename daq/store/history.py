"""Read many records at once, measured and imported alike."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.common import Floats
from daq.store.caches.sums_cache import HOUR_S, LONGEST_RECORD
from daq.store.database import Store
from daq.store.measured.records import Records

Means = list[float | None]


class Extent(NamedTuple):
    start: int
    #: The start of the last record, or of the last piece where records overlap.
    last_start: int
    stop: int


@dataclass(frozen=True)
class Block:
    """Records in order of start. `mean` and `std` have a row for each channel; a missing mean is NaN.

    A record that the daemon's start or stop cut short is as long as the daemon ran in it.
    """

    start: Floats
    seconds: Floats
    source: Floats
    mean: Floats
    std: Floats
    #: The lowest and the highest sample, if asked for. Of an imported record, both are its mean.
    low: Floats | None = None
    high: Floats | None = None
    #: With those, the number of samples. An imported record has one.
    samples: Floats | None = None
    #: What was taken from each mean as impossible, and NaN where nothing was. None if that is so everywhere.
    left_out: Floats | None = None


class History:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._records = Records(store)

    def extent(self) -> Extent | None:
        """Return the time that the records span, or None for an empty store."""
        sql = self._store.sql
        first, last = sql.execute(
            "SELECT (SELECT min(start) FROM records), (SELECT max(start) FROM records)"
        ).fetchone()
        if first is None:
            return None
        ends = sql.execute(
            "SELECT DISTINCT start + seconds FROM records WHERE start > ? AND start + seconds > ? ORDER BY 1",
            (last - self._store.mark(LONGEST_RECORD), last),
        )
        edges = [last, *(end for (end,) in ends)]
        return Extent(first, edges[-2], edges[-1])

    def block(self, names: Sequence[str], start: int, stop: int, *, extremes: bool = False) -> Block:
        """Return the records that overlap a span or end at its start, and those that begin while one still runs.

        A record of more than an hour brings along all that overlap it.
        """
        columns = [self._store.column(name) for name in names]
        stored = [row for row, column in enumerate(columns) if column != "NULL"]
        fields = [
            "detail",
            "layout",
            "start",
            "ifnull(sampled_s, seconds)",
            "source",
            *(columns[row] for row in stored),
        ]
        select = (
            f"SELECT {', '.join(fields)} "
            "FROM records WHERE start >= ? AND start < ? AND start + seconds >= ? ORDER BY start"
        )
        details, table = self._table(select, start - self._store.mark(LONGEST_RECORD), stop, start)
        long = (table[2] > HOUR_S) & (table[1] + table[2] > start)
        if (first := int(table[1][long].min(initial=start))) < start:
            details, table = self._table(select, first - self._store.mark(LONGEST_RECORD), stop, first)
        if (reach := int((table[1] + table[2]).max(initial=stop))) > stop:
            more_details, more = self._table(select, stop, reach, start)
            details, table = details + more_details, np.hstack([table, more])

        mean = np.full((len(names), len(details)), np.nan)
        layouts, mean[stored] = table[0], table[4:]
        std = np.zeros_like(mean)
        details_of = (mean.copy(), mean.copy(), np.ones_like(mean)) if extremes else ()
        for layout_id in set(layouts[~np.isnan(layouts)].tolist()):
            (picked,) = np.nonzero(layouts == layout_id)
            layout, own = self._records.layout(int(layout_id)), [details[at] for at in picked.tolist()]
            std[:, picked] = layout.stds(own, names)
            if extremes:
                for field, known in zip(details_of, layout.extremes(own, names), strict=True):
                    field[:, picked] = np.where(np.isnan(known), field[:, picked], known)
        return Block(table[1], table[2], table[3], mean, std, *details_of)

    def _table(self, select: str, *times: int) -> tuple[list[bytes], Floats]:
        """Return a query's first column, and a row of numbers for each other column."""
        cursor = self._store.sql.execute(select, times)
        width = len(cursor.description)
        cells = list(itertools.chain.from_iterable(cursor))
        details = cells[::width]
        del cells[::width]
        return details, np.fromiter(cells, np.float64, len(cells)).reshape(len(details), width - 1).T

    def means(self, names: Sequence[str], start: int, stop: int) -> Iterator[tuple[int, int, Means]]:
        """Yield start, length and means of the records that start in a span; of one start, the best first."""
        rows = self._store.sql.execute(
            f"SELECT start, seconds{self._columns(names)} FROM records WHERE start >= ? AND start < ? "
            "ORDER BY start, source > 0, seconds, source",
            (start, stop),
        )
        return ((row[0], row[1], list(row[2:])) for row in rows)

    def _columns(self, names: Sequence[str]) -> str:
        return "".join(f", {self._store.column(name)}" for name in names)


def fill(means: Means, others: Means) -> Means:
    """Return `means`, with its gaps taken from `others`."""
    return [other if mean is None else mean for mean, other in zip(means, others, strict=True)]
