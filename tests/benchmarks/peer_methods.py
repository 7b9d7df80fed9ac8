"""RdTools, solar-data-tools and pvanalytics with their defaults, for `bench_peers.py`.

It runs in an environment of its own, and imports nothing of ours. Its argument is a JSON file of jobs, and it writes
their results beside that.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd


def _trend_analysis(records, job):
    """The sensor workflow of RdTools' TrendAnalysis example."""
    import rdtools

    step = pd.tseries.frequencies.to_offset(records.index.to_series().diff().median())
    # RdTools wants regular stamps, at the end of each interval.
    records = records.asfreq(step).shift(freq=step)
    return rdtools.TrendAnalysis(
        records.ac,
        poa_global=records.poa,
        temperature_ambient=records.tair,
        gamma_pdc=job["temp_coefficient_pct"] / 100,
        power_dc_rated=job["rated_power_w"],
        temperature_model="open_rack_glass_polymer",
        interp_freq=step,
    )


def soiling(records, job):
    """Stochastic rate and recovery. Return the loss in percent, weighted by the light."""
    analysis = _trend_analysis(records, job)
    # Only the median is used, and that needs fewer than the default 1000 draws.
    analysis.sensor_analysis(analyses=["srr_soiling"], srr_kwargs={"reps": 200})
    return 100 * (1 - analysis.results["sensor"]["srr_soiling"]["p50_sratio"])


def degradation(records, job):
    """Year on year. Return the rate and its 95 % interval, in percent a year."""
    analysis = _trend_analysis(records, job)
    analysis.sensor_analysis(analyses=["yoy_degradation"], yoy_kwargs={"confidence_level": 95})
    found = analysis.results["sensor"]["yoy_degradation"]
    return [found["p50_rd"], *found["rd_confidence_interval"]]


def capacity_changes(records, _job):
    """Return the days on which solar-data-tools' capacity cluster changes."""
    from solardatatools import DataHandler

    handler = DataHandler(records[["ac"]])
    handler.run_pipeline(power_col="ac", verbose=False)
    if handler.capacity_changes is None:
        raise ValueError("its pipeline stopped before the capacity analysis")
    changed = np.flatnonzero(np.diff(handler.capacity_analysis.labels)) + 1
    return [str(day.date()) for day in handler.day_index[changed]]


def _shifts(daily):
    from pvanalytics.quality.data_shifts import detect_data_shifts

    return [str(day.date()) for day, shifted in detect_data_shifts(daily).items() if shifted]


def energy_shifts(records, _job):
    """On the daily sums of the power, as in pvanalytics' example."""
    return _shifts(records.ac.resample("D").sum())


def ratio_shifts(records, _job):
    """On the daily output over the irradiation, so that pvanalytics has the pyranometer too."""
    daily = records.loc[records.poa > 50, ["ac", "poa"]].dropna().resample("D").sum()
    return _shifts((daily.ac / daily.poa).fillna(0))


def main(jobs_path):
    warnings.simplefilter("ignore")
    results = []
    for job in json.loads(jobs_path.read_text(encoding="utf-8")):
        records = pd.read_csv(job["data"], index_col=0, parse_dates=True)
        # RdTools draws from numpy's global generator.
        np.random.seed(0)
        try:
            results.append({"value": globals()[job["method"]](records, job)})
        except Exception as error:  # A peer's refusal is one of the results.
            results.append({"error": f"{type(error).__name__}: {error}"})
    jobs_path.with_suffix(".out").write_text(json.dumps(results), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
