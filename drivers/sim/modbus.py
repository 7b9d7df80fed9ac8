"""The devices' side of Modbus. It shares no framing code with the driver, so each checks the other."""

import abc
import struct
from collections.abc import Iterator, Mapping
from typing import Protocol, runtime_checkable

from drivers.modbus.registers import Span
from drivers.profile import BIT_TABLES, RegisterTable

_TABLES: dict[int, RegisterTable] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_BAD_FUNCTION = 1
_REQUEST_BYTES = 8


def crc16(data: bytes) -> bytes:
    """Return the two bytes that end an RTU frame.

    >>> crc16(b"123456789").hex()
    '374b'
    """
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


class Slave(Protocol):
    def read(self, span: Span) -> bytes | int | None:
        """Return the registers, an exception code, or None for silence."""


@runtime_checkable
class Versatile(Protocol):
    """A device that knows more functions than reading registers."""

    def answer(self, pdu: bytes) -> bytes | int | None:
        """Return the reply's whole PDU, an exception code, or None for silence."""


def _answer(devices: Mapping[int, Slave], request: bytes) -> bytes:
    """Return address and PDU of the reply to a request's address and PDU; nothing where no device answers."""
    address, function = request[:2]
    if (device := devices.get(address)) is None:
        return b""
    result: bytes | int | None = _BAD_FUNCTION
    is_own = function <= 2 and isinstance(device, Versatile)
    if function in _TABLES and len(request) == 6 and not is_own:
        first, count = struct.unpack(">HH", request[2:])
        result = device.read(Span(_TABLES[function], first, first + count))
        if isinstance(result, bytes):
            if _TABLES[function] in BIT_TABLES:
                result = sum(bool(state) << at for at, state in enumerate(result[1::2])).to_bytes(
                    -(-count // 8), "little"
                )
            result = bytes([function, len(result)]) + result
    elif isinstance(device, Versatile):
        result = device.answer(request[1:])
    if result is None:
        return b""
    if isinstance(result, int):
        return bytes([address, function | 0x80, result])
    return bytes([address]) + result


class _Responder(abc.ABC):
    def __init__(self, devices: Mapping[int, Slave]) -> None:
        self._devices = devices
        self._heard = b""

    def __call__(self, data: bytes) -> bytes:
        self._heard += data
        return b"".join(self._replies())

    @abc.abstractmethod
    def _replies(self) -> Iterator[bytes]:
        """Take each whole request from what was heard, and answer it."""


class RtuResponder(_Responder):
    def _replies(self) -> Iterator[bytes]:
        while len(self._heard) >= _REQUEST_BYTES:
            request, crc = self._heard[:6], self._heard[6:_REQUEST_BYTES]
            if crc16(request) != crc:
                self._heard = self._heard[1:]
                continue
            self._heard = self._heard[_REQUEST_BYTES:]
            if reply := _answer(self._devices, request):
                yield reply + crc16(reply)


class TcpResponder(_Responder):
    def _replies(self) -> Iterator[bytes]:
        while len(self._heard) >= 6 and len(self._heard) >= (size := 6 + int.from_bytes(self._heard[4:6])):
            frame, self._heard = self._heard[:size], self._heard[size:]
            if size >= 8 and (reply := _answer(self._devices, frame[6:])):
                yield frame[:4] + len(reply).to_bytes(2) + reply
