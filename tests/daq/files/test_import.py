import gzip
import io
import json
import random
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from daq.files.importer import import_files
from drivers.errors import InputError
from tests.support import at, site_in
from tests.support.daemon import query
from tests.support.files import CLEAN, POINTS, RECORDS, START, load, series


def stamps(*texts):
    head, *rows = CLEAN.splitlines()
    return "\n".join([head, *(text + row[16:] for text, row in zip(texts, rows, strict=True))]) + "\n"


def dates(pattern):
    return stamps(*(f"{datetime(2024, 3, 14, 23, 30) + timedelta(minutes=15 * n):{pattern}}" for n in range(3)))


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(**members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


HEADER = ["time", "Sun W/m²", "AC power"]
TYPED = [[datetime(2024, 3, 14, 23, 30), 1012.5, 1.25], [datetime(2024, 3, 14, 23, 45), -2, None],
         [datetime(2024, 3, 15), 7, 0.5]]  # fmt: skip
VARIANTS = {
    "xlsx": workbook(notes=[["Site", "Roof"], ["By", "Ann"]], data=[["March"], [], HEADER, *TYPED]),
    "xlsx, a sheet a day": workbook(a=[HEADER, *TYPED[:2]], b=[HEADER, *TYPED[1:]]),
    "xlsx, two time columns": workbook(a=[["date", *HEADER], *([t.date(), t.time(), *rest] for t, *rest in TYPED)]),
    "xlsx, text among numbers": workbook(a=[HEADER, *TYPED[:2], ["15.03.2024 00:00", 7, "0,5"]]),
    "zip": zipped(**{"march.csv": CLEAN}),
    "json": json.dumps({"rows": [dict(zip(HEADER, row, strict=True)) for row in TYPED]}, default=str),
    "day numbers": stamps("45365.979167", "45365.989583", "45366"),
    "a column for each part": dates("%Y,%m,%d,%H,%M").replace("time", "Year,Month,Day,Hour,Minute"),
    "date, hour and minute": dates("%Y/%m/%d,%H,%M").replace("time", "date,hour,minute"),
    "digits alone": dates("%Y%m%d,%H%M").replace("time", "date,time"),
    "a date only in its first row": dates("%Y/%m/%d,%H:%M")
    .replace("time", "d,t")
    .replace("2024/03/14,23:45", ",23:45"),
    "a serial number first": dates("1710000000,%H:%M %d/%m/%Y").replace("time", "serial,t"),
    "ranges": stamps("2024-03-14 23:30-23:45", "2024-03-14 23:45-24:00", "2024-03-15 00:00-00:15"),
    "ranges beside the date": stamps(
        "14.03.2024,23:30 - 23:45", "14.03.2024,23:45 - 00:00", "15.03.2024,00:00 - 00:15"
    ).replace("time", "d,t"),
    "japanese era": dates("令和6年%m月%d日(木) %H:%M"),
    "zone names": stamps("2024-03-15 08:30 JST", "2024-03-15 00:45:00 CET+0100", "2024-03-14 17:00 MST"),
    "units in the cells": CLEAN.replace("1.25", "1.25 kW").replace("0.5", "500 W"),
    "header of two lines": CLEAN.replace("AC power", '"AC\npower"'),
    "a stray quote in the title": '"Roof, west\n' + CLEAN,
    "a long note below": CLEAN + "Made by one, two, three, four\n",
    "joined files": CLEAN + "\ufeff" + CLEAN,
    "a column twice": "".join(f"{line},{line.rpartition(',')[2]}\n" for line in CLEAN.splitlines()),
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "shift_jis": dates("%Y年%m月%d日 %H時%M分").replace("²", "2").encode("cp932"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1012.5", '"1,012.5"'),
    "case and spaces": CLEAN.replace("AC power", " ac  POWER ").replace(",", ", "),
    "title and units": "Plant report, March\n\n" + CLEAN.replace("power\n", "power\n,W/m2,kW\n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "time last": "".join(f"{line.partition(',')[2]},{line.partition(',')[0]}\n" for line in CLEAN.splitlines()),
    "dash before the time": dates("%Y/%m/%d-%H:%M"),
    "two-digit year first": dates("%y.%m.%d %H:%M"),
    "brackets": CLEAN.replace("-2,", "(2),"),
    "short row": CLEAN.replace("-2,", "-2"),
    "nan": CLEAN.replace("-2,", "-2,NAN"),
    "-9999": CLEAN.replace("-2,", "-2,-9999"),
    "newest first": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    "repeated row": CLEAN + CLEAN.splitlines()[1],
    "two time columns": dates("%Y/%m/%d,%H:%M").replace("time", "date,time"),
    "24:00": CLEAN.replace("15 00:00", "14 24:00"),
    "offset": stamps("2024-03-15T08:30+09:00", "2024-03-14T23:45Z", "2024/03/14 17:00:00 -0700"),
    "unix": stamps(*(str(START + 900 * n) for n in range(3))),
    **{
        p: dates(p)
        for p in ("%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%d.%m.%y %H:%M:%S", "%d-%b-%Y %H:%M", "%Y%m%d%H%M")
    },
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, name):
    assert load(tmp_path, VARIANTS[name])[1] == RECORDS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            stamps("01/02/2024 10:00", "01/02/2024 10:15", "01/02/2024 10:30"),
            'line 2.*swapped.*time_format = "%d/%m/%Y',
        ),
        (CLEAN.replace("AC power", "AC powr"), 'no column "AC power".*Did you mean "AC powr"'),
        (CLEAN.replace("power\n", "power,AC power\n"), '2 columns are named "AC power".*"AC power #2"'),
        (CLEAN.replace("03-15", "02-30"), "line 4: cannot read the time"),
        (CLEAN.replace("1012.5", "1012,5"), "line 2 has 4 cells"),
        (CLEAN.replace("1012.5", '"1012.5'), "line 2: a quote is left open"),
        (CLEAN + "2024-03-15 00:00,8,0.5\n", "lines 4 and 5 have the same time and different values"),
        (stamps("a", "b", "c"), "time_column"),
        (series(["2024-06-01 06:00-07:00"] * 30 + [f"2024-06-01 0{h}:00-0{h + 1}:00" for h in (7, 8)]), "are ranges"),
        (series(["2024060106", "2024060107"]), "%Y%m%d%H"),
        (CLEAN.replace("2024-03-15 00:00", "9999/12/31 24:00"), "year is outside"),
        (CLEAN + "time,AC power,Sun W/m²\n", "line 5 is a header with the columns in another order"),
        (CLEAN.replace("0.5", '"0,5"'), "line 4.*another decimal mark"),
        ("time\tSun W/m²\tAC power\n2024-03-14 23:30\t850\t3.200\n", "decimal mark or a thousands"),
        (CLEAN.replace("5\n", "5 kV\n"), "no number.*right column"),
        ("time;Sun W/m²;AC power\n2024-03-14 23:30;1,012;1\n", 'decimal = "." or ","'),
        ("\n".join(CLEAN.splitlines()[:2]), "step_s"),
        (CLEAN.splitlines()[0], "no rows of data"),
        (CLEAN + "x" * 2**21, "longer than the limit"),
        ("", "no table found"),
        (b"PK\x03\x04", "cannot read it"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot read the workbook"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (zipped(**{"xl/workbook.xml": "", "xl/a.xml": '<dimension ref="A1:XFD1048576"/>'}), "past the limit"),
        (workbook(a=[HEADER, *TYPED], b=[HEADER, *([t, 5, 5] for t, *_ in TYPED)]), "sheet b: another sheet has other"),
        ('{"rows": [1, 2]}', "no list of objects"),
        (bytes(range(256)), "neither text nor a workbook"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot read it"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "-",
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"file\.csv: .*{message}"):
        load(tmp_path, content)


def test_keys_settle_what_a_file_leaves_open(tmp_path):
    keys = 'time_format = "%m/%d/%Y %H:%M"\ndecimal = ","\nstep_s = 600\nstamp = "end"\ntimezone = "Etc/GMT+7"'
    _, records = load(tmp_path, "t;Sun W/m²;AC power\n1/2/2024 10:00;1,012;1\n", keys)
    assert records == [(at("2024-01-02T16:50"), 600, 1.012, 1000)]


@pytest.mark.parametrize(
    ("time_format", "text", "utc"),
    [
        ("%Y-%m-%dT%H:%M:%SZ", "2024-06-01T06:00:00Z", "2024-06-01T06:00"),
        ("%Y-%m-%d %H:%M %Z", "2024-06-01 06:00 UTC", "2024-06-01T06:00"),
        ("%Y%m%d%H", "2024060109", "2024-06-01T00:00"),
        ("unix", "2024060106", "2034-02-20T14:55:06"),
        ("spreadsheet", "45444.375", "2024-06-01T00:00"),
    ],
)
def test_time_formats(tmp_path, time_format, text, utc):
    _, records = load(tmp_path, series([text]), f'time_format = "{time_format}"\nstep_s = 60', "Asia/Tokyo")
    assert records[0][0] == at(utc)


def test_an_offset_is_not_remembered_as_a_time_of_day(tmp_path):
    content = series(f"2024-06-01 09.{minute}+09:00" for minute in ("00", "10", "20")) + "2024-06-01 09.00+09:00,0,1\n"
    assert [row[0] - at("2024-06-01") for row in load(tmp_path, content)[1]] == [0, 600, 1200]


def test_a_new_step_is_followed_though_its_stamps_jitter(tmp_path):
    offsets = [*range(0, 36000, 60), *(36000 + 300 * n + n % 3 % 2 for n in range(100))]
    _, records = load(tmp_path, series(START + offset for offset in offsets))
    assert sum(row[1] for row in records) == pytest.approx(66_000, abs=2)


def test_a_slower_column_keeps_a_step_of_its_own(tmp_path):
    content = "t,Sun W/m²,AC power\n" + "".join(f"{START + 60 * n},5,{'' if n % 15 else 2}\n" for n in range(240))
    summary, records = load(tmp_path, content)
    assert '"AC power" has a step of its own, 900 s' in summary
    assert [row[1] for row in records if row[3]] == [900] * 16
    assert [row[1] for row in records if row[2]] == [60] * 240


def test_a_last_value_is_left_out_only_if_its_form_shows_that_it_was_cut(tmp_path):
    whole = "t,Sun W/m²,AC power\n" + "".join(f"{START + 60 * n},5,12.{n}5\n" for n in range(8))
    summary, records = load(tmp_path, whole[:-2])
    assert 'cells of "AC power" that are cut off: 1 (first on line 9: "12.7")' in summary and records[-1][3] is None
    summary, records = load(tmp_path, whole[:-1])
    assert "warning" not in summary and records[-1][3] == 12750


def test_a_name_used_twice_is_told_apart_by_number(tmp_path):
    site = site_in(tmp_path, '[devices.old.points]\na.column = "P #1"\nb.column = "p #2"')
    (tmp_path / "f.csv").write_text("day,P,P\n2024-01-01,1,2\n")
    import_files(site, [tmp_path / "f.csv"], None, 0)
    assert query(site, 'SELECT seconds, "old.a", "old.b" FROM records') == [(86400, 1, 2)]


def test_a_long_table_fills_a_device_for_each_label(tmp_path):
    devices = "".join(
        f'[devices.{n}]\nwhere.Unit = {u}\npoints.p.column = "P"\n' for n, u in (("a", 1), ("b", '"x"'), ("c", 9))
    )
    rows = "".join(
        f"{START + 60 * n},{unit},{n + add}\n" for n in (1, 0) for unit, add in (("01", 0), (" X", 5), (7, 9))
    )
    (tmp_path / "f.csv").write_text("t,Unit,P\n" + rows)
    summary = "\n".join(import_files(site := site_in(tmp_path, devices), [tmp_path / "f.csv"], None, 0))
    assert query(site, 'SELECT sum("a.p"), sum("b.p") FROM records GROUP BY start') == [(0, 5), (1, 6)]
    assert "c: warning: no row is this device's" in summary and 'takes: 2 ("7")' in summary


def test_a_sheet_and_a_repeated_time_can_be_chosen(tmp_path):
    content = workbook(a=[HEADER, *([t, 5, 5] for t, *_ in TYPED)], B=[HEADER, [TYPED[0][0], 1, 1], *TYPED])
    summary, records = load(tmp_path, content, 'sheet = "b"\nkeep = "last"')
    assert records == RECORDS and "other values: 1 (first on line 2)" in summary
    with pytest.raises(InputError, match='no sheet "c"'):
        load(tmp_path, content, 'sheet = "c"')


def test_an_impossible_value_is_left_out(tmp_path):
    site = site_in(tmp_path, '[devices.old.points]\nt = { unit = "°F" }\np = { unit = "kW", max = 5 }')
    (tmp_path / "f.csv").write_text("day,t,p\n2024-01-01,999,0.07\n2024-01-02,50,6\n")
    summary = "\n".join(import_files(site, [tmp_path / "f.csv"], None, 0))
    assert query(site, 'SELECT "old.t", "old.p" FROM records') == [(None, 70), (10, None)]
    assert 'cells of "t" that are impossible: 1 (first on line 2: "999")' in summary


def test_derived_channels_are_computed(tmp_path):
    derived = '[devices.old.derived]\nsun = { thermopile = "raw", sensitivity_uv = 10 }\nboth.sum = ["raw", "x.v"]\n'
    site = site_in(tmp_path, '[devices.old.points]\nraw.unit = "mV"\n[devices.x.points]\nv.unit = "V"\n' + derived)
    (tmp_path / "f.csv").write_text("day,raw\n2024-01-01,8.5\n")
    assert "old.both is not computed" in "".join(import_files(site, [tmp_path / "f.csv"], None, 0))
    assert query(site, 'SELECT "old.sun" FROM records') == [(850,)]


def test_rows_in_any_order_make_the_same_records_over_many_blocks(tmp_path):
    offsets = [*range(0, 600_000, 60), *range(700_000, 760_000, 10)]
    rows = [f"{datetime(2024, 1, 1) + timedelta(seconds=s):%d.%m.%Y %H:%M:%S},{s % 997},1\n" for s in offsets]
    mixed = random.Random(1).sample(rows + rows[::50], len(rows) + len(rows[::50]))
    summary, records = load(tmp_path, "t,Sun W/m²,AC power\n" + "".join(mixed), 'stamp = "end"')
    # The first row after the gap has the step of the rows before it.
    steps = [60] * 10_001 + [10] * 5999
    assert records == [
        (at("2024-01-01") + s - step, step, s % 997, 1000) for s, step in zip(offsets, steps, strict=True)
    ]
    assert "16320 rows read, 320 skipped" in summary


def test_a_device_that_almost_fits_is_not_passed_over(tmp_path):
    site = site_in(tmp_path, POINTS + '[devices.met.points]\nmodule.column = "Tmod"\nair.column = "Tair"')
    (tmp_path / "f.csv").write_text("t,Sun W/m²,AC power,Tmod,T_air\n2024-01-01,1,2,3,4\n", encoding="utf-8")
    with pytest.raises(InputError, match=r'no column "Tair".*Did you mean "T_air"'):
        import_files(site, [tmp_path / "f.csv"], None, 0)


def test_an_export_is_read_without_the_loggers_keys(tmp_path, sunledger):
    _, records = load(tmp_path, CLEAN.replace("time", "TS"), 'stamp = "end"\ntime_column = "TS"')
    summary, again = load(tmp_path, sunledger("export").stdout, 'stamp = "end"\ntime_column = "TS"')
    assert again == records and "0 records added" in summary


def test_what_is_left_out_is_counted(tmp_path):
    content = CLEAN.replace("-2,", "-2,ERR").replace("power\n", "power\n,,W\n") + "Total,9,9\n2024-03-15 00:15,12"
    summary, records = load(tmp_path, content)
    assert records == RECORDS
    assert 'cells of "AC power" that are no number: 1 (first on line 4: "ERR")' in summary
    assert 'rows without a time: 1 (first on line 6: "Total")' in summary
    assert "rows that are cut off: 1 (first on line 7)" in summary
    assert 'warning: the file gives "AC power" in W' in summary


def test_an_empty_column_is_pointed_out(tmp_path):
    summary, _ = load(tmp_path, CLEAN.replace("1.25", "").replace("0.5", "INF"))
    assert 'the column "AC power" has no values' in summary and 'mean "no reading": 1' in summary


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "clock",
    [["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"], ["00:00", "01:00", "02:00", "02:00", "03:00", "04:00"]],
)
def test_the_doubled_hour_keeps_both_halves(tmp_path, clock, newest_first):
    direction, step_s = -1 if newest_first else 1, 1800 if "01:30" in clock else 3600
    times = [f"2024-10-27 {time}" for time in [*clock, "05:00"]][::direction]
    _, records = load(tmp_path, series(times), zone="Europe/Berlin")
    first = at(f"2024-10-27T{clock[0]}+02:00")
    assert [row[0] for row in records[:6]] == [first + step_s * n for n in range(6)]
    assert [row[2] for row in records] == list(range(7))[::direction]


@pytest.mark.parametrize(
    ("stamp", "day", "clock", "minutes"),
    [
        ("start", "10-27", "01:30 02:00 02:00 02:30 02:30 03:00", [0, 30, 90, 60, 120, 150]),
        ("end", "10-27", "02:00 02:30 03:00 02:30 03:00 03:30", [0, 30, 60, 90, 120, 150]),
        ("end", "10-27", "02:00 02:30 02:00 02:30 03:00 03:30", [0, 30, 60, 90, 120, 150]),
        ("end", "03-31", "01:00 01:30 02:00 03:30 04:00", [0, 30, 60, 90, 120]),
        ("start", "03-31", "01:00 01:30 03:00 03:30 04:00", [0, 30, 60, 90, 120]),
    ],
)
def test_other_ways_to_write_a_change_of_the_clock(tmp_path, stamp, day, clock, minutes):
    content = series(f"2024-{day} {time}" for time in clock.split())
    _, records = load(tmp_path, content, f'stamp = "{stamp}"', "Europe/Berlin")
    assert [(row[0] - records[0][0]) / 60 for row in sorted(records, key=lambda row: row[2])] == minutes


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_an_hourly_logger_on_standard_time_is_noticed_though_the_night_is_all_zeros(tmp_path, stamp):
    content = "t,Sun W/m²,AC power\n" + "".join(f"2024-03-31 0{hour}:00,0,0\n" for hour in range(5))
    with pytest.raises(InputError, match="02:00:00 does not exist"):
        load(tmp_path, content, f'stamp = "{stamp}"', "Europe/Berlin")


def test_a_logger_that_ignores_summer_time_is_noticed(tmp_path):
    with pytest.raises(InputError, match=r'line 3.*does not exist in Europe/Berlin.*"Etc/GMT-1"'):
        load(tmp_path, series(["2024-03-31 01:30", "2024-03-31 02:30"]), zone="Europe/Berlin")


def test_a_short_file_may_change_its_step_and_its_gaps_are_told(tmp_path):
    offsets = [0, 600, 1200, *range(1800, 2400, 60), *range(9000, 9300, 60), 9300, 10200, 11100, 12000]
    summary, records = load(tmp_path, series(START + offset for offset in offsets))
    assert [row[1] for row in records] == [600] * 3 + [60] * 15 + [900] * 4
    assert "gaps: 1, 1.8 h in all; the longest, 1.8 h, is before line 15" in summary


@pytest.mark.parametrize(("zone", "first"), [("Europe/Berlin", "2024-03-30"), ("America/Santiago", "2023-09-02")])
def test_days_follow_the_clock(tmp_path, zone, first):
    days = [datetime.fromisoformat(first).date() + timedelta(days=n) for n in range(3)]
    assert [row[1] / 3600 for row in load(tmp_path, series(days), zone=zone)[1]] == [24, 23, 24]


def test_a_gap_stays_a_gap_and_a_new_step_is_followed(tmp_path):
    offsets = [*range(0, 1200, 60), *range(3000, 4200, 60), *range(4200, 4200 + 15 * 900, 900)]
    _, records = load(tmp_path, series(START + offset for offset in offsets))
    assert [row[1] for row in records] == [60] * 40 + [900] * 15


def test_a_second_import_changes_nothing_and_a_differing_one_overwrites_nothing(tmp_path):
    load(tmp_path, CLEAN)
    before = (tmp_path / "test.db").read_bytes()
    summary, records = load(tmp_path, CLEAN)
    assert records == RECORDS and "0 records added" in summary
    assert (tmp_path / "test.db").read_bytes() == before
    summary, records = load(tmp_path, CLEAN.replace("1012.5", "3").replace("-2,", "-2,9"))
    assert "1 values differ" in summary
    assert set(records) == {*RECORDS, (START + 900, 900, None, 9000)}


def test_files_load_together_or_not_at_all(tmp_path, sunledger):
    site = site_in(tmp_path, POINTS)
    (tmp_path / "good.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "bad.csv").write_text(CLEAN.replace("03-15", "13-15"), encoding="utf-8")
    assert sunledger("import", "good.csv", "bad.csv", status=2).stderr.startswith("bad.csv: line 4")
    assert query(site, "SELECT count(*) FROM records") == [(0,)]
    assert "absent.csv: cannot read it" in sunledger("import", "absent.csv", status=2).stderr


def test_a_file_that_fits_two_devices_needs_a_name(tmp_path, sunledger):
    site_in(tmp_path, POINTS + POINTS.replace("old", "other"))
    (tmp_path / "f.csv").write_text(CLEAN, encoding="utf-8")
    assert "fits both old and other" in sunledger("import", "f.csv", status=2).stderr
    assert 'Did you mean "other"' in sunledger("import", "f.csv", "--device", "othr", status=2).stderr
    assert "→ other: 3 rows read" in sunledger("import", "f.csv", "--device", "other").stdout
