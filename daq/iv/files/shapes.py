"""The curves of one table: points in pairs of columns, a curve in each row, or parameters alone."""

import bisect
import contextlib
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial

import numpy as np

from analysis.common import Floats
from analysis.iv.batch import MIN_POINTS, Indices, Points
from daq.files.header import fold, is_value
from daq.files.numbers import is_number, parse_number
from daq.files.stamps import looks_like_date
from daq.files.times import Times
from daq.iv.files import conditions
from daq.iv.files.conditions import CONDITIONS
from daq.iv.files.names import DENSITY, read_name, unit_of
from daq.iv.files.pairs import Hints, Pair, current_unit
from daq.iv.files.sweeps import tell_apart
from daq.iv.files.table import Labels, Loaded, Table, is_word
from drivers.errors import InputError
from drivers.units import CURRENT, IRRADIANCE, POWER, VOLTAGE, Unit

log = logging.getLogger(__name__)
TIME_NAMES = ("time", "timestamp", "timestamps", "datetime", "date/time", "date", "日時")
CURVE_NAMES = ("curve", "curve_id", "sweep")
PARAMETERS = {
    "isc_a": (CURRENT, ("isc", "i_sc", "jsc")),
    "voc_v": (VOLTAGE, ("voc", "v_oc")),
    "vmp_v": (VOLTAGE, ("vmp", "v_mp", "vmpp", "vpm")),
    "pmax_w": (POWER, ("pmax", "p_mp", "pmp", "pmpp", "pm")),
}
_MAX_BANDS = 64
_TOTALS = {"total", "totals", "sum", "summe", "average", "avg", "mean", "min", "max", "合計", "平均"}
#: Of a longer curve, as from an oscilloscope, evenly spaced points are taken. The analysis needs 200 bytes for each.
_MOST_POINTS = 100_000
_NO_POINTS: Points = (np.empty(0), np.empty(0))


@dataclass
class Curve:
    """`rows` are those of its table. `points` makes its arrays when they are needed."""

    rows: Indices
    points: Callable[[], Points]
    name: str = ""
    #: Which of the pairs of columns it stands in.
    pair: int = 0
    module: str | None = None
    #: The lines of text that belong to it alone.
    notes: list[list[str]] = field(default_factory=list)


@dataclass
class Curves:
    curves: list[Curve]
    #: A value for each curve: its time, its conditions, `light_changed`, the bands, and parameters if it has no points.
    columns: dict[str, Floats]


class _Beside:
    """The columns beside the points: conditions, times and labels."""

    def __init__(self, table: Table, taken: Sequence[int]) -> None:
        self.table = table
        self.curve, self.module = table.named(*CURVE_NAMES), table.named("module")
        self._flag = table.named("light_changed")
        self._conditions = {name: conditions.condition_columns(table, name, taken) for name in CONDITIONS}
        bands = (table.named(f"band_{number}") for number in range(1, _MAX_BANDS + 1))
        self._bands = {at: table.unit(at, IRRADIANCE) for at in bands if at is not None}
        self.numbers = {at: unit for found in (*self._conditions.values(), self._bands) for at, unit in found.items()}
        self.names = [at for at in (self.module, self.curve, self._flag) if at is not None]
        self.times = _times(table, taken)

    def columns(self, loaded: Loaded, curves: list[Curve], pairs: Sequence[Pair] = ()) -> dict[str, Floats]:
        first = np.array([curve.rows[0] for curve in curves])
        found = {name: np.full(len(curves), np.nan) for name in ("time", "light_changed")}
        if loaded.time_s is not None:
            found["time"] = np.array([np.fmin.reduce(loaded.time_s[curve.rows]) for curve in curves])
        if self._flag is not None:
            flags = loaded.labels[self._flag]
            found["light_changed"] = np.array(
                [flags.at(row).casefold() in ("true", "1", "yes") for row in first], float
            )
        if self.module is not None:
            for curve in curves:
                curve.module = loaded.labels[self.module].at(curve.rows[0])
        means = _means(loaded, self.numbers, curves)
        found |= {f"band_{number}": means[at] for number, at in enumerate(self._bands)}
        return found | {name: self._condition(name, means, curves, pairs) for name in CONDITIONS}

    def _condition(self, name: str, means: dict[int, Floats], curves: list[Curve], pairs: Sequence[Pair]) -> Floats:
        """The nearer a statement is to its curve, the more it counts."""
        where, above = self.table.where, self.table.sheet.preamble
        pair_of = np.array([curve.pair for curve in curves])
        sensors = np.array([means[at] for at in self._conditions[name]]).reshape(-1, len(curves))
        found = [np.array([conditions.in_title(pair.name, name) for pair in pairs])[pair_of]] if pairs else []
        if len(sensors) == len(pairs) > 1:
            found.append(sensors[pair_of, np.arange(len(curves))])
        elif len(sensors):
            found.append(conditions.agreed(sensors, name, where))
        found.append(np.array([conditions.stated(one.notes, name, where) if one.notes else np.nan for one in curves]))
        if len(pairs) > 1 and (each := conditions.side_by_side(above, name, len(pairs))):
            found.append(np.array(each)[pair_of])
        elif not len(sensors) and not np.isfinite(found[-1]).any():
            found.append(np.full(len(curves), conditions.stated(above, name, where)))
        elif not len(sensors):
            # Each block of the file states its own, and the lines at the top are those of the first.
            found.append(np.where(np.arange(len(curves)) == 0, conditions.stated(above, name, where), np.nan))
        values = np.full(len(curves), np.nan)
        for one in found:
            values = np.where(np.isnan(values), conditions.possible(one, name), values)
        return values


