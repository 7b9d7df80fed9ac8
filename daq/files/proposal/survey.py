"""An unknown file's times and numbers, as `import` would read them, held in memory to be judged."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from analysis.common import Floats, Indices, Mask
from daq.files.proposal.columns import DAY_S, Column, Table
from daq.files.proposal.known import DEVICE_KEY, Known
from daq.files.proposal.names import hint_of
from daq.files.series.codes import Codes
from daq.files.series.columns import label_of
from daq.files.sheet import Sheet
from daq.files.times import Times
from daq.files.values import Numbers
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


class _Labels:
    """Numbers the different texts of a column, until there are too many for it to name devices."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}
        self.overflowed = False

    def codes(self, cells: list[str]) -> Floats | None:
        if not self.overflowed:
            self.texts |= {
                cell: len(self.texts) + at
                for at, cell in enumerate(c for c in dict.fromkeys(cells) if c not in self.texts)
            }
            self.overflowed = len(self.texts) > 20 * MAX_LABELS
        return None if self.overflowed else np.fromiter(map(self.texts.__getitem__, cells), np.float64, len(cells))


def survey(sheet: Sheet, known: Known) -> Survey:
    form = known.form
    times = Times(sheet, form, DEVICE_KEY)
    where = {sheet.require(name, "--where"): label_of(str(label)) for name, label in (form.where or {}).items()}
    indices = [at for at in range(len(sheet.header)) if at not in (*times.columns, *sheet.spent, *where)]
    numbers = Numbers(sheet, indices, form.decimal, DEVICE_KEY)
    found = Survey(sheet, times, form.time_format, numbers.decimal)
    labels = {at: _Labels() for at in indices if not sheet.is_named_in_cells(at) and _may_label(sheet, at)}
    cell_units, texts = dict.fromkeys(indices, ""), dict.fromkeys(indices, 0)
    counts = dict.fromkeys(indices, 0)
    blocks: list[Floats] = []
    stride = 1
    for rows in sheet.blocks():
        if rows.cut_off:
            continue
        clock = times.read(rows)
        wanted = ~np.isnan(clock[:, 0])
        for at, label in where.items():
            wanted &= [label_of(cell) == label for cell in rows.column(at)]
        _see_times(found, clock[wanted])
        if not (wanted := wanted & (clock[:, 0] // DAY_S % stride == 0)).any():
            continue
        rows = rows if wanted.all() else rows.picked(np.flatnonzero(wanted).tolist())
        block = np.full((len(rows), 2 + len(indices) + len(labels)), np.nan)
        block[:, :2] = clock[wanted]
        for place, at in enumerate(indices, 2):
            if texts[at] < 1000 + 10 * counts[at]:
                read = numbers.read(rows, at, parse_unit(cell_units[at]) if cell_units[at] else None)
                block[:, place], cell_units[at] = read.values, cell_units[at] or read.unit
                texts[at], counts[at] = texts[at] + len(read.bad), counts[at] + int((~np.isnan(read.values)).sum())
        for place, (at, coder) in enumerate(labels.items(), 2 + len(indices)):
            if not coder.overflowed:
                block[:, place] = coder.codes(rows.column(at))
        blocks.append(block)
        while sum(one.size for one in blocks) > _MOST_CELLS and stride * 4 < len(found.days):
            stride *= 2
            blocks = [one[one[:, 0] // DAY_S % stride == 0] for one in blocks]
    if not blocks:
        asked = f"no row has {' and '.join(known.where)}, which --where asks for."
        raise InputError(
            asked if where else f"no column under the header on line {sheet.header_line} has dates that can be read."
        )
    data = np.concatenate(blocks)
    data = data[np.argsort(data[:, 0], kind="stable")]
    codes = {at: data[:, place] for place, at in enumerate(labels, 2 + len(indices)) if not labels[at].overflowed}
    found.label_column = _label_column(data[:, 0], codes) if not sheet.spent else None
    numeric = {at: place for place, at in enumerate(indices, 2) if counts[at] > texts[at] and at != found.label_column}
    if not numeric:
        raise InputError("no column has numbers.")
    hints = {
        at: hint_of(_full_name(sheet, at), sheet.unit(at) or cell_units[at] or _foreign_unit(sheet, at))
        for at in numeric
    }
    for whose, own in _rows_by_label(found, labels, codes):
        part = data[own]
        firsts = np.flatnonzero(np.diff(part[:, 0], prepend=-np.inf))
        columns = [
            Column(at, sheet.unique_names[at], hints[at], np.fmax.reduceat(_readings(part[:, place]), firsts))
            for at, place in numeric.items()
        ]
        table = Table(whose, part[firsts, 0], part[firsts, 1], columns, given_step_s=form.step_s or times.step_s)
        table.is_daily = times.is_dates_only or (
            table.step_s() > 20 * 3600 and bool((np.abs(table.hour - 12) > 5).all())
        )
        found.tables.append(table)
    return found


def _see_times(found: Survey, clock: Floats) -> None:
    found.first_s, found.last_s = clock[:, 0].min(initial=found.first_s), clock[:, 0].max(initial=found.last_s)
    hours, offsets_s = clock[:, 0] // 3600, np.nan_to_num(clock[:, 1], nan=DAY_S)
    news = (np.diff(hours, prepend=np.inf) != 0) | (np.diff(offsets_s, prepend=np.inf) != 0)
    for hour, offset_s in zip(hours[news].tolist(), offsets_s[news].tolist(), strict=True):
        found.hours.setdefault(int(hour), set()).update({offset_s} - {DAY_S})


def _may_label(sheet: Sheet, at: int) -> bool:
    """A device's name or number has no decimals and no unit."""
    cells = sheet.first_rows.column(at)
    return not sheet.unit(at) and not any(re.fullmatch(r"\s*-?\d+[.,]\d*[1-9]\d*(e0)?\s*", cell) for cell in cells)


def _label_column(shown_s: Floats, codes: dict[int, Floats]) -> int | None:
    """In a long table most times have several rows, and one column tells them apart with a few names."""
    _, which, rows = np.unique(shown_s, return_inverse=True, return_counts=True)
    if 2 * (rows > 1).sum() <= len(rows):
        return None
    repeats = len(shown_s) - len(rows)
    telling = [at for at in codes if len(shown_s) - len(np.unique(which * 1e6 + codes[at])) < 0.2 * repeats]
    few = [at for at in telling if len(np.unique(codes[at])) <= 3 * rows.max()]
    return min(few, key=lambda at: len(np.unique(codes[at])), default=None)


def _rows_by_label(
    found: Survey, labels: dict[int, _Labels], codes: dict[int, Floats]
) -> list[tuple[str | None, slice | Mask | Indices]]:
    if (at := found.label_column) is None:
        return [(None, slice(None))]
    spellings: dict[str, list[str]] = {}
    for text in filter(str.strip, labels[at].texts):
        spellings.setdefault(label_of(text), []).append(text)
    if len(spellings) > MAX_LABELS:
        raise InputError(
            f'"{found.sheet.header[at]}" names more than {MAX_LABELS} devices, the limit for a proposal. '
            "Split the file, or take one device with --where."
        )
    in_order = [spellings[label] for label in sorted(spellings, key=lambda label: (len(label), label))]
    masks = [(texts[0].strip(), np.isin(codes[at], [labels[at].texts[text] for text in texts])) for texts in in_order]
    return [(label, mask) for label, mask in masks if mask.any()]


def _readings(numbers: Floats) -> Floats:
    """Leave out the numbers that mean "no reading"."""
    values = np.where(np.isin(numbers, _NO_VALUE) | ~(np.abs(numbers) < MAX_MAGNITUDE), np.nan, numbers)
    codes = Codes(1)
    codes.see(values[:, None], values[:, None])
    return np.where(np.isin(values, [code for _, code, _ in codes.found()]), np.nan, values)


def _full_name(sheet: Sheet, at: int) -> str:
    return sheet.header[at] if sheet.has_header else ""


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
