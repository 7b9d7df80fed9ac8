"""The block of metadata above a table: its names and values, and what they state."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from daq.files.header import fold, is_value
from daq.files.stated import Stated

Fact = tuple[str, str]
JMA_QUALITY = "品質情報"
#: Of a cell or a line of metadata, only so much is looked at.
_MAX_CHARS = 300
#: Not the colon of a time or of a web address.
_NAME_AND_VALUE = re.compile(r"([^\d\W][^:=\t]*?)\s*(?::(?!//)(?<!\d:)|=|\t)\s*(\S.*)", re.DOTALL)
_NUMBER = re.compile(r"\s*(?:utc|gmt)?\s*([-+]?\d+(?:[.,]\d+)?)(?:e0)?\s*°?\s*([a-z]*)")
_PLACE_LIMITS = {"latitude": 90, "longitude": 180, "elevation": 9000}
_PVGIS_UNITS = dict.fromkeys(("G(h)", "Gb(n)", "Gd(h)", "G(i)", "Gb(i)", "Gd(i)", "Gr(i)", "IR(h)"), "W/m2")
_PVGIS_UNITS |= {"P": "W", "T2m": "°C", "WS10m": "m/s"}
_CAMS_UNITS = dict.fromkeys(("TOA", "GHI", "BHI", "DHI", "BNI"), "Wh/m2")
_CAMS_UNITS |= {f"Clear sky {name}": unit for name, unit in _CAMS_UNITS.items()}
_PVGIS = Stated("PVGIS", utc_offset_h=0, units=_PVGIS_UNITS)
#: Formats whose first line is a station's number, name and state, its offset from UTC and its place; by first column.
_STATION_FORMATS = {
    "date (mm/dd/yyyy)": Stated("TMY3", stamp="end", typical_year=True),
    "observationtime(lst)": Stated("SolarAnywhere", stamp="end", date_order="mdy"),
}
#: Text in the metadata that tells a format, and what the format defines.
_FORMATS = {
    r"^toa5\b": Stated("TOA5"),
    r"ダウンロードした時刻": Stated("JMA", zone_name="Asia/Tokyo", stamp="end"),
    r"^#sds csv": Stated("Solar-Log", date_order="dmy"),
    r"^pvsyst": Stated("PVsyst", stamp="start"),
    r"pvwatts": Stated("PVWatts", stamp="start", typical_year=True),
    r"\blocation id\b.*\btime zone\b": Stated("NSRDB"),
    r"^latitude \(decimal degrees\)": _PVGIS,
    r"nasa/power": Stated("NASA POWER", stamp="start"),
    r"time reference: universal time": Stated("CAMS", utc_offset_h=0, units=_CAMS_UNITS),
}


def facts_of(preamble: Sequence[list[str]]) -> list[Fact]:
    """Return the names and values in the rows above a header.

    >>> facts_of([["Slope: 30 deg."], ["Site", "Roof"], ["Serial", "Rating", "State"], ["A1", "4000", "on"]])
    [('Slope', '30 deg.'), ('Site', 'Roof'), ('Serial', 'A1'), ('Rating', '4000'), ('State', 'on')]
    """
    rows = [_trimmed(cells) for cells in preamble]
    facts: list[Fact] = []
    at = 0
    while at < len(rows):
        if at + 1 < len(rows) and _names_the_next(rows[at], rows[at + 1], rows[at + 2 : at + 3]):
            facts += [(name, value) for name, value in zip(rows[at], rows[at + 1], strict=False) if name and value]
            at += 2
        else:
            facts += _pairs(rows[at])
            at += 1
    return facts


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().lstrip("#").strip()[:_MAX_CHARS] for cell in cells]
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _names_the_next(names: list[str], values: list[str], after: list[list[str]]) -> bool:
    if not all(names) or any(map(is_value, names)) or not any(map(is_value, values)) or len(values) > len(names):
        return False
    if any(":" in name for name in names):
        return False
    # Two cells are a name and its value, unless numbers stand under both.
    if len(names) == 2:
        return len(values) == 2 and all(map(is_value, values)) and not (after and after[0] and is_value(after[0][0]))
    return len(values) > 2


def _pairs(cells: list[str]) -> Iterator[Fact]:
    filled = [cell for cell in cells if cell]
    at = 0
    while at < len(filled):
        cell, following = filled[at], filled[at + 1 : at + 2]
        if own := _NAME_AND_VALUE.fullmatch(cell):
            # A decimal comma splits a value where the comma is also the separator.
            split = following and following[0].isdigit() and own[2].lstrip("-").isdigit()
            yield own[1], own[2] + f",{following[0]}" if split else own[2]
        elif following and not is_value(cell):
            yield cell.rstrip(":= "), following[0]
            at += 1
        at += 1


def stated_by(preamble: Sequence[list[str]], labels: Sequence[list[str]], facts: list[Fact]) -> Stated:
    """Return what the rows above the data state. `labels` are the header and the rows under it."""
    lines = [fold(" ".join(cells))[:_MAX_CHARS] for cells in preamble]
    stated = next((one for sign, one in _FORMATS.items() if any(re.search(sign, line) for line in lines)), Stated())
    if any(JMA_QUALITY in cells for cells in labels):
        stated = _FORMATS["ダウンロードした時刻"]
    station = _STATION_FORMATS.get(fold(labels[0][0]))
    if station and preamble and (placed := _at_station(station, preamble[-1])):
        return placed

    def number(name: str, low: float, high: float) -> float | None:
        for key, value in facts:
            if re.fullmatch(name, fold(key)) and (found := _NUMBER.match(fold(value))):
                negative = found[2] in ("s", "w") or re.search(r"deg\.? ?[sw]\)", fold(key))
                signed = float(found[1].replace(",", ".")) * (-1 if negative else 1)
                return signed if low <= signed <= high else None
        return None

    remark = r"( ?[(\[].*)?"
    rated_kw = number(r"(dc system size|nominal power of the pv system.*) \(kwp?\)", 1e-3, 1e7)
    stated = replace(
        stated,
        latitude_deg=number(f"(site )?(lat|latitude|breitengrad|緯度){remark}", -90, 90),
        longitude_deg=number(f"(site )?(lon|long|longitude|längengrad|経度){remark}", -180, 180),
        elevation_m=number(r"(elev|elevation|altitude|標高)( ?[(\[]m\b.*)?", -500, 9000),
        tilt_deg=number(f"(array )?(tilt|slope){remark}", 0, 90),
        rated_power_w=rated_kw and rated_kw * 1000,
    )
    # An azimuth counts from the north or from the south, so it is taken only from a format that says which.
    if (azimuth_deg := number(f"(array )?azimuth{remark}", -180, 360)) is not None:
        from_north = {"PVWatts": azimuth_deg, "PVGIS": (azimuth_deg + 180) % 360}
        stated = replace(stated, azimuth_deg=from_north.get(stated.format or ""))
    if stated.format == "NSRDB":
        return replace(stated, utc_offset_h=number("time zone", -12, 14))
    if stated.format == "PVGIS":
        return replace(stated, typical_year="month year" in lines)
    return replace(stated, zone_name=stated.zone_name or _zone_name(facts))


def _at_station(stated: Stated, station: list[str]) -> Stated | None:
    with contextlib.suppress(ValueError):
        offset_h, latitude, longitude, elevation = (float(cell.replace(",", ".")) for cell in station[3:7])
        if abs(offset_h) <= 14 and abs(latitude) <= 90 and abs(longitude) <= 180:
            return replace(
                stated, utc_offset_h=offset_h, latitude_deg=latitude, longitude_deg=longitude, elevation_m=elevation
            )
    return None


def stated_by_json(document: object) -> Stated:
    """Return what PVGIS's or Open-Meteo's answer states, or another that gives its place as they do."""

    def number(limit: float, *path: str) -> float | None:
        node = document
        for key in path:
            node = node.get(key) if isinstance(node, dict) else None
        return float(node) if isinstance(node, int | float) and abs(node) <= limit else None

    def at_place(stated: Stated, *path: str) -> Stated:
        latitude, longitude, elevation = (number(limit, *path, key) for key, limit in _PLACE_LIMITS.items())
        return replace(stated, latitude_deg=latitude, longitude_deg=longitude, elevation_m=elevation)

    if not (isinstance(document, dict) and {"inputs", "outputs", "meta"} <= document.keys()):
        offset_s = number(14 * 3600, "utc_offset_seconds")
        return at_place(Stated(utc_offset_h=None if offset_s is None else offset_s / 3600))
    tilt, azimuth = (number(180, "inputs", "mounting_system", "fixed", key, "value") for key in ("slope", "azimuth"))
    rated_kw = number(1e7, "inputs", "pv_module", "peak_power")
    return replace(
        at_place(_PVGIS, "inputs", "location"),
        tilt_deg=tilt,
        azimuth_deg=None if azimuth is None else (azimuth + 180) % 360,
        rated_power_w=rated_kw and rated_kw * 1000,
        typical_year=isinstance(document["outputs"], dict) and "tmy_hourly" in document["outputs"],
    )


def _zone_name(facts: list[Fact]) -> str | None:
    """Only a zone's name counts. Portals write "UTC+1" over times that follow summer time."""
    for key, value in facts:
        if re.fullmatch("time.?zone|tz|zeitzone|タイムゾーン", fold(key)) and re.fullmatch(r"UTC|\w+/[\w/+-]+", value):
            with contextlib.suppress(ZoneInfoNotFoundError, ValueError, OSError):
                return ZoneInfo(value).key
    return None
