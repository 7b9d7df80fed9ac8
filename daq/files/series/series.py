"""The columns of some devices in one sheet, from its rows to their records."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats
from analysis.counters import Rules
from daq.config import Device, FileFormat, Site
from daq.config.bounds import counter_rules, rules_of
from daq.files.containers.grid import Rows
from daq.files.series.columns import Column, is_export, match_columns, match_where
from daq.files.series.counters import Gains, Neighbours, Reading
from daq.files.series.findings import NO_TIME, Findings
from daq.files.series.habits import Habits
from daq.files.series.parser import IMPOSSIBLE, NO_NUMBER, Parser, cells_of
from daq.files.series.spool import Spool
from daq.files.series.steps import Gaps, changes_of, is_uneven, with_lengths
from daq.files.sheet import Sheet
from daq.store.model import increase_column
from drivers.errors import InputError
from drivers.units import SHARE, Unit

CONFLICTS = "rows with the time of another and other values"
_DAY_S = 86400
#: Totals, means and the like under a table.
_FOOTER_ROWS = 5
#: Returns blocks of time, line and value.
_Tables = Callable[[], Iterator[Floats]]


@dataclass(frozen=True)
class Stream:
    """Records that do not overlap, in order of time. A block's columns are start, seconds, and each channel's mean."""

    units: dict[str, str]
    blocks: Iterator[Floats]


class Series:
    """The first device that says how its files are written decides for all."""

    def __init__(self, sheet: Sheet, devices: Sequence[Device], site_zone: ZoneInfo, spool: Spool) -> None:
        device = next((d for d in devices if d.file_format != FileFormat()), devices[0])
        self.devices, self.columns = devices, match_columns(sheet, devices)
        self.findings = Findings()
        #: How many records have each length.
        self.steps_s: Counter[int] = Counter()
        self._sheet, self._spool, self._key = sheet, spool, f"devices.{device.name}"
        self._form, zone = device.file_format, device.zone
        if is_export(sheet, self.columns):
            self._form, zone, self.where = FileFormat(stamp="start"), site_zone, {}
        else:
            self.where = match_where(sheet, device)
        if sheet.stated.zone_name and self._form.timezone is None:
            zone = ZoneInfo(sheet.stated.zone_name)
        self._parser = Parser(sheet, self.columns, self._form, zone, self._key, self.findings)
        self._tell_how_times_are_read()
        self._parsed, self._merged = next(spool.keys), next(spool.keys)
        self.habits = [Habits() for _ in self.columns]
        self._span_s = (np.inf, -np.inf)
        #: The spool's key for each group of columns that has been set apart.
        self._apart: dict[tuple[int, ...], int] = {}
        self._has_names_in_cells = any(sheet.is_named_in_cells(column.index) for column in self.columns)

    def _tell_how_times_are_read(self) -> None:
        times, form, key = self._parser.times, self._form, self._key
        if self._sheet.is_toa5 and form.stamp is None:
            self.findings.warn(
                f'stamps were read as starts, but Campbell loggers stamp the end: set {key}.stamp = "end".'
            )
        if form.stamp and times.stated_stamp and times.stamp != times.stated_stamp:
            self.findings.warn(f"the file says that a stamp is the {times.stated_stamp} of its row. Check {key}.stamp.")
        if times.offset_h is not None:
            zone = f"UTC{times.offset_h:+g}" if times.offset_h else "UTC"
            self.findings.notes.append(f"the stamps are in {zone}, as the file says")
        if times.year is not None and form.year is None:
            self.findings.notes.append(f"the rows have no year, and were put in {times.year}; {key}.year sets another")
        if times.other_format:
            self.findings.notes.append(
                f'the date was read day first; if the month comes first, set {key}.time_format = "{times.other_format}"'
            )

    def take(self, rows: Rows, own: list[int] | None) -> None:
        """Read a block of the sheet; of a long table, only the rows at `own`."""
        if rows.cut_off:
            self.findings.rows_read += 1
            self.findings.skip_rows("rows that are cut off", rows.lines[0])
        elif own is None or own:
            rows = rows if own is None else rows.picked(own)
            self.findings.rows_read += len(rows)
            self._spool.put(self._parsed, self._parser.parse(rows))

    @property
    def has_rows(self) -> bool:
        return bool(self._parser.rows_timed or self.findings.counts[NO_TIME])

    def streams(self, neighbours: Neighbours = lambda *_: [], site: Site | None = None) -> list[Stream]:
        """Return the records of the whole sheet. A counter, and a column with a step of its own, are streams apart.

        With the `site`, counters are held to its ratings, and its sums of counters are streams too.
        """
        self._check_understood()
        interleaved = self._merge() or self._has_names_in_cells
        groups: dict[int | None, list[int]] = {}
        channels = {name: one for device in self.devices for name, one in device.channels.items()}
        rules = {name: rules_of(one, self.devices[0].zone) for name, one in channels.items() if one.counter}
        counted: dict[str, tuple[str, _Tables]] = {}
        if site is not None:
            channels, rules, counted = site.channels, counter_rules(site), self._sums_of_counters(site)
        for at, (column, habits) in enumerate(zip(self.columns, self.habits, strict=True)):
            described = rules.get(column.channel)
            if not (described and (described.resets_daily or described.rollovers or described.counts_down)):
                self._check_kind(column, habits)
            if not habits.filled:
                self.findings.warn(f'the column "{column.name}" has no values.')
            elif described:
                counted[column.channel] = column.name, functools.partial(self._tables, [at], filled_only=True)
            else:
                # On a steady clock an empty cell is a missing value. Among uneven rows it is another column's turn.
                slower = (habits.is_slower or (interleaved and habits.is_sparse)) and self._form.step_s is None
                groups.setdefault(habits.pattern if slower else None, []).append(at)
        self._set_apart([*groups.values(), *([at] for at, column in enumerate(self.columns) if column.counter)])
        counters = [
            Stream(
                dict.fromkeys((channel, increase_column(channel)), channels[channel].unit),
                self._gains(channel, name, channels[channel].unit, rules[channel], tables, neighbours),
            )
            for channel, (name, tables) in counted.items()
        ]
        return [
            Stream(
                {self.columns[at].channel: self.columns[at].unit for at in group}, self._means(group, own is not None)
            )
            for own, group in groups.items()
        ] + counters

    def _merge(self) -> bool:
        """Put the rows in order, one for each time, and learn the columns' habits. Tell if the times are uneven."""
        rows = changes = 0
        for table in map(self._distinct, map(self._parser.without_codes, self._spool.read(self._parsed))):
            columns = np.ascontiguousarray(table.T)
            for at, habits in enumerate(self.habits):
                habits.see(columns[0], columns[2 + at])
            self._span_s = min(self._span_s[0], table[0, 0]), table[-1, 0]
            rows, changes = rows + len(table), changes + int(changes_of(np.diff(columns[0])).sum())
            if (empty := np.flatnonzero(np.isnan(columns[2:]).all(axis=0))).size:
                reason = "rows without a value" + ", or of other names" * self._has_names_in_cells
                self.findings.skip_rows(reason, table[empty[0], 1], count=len(empty))
            self._spool.put(self._merged, table)
        return bool(is_uneven(changes, rows - 1))

    def _set_apart(self, groups: list[list[int]]) -> None:
        """Spool each stream's columns by themselves, or each of many streams would read all columns."""
        if len(groups) <= 2:
            return
        self._apart = {tuple(group): next(self._spool.keys) for group in groups}
        for table in self._spool.read(self._merged):
            for group, key in self._apart.items():
                self._spool.put(key, table[:, [0, 1, *(2 + at for at in group)]])

    def _check_understood(self) -> None:
        """A few bad rows are reported. If most are bad, we have misread the file."""
        counts, first, timed = self.findings.counts, self.findings.first, self._parser.rows_timed
        if counts[NO_TIME] > max(timed, _FOOTER_ROWS) or (not timed and (counts[NO_TIME] or counts["rows of text"])):
            raise InputError(
                f"{first.get(NO_TIME) or first['rows of text']} is no time that can be read. "
                f"Set {self._key}.time_column, or {self._key}.time_format."
            )
        if not timed:
            labels = " and ".join(f'"{label}" in "{self._sheet.header[at]}"' for at, label in self.where.items())
            raise InputError(
                f"no row has {labels}, which {self._key}.where asks for."
                if labels
                else f"no rows of data under the header on line {self._sheet.header_line}."
            )
        for column in self.columns:
            if (count := counts[reason := cells_of(column, NO_NUMBER)]) > timed / 2:
                raise InputError(f"{count} {reason}, the first on {first[reason]}. Is it the right column?")
            if counts[cells_of(column, IMPOSSIBLE)] > timed / 10:
                self.findings.warn(
                    f'much of "{column.name}" is outside {column.possible[0]:g} to {column.possible[1]:g} '
                    f"{column.conversion.base}. Check {column.key}.unit, or set its min and max."
                )

    def _distinct(self, table: Floats) -> Floats:
        """Make one row of the rows that have one time."""
        firsts = np.flatnonzero(np.diff(table[:, 0], prepend=-np.inf))
        if len(firsts) == len(table):
            return table
        keep = self._form.keep
        low, high = np.fmin.reduceat(table, firsts), np.fmax.reduceat(table, firsts)
        differing = np.flatnonzero((low[:, 2:] < high[:, 2:]).any(axis=1))
        if differing.size and keep is None:
            raise InputError(
                f"lines {low[differing[0], 1]:.0f} and {high[differing[0], 1]:.0f} have the same time and different "
                f"values. For a row of each inverter or site, set {self._key}.where; for a time in two columns, "
                f"{self._key}.time_column; for a clock that follows summer time, {self._key}.timezone. "
                f'If the clock was set back, choose with {self._key}.keep = "first" or "last".'
            )
        kept = firsts if keep != "last" else np.append(firsts[1:], len(table)) - 1
        if self._has_names_in_cells:
            return self._joined(table, firsts, low, differing)
        low[differing] = table[kept[differing]]
        dropped = np.delete(np.arange(len(table)), kept)
        conflicting = np.isin(table[dropped, 0], low[differing, 0])
        for reason, rows in (("repeated rows", dropped[~conflicting]), (CONFLICTS, dropped[conflicting])):
            if rows.size:
                self.findings.skip_rows(reason, table[rows, 1].min(), count=len(rows))
        return low

    def _joined(self, table: Floats, firsts: NDArray[np.intp], low: Floats, differing: NDArray[np.intp]) -> Floats:
        """Where each row holds one name's value, the rows of one time complete each other."""
        filled = ~np.isnan(table[:, 2:])
        repeats = np.maximum(np.add.reduceat(filled, firsts, dtype=int) - 1, 0).sum(axis=1)
        stops = np.append(firsts[1:], len(table))
        for at in differing.tolist():
            rows = table[firsts[at] : stops[at], 2:][:: -1 if self._form.keep == "last" else 1]
            low[at, 2:] = rows[np.isnan(rows).argmin(axis=0), np.arange(rows.shape[1])]
        is_conflict = np.isin(np.arange(len(low)), differing)
        for reason, counts in (("repeated rows", repeats * ~is_conflict), (CONFLICTS, repeats * is_conflict)):
            if counts.any():
                self.findings.skip_rows(reason, low[counts > 0, 1].min(), count=int(counts.sum()))
        return low

    def _check_kind(self, column: Column, habits: Habits) -> None:
        """Taking a counter for energy per row, or the reverse, gives figures that are wrong many times over."""
        rises, falls, span_s = habits.rises, habits.falls, self._span_s[1] - self._span_s[0]
        if column.counter and falls >= 10 and falls > rises / 2:
            raise InputError(
                f'"{column.name}" falls {falls} times and rises {rises} times, so it is no counter. '
                f"If it is the energy of each row, remove {column.key}.counter."
            )
        if not column.is_amount or column.unit == SHARE:
            return
        daily_rows = span_s > 0.9 * _DAY_S * (habits.filled - 1)
        days_of_rising = span_s > 0.8 * _DAY_S and rises >= 10 and rises >= 5 * falls and not (daily_rows and falls)
        height = habits.least / (habits.most - habits.least) if rises and not falls else 0
        advice = f"If it is one, set {column.key}.counter = true."
        if days_of_rising or (height > 100 and rises >= 3):
            raise InputError(f'"{column.name}" keeps rising like a counter, but is read as an amount per row. {advice}')
        if height > 10 or (rises >= 10 and not falls):
            self.findings.warn(f'"{column.name}" only rises, like a counter. {advice}')

    def _tables(self, group: list[int], filled_only: bool) -> Iterator[Floats]:
        for table in self._spool.read(self._apart.get(tuple(group), self._merged)):
            own = table if table.shape[1] == 2 + len(group) else table[:, [0, 1, *(2 + at for at in group)]]
            yield own[~np.isnan(own[:, 2:]).all(axis=1)] if filled_only else own

    def _means(self, group: list[int], own_step: bool) -> Iterator[Floats]:
        columns = [self.columns[at] for at in group]
        step_s, lengths, gaps, shift_s = self._form.step_s, Counter[int](), Gaps(), 0.0
        # Where the step is given, empty rows tell nothing of it, and must not cut a value's time short.
        tables = self._tables(group, filled_only=own_step or step_s is not None)
        for start, seconds, rows in with_lengths(tables, self._step_s(), self._parser.stamp_ends, self._key):
            if self._parser.times.stamp == "middle" and not shift_s:
                shift_s = float(np.median(seconds)) // 2
            gaps.see(start, seconds, rows[:, 1])
            block = np.column_stack([start - shift_s, seconds, rows[:, 2:]])
            for at, column in enumerate(columns, 2):
                if column.is_amount:
                    block[:, at] = self._rates(column, block[:, at] * 3600 / seconds, rows[:, 1])
            if (is_missing := np.isnan(block[:, 2:])).any():
                block = block[~is_missing.all(axis=1)]
            lengths.update(_tally(block[:, 1]))
            yield block
        self.steps_s += lengths
        if gaps.count and not own_step:
            self.findings.notes.append(str(gaps))
        for column in columns:
            if own_step and lengths:
                self.findings.notes.append(f'"{column.name}" has a step of its own, {lengths.most_common(1)[0][0]} s')
            if column.is_amount:
                self.findings.notes.append(f'"{column.name}" is an amount per row, stored as its mean in {column.unit}')

    def _step_s(self) -> int | None:
        """A lone row lasts as long as the file says; a lone date is a day."""
        stated_s = self._parser.times.step_s or (_DAY_S if self._parser.is_dates_only else None)
        return self._form.step_s or (stated_s if self._span_s[0] == self._span_s[1] else None)

    def _rates(self, column: Column, rates: Floats, lines: Floats) -> Floats:
        # Sunshine is rounded to tenths of an hour.
        low, high = (0, 1.2) if column.unit == SHARE else Unit(column.unit).limits(None, None)
        if (found := np.flatnonzero((rates < low) | (rates > high))).size:
            reason = cells_of(column, "that are impossible in one row's time")
            self.findings.leave_out(reason, lines[found[0]], count=len(found))
            rates[found] = np.nan
        return rates

    def _sums_of_counters(self, site: Site) -> dict[str, tuple[str, _Tables]]:
        """Return the derived counters whose parts are all in these rows, with the time, line and sum of each row."""
        places = {column.channel: at for at, column in enumerate(self.columns)}

        def tables(name: str) -> Iterator[Floats]:
            sources = sorted(site.derivation.sources([name]), key=places.__getitem__)
            for table in self._tables([places[source] for source in sources], filled_only=True):
                rows = [dict(zip(sources, row, strict=True)) for row in table[:, 2:].tolist()]
                for row in rows:
                    site.derivation.apply(row)
                sums = np.array([row.get(name, np.nan) for row in rows])
                yield np.column_stack([table[:, :2], sums])[~np.isnan(sums)]

        names = (name for name in site.derivation.given(places) if site.channels[name].counter and name not in places)
        return {name: (name, functools.partial(tables, name)) for name in names if any(map(len, tables(name)))}

    def _gains(
        self, channel: str, name: str, unit: str, rules: Rules, read: _Tables, neighbours: Neighbours
    ) -> Iterator[Floats]:
        def own() -> Iterator[Reading]:
            tables = read()
            if self._parser.is_dates_only and not self._parser.stamp_ends:
                # A day's reading is that of its end.
                days = with_lengths(tables, _DAY_S, False, self._key)
                tables = (np.column_stack([start + seconds, rows[:, 1:]]) for start, seconds, rows in days)
            return (reading for table in tables for reading in map(tuple, table.tolist()))

        first, last = next(own()), max(own())
        # What was gained between this file and the one before or after it would otherwise be lost.
        stored = neighbours(channel, int(first[0]), int(last[0]))
        before = [(time_s, first[1], value) for time_s, value in stored if time_s < first[0]]
        after = [(time_s, last[1], value) for time_s, value in stored if time_s > last[0]]
        gains = Gains(name, rules, own(), self.findings)
        step_s = self._step_s() or (None if last != first else self._lone_step_s())
        total = 0.0
        for block in gains.records(itertools.chain(before, own(), after), step_s, self._key):
            block = block[block[:, 0] < after[0][0]] if after else block
            self.steps_s.update(_tally(block[~np.isnan(block[:, 2]), 1]))
            total += np.nansum(block[:, 3])
            yield block
        self.findings.notes.append(f'the counter "{name}" gained {total:.10g} {unit}'.rstrip())

    def _lone_step_s(self) -> int:
        """One reading has no step of its own, so it takes that of the rows."""
        _, seconds, _ = next(with_lengths(self._spool.read(self._merged), None, False, self._key))
        return int(seconds[0])


def _tally(seconds: Floats) -> dict[int, int]:
    lengths, counts = np.unique(seconds.astype(int), return_counts=True)
    return dict(zip(lengths.tolist(), counts.tolist(), strict=True))
