"""Load files into the store: all of them, or none."""

import contextlib
import functools
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from analysis.common import Floats
from analysis.performance import is_plausible
from daq.config import Device, Site
from daq.figures.assessment import figure
from daq.figures.periods import iso
from daq.figures.report import Reporter
from daq.files.containers.workbook import is_workbook
from daq.files.plausibility import Plausibility
from daq.files.readers import candidates, sheets_with_readers
from daq.files.series import read_series
from daq.files.series.counters import MAX_GAP_S
from daq.files.series.derived import with_derived
from daq.files.series.series import Series
from daq.live import heap
from daq.store.database import Store
from daq.store.imports import sole_import
from daq.store.staging import Outcome, Staging
from drivers.errors import InputError, SunledgerError, blaming

#: The share of a file's time that reading it takes; the rest is storing it.
_READING = 0.55


def import_files(
    site: Site,
    paths: Sequence[Path],
    device: str | None,
    now_s: float,
    progress: Callable[[Path, float], None] = lambda path, share: None,
) -> list[str]:
    """Return what was done, in lines for the user. `progress` is told each file, and how much of it is done."""
    devices = candidates(site, device)
    for path in paths:
        with blaming(f"{path}:"):
            # A file that is absent or too large is refused before the others have been read.
            is_workbook(path)
    lines: list[str] = []
    with Store(site.store_path, create=True, wait_s=30) as store, sole_import(store), Staging(store) as staging:
        for path in paths:
            with blaming(f"{path}:"), _scratch_space():
                lines += _stage_file(site, path, devices, staging, functools.partial(progress, path))
        # The index of SQLite's log grows with the transaction, into the room that reading the files took.
        heap.trim()
        staging.commit(int(now_s))
    # Opened anew, to be rid of that index.
    with Store(site.store_path, wait_s=30) as store:
        # Summed now, so that the first report is as quick as the later ones.
        for row in Reporter(site, store).report(None, None, "total", now_s):
            if (k := figure(row, "k")) is not None and not is_plausible(k):
                lines.append(
                    f"warning: no working plant has a K of {k:.3g}. Check arrays.{row['array']}.rated_power_w, "
                    "and the units of its AC output and irradiance."
                )
    return lines


@contextlib.contextmanager
def _scratch_space() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_FULL":
            raise
        raise SunledgerError(
            "the folder for temporary files is full, and nothing was imported. Set SQLITE_TMPDIR to one with more room."
        ) from None


def _stage_file(
    site: Site, path: Path, devices: list[Device], staging: Staging, progress: Callable[[float], None]
) -> Iterator[str]:
    first_source, check = staging.sources, Plausibility(site)
    for sheet, groups in sheets_with_readers(path, devices):
        title = f"{path}, sheet {sheet.title}" if sheet.title else str(path)
        if not groups:
            yield f"{title}: passed over; no device has its columns"
            continue
        with (
            blaming(f"sheet {sheet.title}:") if sheet.title else contextlib.nullcontext(),
            read_series(sheet, groups, site.zone, lambda share: progress(_READING * share)) as (all_series, unclaimed),
        ):
            # A long table need not have rows for every device.
            present = [series for series in all_series if series.has_rows] or all_series
            stored = _Stored(sum(series.findings.rows_read for series in present), progress)
            sheet_key = object()
            for series in all_series:
                names = ", ".join(device.name for device in series.devices)
                if series not in present:
                    yield f"{title} → {names}: warning: no row is this device's."
                    continue
                outcome = Outcome()
                streams = series.streams(functools.partial(staging.neighbours, reach_s=MAX_GAP_S), site)
                for rank, stream in enumerate(with_derived(streams, site.derivation, series.findings)):
                    blocks = map(stored.count, check.watch(stream.units, stream.blocks))
                    # A long table's devices share the store's rows, as those of a wide one do.
                    staging.add(path.name, names, stream.units, blocks, outcome, together=(sheet_key, rank))
                if outcome.differs_from is not None and outcome.differs_from >= first_source and sheet.title:
                    raise InputError(
                        "another sheet has other values for the same times. "
                        f"Give each sheet a device, with devices.{series.devices[0].name}.sheet."
                    )
                yield from _summary(site, f"{title} → {names}", series, outcome)
            if unclaimed:
                yield _unclaimed(title, unclaimed)
    yield from (f"{path}: warning: {warning}" for warning in check.warnings())
    progress(1.0)


class _Stored:
    def __init__(self, rows: int, progress: Callable[[float], None]) -> None:
        self._rows, self._progress, self._done = max(rows, 1), progress, 0

    def count(self, block: Floats) -> Floats:
        self._done += len(block)
        self._progress(_READING + (1 - _READING) * min(self._done / self._rows, 1))
        return block


def _summary(site: Site, title: str, series: Series, outcome: Outcome) -> Iterator[str]:
    found, total = series.findings, series.steps_s.total()
    common = [step_s for step_s, count in series.steps_s.most_common(3) if count >= total / 100]
    steps = f", step {' and '.join(f'{step_s} s' for step_s in common)}" if common else ""
    if len(series.steps_s) > 3 and series.steps_s.most_common(1)[0][1] < 2 / 3 * total:
        steps = f", steps of {min(series.steps_s)} to {max(series.steps_s)} s"
    line = f"{title}: {found.rows_read} rows read, {found.rows_skipped} skipped{steps}; {outcome.added} records added"
    if outcome.added:
        line += f", {iso(outcome.start, site.zone)} to {iso(outcome.stop, site.zone)}"
    yield line
    if outcome.known:
        yield f"  already stored: {outcome.known} records"
    yield from (f"  {line}" for line in found.lines())
    if outcome.differing:
        yield f"  warning: {outcome.differing} values differ from those already stored, which stay as they are."


def _unclaimed(title: str, rows: Counter[str]) -> str:
    labels = ", ".join(f'"{label}"' for label, _ in rows.most_common(8)) + ", …" * (len(rows) > 8)
    return f"{title}: left out rows that no device's `where` takes: {rows.total()} ({labels})"
