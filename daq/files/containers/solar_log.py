"""The JavaScript files of a Solar-Log: `min*.js` with five-minute rows, and `days*.js` with daily ones."""

import re
from collections.abc import Iterator
from pathlib import Path

from daq.files.containers.grid import Grid, defined_grid
from daq.files.containers.text import text_lines
from daq.files.stated import Stated
from drivers.errors import InputError

_ROW = re.compile(r'\s*(m\[mi|da\[dx)\+\+\]\s*=\s*"([^"]*)("?)')
_UNITS = {"Pac": "W", "Pdc": "W", "DaySum": "Wh", "Udc": "V", "Temp": "°C", "Energy": "Wh", "PacMax": "W"}


def solar_log_grid(path: Path, encoding: str, head: list[str]) -> Grid | None:
    """Return None for any other file. A row is a time, and then each inverter's numbers after a bar."""
    first = next((row for line in head if (row := _ROW.match(line)) and "|" in row[2]), None)
    if first is None:
        return None
    counts = _counts(first[2])
    fields = [_fields(count, is_daily=first[1] != "m[mi") for count in counts]
    units = {
        f"INV{at} {name}": _UNITS.get(name.rstrip("0123456789"), "") for at, own in enumerate(fields, 1) for name in own
    }

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(text_lines(path, encoding), 1):
            if (row := _ROW.match(line)) is None or row[1] != first[1]:
                continue
            if not row[3]:
                # Cut off: its text is reported, and none of it is read.
                yield number, [line.strip()]
            elif _counts(row[2]) != counts:
                raise InputError(f"line {number} has other inverters or inputs than the first. Split the file there.")
            else:
                yield number, re.split("[|;]", row[2])

    return defined_grid(["time", *units], rows, Stated("Solar-Log", date_order="dmy", units=units))


def _counts(row: str) -> list[int]:
    return [part.count(";") + 1 for part in row.split("|")[1:]]


def _fields(count: int, is_daily: bool) -> list[str]:
    """
    >>> _fields(7, is_daily=False)
    ['Pac', 'Pdc1', 'Pdc2', 'DaySum', 'Udc1', 'Udc2', 'Temp']
    """
    if is_daily:
        return ["Energy", "PacMax", *(f"Field{at}" for at in range(3, count + 1))][:count]
    inputs = range(1, count // 2)
    return ["Pac", *(f"Pdc{at}" for at in inputs), "DaySum", *(f"Udc{at}" for at in inputs), "Temp"][:count]
