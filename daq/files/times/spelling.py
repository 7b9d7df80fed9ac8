"""From the cells that hold a row's time, however it is spread over them, to one stamp."""

import functools
import re
from collections.abc import Sequence
from datetime import date, timedelta

from daq.files.containers.grid import Rows
from daq.files.numbers import plain_text
from daq.files.sheet import Sheet
from daq.files.stamps import DATE_AND_HOUR, interval_of, lacks_year, spreadsheet_time, with_year
from daq.files.stated import Stamp
from daq.files.times.columns import FRACTION, SERIAL, TIME_NAME, is_small, part_named, whole, whole_numbers

_RANGE = re.compile(r"(?<=\d:\d\d)\s*([-–~～〜])\s*(\d?\d:\d\d(?::\d\d)?)\s*$")
_DAY_END = re.compile(r"(?<![:\d])23:59(:59)?")
#: Stands in for a missing year while a stamp is parsed. It has a 29 February.
_ANY_YEAR = 2000
#: Enough rows of seconds to pass 00:24:00, where HHMMSS first differs from HHMM.
_CLOCK_ROWS = 1500


class Spelling:
    """What the first rows show about how the time is written."""

    def __init__(self, sheet: Sheet, columns: Sequence[int], time_format: str | None) -> None:
        self._columns, self._has_format = columns, time_format not in (None, "spreadsheet")
        #: What a stamp marks whatever the user says, as with a range.
        self.stamp: Stamp | None = None
        self.step_s: int | None = None
        last = [cell.strip() for cell in sheet.first_rows.column(columns[-1]) if cell.strip()]

        self._has_day_of_year = _has_day_of_year(sheet, columns)
        self._lacks_year_column = not self._has_format and _starts_with_month(sheet, columns)
        self._clock_digits = _clock_digits(sheet, columns[0], columns[-1]) if len(columns) > 1 else 0
        self._has_intervals = self._has_ranges = self._lacks_year_in_text = self.has_day_ends = False

        # A range such as 06:00-07:00 looks like a time with an offset, of which a zone has two at most.
        ends = [end for cell in last if (end := _RANGE.search(cell))]
        self._has_ranges = any(end[1] != "-" for end in ends) or len({end[2] for end in ends}) > 2
        intervals = [one for cell in last if (one := interval_of(cell))]
        if 2 * len(intervals) > len(last):
            self._has_intervals, self.step_s = True, intervals[0].length_s
            self.stamp = "end" if intervals[0].gives_end else "start"
        elif self._has_ranges:
            self.stamp = "start"

        texts = {text for text in self.texts(sheet.first_rows) if text.strip()}
        self._lacks_year_in_text = 2 * sum(map(lacks_year, texts)) > len(texts)
        format_lacks_year = self._has_format and not re.search("%[YyGcx]|^unix$", str(time_format))
        self.lacks_year = self._lacks_year_column or self._lacks_year_in_text or format_lacks_year
        # A day's row that is stamped with its last minute is that day's, and neither the next nor the last 24 hours'.
        if len(texts) > 1 and all(map(_DAY_END.search, texts)):
            self.has_day_ends, self.stamp = True, "start"
        #: A typical year's hours from 1 to 24 are ends.
        self.counts_hours_from_one = self.lacks_year and _counts_from_one(last)

    def texts(self, rows: Rows) -> list[str]:
        """Return each row's time as one text; of a range, its start."""
        parts = [rows.column(at) for at in self._columns]
        texts = parts[0] if len(parts) == 1 else self._joined([list(map(whole, part)) for part in parts])
        if self._has_intervals:
            texts = [one.stamp if (one := interval_of(text)) else text for text in texts]
        elif self._has_ranges:
            texts = [_RANGE.sub("", text) for text in texts]
        if self._lacks_year_in_text:
            texts = [with_year(text, _ANY_YEAR) for text in texts]
        if self.has_day_ends:
            return [_DAY_END.sub(lambda clock: re.sub(r"\d", "0", clock[0]), text) for text in texts]
        return texts

    def _joined(self, parts: list[list[str]]) -> list[str]:
        if self._clock_digits:
            parts[-1] = [cell.zfill(self._clock_digits) if cell.isdigit() else cell for cell in parts[-1]]
        if self._lacks_year_column:
            parts.insert(0, [str(_ANY_YEAR) if cell.isdigit() else "" for cell in parts[0]])
        elif self._has_day_of_year and not self._has_format:
            parts[:2] = [list(map(_date_of_day, *parts[:2]))]
        if len(parts) == 1:
            return parts[0]
        return [_joined(cells, self._has_format) for cells in zip(*parts, strict=True)]


