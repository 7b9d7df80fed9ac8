"""Where the SunSpec models keep their values. Offsets count from a model's id register. No I/O.

Reference: the SunSpec Alliance's model definitions.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import msgspec

from drivers.errors import InputError
from drivers.modbus.registers import FORMATS, Placed
from drivers.profile import DataType, Point
from drivers.schema import suggest

BASES = (40000, 0, 50000)
MAX_BLOCKS = 100
MARKER, COMMON, END = b"SunS", 1, 0xFFFF
#: The AC and DC measurements of the 700 series, which repeat what the older models have.
DER_AC, DER_DC = 701, 714
#: In model 714: where the ports begin, and the length of each. A port's first register is its type.
PORTS_AT, PORT_LENGTH, PV_PORT = 20, 25, 0
Kind = Literal["int16", "uint16", "uint32", "uint64", "acc32", "float32"]
#: For each kind: how it is read, and the pattern that means "not implemented". For a float that is NaN.
_KINDS: dict[Kind, tuple[DataType, list[int | float]]] = {
    "int16": ("int16", [0x8000]), "uint16": ("uint16", [0xFFFF]),
    "uint32": ("uint32", [0xFFFFFFFF]), "uint64": ("uint64", [0xFFFFFFFFFFFFFFFF]),
    "acc32": ("uint32", [0, 0xFFFFFFFF]), "float32": ("float32", []),
}  # fmt: skip


@dataclass(frozen=True)
class Field:
    offset: int
    kind: Kind
    scale_offset: int | None = None
    scale: float = 1.0
    #: Is added to the value, to give it the meaning that the older models have.
    bias: float = 0.0
    #: The offsets of further registers of its kind and scale: those to add to it, and one to use if it has no value.
    addends: tuple[int, ...] = ()
    substitute: int | None = None

    @property
    def stop(self) -> int:
        return self.offset + FORMATS[_KINDS[self.kind][0]].size // 2

    def placed(self, point: Point) -> Placed:
        """Return `point` as it lies in the model. Its own `type` can change a whole number's sign, but not its size."""
        data_type, no_value = _KINDS[self.kind]
        if point.type and point.type != data_type and point.type.removeprefix("u") == data_type.removeprefix("u"):
            data_type = point.type
            if data_type == "int32":
                no_value = [*no_value, 0x80000000]
            elif data_type == "int16":
                no_value = [*no_value, 0x8000]
        return Placed.of(
            msgspec.structs.replace(
                point, table="holding", register=self.offset, type=data_type, scale_register=self.scale_offset,
                scale=point.scale * self.scale, offset=point.offset + point.scale * self.bias,
                no_value=[*point.no_value, *no_value],
            )
        )  # fmt: skip


@dataclass(frozen=True)
class Model:
    """One link of a device's chain. `length` does not count the id and itself."""

    id: int
    register: int
    length: int
    #: For a meter: the makers that the chain's first common model and its own name, and the latter's options.
    makers: tuple[str, ...] = ()
    options: str = ""
    #: For model 714: which of its ports, from 0, are an array's.
    pv_ports: tuple[int, ...] = ()

    @property
    def group(self) -> str:
        return MODELS[self.id][0] if self.id in MODELS else ""


def _run(names: str, first: int, kind: Kind, scale_offset: int | None = None, scale: float = 1.0) -> dict[str, Field]:
    """Return fields that follow one another."""
    size = Field(0, kind).stop
    return {name: Field(first + size * at, kind, scale_offset, scale) for at, name in enumerate(names.split())}


_CURRENTS, _PHASES = "A AphA AphB AphC", "PhVphA PhVphB PhVphC"
_VOLTAGES, _TEMPERATURES = f"PPVphAB PPVphBC PPVphCA {_PHASES}", "TmpCab TmpSnk TmpTrns TmpOt"
_INVERTER = (
    _run(_CURRENTS, 2, "uint16", 6) | _run(_VOLTAGES, 7, "uint16", 13) | _run("W", 14, "int16", 15)
    | _run("Hz", 16, "uint16", 17) | _run("VA", 18, "int16", 19) | _run("VAr", 20, "int16", 21)
    | _run("PF", 22, "int16", 23) | _run("WH", 24, "acc32", 26) | _run("DCA", 27, "uint16", 28)
    | _run("DCV", 29, "uint16", 30) | _run("DCW", 31, "int16", 32) | _run(_TEMPERATURES, 33, "int16", 37)
    | _run("St StVnd", 38, "uint16")
)  # fmt: skip
_FLOAT_INVERTER = _run(f"{_CURRENTS} {_VOLTAGES} W Hz VA VAr PF WH DCA DCV DCW {_TEMPERATURES}", 2, "float32") | _run(
    "St StVnd", 48, "uint16"
)
_POWERS = "W WphA WphB WphC"
_METER = (
    _run(_CURRENTS, 2, "int16", 6) | _run(f"PhV {_PHASES} PPV", 7, "int16", 15) | _run("Hz", 16, "int16", 17)
    | _run(_POWERS, 18, "int16", 22) | _run("TotWhExp", 38, "acc32", 54) | _run("TotWhImp", 46, "acc32", 54)
)  # fmt: skip
_FLOAT_METER = (
    _run(f"{_CURRENTS} PhV {_PHASES} PPV", 2, "float32") | _run(f"Hz {_POWERS}", 26, "float32")
    | _run("TotWhExp", 60, "float32") | _run("TotWhImp", 68, "float32")
)  # fmt: skip
_MPPT = (
    _run("DCA", 19, "uint16", 2) | _run("DCV", 20, "uint16", 3) | _run("DCW", 21, "uint16", 4)
    | _run("DCWH", 22, "acc32", 5) | _run("Tmp", 26, "int16")
)  # fmt: skip
_DER_AC = (
    {"St": Field(4, "uint16", bias=1), "W": Field(10, "int16", 116), "VA": Field(11, "int16", 118)}
    | {"VAr": Field(12, "int16", 119), "PF": Field(13, "int16", 117, scale=100), "A": Field(14, "int16", 113)}
    | {"Hz": Field(17, "uint32", 115), "WH": Field(19, "uint64", 120), "WHAbs": Field(23, "uint64", 120)}
    | _run("TmpAmb TmpCab TmpSnk TmpTrns TmpSw TmpOt", 35, "int16", 122)
    | {f"Aph{phase}": Field(45 + 23 * at, "int16", 113) for at, phase in enumerate("ABC")}
    # Some devices give only the mean of the phases.
    | {"PPVphAB": Field(46, "uint16", 114, substitute=15), "PhVphA": Field(47, "uint16", 114, substitute=16)}
    | _run("PPVphBC PhVphB", 69, "uint16", 114)
    | _run("PPVphCA PhVphC", 92, "uint16", 114)
    | {"ThrotPct": Field(110, "uint16"), "ThrotSrc": Field(111, "uint32")}
)
_DER_PORT = {
    "DCA": Field(PORTS_AT + 10, "int16", 15),
    "DCV": Field(PORTS_AT + 11, "uint16", 16),
    "DCW": Field(PORTS_AT + 12, "int16", 17),
    "DCWH": Field(PORTS_AT + 13, "uint64", 18),
    "Tmp": Field(PORTS_AT + 21, "int16", 19),
}