def in_columns(table: Table, pairs: list[Pair], hints: Hints) -> Curves:
    needed = {pair.voltage: table.unit(pair.voltage, VOLTAGE) for pair in pairs}
    needed |= {pair.current: current_unit(table, pair.current, hints, named=table.sheet.has_header) for pair in pairs}
    beside = _Beside(table, list(needed))
    measured = (VOLTAGE, CURRENT, DENSITY, POWER)
    others = [at for at, name in enumerate(table.names) if at not in needed and at not in beside.names]
    others = [at for at in others if table.names[at].quantity not in measured or table.holds_text(at)]
    loaded = table.load(needed, beside.numbers, names=beside.names, labels=others, times=beside.times)
    others = [at for at in others if at in loaded.labels]
    for labels in loaded.labels.values():
        for row in _totals(labels):
            for values in loaded.numbers.values():
                values[row] = np.nan
    for at in (beside.curve, beside.module, *others):
        if at is not None:
            _fill_down(loaded.labels[at])
    declared = [loaded.labels[at].codes for at in (beside.module, beside.curve) if at is not None]
    curves = []
    for number, pair in enumerate(pairs):
        voltage_v, current_a = loaded.numbers[pair.voltage], loaded.numbers[pair.current]
        found = tell_apart(voltage_v, current_a, declared, (loaded.labels[at].codes for at in others))
        own = [Curve(rows, partial(_picked, voltage_v, current_a, rows), pair=number) for rows in found]
        if not own and len(pairs) > 1:
            log.warning('%s: "%s" has no points.', table.where, table.sheet.unique_names[pair.current])
        _attach_notes(table, loaded, own, pair)
        for curve, name in zip(own, _names(beside, loaded, own, others), strict=True):
            curve.name = " ".join(filter(None, (name, pair.name)))
        curves += own
    if not curves:
        raise InputError("no row has both a voltage and a current.")
    return Curves(curves, beside.columns(loaded, curves, pairs))


