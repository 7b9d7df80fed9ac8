"""Follow a device's chain of models, one read at a time, so that the walk can stop anywhere and go on. No I/O."""

import struct
from collections.abc import Generator
from dataclasses import replace

from drivers.sunspec.models import COMMON, DER_DC, END, MAX_BLOCKS, PORT_LENGTH, PORTS_AT, PV_PORT, Model

_MAX_MODELS = 200
#: In the common model: the offset and the length of each text.
MAKER, PRODUCT, _OPTIONS = (2, 16), (18, 16), (34, 8)
#: Yields a first register and a count, and is sent the registers, or None if the device has none there.
_Steps = Generator[tuple[int, int], bytes | None, None]


def text_of(data: bytes | None) -> str:
    words = (data or b"").partition(b"\0")[0].decode(errors="replace")
    return " ".join("".join(char for char in words if char.isprintable()).split())


class Walk:
    def __init__(self, base: int) -> None:
        self.models: list[Model] = []
        self._steps = self._follow(base + 2)
        #: The read that comes next: its first register and count. None once the chain has ended.
        self.request: tuple[int, int] | None = next(self._steps)

    def take(self, data: bytes | None) -> None:
        """Give the answer to `request`: None if the device has no such registers."""
        try:
            self.request = self._steps.send(data)
        except StopIteration:
            self.request = None

    def _follow(self, register: int) -> _Steps:
        while len(self.models) < _MAX_MODELS and register <= 0xFFFE and (head := (yield register, 2)):
            model_id, length = struct.unpack(">HH", head)
            if model_id in (END, 0) or register + 2 + length > 0x10000:
                return
            model = Model(model_id, register, length)
            if model.group == "meter":
                model = yield from self._with_makers(model)
            elif model_id == DER_DC:
                model = yield from _with_ports(model)
            self.models.append(model)
            register += 2 + length

    def _with_makers(self, meter: Model) -> Generator[tuple[int, int], bytes | None, Model]:
        """A meter behind an inverter has a common model of its own, and the inverter's maker decides its signs."""
        commons = [model for model in self.models if model.id == COMMON and model.length + 2 >= sum(_OPTIONS)]
        makers, options = [], ""
        for common in dict.fromkeys(commons[:1] + commons[-1:]):
            makers.append(text_of((yield common.register + MAKER[0], MAKER[1])))
        if commons:
            options = text_of((yield commons[-1].register + _OPTIONS[0], _OPTIONS[1]))
        return replace(meter, makers=tuple(makers), options=options)


def _with_ports(model: Model) -> Generator[tuple[int, int], bytes | None, Model]:
    pv_ports = []
    for port in range(min((model.length + 2 - PORTS_AT) // PORT_LENGTH, MAX_BLOCKS)):
        if (yield model.register + PORTS_AT + PORT_LENGTH * port, 1) == PV_PORT.to_bytes(2):
            pv_ports.append(port)
    return replace(model, pv_ports=tuple(pv_ports))
