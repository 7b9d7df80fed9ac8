"""Channels that are computed from others: raw sensors, sums and products."""

import graphlib
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import dataclass, replace

from analysis.counters import COARSEST_STEP
from daq.config.channel import Channel
from daq.config.tables.derived import DerivedTable
from drivers import units
from drivers.errors import DeviceError, InputError
from drivers.schema import suggest
from drivers.sensors.formulas import CurrentLoop, Formula, Platinum, Product, Thermocouple, WeightedSum
from drivers.values import MAX_MAGNITUDE, tidy

#: For each kind: the keys that it needs, and those that it may have.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "sum": ((), ("weights", "counter")),
    "product": ((), ("unit",)),
    "negate": ((), ()),
    "pt100": ((), ("lead_ohm",)),
    "pt1000": ((), ("lead_ohm",)),
    "thermocouple": (("type",), ("cold_junction", "cold_junction_c")),
    "thermopile": (("sensitivity_uv",), ()),
    "shunt": (("rated_a", "rated_mv"), ()),
    "loop": (("at_4ma", "at_20ma", "unit"), ("resistor_ohm",)),
}
_ARITHMETIC = ("sum", "product", "negate")


@dataclass(frozen=True)
class Derived:
    inputs: tuple[str, ...]
    formula: Formula
    channel: Channel
    #: Its first input is a raw signal, which means nothing by itself.
    is_sensor: bool

    def value(self, inputs: list[float]) -> float:
        value = self.formula.value(inputs)
        if not (self.channel.low <= value <= self.channel.high and abs(value) < MAX_MAGNITUDE):
            raise DeviceError(f"it comes to {value:g} {self.channel.unit}, which is not possible")
        return tidy(value + 0.0)


@dataclass(frozen=True)
class Derivation:
    """`formulas` has each derived channel after those that it needs."""

    formulas: dict[str, Derived]

    @classmethod
    def of(cls, formulas: Mapping[str, Derived]) -> "Derivation":
        order = graphlib.TopologicalSorter({name: derived.inputs for name, derived in formulas.items()}).static_order()
        return cls({name: formulas[name] for name in order if name in formulas})

    def apply(self, values: MutableMapping[str, float]) -> dict[str, str]:
        """Add each derived channel whose inputs are all in `values`. Return why any of those has no value."""
        invalid = {}
        for name, derived in self.formulas.items():
            if all(channel in values for channel in derived.inputs):
                try:
                    values[name] = derived.value([values[channel] for channel in derived.inputs])
                except DeviceError as error:
                    invalid[name] = str(error)
        return invalid

    def sources(self, channels: Iterable[str]) -> set[str]:
        """Return the channels that instruments must give, for `channels` to be known."""
        needed = set(channels)
        for name, derived in reversed(self.formulas.items()):
            if name in needed:
                needed.remove(name)
                needed.update(derived.inputs)
        return needed

    def given(self, channels: Iterable[str]) -> list[str]:
        """Return the derived channels that can be computed from `channels`."""
        known, found = set(channels), []
        for name, derived in self.formulas.items():
            if known.issuperset(derived.inputs):
                known.add(name)
                found.append(name)
        return found


def resolve_derived(tables: Mapping[str, DerivedTable], measured: Mapping[str, Channel]) -> dict[str, Derived]:
    """Return the derived channels. All are keyed by `device.point`."""
    known = dict.fromkeys([*measured, *tables])
    kinds = {name: _kind(table, _where(name)) for name, table in tables.items()}
    inputs = {name: _inputs(name, table, kinds[name], known) for name, table in tables.items()}
    try:
        order = [name for name in graphlib.TopologicalSorter(inputs).static_order() if name in tables]
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise InputError(f"{_where(circle[0])} depends on itself: {' → '.join(circle)}. Break the circle.") from None
    channels, formulas = dict(measured), {}
    for name in order:
        table, where = tables[name], _where(name)
        counters = [source for source in inputs[name] if channels[source].counter]
        if counters and kinds[name] != "sum":
            raise InputError(f'{where}: "{counters[0]}" is a counter, from which only a sum can be derived.')
        formula, unit = _formula(
            table, kinds[name], [(source, channels[source].unit) for source in inputs[name]], where
        )
        # A difference of two irradiances, say, is not bound as they are.
        low, high = (units.Unit("") if kinds[name] in _ARITHMETIC else unit).limits(table.min, table.max)
        if low >= high:
            raise InputError(f"{where}: min ({low:g}) must be below max ({high:g}). Give both.")
        channels[name] = Channel(unit.base, low=low, high=high)
        if counters or table.counter:
            channels[name] = _sum_of_counters(channels[name], table, [channels[part] for part in inputs[name]], where)
        formulas[name] = Derived(inputs[name], formula, channels[name], kinds[name] not in _ARITHMETIC)
    return formulas


