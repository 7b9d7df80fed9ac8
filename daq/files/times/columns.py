"""Which columns of a table hold its time, and what their names say about it."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta

from daq.files.header import fold
from daq.files.numbers import plain_text
from daq.files.sheet import Sheet
from daq.files.stamps import ZONE_HOURS, is_compact, looks_like_date

SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+(e0)?)?")
FRACTION = re.compile(r"0[.,]\d+(e-?\d+)?")
TIME_NAME = re.compile(r"date|time|^ts$|datum|zeit|fecha|hora|heure|\bdata\b|\bora\b|\bday\b|日時|日付|時刻|年月日")
_CLOCK = re.compile(
    r"\d{1,2}(:\d\d(:\d\d([.,]\d+)?)?|時(\d{1,2}分?(\d{1,2}秒)?)?)\s*([ap]\.?m\.?)?\s*(~.*|uhr|z|[-+–] ?[\d:]+)?"
)
#: 2330 and 23.30 are times only under a name that says so.
_BARE_CLOCK = re.compile(r"\d{1,6}|\d\d\.[0-5]\d")
_WHOLE = re.compile(r"(\d+)[.,]0|([12])[.,\s](\d{3})")
_PARTS = {
    "year": "year|yyyy|yr|jahr|年|año|année|anno",
    "month": "month|mo|mon|monat|月|mes|mois|mese",
    "day": "day|dy|dd|tag|日|día|dia|jour|giorno",
    "hour": "hour|hr|hh|stunde|時",
    "minute": "minute|min|分",
    "second": "second|sec|秒",
    "day of year": "doy|jday|yday|day.?of.?(the )?year|julian.?day|day.?(no|number)|通日",
}
_CLOCK_NAME = re.compile(r"hh:?mm.*|hour.?min.*|hrmn|hour.?end\w*|lst|utc|[a-z]{1,2}st")
_END_NAME = re.compile(
    r"(?<![a-z])end(e|ing)?(?![a-z])|(period|interval|time|date)end|end(time|date|zeit)|^(to|bis)$|終了"
)
_START_NAME = re.compile(r"start|begin|^(from|von)$|開始")


def find_time_columns(sheet: Sheet, has_format: bool = False, stamp_ends: bool = False) -> list[int]:
    """Return the first column in use, unless another has the dates; with the time of day, where that stands apart."""
    names = [fold(name) for name in sheet.header]
    cells = [[plain_text(row[at]).lower() for row in sheet.sample if row[at].strip()] for at in range(len(names))]
    used = [at for at, column in enumerate(cells) if column] or [0]

    def mostly(test: Callable[[str], object], at: int) -> bool:
        return 2 * sum(bool(test(cell)) for cell in cells[at]) >= max(len(cells[at]), 1)

    def with_clock(day: list[int]) -> list[int]:
        for at in sorted(set(used) - set(day), key=lambda at: at != max(day) + 1):
            named = names[at] in ("time", "zeit", "uhrzeit", "時刻") or _CLOCK_NAME.fullmatch(names[at])
            is_next = at == max(day) + 1
            if (named or is_next) and mostly(_CLOCK.fullmatch, at):
                return [*day, at]
            if (named or (is_next and at in titled)) and whole_numbers(sheet, at):
                return [*day, at]
        return day

    titled = [at for at in used if TIME_NAME.search(names[at])]
    part_at: dict[str | None, int] = {}
    for at in used:
        if all(is_small(whole(cell)) for cell in cells[at][:1]):
            part_at.setdefault(part_named(names[at]), at)

    def named_parts(*day: str) -> list[int]:
        if not all(part in part_at for part in day):
            return []
        found = [part_at[part] for part in day]
        for part in ("hour", "minute", "second"):
            if part not in part_at:
                break
            found.append(part_at[part])
        return found if len(found) > len(day) else with_clock(found)

    if parts := named_parts("year", "month", "day"):
        return parts
    dated = [at for at in used if mostly(looks_like_date, at)]
    numeric = [at for at in titled if mostly(is_compact, at) or mostly(SERIAL.fullmatch, at)]
    # A serial number can look like Unix time, but it never changes.
    compact = mostly(is_compact, used[0]) and (len(set(cells[used[0]])) > 1 or not dated)
    if not (dated or numeric or compact):
        parts = named_parts("year", "day of year") or named_parts("year", "day") or named_parts("month", "day")
        if parts := parts or _unnamed_parts(sheet):
            return parts
    # Of several columns with dates, a day of installation is the one that never changes.
    dated.sort(key=lambda at: len(set(cells[at])) == 1 and not all(":" in cell for cell in cells[at]))
    if dated and is_end_name(names[dated[0]]) and not stamp_ends:
        dated.sort(key=lambda at: not _START_NAME.search(names[at]))
    day = used[0] if compact or (has_format and not dated) else (dated or numeric or used)[0]
    if any(":" in cell and not re.search(r"\b0?0:00(:00)?$", cell) for cell in cells[day]):
        return [day]
    if is_compact(next(iter(cells[day]), "")) and len(cells[day][0]) > len("yyyymmdd"):
        return [day]
    repeats = len(set(cells[day])) < max(len(sheet.sample), 3)
    for at in sorted(used, key=lambda at: (abs(at - day), at < day)):
        named = at in titled or part_named(names[at]) == "hour" or bool(_CLOCK_NAME.fullmatch(names[at]))
        named |= not sheet.has_header and at == day + 1 and _is_rising_clock(whole_numbers(sheet, at))
        clock = mostly(_CLOCK.fullmatch, at) and (repeats or (named and at == day + 1))
        number = named and repeats and abs(at - day) == 1 and mostly(_is_bare_clock, at)
        if at != day and (clock or number):
            return [day, at, *(at + 1 for name in names[at + 1 : at + 2] if number and part_named(name) == "minute")]
    return [day]


def _unnamed_parts(sheet: Sheet) -> list[int]:
    """Find a year, with month and day or the day of the year, and then the time, in columns of whole numbers."""
    numbers = [whole_numbers(sheet, at) for at in range(min(len(sheet.header), 12))] + [[]] * 7

    def within(at: int, low: int, high: int) -> bool:
        return bool(numbers[at]) and low <= min(numbers[at]) and max(numbers[at]) <= high

    def repeats(columns: list[int]) -> bool:
        return len(set(zip(*(numbers[at] for at in columns), strict=False))) < len(numbers[columns[0]])

    year = next((at for at in range(4) if within(at, 1900, 2199)), None)
    if year is None or not within(year + 1, 1, 366):
        return []
    found = [year, year + 1]
    first_day = date(numbers[year][0], 1, 1) + timedelta(numbers[year + 1][0] - 1)
    if [numbers[year + 2][:1], numbers[year + 3][:1]] == [[first_day.month], [first_day.day]] and (
        numbers[year + 1] != numbers[year + 2] or numbers[year + 1] == numbers[year + 3]
    ):
        found = [year, year + 2, year + 3]  # It gives the day in both ways.
    elif within(year + 1, 1, 12) and within(year + 2, 1, 31):
        found.append(year + 2)
    for high in (235959, 59, 59):
        if not repeats(found) or not within(found[-1] + 1, 0, high):
            break
        found.append(found[-1] + 1)
    if repeats(found) and any(":" in cell for row in sheet.sample for cell in row[found[-1] + 1 : found[-1] + 2]):
        found.append(found[-1] + 1)
    return found


def _is_rising_clock(numbers: list[int]) -> bool:
    """Tell hours or HHMM that advance by one step from a column of readings."""
    minutes = [number // 100 * 60 + number % 100 if max(numbers) > 24 else number * 60 for number in numbers]
    steps = [after - before for before, after in itertools.pairwise(minutes) if after > before]
    return len(steps) > len(numbers) / 2 and len(set(steps)) == 1 and max(numbers) <= 2400


def _is_bare_clock(cell: str) -> bool:
    return bool(FRACTION.fullmatch(cell) or _BARE_CLOCK.fullmatch(cell))


def is_small(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= 4


@functools.lru_cache(maxsize=4096)
def whole(cell: str) -> str:
    """Return a whole number without what a program may have added to it, and any other cell as it is.

    >>> whole("2024.0"), whole("1,030"), whole(" 23.30")
    ('2024', '1030', '23.30')
    """
    if (cell := cell.strip()).isdecimal() or (match := _WHOLE.fullmatch(cell)) is None:
        return cell
    return match[1] or match[2] + match[3]


def whole_numbers(sheet: Sheet, column: int) -> list[int]:
    """Return a column's first values, if nearly all that have digits are whole numbers."""
    cells = [cell for row in sheet.sample if re.search(r"\d", cell := whole(row[column]))]
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) <= 6]
    return numbers if len(numbers) > 0.8 * len(cells) else []


