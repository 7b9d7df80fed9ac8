"""Which columns of a table hold a curve's voltage and its current, and in which units."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from daq.files.header import fold, is_value
from daq.files.values import Numbers
from daq.iv.files.names import DENSITY, unit_of
from daq.iv.files.table import Table
from drivers.errors import InputError
from drivers.units import CURRENT, VOLTAGE, Unit

log = logging.getLogger(__name__)
NAME_THEM = "Name them with --voltage-column and --current-column."
#: A column of these stands beside the measured one.
_BESIDE = (
    "set|setpoint|source|ref|reference|monitor|limit|compliance|range|err|error|std|stdev|sigma|uncertainty|offset"
)
_MENTIONS_DENSITY = re.compile(r"a\s*/?\s*c?m\^?-?2|current density|電流密度")
_AREA = re.compile(r"(\d[\d.,]*)\s*cm\^?2|cm\^?2\W*(\d[\d.,]*)")


@dataclass(frozen=True)
class Hints:
    """What the call adds to the files."""

    voltage_columns: tuple[str, ...] = ()
    current_columns: tuple[str, ...] = ()
    current_unit: str | None = None
    area_cm2: float | None = None
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None


@dataclass(frozen=True)
class Pair:
    voltage: int
    current: int
    #: What tells it from the other pairs of its table.
    name: str = ""


def find_pairs(table: Table, hints: Hints) -> list[Pair]:
    """Return nothing if the table lacks a voltage or a current."""
    voltages = [_given(table, name) for name in hints.voltage_columns]
    currents = [_given(table, name) for name in hints.current_columns]
    if not table.sheet.has_header and not (voltages and currents):
        rest = [at for at in _unnamed(table) if at not in voltages + currents]
        if len(rest) != 2 - bool(voltages or currents):
            return []
        voltages, currents = voltages or rest[:1], currents or rest[-1:]
    taken = voltages + currents
    voltages = voltages or _columns(table, VOLTAGE, taken)
    currents = currents or _columns(table, CURRENT, taken) or _columns(table, DENSITY, taken)
    if not voltages or not currents:
        return []
    if len(voltages) == 1:
        voltages *= len(currents)
    elif len(voltages) != len(currents):
        voltages, currents = _matching(table, voltages, currents)
    elif not taken and sorted(_tags(table, voltages)) == sorted(set(_tags(table, currents))):
        currents = [currents[_tags(table, currents).index(tag)] for tag in _tags(table, voltages)]
    return list(map(Pair, voltages, currents, _pair_names(table, voltages, currents)))


def current_unit(table: Table, at: int, hints: Hints, *, named: bool) -> Unit:
    """Return the conversion to amperes. `named` says that the column's header is the name of a current."""
    name, title = table.names[at], f'"{table.header[at]}"' if named else "its current"
    written = hints.current_unit or (name.unit if named else "")
    if not written and named:
        cells = (re.sub(r"^[^a-zµμ]*(e[-+]?\d+\s*)?", "", row[at], flags=re.IGNORECASE) for row in table.sheet.sample)
        written = next(filter(unit_of, cells), "")
    unit, above = unit_of(written), fold(" ".join(cell for row in table.sheet.preamble for cell in row))
    if written and (unit is None or unit.base not in (CURRENT, DENSITY)):
        raise InputError(f'"{written}" is no unit of current. Give --current-unit, such as A, mA, mA/cm2 or A/m2.')
    is_density = named and name.quantity == DENSITY and not hints.current_unit
    in_doubt = is_density or hints.area_cm2 or (not named and _MENTIONS_DENSITY.search(above))
    if (unit is None and in_doubt) or (unit and is_density and unit.base != DENSITY):
        raise InputError(
            f"{title} {'is' if is_density else 'may be'} a current density, and the file does not say in which unit. "
            "Give --current-unit, such as mA/cm2 with --area-cm2, or A."
        )
    if unit is None or unit.base == CURRENT:
        return unit or Unit(CURRENT)
    if hints.area_cm2 is None:
        stated = _AREA.search(above)
        raise InputError(
            f"{title} is a current density, in {written}. Give the area with --area-cm2."
            + (f" The lines above the table mention {(stated[1] or stated[2]).rstrip('.,')} cm²." if stated else "")
        )
    return Unit(CURRENT, unit.factor * hints.area_cm2)


