"""Each format's frozen store stands for a user's, and opens whole.

In that of format 2, the daemon recorded 10:00 to 14:00 at 400, 500 and 600 W/m² in turn, and 35 °C. The 4 kW array gave
3.2 W for each W/m² until 13:00, and then nothing. It also holds an import, a sweep, and what a night's run leaves.
"""

import contextlib
import json
import sqlite3

import pytest

from daq.figures.report import Reporter
from daq.store import notices, sweeps
from daq.store.copies.restore import restore
from daq.store.database import Store
from daq.store.model import Stats
from daq.store.schema import FORMAT_VERSION
from tests.support import ROOT, at, site_in
from tests.support.daemon import LINE, FastClock, meter, query, record, running, stored

FROZEN = ROOT / "tests" / "frozen" / "store"
TEN, LATER = at("2025-06-01T10:00"), at("2025-06-02T03:00")


def thaw(version, path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.executescript((FROZEN / f"format_{version}.sql").read_text(encoding="utf-8"))
    return path


@pytest.fixture
def site(tmp_path):
    return site_in(tmp_path, (FROZEN / "site.toml").read_text(encoding="utf-8"))


def layout_of(store):
    """Return the tables' columns, without the channels', and the indexes."""
    columns = (
        'SELECT t.name, c.name, c.type, c."notnull", c.dflt_value, c.pk '
        "FROM sqlite_schema t, pragma_table_info(t.name) c WHERE c.name NOT LIKE '%.%'"
    )
    indexes = "SELECT name, sql FROM sqlite_schema WHERE type = 'index'"
    return {*store.sql.execute(columns), *store.sql.execute(indexes)}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_migrates_to_the_layout_of_a_new_store(tmp_path, version):
    with Store(thaw(version, tmp_path / "old.db")) as old, Store(tmp_path / "new.db", create=True) as new:
        assert layout_of(old) == layout_of(new)
        assert old.sql.execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,)


def test_format_1_keeps_its_record_and_takes_more(tmp_path):
    site = site_in(tmp_path, LINE + meter("a"))
    thaw(1, site.store_path)
    assert stored(site)[0].channels == {"m.a": Stats(5, 2, 11, 2.5, 6), "m.e": Stats(12, 10, 14, 1.5, 6, 4)}
    record(site, [at("2025-06-01T12:01")], lambda t: {"m.a": 1})
    assert query(site, 'SELECT "m.a" FROM records ORDER BY start') == [(5,), (1,)]


@pytest.mark.parametrize("as_backup", [False, True])
def test_format_2_keeps_its_records_figures_and_sweep(site, tmp_path, as_backup):
    path = thaw(2, tmp_path / "backup.db" if as_backup else site.store_path)
    with Store(site.store_path, create=True) as store:
        if as_backup:
            assert restore(store, path).holes == 0
        (row,) = Reporter(site, store).report(None, None, "total", LATER)
        sweep = sweeps.latest_sweep(store)
    assert (row["ac_energy_kwh"], row["k"], row["k_prime"]) == pytest.approx((4.8, 0.6, 0.6 / 0.96))
    assert (sweep.curve.voltage_v, sweep.curve.current_a, sweep.spectrum_w_m2) == ([0, 30, 40], [5, 4.5, 0], [100, 400])
    assert (sweep.time, sweep.parameters.pmax_w, sweep.irradiance_after_w_m2) == (TEN + 60, 135, 502)

    day = stored(site)[:8]
    assert [one.start for one in day] == list(range(TEN, TEN + 4 * 3600, 1800))
    assert [one.channels["m.g"] for one in day] == [Stats(500, 400, 600, pytest.approx(81.65, abs=0.01), 3)] * 8
    assert sum(one.channels["m.e"].increase for one in day) == 4500
    assert (day[0].moved_s, day[2].missed, day[7].cut_short) == (3600, {"m": {"invalid": 1}}, True)
    assert query(site, 'SELECT "old.x", file FROM records JOIN imports ON imports.id = source ORDER BY start') == [
        (7, "old.csv"),
        (9, "old.csv"),
    ]


def test_a_daemon_goes_on_from_format_2_and_tells_nothing_twice(site, caplog):
    thaw(2, site.store_path)
    events, alerts = "SELECT * FROM events WHERE kind != 'bus'", "SELECT * FROM notices WHERE topic LIKE 'alert%'"
    before = [query(site, sql) for sql in (events, alerts, "SELECT * FROM unplaced")]
    with running(site, FastClock(LATER)) as until:
        until(LATER + 1800)
    assert all(before) and before == [query(site, sql) for sql in (events, alerts, "SELECT * FROM unplaced")]
    assert LATER in [one.start for one in stored(site)] and "unexpectedly" not in caplog.text
    with Store(site.store_path) as store:
        assert json.loads(notices.find(store, "arrays/south/losses").payload)["k"] == pytest.approx(0.6)
