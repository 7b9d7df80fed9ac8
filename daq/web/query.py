"""A request's options, checked."""

import contextlib
import re
from collections.abc import Collection, Iterable
from datetime import date, datetime, timedelta
from typing import TypeVar
from urllib.parse import parse_qsl
from zoneinfo import ZoneInfo

from daq.figures.periods import Span, day_start
from daq.web.errors import bad_request
from drivers.schema import suggest

Word = TypeVar("Word", bound=str)
_YEARS = range(1970, 2200)
_LAST_S = 7_258_204_800  # 2200-01-02, by when 2199 is over in every zone
_SHOWN = 80
_DAY = r"\d{4}-\d\d-\d\d|\d{8}"


class Query:
    def __init__(self, text: str, known: Collection[str]) -> None:
        """`text` is as WSGI gives it: bytes, each as the Latin-1 character of that number."""
        self._values: dict[str, str] = {}
        for key, value in parse_qsl(text.encode("latin-1").decode(errors="replace"), keep_blank_values=True):
            if key not in known:
                hint = suggest(key[:_SHOWN], known) if known else "This address takes none."
                raise bad_request(f'no option "{key[:_SHOWN]}". {hint}')
            if key in self._values:
                raise bad_request(f"{key} is given twice.")
            self._values[key] = value

    def get(self, key: str) -> str | None:
        return self._values.get(key) or None

    def choice(self, key: str, choices: Iterable[Word], default: Word | None = None) -> Word:
        """Return one of `choices`; without a default, the first."""
        words = list(choices)
        if (given := self.get(key)) is None and words:
            return default or words[0]
        return one_of(given or "", words, key)

    def number(self, key: str, low: int, high: int, default: int) -> int:
        if (given := self.get(key)) is None:
            return default
        if not re.fullmatch(r"[0-9]{1,18}", given) or not low <= int(given) <= high:
            raise bad_request(f'{key} is "{given[:_SHOWN]}". Give a whole number from {low} to {high}.')
        return int(given)

    def days(self) -> tuple[date | None, date | None]:
        """Return `from` and `to` as the local days that `report` takes."""
        first, last = self._day("from"), self._day("to")
        if first and last and first > last:
            raise bad_request(f"from, {first}, is after to, {last}. Swap them.")
        return first, last

    def span(self, zone: ZoneInfo, now_s: float, length_s: int) -> Span:
        """Return `from` and `to` as times. `to` is now, and `from` is `length_s` before it, unless they are given."""
        start, stop = self.time("from", zone, end=False), self.time("to", zone, end=True)
        stop = int(now_s) if stop is None else stop
        start = max(stop - length_s, 0) if start is None else start
        if start >= stop:
            raise bad_request("from must be before to, which is now unless you give it.")
        return start, stop

    def _day(self, key: str) -> date | None:
        if (given := self.get(key)) is None:
            return None
        with contextlib.suppress(ValueError):
            if (day := datetime.strptime(given, "%Y-%m-%d").date()).year in _YEARS:
                return day
        raise bad_request(f'{key} is "{given[:_SHOWN]}". Give a day from 1970 to 2199, such as 2025-06-01.')

    def time(self, key: str, zone: ZoneInfo, *, end: bool) -> int | None:
        """A day stands for its first instant, or with `end` for the next day's."""
        if (given := self.get(key)) is None:
            return None
        with contextlib.suppress(ValueError, OverflowError):
            # Fewer digits than these are a year, a month or a day to whoever typed them, and not a time in 1970.
            if re.fullmatch(r"0|[0-9]{9,10}", given):
                time_s = int(given)
            elif re.fullmatch(_DAY, given):
                time_s = day_start(date.fromisoformat(given) + timedelta(days=end), zone)
            else:
                # In an address, the + of an offset that nobody escaped arrives as a space.
                stamp = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", given))
                time_s = int((stamp if stamp.tzinfo else stamp.replace(tzinfo=zone)).timestamp())
            if -86400 <= time_s <= _LAST_S:
                return time_s
        raise bad_request(
            f'{key} is "{given[:_SHOWN]}". Give a day, 2025-06-01, a time, 2025-06-01T13:30, or Unix seconds, '
            "from 1970 to 2199."
        )


def one_of(given: str, words: list[Word], what: str) -> Word:
    if given not in words:
        hint = suggest(given[:_SHOWN], words) if words else "This site has none."
        raise bad_request(f'{what}: no "{given[:_SHOWN]}". {hint}')
    return words[words.index(given)]
