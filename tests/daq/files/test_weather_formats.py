"""Weather files in the layout of each format's own description, with invented values."""

import gzip
import sys

import pytest

from daq.files.importer import import_files
from daq.files.sheet import Sheet
from drivers.errors import InputError
from tests.support import at, site_in
from tests.support.daemon import query

GHI = (410, 520, 630)


def epw(rows):
    head = "LOCATION,Zürich,-,CHE,Own,000000,47.4,8.5,1.0,430\nDESIGN CONDITIONS,0\nTYPICAL/EXTREME PERIODS,0\n"
    head += (
        "GROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,a, b\nCOMMENTS 2,\nDATA PERIODS,1,1\n"
    )
    rest = ",0,0,0,0,0,0,180,2.5,0,0,20,22000,9,999999999,0,0.1,0,88,0,0,0\n"
    return head + "".join(f"{time},?9,21.5,10,50,96000,1100,1325,300,{ghi}{rest}" for time, ghi in rows)


def tmy2():
    light = "".join(["{:04}A5", "0000A5" * 6])
    rest = "05A705A70215A70150A7073A71017A7158A7025A70161A777777A70999999999013F8062F8000A788E7\n"
    rows = "".join(
        f" 640614{hour}11001325{light.format(ghi)}{rest}" for hour, ghi in zip((11, 12, 13), GHI, strict=True)
    )
    return " 99999 TWO WORDS              CO  -7 N 40 30 W 105 15  1600\n" + rows


def noaa(place, rest):
    rows = (f" 2024 166  6 14 17 {n + 1:2} 17.017  30.00 {ghi:7.1f} 0{rest}\n" for n, ghi in enumerate(GHI))
    return f" Somewhere\n{place}\n" + "".join(rows) + f" 2024 166  6 14 17  4 17.067  30.00   999.0 1{rest}\n"


def bsrn():
    station = (
        " -1 -1 -1\n 13  2\nAddress\n"
        + "XXX".ljust(20)
        + " XXX\n"
        + "XXX".ljust(15)
        + " XXX\n 136.800 187.000  490 XXXXX\n"
    )
    rows = "".join(
        f" 14 {600 + n:4}   {ghi:4}   1.0  400  700    800   1.0  790  810\n"
        "            100   1.0   90  110    300   1.0  290  310     21.5  50.0  960\n"
        for n, ghi in enumerate(GHI)
    )
    return f"*U0001\n 99  6 2024  1\n*U0004\n{station} -1 -1 -1\n   0  1  -1 -1\n*U0100\n{rows}"


def crn():
    rest = "0    30.0 C 0    50 0 -99.000 -9999.0  1000 0   2.50 0\n"
    times = (f"20240614 17{5 * n + 5:02} 20240614 10{5 * n + 5:02}" for n in range(3))
    return "".join(
        f"99999 {t}      3 -105.25   40.50    21.5     0.0    {g} {rest}" for t, g in zip(times, GHI, strict=True)
    )


def rows(pattern, hours):
    return "".join(pattern.format(hour, ghi) for hour, ghi in zip(hours, GHI, strict=True))


