"""The store's write-ahead log: who checkpoints it, and what happens when another program switches it off."""

import contextlib
import fcntl
import sqlite3

import pytest

from daq.store.database import Store

#: More than the 1000 pages at which the log is checkpointed.
LONG_BYTES = 3_000_000


@pytest.fixture
def path(tmp_path):
    Store(tmp_path / "a.db", create=True).close()
    return tmp_path / "a.db"


def write(store, size=1):
    with store.writing():
        store.sql.execute("INSERT INTO layouts (fields) VALUES (hex(randomblob(?)))", (max(size // 2, 8),))


def test_only_one_connection_at_a_time_checkpoints(path):
    size = path.stat().st_size
    with Store(path) as first, Store(path, durable=False) as second:
        write(first)
        with path.with_name("a.db-wal").open() as log:
            # As a connection does from its commit to the end of its checkpoint.
            fcntl.flock(log, fcntl.LOCK_EX)
            write(second, LONG_BYTES)
        # A commit outside `writing`, as the caches make them.
        second.sql.execute("INSERT INTO marks VALUES ('a', 1)")
        second.sql.commit()
        assert path.stat().st_size == size
        write(first)
        assert path.stat().st_size > LONG_BYTES


def test_the_log_stays_short_without_a_daemon(path):
    with Store(path, durable=False) as store:
        for _ in range(100):
            write(store, 100_000)
        assert path.with_name("a.db-wal").stat().st_size < LONG_BYTES < path.stat().st_size


@pytest.mark.parametrize("busy_at_first", [False, True])
def test_a_reader_blocks_no_write_after_wal_was_switched_off(path, busy_at_first):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None, timeout=0)) as grafana:
        assert grafana.execute("PRAGMA journal_mode = DELETE").fetchone() == ("delete",)
        if busy_at_first:
            grafana.executescript("BEGIN; SELECT * FROM records")
        with Store(path, wait_s=0.05) as store:
            if busy_at_first:
                grafana.execute("COMMIT")
                write(store)
            with contextlib.suppress(sqlite3.OperationalError):
                grafana.execute("PRAGMA journal_mode = DELETE")
            grafana.executescript("BEGIN; SELECT * FROM records")
            write(store)
            assert store.sql.execute("PRAGMA journal_mode").fetchone() == ("wal",)