def _given(table: Table, name: str) -> int:
    if (at := table.sheet.find(name)) is None:
        raise InputError(f'has no column "{name}". {table.listing()}')
    return at


def _tags(table: Table, columns: list[int]) -> list[str]:
    return [fold(table.names[at].tag) for at in columns]


def _columns(table: Table, quantity: str, taken: list[int]) -> list[int]:
    names = table.names
    found = [at for at, name in enumerate(names) if name.quantity == quantity and at not in taken]
    found = [at for at in found if not table.holds_text(at)]
    found = [at for at in found if not names[at].says(_BESIDE)] or found
    # Beside "current", a column "i" counts the rows, and one known only by its unit is something else.
    clearest = max((names[at].clarity for at in found), default=0)
    found = [at for at in found if names[at].clarity == clearest or (names[at].clarity and names[at].tag)]
    first_of: dict[str, int] = {}
    for at, tag in zip(found, _tags(table, found), strict=True):
        if unit_of(names[first := first_of.setdefault(tag, at)].unit) != unit_of(names[at].unit):
            raise table.both([first, at], "voltage" if quantity == VOLTAGE else "current", f" {NAME_THEM}")
    return found


def _matching(table: Table, voltages: list[int], currents: list[int]) -> tuple[list[int], list[int]]:
    """Of unequal numbers of voltages and currents, keep those whose names match."""
    by_tag = dict(zip(_tags(table, currents), currents, strict=True))
    matched = [(at, by_tag[tag]) for at, tag in zip(voltages, _tags(table, voltages), strict=True) if tag in by_tag]
    if not matched or len({current for _, current in matched}) < len(matched) or len(by_tag) < len(currents):
        raise InputError(
            f"has {len(voltages)} columns of voltage and {len(currents)} of current. {table.listing()} {NAME_THEM}"
        )
    alone = next(at for at in (*voltages, *currents) if not any(at in pair for pair in matched))
    log.warning('%s: "%s" has no column to pair with, and is left out.', table.where, table.header[alone])
    return [voltage for voltage, _ in matched], [current for _, current in matched]


def _pair_names(table: Table, voltages: list[int], currents: list[int]) -> list[str]:
    """Name pairs by what differs in their headers, or else by a row of titles above or below the header."""
    if len(currents) == 1:
        return [""]
    rows = [[name.tag for name in table.names], table.sheet.header, *table.sheet.labels, *table.sheet.preamble[::-1]]
    for row in rows:
        for columns in (voltages, currents):
            names = [row[at].strip() if at < len(row) else "" for at in columns]
            if len(set(names)) == len(names) and (row is rows[0] or not any(map(is_value, names))):
                return names
    return [f"#{number + 1}" for number in range(len(currents))]


def _unnamed(table: Table) -> list[int]:
    """Return the columns of numbers that are not a constant, a count of the rows, or the product of two others."""
    sheet = table.sheet
    numbers = Numbers(sheet, range(len(table.header)), small_values=True)
    read = {at: numbers.read(sheet.first_rows, at) for at in range(len(table.header))}
    found = {at: one.values for at, one in read.items() if 2 * np.isfinite(one.values).sum() > len(one.values)}

    def is_product(at: int) -> bool:
        *_, one, other = [found[at]] * 2 + [found[before] for before in found if before < at]
        product, size = np.abs(one * other), np.abs(found[at])
        return bool(np.nanmax(np.abs(product - size)) < 0.01 * np.nanmax(size))

    for is_other in (is_product, lambda at: (np.diff(found[at]) == 1).all(), lambda at: np.ptp(found[at]) == 0):
        for at in list(found):
            if len(found) > 2 and is_other(at):
                del found[at]
    return list(found)
