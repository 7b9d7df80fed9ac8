"""The times of a table's rows."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from analysis.common import Floats
from daq.config import FileFormat
from daq.files.containers.grid import Rows
from daq.files.sheet import Sheet
from daq.files.stamps import Order, detect_order, is_compact, order_of
from daq.files.stated import TYPICAL_LEAP_YEAR, TYPICAL_YEAR, Stamp
from daq.files.times.columns import find_time_columns, is_end_name, is_start_name, named_offset_h
from daq.files.times.reader import StampError, StampReader
from daq.files.times.spelling import Spelling, numeric_format
from drivers.errors import InputError

_DAY_S = 86400
_HAS_CLOCK = re.compile(r"[:時]|\d{9}|[.,]\d{5}|\d[tT _-]\d{4}\d*[zZ]?$(?<![a-zA-Z,\d] \d{4})|\d{8}[tT _-]\d|\dT\d")
_LEAP_DAY = re.compile(r"(?<![\d:])(0?2\D29|29\D0?2|feb\D*29|29\D*feb[a-z]*)(?![\d:])", re.IGNORECASE)


class Times:
    """Finds the columns with the time and how it is written, which may take a look at the whole file.

    `form` holds what the user has said; `key` is where, for messages. `read` needs the rows in file order.
    """

    def __init__(
        self, sheet: Sheet, form: FileFormat | None = None, key: str = "", columns: Sequence[int] = ()
    ) -> None:
        form = form or FileFormat()
        self._sheet, self._key = sheet, key
        named = columns or [sheet.require(name, f"{key}.time_column") for name in form.time_columns]
        how = form.time_format is not None, form.stamp == "end"
        self.columns = tuple(named or sheet.once(("time columns", how), lambda: find_time_columns(sheet, *how)))
        self._spelling = sheet.once(
            ("spelling", self.columns, form.time_format), lambda: Spelling(sheet, self.columns, form.time_format)
        )
        sample = self._spelling.texts(sheet.first_rows)
        self.is_dates_only = self._spelling.has_day_ends or not any(map(_HAS_CLOCK.search, sample))
        #: What the file says that its stamps mark, and what they are taken to mark.
        self.stated_stamp = self._stated_stamp(sample)
        self.stamp = self._spelling.stamp or form.stamp or self.stated_stamp
        #: The length of a row, if the file gives it.
        self.step_s = self._spelling.step_s or sheet.stated.step_s

        time_format = form.time_format or numeric_format(sheet, self.columns)
        order = Order(order_of(time_format)) if time_format else sheet.once(("order", self.columns), self._order)
        #: The month-first format, where dates with dots are read day first only by custom.
        self.other_format = order.other_format
        self._stamps = StampReader(time_format, order.letters, any_year=form.year is not None)
        #: The year in which all rows are put, if they have none or the user has given one.
        self.year = form.year
        if self._spelling.lacks_year and self.year is None:
            self.year = (
                TYPICAL_LEAP_YEAR if sheet.once(("leap day", self.columns), self._has_leap_day) else TYPICAL_YEAR
            )

        #: The offset from UTC that the file gives for all its stamps, unless the user has named a zone.
        self.offset_h = None
        if form.timezone is None:
            named_h = named_offset_h(sheet, self.columns)
            self.offset_h = sheet.stated.utc_offset_h if named_h is None else named_h
        self._date = ""

    def _stated_stamp(self, sample: list[str]) -> Stamp | None:
        if self.is_dates_only:
            return None
        if self._sheet.stated.format == "NSRDB" and all(text.endswith(":30") for text in sample):
            return "middle"
        if is_end_name(self._sheet.header[self.columns[-1]]) or self._spelling.counts_hours_from_one:
            return "end"
        return "start" if is_start_name(self._sheet.header[self.columns[-1]]) else self._sheet.stated.stamp

    def _order(self) -> Order:
        if stated := self._sheet.stated.date_order or _labelled_order(self._sheet, self.columns[0]):
            return Order(stated)
        if (sample := self._spelling.texts(self._sheet.first_rows)) and all(map(is_compact, sample)):
            return Order(None)
        return detect_order(self._distinct_dates(), self._key)

    def _distinct_dates(self) -> Iterator[tuple[int, str]]:
        """Yield line and time of each row whose date is not that of the row before."""
        before = None
        for rows in self._sheet.blocks():
            for line, text in zip(rows.lines, self._spelling.texts(rows), strict=True):
                if (date := text[: text.find(":") - 2] if ":" in text else text) != before:
                    before = date
                    yield line, text

    def _has_leap_day(self) -> bool:
        return any(_LEAP_DAY.search(text) for _, text in self._distinct_dates())

    def text(self, cells: list[str]) -> str:
        """Return a row's time as it is written, for a message."""
        return " ".join(cells[at].strip() for at in self.columns)

    def read(self, rows: Rows) -> Floats:
        """Return two numbers a row: the clock's time, counted like Unix time, and its offset from UTC in seconds.

        Each is NaN where the row does not say.
        """
        undated: list[int] = []
        if len(self.columns) == 2 and not rows.cut_off:
            rows, undated = self._with_dates(rows)
        texts = self._spelling.texts(rows)
        try:
            table = self._stamps.read_all(texts)
        except StampError as error:
            advice = f"Correct it, or set {self._key}.{error.key}." if self._key else "Correct it."
            line, text = rows.lines[error.index], texts[error.index].strip()
            raise InputError(f'line {line}: cannot read the time "{text}": {error}. {advice}') from None
        if undated:
            # A time that steps back belongs to a day that the file does not name.
            latest_s = np.fmax.accumulate(table[:, 0])
            same_day = table[:, 0] // _DAY_S == latest_s // _DAY_S
            table[[at for at in undated if same_day[at] and table[at, 0] < latest_s[at] - 3600], 0] = np.nan
        if self.year is not None:
            self._move_to(self.year, table[:, 0], rows.lines)
        if self.offset_h is not None:
            table[np.isnan(table[:, 1]), 1] = self.offset_h * 3600
        return table

    def _with_dates(self, rows: Rows) -> tuple[Rows, list[int]]:
        """A report may write the date only in a day's first row. Fill it in, and tell which rows lacked it."""
        dates, clocks = map(rows.column, self.columns)
        if all(map(str.strip, dates)):
            self._date = dates[-1] if dates else self._date
            return rows, []
        cells, undated = [list(row) for row in rows.cells], []
        for at, (date, clock) in enumerate(zip(dates, clocks, strict=True)):
            if date.strip():
                self._date = date
            elif ":" in clock:
                cells[at][self.columns[0]] = self._date
                undated.append(at)
        return Rows(rows.lines, cells), undated

    def _move_to(self, year: int, shown_s: Floats, lines: Sequence[int]) -> None:
        timed = np.flatnonzero(~np.isnan(shown_s))
        # A stamp that ends a day belongs to that day.
        back_s = int(self.stamp == "end" and not self.is_dates_only)
        instants = (shown_s[timed] - back_s).astype("datetime64[s]")
        months = instants.astype("datetime64[M]")
        new_months = (months.astype(np.int64) % 12 + 12 * (year - 1970)).astype("datetime64[M]")
        moved = new_months + (instants - months)
        if (lost := np.flatnonzero(moved.astype("datetime64[M]") != new_months)).size:
            raise InputError(
                f"line {lines[timed[lost[0]]]}: {year} has no 29 February. "
                f"Set {self._key}.year to a leap year, such as {TYPICAL_LEAP_YEAR}."
            )
        shown_s[timed] = moved.astype(np.int64) + back_s


def _labelled_order(sheet: Sheet, column: int) -> str | None:
    """Return the order of day and month that a label such as DD/MM/YYYY gives, unless the dates deny it."""
    label = " ".join(row[column] for row in (sheet.header, *sheet.labels)).lower()
    if (stated := re.search(r"(dd|mm)[-/.](?:dd|mm)[-/.]yy", label)) is None:
        return None
    months = [re.findall(r"\d+", row[column])[stated[1] == "dd" :][:1] for row in sheet.sample]
    return None if any(month and int(month[0][:4]) > 12 for month in months) else "dmy" if stated[1] == "dd" else "mdy"
