"""Which time zone a file's clock keeps."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from daq.config.names import time_zone
from daq.files.proposal.layout import Guess, Layout
from daq.files.stamps import ZONE_HOURS
from daq.files.times.zones import offsets_s
from drivers.errors import InputError

#: One zone for each common rule of summer time and offset.
_COMMON = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland",
)  # fmt: skip
_WITHOUT_SUMMER_TIME = {0: "UTC", 5.5: "Asia/Kolkata", 5.75: "Asia/Kathmandu", 9: "Asia/Tokyo", 9.5: "Australia/Darwin"}


def system_zone() -> str:
    """Return the name of this computer's time zone."""
    name = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    try:
        return time_zone(name.removeprefix("Etc/") if name == "Etc/UTC" else name, "TZ").key
    except InputError:
        return "UTC"


def guess_zone(layout: Layout) -> Guess:
    sheet, here = layout.sheet, system_zone()
    if stated := {hour: offsets for hour, offsets in layout.hours.items() if offsets}:
        return _from_offsets(stated, here)
    if sheet.is_jma:
        return Guess("Asia/Tokyo")
    title = " ".join(row[at] for row in (sheet.header, *sheet.labels) for at in layout.time_columns)
    if named := re.search(r"(?:UTC|GMT) ?([+-]\d\d?)(?::(\d\d))?", title):
        return Guess(_fixed(int(named[1]) + int(named[1][0] + (named[2] or "0")) / 60), "from the time column's name")
    for word in re.findall("[a-z]{3,4}", title.lower()):
        if word in ZONE_HOURS:
            return Guess(_fixed(ZONE_HOURS[word]), f"the time column's name says {word.upper()}")
    if any("TZO=1|DST" in cell for cells in sheet.preamble for cell in cells):
        return Guess("Europe/Berlin", "the file says UTC+1 with summer time")
    for name in (here, *_COMMON):
        if (skipped := _skipped_hours(layout, name)) and not any(hour in layout.hours for hour in skipped):
            return Guess(name, "the file lacks the hour that summer time skips there")
    if re.search("[\u3040-\u30ff]|[時日電気温量]", "".join(sheet.header)):
        return Guess("Asia/Tokyo", "the header is in Japanese")
    if shown := [hour for hour in layout.hours if _is_skipped(ZoneInfo(here), hour)]:
        standard_h = offsets_s(ZoneInfo(here), shown[0] * 3600)[0] / 3600
        return Guess(_fixed(standard_h), "this computer's standard time; the file does not follow summer time")
    return Guess(here, "this computer's zone; the file names none")


def _from_offsets(stated: dict[int, set[float]], here: str) -> Guess:
    every_s = set().union(*stated.values())
    why = "it fits the offsets in the stamps, and decides only where a day ends"
    for name in (here, *_COMMON * (len(every_s) > 1)):
        if all(offsets <= set(offsets_s(ZoneInfo(name), hour * 3600)) for hour, offsets in stated.items()):
            return Guess(name, why)
    if every_s == {0}:
        return Guess(here, "this computer's zone; the stamps are in UTC, so it decides only where a day ends")
    return Guess(_fixed(min(every_s) / 3600), why)


def _fixed(hours: float) -> str:
    # The Etc zones have the opposite sign.
    return _WITHOUT_SUMMER_TIME.get(hours, f"Etc/GMT{-max(min(round(hours), 14), -12):+d}")


def _skipped_hours(layout: Layout, name: str) -> list[int]:
    """Return the hours that a zone skips, of those around which the file has rows."""
    holes = {hour + 1 for hour in layout.hours if hour + 2 in layout.hours}
    spring = (hour for hour in holes if hour % 24 <= 3 and datetime.fromtimestamp(hour * 3600, UTC).weekday() == 6)
    return [hour for hour in spring if _is_skipped(ZoneInfo(name), hour)]


def _is_skipped(zone: ZoneInfo, hour: int) -> bool:
    before_s, after_s = offsets_s(zone, hour * 3600)
    return before_s < after_s
