"""Learn when the other end of a TCP connection stops serving it. No I/O."""

from typing import Literal

#: When a connection is used again: straight after a reply, or after the pause between two rounds.
Occasion = Literal["reply", "pause"]

#: Once may be a restart. Some inverters dislike new connections, so one is not opened for every request lightly.
_LOSSES_FOR_A_HABIT = 2
#: After this many new connections the old one is tried again, in case the gateway's settings have changed.
_RETEST_CONNECTIONS = 1000


class Reuse:
    """A habit is that an old connection fails, and a new one then works, twice in a row on the same occasion."""

    def __init__(self) -> None:
        self._losses: dict[Occasion, int] = {"reply": 0, "pause": 0}
        self._suspected: Occasion | None = None
        self._renewals = 0

    @property
    def habits(self) -> list[Occasion]:
        return [occasion for occasion, losses in self._losses.items() if losses >= _LOSSES_FOR_A_HABIT]

    def needs_new(self, occasion: Occasion) -> bool:
        if self._losses[occasion] < _LOSSES_FOR_A_HABIT:
            return False
        self._renewals += 1
        return self._renewals % _RETEST_CONNECTIONS != 0

    def failed(self, occasion: Occasion | None) -> None:
        """`occasion` is None for a new connection, whose failure clears the old one of suspicion."""
        self._suspected = occasion

    def worked(self, occasion: Occasion | None) -> None:
        if occasion is not None:
            self._losses[occasion] = 0
        elif self._suspected is not None:
            self._losses[self._suspected] += 1
        self._suspected = None