def in_rows(table: Table, hints: Hints) -> Curves | None:
    """Return None unless the headers are voltages, or the names of a curve's parameters."""
    if not table.sheet.has_header and table.sheet.sample:
        # No row of currents rises steadily from near 0, whichever its sign.
        top = Table(table.sheet, table.where, [cell.strip() for cell in table.sheet.sample[0]])
        grid_v = [voltage_v for _, voltage_v in _voltage_headers(top)]
        if not (grid_v and (np.diff(grid_v) > 0).all() and grid_v[-1] > 2 * abs(grid_v[0])):
            return None
        table = top
    if len(grid := dict(_voltage_headers(table))) >= MIN_POINTS:
        needed = dict.fromkeys(grid, current_unit(table, min(grid), hints, named=False))
        given = {}
    else:
        found = {key: table.named(*names) for key, (_, names) in PARAMETERS.items()}
        if len(given := {key: at for key, at in found.items() if at is not None}) < len(PARAMETERS):
            return None
        needed = {at: table.unit(at, PARAMETERS[key][0]) for key, at in given.items() if key != "isc_a"}
        needed[given["isc_a"]] = current_unit(table, given["isc_a"], hints, named=True)
        if (steps := table.named("steps")) is not None:
            given["steps"], needed[steps] = steps, Unit("")
    beside = _Beside(table, list(needed))
    a_row = table.sheet.sample[-1] if table.sheet.sample else table.header
    texts = (at for at, cell in enumerate(a_row) if at not in needed and is_word(cell))
    naming = next((at for at in (beside.curve, _time_column(table), *texts) if at is not None), None)
    names = [*beside.names, *([] if naming is None else [naming])]
    loaded = table.load(needed, beside.numbers, names=names, times=beside.times)
    for note in loaded.notes:
        if note.cells != table.header and any(map(is_value, note.cells)):
            raise InputError(note.complaint)
    is_curve = np.zeros(len(loaded.lines), bool)
    for at in needed:
        is_curve |= ~np.isnan(loaded.numbers[at])
    if naming is not None:
        labels = loaded.labels[naming]
        is_curve |= np.array([any(map(str.isalnum, text)) for text in labels.texts])[labels.codes]
        is_curve[_totals(labels)] = False
    is_curve[[note.row for note in loaded.notes]] = False
    if not len(rows := np.flatnonzero(is_curve)):
        raise InputError("has no rows under its header.")
    voltage_v, columns = np.array(list(grid.values())), [loaded.numbers[at] for at in grid]

    def points(row: int) -> Points:
        current_a = np.array([column[row] for column in columns])
        return _NO_POINTS if given else _picked(voltage_v, current_a, np.flatnonzero(~np.isnan(current_a)))

    curves = [
        Curve(rows[at : at + 1], partial(points, row), _row_name(loaded, naming, row))
        for at, row in enumerate(rows.tolist())
    ]
    return Curves(curves, beside.columns(loaded, curves) | {key: loaded.numbers[at][rows] for key, at in given.items()})


def _row_name(loaded: Loaded, naming: int | None, row: int) -> str:
    return f"line {loaded.lines[row]}" if naming is None else loaded.labels[naming].at(row)


def _picked(voltage_v: Floats, current_a: Floats, rows: Indices) -> Points:
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    return voltage_v[rows], current_a[rows]


def _voltage_headers(table: Table) -> Iterator[tuple[int, float]]:
    # With no name at all, the first row is not a header but data.
    if not all(is_number(cell, ".") for cell in table.header):
        for column, cell in enumerate(table.header):
            if is_number(text := cell.replace(",", "."), ".") and np.isfinite(value := parse_number(text, ".") or 0.0):
                yield column, value


def _time_column(table: Table) -> int | None:
    with contextlib.suppress(InputError):
        return table.named(*TIME_NAMES)
    return None


def _times(table: Table, taken: Sequence[int]) -> Times | None:
    """They only order the curves and group them by day, so times that cannot be read are done without."""
    dated = any(looks_like_date(cell) for row in table.sheet.sample[:MIN_POINTS] for cell in row)
    with contextlib.suppress(InputError):
        if dated or _time_column(table) is not None:
            times = Times(table.sheet)
            return None if set(times.columns) & set(taken) else times
    return None


def _totals(labels: Labels) -> list[int]:
    """Return the single rows that a spreadsheet adds under a table. A whole curve may be called "mean" too."""
    codes = [code for code, text in enumerate(labels.texts) if len(text) < 12 and fold(text).rstrip(":") in _TOTALS]
    rows = set(np.flatnonzero(np.isin(labels.codes, codes)).tolist()) if codes else set()
    return [row for row in rows if sum(row + step in rows for step in range(-MIN_POINTS, MIN_POINTS + 1)) < MIN_POINTS]


def _fill_down(labels: Labels) -> None:
    """A blank cell carries on the text above it, as where a spreadsheet's cells are merged."""
    if "" in labels.texts:
        written = np.where(labels.codes != labels.texts.index(""), np.arange(len(labels.codes), dtype=np.intc), 0)
        labels.codes = labels.codes[np.maximum.accumulate(written)]


def _means(loaded: Loaded, columns: Sequence[int] | dict[int, Unit], curves: list[Curve]) -> dict[int, Floats]:
    if not columns:
        return {}
    rows = np.concatenate([curve.rows for curve in curves])
    starts = np.cumsum([0, *(len(curve.rows) for curve in curves[:-1])])
    means = {}
    for at in columns:
        values = loaded.numbers[at][rows]
        counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.intc)
        means[at] = np.add.reduceat(np.nan_to_num(values, copy=False), starts) / np.where(counts > 0, counts, np.nan)
    return means


