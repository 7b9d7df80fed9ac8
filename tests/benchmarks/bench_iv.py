"""A day of sweeps analysed and fitted, and the accuracy figures of docs/iv-analysis.md and docs/iv-models.md."""

import contextlib
import itertools
import sys
import time
import warnings
from dataclasses import astuple

import numpy as np
import pandas as pd
import pvlib

from analysis.iv.models import comparison
from analysis.iv.models.observations import Observations
from analysis.iv.parameters import analyse
from tests.benchmarks.harness import Row, paired, sunledger
from tests.iv.support import matrices, nist_curves, rms_a, sdle_curves
from tests.support import measured

DAY = 5000
LARGE_BYTES = 36_000_000
PEER = """
import contextlib, sys, warnings, pandas, pvlib
warnings.simplefilter("ignore")
for _, rows in pandas.read_csv(sys.argv[1]).groupby("curve"):
    v, i = rows["voltage"].to_numpy(), rows["current"].to_numpy()
    pvlib.ivtools.utils.astm_e1036(v, i)
    with contextlib.suppress(RuntimeError):
        pvlib.ivtools.sde.fit_sandia_simple(v, i)
"""


def run(folder):
    warnings.simplefilter("ignore")
    nist = nist_curves()
    yield from speed(folder, list(itertools.islice(itertools.cycle(nist.values()), DAY)))
    yield from memory(folder, list(nist.values()))
    yield from agreement([*nist.values(), *sdle_curves().values()])
    yield from fit_error(list(nist.values()))
    yield from matrix_errors()
    outdoor_errors(nist)


def sandia(points):
    with contextlib.suppress(RuntimeError):
        return pvlib.ivtools.sde.fit_sandia_simple(*points)


def cpu_s(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def speed(folder, day):
    ours = cpu_s(lambda: analyse(day, fit=True))
    theirs = cpu_s(lambda: [(pvlib.ivtools.utils.astm_e1036(*points), sandia(points)) for points in day])
    yield Row(f"analyse and fit {DAY} curves, CPU", ours, "a loop over pvlib's two routines", theirs, "s", 0.2)
    rows = (f"{n},{v:.6g},{i:.7g}\n" for n, points in enumerate(day) for v, i in zip(*points, strict=True))
    (folder / "day.csv").write_text("curve,voltage,current\n" + "".join(rows))
    commands = [
        sunledger("iv", "analyze", "day.csv", "--fit", "--format", "json"),
        [sys.executable, "-c", PEER, "day.csv"],
    ]
    ours, theirs = paired(commands, folder, runs=1)
    yield Row("the same from a file, whole process, CPU", ours.cpu_s, "pandas and that loop", theirs.cpu_s, "s", 0.2)


def memory(folder, curves):
    rows = "".join(f"NAME,{v:.4f},{i:.5f}\n" for v, i in zip(*curves[len(curves) // 2], strict=True))
    with (folder / "large.csv").open("w") as file:
        file.write("Serial,Voltage (V),Current (A)\n")
        file.writelines(rows.replace("NAME", f"{n:04}") for n in range(LARGE_BYTES // len(rows)))
    peer = "import sys, pandas; [rows.to_numpy() for _, rows in pandas.read_csv(sys.argv[1]).groupby('Serial')]"
    commands = [sunledger("iv", "analyze", "large.csv", "--format", "csv"), [sys.executable, "-c", peer, "large.csv"]]
    ours, theirs = paired(commands, folder, runs=1)
    yield Row("memory to analyse a file of 36 MB", ours.peak_mib, "pandas, only to split it", theirs.peak_mib, "MiB", 1)


def agreement(curves):
    theirs = [pvlib.ivtools.utils.astm_e1036(*points) for points in curves]
    theirs = [[one[key] for key in ("isc", "voc", "imp", "vmp", "pmp", "ff")] for one in theirs]
    worst = np.abs(np.array([astuple(one.parameters) for one in analyse(curves)]) / theirs - 1).max()
    yield Row(f"largest difference from astm_e1036, {len(curves)} curves", 100 * worst, "the target", 0.2, "%", 1)


def fit_error(curves):
    ours = np.array([rms_a(c, astuple(one.fit)[:5]) for c, one in zip(curves, analyse(curves, fit=True), strict=True)])
    theirs = np.array([rms_a(points, fit) if (fit := sandia(points)) else np.nan for points in curves])
    both, worst = np.isfinite(theirs), np.nanargmax(ours / theirs)
    print(
        f"pvlib gives a curve for {both.sum()} of {len(curves)}; we do for {np.isfinite(ours).sum()}", file=sys.stderr
    )
    yield Row(
        "fit's RMS error, median",
        1e3 * np.median(ours[both]),
        "fit_sandia_simple",
        1e3 * np.median(theirs[both]),
        "mA",
        1,
    )
    yield Row("fit's RMS error, closest curve", 1e3 * ours[worst], "fit_sandia_simple", 1e3 * theirs[worst], "mA", 1)


class Adr:
    def __init__(self, sweeps):
        self.scale_w = sweeps.pmax_w.max()
        efficiency = sweeps.pmax_w / sweeps.suns / self.scale_w
        self.parameters = pvlib.pvarray.fit_pvefficiency_adr(sweeps.irradiance_w_m2, sweeps.temperature_c, efficiency)

    def pmax_w(self, at):
        efficiency = pvlib.pvarray.pvefficiency_adr(at.irradiance_w_m2, at.temperature_c, **self.parameters)
        return self.scale_w * at.suns * efficiency


def matrix_errors():
    modules, medians = matrices(), {}
    for name, fit in (comparison.fitters() | {"ADR": Adr}).items():
        scores = [comparison.held_out(fit, one, np.arange(len(one))) for one in modules]
        errors, tested = [100 * score.rms_error for score in scores], sum(score.tested for score in scores)
        medians[name] = np.median(errors)
        figures = np.round([medians[name], np.mean(errors), max(errors)], 2)
        print(
            f"matrices, {name}: median, mean, worst {figures} %; {tested} points",
            file=sys.stderr,
        )
    yield Row("Pmax on 20 matrices, one condition left out", medians["surface"], "pvlib's ADR", medians["ADR"], "%", 1)


def outdoor_errors(nist):
    """The means of the minutes before and after a curve stand for the readings before and after."""
    weather = pd.read_csv(measured("iv/nist_2015-07-01_conditions.csv"), index_col=0)
    weather.index = weather.index.str[:19]
    light = weather["RefCell5_Wm2_Avg"]
    before, after, celsius = (x[list(nist)].to_numpy() for x in (light, light.shift(-1), weather["RTD_C_Avg_13"]))
    found = analyse(list(nist.values()))
    values = ([getattr(one.parameters, name) for one in found] for name in ("isc_a", "voc_v", "vmp_v", "pmax_w"))
    steady = (np.abs(after / before - 1) <= 0.01) & (before >= 40) & np.array([not one.steps for one in found])
    sweeps = Observations((before + after) / 2, celsius, *map(np.array, values)).where(steady)
    for name, fit in (comparison.fitters() | {"ADR": Adr}).items():
        score = comparison.held_out(fit, sweeps, comparison.folds(np.zeros(len(sweeps), int))[0])
        print(f"NIST, {len(sweeps)} sweeps, {name}: {score}", file=sys.stderr)
