"""From the registers of one model to its points' values, allowing for what makers really send. No I/O."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace

from msgspec import structs

from drivers.errors import DeviceError
from drivers.modbus.registers import Placed, decode
from drivers.profile import Point
from drivers.sunspec.models import DER_AC, MODELS, Field, Model
from drivers.sunspec.signs import CounterSign, SignCheck, is_positive_while_selling
from drivers.values import NoValueError, tidy

#: Gives a value in its stored unit, from the model's registers.
Decoder = Callable[[bytes], float]

#: Off, sleeping, starting, shutting down and standby.
RESTING = (1, 2, 3, 6, 8)
_OFF = 1
_POWERS = ("W", "WphA", "WphB", "WphC")
#: An inverter at rest sends 0 for these, where it means that it does not measure them.
_UNMEASURED_AT_REST = ("Tmp", "Hz", "PhV", "PPV")
#: With the frequency, these tell a dead grid from a block that holds nothing.
_WITNESSES = ("Hz", "W", "WH", "DCV", "PhVphA", "TotWhExp", "TotWhImp")


class Block:
    """The part of one model that is read at each poll."""

    def __init__(self, model: Model, points: Mapping[str, tuple[str, Field, Point]], meter_positive: str | None):
        """`points` gives each point with its field's name and place."""
        self.model = model
        self._reversed = meter_positive == "selling" if meter_positive else is_positive_while_selling(model)
        self._sign_is_given = meter_positive is not None
        self._placed: list[Placed] = []
        self.decoders = {name: self._decoder(*entry) for name, entry in points.items()}
        self._zero_at_rest = {
            name: field.placed(Point())
            for name, (key, field, _) in points.items()
            if model.group != "meter" and (key.startswith(_UNMEASURED_AT_REST) or key == "WH")
        }
        own = {key: field for key, field in MODELS[model.id][1].items() if field.stop <= model.length + 2}
        has_grid = "Hz" in own and all((field.scale_offset or 0) < model.length + 2 for field in own.values())
        self._own = {
            key: self._decoder(key, own[key], Point()) for key in (*_WITNESSES, "St") if has_grid and key in own
        }
        # Only a meter whose sign rests on nothing but the standard is checked.
        is_open = not (self._sign_is_given or self._reversed) and "TotWhImp" in self._own
        as_sent = [point.scale > 0 for key, _, point in points.values() if key == "W"]
        self._sign_check = SignCheck() if is_open and any(as_sent) else None

    def requests(self, most: int) -> tuple[list[tuple[int, int]], list[int]]:
        """Return reads that cover the model from its start and cut no value in two; and the far scale factors.

        Those are too far from a value of theirs to come in one read with it.
        """
        inner = {placed.register + at for placed in self._placed for at in range(1, placed.format.size // 2)}
        end = max((placed.span.stop for placed in self._placed), default=2)
        chunks, first = [], 0
        while first < end:
            stop = min(first + max(most, 2), end)
            while stop in inner and stop - 1 > first:
                stop -= 1
            while stop in inner:
                stop += 1
            chunks.append((first, stop))
            first = stop
        far = {
            placed.point.scale_register
            for placed in self._placed
            if placed.point.scale_register is not None
            and not any(first <= placed.span.first and placed.span.stop <= stop for first, stop in chunks)
        }
        return chunks, sorted(far)

    def own_value(self, key: str, image: bytes) -> float | None:
        if key in self._own:
            with contextlib.suppress(DeviceError):
                return self._own[key](image)
        return None

    def is_blank(self, image: bytes, state: float | None, power_w: float | None) -> bool:
        """Return whether the device is passing on a reply that it never got. `state` and `power_w` are its inverter's.

        Such a block shows no grid, no light, and not even a lifetime count.
        """
        if self.model.group == "mppt":
            return not any(image[4:]) and (power_w or 0) > 0
        if self.own_value("Hz", image) != 0 or any(self.own_value(key, image) for key in _WITNESSES):
            return False
        # Model 701 says "off" with a 0, as any blank block does.
        says_so = state in RESTING and not (self.model.id == DER_AC and state == _OFF)
        return not (says_so and self.model.group == "inverter")

    def is_unmeasured_at_rest(self, name: str, image: bytes) -> bool:
        placed = self._zero_at_rest.get(name)
        return placed is not None and placed.format.unpack_from(image, 2 * placed.register)[0] == 0

    def newly_doubts_sign(self, image: bytes) -> bool:
        if self._sign_check is None or (power_w := self.own_value("W", image)) is None:
            return False
        counts = (self.own_value(key, image) or 0.0 for key in ("TotWhImp", "TotWhExp"))
        return self._sign_check.newly_contradicts(power_w, *counts)

    def _decoder(self, key: str, field: Field, point: Point) -> Decoder:
        # A site file that turns the power round by its scale has allowed for the maker already.
        is_reversed = self._reversed and (self._sign_is_given or point.scale > 0)
        if is_reversed and self.model.group == "meter" and key in _POWERS:
            field = replace(field, scale=-field.scale)
        if key.startswith(("TotWh", "WH", "DCWH")):
            return self._counter(field, point)
        first = self._plain(field, point)
        if field.addends:
            bare = structs.replace(point, offset=0.0)
            return _sum([first, *(self._plain(replace(field, offset=at), bare) for at in field.addends)])
        if field.substitute is not None:
            return _either(first, self._plain(replace(field, offset=field.substitute), point))
        return first

    def _plain(self, field: Field, point: Point) -> Decoder:
        placed = field.placed(point)
        self._placed.append(placed)
        # Adding 0 turns the -0.0 of a reversed sign into 0.
        return lambda image: decode(placed, image, 0) + 0.0

    def _counter(self, field: Field, point: Point) -> Decoder:
        """A lifetime count that is sent as a negative number stands for its size."""
        as_sent, at = self._plain(field, point), 2 * field.offset
        if field.kind not in ("acc32", "float32") or point.type == "uint32":
            return as_sent
        signed = "int32" if field.kind == "acc32" else None
        negated = self._plain(field, structs.replace(point, type=signed, scale=-abs(point.scale)))
        if field.kind == "float32" or point.type == "int32":
            return lambda image: (negated if image[at] & 0x80 else as_sent)(image)
        sign = CounterSign(self.model)
        return lambda image: (negated if sign.is_negative(int.from_bytes(image[at : at + 4])) else as_sent)(image)


def _sum(parts: list[Decoder]) -> Decoder:
    """A port that never has a value is not wired. One that has had a value must have one."""
    proven: set[int] = set()

    def total(image: bytes) -> float:
        values = {}
        for at, part in enumerate(parts):
            try:
                values[at] = part(image)
            except NoValueError:
                if at in proven or (at == len(parts) - 1 and not values):
                    raise
        proven.update(values)
        return tidy(sum(values.values()))

    return total


def _either(first: Decoder, second: Decoder) -> Decoder:
    def value(image: bytes) -> float:
        try:
            return first(image)
        except NoValueError:
            return second(image)

    return value
