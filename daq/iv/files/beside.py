"""What stands beside the points of a table: conditions, times and labels."""

import contextlib
from collections.abc import Sequence

import numpy as np

from analysis.common import Floats
from analysis.iv.batch import MIN_POINTS
from daq.files.header import fold
from daq.files.stamps import looks_like_date
from daq.files.times import Times
from daq.iv.files import conditions
from daq.iv.files.conditions import CONDITIONS
from daq.iv.files.found import Curve
from daq.iv.files.pairs import Pair
from daq.iv.files.table import Labels, Loaded, Table
from drivers.errors import InputError
from drivers.units import IRRADIANCE, Unit

TIME_NAMES = ("time", "timestamp", "timestamps", "datetime", "date/time", "date", "日時")
CURVE_NAMES = ("curve", "curve_id", "sweep")
_MAX_BANDS = 64
_TOTALS = {"total", "totals", "sum", "summe", "average", "avg", "mean", "min", "max", "合計", "平均"}


class Beside:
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


def time_column(table: Table) -> int | None:
    with contextlib.suppress(InputError):
        return table.named(*TIME_NAMES)
    return None


def _times(table: Table, taken: Sequence[int]) -> Times | None:
    """They only order the curves and group them by day, so times that cannot be read are done without."""
    dated = any(looks_like_date(cell) for row in table.sheet.sample[:MIN_POINTS] for cell in row)
    with contextlib.suppress(InputError):
        if dated or time_column(table) is not None:
            times = Times(table.sheet)
            return None if set(times.columns) & set(taken) else times
    return None


def totals(labels: Labels) -> list[int]:
    """Return the single rows that a spreadsheet adds under a table. A whole curve may be called "mean" too."""
    codes = [code for code, text in enumerate(labels.texts) if len(text) < 12 and fold(text).rstrip(":") in _TOTALS]
    rows = set(np.flatnonzero(np.isin(labels.codes, codes)).tolist()) if codes else set()
    return [row for row in rows if sum(row + step in rows for step in range(-MIN_POINTS, MIN_POINTS + 1)) < MIN_POINTS]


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
