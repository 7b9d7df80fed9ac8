"""A SunSpec device whose chain has the models that some points need."""

import struct
from collections.abc import Callable, Mapping

from drivers.modbus.registers import Placed, Span
from drivers.profile import Point
from drivers.sim.registers import BAD_ADDRESS, BAD_COUNT, Readings, fill
from drivers.sunspec.models import BASES, COMMON, DER_AC, DER_DC, END, MARKER, Model, locate, numbered

SUNSPEC_HABITS = {
    "zero-frame": "the inverter's block is all zeros, with the state at 'fault'",
    "kostal": "the meter's export counter is negative",
    "solaredge": "the meter's power is positive while selling, and a sleeping inverter's temperatures are 0",
    "no-end": "the chain has no end marker, and a read past it gets no reply",
    "models-700": "the inverter has models 701 and 714 in place of 103 and 160",
}
#: The models on offer, each with its length; and for one with a block that repeats, the block's.
_OFFER = {"inverter": [(103, 50, 0)], "mppt": [(160, 8, 20)], "meter": [(203, 105, 0)],
          "weather": [(302, 0, 5), (303, 0, 1), (307, 11, 0)]}  # fmt: skip
_OFFER_700 = _OFFER | {"inverter": [(DER_AC, 153, 0)], "mppt": [(DER_DC, 18, 25)]}
_MAKERS = {"kostal": b"KOSTAL", "solaredge": b"SolarEdge "}
_SLEEPING, _FAULT = 2, 7
#: The name under which the state is served if no point asks for it.
_STATE = ""


class SimulatedSunSpec:
    def __init__(
        self, points: Mapping[str, Point], readings: Readings, has_habit: Callable[[str], bool] = lambda _: False
    ) -> None:
        self._readings = readings
        self._has_habit = has_habit
        self._fields = {name: numbered(point.field or "") for name, point in points.items()}
        points = {_STATE: Point(field="inverter.St"), **points}
        self._maps = [_Map(points, list(self._fields.values()), offer) for offer in (_OFFER, _OFFER_700)]
        # Some fields are only in the 700 series.
        self._needs_700 = bool(set(self._fields.values()) & (self._maps[1].located.keys() - self._maps[0].located))

    def read(self, span: Span) -> bytes | int | None:
        if (readings := self._readings()) is None:
            return None
        if not 1 <= span.stop - span.first <= 125:
            return BAD_COUNT
        habits = {habit for habit in SUNSPEC_HABITS if self._has_habit(habit)}
        layout = self._maps["models-700" in habits or self._needs_700]
        if "no-end" in habits and span.stop > layout.stop - 2:
            return None
        if span.table != "holding" or span.first < BASES[0] or span.stop > layout.stop:
            return BAD_ADDRESS
        maker = next((name for habit, name in _MAKERS.items() if habit in habits), b"sunledger")
        words = layout.fixed | _words(BASES[0] + 4, maker.ljust(32, b"\0") + b"simulator\0")
        values = self._as_solaredge(readings) if "solaredge" in habits else readings
        for model, points in layout.points.items():
            if model.register < span.stop and span.first < model.register + 2 + model.length:
                own = fill(points, values)[0]
                if "zero-frame" in habits and model.group == "inverter":
                    own = dict.fromkeys(range(2, model.length + 2), b"\0\0")
                    own |= fill({_STATE: points[_STATE]}, {_STATE: _FAULT})[0] if _STATE in points else {}
                for placed in points.values() if "kostal" in habits else ():
                    if str(placed.point.field).endswith("TotWhExp"):
                        count = int.from_bytes(own[placed.register] + own[placed.register + 1])
                        own |= _words(placed.register, (-count % 2**32).to_bytes(4))
                words |= {model.register + at: word for at, word in own.items()}
        return b"".join(words.get(at, b"\0\0") for at in range(span.first, span.stop))

    def _as_solaredge(self, readings: Mapping[str, float | None]) -> dict[str, float | None]:
        values = dict(readings)
        powers = [readings.get(name) or 0 for name, field in self._fields.items() if field == "inverter1.W"]
        asleep = bool(powers) and powers[0] <= 0
        values[_STATE] = _SLEEPING if asleep else None
        for name, field in self._fields.items():
            group, _, key = field.partition(".")
            if group.startswith("meter") and key.startswith("W") and (power_w := values.get(name)):
                values[name] = -power_w
            elif asleep and group.startswith("inverter") and key.startswith("Tmp"):
                values[name] = 0.0
        return values


class _Map:
    """One chain of models, and where the points lie in it."""

    def __init__(self, points: Mapping[str, Point], fields: list[str], offer: Mapping[str, list[tuple[int, int, int]]]):
        chain = _chain(fields, offer)
        self.located = locate(chain)
        self.stop = chain[-1].register + chain[-1].length + 4
        self.points: dict[Model, dict[str, Placed]] = {model: {} for model in chain}
        self.fixed = _words(BASES[0], MARKER)
        # Whatever no point asks for is "not implemented".
        for model, field in self.located.values():
            placed = field.placed(Point())
            self.fixed |= _words(
                model.register + field.offset, int(placed.point.no_value[0]).to_bytes(placed.format.size)
            )
        # A total of model 714 is read from the ports, so a port's own point comes later and replaces it.
        for name, point in sorted(points.items(), key=lambda item: str(item[1].field).startswith("mppt")):
            if found := self.located.get(numbered(point.field or "")):
                self.points[found[0]][name] = found[1].placed(point)
        for model in (*chain, Model(END, self.stop - 2, 0)):
            self.fixed |= _words(model.register, struct.pack(">HH", model.id, model.length))


def _words(register: int, data: bytes) -> dict[int, bytes]:
    return {register + at // 2: data[at : at + 2] for at in range(0, len(data), 2)}


def _chain(fields: list[str], offer: Mapping[str, list[tuple[int, int, int]]]) -> list[Model]:
    chain = [Model(COMMON, BASES[0] + 2, 66)]
    for group, models in offer.items():
        count = max((int(field.split(".")[0][len(group) :]) for field in fields if field.startswith(group)), default=0)
        if models[0][0] == DER_DC and any(field.startswith("inverter1.DC") for field in fields):
            count = max(count, 1)
        for model_id, length, block in models if count else ():
            for _ in range(1 if block else count):
                register, ports = chain[-1].register + 2 + chain[-1].length, range(count * (model_id == DER_DC))
                chain.append(Model(model_id, register, length + block * count, pv_ports=tuple(ports)))
    return chain