#: For each model: its group, its fields, and the length of the block that repeats, if one does.
MODELS: dict[int, tuple[str, dict[str, Field], int]] = {
    **dict.fromkeys((101, 102, 103), ("inverter", _INVERTER, 0)),
    **dict.fromkeys((111, 112, 113), ("inverter", _FLOAT_INVERTER, 0)),
    160: ("mppt", _MPPT, 20),
    **dict.fromkeys((201, 202, 203, 204), ("meter", _METER, 0)),
    **dict.fromkeys((211, 212, 213, 214), ("meter", _FLOAT_METER, 0)),
    DER_AC: ("inverter", _DER_AC, 0),
    DER_DC: ("mppt", _DER_PORT, PORT_LENGTH),
    302: ("weather", _run("GHI POAI DFI DNI OTI", 2, "uint16"), 5),
    303: ("weather", _run("TmpBOM", 2, "int16", scale=0.1), 1),
    307: ("weather", _run("TmpAmb", 2, "int16", scale=0.1) | _run("RH Pres WndSpd WndDir Rain Snw", 3, "int16"), 0),
    308: (
        "weather",
        _run("GHI", 2, "uint16") | _run("TmpBOM TmpAmb", 3, "int16", scale=0.1) | _run("WndSpd", 5, "uint16"),
        0,
    ),
}
_NAMES = dict.fromkeys(f"{group}.{name}" for group, fields, _ in MODELS.values() for name in fields)
_FIELD_NAME = re.compile(r"([a-z]+)([1-9]\d{0,2})?\.(\w+)", re.ASCII)


def numbered(name: str) -> str:
    """Return a field's name with its number, which may be left out for the first.

    >>> numbered("inverter.W"), numbered("mppt2.DCV")
    ('inverter1.W', 'mppt2.DCV')
    """
    return _FIELD_NAME.sub(lambda found: f"{found[1]}{found[2] or 1}.{found[3]}", name)


def check_field(name: str, where: str) -> None:
    found = _FIELD_NAME.fullmatch(name)
    if not found or f"{found[1]}.{found[3]}" not in _NAMES:
        raise InputError(f'{where}: no SunSpec field "{name}". {suggest(name, _NAMES)}')


def locate(chain: Iterable[Model]) -> dict[str, tuple[Model, Field]]:
    """Return every field of a device by its numbered name. Fields of one name are numbered as they come.

    The 700 series gives only what no older model has, since a device with both says everything twice.
    """
    seen: Counter[tuple[str, str]] = Counter()
    older: set[tuple[str, str]] = set()
    located = {}
    for model in sorted(chain, key=lambda model: model.id >= DER_AC):
        for group, name, field in _fields(model):
            if model.id < DER_AC:
                older.add((group, name))
            elif (group, name) in older:
                continue
            if max(field.stop, (field.scale_offset or 0) + 1) <= model.length + 2:
                seen[group, name] += 1
                located[f"{group}{seen[group, name]}.{name}"] = (model, field)
    return located


def _fields(model: Model) -> Iterator[tuple[str, str, Field]]:
    group, fields, block = MODELS.get(model.id, ("", {}, 0))
    shifts: Iterable[int] = range(0, min(model.length, MAX_BLOCKS * block), block) if block else (0,)
    if model.id == DER_DC:
        shifts = [block * port for port in model.pv_ports]
        yield from _dc_totals(shifts)
    for shift in shifts:
        for name, field in fields.items():
            yield group, name, replace(field, offset=field.offset + shift)


def _dc_totals(shifts: list[int]) -> Iterator[tuple[str, str, Field]]:
    """The totals of model 714 may hold a battery, so the array's ports are summed. Several have no one voltage."""
    for name in ("DCA", "DCW", "DCV") if len(shifts) == 1 else ("DCA", "DCW") if shifts else ():
        first, *others = (_DER_PORT[name].offset + shift for shift in shifts)
        yield "inverter", name, replace(_DER_PORT[name], offset=first, addends=tuple(others))
