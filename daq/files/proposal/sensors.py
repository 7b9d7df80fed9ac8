"""The thermometers, the wind, the sunshine, and the DC inputs' voltages and currents. These go by name and range."""

import statistics
from collections.abc import Sequence

import numpy as np

from daq.files.proposal.columns import Column, Table, peak_of
from daq.files.proposal.groups import families
from daq.files.proposal.names import WIND, Kind
from daq.files.proposal.readings import Form, Reading, Roles
from drivers import units
from drivers.units import parse_unit

#: For each role, its quantity and the kinds of name that it takes, the better first.
_ROLES: dict[str, tuple[str, tuple[Kind, ...]]] = {
    "sunshine": (units.DURATION, (Kind.UNSAID,)),
    "module_temperature": (units.TEMPERATURE, (Kind.MODULE,)),
    "air_temperature": (units.TEMPERATURE, (Kind.AIR,)),
    "wind_speed": (WIND, (Kind.UNSAID,)),
    "dc_voltage": (units.VOLTAGE, (Kind.DC,)),
    "dc_current": (units.CURRENT, (Kind.DC,)),
    "ac_voltage": (units.VOLTAGE, ()),
    "battery_voltage": (units.VOLTAGE, ()),
    "power_limit": (units.POWER, ()),
}
SENSOR_ROLES = tuple(_ROLES)
#: A module sensor whose mean is this far from the others' is stuck or loose.
_STRAY_K = 10
#: Of several sensors or inputs, one that moves less than this share of the liveliest is dead or unused.
_LEAST_SPREAD = {"module_temperature": 0.5, "dc_current": 0.02, "dc_voltage": 0.02}
#: Modules reach this many °C, and air the second. A thermometer with no unit that passes it is in °F.
_HOTTEST_C = {"module_temperature": 95, "air_temperature": 55}


def sensor_roles(table: Table, is_weather: bool) -> Roles:
    roles: Roles = {}
    for role, (quantity, kinds) in _ROLES.items():
        columns = [column for column in table.columns if role in column.roles]
        if not columns and role not in table.absent_roles:
            free = [c for c in table.columns if c.hint.quantity == quantity and not c.roles and c.filled.size]
            columns = [column for column in free if column.hint.kind in kinds]
            # Where there is no inverter, a plain "Temperature" is the air's.
            if role == "air_temperature" and is_weather:
                columns += [column for column in free if column.hint.words in ("temperature", "temp")]
            columns = _sound(role, columns, table)
        if columns:
            roles[role] = [Reading(column, Form.RATE, _unit(role, column), column.values) for column in columns]
    return roles


def _sound(role: str, columns: Sequence[Column], table: Table) -> list[Column]:
    columns = [column for column in columns if column.filled.max() > 0 or role.endswith("temperature")]
    if not columns or role not in _LEAST_SPREAD:
        return sorted(columns, key=lambda column: "speed" not in column.hint.words and "平均" not in column.name)[:1]
    keys = families(columns)
    alike = group = [column for column in columns if keys[column] == keys[columns[0]]]
    if role == "module_temperature":
        usual_c = statistics.median_high(float(np.median(column.filled)) for column in group)
        group = [column for column in group if abs(np.median(column.filled) - usual_c) < _STRAY_K]
    spreads = [float(np.ptp(np.quantile(column.filled, [0.002, 0.998]))) for column in group]
    group = [
        column for column, spread in zip(group, spreads, strict=True) if spread >= _LEAST_SPREAD[role] * max(spreads)
    ]
    table.reasons |= {column: "it stands still, or apart from those like it" for column in alike if column not in group}
    return group


def _unit(role: str, column: Column) -> str:
    if unit := column.given_unit or column.hint.unit:
        return unit
    if role in _HOTTEST_C and column.filled.size:
        return "K" if np.median(column.filled) > 200 else "°F" if peak_of(column.values) > _HOTTEST_C[role] else "°C"
    if role == "sunshine" and peak_of(column.values) > 24:
        return "min" if peak_of(column.values) <= 1440 else "s"
    return parse_unit(_ROLES[role][0]).base
