"""Many stamps as numbers, quickly. A file has few dates and few times of day, so few stamps need a full parse."""

import math
import re
from datetime import datetime, timedelta

import numpy as np

from analysis.common import Floats
from daq.files.stamps import YEARS, parse_stamp

EPOCH = datetime(1970, 1, 1)
_TAIL = re.compile(r"[ T\d]\d:\d\d(:[0-5]\d(\.0+)?)?( ?[AaPp][Mm])?(Z| ?[+-]\d\d:?\d\d| [A-Z]{3,4})?")
#: A stamp on a 24-hour clock with two digits each for hour, minute and second.
_FIXED_CLOCKS = (
    re.compile(r"[^:]{5,}[ T_,](\d\d):(\d\d)(?::(\d\d)(?:\.0+)?)?(?: ?(?:Z|[A-Z]{3,4}))?(?: ?[+-][\d:]+)?"),
    re.compile(r"(?:19|20)\d{6}[T_ :-]?(\d\d)(\d\d)(\d\d)?Z?"),
)
_MAX_REMEMBERED = 100_000


class StampError(ValueError):
    def __init__(self, message: str, index: int, key: str = "time_format") -> None:
        super().__init__(message)
        self.index = index
        #: The device's key that may help.
        self.key = key


class StampReader:
    def __init__(self, time_format: str | None, order: str | None, any_year: bool = False) -> None:
        self._format, self._order, self._years = time_format, order, range(1, 9999) if any_year else YEARS
        self._days_s: dict[str, float] = {}
        self._clocks: dict[str, tuple[float, float]] = {}
        self._last_s = (0.0, 0)

    def read_all(self, texts: list[str]) -> Floats:
        """Return a row of `read`'s two numbers for each text."""
        if texts and (table := self._read_alike(texts)) is not None:
            return table
        times: list[tuple[float, float]] = []
        try:
            times.extend(map(self.read, texts))
        except ValueError as error:
            raise StampError(str(error), len(times), "year" if "year is" in str(error) else "time_format") from None
        return np.array(times).reshape(-1, 2)

    def _read_alike(self, texts: list[str]) -> Floats | None:
        """Read stamps of one length as a grid of characters. Return None unless all are plainly of one form."""
        text = "\n".join(texts) + "\n"
        if len(text) != len(texts) * (len(texts[0]) + 1) or not text.isascii():
            return None
        grid = np.frombuffer(bytearray(text, "ascii"), np.uint8).reshape(len(texts), -1)
        if (grid[:, -1] != ord("\n")).any():
            return None
        # Unix time before 2033 cannot be taken for a date and an hour.
        if self._format in (None, "unix") and grid.shape[1] == 11 and (grid[:, :-1] - ord("0") < 10).all():
            unix_s = (grid[:, :-1] - ord("0")) @ 10.0 ** np.arange(9, -1, -1)
            return np.column_stack([unix_s, np.zeros(len(texts))]) if unix_s.max() < 1.99e9 else None
        form = next((form for form in _FIXED_CLOCKS if form.fullmatch(texts[0])), None)
        if form is None or (first := form.fullmatch(texts[0])) is None:
            return None
        clock_s = np.zeros(len(texts))
        for group, (unit_s, limit) in enumerate(((3600, 24), (60, 60), (1, 60)), 1):
            if (at := first.start(group)) >= 0:
                digits = grid[:, at : at + 2] - ord("0")
                count = digits[:, 0] * 10.0 + digits[:, 1]
                if digits.max() > 9 or count.max() >= limit:
                    return None
                clock_s += count * unit_s
                grid[:, at : at + 2] = ord("0")
        # What is left is the date and the offset. Each run of rows that share them needs one full parse.
        rest = grid.view(f"S{grid.shape[1]}")[:, 0]
        heads = np.flatnonzero(np.append(True, rest[1:] != rest[:-1]))
        if not all((own := form.fullmatch(texts[at])) and own.regs == first.regs for at in heads.tolist()):
            return None
        try:
            days = np.array([self.read(texts[at]) for at in heads.tolist()])
        except ValueError:
            return None
        days[:, 0] -= clock_s[heads]
        if (days[:, 0] % 86400 != 0).any():
            return None
        table = np.repeat(days, np.diff(heads, append=len(texts)), axis=0)
        table[:, 0] += clock_s
        return table

    def read(self, text: str) -> tuple[float, float]:
        """Return the seconds since 1970 that the clock shows and its offset from UTC; NaN for what the text lacks.

        Raise ValueError for a date that cannot be.
        """
        cut = text.find(":") - 2
        day_s, clock = self._days_s.get(text[:cut]), self._clocks.get(text[cut:])
        if day_s is not None and clock is not None:
            return day_s + clock[0], clock[1]
        if (stamp := parse_stamp(text, self._format, self._order, self._years)) is None:
            return math.nan, math.nan
        shown_s = self._whole_seconds((stamp.replace(tzinfo=None) - EPOCH).total_seconds())
        offset = stamp.utcoffset()
        offset_s = math.nan if offset is None else offset / timedelta(seconds=1)
        # Only where the first colon is the time's, and nothing before it or in it moves the hour or the day.
        if cut > 5 and _TAIL.fullmatch(text[cut:]) and not re.search("午|[+-]$", text[:cut]) and text[cut:][:2] != "24":
            if len(self._days_s) + len(self._clocks) > _MAX_REMEMBERED:
                self._days_s, self._clocks = {}, {}
            self._days_s[text[:cut]] = shown_s - shown_s % 86400
            self._clocks[text[cut:]] = shown_s % 86400, offset_s
        return shown_s, offset_s

    def _whole_seconds(self, exact_s: float) -> int:
        """Stamps a second apart stay so, even where they waver about the half second."""
        step_s = round(exact_s - self._last_s[0])
        following_s = self._last_s[1] + step_s
        whole_s = following_s if abs(step_s) <= 1 and abs(following_s - exact_s) < 0.9 else round(exact_s)
        self._last_s = exact_s, whole_s
        return whole_s
