import statistics
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from daq.daemon.recorder import Frame
from daq.files.importer import import_files
from daq.files.undo import undo_imports
from daq.store.database import Store
from daq.store.measured.records import RecordExistsError, Records
from daq.store.model import Stats
from daq.store.outbox import Outbox
from drivers.errors import InputError, SunledgerError
from tests.support import at, program, site_in
from tests.support.daemon import LINE, meter, query, record, recorder_for

NOON = at("2025-06-01T12:00")
COUNTER = 'e = { table = "input", register = 90, type = "uint64", unit = "Wh", counter = true }\n'


def stored(site, start):
    with Store(site.store_path) as store:
        return Records(store).latest(start, start)


def test_a_record_keeps_its_statistics_and_a_missing_sample_stays_missing(tmp_path):
    site = site_in(tmp_path, LINE + meter("a", "b", "c"))
    a = dict(zip(range(NOON, NOON + 60, 10), [2, 4, 4, 4, 5, 11], strict=True))
    record(site, a, lambda t: {"m.a": a[t]} | ({"m.b": 21.9} if t == NOON + 20 else {}))
    assert stored(site, NOON).channels == {
        "m.a": Stats(5, 2, 11, approx(8**0.5), 6),
        "m.b": Stats(21.9, 21.9, 21.9, 0, 1),
        "m.c": None,
    }


def test_the_sqlite3_shell_selects_a_channel_by_name(tmp_path):
    site = site_in(tmp_path, LINE + meter("irradiance", name="sun"))
    record(site, range(NOON, NOON + 120, 10), lambda t: {"sun.irradiance": t - NOON})
    sql = """SELECT datetime(start, 'unixepoch'), "sun.irradiance" FROM records ORDER BY start"""
    shell = subprocess.run([program("sqlite3"), site.store_path, sql], capture_output=True, text=True, check=True)
    assert shell.stdout == "2025-06-01 12:00:00|25.0\n2025-06-01 12:01:00|85.0\n"


def test_a_counter_keeps_every_digit(tmp_path):
    site = site_in(tmp_path, LINE + meter("a") + COUNTER)
    record(site, range(NOON, NOON + 120, 10), lambda t: {"m.e": 5e9 + (t - NOON) // 10})
    assert stored(site, NOON + 60).channels["m.e"] == Stats(5e9 + 8.5, 5e9 + 6, 5e9 + 11, approx(1.7078251), 6, 6)
    assert query(site, 'SELECT sum("m.e.increase") FROM records') == [(11,)]


samples = st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8)


@given(samples, samples)
def test_merged_statistics_are_those_of_all_samples(first, second):
    def of(values):
        return Stats(statistics.fmean(values), min(values), max(values), statistics.pstdev(values), len(values))

    merged, whole = of(first).merged(of(second)), of(first + second)
    assert (merged.mean, merged.std) == approx((whole.mean, whole.std), abs=1e-6)
    assert (merged.min, merged.max, merged.n) == (whole.min, whole.max, whole.n)


def test_a_restart_continues_the_open_record_even_with_other_channels(tmp_path):
    record(site_in(tmp_path, LINE + meter("a", "old")), [NOON, NOON + 10], lambda t: {"m.a": 1, "m.old": 7})
    site = site_in(tmp_path, LINE + meter("new", "a"))
    record(site, range(NOON + 30, NOON + 70, 10), lambda t: {"m.a": 6, "m.new": 8})
    channels = stored(site, NOON).channels
    assert {name: (s.mean, s.n) for name, s in channels.items()} == {"m.a": (4, 5), "m.old": (7, 2), "m.new": (8, 3)}
    assert query(site, "SELECT id, start - ?, flags FROM records", NOON) == [(2, 0, 0), (3, 60, 1)]


def test_a_finished_record_is_never_rewritten(tmp_path):
    site = site_in(tmp_path, LINE + meter("a"))
    record(site, range(NOON, NOON + 70, 10), lambda t: {"m.a": 1})
    with pytest.raises(RecordExistsError):
        record(site, [NOON], lambda t: {"m.a": 2})
    assert stored(site, NOON).channels["m.a"].mean == 1


def test_a_record_waits_for_a_slow_bus_but_not_for_a_hung_one(tmp_path):
    recorder = recorder_for(site_in(tmp_path, LINE + meter("a")))
    slow, hung = Frame(NOON + 50, 1), Frame(NOON + 110, 2, {"m.a": 9})
    for frame in (slow, Frame(NOON + 60, 0)):
        recorder.begin(frame)
    assert recorder.collect() == []
    slow.deliver({"m.a": 3})
    assert [made.channels["m.a"].mean for made in recorder.collect()] == [3]
    for frame in (hung, *(Frame(NOON + t, 0) for t in (120, 130, 140))):
        recorder.begin(frame)
    assert [made.channels["m.a"].mean for made in recorder.collect()] == [9]


def test_a_channel_cannot_change_its_quantity(tmp_path):
    text = LINE + meter("a").replace('"float64"', '"float64", unit = "V"')
    record(site_in(tmp_path, text), [NOON], lambda t: {"m.a": 1})
    with pytest.raises(InputError, match="in V, and the site file now has it in A"):
        record(site_in(tmp_path, text.replace('"V"', '"mA"')), [NOON + 60], lambda t: {"m.a": 1})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        ("PRAGMA user_version = 99", "store format 99"),
        ("PRAGMA application_id = 7; DROP TABLE marks", "another program's"),
    ],
)
def test_a_store_that_is_not_ours_to_change_is_left_alone(tmp_path, spoil, message):
    path = tmp_path / "store.db"
    with Store(path, create=True) as store:
        store.sql.executescript(spoil)
    before = path.read_bytes()
    with pytest.raises(SunledgerError, match=message):
        Store(path)
    assert path.read_bytes() == before


def test_the_outbox_steps_over_imports_and_misses_no_later_record_after_an_undo(tmp_path):
    site = site_in(tmp_path, LINE + meter("a"))
    (tmp_path / "old.csv").write_text("time,m.a\n" + "".join(f"2024-06-01 12:{m:02},{m}\n" for m in range(9)))
    import_files(site, [tmp_path / "old.csv"], None, NOON)
    with Store(site.store_path) as store:
        outbox = Outbox(store)
        assert outbox.next("records", 5) == []
        outbox.save()
        assert store.mark("published_records") == 9
        undo_imports(site, [])
        record(site, [NOON], lambda t: {"m.a": 1})
        assert [item.start for _, item in outbox.next("records", 5)] == [NOON]
