"""The loss breakdown against injected losses, on sites and seeds that no constant was tuned on."""

import sys
from collections import defaultdict

import numpy as np

from tests.benchmarks.harness import Row
from tests.support.generated import PVLIB_SOURCE, SCORING_SITES, TUNING_SITES, errors, generate, imported, objects

SEEDS = (1201, 1202)
TOLERANCE = {4: 1.0, 2: 2.5}
NOT_INJECTED = 0.5


def run(folder):
    scores = defaultdict(list)
    sites = SCORING_SITES if PVLIB_SOURCE else TUNING_SITES[2:]
    if not PVLIB_SOURCE:
        print("SUNLEDGER_PVLIB_SOURCE is not set, so these are new seeds on sites that were tuned on.", file=sys.stderr)
    cases = [(site, month, seed + 10 * at) for at, site in enumerate(sites) for month in range(1, 13) for seed in SEEDS]
    for case in cases:
        month = generate(*case)
        for minutes in (1, 60):
            site = imported(month, folder / "-".join(map(str, (*case, minutes))), minutes=minutes)
            for level in TOLERANCE:
                site.write_text(month.site_file(level), encoding="utf-8")
                (found,) = objects("losses", site)
                assert found["level"] == level
                scores[level, minutes].append((case, *errors(month, found), 100 * found["losses"]["unexplained"]))
    for (level, minutes), months in scores.items():
        title = f"level {level}, {minutes} min"
        _details(title, months, TOLERANCE[level])
        _details(f"{title}, in the first release's causes", list(map(_as_first_released, months)), TOLERANCE[level])
        worst = max(abs(error) for _, wrong, _, _ in months for error in wrong.values())
        phantom = max(abs(error) for _, _, absent, _ in months for error in absent.values())
        yield Row(f"{title}: worst error of a loss", worst, "allowed", TOLERANCE[level], "points", 1)
        yield Row(f"{title}: largest loss that was not injected", phantom, "allowed", NOT_INJECTED, "points", 1)


def _as_first_released(month):
    """Its soiling held the offset too, and it had no array_fault, snow or curtailment."""
    case, wrong, absent, unexplained = month
    wrong = dict(wrong)
    for new, old in (
        ("offset", "soiling"),
        ("array_fault", "mismatch"),
        ("snow", "outage"),
        ("curtailment", "mismatch"),
    ):
        wrong[old] = wrong.get(old, 0) + wrong.pop(new, 0)
    is_absent = {cause for cause in absent if cause != "soiling" or "offset" in absent}
    return case, wrong, {cause: error for cause, error in wrong.items() if cause in is_absent}, unexplained


def _details(title, months, tolerance):
    by_cause, missed, counts = defaultdict(list), [], np.zeros(4, int)
    for case, wrong, absent, unexplained in months:
        for cause, error in (wrong | {"unexplained": unexplained}).items():
            by_cause[cause].append(error)
        far = {cause: round(error, 1) for cause, error in wrong.items() if abs(error) > tolerance}
        phantoms = {cause: round(error, 1) for cause, error in absent.items() if abs(error) >= NOT_INJECTED}
        counts += len(wrong) - len(far), len(wrong), len(absent) - len(phantoms), len(absent)
        missed += [f"  {case}: {far | phantoms}"] * bool(far or phantoms)
    head = "{}: {} of {} months meet both targets; {} of {} losses within, {} of {} absent ones under"
    spreads = (f"{cause} {np.sqrt(np.mean(np.square(each))):.2f}" for cause, each in by_cause.items())
    lines = [head.format(title, len(months) - len(missed), len(months), *counts), f"  RMS: {', '.join(spreads)}"]
    print(*lines, *missed, sep="\n", file=sys.stderr)
