"""An unknown file's times and numbers, as `import` would read them, held in memory to be judged."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analysis.common import Floats, Indices, Mask
from daq.files.containers.grid import Rows
from daq.files.proposal.columns import DAY_S, Column, Table
from daq.files.proposal.known import DEVICE_KEY, Known
from daq.files.proposal.names import OTHER, Kind, hint_of
from daq.files.series.codes import Codes
from daq.files.series.columns import label_of
from daq.files.sheet import Sheet
from daq.files.times import Times
from daq.files.values import Numbers, Read
from drivers.errors import InputError
from drivers.units import parse_unit
from drivers.values import MAX_MAGNITUDE

MAX_LABELS = 100
#: Of a file with more cells than this, only every second, fourth, … day is judged.
_MOST_CELLS = 3_000_000
_NO_VALUE = (-9999.0, -9999.9, -9999.99, -99999.0, -7999.0, -6999.0)


@dataclass
class Survey:
    sheet: Sheet
    times: Times
    time_format: str | None
    decimal: str
    #: Each hour since 1970 that the clock shows, with the offsets from UTC that its stamps state.
    hours: dict[int, set[float]] = field(default_factory=dict)
    first_s: float = np.inf
    last_s: float = -np.inf
    #: One table; or, for a long table, one for each label.
    tables: list[Table] = field(default_factory=list)
    #: Of a long table: the column that says whose a row is.
    label_column: int | None = None

    @property
    def days(self) -> list[int]:
        return sorted({hour // 24 for hour in self.hours})


class _Tally:
    """What the cells of a column have been so far."""

    def __init__(self, may_label: bool) -> None:
        self.numbers = self.texts = 0
        #: The first unit that is written in a cell.
        self.unit = ""
        #: A number for each different cell, as long as they could be the names of devices.
        self.labels: dict[str, int] | None = {} if may_label else None

    @property
    def is_surely_text(self) -> bool:
        return self.texts > 1000 + 10 * self.numbers

    def see(self, read: Read) -> None:
        self.numbers += int((~np.isnan(read.values)).sum())
        self.texts, self.unit = self.texts + len(read.bad), self.unit or read.unit
        # A device's number has no decimals.
        if (read.values % 1 > 0).any():
            self.labels = None

    def codes(self, cells: list[str]) -> list[int] | float:
        if (labels := self.labels) is None or len(labels) > 20 * MAX_LABELS:
            self.labels = None
            return np.nan
        return [labels.setdefault(cell, len(labels)) for cell in cells]


def survey(sheet: Sheet, known: Known) -> Survey:
    form = known.form
    times = Times(sheet, form, DEVICE_KEY)
    where = {sheet.require(name, "--where"): label_of(str(label)) for name, label in (form.where or {}).items()}
    indices = [at for at in range(len(sheet.header)) if at not in (*times.columns, *sheet.spent, *where)]
    numbers = Numbers(sheet, indices, form.decimal, DEVICE_KEY)
    found = Survey(sheet, times, form.time_format, numbers.decimal)
    tallies = {at: _Tally(may_label=not (sheet.spent or sheet.unit(at))) for at in indices}
    blocks: list[_Block] = []
    stride = 1
    for rows in (rows for rows in sheet.blocks() if not rows.cut_off):
        clock = times.read(rows)
        wanted = ~np.isnan(clock[:, 0])
        for at, label in where.items():
            wanted &= [label_of(cell) == label for cell in rows.column(at)]
        _see_times(found, clock[wanted])
        if (wanted := wanted & (clock[:, 0] // DAY_S % stride == 0)).any():
            picked = rows if wanted.all() else rows.picked(np.flatnonzero(wanted).tolist())
            blocks.append(_Block.read(picked, clock[wanted], numbers, tallies))
        while sum(one.values.size for one in blocks) > _MOST_CELLS and stride * 4 < len(found.days):
            stride *= 2
            blocks = [one.picked(one.clock[:, 0] // DAY_S % stride == 0) for one in blocks]
    if where and not blocks:
        raise InputError(f"no row has {' and '.join(known.where)}, which --where asks for.")
    if not blocks:
        raise InputError(f"no column under the header on line {sheet.header_line} has dates that can be read.")
    _make_tables(found, _Block.joined(blocks), tallies, form.step_s or times.step_s)
    return found


class _Block(NamedTuple):
    #: The time shown, and its offset.
    clock: Floats
    #: A column for each tally.
    values: Floats
    #: By column, the number of each row's label.
    codes: dict[int, Floats]

    @classmethod
    def read(cls, rows: Rows, clock: Floats, numbers: Numbers, tallies: dict[int, _Tally]) -> "_Block":
        values = np.full((len(rows), len(tallies)), np.nan)
        places = {at: place for place, (at, tally) in enumerate(tallies.items()) if not tally.is_surely_text}
        units = [parse_unit(tallies[at].unit) if tallies[at].unit else None for at in places]
        for (at, place), read in zip(places.items(), numbers.read_many(rows, list(places), units), strict=True):
            values[:, place] = read.values
            tallies[at].see(read)
        labelling = [at for at, tally in tallies.items() if tally.labels is not None]
        return cls(clock, values, {at: np.zeros(len(rows)) + tallies[at].codes(rows.column(at)) for at in labelling})

    @classmethod
    def joined(cls, blocks: list["_Block"]) -> "_Block":
        """Return all rows, in order of time."""
        codes = {at: np.concatenate([one.codes[at] for one in blocks]) for at in blocks[-1].codes}
        whole = cls(
            np.concatenate([one.clock for one in blocks]), np.concatenate([one.values for one in blocks]), codes
        )
        return whole.picked(np.argsort(whole.clock[:, 0], kind="stable"))

    def picked(self, which: slice | Mask | Indices) -> "_Block":
        return _Block(self.clock[which], self.values[which], {at: codes[which] for at, codes in self.codes.items()})


def _make_tables(found: Survey, block: _Block, tallies: dict[int, _Tally], step_s: int | None) -> None:
    sheet = found.sheet
    codes = {at: codes for at, codes in block.codes.items() if tallies[at].labels is not None}
    worded = {at: codes[at] for at in codes if tallies[at].texts > tallies[at].numbers}
    found.label_column = _label_column(block.clock[:, 0], codes, worded)
    numeric = {at: place for place, (at, one) in enumerate(tallies.items()) if one.numbers > one.texts}
    numeric = {at: place for at, place in numeric.items() if at != found.label_column}
    if not numeric:
        raise InputError("no column has numbers.")
    stated = {at: sheet.unit(at) or tallies[at].unit or _foreign_unit(sheet, at) for at in numeric}
    for label, own in _rows_by_label(found, tallies, codes):
        clock, values, _ = block.picked(own)
        firsts = np.flatnonzero(np.diff(clock[:, 0], prepend=-np.inf))
        columns = [
            Column(
                at,
                sheet.unique_names[at],
                hint_of(_telling(label) + sheet.header[at] * sheet.has_header, stated[at]),
                np.fmax.reduceat(_readings(values[:, place]), firsts),
            )
            for at, place in numeric.items()
        ]
        table = Table(label, clock[firsts, 0], clock[firsts, 1], columns, given_step_s=step_s)
        # One row a day, stamped in daylight, may be a reading of that instant.
        table.is_daily = found.times.is_dates_only or not (table.has_hours or table.near(12, 5).any())
        found.tables.append(table)


def _telling(label: str | None) -> str:
    """Return a label that says what its rows measure, such as "Consumption", to go before each column's name."""
    hint = hint_of(label or "")
    return f"{label} " * bool(hint.kind not in (Kind.UNSAID, Kind.GENERATION) or hint.quantity not in (None, OTHER))


