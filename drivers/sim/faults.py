"""What a bad line or a bad device does to Modbus replies."""

import random
from collections.abc import Callable

from drivers.sim.modbus import crc16

#: What happens to a reply, by the name of the fault.
WIRE_FAULTS = {
    "dead": "it never comes",
    "slow": "it comes just after the timeout",
    "late": "it comes when the device is next asked, before that answer",
    "stranger": "it carries another address",
    "bad-crc": "one bit is flipped",
    "cut": "its end is missing",
    "exception": "it is exception 4",
    "echo": "the request comes back before it",
    "noise": "random bytes come before and after it",
    "busy": "it is exception 6",
    "second-master": "another master's request comes in its place, and the reply to that, of the same length",
    "wrong-length": "over Modbus TCP, its header keeps the request's length",
}
#: The reply is still there, so no sample may be lost.
HARMLESS = frozenset({"echo", "noise", "wrong-length"})
_TCP_HEADER_BYTES = 6


class Saboteur:
    """A port's `tamper`. Like a real device, each address answers in order."""

    def __init__(self, choose: Callable[[int], str | None], rtu: bool, slow_s: float, seed: int = 0) -> None:
        """`choose` is given the address for each reply, and returns a fault or None."""
        self._choose = choose
        self._rtu = rtu
        self._slow_s = slow_s
        self._random = random.Random(seed)
        self._withheld: dict[int, bytes] = {}
        self._busy_until: dict[int, float] = {}

    def __call__(self, request: bytes, reply: bytes, now: float) -> list[tuple[float, bytes]]:
        address = reply[0 if self._rtu else _TCP_HEADER_BYTES]
        fault = self._choose(address)
        delay_s = max(self._busy_until.get(address, 0.0) - now, self._slow_s if fault == "slow" else 0.0)
        self._busy_until[address] = now + delay_s + (1e-4 if delay_s else 0.0)
        earlier = self._withheld.pop(address, b"")
        if fault == "late":
            self._withheld[address] = reply
        data = earlier + self._spoilt(fault, request, reply)
        return [(delay_s, data)] if data else []

    def _spoilt(self, fault: str | None, request: bytes, reply: bytes) -> bytes:
        body = reply[:-2] if self._rtu else reply[_TCP_HEADER_BYTES:]
        draw = self._random
        match fault:
            case "dead" | "late":
                return b""
            case "stranger":
                return self._framed(reply, bytes([(body[0] + draw.randrange(3)) % 247 + 1]) + body[1:])
            case "exception":
                return self._framed(reply, bytes([body[0], body[1] | 0x80, 4]))
            case "busy":
                return self._framed(reply, bytes([body[0], body[1] | 0x80, 6]))
            case "wrong-length" if not self._rtu:
                return reply[:4] + request[4:_TCP_HEADER_BYTES] + body
            case "second-master":
                # Behind a Modbus TCP gateway, all that shows of it is the collision.
                asked = request[-8:-2]
                theirs = asked[:2] + bytes([asked[2] ^ 0x40]) + asked[3:]
                answer = body[:3] + draw.randbytes(len(body) - 3)
                return self._framed(reply, theirs) + self._framed(reply, answer) if self._rtu else b""
            case "bad-crc":
                # TCP has its own checksum, so there a spoilt frame never arrives.
                bit = 1 << draw.randrange(8 * len(reply))
                return (int.from_bytes(reply) ^ bit).to_bytes(len(reply)) if self._rtu else b""
            case "cut":
                return reply[: draw.randrange(1, len(reply) - 1)]
            case "echo":
                return request + reply
            case "noise":
                return draw.randbytes(draw.randint(1, 12)) + reply + draw.randbytes(draw.randint(0, 3))
        return reply

    def _framed(self, reply: bytes, body: bytes) -> bytes:
        return body + crc16(body) if self._rtu else reply[:4] + len(body).to_bytes(2) + body
