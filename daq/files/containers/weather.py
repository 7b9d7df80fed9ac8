"""Weather formats that have no header of their own, read by pvlib: EPW, TMY2, SURFRAD, SOLRAD, BSRN, USCRN and SRML.

pvlib's readers expect a file exactly as it was published, so each gets a tidied copy.
"""

import csv
import itertools
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from daq.files.containers.grid import Grid, defined_grid
from daq.files.containers.packing import content
from daq.files.stated import TYPICAL_LEAP_YEAR, TYPICAL_YEAR, Stated
from drivers.errors import InputError

MAX_WEATHER_MIB = 64
#: The columns that are kept, under pvlib's names.
_UNITS = dict.fromkeys(("ghi", "dni", "dhi", "ghi_extra"), "W/m2")
_UNITS |= {"temp_air": "°C", "wind_speed": "m/s", "relative_humidity": "%"}
_DATE = r"\s*(19|20)\d\d\s+\d{1,3}(\s+\d\d?){4}\s+\d+\.\d+\s"
_CRN_WIDTHS = (5, 9, 5, 9, 5, 7, 8, 8, 8, 8, 7, 2, 8, 2, 2, 6, 2, 8, 8, 6, 2, 7, 2)
_SOLRAD_WIDTHS = (5, 4, 3, 3, 3, 3, 7, 7, 8, 2, 8, 2, 8, 2)


@dataclass(frozen=True)
class _Format:
    name: str
    #: Matches the format's first lines.
    start: str
    #: Matches a line of data.
    row: str
    #: Given pvlib's readers, the lines from the first on and a way to save lines, returns the table and the metadata.
    read: Callable[[Any, list[str], Callable[[list[str]], str]], tuple[Any, Stated]]


def weather_grid(path: Path, encoding: str, head: list[str]) -> Grid | None:
    """Return None for any other file."""
    text = "".join(line[:300].rstrip() + "\n" for line in head if line.strip())
    for form in _FORMATS:
        if found := re.search(f"^{form.start}", text, re.MULTILINE | re.IGNORECASE):
            return _grid(form, _numbered_lines(path, encoding)[text.count("\n", 0, found.start()) :])
    return None


def _numbered_lines(path: Path, encoding: str) -> list[tuple[int, str]]:
    with content(path) as (stream, _):
        data = stream.read((MAX_WEATHER_MIB << 20) + 1)
    if len(data) > MAX_WEATHER_MIB << 20:
        raise InputError(f"it is past the limit of {MAX_WEATHER_MIB} MiB for a weather file. Split it.")
    lines = re.split("\r\n|\r|\n", data.decode(encoding, errors="replace").rstrip("\0\x1a"))
    # A last line with no end, and less in it than the one before, was cut off.
    if len(lines) > 2 and len(_tokens(lines[-1])) < len(_tokens(lines[-2])):
        lines.pop()
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _grid(form: _Format, numbered: list[tuple[int, str]]) -> Grid:
    try:
        from pvlib import iotools
    except ImportError:
        raise InputError(
            f"reading {form.name} needs pvlib. Install it with: pip install 'sunledger[studies]'"
        ) from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):

        def saved(lines: list[str]) -> str:
            (copy := Path(folder, "weather.dat")).write_text("\n".join(lines) + "\n", "ascii", errors="replace")
            return str(copy)

        try:
            table, stated = form.read(iotools, [line for _, line in numbered], saved)
            names = [
                name for name in table.columns if re.sub(r"_\d$", "", name) in _UNITS and table[name].notna().any()
            ]
            times = table.index.tz_localize(None)
            values = table[names].astype(float).to_numpy()
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, csv.Error) as error:
            cause = str(error).partition("\n")[0].replace(folder, "")[:200].rstrip(". ")
            raise InputError(f"cannot read it as {form.name}: {cause}.") from None
    lines = [number for number, line in numbered if re.match(form.row, line)]
    lines = lines if len(lines) == len(times) else list(range(1, len(times) + 1))

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, time, row in zip(lines, times.to_numpy().astype("datetime64[s]"), values, strict=True):
            yield line, [str(time), *map(repr, row.tolist())]

    units = {name: _UNITS[re.sub(r"_\d$", "", name)] for name in names}
    return defined_grid(["time", *names], rows, replace(stated, format=form.name, units=units))


def _tokens(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line.strip())


def _aligned(line: str, widths: tuple[int, ...]) -> str:
    return "".join(token.rjust(width) for token, width in zip(line.split(), widths, strict=False))


def _place(about: dict[str, Any], offset_h: float) -> Stated:
    elevation_m = about.get("altitude", about.get("elevation"))
    return Stated(None, about["latitude"], about["longitude"], elevation_m, utc_offset_h=offset_h)


def _unflagged(table: Any) -> Any:
    """NOAA's networks flag a good value with 0, and one to doubt with 2."""
    for name in _UNITS:
        if f"{name}_flag" in table:
            table[name] = table[name].where(table[f"{name}_flag"].isin([0, 2]) | table[f"{name}_flag"].isna())
    return table


