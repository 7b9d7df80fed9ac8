"""The irradiance and the temperature of a file's curves: in columns, or in lines of text beside the table."""

import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np

from analysis.common import Floats
from daq.files.facts import facts_of
from daq.files.header import fold, is_value
from daq.files.numbers import is_number, parse_number
from daq.iv.files.names import Name, read_name, unit_of
from daq.iv.files.table import Table
from drivers.units import IRRADIANCE, TEMPERATURE, Unit

log = logging.getLogger(__name__)
CONDITIONS = (IRRADIANCE, TEMPERATURE)
#: Outside these limits a value is a sensor's code for a fault.
_POSSIBLE = {IRRADIANCE: (-100.0, 3000.0), TEMPERATURE: (-90.0, 150.0)}
#: Sensors that differ by no more than this measure the same thing, and are averaged.
_AGREE = {IRRADIANCE: 50.0, TEMPERATURE: 5.0}
#: The names that sunledger itself writes and documents, the best first.
IRRADIANCE_NAMES = ("irradiance", "poa_global", "poa", "g", "日射強度")
MODULE_TEMPERATURE_NAMES = ("module_temperature", "module temperature", "temp_module", "temp_cell")
_EXACT = {IRRADIANCE: IRRADIANCE_NAMES, TEMPERATURE: MODULE_TEMPERATURE_NAMES}
_NOT_MEASURED = "stc|nominal|rated|target|standard|translated|corrected|min|max|change|delta|std|uncertainty|model"
_ELSEWHERE = {
    IRRADIANCE: ("ghi|dni|dhi|horizontal|diffuse|direct|beam|rear|back|albedo|ref|reference", "水平|基準"),
    TEMPERATURE: ("t?air|t?amb(ient)?|ta|room|t?ref|reference|sensor|internal|luft|umgebung", "気温|外気|周囲|基準"),
}
_OF_MODULE = (
    "t?(mod(ule?)?|cell|back|pv|panel)|modultemperatur|zelltemperatur|t[mc]|dut|sample",
    "モジュール|セル|裏面",
)
_AMOUNT = re.compile(r"\s*([-+]?\d[\d.,]*(?:e[-+]?\d+)?)\s*(.*?)[\s,;]*", re.IGNORECASE)
#: In a title: "Module 3 at 800 W/m2, 45 °C".
_IN_TEXT = re.compile(r"(?<![\w.,])(-?\d+(?:[.,]\d+)?)\s*(k?W/m\^?[2²]|mW/cm\^?[2²]|°\s?[CF]|℃|deg\s?[CF])(?!/)")


def condition_columns(table: Table, quantity: str, taken: Sequence[int]) -> dict[int, Unit]:
    """Return the columns that have the best claim to be the curves' irradiance or temperature."""
    found = [at for at, name in enumerate(table.names) if name.quantity == quantity and at not in taken]
    found = [at for at in found if not table.holds_text(at)]
    ranks = {at: _rank(table.names[at], quantity) for at in found}
    best = max(ranks.values(), default=0)
    if not best and (named := [at for at in found if table.names[at].clarity != 1]):
        what = "the irradiance in the module's plane" if quantity == IRRADIANCE else "the module's temperature"
        log.warning(
            '%s: "%s" is not taken for %s. If it is that, name it %s.',
            *(table.where, table.header[named[0]], what, _EXACT[quantity][0]),
        )
    return {at: table.unit(at, quantity) for at, rank in ranks.items() if rank == best > 0}


def _rank(name: Name, quantity: str) -> int:
    """Return how sure it is that this is the condition itself; 0 if it is not."""
    if (plain := fold(name.text)) in _EXACT[quantity]:
        return 3 + len(_EXACT[quantity]) - _EXACT[quantity].index(plain)
    if name.says(_NOT_MEASURED, "補正") or (name.unit and unit_of(name.unit) is None):
        return 0
    if quantity == TEMPERATURE and name.says(*_OF_MODULE) and not name.says("t?ref|reference"):
        return 3
    if name.says(*_ELSEWHERE[quantity]):
        # A reference cell measures the light on the module.
        return int(quantity == IRRADIANCE and name.says("ref|reference") and name.says("cell"))
    # A bare "t" is as often the time, and "E" an energy.
    return 2 if name.clarity == 2 else int(bool(name.unit) or name.text == "T")