def _attach_notes(table: Table, loaded: Loaded, curves: list[Curve], pair: Pair) -> None:
    """Give the lines of text between curves to the curve below them, or to the one above if the file ends with some."""
    starts = [int(curve.rows[0]) for curve in curves]

    def states_a_condition(rows: list[list[str]]) -> bool:
        return any(not np.isnan(conditions.stated(rows, name, table.where)) for name in CONDITIONS)

    footer = [note.cells for note in loaded.notes if curves and note.row > curves[-1].rows[-1]]
    below = states_a_condition(footer) and not states_a_condition(table.sheet.preamble)
    spoilt = []
    for note in loaded.notes if curves else ():
        if note.cells == table.header or note.cells in ([cell.strip() for cell in row] for row in table.sheet.labels):
            continue
        for at in (pair.voltage, pair.current):
            name, first = read_name(note.cells[at]), table.names[at]
            is_header = name.clarity and not any(map(is_value, note.cells)) and all(note.cells[pair.current :][:1])
            if is_header and (name.quantity, unit_of(name.unit)) != (first.quantity, unit_of(first.unit)):
                raise InputError(f"{note.complaint} If another table begins there, give it a file of its own.")
        following = bisect.bisect(starts, note.row)
        if following and note.row < curves[following - 1].rows[-1] and any(map(is_value, note.cells)):
            raise InputError(note.complaint)
        if re.search(r"[#\d]", note.cells[pair.voltage]) and is_value(note.cells[pair.current]):
            spoilt.append(note)
        if 0 <= (owner := following - below) < len(curves):
            curves[owner].notes.append(note.cells)
    # At either end of a curve, a mistyped point looks like a line of text.
    if mistyped := next((note for note in spoilt if not states_a_condition([note.cells])), None):
        log.warning("%s: %s That row is left out.", table.where, mistyped.complaint)


def _names(beside: _Beside, loaded: Loaded, curves: list[Curve], others: list[int]) -> list[str]:
    """Name curves by as few of their labels as tell them apart: texts and times before numbers."""
    table, names = beside.table, [""] * len(curves)
    modules = [loaded.labels[beside.module].at(one.rows[0]) if beside.module is not None else "" for one in curves]

    def distinct(names: list[str]) -> int:
        return len(set(zip(modules, names, strict=True)))

    def is_numeric(at: int) -> bool:
        return is_value(loaded.labels[at].at(curves[0].rows[0]))

    def candidates() -> Iterator[list[str]]:
        timed = beside.times.columns if beside.times else ()
        for at in sorted(
            others, key=lambda at: (at not in timed and is_numeric(at), at in timed, at in beside.numbers)
        ):
            labels = loaded.labels[at]
            if all((labels.codes[one.rows] == labels.codes[one.rows[0]]).all() for one in curves):
                title = f"{table.header[at]} " if is_numeric(at) and at not in timed else ""
                yield [title + labels.at(one.rows[0]) for one in curves]
        if loaded.time_s is not None and np.isfinite(first_s := loaded.time_s[[one.rows[0] for one in curves]]).all():
            yield [f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}" for time_s in first_s]
        if all(titles := [_title(one.notes or table.sheet.preamble) for one in curves]):
            yield titles

    if beside.curve is not None:
        names = [loaded.labels[beside.curve].at(curve.rows[0]) for curve in curves]
    for more in candidates() if distinct(names) < len(curves) else ():
        if distinct(joined := [f"{name} {one}".strip() for name, one in zip(names, more, strict=True)]) > distinct(
            names
        ):
            names = joined
        if distinct(names) == len(curves):
            break
    counts, seen = Counter(zip(modules, names, strict=True)), Counter[tuple[str, str]]()
    for at, key in enumerate(zip(modules, names, strict=True)):
        seen[key] += 1
        if counts[key] > 1:
            names[at] = f"{key[1]} #{seen[key]}".strip()
    return names


def _title(rows: Sequence[list[str]]) -> str:
    """Return the last line that is a single cell."""
    filled = ([cell.strip() for cell in row if cell.strip()] for row in reversed(rows))
    return next((cells[0] for cells in filled if len(cells) == 1), "")
