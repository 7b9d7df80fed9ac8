"""Each kind of layout, on a file of our own. All hold the three rows of `CLEAN`, unless a test says otherwise."""

import json
import sys
from datetime import UTC, datetime, timedelta

import pyarrow
import pyarrow.parquet
import pytest

from daq.files.importer import import_files
from daq.files.sheet import Sheet
from daq.files.times import Times
from daq.files.values import Numbers
from drivers.errors import InputError
from tests.support import at, site_in
from tests.support.daemon import query
from tests.support.files import CLEAN, RECORDS, START, load, series

TIMES = [datetime(2024, 3, 14, 23, 30) + timedelta(minutes=15 * n) for n in range(3)]
SUN, POWER = [1012.5, -2, 7], [1.25, None, 0.5]
ROWS = list(zip(TIMES, SUN, POWER, strict=True))
HEADER, BODY = CLEAN.split("\n", 1)


def table(header, stamp, separator=","):
    lines = [
        separator.join([f"{t:{stamp}}" if isinstance(stamp, str) else stamp(t), str(g), str(p)]) for t, g, p in ROWS
    ]
    return "\n".join([header] * bool(header) + lines).replace("None", "NaN") + "\n"


def timed(names, stamp):
    return table(f"{names},Sun W/m²,AC power", stamp)


def later(time):
    return time + timedelta(minutes=15)


def imported(folder, content, sun, power, keys="", zone="UTC"):
    """Return the summary and the records, with these two columns."""
    points = f'g.column = "{sun}"\np = {{ column = "{power}", unit = "kW" }}'
    site = site_in(folder, f"[devices.old]\n{keys}\n[devices.old.points]\n{points}", zone)
    summary = "\n".join(import_files(site, [saved(folder, content)], None, 0))
    merged = 'SELECT start, seconds, max("old.g"), max("old.p") FROM records GROUP BY 1, 2 ORDER BY 1, 2'
    return summary, query(site, merged)


