"""A table with a row for each curve: its currents under their voltages, or its parameters alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from analysis.iv.batch import MIN_POINTS, Points
from daq.files.header import is_value
from daq.files.numbers import is_number, parse_number
from daq.iv.files.beside import Beside, time_column, totals
from daq.iv.files.found import Curve, Curves, picked
from daq.iv.files.pairs import Hints, current_unit
from daq.iv.files.table import Loaded, Table, is_word
from drivers.errors import InputError
from drivers.units import CURRENT, POWER, VOLTAGE, Unit

PARAMETERS = {
    "isc_a": (CURRENT, ("isc", "i_sc", "jsc")),
    "voc_v": (VOLTAGE, ("voc", "v_oc")),
    "vmp_v": (VOLTAGE, ("vmp", "v_mp", "vmpp", "vpm")),
    "pmax_w": (POWER, ("pmax", "p_mp", "pmp", "pmpp", "pm")),
}
_NO_POINTS: Points = (np.empty(0), np.empty(0))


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
    beside = Beside(table, list(needed))
    a_row = table.sheet.sample[-1] if table.sheet.sample else table.header
    texts = (at for at, cell in enumerate(a_row) if at not in needed and is_word(cell))
    naming = next((at for at in (beside.curve, time_column(table), *texts) if at is not None), None)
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
        is_curve[totals(labels)] = False
    is_curve[[note.row for note in loaded.notes]] = False
    if not len(rows := np.flatnonzero(is_curve)):
        raise InputError("has no rows under its header.")
    voltage_v, columns = np.array(list(grid.values())), [loaded.numbers[at] for at in grid]

    def points(row: int) -> Points:
        current_a = np.array([column[row] for column in columns])
        return _NO_POINTS if given else picked(voltage_v, current_a, np.flatnonzero(~np.isnan(current_a)))

    curves = [
        Curve(rows[at : at + 1], partial(points, row), _row_name(loaded, naming, row))
        for at, row in enumerate(rows.tolist())
    ]
    return Curves(curves, beside.columns(loaded, curves) | {key: loaded.numbers[at][rows] for key, at in given.items()})


def _row_name(loaded: Loaded, naming: int | None, row: int) -> str:
    return f"line {loaded.lines[row]}" if naming is None else loaded.labels[naming].at(row)


def _voltage_headers(table: Table) -> Iterator[tuple[int, float]]:
    # With no name at all, the first row is not a header but data.
    if not all(is_number(cell, ".") for cell in table.header):
        for column, cell in enumerate(table.header):
            if is_number(text := cell.replace(",", "."), ".") and np.isfinite(value := parse_number(text, ".") or 0.0):
                yield column, value