EPW = epw(zip((f"1995,6,14,{hour},60" for hour in (11, 12, 13)), GHI, strict=True))
NSRDB = "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,GHI Units\nNSRDB,1,40.5,-105.25,-7,1600,w/m2\n"
PVGIS = "Latitude (decimal degrees):\t47.400\nLongitude (decimal degrees):\t8.500\nAzimuth: -90 deg.\n"
#: Content, format, column, the first record's start, its length, and the longitude.
FILES = {
    "EPW": (EPW, "EPW", "ghi", "1995-06-14T10:00+01:00", 3600, 8.5),
    "EPW, packed": (gzip.compress(EPW.encode("cp1252")), "EPW", "ghi", "1995-06-14T09:00", 3600, 8.5),
    "EPW, saved again": (
        ("Title\r\n" + EPW.replace(",", ";").replace(".", ",").replace("\n", "\r\n")).encode("utf-16"),
        "EPW", "ghi", "1995-06-14T09:00", 3600, 8.5,
    ),
    "EPW, a typical year": (
        epw(zip(("1962,1,31,24,60", "1988,2,1,1,60", "1988,2,1,2,60", "1988,2,1,3,60"), (*GHI, 9999), strict=True)),
        "EPW", "ghi", "1990-01-31T22:00", 3600, 8.5,
    ),
    "EPW, three rows an hour": (
        epw(zip((f"2024,6,14,11,{minute}" for minute in (20, 40, 60)), GHI, strict=True)),
        "EPW", "ghi", "2024-06-14T09:00", 1200, 8.5,
    ),
    "TMY2": (tmy2(), "TMY2", "ghi", "1990-06-14T10:00-07:00", 3600, -105.25),
    "SURFRAD": (noaa("   40.50  105.25 1600 m version 1", ""), "SURFRAD", "ghi", "2024-06-14T17:00", 60, -105.25),
    "SOLRAD": (
        noaa("   40.50 -105.25 1600 -7  version 1", "   800.0 0   100.0 0"),
        "SOLRAD", "ghi", "2024-06-14T17:00", 60, -105.25,
    ),
    "BSRN": (bsrn(), "BSRN", "ghi", "2024-06-14T10:00", 60, 7),
    "USCRN": (crn(), "USCRN", "ghi", "2024-06-14T17:00", 300, -105.25),
    "SRML": (
        "94255\t2024\t1000\t0\n" + rows("166\t{}\t{}\t12\n", (1005, 1010, 1015)),
        "SRML", "ghi_0", "2024-06-14T10:00-08:00", 300, None,
    ),
    "TMY3": (
        '1,"A TOWN",CO,-7.0,40.5,-105.25,1600\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)\n'
        + rows("06/04/1988,{}:00,{}\n", (11, 12, 13)),
        "TMY3", "GHI (W/m^2)", "1988-06-04T10:00-07:00", 3600, -105.25,
    ),
    "NSRDB": (
        NSRDB + "Year,Month,Day,Hour,Minute,GHI\n" + rows("2024,6,14,{},30,{}\n", (10, 11, 12)),
        "NSRDB", "GHI", "2024-06-14T10:00-07:00", 3600, -105.25,
    ),
    "PVGIS": (
        PVGIS + "time,G(h)\n" + rows("20240614:{}10,{}\n", (10, 11, 12)) + "\nG(h): irradiance (W/m2)\n",
        "PVGIS", "G(h)", "2024-06-14T10:10", 3600, 8.5,
    ),
}  # fmt: skip


def imported(folder, content, column):
    """The site's zone is none of the files'."""
    site = site_in(folder, f'[devices.met.points]\ng = {{ column = "{column}", unit = "W/m2" }}', "Asia/Tokyo")
    (path := folder / "weather.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    import_files(site, [path], None, 0)
    return query(site, 'SELECT start, seconds, "met.g" FROM records ORDER BY start')


@pytest.mark.parametrize("name", FILES)
def test_a_weather_file_states_its_own_times_place_and_units(tmp_path, name):
    content, form, column, start, step_s, longitude = FILES[name]
    assert imported(tmp_path, content, column) == [(at(start) + step_s * n, step_s, ghi) for n, ghi in enumerate(GHI)]
    sheet = Sheet.open(tmp_path / "weather.dat")
    assert (sheet.stated.format, sheet.stated.longitude_deg) == (form, longitude)
    assert sheet.unit(sheet.find(column)).lower().replace("^", "") == "w/m2"


@pytest.mark.parametrize("name", ["EPW", "TMY2", "BSRN", "USCRN"])
def test_the_air_temperature_is_in_degrees(tmp_path, name):
    assert {row[2] for row in imported(tmp_path, FILES[name][0], "temp_air")} == {21.5}


def test_pvgis_counts_its_azimuth_from_the_south(tmp_path):
    (path := tmp_path / "f.csv").write_text(FILES["PVGIS"][0])
    assert Sheet.open(path).stated.azimuth_deg == 90


def test_a_damaged_file_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cannot read it as EPW"):
        imported(tmp_path, EPW.replace("1995,6,14,12", "1995,16,14,12"), "ghi")
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"reading EPW needs pvlib.*sunledger\[studies\]"):
        imported(tmp_path, EPW, "ghi")