def _epw(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    separator = lines[0].strip().replace('"', "")[len("LOCATION")]
    rows = [[cell.strip().replace(",", ".") for cell in cells] for cells in csv.reader(lines, delimiter=separator)]
    place = [cell for cell in rows[0] if cell][-4:]
    rows = [cells[:35] for cells in rows if cells and re.fullmatch(r"\d{4}", cells[0])]
    dates = [tuple(map(int, cells[:3])) for cells in rows]
    # Months from different years are a typical year, and are put into one.
    changes = [(one, other) for one, other in itertools.pairwise(dates) if one[0] != other[0]]
    typical = dates[0][0] <= 1970 or any(other != (one[0] + 1, 1, 1) for one, other in changes)
    year = TYPICAL_LEAP_YEAR if any(date[1:] == (2, 29) for date in dates) else TYPICAL_YEAR
    copy = saved([",".join(["LOCATION", *"-----", *place]), *["-" + "," * 34] * 7, *map(",".join, rows)])
    table, about = iotools.read_epw(copy, coerce_year=year if typical else None)
    # pvlib gives every row of an hour that hour's start.
    if (step_s := 3600 // int(table.index.value_counts().max())) < 3600:
        table.index += (table.groupby(level=0).cumcount().to_numpy() * step_s).astype("timedelta64[s]")
    table = table.rename(columns={"etr": "ghi_extra"})
    missing = dict.fromkeys(("ghi", "dni", "dhi", "ghi_extra"), 9999)
    for name, code in (missing | {"temp_air": 99.9, "wind_speed": 999, "relative_humidity": 999}).items():
        table[name] = table[name].where(table[name] < code)
    return table, replace(_place(about, about["TZ"]), stamp="start", step_s=step_s, typical_year=typical)


def _tmy2(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    # pvlib takes a town's name as one word, and gives every row the first one's year.
    first = " ".join(["0 - -", *lines[0].split()[-8:]])
    table, about = iotools.read_tmy2(
        saved([first, *(f" {TYPICAL_YEAR % 100}{line.strip()[2:]}" for line in lines[1:])])
    )
    table = table.rename(columns={"GHI": "ghi", "DNI": "dni", "DHI": "dhi", "ETR": "ghi_extra"})
    table = table.assign(temp_air=table["DryBulb"] / 10, wind_speed=table["Wspd"] / 10, relative_humidity=table["RHum"])
    return table, replace(_place(about, about["TZ"]), stamp="start", step_s=3600, typical_year=True)


def _surfrad(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    table, about = iotools.read_surfrad(saved(["-", *lines]))
    # All stations are in the United States, and some files leave out the sign.
    return _unflagged(table), replace(_place(about, 0), longitude_deg=-abs(about["longitude"]) or 0.0, stamp="end")


def _solrad(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    table, about = iotools.read_solrad(saved(["-", lines[0], *(_aligned(line, _SOLRAD_WIDTHS) for line in lines[1:])]))
    return _unflagged(table), replace(_place(about, 0), stamp="end")


def _bsrn(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    table, about = iotools.read_bsrn(saved(lines))
    return table, replace(_place(about, 0), stamp="start")


def _crn(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    table = iotools.read_crn(saved([_aligned(line, _CRN_WIDTHS) for line in lines if line.strip("\0 ")]))
    about = {name: float(table[name].iloc[0]) for name in ("latitude", "longitude")}
    return _unflagged(table), replace(_place(about, 0), stamp="end")


def _srml(iotools: Any, lines: list[str], saved: Callable[[list[str]], str]) -> tuple[Any, Stated]:
    return iotools.read_srml(saved(["\t".join(line.split()) for line in lines])), Stated(utc_offset_h=-8, stamp="start")


_NUMBER = r"-?\d+\.?\d*[ \t]+"
_FORMATS = (
    _Format("EPW", r'\s*"?LOCATION"?[,;\t].*\n"?DESIGN CONDITIONS', r'"?\d{4}\b', _epw),
    _Format("TMY2", r" ?\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+\n ?\d{20}", r" ?\d{20}", _tmy2),
    _Format("SURFRAD", rf"[ \t]*({_NUMBER}){{3}}m\s+version\s+\d+\n{_DATE}", _DATE, _surfrad),
    _Format("SOLRAD", rf"[ \t]*({_NUMBER}){{4}}version\s+\d+\n{_DATE}", _DATE, _solrad),
    _Format("BSRN", r"\*[UC]0001\n", "$^", _bsrn),
    _Format("USCRN", r"\d{5}( \d{8} \d{4}){2}( +\S+){18}\n", r"\d{5} ", _crn),
    _Format("SRML", r"\d{5}\t(19|20)\d\d(\t\d{4}\t0)+\n\d{1,3}\t\d{1,4}\t", r"\d{1,3}\t", _srml),
)