def _see_times(found: Survey, clock: Floats) -> None:
    found.first_s, found.last_s = clock[:, 0].min(initial=found.first_s), clock[:, 0].max(initial=found.last_s)
    hours, offsets_s = clock[:, 0] // 3600, np.nan_to_num(clock[:, 1], nan=DAY_S)
    news = (np.diff(hours, prepend=np.inf) != 0) | (np.diff(offsets_s, prepend=np.inf) != 0)
    for hour, offset_s in zip(hours[news].tolist(), offsets_s[news].tolist(), strict=True):
        found.hours.setdefault(int(hour), set()).update({offset_s} - {DAY_S})


def _label_column(shown_s: Floats, codes: dict[int, Floats], worded: dict[int, Floats]) -> int | None:
    """In a long table most times have several rows, and one column tells them apart with a few names."""
    _, which, rows = np.unique(shown_s, return_inverse=True, return_counts=True)
    counts = {at: len(np.unique(column)) for at, column in codes.items()}
    if 2 * (rows > 1).sum() > len(rows):
        repeats = len(shown_s) - len(rows)
        telling = [at for at in codes if len(shown_s) - len(np.unique(which * 1e6 + codes[at])) < 0.2 * repeats]
        telling = [at for at in telling if counts[at] <= 3 * rows.max()]
    else:
        # Devices with clocks of their own take turns. A status changes far more seldom.
        few = [at for at in worded if 1 < counts[at] <= min(len(shown_s) / 6, MAX_LABELS)]
        telling = [at for at in few if (codes[at][counts[at] :] == codes[at][: -counts[at]]).mean() > 0.6]
        telling = [at for at in telling if (np.diff(codes[at]) != 0).mean() > 0.8]
    return min(telling, key=counts.__getitem__, default=None)


