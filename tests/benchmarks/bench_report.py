"""`report` beside a plain pandas script, on ten years beside one, and the live update on a full store."""

import compileall
import contextlib
import json
import sqlite3
import subprocess
import sys
import time
from datetime import timedelta

from pytest import approx

from daq.config import load_site
from daq.figures.periods import day_start
from daq.figures.report import Reporter
from daq.store.database import Store
from daq.store.measured.layout import Layout
from daq.store.measured.records import Records
from daq.store.model import Record, Stats
from tests.benchmarks import years
from tests.benchmarks.harness import ENV, Row, paired, sunledger
from tests.support import ROOT

#: What a user who knows pandas would write: only the needed columns, and one pass of sums by month.
PEER = f"""
import json, sys
import pandas as pd

columns = ["time", "poa", "module_temperature", "dc_voltage", "dc_current", "ac_power"]
data = pd.read_csv(sys.argv[1], usecols=columns, index_col="time", parse_dates=True, date_format="ISO8601")
sums = pd.DataFrame({{
    "ac": data.ac_power, "g": data.poa, "gt": data.poa * data.module_temperature,
    "i2": data.dc_current**2, "dc": data.dc_voltage * data.dc_current,
}}).resample("MS").sum()
k = sums.ac / ({years.RATED_W} * sums.g / 1000)
k_prime = k / (1 - 0.004 * (sums["gt"] / sums.g - 25))
print(json.dumps(list(zip(k, k_prime, 0.108 * sums.i2 / sums.dc))))
"""
LIVE_MINUTES = 240


def run(folder):
    (one, data), (ten, _) = years.imported(folder / "one", 1), years.imported(folder / "ten", 10)
    yield from whole_process(one, ten, data, folder)
    yield live_update(ten, years.write(folder / "empty", 0)[0])


def whole_process(one, ten, data, folder):
    # As an installation does, and has done for the peer.
    for package in ("analysis", "daq", "drivers"):
        compileall.compile_dir(ROOT / package, quiet=1)
    year, decade = (sunledger("report", "-c", site, "--by", "month", "--format", "json") for site in (one, ten))
    peer = [sys.executable, "-c", PEER, data]
    figures, expected = (json.loads(subprocess.check_output(command, env=ENV)) for command in (year, peer))
    for row, (k, k_prime, dc_loss) in zip(figures, expected, strict=True):
        assert (row["k"], row["k_prime"], row["dc_loss_ratio"]) == approx((k, k_prime, dc_loss))

    ours, of_ten, theirs = paired([year, decade, peer], folder)
    beside = "a plain pandas script"
    yield Row("`report` on a year of minutes, CPU", ours.cpu_s, beside, theirs.cpu_s, "s", 0.3)
    yield Row("`report` on a year of minutes, memory", ours.peak_mib, beside, theirs.peak_mib, "MiB", 1 / 4)
    yield Row("`report` on ten years, time", of_ten.wall_s, "one year", ours.wall_s, "s", 1.5)
    yield Row("`report` on ten years, memory", of_ten.peak_mib, "one year", ours.peak_mib, "MiB", 1.5)

    def empty_the_cache():
        with contextlib.closing(sqlite3.connect(load_site(one).store_path)) as sql, sql:
            sql.execute("DELETE FROM sums")

    # Once, after the site file has changed an array's channels, its rating or a correction.
    cold, theirs = paired([year, peer], folder, runs=3, before=empty_the_cache)
    yield Row("the same year with its sums to recompute, CPU", cold.cpu_s, beside, theirs.cpu_s, "s", 1)
    yield Row("the same year with its sums to recompute, memory", cold.peak_mib, beside, theirs.peak_mib, "MiB", 1 / 4)


def live_update(*site_files):
    """Both stores get the same new records, and take turns. The first update, after a start, is not counted."""
    sites = [load_site(path) for path in site_files]
    units = {name: channel.unit for name, channel in sites[0].channels.items()}
    channels = dict.fromkeys(units, Stats(500.0, 490.0, 510.0, 5.0, 6))
    begin_s = day_start(years.LAST_DAY + timedelta(days=1), sites[0].zone)
    spent_s = [0.0, 0.0]
    with contextlib.ExitStack() as stack:
        loggers = []
        for site in sites:
            writer, reader = (stack.enter_context(Store(site.store_path, create=True, durable=False)) for _ in "wr")
            with writer.writing():
                layout_id = Records(writer).prepare(units, Layout.design(dict.fromkeys(units, False), 6))
            loggers.append((writer, layout_id, Reporter(site, reader)))
        for minute in range(LIVE_MINUTES + 1):
            for index, (writer, layout_id, reporter) in enumerate(loggers):
                with writer.writing():
                    Records(writer).add(Record(begin_s + 60 * minute, 60, channels), layout_id)
                began_s = time.process_time()
                reporter.live(begin_s + 60 * minute + 61)
                spent_s[index] += (time.process_time() - began_s) * (minute > 0)
    full_ms, empty_ms = (1000 * seconds / LIVE_MINUTES for seconds in spent_s)
    return Row("the live update on a ten-year store, CPU", full_ms, "an empty store", empty_ms, "ms", 1.2)