def numeric_format(sheet: Sheet, columns: Sequence[int]) -> str | None:
    """Return the format of a column of bare numbers that only the whole column tells from other numbers."""
    cells = [cell for row in sheet.sample if (cell := plain_text(row[columns[0]]))[:1].isdigit()]
    if len(columns) > 1 or not cells:
        return None
    # As Unix time, these would be seconds of the 2030s whose digits make a date and an hour each time.
    if len(set(cells)) > 2 and all(map(DATE_AND_HOUR.fullmatch, cells)):
        return "%Y%m%d%H"
    # A spreadsheet's day numbers, from 1982 to 2091. Whole ones could be row numbers, so the name must help.
    is_named = TIME_NAME.search(sheet.header[columns[0]].casefold())
    if all(map(SERIAL.fullmatch, cells)) and (is_named or not all(map(str.isdigit, cells))):
        return "spreadsheet"
    return None


def _has_day_of_year(sheet: Sheet, columns: Sequence[int]) -> bool:
    """Tell year, day of the year and time from year, month and day."""
    years, days, *third = (whole_numbers(sheet, at) for at in (*columns, columns[0])[: max(min(len(columns), 3), 2)])
    if len(columns) < 2 or not years or not days or not all(1900 <= year < 2200 for year in years):
        return False
    if (part := part_named(sheet.header[columns[1]])) is not None:
        return part in ("day of year", "day")
    return not third or not third[0] or max(days) > 12 or not all(1 <= day <= 31 for day in third[0])


def _starts_with_month(sheet: Sheet, columns: Sequence[int]) -> bool:
    return len(columns) > 1 and [part_named(sheet.header[at]) for at in columns[:2]] == ["month", "day"]


def _clock_digits(sheet: Sheet, day: int, column: int) -> int:
    """Return 4 for a column of HHMM and 6 for HHMMSS, which may lack their leading zeros. Return 0 for any other."""
    if part_named(sheet.header[column]) not in (None, "hour") or not whole_numbers(sheet, column):
        return 0
    seen, most = 0, 0
    for rows in sheet.blocks():
        # A row of totals has no day.
        cells = (
            whole(cell) for first, cell in zip(*map(rows.column, (day, column)), strict=True) if re.search(r"\d", first)
        )
        most = max([most, *(int(cell) for cell in cells if cell.isdecimal() and len(cell) <= 6)])
        if (seen := seen + len(rows)) > _CLOCK_ROWS:
            break
    # A day of the month or a minute stays under 60.
    return 6 if most > 2400 else 4 if most >= 100 or "hhmm" in sheet.header[column].lower() else 0


def _counts_from_one(cells: list[str]) -> bool:
    hours = {int(hour[1]) for cell in cells if (hour := re.search(r"(?:^|\s)(\d\d?)(?::00(?::00)?)?$", cell))}
    return 24 in hours and 0 not in hours


@functools.lru_cache(maxsize=1024)
def _date_of_day(year: str, day: str) -> str:
    """
    >>> _date_of_day("2024", "166")
    '2024-06-14'
    """
    if not (is_small(year) and is_small(day)):
        return f"{year} {day}".strip()
    if not 0 < int(year) < 9000 or (found := date(int(year), 1, 1) + timedelta(int(day) - 1)).year != int(year):
        return f"{year}-13-01"  # No such day, which is an error and not a row of text.
    return found.isoformat()


def _joined(parts: Sequence[str], has_format: bool) -> str:
    if len(parts) > 2:
        if has_format or not all(parts):
            return " ".join(parts).strip()
        day, clocks = (_date_of(*parts[:3]), parts[3:]) if is_small(parts[0]) else (parts[0], parts[1:])
        if not clocks:
            return day
        parts = [day, ":".join([clock.zfill(2) for clock in clocks])]
    day, clock = parts
    if not clock:
        # Not midnight: the row does not say when it was.
        return f"{day} ?" if day else ""
    return f"{_day_alone(day)} {_clock_alone(clock, has_format)}"


def _date_of(year: str, month: str, day: str) -> str:
    return f"{year}/{month.zfill(2)}/{day.zfill(2)}" if len(year) == 4 else f"{year}/{month}/{day}"


@functools.lru_cache(maxsize=1024)
def _day_alone(day: str) -> str:
    """A spreadsheet may have made the date a number, or given it a time."""
    if SERIAL.fullmatch(day):
        return f"{spreadsheet_time(day):%Y-%m-%d}"
    return re.sub(r"[ T]0?0:00(:00)?$", "", day)


@functools.lru_cache(maxsize=2048)
def _clock_alone(clock: str, has_format: bool) -> str:
    """A spreadsheet may have made the time a fraction of a day, or given it a date."""
    if FRACTION.fullmatch(clock):
        return f"{spreadsheet_time(clock):%H:%M:%S}"
    if clock.isdigit() and not has_format:
        padded = clock.zfill(len(clock) + len(clock) % 2)
        return f"{padded}:00" if len(padded) == 2 else ":".join(re.findall("..", padded))
    return "24:00" if clock == "1900-01-01" else clock