def possible(values: Floats, quantity: str) -> Floats:
    low, high = _POSSIBLE[quantity]
    return np.where((values > low) & (values < high), values, np.nan)


def agreed(sensors: Floats, quantity: str, where: str) -> Floats:
    """Return the mean over the rows of `sensors`, or NaN where they contradict each other."""
    sensors = possible(sensors, quantity)
    apart = np.fmax.reduce(sensors) - np.fmin.reduce(sensors) > _AGREE[quantity]
    if apart.any():
        what = "irradiance" if quantity == IRRADIANCE else "temperature"
        log.warning("%s has several values of the %s that disagree. Give it with --measured-%s.", where, what, what)
    counts = np.where(apart, 0, (~np.isnan(sensors)).sum(axis=0))
    mean: Floats = np.nansum(sensors, axis=0) / np.where(counts > 0, counts, np.nan)
    return mean


def stated(rows: Sequence[list[str]], quantity: str, where: str) -> float:
    """Return what some lines of text say of a condition, or NaN."""
    if found := list(_facts(rows, quantity)):
        best = max(rank for rank, _ in found)
        values = [value for rank, value in found if rank == best > 0]
    else:
        titles = (" ".join(row) for row in rows if not facts_of([row]) or any(map(_IN_TEXT.search, row[:1])))
        values = [in_title(title, quantity) for title in titles if not re.search("[:=]", title)]
    return float(agreed(np.array([values]).T, quantity, where)[0]) if values else np.nan


def in_title(text: str, quantity: str) -> float:
    """Return the irradiance or the temperature in a curve's name, or NaN.

    >>> in_title("800 W/m², 45 °C", TEMPERATURE), in_title("STC", IRRADIANCE)
    (45.0, 1000.0)
    """
    if fold(text) == "stc":
        return 1000.0 if quantity == IRRADIANCE else 25.0
    name = Name(text, "", "", "", 0)
    if name.says(f"{_NOT_MEASURED}|noct|nmot", "補正") or name.says(*_ELSEWHERE[quantity]):
        return np.nan
    amounts = (_amount(f"{number} {unit}", "", quantity) for number, unit in _IN_TEXT.findall(text))
    return next((value for value in amounts if not np.isnan(value)), np.nan)


def side_by_side(rows: Sequence[list[str]], quantity: str, count: int) -> list[float] | None:
    """Return a value for each of the curves that stand side by side, if a line above the table has that many."""
    for row in rows:
        cells = [cell for cell in row if cell.strip()]
        values = [value for rank, value in _facts([row], quantity) if rank]
        if len(values) == 1:
            values = [_amount(cell, read_name(cells[0]).unit, quantity) for cell in cells[1:] if is_value(cell)]
        if len(values) == count:
            return values
    return None


def _facts(rows: Sequence[list[str]], quantity: str) -> Iterator[tuple[int, float]]:
    for key, text in facts_of(rows):
        amount = _AMOUNT.fullmatch(text)
        name = read_name(key.rstrip(":= "), amount[2] if amount else "")
        if name.quantity == quantity and not np.isnan(value := _amount(text, name.unit, quantity)):
            yield _rank(name, quantity), value


def _amount(text: str, written: str, quantity: str) -> float:
    if (found := _AMOUNT.fullmatch(text)) is None:
        return np.nan
    number, written = found[1].rstrip(".,"), found[2] or written
    if (unit := unit_of(written) if written else Unit(quantity)) is None or unit.base != quantity:
        return np.nan
    values = [unit.to_base(parse_number(number, mark) or 0.0) for mark in ".," if is_number(number, mark)]
    # Of 1.000 W/m² and 45,125 °C, only one reading is possible in daylight.
    return max((value for value in values if value < _POSSIBLE[quantity][1]), default=np.nan)
