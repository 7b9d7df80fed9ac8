"""Tables of numbers, kept on disk and read back in order of time, so that memory does not grow with a file."""

import itertools
import sqlite3
from collections.abc import Iterator

import numpy as np

from analysis.common import Floats

_BUCKET_S = 1 << 13
#: A block has at least so many numbers and rows: each block costs some calls of numpy for each column.
_BLOCK_NUMBERS, _BLOCK_ROWS = 40_000, 1000


class Spool:
    """A table's first column is the time. Rows of one time keep their order, and come in one block."""

    def __init__(self) -> None:
        # SQLite unlinks this file as it makes it, so nothing stays behind even after kill -9.
        self._sql = sqlite3.connect("")
        self._sql.execute("PRAGMA page_size = 65536")
        self._sql.execute("PRAGMA journal_mode = OFF")
        self._sql.execute("PRAGMA cache_size = -512")
        self._sql.execute("CREATE TABLE parts (key, bucket, width, numbers)")
        self._sql.execute("CREATE INDEX in_order ON parts (key, bucket)")
        self.keys = itertools.count()

    def put(self, key: int, table: Floats) -> None:
        if not len(table):
            return
        table = _in_order(table)
        buckets = table[:, 0] // _BUCKET_S
        edges = [0, *(np.flatnonzero(np.diff(buckets)) + 1).tolist(), len(table)]
        rows = ((key, float(buckets[a]), table.shape[1], table[a:b].tobytes()) for a, b in itertools.pairwise(edges))
        self._sql.executemany("INSERT INTO parts VALUES (?, ?, ?, ?)", rows)

    def read(self, key: int) -> Iterator[Floats]:
        numbers, width, last = bytearray(), 1, None
        select = "SELECT bucket, width, numbers FROM parts WHERE key = ? ORDER BY bucket, rowid"
        for bucket, width, part in self._sql.execute(select, (key,)):
            if bucket != last and len(numbers) >= 8 * max(_BLOCK_NUMBERS, _BLOCK_ROWS * width):
                yield _in_order(np.frombuffer(numbers).reshape(-1, width))
                numbers = bytearray()
            numbers += part
            last = bucket
        if numbers:
            yield _in_order(np.frombuffer(numbers).reshape(-1, width))

    def close(self) -> None:
        self._sql.close()


def _in_order(table: Floats) -> Floats:
    return table if (np.diff(table[:, 0]) >= 0).all() else table[np.argsort(table[:, 0], kind="stable")]
