"""A first reading of an unknown file: where its times are, what they show, and whether it is a long table."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from daq.config import FileFormat
from daq.files.numbers import AmbiguousDecimalError, is_blank, is_number, split_unit
from daq.files.series.columns import label_of
from daq.files.sheet import Sheet
from daq.files.stamps import AmbiguousOrderError
from daq.files.times import Times
from daq.files.values import Numbers
from drivers.errors import InputError

MAX_LABELS = 100
_SAMPLE_STAMPS = 60
KEY = "devices.logger"


class Guess(NamedTuple):
    value: str
    #: Why it is a guess; empty if the file states it.
    why: str = ""


@dataclass
class Layout:
    sheet: Sheet
    time_columns: list[int]
    #: The keys that settle what the file leaves open.
    keys: dict[str, Guess] = field(default_factory=dict)
    #: Each hour since 1970 that the clock shows, with the offsets from UTC that its stamps state.
    hours: dict[int, set[float]] = field(default_factory=dict)
    first_s: float = math.inf
    last_s: float = -math.inf
    numeric: list[int] = field(default_factory=list)
    #: Of a long table: the column that says whose a row is, and what it says.
    label_column: int | None = None
    labels: list[str] = field(default_factory=list)


def lay_out(path: Path) -> Layout:
    """Return the layout of the first sheet that has a table of times and numbers."""
    complaints = []
    for sheet in Sheet.open_all(path):
        try:
            return _layout_of(sheet)
        except InputError as error:
            complaints.append(error)
    raise complaints[0]


def _layout_of(sheet: Sheet) -> Layout:
    layout = Layout(sheet, [])
    times = _times(layout)
    layout.time_columns = list(times.columns)
    distinct: list[dict[str, None]] = [{} for _ in sheet.header]
    same_time: dict[float, set[tuple[str, ...]]] = {}
    for block in sheet.blocks():
        timed = []
        for cells, (shown_s, offset_s) in zip(block.cells, times.read(block).tolist(), strict=True):
            if math.isnan(shown_s):
                continue
            timed.append(cells)
            layout.first_s, layout.last_s = min(layout.first_s, shown_s), max(layout.last_s, shown_s)
            offsets_s = layout.hours.setdefault(int(shown_s // 3600), set())
            if not math.isnan(offset_s):
                offsets_s.add(offset_s)
            if shown_s in same_time or len(same_time) < _SAMPLE_STAMPS:
                alike = same_time.setdefault(shown_s, set())
                if len(alike) <= MAX_LABELS:
                    alike.add(tuple(cells))
        for seen, column in zip(distinct, zip(*timed, strict=True), strict=False):
            if len(seen) <= MAX_LABELS:
                seen |= dict.fromkeys(column)
    if not layout.hours:
        raise InputError(f"no column under the header on line {sheet.header_line} has dates that can be read.")
    _find_labels(layout, distinct, list(same_time.values()))
    others = [at for at in range(len(distinct)) if at not in layout.time_columns and at != layout.label_column]
    layout.numeric = [at for at in others if _is_numeric(list(distinct[at])[: 2 * MAX_LABELS])]
    if not layout.numeric:
        raise InputError("no column has numbers.")
    try:
        Numbers(sheet, layout.numeric, None, KEY)
    except AmbiguousDecimalError as error:
        layout.keys["decimal"] = Guess(error.mark, "it could also separate thousands")
    return layout


def _times(layout: Layout) -> Times:
    sheet = layout.sheet
    try:
        return Times(sheet, key=KEY)
    except AmbiguousOrderError as error:

        def span_s(time_format: str) -> float:
            times = Times(sheet, FileFormat(time_format=time_format), KEY)
            shown_s = [one for rows in sheet.blocks() for one in times.read(rows)[:, 0] if not math.isnan(one)]
            return float(max(shown_s, default=0) - min(shown_s, default=0))

        # Read the wrong way round, consecutive days lie a month apart. AM and PM go with the month first.
        american = any(re.search(r"\d ?[ap]m", cell, re.IGNORECASE) for cells in sheet.sample for cell in cells)
        best = min(error.formats, key=lambda form: (span_s(form), form.startswith("%m") != american))
        others = " or ".join(f'"{form}"' for form in error.formats if form != best)
        layout.keys["time_format"] = Guess(best, f"it could also be {others}")
        return Times(sheet, FileFormat(time_format=best), KEY)


def _is_numeric(cells: list[str]) -> bool:
    numbers = [split_unit(cell)[0] for cell in cells if not is_blank(cell)]
    return 2 * sum(is_number(cell, ".") or is_number(cell, ",") for cell in numbers) > len(numbers)


def _find_labels(layout: Layout, distinct: list[dict[str, None]], same_time: list[set[tuple[str, ...]]]) -> None:
    """In a long table most times have several rows, and one column tells them apart with a few names."""
    shared = [rows for rows in same_time if len(rows) > 1]
    if 2 * len(shared) <= len(same_time):
        return
    candidates = [
        at
        for at, seen in enumerate(distinct)
        if not any(re.fullmatch(r"\s*-?\d+[.,]\d*[1-9]\d*(e0)?\s*", cell) for cell in seen)
        and sum(len({cells[at] for cells in rows}) == len(rows) for rows in shared) > 0.8 * len(shared)
    ]
    if not candidates:
        return
    layout.label_column = min(candidates, key=lambda at: len(distinct[at]))
    labels = {label_of(cell): cell.strip() for cell in distinct[layout.label_column] if cell.strip()}
    if len(labels) > MAX_LABELS:
        name = layout.sheet.header[layout.label_column]
        raise InputError(f'"{name}" names more than {MAX_LABELS} devices, the limit for a proposal. Split the file.')
    layout.labels = [labels[label] for label in sorted(labels, key=lambda label: (len(label), label))]
