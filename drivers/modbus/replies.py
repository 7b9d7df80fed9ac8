"""Tell which request a reply answers. No I/O.

Modbus RTU has no request number: a reply that comes after its timeout looks like the answer to any later request
of the same function and length. So each request stays on its device's list until it is known to be over. A device
answers in order and at most once, so a reply ends the first request that it fits, and all before that one.

A second master's requests go on the same list. A reply that fits one of them as well as ours is not taken.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from drivers.modbus.exceptions import EXCEPTION_BIT, GATEWAY_EXCEPTIONS
from drivers.modbus.overheard import crc, rtu_replies, rtu_requests

#: No reply is expected later than this, or after this many further requests to its device.
OWED_S = 60.0
OWED_REQUESTS = 16
_MAX_BUFFER_BYTES = 1024
_READ_REQUEST_BYTES = 8
_MBAP_BYTES = 6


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
    #: Another master sent it.
    foreign: bool = False


def reply_head(address: int, function: int, quantity: int) -> bytes:
    """Return the address, function and count of bytes with which the reply to a read begins."""
    return bytes([address, function, (quantity + 7) // 8 if function <= 2 else 2 * quantity])


class Replies:
    def __init__(self, rtu: bool) -> None:
        self._rtu = rtu
        self._owed: dict[int, deque[Request]] = {}
        self._heard = b""
        #: This many bytes of it came before the last request. They may begin a foreign request, but not our reply.
        self._early = 0
        self._echo = b""
        self._written: set[bytes] = set()
        self._asked = 0
        #: How often a second master has shown itself, and how it last did.
        self.foreign_frames = 0
        self.foreign_sign = ""
        #: Its last request has had no reply yet.
        self.foreign_waits = False

    def expect(self, request: Request) -> None:
        self._owed_by(request.head[0]).append(request)
        self._asked = request.head[0]
        self._heard = self._heard[1 - _READ_REQUEST_BYTES :]
        self._early = len(self._heard)
        self._echo = b"" if request.mirrored else request.frame
        if request.mirrored and self._rtu:
            self._written.add(request.frame)

    def is_owed(self, request: Request) -> bool:
        return request in self._owed[request.head[0]]

    def inherit(self, head: bytes, sent_at: float) -> None:
        """Reckon with a read, unseen and older than all of ours, whose reply begins with `head`."""
        owed = self._owed_by(head[0])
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
    def unexplained(self) -> bytes:
        """What has come since the last request, and is neither its echo nor any reply."""
        return self._heard[self._early :]

    def hear(self, data: bytes, complete: bool = False) -> Iterator[tuple[Request, bytes]]:
        """Yield each reply's PDU, with the first request that it may answer.

        Unless what was heard is `complete`, its end may be half a reply, and is not searched for foreign requests.
        """
        if len(self._heard) > _MAX_BUFFER_BYTES:
            self._drop(len(self._heard) - _MAX_BUFFER_BYTES)
        self._heard += data
        if self._echo:
            # An adapter's echo of the request can pass for a reply, CRC and all.
            self._heard = self._heard.replace(self._echo, b"")
        while self._heard:
            found = self._first_fit()
            before = found[0] if found else len(self._heard) * complete
            if before and self._rtu and self._take_foreign_request(before):
                continue
            if not found:
                return
            _, stop, request, pdu = found
            self._drop(stop)
            yield self._settle(request, pdu), pdu

    def hear_unasked(self, data: bytes) -> list[Request]:
        """Take what came between two of our requests, and return the requests that it answers."""
        owed = any(not request.foreign for requests in self._owed.values() for request in requests)
        if not owed:
            # With our request answered, the same bytes again are no echo.
            self._echo = b""
        frames, answered = self.foreign_frames, [request for request, _ in self.hear(data, complete=True)]
        is_explained = owed or answered or self.foreign_frames > frames
        # A gateway may send every reply to all of its clients, and their requests to none.
        if self._rtu and not is_explained and (reply := next(rtu_replies(data), None)):
            self._note_foreign(f"unit {reply[0]} sends replies that we did not ask for")
        return answered

    def _owed_by(self, address: int) -> deque[Request]:
        if address not in self._owed:
            self._owed[address] = deque(maxlen=OWED_REQUESTS)
        return self._owed[address]

    def _drop(self, count: int) -> None:
        self._heard, self._early = self._heard[count:], max(self._early - count, 0)

    def _note_foreign(self, sign: str) -> None:
        self.foreign_frames += 1
        self.foreign_sign = sign

    def _take_foreign_request(self, before: int) -> bool:
        for stop, frame in rtu_requests(self._heard[:before]):
            address, function = frame[:2]
            owed = self._owed_by(address)
            # An echo can be as late as the reply behind it.
            if frame in self._written or any(frame == ours.frame and not ours.foreign for ours in owed):
                continue
            self._drop(stop)
            first, is_read = int.from_bytes(frame[2:4]), function <= 4
            self._note_foreign(f"it {'reads from' if is_read else 'writes to'} register {first} of unit {address}")
            if is_read and (quantity := int.from_bytes(frame[4:6])) <= 2000:
                head = reply_head(address, function, quantity)
                owed.append(Request(frame, head, 2 + head[2], 0, time.monotonic(), foreign=True))
                self.foreign_waits = True
            return True
        return False

    def _settle(self, request: Request, pdu: bytes) -> Request:
        """Take what a reply ends off the list. Return its request, or a foreign one that it fits as well."""
        owed, refusal = self._owed[request.head[0]], pdu[0] & EXCEPTION_BIT
        if request.foreign:
            # Ours stay: of two requests that cross, a device may answer the later first.
            owed.remove(request)
            self.foreign_waits = False
            return request
        # While a neighbour is asked, this may be the neighbour's reply under a wrong address.
        ends = not (refusal and pdu[1] in GATEWAY_EXCEPTIONS) and request.head[0] == self._asked
        while ends and owed.popleft() is not request:
            pass
        alike = 2 if refusal else 3
        for other in owed:
            if other.foreign and other.head[:alike] == request.head[:alike]:
                self.foreign_waits = False
                return other
        if self._heard and self._rtu and not (owed or request.mirrored):
            for frame in rtu_replies(self._heard):
                if frame.startswith(request.head) and frame[1:-2] != pdu:
                    self._note_foreign(f"unit {frame[0]} sends two different replies to one request of ours")
                    return replace(request, foreign=True)
        return request

    def _first_fit(self) -> tuple[int, int, Request, bytes] | None:
        """Return the first valid frame among any noise: its start and end, the oldest request it fits, and its PDU."""
        heard, best = self._heard, None
        before, after = (0, 2) if self._rtu else (_MBAP_BYTES, 0)
        for address, owed in self._owed.items():
            for request in owed:
                at = self._early + before - 1
                while (at := heard.find(address, at + 1, best[1] if best else -1)) >= 0:
                    if heard.startswith(request.head, at):
                        pdu_bytes = request.pdu_bytes
                    elif heard[at + 1 : at + 2] == bytes([request.head[1] | EXCEPTION_BIT]):
                        pdu_bytes = 2
                    else:
                        continue
                    stop = at + 1 + pdu_bytes + after
                    if stop > len(heard) or (best and stop >= best[1]):
                        continue
                    frame = heard[at - before : stop]
                    if self._is_valid(frame, request) and not self._echo.startswith(frame):
                        best = at - before, stop, request, heard[at + 1 : stop - after]
        return best

    def _is_valid(self, frame: bytes, request: Request) -> bool:
        if self._rtu:
            return crc(frame[:-2]) == frame[-2:]
        # The transaction and the protocol. Some devices get the header's length wrong, and the PDU has its own.
        return frame[:4] == request.transaction.to_bytes(2) + bytes(2)
