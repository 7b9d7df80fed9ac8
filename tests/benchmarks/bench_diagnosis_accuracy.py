"""How often the sensor checks find an injected fault with its cause, and how often they blame a sound sensor.

The limits were set with lower seeds. The table on stderr has the figures of docs/diagnosis.md.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from pvanalytics.quality import data_shifts, gaps, outliers, time

from tests.benchmarks.harness import Row
from tests.support.diagnosis import faults
from tests.support.diagnosis.array_faults import ARRAY_FAULTS
from tests.support.diagnosis.plants import enerpos, generated, pasted, result, sandia, serf, sun, utility

FIRST_SEED = 9000
#: Trials of each fault in a plant of a year, and in one of days.
YEAR_TRIALS, SHORT_TRIALS = 12, 3


def run(folder):
    real = [
        utility("R10"),
        utility("R15"),
        enerpos(1),
        enerpos(2),
        serf(1).between("2022-01-02", "2022-01-05"),
        sandia(1),
        sandia(2),
    ]
    made = [generated(town, FIRST_SEED + n) for town in ("Miami", "Sand Point") for n in range(3)]
    print(
        "| fault | years | days | generated | other findings | cured | pvanalytics |\n|---|--:|--:|--:|--:|--:|--:|",
        file=sys.stderr,
    )
    years = [(number, plant, YEAR_TRIALS) for number, plant in enumerate(real) if plant.days > 100]
    days = [(number, plant, SHORT_TRIALS) for number, plant in enumerate(real) if plant.days <= 100]
    once = [(number, plant, 1) for number, plant in enumerate(made)]
    for fault in faults.FAULTS:
        scores = [_score(fault, plants, folder) for plants in (years, days, once)]
        ours, every = scores[0] + scores[1], sum(scores, Counter())
        peer = f"{ours['peer']}/{ours['peer trials']}" if ours["peer trials"] else ""
        cells = [f"{score['found']}/{score['trials']}" for score in scores]
        cells += [f"{every['other']}/{every['trials']}", f"{every['cured']}/{every['pasted']}", peer]
        print(f"| {fault.__name__} | {' | '.join(cells)} |", file=sys.stderr, flush=True)
        if fault is faults.misaligned_pyranometer:
            # In a few days, a wrong tilt bends the readings no more than sound plants' are bent. It is not reported.
            ours = scores[0]
        missed = ours["trials"] - ours["found"]
        yield Row(f"{fault.__name__}: missed", missed, "injected", ours["trials"], "faults", 0.1)
    for name, plants in (("measured", real), ("generated", made)):
        false = sum(len(result(plant.stored(folder))["findings"]) for plant in plants)
        yield Row(f"false findings, {name} plants", false, "one a year", sum(p.days for p in plants) / 365, "", 1)
    blamed = [
        bool(result(fault(plant, np.random.default_rng([FIRST_SEED, number])).stored(folder))["findings"])
        for number, plant in enumerate(plant for plant in real + made if plant.days > 3)
        for fault in ARRAY_FAULTS
    ]
    yield Row("faults of the array blamed on a sensor", sum(blamed), "injected", len(blamed), "faults", 0.05)
    for name, check in PEERS.items():
        flagged = sum(len(_flagged(check, plant, "g")) for _, plant, _ in years)
        print(f"pvanalytics, {name}: {flagged} days flagged in the two sound years' irradiance", file=sys.stderr)


def _score(fault, plants, folder):
    score = Counter()
    for number, plant, trials in plants:
        for trial in range(trials):
            case = fault(plant, np.random.default_rng([FIRST_SEED + trial, number]))
            if case is None:
                break
            site = case.sample.stored(folder)
            findings = result(site)["findings"]
            found = any(map(case.matches, findings))
            score.update(trials=1, found=found, other=not all(map(case.matches, findings)))
            if found and trial % 2 == 0:
                score.update(pasted=1, cured=not any(map(case.matches, result(pasted(site, findings))["findings"])))
            if fault.__name__ in PEERS:
                score.update({"peer trials": 1, "peer": _peer_finds(PEERS[fault.__name__], plant, case)})
    return score


def _peer_finds(check, plant, case):
    """It names no cause, so any new flag within three days of the fault's start or end counts."""
    point = "g" if case.points == ("*",) else case.points[-1]
    new = _flagged(check, case.sample, point) - _flagged(check, plant, point)
    return any(abs((day - pd.Timestamp(plant.date(edge))).days) <= 3 for day in new for edge in (case.first, case.stop))


def _flagged(check, plant, point):
    series = plant.table[point].dropna()
    with warnings.catch_warnings(action="ignore"):
        flags = check(series[~series.index.duplicated()].sort_index(), plant)
    return set(flags.index[flags.to_numpy(bool)].tz_localize(None).normalize())


def _stale(series, _):
    return gaps.stale_values_diff(series, window=6) & (series.abs() > 0.01 * series.max())


def _spikes(series, _):
    return outliers.hampel(series)


def _shifts(series, _):
    daily = series.resample("D").sum()
    return data_shifts.detect_data_shifts(daily) if len(daily) > 100 else daily != daily


def _jumps(series, plant):
    def noon_min(lit):
        minutes = pd.Series(lit.index.hour * 60 + lit.index.minute, lit.index)[lit.to_numpy()].resample("D")
        return ((minutes.min() + minutes.max()) / 2).dropna()

    seen, true = noon_min(series > 5), noon_min(sun(plant).elevation > 0)
    days = seen.index.intersection(true.index)
    return time.shifts_ruptures(seen[days], true[days])[1].diff().fillna(0) != 0


PEERS = {"clock_jump": _jumps, "scale_step": _shifts, "stuck": _stale, "outliers": _spikes}
