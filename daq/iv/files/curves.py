"""Tracers' exported files as sources of sweeps."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from analysis.iv.batch import Indices
from analysis.iv.models.observations import Conditions
from analysis.iv.parameters import CurveParameters, analyse
from daq.files.sheet import Sheet
from daq.iv.files.beside import CURVE_NAMES, TIME_NAMES
from daq.iv.files.found import Curve, Curves
from daq.iv.files.in_columns import in_columns
from daq.iv.files.in_rows import PARAMETERS, in_rows
from daq.iv.files.pairs import NAME_THEM, Hints, find_pairs
from daq.iv.files.table import Table
from daq.iv.history import Columns, Sweeps
from daq.iv.source import Source
from drivers.errors import InputError, blaming
from drivers.units import IRRADIANCE, TEMPERATURE, VOLTAGE

log = logging.getLogger(__name__)
#: They find a header that the look of the rows does not.
_USUAL_NAMES = (
    *("voltage", "volts", "v", "u", "電圧", "current", "amps", "i", "電流", *CURVE_NAMES, *TIME_NAMES),
    *(name for _, names in PARAMETERS.values() for name in names),
)
#: Curves are analysed this many at a time.
_CHUNK = 1000
#: A cell's Imp is nearer to its Isc than its Vmp is to its Voc, unless it is shaded or shunted.
_SWAPPED = 0.05


def file_sources(paths: Sequence[Path], hints: Hints) -> list[Source]:
    """Return one source for each name in a `module` column, and one for all the curves that have none."""
    parts: list[Curves] = []
    stems_differ = len({path.stem for path in paths}) == len(paths)
    for path in paths:
        with blaming(f"{path}:"):
            parts += _read_file(path, hints, path.stem if stems_differ else str(path), alone=len(paths) == 1)
    curves = [curve for part in parts for curve in part.curves]
    columns = {
        key: np.concatenate([part.columns.get(key, np.full(len(part.curves), np.nan)) for part in parts])
        for key in dict.fromkeys(key for part in parts for key in part.columns)
    }
    light_w_m2, temperature_c = (
        columns.pop(key) if given is None else np.full(len(curves), given)
        for key, given in ((IRRADIANCE, hints.irradiance_w_m2), (TEMPERATURE, hints.temperature_c))
    )
    bands = [columns.pop(key) for key in list(columns) if key.startswith("band_")]
    conditions = Conditions(light_w_m2, temperature_c, spectrum_w_m2=np.column_stack(bands) if bands else None)
    members: dict[str | None, list[int]] = {}
    for at, curve in enumerate(curves):
        members.setdefault(curve.module, []).append(at)
    unnamed = paths[0].stem if len(paths) == 1 else f"{len(paths)} files"
    return [
        _source(unnamed if name is None else name, np.array(own), curves, Sweeps(columns, conditions), list(members))
        for name, own in members.items()
    ]


def _source(name: str, own: Indices, curves: list[Curve], sweeps: Sweeps, modules: list[str | None]) -> Source:
    own = own[np.argsort(sweeps.columns["time"][own], kind="stable")]
    return Source(
        name,
        Sweeps({key: values[own] for key, values in sweeps.columns.items()}, sweeps.conditions.where(own)),
        lambda which: [curves[at].points() for at in own[which]],
        lambda at: ({} if modules == [None] else {"module": name}) | {"curve": curves[own[at]].name},
        ZoneInfo("UTC"),
        from_file=True,
    )


def _read_file(path: Path, hints: Hints, stem: str, alone: bool) -> list[Curves]:
    found = _tables(path, hints)
    for table, part in found:
        prefix = [stem] * (not alone) + [table.sheet.title] * (len(found) > 1)
        for curve in part.curves:
            # A curve that has only a number, or no name at all, is called after its file.
            own = prefix or [stem] * bool(re.fullmatch(r"(#\d+)?", curve.name))
            curve.name = " ".join(filter(None, [*own, curve.name]))
        part.columns |= _completed(part.columns) if "pmax_w" in part.columns else _analysed(part.curves)
        if not table.sheet.has_header and not (hints.voltage_columns or hints.current_columns):
            _check_order(table, part.columns)
    return [part for _, part in found]


def _tables(path: Path, hints: Hints) -> list[tuple[Table, Curves]]:
    """Return the curves on each sheet that has points, or else those on the first that has parameters."""
    tables: list[Table] = []
    problem = None
    for names in ((*hints.voltage_columns, *hints.current_columns), _USUAL_NAMES):
        found = []
        for sheet in _sheets(path, names, last_try=bool(names is _USUAL_NAMES and not tables)):
            # Under a row of the curves' titles, the names of the columns are in the next.
            readings = [Table(sheet, str(path), header) for header in (None, *sheet.labels[:2])]
            tables.append(readings[0])
            try:
                table, pairs = next(((one, pairs) for one in readings if (pairs := find_pairs(one, hints))), (None, []))
            except InputError as error:
                problem = problem or error
                continue
            if table:
                found.append((table, in_columns(table, pairs, hints)))
        if found:
            return found
    if problem:
        raise problem
    for table in tables:
        if curves := in_rows(table, hints):
            return [(table, curves)]
    if not tables[0].sheet.has_header:
        raise InputError(
            "has no header, and its columns are not just a voltage and a current. Name them by their places, as in "
            '--voltage-column "#1" --current-column "#2".'
        )
    has_voltage = hints.voltage_columns or any(name.quantity == VOLTAGE for name in tables[0].names)
    raise InputError(
        f"has no column for the {'current' if has_voltage else 'voltage'}. {tables[0].listing()} {NAME_THEM} "
        "Repeat them for curves that stand side by side."
    )


def _sheets(path: Path, names: Sequence[str], last_try: bool) -> Iterator[Sheet]:
    try:
        yield from Sheet.open_all(path, names)
    except InputError:
        if last_try:
            raise


def _analysed(curves: list[Curve]) -> Columns:
    columns: Columns = {key: np.empty(len(curves)) for key in (*(one.name for one in fields(CurveParameters)), "steps")}
    for first in range(0, len(curves), _CHUNK):
        found = analyse([curve.points() for curve in curves[first : first + _CHUNK]])
        for key, values in columns.items():
            values[first : first + _CHUNK] = [
                (len(one.steps) if key == "steps" else getattr(one.parameters, key)) if one.parameters else None
                for one in found
            ]
    return columns


def _completed(given: Columns) -> Columns:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "imp_a": given["pmax_w"] / given["vmp_v"],
            "fill_factor": given["pmax_w"] / given["isc_a"] / given["voc_v"],
            "steps": given.get("steps", np.full(len(given["pmax_w"]), np.nan)),
        }


def _check_order(table: Table, found: Columns) -> None:
    """With voltage and current swapped a curve has the same Pmax, so only its shape can tell."""
    squarer = found["vmp_v"] / found["voc_v"] - found["imp_a"] / found["isc_a"]
    if (squarer > _SWAPPED).sum() > np.isfinite(squarer).sum() / 2:
        raise InputError(
            "has no header, and by the shape of its curve the current may come before the voltage. "
            'Name them by their places, as in --voltage-column "#2" --current-column "#1".'
        )
    log.warning("%s has no header, so its columns are taken as the voltage in V and then the current.", table.where)