def part_named(name: str) -> str | None:
    """Return the part of a time that a column's name means.

    >>> part_named("DOY"), part_named("Hour (LST)"), part_named("Power")
    ('day of year', 'hour', None)
    """
    bare = re.sub(r"^[#%] ?| ?\((lst|utc|local|[\d\s-]+)\)$", "", fold(name))
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, bare)), None)


def is_end_name(name: str) -> bool:
    return bool(_END_NAME.search(fold(name))) and not _START_NAME.search(fold(name))


def is_start_name(name: str) -> bool:
    return bool(_START_NAME.search(fold(name))) and not _END_NAME.search(fold(name))


def named_offset_h(sheet: Sheet, columns: Sequence[int]) -> float | None:
    """Return the offset from UTC in a name such as "time (UTC)", or in a column of times that is called "MST"."""
    if len(columns) > 1 and re.fullmatch("[ecmph]st", name := fold(sheet.header[columns[-1]])):
        return (ZONE_HOURS | {"cst": -6})[name]
    title = fold(" ".join(row[at] for row in (sheet.header, *sheet.labels) for at in columns))
    # "UTC+1" is left alone: portals write it over times that follow summer time.
    return 0 if re.search(r"(?<![a-z])utc(?![a-z]| ?[-+−]|.?offset)", title) and "local" not in title else None
