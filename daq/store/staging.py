"""New records wait here until all of an import is read, so that the store is locked only while they are written."""

import contextlib
import sqlite3
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from analysis.common import Floats
from daq.store.caches import sums_cache
from daq.store.database import Store, quote
from daq.store.measured.records import LAST_ID

#: More than the longest record, so that start and length make one number.
_LENGTHS = 1 << 18
#: About so many numbers are written at a time.
_BATCH_NUMBERS = 20_000
#: One INSERT of many rows takes half the time of an INSERT for each. Beyond this many values it gains no more.
_STATEMENT_VALUES = 256


@dataclass
class Outcome:
    added: int = 0
    #: Records that brought no value that the store lacks.
    known: int = 0
    #: Values that differ from the stored one, which stays.
    differing: int = 0
    #: The latest staged source from which a value differs.
    differs_from: int | None = None
    start: int = sys.maxsize
    stop: int = -sys.maxsize
    longest_s: int = 0

    def count(self, fresh: Floats) -> None:
        self.added += len(fresh)
        self.start = min(self.start, int(fresh[0, 0]))
        self.stop = max(self.stop, int((fresh[:, 0] + fresh[:, 1]).max()))
        self.longest_s = max(self.longest_s, int(fresh[:, 1].max()))


@dataclass
class _Source:
    """It becomes a row of `imports`."""

    number: int
    file: str
    devices: list[str] = field(default_factory=list)


@dataclass
class _Stream:
    number: int
    source: _Source
    names: list[str]
    extent: Outcome


