"""Poll an instrument that answers a line of text with another."""

import time

from drivers.errors import DeviceError, GarbledError, LateError, NoReplyError, StaleConnectionError
from drivers.instrument import Poll
from drivers.link import Link
from drivers.profile import Point, Profile
from drivers.text.pattern import Lines, Pattern, addressed, with_checksum
from drivers.values import NoValueError

#: The timeout leaves room on the wire for numbers of this length.
_NUMBER_BYTES = 16
#: After a query that failed, the line is left quiet for this many more timeouts.
_LATE_TIMEOUTS = 2


class MisfitError(DeviceError):
    """A whole line came, but not one that fits the pattern."""

    def __init__(self, message: str, line: str) -> None:
        super().__init__(message)
        self.line = line


class Dialogue:
    """Lines to one instrument, and its answers."""

    def __init__(self, link: Link, address: int, profile: Profile, timeout_s: float, patient: bool = True) -> None:
        """Without `patient`, nothing waits for a late reply."""
        self._patient = patient
        self._link = link
        self._address = address
        self._profile = profile
        self._timeout_s = timeout_s

    def tell(self, command: str) -> str:
        line = addressed(command, self._address)
        line = with_checksum(line) if self._profile.checksum else line
        time.sleep(self._profile.pause_s)
        self._link.discard_input()
        self._link.send((line + self._profile.terminator).encode())
        return line

    def ask(self, query: str, pattern: Pattern) -> dict[str, str]:
        """Return the numbers of the first line that fits."""
        try:
            return self._ask(query, pattern)
        except StaleConnectionError:
            return self._ask(query, pattern)

    def _ask(self, query: str, pattern: Pattern) -> dict[str, str]:
        sent = self.tell(query)
        wire_bytes = len(sent) + len(pattern.text) + _NUMBER_BYTES * len(pattern.widths)
        deadline = time.monotonic() + wire_bytes * self._link.endpoint.character_s + self._timeout_s
        lines, misfit = Lines(), None
        while chunk := self._link.receive(deadline):
            for line in lines.feed(chunk):
                if (numbers := read_line(line, pattern, self._profile.checksum)) is not None:
                    return numbers
                # An adapter may echo what we sent.
                misfit = misfit if line == sent else line
        if self._patient and self._comes_late(pattern, lines):
            raise LateError("it answers after the timeout")
        if misfit is not None and misfit.isascii() and misfit.isprintable():
            wrong_sum = " with a checksum" * self._profile.checksum
            raise MisfitError(f'it answers "{misfit[:80]}" to "{sent}", and not "{pattern.text}"{wrong_sum}', misfit)
        if misfit is not None or lines.held:
            raise GarbledError("bytes arrive, but no valid line")
        raise NoReplyError("no reply")

    def _comes_late(self, pattern: Pattern, lines: Lines) -> bool:
        """A reply names neither its device nor its query, so a late one would pass for the answer to the next."""
        deadline = time.monotonic() + _LATE_TIMEOUTS * self._timeout_s
        while chunk := self._link.receive(deadline):
            if any(read_line(line, pattern, self._profile.checksum) is not None for line in lines.feed(chunk)):
                return True
        return False


class AsciiDevice:
    def __init__(self, link: Link, address: int, profile: Profile, timeout_s: float) -> None:
        self._dialogue = Dialogue(link, address, profile, timeout_s)
        self._profile = profile
        patterns = [(entry.query or "", Pattern(entry.pattern, address)) for entry in profile.queries]
        self._queries = [(query, pattern) for query, pattern in patterns if pattern.widths.keys() & profile.points]
        self._is_set_up = False

    def poll(self) -> Poll:
        try:
            return self._poll()
        except StaleConnectionError:
            return self._poll()

    def _poll(self) -> Poll:
        poll = Poll()
        # Whatever goes wrong may be a restart, which forgets the setup.
        was_set_up, self._is_set_up = self._is_set_up, False
        for command in () if was_set_up else self._profile.setup:
            self._dialogue.tell(command)
        fitted = True
        for query, pattern in self._queries:
            try:
                take_numbers(poll, self._profile.points, pattern, self._dialogue.ask(query, pattern))
            except MisfitError as error:
                poll.invalid |= {name: str(error) for name in pattern.widths if name in self._profile.points}
                fitted = False
            except NoReplyError as error:
                # Ask it nothing more now: a late reply would pass for the answer to the next query.
                return poll.cut_short(error)
        self._is_set_up = fitted
        return poll


def read_line(line: str, pattern: Pattern, checksum: bool) -> dict[str, str] | None:
    if not checksum:
        return pattern.match(line)
    line = line.lstrip("\x00\xff")
    return pattern.match(line[:-2]) if with_checksum(line[:-2]) == line else None


def take_numbers(poll: Poll, points: dict[str, Point], pattern: Pattern, numbers: dict[str, str]) -> None:
    for name, text in numbers.items():
        if name not in points:
            continue
        # This is how "+9999" and "-000000", out of range, differ from readings.
        if pattern.widths[name] and (len(text) != pattern.widths[name] or "." not in text):
            poll.void(name, NoValueError(text))
        else:
            poll.take(name, points[name], float(text))
