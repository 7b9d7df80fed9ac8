"""Poll an instrument that talks unasked. Nothing is ever sent to it."""

import abc
import re
import time

from drivers.errors import GarbledError, NoReplyError
from drivers.instrument import Poll
from drivers.link import Link
from drivers.profile import Profile
from drivers.text.asking import read_line, take_numbers
from drivers.text.pattern import Lines, Pattern
from drivers.text.vedirect import Blocks
from drivers.values import NoValueError

#: A serial port holds 4096 bytes and then drops the newest, so a backlog near that size is stale.
_FULL_BYTES = 4000
_STALE_S = 60.0
#: How long the rest of a stale backlog may take to come out of the kernel.
_FLUSH_S = 0.1


class Listener(abc.ABC):
    """A poll gives the newest readings since the last one, and waits for those that have not come."""

    def __init__(self, link: Link, profile: Profile, timeout_s: float) -> None:
        self._link = link
        self._profile = profile
        self._timeout_s = timeout_s
        self._followed_until = float("-inf")
        self._restart()

    @abc.abstractmethod
    def _restart(self) -> None:
        """Forget any half-heard frame."""

    @abc.abstractmethod
    def _hear(self, data: bytes, poll: Poll) -> None:
        """Put what `data` completes into `poll`."""

    def poll(self) -> Poll:
        poll = Poll()
        # Until this poll has ended well, the stream may have a hole.
        followed_until, self._followed_until = self._followed_until, float("-inf")
        backlog = self._link.discard_input()
        if len(backlog) >= _FULL_BYTES or time.monotonic() - followed_until > _STALE_S:
            flushed = time.monotonic() + _FLUSH_S
            while backlog and self._link.receive(flushed):
                pass
            self._restart()
        else:
            self._hear(backlog, poll)
        deadline, heard = time.monotonic() + self._timeout_s, False
        while self._missing(poll) and (chunk := self._link.receive(deadline)):
            self._hear(chunk, poll)
            heard = True
        if len(missing := self._missing(poll)) == len(self._profile.points):
            error = GarbledError("bytes arrive, but no valid frame") if heard else NoReplyError("it sends nothing")
            return Poll().cut_short(error)
        poll.invalid |= dict.fromkeys(missing, "the device talks, but not of this point")
        self._followed_until = time.monotonic()
        return poll

    def _missing(self, poll: Poll) -> list[str]:
        return [name for name in self._profile.points if name not in poll.values and name not in poll.invalid]


class LineListener(Listener):
    def __init__(self, link: Link, profile: Profile, timeout_s: float) -> None:
        super().__init__(link, profile, timeout_s)
        self._patterns = [Pattern(entry.pattern) for entry in profile.queries]

    def _restart(self) -> None:
        self._lines = Lines(midway=True)

    def _hear(self, data: bytes, poll: Poll) -> None:
        for line in self._lines.feed(data):
            for pattern in self._patterns:
                if (numbers := read_line(line, pattern, self._profile.checksum)) is not None:
                    take_numbers(poll, self._profile.points, pattern, numbers)


class VeDirectListener(Listener):
    def _restart(self) -> None:
        self._blocks = Blocks()

    def _hear(self, data: bytes, poll: Poll) -> None:
        for block in self._blocks.feed(data):
            for name, point in self._profile.points.items():
                if (text := block.get(point.field or "")) is not None:
                    try:
                        poll.take(name, point, _number(text))
                    except NoValueError as error:
                        poll.void(name, error)


def _number(text: str) -> float:
    if re.fullmatch(r"-?\d+", text):
        return float(text)
    if re.fullmatch(r"0x[0-9A-Fa-f]+", text):
        return float(int(text, 16))
    if text.upper() in ("ON", "OFF"):
        return float(text.upper() == "ON")
    raise NoValueError(f'"{text}"')
