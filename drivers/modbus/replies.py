"""Tell which request a reply answers. No I/O.

Modbus RTU has no request number: a reply that comes after its timeout looks like the answer to any later request
of the same function and length. So each request stays on its device's list until it is known to be over. A device
answers in order and at most once, so a reply ends the first request that it fits, and all before that one.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from pymodbus.framer import FramerBase

EXCEPTION_BIT = 0x80
#: A gateway has given up waiting. The device may still answer, and some gateways pass that on as the next reply.
GATEWAY_EXCEPTIONS = (0x0A, 0x0B)
#: No reply is expected later than this, or after this many further requests to its device.
OWED_S = 60.0
OWED_REQUESTS = 16
_MAX_BUFFER_BYTES = 1024


@dataclass(eq=False, slots=True)
class Request:
    frame: bytes
    #: How a good reply begins: address, function and count of bytes for a read; all of it for a write.
    head: bytes
    pdu_bytes: int
    transaction: int
    sent_at: float
    #: A write is answered with its own bytes, so no echo can be told from the reply.
    mirrored: bool = False


class Replies:
    def __init__(self, framer: FramerBase, rtu: bool) -> None:
        self._framer = framer
        self._around = (0, 2) if rtu else (6, 0)
        self._owed: dict[int, deque[Request]] = {}
        self._heard = b""
        self._echo = b""
        self._asked = 0

    def expect(self, request: Request) -> None:
        self._owed.setdefault(request.head[0], deque(maxlen=OWED_REQUESTS)).append(request)
        self._asked = request.head[0]
        # What was begun before a request cannot be its answer.
        self._heard = b""
        self._echo = b"" if request.mirrored else request.frame

    def inherit(self, head: bytes, sent_at: float) -> None:
        """Reckon with a read, unseen and older than all of ours, whose reply begins with `head`."""
        owed = self._owed.setdefault(head[0], deque(maxlen=OWED_REQUESTS))
        if len(owed) < OWED_REQUESTS and not any(request.head == head and not request.frame for request in owed):
            owed.appendleft(Request(b"", head, 2 + head[2], 0, sent_at))

    def could_mislead(self, head: bytes, now: float) -> bool:
        """Return whether a reply that begins with `head` may still come for an earlier request."""
        owed = self._owed.get(head[0])
        while owed and owed[0].sent_at < now - OWED_S:
            owed.popleft()
        return bool(owed) and any(request.head == head for request in owed or ())

    def forget(self, head: bytes) -> None:
        owed = self._owed[head[0]]
        self._owed[head[0]] = deque((request for request in owed if request.head != head), OWED_REQUESTS)

    @property
    def garbled(self) -> bool:
        """Bytes have come since the last request that are neither its echo nor any reply."""
        return bool(self._heard)

    def hear(self, data: bytes) -> Iterator[tuple[Request, bytes]]:
        """Yield each reply's PDU, with the first request that it may answer."""
        self._heard = self._heard[-_MAX_BUFFER_BYTES:] + data
        if self._echo:
            # An adapter's echo of the request can pass for a reply, CRC and all.
            self._heard = self._heard.replace(self._echo, b"")
        while self._heard and (found := self._first_fit()):
            stop, request, pdu = found
            self._heard = self._heard[stop:]
            owed = self._owed[request.head[0]]
            given_up = pdu[0] & EXCEPTION_BIT and pdu[1] in GATEWAY_EXCEPTIONS
            # While a neighbour is asked, this may be the neighbour's reply under a wrong address.
            ends = not given_up and request.head[0] == self._asked
            while ends and owed.popleft() is not request:
                pass
            yield request, pdu

    def _first_fit(self) -> tuple[int, Request, bytes] | None:
        """Return where the first valid frame among any noise ends, the oldest request that it fits, and its PDU."""
        heard, (before, after), best = self._heard, self._around, None
        for address, owed in self._owed.items():
            for request in owed:
                at = before - 1
                while (at := heard.find(address, at + 1, best[0] if best else -1)) >= 0:
                    if heard.startswith(request.head, at):
                        pdu_bytes = request.pdu_bytes
                    elif heard[at + 1 : at + 2] == bytes([request.head[1] | EXCEPTION_BIT]):
                        pdu_bytes = 2
                    else:
                        continue
                    stop = at + 1 + pdu_bytes + after
                    if stop > len(heard) or (best and stop >= best[0]):
                        continue
                    frame = heard[at - before : stop]
                    _, _, transaction, pdu = self._framer.decode(frame)
                    valid = len(pdu) == pdu_bytes and pdu[0] == heard[at + 1] and transaction == request.transaction
                    if valid and not self._echo.startswith(frame):
                        best = stop, request, pdu
        return best