def _rows_by_label(
    found: Survey, tallies: dict[int, _Tally], codes: dict[int, Floats]
) -> Sequence[tuple[str | None, slice | Mask]]:
    if (at := found.label_column) is None:
        return [(None, slice(None))]
    labels = tallies[at].labels or {}
    spellings: dict[str, list[str]] = {}
    for text in filter(str.strip, labels):
        spellings.setdefault(label_of(text), []).append(text)
    if len(spellings) > MAX_LABELS:
        raise InputError(
            f'"{found.sheet.header[at]}" names more than {MAX_LABELS} devices, the limit for a proposal. '
            "Split the file, or take one device with --where."
        )
    in_order = [spellings[label] for label in sorted(spellings, key=lambda label: (len(label), label))]
    masks = [(texts[0].strip(), np.isin(codes[at], [labels[text] for text in texts])) for texts in in_order]
    return [(label, mask) for label, mask in masks if mask.any()]


def _readings(numbers: Floats) -> Floats:
    """Leave out the numbers that mean "no reading"."""
    values = np.where(np.isin(numbers, _NO_VALUE) | ~(np.abs(numbers) < MAX_MAGNITUDE), np.nan, numbers)
    codes = Codes(1)
    codes.see(values[:, None], values[:, None])
    return np.where(np.isin(values, [code for _, code, _ in codes.found()]), np.nan, values)


def _foreign_unit(sheet: Sheet, at: int) -> str:
    """In a row of units, one that we cannot convert still says that the column is not in one that we can."""
    bracketed = re.findall(r"[\[(]([^\])]+)[\])]", unicodedata.normalize("NFKC", sheet.header[at]))
    if spelt := [
        text
        for text in bracketed
        if text in ("時間", "%", "mm", "cm") or re.match(r"[\d.]+ [^\W\d]|[^/]{1,4}/[^/]{1,8}$", text)
    ]:
        return str(spelt[-1])
    rows = [
        row for row in sheet.labels if any(sheet.unit(at) == cell.strip(" []()") != "" for at, cell in enumerate(row))
    ]
    return next((text for row in rows if (text := row[at].strip(" []()-"))), "")
