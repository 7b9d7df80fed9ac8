"""Our soiling and degradation beside RdTools', and our steps beside solar-data-tools' and pvanalytics'.

All read the same files: real plants' records, and the same with a loss of known size put in. Each case is printed to
stderr. The peers need about 1.5 GB of packages, so uv installs them in an environment of their own.
"""

import json
import math
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.harness import Row
from tests.support import DATA
from tests.support.generated import objects
from tests.support.injection import coarser, factors, losses_of, real_plant, stored

PEERS = ("rdtools==3.2.1", "solar-data-tools==2.1.5", "pvanalytics==0.2.2", "ruptures==1.1.10")
PLANTS = ("heggelbach", "china50mw", "nrel_tracker", "santos", "ufms")
#: The days into which losses are put. Heggelbach's follow its own fault; pvanalytics wants over two years.
HOSTS = {"heggelbach": slice("2020-03", "2022-10"), **dict.fromkeys(("china50mw", "nrel_tracker", "ufms"), slice(None))}
SEEDS = (101, 102)
STEP_SHARES = (1 / 8, 1 / 4, 1 / 2)
TREND_PCT = -1.0
#: A step's beginning or end is found if a change is reported within so many days of it.
NEAR_DAYS = 7
#: The one plain step of the real plants. It ends in an outage, so any day of that counts as its end.
REAL_EDGES = {"heggelbach": [("2019-03-04", "2019-03-04"), ("2019-08-11", "2019-09-12")]}
STEP_PEERS = {
    "capacity_changes": "solar-data-tools",
    "energy_shifts": "pvanalytics",
    "ratio_shifts": "pvanalytics with the light",
}


class NoPeersError(Exception):
    pass


@dataclass
class Case:
    """One file, which we import and the peers read."""

    title: str
    text: str
    records: pd.DataFrame
    folder: Path

    @cached_property
    def site(self):
        return stored(self.folder / re.sub(r"\W+", "-", self.title), self.text, self.records)

    @cached_property
    def array(self):
        return tomllib.loads(self.text)["arrays"]["array"]

    def job(self, method):
        return self.array | {"method": method, "data": str(self.site.with_name("data.csv"))}

    def scaled(self, title, kept):
        powers = {name: self.records[name] * kept for name in ("ac", "idc") if name in self.records}
        return Case(f"{self.title}, {title}", self.text, self.records.assign(**powers), self.folder)

    def kept(self, kind, seed):
        light, output = self.records.poa.to_numpy() / 1000, self.records.ac.to_numpy() / self.array["rated_power_w"]
        return factors(kind, self.records.index, light, output, self.records.tair.to_numpy(), seed)[0]


def run(folder):
    if not (DATA / "plants").exists():
        print(f"peers: NOT RUN. It needs the measured data sets in {DATA / 'plants'}.", file=sys.stderr)
        return
    real = {name: _real(name, folder) for name in PLANTS}
    hosts = [_part(real[name], days) for name, days in HOSTS.items()]
    try:
        ask = _peers(folder)
        yield from _soiling(ask, real, hosts)
        yield from _degradation(ask, real)
        yield from _steps(ask, real, hosts)
    except NoPeersError as error:
        print(f"peers: NOT RUN to its end. {error}", file=sys.stderr)


def _real(name, folder):
    text, records = real_plant(name)
    # Its minutes hold garbage such as 1e92, which the peers expect their user to remove.
    return Case(name, text, coarser(records, 5) if name == "ufms" else records, folder)


def _part(case, days):
    if days == slice(None):
        return case
    return Case(f"{case.title} {days.start} to {days.stop}", case.text, case.records.loc[days], case.folder)


