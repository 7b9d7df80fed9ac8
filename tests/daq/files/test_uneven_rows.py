import itertools
import random

import pytest

from daq.files.importer import import_files
from tests.support import site_in
from tests.support.daemon import query
from tests.support.files import START, load, series


def stamps(intervals_s):
    return [START + offset for offset in itertools.accumulate(intervals_s, initial=0)]


def uneven(kind, count):
    draw = random.Random(1)
    return [
        {"minutes": 60 * draw.choice([2, 2, 2, 4, 6, 8, 10]), "on change": 1 + round(draw.expovariate(1 / 40))}[kind]
        for _ in range(count)
    ]


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(("kind", "count"), [("minutes", 20), ("minutes", 12_000), ("on change", 3000)])
def test_uneven_rows_cover_all_the_time_between_them(tmp_path, kind, count, stamp):
    intervals_s = uneven(kind, count)
    summary, records = load(tmp_path, series(stamps(intervals_s)), f'stamp = "{stamp}"')
    lengths_s = [row[1] for row in records]
    assert (lengths_s[:-1] if stamp == "start" else lengths_s[1:]) == intervals_s and "gaps" not in summary


def test_an_outage_and_a_night_among_uneven_rows_stay_gaps(tmp_path):
    day = uneven("minutes", 40)
    summary, records = load(tmp_path, series(stamps([*day, 3600, *day, 12 * 3600, *day])))
    assert max(row[1] for row in records) == 600 and "gaps: 2," in summary


def test_rows_that_a_steady_logger_dropped_stay_gaps(tmp_path):
    intervals_s = [300 if n % 12 else 900 for n in range(1, 200)]
    assert {row[1] for row in load(tmp_path, series(stamps(intervals_s)))[1]} == {300}


def test_a_given_step_is_the_longest_that_a_row_lasts(tmp_path):
    assert {row[1] for row in load(tmp_path, series(stamps(uneven("minutes", 40))), "step_s = 120")[1]} == {120}


def test_columns_that_take_turns_at_uneven_times_each_last_until_their_next_value(tmp_path):
    times = stamps(uneven("on change", 400))
    rows = "".join(f"{time},5,\n" if n % 3 else f"{time},,2\n" for n, time in enumerate(times))
    _, records = load(tmp_path, "t,Sun W/m²,AC power\n" + rows)
    assert sum([row[1] for row in records if row[3]][:-1]) == times[::3][-1] - times[0]


def test_devices_of_a_long_table_keep_their_own_times(tmp_path):
    devices = "".join(f'[devices.d{n}]\nwhere.unit = {n}\npoints.p.column = "p"\n' for n in range(12))
    written = {n: [(START + 60 * k + n // 2, n + k) for k in range(50)] for n in range(12)}
    rows = "".join(f"{time},{n},{value}\n" for n, own in written.items() for time, value in own)
    (tmp_path / "f.csv").write_text("t,unit,p\n" + rows)
    import_files(site := site_in(tmp_path, devices), [tmp_path / "f.csv"], None, 0)
    for n, own in written.items():
        assert query(site, f'SELECT start, "d{n}.p" FROM records WHERE "d{n}.p" NOT NULL ORDER BY start') == own
