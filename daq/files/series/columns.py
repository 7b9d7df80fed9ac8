"""Which column of a file feeds which channel, and which rows belong to a device."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from daq.config import Device
from daq.files.header import fold
from daq.files.sheet import Sheet
from drivers.errors import InputError
from drivers.profile import Point
from drivers.units import Unit, parse_unit

_NO_VALUE = (-9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
_CAMPBELL_NO_VALUE = (-7999.0, 7999.0, -6999.0, 6999.0)
EXPORT_TIMES = ("time", "local_time")


@dataclass(frozen=True)
class Column:
    channel: str
    #: The stored unit. For an amount per row it is a rate, and not the base of `conversion`.
    unit: str
    key: str
    index: int
    name: str
    conversion: Unit
    possible: tuple[float, float]
    no_value: tuple[float, ...] = ()
    counter: bool = False
    rollover: float | None = None
    #: Further columns of this name, which must say the same.
    twins: tuple[int, ...] = ()

    @property
    def is_amount(self) -> bool:
        return self.unit != self.conversion.base


def _names(device: Device, name: str, point: Point) -> list[str]:
    """What a point's column may be called. The last is its name in an export."""
    own = [point.column] if point.column is not None else [name] if device.bus is None else []
    return [*own, f"{device.name}.{name}"]


def value_names(devices: Sequence[Device]) -> list[str]:
    return [text for d in devices for name, point in d.profile.points.items() for text in _names(d, name, point)]


def column_names(devices: Sequence[Device]) -> list[str]:
    """Return every name by which the devices' header can be known."""
    keys = [name for d in devices for name in (*d.file_format.time_columns, *(d.file_format.where or ()))]
    return [*value_names(devices), *filter(None, keys)]


def match_columns(sheet: Sheet, devices: Sequence[Device]) -> list[Column]:
    """A point that names a column must find it. A polled point that names none may stay out."""
    columns = []
    for device in devices:
        channels = device.channels
        for name, point in device.profile.points.items():
            *own, channel = _names(device, name, point)
            stored, key = channels[channel], f"devices.{device.name}.points.{name}"
            possible = point.conversion.limits(point.min, point.max)
            if own and (found := sheet.find_all(own[0])):
                title, conversion, no_value = own[0], _conversion(point), _no_value(sheet, point)
            elif found := sheet.find_all(channel):
                title, conversion, no_value = channel, Unit(stored.unit), ()
                possible = possible if stored.unit == point.conversion.base else conversion.limits(None, None)
            elif own:
                raise sheet.missing(own[0], key)
            else:
                continue
            columns.append(
                Column(channel, stored.unit, key, found[0], title, conversion, possible, no_value,
                       stored.counter, stored.rollover, tuple(found[1:]))
            )  # fmt: skip
        for channel, derived in device.derived.items():
            if found := sheet.find_all(channel):
                unit, possible = derived.channel.unit, (derived.channel.low, derived.channel.high)
                columns.append(Column(channel, unit, channel, found[0], channel, Unit(unit), possible))
    if not columns:
        device = devices[0]
        point_name = next(iter(device.profile.points))
        raise InputError(
            f'no column is named after a channel, such as "{device.name}.{point_name}". Name each point\'s column: '
            f'devices.{device.name}.points.{point_name}.column = "…".'
        )
    return columns


def match_where(sheet: Sheet, device: Device) -> dict[int, str]:
    """Return what a row of a long table must say in some columns, to be this device's."""
    labels = device.file_format.where or {}
    key = f"devices.{device.name}.where"
    return dict(sorted((sheet.require(name, key), label_of(str(label))) for name, label in labels.items()))


@functools.lru_cache(maxsize=4096)
def label_of(cell: str) -> str:
    """Return a cell as it is compared with `where`. A spreadsheet turns 01 into 1 or 1.0.

    >>> label_of(" R10"), label_of("01"), label_of("1.0")
    ('r10', '1', '1')
    """
    number = re.fullmatch(r"'?0*(\d+)(?:[.,]0)?", fold(cell))
    return number[1] if number else fold(cell)


def is_export(sheet: Sheet, columns: Sequence[Column]) -> bool:
    """Tell our own export, to which a device's keys for its logger's files do not apply."""
    if sheet.header[0] not in EXPORT_TIMES or any(column.name != column.channel for column in columns):
        return False
    with_offset = r"[\d-]{10}T[\d:]{8}[+-][\d:]{5}"
    return sheet.header[0] != "time" or all(re.fullmatch(with_offset, cells[0]) for cells in sheet.sample)


def _conversion(point: Point) -> Unit:
    unit = point.conversion
    # A polled point's scale and offset describe its register; a file has the finished value.
    if point.register is not None:
        return unit
    return Unit(unit.base, unit.factor * point.scale, unit.to_base(point.offset))


def _no_value(sheet: Sheet, point: Point) -> tuple[float, ...]:
    own = point.no_value if point.register is None else []
    return (*_NO_VALUE, *(_CAMPBELL_NO_VALUE if sheet.is_toa5 else ()), *own)


def contradicting_unit(column: Column, label: str) -> str | None:
    """Return the unit that a header cell gives the column, if it is not the one that is applied."""
    for text in (*re.findall(r"[\[(（]([^\])）]{1,40})[\])）]", label), label):
        stated = parse_unit(text)
        if text == column.name or stated == column.conversion:
            continue
        # kW for kWh is as common a slip as W for kW.
        if {stated.base, column.conversion.base} in ({"W", "Wh"}, {"W/m2", "Wh/m2"}):
            return str(text)
        if stated.base == column.conversion.base != "":
            return str(text)
    return None
