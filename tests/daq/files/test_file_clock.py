"""The sun settles a file's zone, its stamps and the order of day and month."""

import pandas as pd
import pytest

from tests.support.first_import import FirstImport, counted, plant, suggestions, write

MUNICH = "--rated-power 5000 --latitude 48 --longitude 11"
SYDNEY = "--rated-power 5000 --latitude -33.9 --longitude 151.2"


@pytest.fixture(autouse=True)
def in_utc(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")


def start_of(run):
    return pd.Timestamp(run.times[0])


@pytest.mark.parametrize("clock", ["Australia/Sydney", "Etc/GMT-10", "UTC", "Asia/Tokyo"])
@pytest.mark.parametrize("name", ["AC power [W]", "x"])
def test_the_sun_finds_the_zone(tmp_path, clock, name):
    rows = plant("2024-01-13", place=(-33.9, 151.2), zone="Australia/Sydney")
    run = FirstImport(tmp_path, write(tmp_path, {name: rows.ac.tz_convert(clock)}), SYDNEY)
    assert start_of(run) == rows.index[0] and "warning" not in run.told + run.imported


@pytest.mark.parametrize("place", ["", "--latitude -33.9 --longitude 151.2"])
def test_a_file_in_utc_leaves_the_site_its_zone(tmp_path, place):
    rows = plant("2024-01-13", place=(-33.9, 151.2), zone="Australia/Sydney")
    file = write(tmp_path, {"AC power [W]": rows.ac.tz_convert("UTC")})
    assert FirstImport(tmp_path, file, f"--timezone Australia/Sydney {place}").times[0] == "2024-01-13T00:00:00+11:00"


def test_a_longitude_with_the_wrong_sign_is_told(tmp_path):
    file = write(tmp_path, {"AC power [W]": plant(place=(40, -105), zone="America/Denver").ac})
    run = FirstImport(tmp_path, file, "--timezone America/Denver --latitude 40 --longitude 105")
    assert "Check the longitude" in run.told and run.times[0] == "2024-06-13T00:00:00-06:00"


@pytest.mark.parametrize(("stamp", "later"), [("start", "0min"), ("middle", "30min"), ("end", "60min")])
def test_the_sun_tells_what_a_stamp_marks(tmp_path, stamp, later):
    rows = plant(days=6, step="1h")[2:-2]
    file = write(tmp_path, {"POA [W/m2]": rows.ghi.shift(freq=later)})
    run = FirstImport(tmp_path, file, f"{MUNICH} --timezone Europe/Berlin")
    assert start_of(run) == rows.index[0] and f'stamp = "{stamp}": so the daylight' in run.told


def test_a_counter_tells_what_a_stamp_marks(tmp_path):
    rows = plant()[2:-2]
    columns = {"Power [W]": rows.ac.shift(1), "Total [Wh]": counted(rows)}
    assert 'stamp = "end": so the power agrees' in FirstImport(tmp_path, write(tmp_path, columns)).told


@pytest.mark.parametrize("time_format", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%Y %H:%M", "%m.%d.%Y %H:%M"])
def test_day_and_month(tmp_path, time_format):
    rows = plant("2024-06-01", step="1h")
    run = FirstImport(tmp_path, write(tmp_path, {"AC power [W]": rows.ac}, time_format))
    assert (run.times[0][:10], run.times[-1][:10]) == ("2024-06-01", "2024-06-03")
    # One day: 1 June and 6 January differ in length, which takes the latitude to see.
    file = write(tmp_path, {"AC power [W]": rows.ac[:24]}, time_format)
    assert FirstImport(tmp_path, file, MUNICH).times[12][:10] == "2024-06-01"
    assert len(offered := suggestions(tmp_path, file)) == 2 and f"--time-format '{time_format}'" in offered
    assert FirstImport(tmp_path, file, f"--time-format '{time_format}'").times[0][:10] == "2024-06-01"


def test_months_are_not_read_as_days(tmp_path):
    (file := tmp_path / "f.csv").write_text(
        "Date,Yield [kWh]\n" + "".join(f"01/0{m}/2024,{600 - 70 * m}\n" for m in range(1, 6))
    )
    assert suggestions(tmp_path, file, "--rated-power 5000") == ["--time-format %d/%m/%Y", "--time-format %m/%d/%Y"]