def saved(folder, content):
    (path := folder / "file.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, name):
    """Return a column as `init` and `iv` read it, with no names to go by: times as shown, and values."""
    sheet = Sheet.open(path)
    times, numbers = Times(sheet), Numbers(sheet, [column := sheet.require(name, "")])
    return [
        (shown_s, value)
        for rows in sheet.blocks()
        for shown_s, value in zip(
            times.read(rows)[:, 0].tolist(), numbers.read(rows, column).values.tolist(), strict=True
        )
        if shown_s == shown_s and value == value
    ]


METADATA = "Serial,Address,Rating (W),State,Last update,Owner\nA1,1,4000,Waiting,2024-06-20 23:10:00,Ann\n"
MONTHS = "Latitude (decimal degrees): 40.0\nmonth,year\n" + "".join(f"{n},{2005 + n}\n" for n in range(1, 13))
NAMED = {
    "spaces": table("time sun power", "%Y-%m-%dT%H:%M", " "),
    "spaces, and one in the time": table("time sun power", "%Y-%m-%d %H:%M", " "),
    "spaces, date and time named": table("# date time sun power", "%d.%m.%Y %H:%M", "   "),
    "spaces, a title and decimal commas": "Roof, west\n" + table("t sun power", "%F %R", " ").replace(".", ","),
    "a table of metadata": METADATA + "\n" + table("time,sun,power", "%Y-%m-%d %H:%M"),
    "metadata with the table's own names": "time,power,x\n2024-01-01,4,1\n" + table("time,sun,power", "%Y%m%d%H%M"),
    "a small table of numbers above": MONTHS + table("time,sun,power", "%Y%m%d:%H%M"),
    "names and values above": "Site:,Roof\nRating:,4000\nFrom:,2024-03-14\n" + table("time,sun,power", "%F %R"),
    "metadata wider than the table": "Source,Latitude,Longitude,Zone,Unit,Version\nOwn,40,0,local,W,four\n"
    + table("time,sun,power", "%Y-%m-%d %H:%M").replace("\n", ",,,\n"),
    "mostly text, with decimal commas": table("a;b;c;time;sun;power", "x;y;z;%Y-%m-%d %H:%M", ";").replace(".", ","),
    "totals below": table("time,sun,power", "%Y-%m-%d %H:%M") + "\nQuantity,Total\nenergy,12\n",
    "json lines": "\n".join(json.dumps({"t": str(t), "sun": g, "power": p}) for t, g, p in ROWS),
    "json columns": json.dumps({"hourly": {"time": list(map(str, TIMES)), "sun": SUN, "power": POWER}}),
    "json rows": json.dumps({"columns": ["time", "sun", "power"], "values": ROWS}, default=str),
    "json by time": json.dumps({str(t): {"sun": g, "power": p} for t, g, p in ROWS}),
    "json, a series for each name": json.dumps(
        {"meters": [{"type": name, "values": [{"date": str(t), "value": v} for t, v in zip(TIMES, values, strict=True)]}
                    for name, values in (("sun", SUN), ("power", POWER))]}
    ),
    "json, names over times": json.dumps(
        {"parameter": {name: {f"{t:%Y%m%d%H%M}": v for t, v in zip(TIMES, values, strict=True)}
                       for name, values in (("sun", SUN), ("power", POWER))}}
    ),
    "names in a cell": "site,meas_name,ts,meas_val_f\n"
    + "".join(f"S1,sun,{t},{g}\nS1,power,{t},{p}\nS1,mode,{t},on\n" for t, g, p in ROWS),
    "names in a cell, one after the other": "entity_id,state,last_changed\n"
    + "".join(f"{name},{row[at]},{row[0]}\n" for at, name in ((2, "power"), (1, "sun")) for row in ROWS),
}  # fmt: skip


@pytest.mark.parametrize("name", NAMED)
def test_a_layout_reads_like_the_clean_file_with_or_without_names_to_go_by(tmp_path, name):
    assert imported(tmp_path, NAMED[name], "sun", "power")[1] == RECORDS
    assert read(tmp_path / "file.dat", "sun") == [(start, sun) for start, _, sun, _ in RECORDS]


HEADERLESS = {
    "commas": (BODY, 2),
    "a title": ("Roof west\n\n" + BODY, 2),
    "a padded title": ("Roof west,,\n" + BODY, 2),
    "spaces": (table("", "%Y-%m-%d %H:%M", "  "), 2),
    "unix time": (table("", lambda t: f"{t.replace(tzinfo=UTC).timestamp():.0f}", "\t"), 2),
    "date and time": (table("", "%Y/%m/%d;%H:%M", ";"), 3),
    "parts": (table("", "%Y %m %d %H %M", " "), 6),
    "parts, with the day twice": (" Station\n 40.0 -105.2 1650\n" + table("", "%Y %j %m %d %H %M", " "), 7),
    "an array of a Campbell CR10": (table("", lambda t: f"101,{t:%Y,%-j},{t.hour * 100 + t.minute}"), 5),
}


@pytest.mark.parametrize("name", HEADERLESS)
def test_without_a_header_columns_go_by_number(tmp_path, name):
    content, first = HEADERLESS[name]
    assert imported(tmp_path, content, f"#{first}", f"#{first + 1}")[1] == RECORDS


def test_a_name_in_a_file_without_a_header_is_answered_with_the_numbers(tmp_path):
    with pytest.raises(InputError, match=r'no header\. Name its columns "#1" to "#3"'):
        load(tmp_path, BODY)


def test_a_device_that_names_its_columns_goes_before_one_that_numbers_them(tmp_path):
    site = site_in(tmp_path, '[devices.a.points]\np.column = "#2"\n[devices.b.points]\np.column = "AC power"')
    assert "→ b:" in (lines := import_files(site, [saved(tmp_path, CLEAN)], None, 0))[0] and "→ a" not in str(lines)
    assert "→ a:" in import_files(site, [saved(tmp_path, BODY)], None, 0)[0]


def test_a_missing_cell_between_spaces_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3 has 2 cells, and the table has 3"):
        imported(tmp_path, NAMED["spaces"].replace("-2 NaN", "  4"), "sun", "power")


def test_names_with_spaces_and_units_stand_in_aligned_columns(tmp_path):
    for header, sun in (("Time     Sun light   AC power", "Sun light"), ("Time Sun (W/m2) P [kW]", "Sun (W/m2)")):
        assert len(read(saved(tmp_path, table(header, "%Y-%m-%d %H:%M", "   ")), sun)) == 3


STAMPS = {
    **{form: timed("time", form) for form in ("%Y%m%d:%H%M", "%Y%m%dT%H%M%SZ", "%Y%m%d-%H%M", "%Y-%m-%d %H%M")},
    "compact with an offset": timed("time", lambda t: f"{t + timedelta(hours=9):%Y%m%dT%H%M}+0900"),
    "ordinal": timed("time", "%Y-%jT%H:%M"),
    "year, day and HHMM": timed("Year,DOY,HHMM", lambda t: f"{t:%Y,%-j},{t.hour * 100 + t.minute}"),
    "year, day and HHMM, with totals": timed("Year,DOY,UTC", "%Y,%j,%H%M") + "Total,223,4675,1,1\n",
    "parts in another order, as floats": timed("HHMM,DOY,Year", "%H%M.0,%j.0,%Y.0"),
    "year, day, hour and minute": timed("year,jday,hour,min", "%Y,%j,%H,%M"),
    "year, day and a time": timed("Year,Day,Time", "%Y,%j,%H:%M"),
    "date and HHMMSS": timed("date,time", lambda t: f"{t:%Y%m%d},{int(f'{t:%H%M%S}')}"),
    "interval": timed("period", lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.0/{later(t):%Y-%m-%dT%H:%M:%S}.0"),
    "start and duration": timed("period", "%Y-%m-%dT%H:%MZ/PT15M"),
    "duration and end": timed("period", lambda t: f"PT15M/{later(t):%Y-%m-%dT%H:%M}"),
    "two stamps": timed("period", lambda t: f"{t:%d.%m.%Y %H:%M} - {later(t):%d.%m.%Y %H:%M}"),
    "end, then start": timed("PeriodEnd,PeriodStart", lambda t: f"{later(t)},{t}"),
    "end alone": timed("period_end", lambda t: str(later(t))),
    "month first with dots": timed("time", "%m.%d.%Y %H:%M"),
}


@pytest.mark.parametrize("name", STAMPS)
def test_stamps(tmp_path, name):
    assert load(tmp_path, STAMPS[name])[1] == RECORDS


def test_the_first_minutes_of_a_day_as_hhmm_are_no_hours(tmp_path):
    rows = "".join(f"2024,166,{n // 60 * 100 + n % 60},1,1\n" for n in range(70))
    _, records = load(tmp_path, "Year,DOY,MST,Sun W/m²,AC power\n" + rows)
    assert [row[:2] for row in records] == [(at("2024-06-14T07:00") + 60 * n, 60) for n in range(70)]


def test_a_date_and_an_hour_in_ten_digits(tmp_path):
    _, records = load(tmp_path, series(["2024060122", "2024060123", "2024060124"]))
    assert [row[0] for row in records] == [at("2024-06-01T22:00") + 3600 * n for n in range(3)]


def test_dates_with_dots_are_not_read_day_first_against_the_evidence(tmp_path):
    days = [f"10.{day}.2020 {hour}:00" for day in (11, 12) for hour in (10, 11, 12)]
    with pytest.raises(InputError, match=r'swapped.*"%m.%d.%Y %H:%M" \(11 October 2020\)'):
        load(tmp_path, series(days))
    assert load(tmp_path, series(days), 'time_format = "%m.%d.%Y %H:%M"')[1][0][0] == at("2020-10-11T10:00")
    summary, records = load(tmp_path, series(days[:3]))
    assert records[-1][0] == at("2020-11-10T12:00") and 'set devices.old.time_format = "%m.%d.%Y %H:%M"' in summary


@pytest.mark.parametrize(
    ("names", "stamp"),
    [("Month,Day,Hour,Minute", "%m,%d,%H,%M"), ("time", " %m/%d  %H:%M:%S"), ("time", '"%b %d, %I:%M %p"')],
)
def test_rows_without_a_year_go_into_1990_or_the_year_that_is_set(tmp_path, names, stamp):
    summary, records = load(tmp_path, timed(names, stamp))
    assert records[0] == (at("1990-03-14T23:30"), 900, 1012.5, 1250) and "no year, and were put in 1990" in summary
    assert load(tmp_path, timed(names, stamp), "year = 2024")[1][3:] == RECORDS


def test_a_typical_year_has_no_summer_time_and_its_hours_may_end_at_24(tmp_path):
    rows = "".join(f"3,25,{hour},1,1\n" for hour in range(1, 25))
    _, records = load(tmp_path, "Month,Day,Hour,Sun W/m²,AC power\n" + rows, zone="Europe/Berlin")
    assert [row[0] for row in records] == [at("1990-03-25T00:00+01:00") + 3600 * n for n in range(24)]


def test_months_of_different_years_are_gathered_in_one(tmp_path):
    content = series(["1962-01-31 23:00", "1962-01-31 24:00", "1988-02-01 01:00"])
    _, records = load(tmp_path, content, 'year = 1990\nstamp = "end"')
    assert [row[:2] for row in records] == [(at("1990-01-31T22:00") + 3600 * n, 3600) for n in range(3)]
    with pytest.raises(InputError, match="line 3: 1990 has no 29 February"):
        load(tmp_path, series(["2024-02-28 23:00", "2024-02-29 00:00"]), "year = 1990")


def test_a_leap_day_without_a_year_gets_a_leap_year(tmp_path):
    assert load(tmp_path, series(["02/28 23:00", "02/29 00:00"]))[1][1][0] == at("1992-02-29")


def test_a_stamp_may_be_the_middle_of_its_row(tmp_path):
    assert load(tmp_path, CLEAN, 'stamp = "middle"')[1][0][:2] == (START - 450, 900)


def test_a_key_goes_before_what_the_file_says_but_is_questioned(tmp_path):
    summary, records = load(tmp_path, timed("period_end", "%Y-%m-%d %H:%M"), 'stamp = "start"')
    assert records == RECORDS and "the file says that a stamp is the end" in summary


def test_names_in_a_cell_keep_their_own_times_through_the_doubled_hour(tmp_path):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = "".join(f"2024-10-27 {c},{name},{n},kW\n" for n, c in enumerate(clocks) for name in ("sun", "power"))
    summary, records = imported(tmp_path, "time,name,value,unit\n" + rows, "sun", "power", zone="Europe/Berlin")
    assert records == [(at("2024-10-26T23:30") + 1800 * n, 1800, n, 1000 * n) for n in range(6)]
    sheet = Sheet.open(tmp_path / "file.dat")
    assert "0 skipped" in summary and sheet.unit(sheet.find("power")) == "kW" and sheet.spent == {1, 2, 3}


def test_a_named_value_without_a_time_is_counted(tmp_path):
    summary, records = imported(tmp_path, NAMED["names in a cell"] + "S1,sun,,5\n", "sun", "power")
    assert records == RECORDS and "rows without a time: 1 (first on line 11)" in summary


def test_nested_json_has_dotted_names(tmp_path):
    rows = [{"time": str(t), "weather": {"sun": {"poa": g}}, "phases": [p, 9]} for t, g, p in ROWS]
    assert imported(tmp_path, json.dumps({"data": rows}), "weather.sun.poa", "phases.1")[1] == RECORDS


def test_json_with_seconds_since_a_start(tmp_path):
    channels = {
        name: {"Unit": unit, "Values": {str(900 * n): value for n, value in enumerate(values)}}
        for name, unit, values in (("sun", "W/m2", SUN), ("power", "kW", POWER))
    }
    content = json.dumps({"Body": {"Start": "2024-03-15T00:30:00+01:00", "Data": channels}})
    assert imported(tmp_path, content, "sun", "power")[1] == RECORDS


def parquet(folder):
    columns = {
        "sun": pyarrow.array(SUN, pyarrow.float32()),
        "ac": pyarrow.array([{"power": p} for p in POWER]),
        "__index_level_0__": pyarrow.array(TIMES, pyarrow.timestamp("ns")).cast(pyarrow.timestamp("ns", "Asia/Tokyo")),
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), folder / "made", row_group_size=2)
    return (folder / "made").read_bytes()


def test_parquet(tmp_path):
    assert imported(tmp_path, parquet(tmp_path), "sun", "ac.power", zone="Europe/Berlin")[1] == RECORDS
    with pytest.raises(InputError, match="cannot read it as Parquet"):
        imported(tmp_path, parquet(tmp_path)[:-30], "sun", "ac.power")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    content = parquet(tmp_path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"needs pyarrow.*sunledger\[parquet\]"):
        Sheet.open(saved(tmp_path, content))


def test_solar_log_minutes_and_days(tmp_path):
    minutes = 'm[mi++]="02.06.24 10:05:00|900;480;470;75;400;410;31|500;520;40;300"\r\n'
    path = saved(tmp_path, minutes + minutes.replace("10:05", "10:00").replace("|500", "|450") + minutes[:40])
    sheet = Sheet.open(path)
    assert sheet.header[1:] == [
        *(f"INV1 {name}" for name in ("Pac", "Pdc1", "Pdc2", "DaySum", "Udc1", "Udc2", "Temp")),
        *(f"INV2 {name}" for name in ("Pac", "Pdc1", "DaySum", "Udc1")),
    ]
    assert [sheet.unit(at) for at in (1, 4, 5)] == ["W", "Wh", "V"]
    assert read(path, "INV2 Pac") == [(at("2024-06-02T10:05"), 500), (at("2024-06-02T10:00"), 450)]
    days = 'da[dx++]="02.06.24|21400;3900"\nda[dx++]="01.06.24|18200;3500"\n'
    assert read(saved(tmp_path, days), "INV1 Energy") == [(at("2024-06-02"), 21400), (at("2024-06-01"), 18200)]
    with pytest.raises(InputError, match="line 2 has other inverters"):
        read(saved(tmp_path, minutes + minutes.replace(";31|", "|")), "INV2 Pac")


def test_metadata_is_handed_on(tmp_path):
    above = "Latitude:,33.9 S\nLongitude (deg W),70.6\nTime zone,America/Santiago\nSlope: 30 deg.\n" + METADATA
    sheet = Sheet.open(saved(tmp_path, above + CLEAN))
    stated = sheet.stated
    assert (stated.latitude_deg, stated.longitude_deg, stated.tilt_deg) == (-33.9, -70.6, 30)
    assert ("Rating (W)", "4000") in sheet.facts and sheet.header == HEADER.split(",")
    assert load(tmp_path, above + CLEAN)[1][0][0] == START + 3 * 3600