def _call(what, *command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise NoPeersError(f"{what} failed:\n{done.stderr[-2000:]}")


def _peers(folder):
    """Install the peers, and return a function that gives one method's result on each case, or None if it refuses."""
    if not (uv := shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")):
        raise NoPeersError("It needs uv, to install the peers: pip install uv")
    python, jobs = folder / "peers" / "bin" / "python", folder / "jobs.json"
    _call("Making the peers' environment", uv, "venv", "--python", sys.executable, folder / "peers")
    _call("Installing the peers", uv, "pip", "install", "--python", python, *PEERS)
    _call("Importing the peers", python, "-c", "import rdtools, solardatatools, pvanalytics, ruptures")

    def ask(method, cases):
        jobs.write_text(json.dumps([case.job(method) for case in cases]), encoding="utf-8")
        _call(f"The peer's {method}", python, Path(__file__).with_name("peer_methods.py"), jobs)
        results = json.loads(jobs.with_suffix(".out").read_text(encoding="utf-8"))
        for case, result in zip(cases, results, strict=True):
            if "error" in result:
                _detail(f"{method} gave no result for {case.title}: {result['error']}")
        return {case.title: result.get("value") for case, result in zip(cases, results, strict=True)}

    return ask


def _detail(line):
    print(f"  {line}", file=sys.stderr, flush=True)


def _error_row(measure, errors, unit):
    """`errors` has ours and RdTools' for each case. Only the cases that both answer count."""
    both = np.abs([pair for pair in errors if np.isfinite(pair).all()]).reshape(-1, 2)
    ours, theirs = both.mean(axis=0)
    return Row(f"{measure}, mean of {len(both)} of {len(errors)} cases", ours, "RdTools", theirs, unit, math.inf)


def _our_soiling_pct(case):
    """As RdTools gives it: a share of what the clean array would have given."""
    found = losses_of(case.site)
    lost = found["losses"]["soiling"] or 0.0
    return 100 * lost / (found["k"] + lost)


def _soiling(ask, real, hosts):
    dusty = []
    for host in hosts:
        for seed in SEEDS:
            case = host.scaled(f"sawtooth {seed}", host.kept("sawtooth", seed))
            dusty.append((host, case, 100 * (1 - case.records.ac.sum() / host.records.ac.sum())))
    cases = [real["santos"], *hosts, *(case for _, case, _ in dusty)]
    theirs = ask("soiling", cases)
    found = {case.title: np.array([_our_soiling_pct(case), theirs[case.title]], float) for case in cases}
    truths = {case.title: f", injected {truth:.1f} %" for _, case, truth in dusty}
    for title, (ours, peer) in found.items():
        _detail(f"soiling, {title}: ours {ours:.1f} %, RdTools {peer:.1f} %{truths.get(title, '')}")
    ours, peer = found["santos"]
    yield Row("soiling at santos, truth not known", ours, "RdTools", peer, "%", math.inf)
    # The first counts a plant's own dirt as an error, and the second a method's reading of noise. Both are given.
    errors = [found[case.title] - truth for _, case, truth in dusty]
    yield _error_row("injected soiling: error of the loss", errors, "points")
    errors = [found[case.title] - found[host.title] - truth for host, case, truth in dusty]
    yield _error_row("injected soiling: error of the loss's rise", errors, "points")


def _our_rate_pct(case):
    (found,) = objects("degradation", case.site)
    return [found[key] and 100 * found[key] for key in ("rate_per_year", "low", "high")]


def _degradation(ask, real):
    hosts, aged = [real["heggelbach"], real["china50mw"]], []
    for host in hosts:
        years = (host.records.index - host.records.index[0]).days.to_numpy() / 365.25
        trend = 1 + TREND_PCT / 100 * years
        others = {
            "trend": 1.0,
            "trend and a lasting step": np.where(years > 0.7 * years[-1], 1 - STEP_SHARES[0], 1.0),
            "trend and an export limit": host.kept("export limit", SEEDS[0]),
            "trend and a sawtooth": host.kept("sawtooth", SEEDS[0]),
        }
        aged += [(host, host.scaled(title, trend * kept)) for title, kept in others.items()]
    cases = [*hosts, *(case for _, case in aged)]
    theirs = ask("degradation", cases)
    found = {case.title: np.array([_our_rate_pct(case), theirs[case.title] or [None] * 3], float) for case in cases}
    for title, rates in found.items():
        ours, peer = ("{:+.2f} ({:+.2f} to {:+.2f})".format(*rate) for rate in rates)
        _detail(f"degradation, {title}: ours {ours}, RdTools {peer} %/year")
    for host in hosts:
        ours, peer = found[host.title][:, 0]
        yield Row(f"degradation at {host.title}, truth not known", ours, "RdTools", peer, "%/year", math.inf)
    errors = {case.title: (found[case.title] - found[host.title])[:, 0] - TREND_PCT for host, case in aged}
    for measure, alone in (("injected trend", True), ("injected trend beside another loss", False)):
        own = [error for title, error in errors.items() if title.endswith("trend") == alone]
        yield _error_row(f"{measure}: error of the rate's change", own, "%/year")


def _our_edges(case, with_light):
    site = case.site
    if not with_light:
        site = site.with_name("power-alone.toml")
        site.write_text(re.sub(r"(?m)^(irradiance|air_temperature|dc_\w+|ac_voltage) = .*\n", "", case.text), "utf-8")
    told, edges = objects("diagnose", site), []
    for step in (finding for finding in told["findings"] if finding["kind"] == "lost_string"):
        edges += [step["start"]] * (step["start"] != told["start"])
        edges += [str(np.datetime64(step["end"]) + 1)] * (not step["ongoing"])
    return edges


def _missed_and_false(reported, edges):
    """Count the edges with no report near them, and the reports near no edge."""
    days, edges = np.array(reported, "datetime64[D]")[:, None], np.array(edges, "datetime64[D]").reshape(-1, 2)
    near = (days >= edges[:, 0] - NEAR_DAYS) & (days <= edges[:, 1] + NEAR_DAYS)
    return int((~near.any(axis=0)).sum()), int((~near.any(axis=1)).sum())


def _steps(ask, real, hosts):
    groups = {"real plants": [(case, REAL_EDGES.get(name, [])) for name, case in real.items()], "injected steps": []}
    for host in hosts:
        for at, share in enumerate(STEP_SHARES):
            spell = host.kept("step", SEEDS[0] + at) < 1
            first, last = host.records.index[spell][[0, -1]].date
            edges = [(day, day) for day in (np.datetime64(first), np.datetime64(last) + 1)]
            groups["injected steps"].append((host.scaled(f"step of {share:.1%}", 1 - share * spell), edges))
    cases = [case for group in groups.values() for case, _ in group]
    found = {peer: ask(method, cases) for method, peer in STEP_PEERS.items()}
    for name, with_light in (("ours", False), ("ours with the light", True)):
        found[name] = {case.title: _our_edges(case, with_light) for case in cases}
    for title, group in groups.items():
        for case, edges in group:
            told = "; ".join(f"{name}: {each[case.title]}" for name, each in found.items())
            _detail(f"steps, {case.title}, true {[str(edge[0]) for edge in edges]}. {told}")
        for peer in STEP_PEERS.values():
            ours, inputs = ("ours with the light", "light too") if "light" in peer else ("ours", "power alone")
            both = [(case.title, edges) for case, edges in group if found[peer][case.title] is not None]
            own, theirs = (
                np.array([_missed_and_false(found[name][key], edges) for key, edges in both]).reshape(-1, 2).sum(axis=0)
                for name in (ours, peer)
            )
            head, count = f"{title}, {inputs}, {len(both)} of {len(group)} cases", sum(len(each) for _, each in both)
            yield Row(f"{head}: missed, of {count} beginnings and ends", own[0], peer, theirs[0], "", math.inf)
            yield Row(f"{head}: changes reported on other days", own[1], peer, theirs[1], "", math.inf)
