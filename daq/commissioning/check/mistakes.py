"""Name the mistake behind a bad reading: change one key of the point, read again, and see if that cures it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from daq.commissioning.check.findings import amount
from daq.commissioning.check.usual import Usual
from drivers.modbus.registers import FORMATS
from drivers.profile import BIT_TABLES, Point, RegisterTable
from drivers.values import tidy, unscaled

#: Reads one point from the device. None if that gives no value.
Reread = Callable[[Point], float | None]
_MOST_CAUSES = 3
#: Manuals number the registers from these.
_MANUAL_STARTS = (40001, 30001)


@dataclass(frozen=True)
class Suspect:
    """A point with an unusual value or none. `key` is its place in the site file."""

    key: str
    point: Point
    value: float | None
    usual: Usual

    def cured_by(self, what: str, change: str, value: float) -> str:
        return f"{what}. With {self.key}.{change} it reads {amount(value, self.point.conversion.base)}."


def is_garbage(point: Point, value: float) -> bool:
    """Bytes that are no float nearly always make one that is tiny or huge."""
    return str(point.type).startswith("float") and value != 0 and not 1e-6 < abs(unscaled(point, value)) < 1e12


def causes(suspect: Suspect, reread: Reread | None) -> list[str]:
    """`reread` is None where the registers cannot be had, or are known to be right."""
    value, point = suspect.value, suspect.point
    garbage = value is None or is_garbage(point, value)
    if not garbage and (sure := list(_sign(suspect))):
        return sure
    scale = [] if garbage else list(_scale(suspect))
    # A float that is a sound number was read from the right place.
    if reread is None or (not garbage and str(point.type).startswith("float") and scale):
        return scale
    layout = list(_layout(suspect, reread))
    return (scale + layout if point.type in ("int16", "uint16") else layout + scale)[:_MOST_CAUSES]


def _sign(suspect: Suspect) -> Iterator[str]:
    value, point, usual = suspect.value or 0.0, suspect.point, suspect.usual
    is_plain = point.scale_register is None and point.mask is None and point.encoding is None
    if point.type in ("uint16", "uint32") and is_plain and not point.counter:
        whole = 1 << 8 * FORMATS[point.type].size
        signed = value - whole * point.scale * point.conversion.factor
        # Only just below the top, for half of all numbers are large.
        if unscaled(point, value) > 0.9 * whole and (usual.holds(signed) or usual.holds(-signed)):
            yield suspect.cured_by("a signed number is read as unsigned", f'type = "{point.type[1:]}"', signed)
            return
    if usual.generates and value * (usual.low + usual.high) < 0 and abs(value) <= max(usual.high, -usual.low):
        what = "the current is reversed: its sensor faces the other way"
        yield suspect.cured_by(what, f"scale = {-point.scale:g}", -value)


def _scale(suspect: Suspect) -> Iterator[str]:
    value, point = suspect.value or 0.0, suspect.point
    zero = point.conversion.to_base(point.offset)
    for factor in (0.1, 10, 0.01, 100, 0.001, 1000):
        if value != zero and suspect.usual.holds(cured := zero + (value - zero) * factor):
            by = {10: "ten", 100: "a hundred", 1000: "a thousand"}[round(max(factor, 1 / factor))]
            yield suspect.cured_by(f"the scale is off by {by}", f"scale = {tidy(point.scale * factor):g}", cured)
            return


def _layout(suspect: Suspect, reread: Reread) -> Iterator[str]:
    if suspect.value is None and _is_sound(suspect, suspect.point, value := reread(suspect.point)):
        yield (
            f"it reads {amount(value or 0, suspect.point.conversion.base)} when asked alone. Another point's register "
            "spoils the request, or the device needs a lower max_registers or max_gap."
        )
        return
    for what, change, point in _variants(suspect.point):
        # Registers that are not in use read 0, so that proves nothing.
        if (value := reread(point)) and _is_sound(suspect, point, value):
            yield suspect.cured_by(what, change, value)


def _is_sound(suspect: Suspect, point: Point, value: float | None) -> bool:
    return value is not None and suspect.usual.holds(value) and not is_garbage(point, value)


def _variants(point: Point) -> Iterator[tuple[str, str, Point]]:
    """Yield the usual mistakes, the likeliest first: each in words, as a key, and as the point without it."""
    register = point.register or 0
    for start in _MANUAL_STARTS:
        if 0 <= register - start < 9999:
            what = f"{register} is the manual's number, and registers count from 0"
            yield what, f"register = {register - start}", replace(point, register=register - start)
    shifts = [
        ("the register is off by one", f"register = {at}", replace(point, register=at))
        for at in (register - 1, register + 1)
        if 0 <= at < 0xFFFC
    ]
    if point.table in BIT_TABLES:
        bits: RegisterTable = "discrete" if point.table == "coil" else "coil"
        yield "it is in the other table", f'table = "{bits}"', replace(point, table=bits)
        return
    other = {"big": "little", "little": "big"}
    if point.type in ("int16", "uint16"):
        yield from shifts
    else:
        swap = ("the words are swapped", f'word_order = "{other[point.word_order]}"',
                replace(point, word_order=other[point.word_order]))  # fmt: skip
        # Either can pass for the other, but long values nearly always begin at an even register.
        yield from [*shifts, swap] if register % 2 else [swap, *shifts]
    table = "input" if point.table == "holding" else "holding"
    yield "it is in the other table", f'table = "{table}"', replace(point, table=table)
    if point.type not in ("int16", "uint16"):
        order = other[point.byte_order]
        yield "the bytes are swapped", f'byte_order = "{order}"', replace(point, byte_order=order)