def _sum_of_counters(plain: Channel, table: DerivedTable, parts: list[Channel], where: str) -> Channel:
    """The readings are summed, and the sum is counted. So a total in two registers is not counted twice."""
    if len({part.resets_daily for part in parts if part.counter}) > 1:
        raise InputError(f"{where} mixes daily and lifetime counters. Use counters of one kind.")
    weights = table.weights or [1.0] * len(parts)
    rising = [(weight > 0) != part.counts_down for weight, part in zip(weights, parts, strict=True)]
    steps = [abs(weight) * part.step for weight, part in zip(weights, parts, strict=True)]
    turns = [
        abs(weight) * part.rollover * (1 if rises or not any(rising) else -1)
        for weight, part, rises in zip(weights, parts, rising, strict=True)
        # The low register of a pair carries into the high one.
        if part.rollover and abs(weight) * part.rollover > max(*steps, COARSEST_STEP)
    ]
    is_net = any(rising) and not all(rising)
    return replace(
        plain,
        counter=True,
        step=max(steps) if is_net else min(steps),
        resets_daily=any(part.resets_daily for part in parts),
        counts_down=not any(rising),
        is_net=is_net,
        part_rollovers=tuple(turns),
    )


def _where(channel: str) -> str:
    return "devices." + channel.replace(".", ".derived.")


def _kind(table: DerivedTable, where: str) -> str:
    given = [key for key in table.__struct_fields__ if getattr(table, key) is not None]
    kinds = [key for key in given if key in _KEYS]
    if len(kinds) != 1:
        raise InputError(f"{where} needs exactly one of the keys {', '.join(_KEYS)}.")
    needed, optional = _KEYS[kinds[0]]
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"{where}.{missing[0]} is missing. A {kinds[0]} needs {', '.join(needed)}.")
    if extra := [key for key in given if key not in (*kinds, *needed, *optional, "min", "max")]:
        raise InputError(f"{where}.{extra[0]} does not go with {kinds[0]}. Remove it.")
    if kinds == ["thermocouple"] and (table.cold_junction is None) == (table.cold_junction_c is None):
        raise InputError(
            f"{where} needs either cold_junction, a channel with the temperature of the terminals, "
            "or a fixed cold_junction_c."
        )
    return kinds[0]


def _inputs(name: str, table: DerivedTable, kind: str, known: Mapping[str, None]) -> tuple[str, ...]:
    given = getattr(table, kind)
    names = [given] if isinstance(given, str) else list(given)
    if not names:
        raise InputError(f"{_where(name)}.{kind} is empty. List its channels.")
    if table.cold_junction is not None:
        names.append(table.cold_junction)
    channels = tuple(source if "." in source else f"{name.partition('.')[0]}.{source}" for source in names)
    for channel in channels:
        if channel not in known:
            raise InputError(f'{_where(name)}: no channel "{channel}". {suggest(channel, known)}')
    return channels


def _formula(table: DerivedTable, kind: str, inputs: list[tuple[str, str]], where: str) -> tuple[Formula, units.Unit]:
    """`inputs` has each input's name and stored unit."""

    def require(*wanted: str) -> None:
        for (name, unit), base in zip(inputs, wanted, strict=False):
            if unit != base:
                choices = ", ".join(units.spellings(base)) or base or "no unit"
                raise InputError(f'{where}: "{name}" is in {unit or "no unit"}, but this needs {choices}.')

    if kind in ("sum", "negate"):
        weights = [-1.0] if kind == "negate" else [1.0] * len(inputs) if table.weights is None else table.weights
        if len(weights) != len(inputs) or 0 in weights:
            raise InputError(f"{where}.weights must have a number other than 0 for each of its {len(inputs)} channels.")
        require(*[inputs[0][1]] * len(inputs))
        return WeightedSum(tuple(weights)), units.Unit(inputs[0][1])
    if kind == "product":
        return Product(), _product_unit([unit for _, unit in inputs], table.unit, where)
    if kind in ("pt100", "pt1000"):
        require(units.RESISTANCE)
        return Platinum(float(kind[2:]), table.lead_ohm or 0.0), units.Unit(units.TEMPERATURE)
    if table.type is not None:
        require(units.VOLTAGE, units.TEMPERATURE)
        return Thermocouple(table.type, table.cold_junction_c), units.Unit(units.TEMPERATURE)
    if table.sensitivity_uv is not None:
        require(units.VOLTAGE)
        return WeightedSum((1e6 / table.sensitivity_uv,)), units.Unit(units.IRRADIANCE)
    if table.rated_a is not None and table.rated_mv is not None:
        require(units.VOLTAGE)
        return WeightedSum((1e3 * table.rated_a / table.rated_mv,)), units.Unit(units.CURRENT)
    require(units.CURRENT if table.resistor_ohm is None else units.VOLTAGE)
    unit = units.parse_unit(table.unit or "")
    at_4ma, at_20ma = unit.to_base(table.at_4ma or 0.0), unit.to_base(table.at_20ma or 0.0)
    if at_4ma == at_20ma:
        raise InputError(f"{where}: at_4ma and at_20ma are the same. Give the two ends of the sensor's range.")
    return CurrentLoop(at_4ma, at_20ma, table.resistor_ohm or 1.0), unit


def _product_unit(factors: list[str], stated: str | None, where: str) -> units.Unit:
    """The factors are in their stored units, so the product is too: `stated` only names it."""
    named = sorted(unit for unit in factors if unit)
    evident = units.POWER if named == [units.CURRENT, units.VOLTAGE] else "".join(named) if len(named) < 2 else None
    if stated is None and evident is None:
        raise InputError(f"{where}.unit is missing. Name the unit of {' × '.join(named)}.")
    unit = units.parse_unit(evident or "" if stated is None else stated)
    if unit != units.Unit(unit.base):
        raise InputError(f'{where}.unit is "{stated}", but a product of stored values is in "{unit.base}". Write that.')
    return unit