class Staging:
    def __init__(self, store: Store) -> None:
        self._store, self._sql = store, store.sql
        self._units: dict[str, str] = {}
        self._sources: dict[Hashable, _Source] = {}
        self._streams: list[_Stream] = []
        self._streams_of: dict[str, list[_Stream]] = defaultdict(list)
        # SQLite unlinks this file as it makes it, so nothing stays behind even after kill -9.
        self._scratch = sqlite3.connect("")
        self._scratch.executescript(
            "PRAGMA page_size = 65536; PRAGMA journal_mode = OFF; PRAGMA cache_size = -512;"
            "CREATE TABLE blocks (stream, first, last, numbers);"
            "CREATE INDEX in_order ON blocks (first); CREATE INDEX by_stream ON blocks (stream, last, first);"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.close()

    @property
    def sources(self) -> int:
        return len(self._sources)

    def add(
        self,
        file: str,
        device: str,
        units: Mapping[str, str],
        blocks: Iterable[Floats],
        total: Outcome,
        together: Hashable = None,
    ) -> None:
        """Stage blocks of start, seconds and means, in order of start. NaN is no value.

        Calls with the same `together` must have different channels. Their records of one time share a row.
        """
        self._store.check_units(units)
        self._units |= units
        names, own = list(units), Outcome()
        stored = [self._store.column(name) for name in names]
        for block in blocks:
            if len(block) and len(fresh := self._without_known(names, stored, block, total)):
                row = len(self._streams), float(fresh[0, 0]), float(fresh[-1, 0]), fresh.tobytes()
                self._scratch.execute("INSERT INTO blocks VALUES (?, ?, ?, ?)", row)
                own.count(fresh)
                total.count(fresh)
        if own.added:
            source = self._sources.setdefault(object() if together is None else together, _Source(self.sources, file))
            source.devices.append(device)
            self._streams.append(stream := _Stream(len(self._streams), source, names, own))
            for name in names:
                self._streams_of[name].append(stream)

    def _staged(self, names: Sequence[str], first: float, last: float) -> Iterator[Floats]:
        """Yield what is staged of these channels between two times: start, seconds, source and means."""
        streams = {
            stream.number: stream
            for name in names
            for stream in self._streams_of[name]
            if stream.extent.start <= last and first < stream.extent.stop
        }
        select = "SELECT numbers FROM blocks INDEXED BY by_stream WHERE stream = ? AND last >= ? AND first <= ?"
        for stream in streams.values():
            places = {name: at for at, name in enumerate(stream.names, 2)}
            for (numbers,) in self._scratch.execute(select, (stream.number, float(first), float(last))):
                block = _block(stream, numbers)
                block = block[(block[:, 0] >= first) & (block[:, 0] <= last)]
                means = [block[:, places[name]] if name in places else np.full(len(block), np.nan) for name in names]
                yield np.column_stack([block[:, :2], np.full(len(block), stream.source.number), *means])

    def _stored(self, columns: Sequence[str], block: Floats) -> Iterator[Floats]:
        """As `_staged`, from the store. The source is NaN."""
        if set(columns) == {"NULL"}:
            return
        # In a long table, most rows of a time may be other devices'. SQLite's functions take 127 arguments.
        filled = f"AND coalesce({', '.join(columns)}, NULL) IS NOT NULL" if len(columns) < 100 else ""
        select = f"SELECT start, seconds, NULL, {', '.join(columns)} FROM records WHERE start BETWEEN ? AND ? {filled}"
        with contextlib.closing(self._sql.execute(select, (block[0, 0], block[-1, 0]))) as cursor:
            while rows := cursor.fetchmany(_BATCH_NUMBERS // len(columns) + 1):
                yield np.array(rows, dtype=np.float64)

    def _without_known(self, names: list[str], stored: list[str], block: Floats, outcome: Outcome) -> Floats:
        keys, means, unknown = _keys(block), block[:, 2:], block
        differing = np.zeros(means.shape, bool)
        for tables in (self._stored(stored, block), self._staged(names, block[0, 0], block[-1, 0])):
            for old in tables:
                places = np.minimum(np.searchsorted(keys, _keys(old)), len(keys) - 1)
                old, places = old[is_same := keys[places] == _keys(old)], places[is_same]
                row, column = np.nonzero(~np.isnan(old[:, 3:]) & ~np.isnan(means[places]))
                unknown = block.copy() if unknown is block else unknown
                unknown[places[row], 2 + column] = np.nan
                other = ~np.isclose(old[row, 3 + column], means[places[row], column], rtol=1e-9, atol=1e-9)
                differing[places[row[other]], column[other]] = True
                if other.any() and not np.isnan(source := old[0, 2]):
                    outcome.differs_from = max(outcome.differs_from or 0, int(source))
        is_missing = np.isnan(unknown[:, 2:])
        fresh: Floats = unknown[~is_missing.all(axis=1)] if is_missing.any() else unknown
        outcome.differing += int(differing.sum())
        outcome.known += len(block) - len(fresh)
        return fresh

    def neighbours(self, name: str, first: int, last: int, reach_s: int) -> list[tuple[int, float]]:
        """Return time and value of a counter's last imported reading before a span, and its first one after."""
        found: list[tuple[int, float]] = []
        before, after = (first - reach_s, first - 1, "DESC", max), (last + 1, last + reach_s, "ASC", min)
        for low, high, order, nearest in (before, after):
            rows = []
            if (column := self._store.column(name)) != "NULL":
                rows = self._sql.execute(
                    f"SELECT start, {column} FROM records WHERE start BETWEEN ? AND ? AND {column} IS NOT NULL "
                    f"AND source > 0 ORDER BY start {order} LIMIT 1",
                    (low, high),
                ).fetchall()
            for table in self._staged([name], low, high):
                if len(filled := table[~np.isnan(table[:, 3])]):
                    rows += [(int(start), value) for start, value in filled[[0, -1]][:, [0, 3]].tolist()]
            found += [nearest(rows)] if rows else []
        return found

    def commit(self, now_s: int) -> None:
        """Write all that is staged into the store, in one transaction."""
        if not self._streams:
            return
        sql = self._sql
        with self._store.writing():
            self._store.add_channels(self._units)
            # The rows of one command share a time that no other has.
            time_s = max(now_s, sql.execute("SELECT coalesce(max(time) + 1, 0) FROM imports").fetchone()[0])
            insert = "INSERT INTO imports (time, file, device) VALUES (?, ?, ?)"
            ids = [
                sql.execute(insert, (time_s, source.file, ", ".join(source.devices))).lastrowid or 0
                for source in self._sources.values()
            ]
            writer = _Writer(self._store)
            for batch in self._batches():
                by_source: dict[int, list[tuple[list[str], Floats]]] = defaultdict(list)
                for stream, block in batch:
                    by_source[ids[stream.source.number]].append((stream.names, block))
                for source_id, parts in by_source.items():
                    writer.write(source_id, parts)
            for start, stop, longest_s in dict.fromkeys(
                (one.extent.start, one.extent.stop, one.extent.longest_s) for one in self._streams
            ):
                sums_cache.records_added(self._store, start, stop, longest_s)

    def _batches(self) -> Iterator[list[tuple[_Stream, Floats]]]:
        """Yield all streams' records, one span of time after another."""
        waiting: dict[int, list[Floats]] = defaultdict(list)
        carried = added = 0

        def before(time_s: float) -> list[tuple[_Stream, Floats]]:
            batch = []
            for number in list(waiting):
                table = np.concatenate(waiting.pop(number))
                if count := int(np.searchsorted(table[:, 0], time_s)):
                    batch.append((self._streams[number], table[:count]))
                if count < len(table):
                    waiting[number].append(table[count:])
            return batch

        for number, first, numbers in self._scratch.execute("SELECT stream, first, numbers FROM blocks ORDER BY first"):
            # No block that is still to come begins before this one. What is carried over is not gone through too often.
            if added > max(_BATCH_NUMBERS, carried):
                yield before(first)
                carried, added = sum(blocks[0].size for blocks in waiting.values()), 0
            waiting[number].append(block := _block(self._streams[number], numbers))
            added += block.size
        yield before(np.inf)


class _Writer:
    def __init__(self, store: Store) -> None:
        self._sql = store.sql
        # SQLite goes on from the highest id there is. The first is given, as an undo may have freed higher ones.
        (free_id,) = self._sql.execute("SELECT coalesce(max(id), 0) + 1 FROM records").fetchone()
        self._first_id: int | None = max(free_id, store.mark(LAST_ID) + 1)

    def write(self, source: int, parts: list[tuple[list[str], Floats]]) -> None:
        """Write the channels of one source, in one row for each start and length."""
        if len(parts) == 1:
            self._insert(source, *parts[0])
            return
        keys = np.unique(np.concatenate([_keys(block) for _, block in parts]))
        names = [name for own, _ in parts for name in own]
        if len(keys) * len(names) > 2 * sum(block.size for _, block in parts):
            # Most times are one device's alone, and a table of all would be mostly empty.
            for own, block in parts:
                self._insert(source, own, block, may_share=True)
            return
        table, at = np.full((len(keys), 2 + len(names)), np.nan), 2
        table[:, 0], table[:, 1] = np.divmod(keys, _LENGTHS)
        for own, block in parts:
            table[np.searchsorted(keys, _keys(block)), at : at + len(own)] = block[:, 2:]
            at += len(own)
        self._insert(source, names, table)

    def _insert(self, source: int, names: list[str], table: Floats, may_share: bool = False) -> None:
        columns, width = [quote(name) for name in names], table.shape[1]
        # A failure undoes the whole transaction, so SQLite need keep no journal to undo one statement.
        into = f"INSERT OR FAIL INTO records (id, source, start, seconds, {', '.join(columns)}) VALUES "
        shared = ", ".join(f"{column} = excluded.{column}" for column in columns)
        tail = f" ON CONFLICT (start, seconds, source) DO UPDATE SET {shared}" if may_share else ""
        if self._first_id is not None:
            self._sql.execute(f"{into}({self._first_id}, {source}{', ?' * width})", table[0].tolist())
            table, self._first_id = table[1:], None
        row, many = f"(NULL, {source}{', ?' * width})", max(_STATEMENT_VALUES // width, 1)
        whole = len(table) - len(table) % many
        for count, part in ((many, table[:whole]), (1, table[whole:])):
            if len(part):
                values = map(np.ndarray.tolist, part.reshape(-1, count * width))
                self._sql.executemany(into + ", ".join([row] * count) + tail, values)


def _block(stream: _Stream, numbers: bytes) -> Floats:
    return np.frombuffer(numbers).reshape(-1, 2 + len(stream.names))


def _keys(table: Floats) -> Floats:
    return table[:, 0] * _LENGTHS + table[:, 1]
