"""`import` of years of minutes beside pandas, and of many arrays beside few. Whole processes, an empty store."""

import functools
import sqlite3
import subprocess
import sys
import time

from tests.benchmarks import years
from tests.benchmarks.harness import ENV, Row, cost, paired, sunledger

PANDAS = """
import sqlite3, pandas
with sqlite3.connect("peer.db") as store:
    pandas.read_csv("minutes.csv", parse_dates=["time"]).to_sql("minutes", store, index=False)
"""


def run(folder):
    one, ten = folder / "one", folder / "ten"
    years.write(one, 1)
    years.write(ten, 10)
    ours, peer = sunledger("import", "minutes.csv"), "pandas read_csv and to_sql"
    year, theirs = paired([ours, [sys.executable, "-c", PANDAS]], one, runs=5, before=lambda: _empty(one))
    yield Row("CPU to import a year of minutes", year.cpu_s, peer, theirs.cpu_s, "s", 1)
    yield Row("memory of that import", year.peak_mib, peer, theirs.peak_mib, "MiB", 0.25)
    yield Row("memory of importing ten years", cost(ours, ten).peak_mib, "one year", year.peak_mib, "MiB", 1)
    for shape in ("wide", "long"):
        few, many = (write_arrays(folder / f"{shape}{count}", count, shape) for count in (10, 100))
        few_s = paired([ours], few, runs=3, before=functools.partial(_empty, few))[0].cpu_s
        yield Row(f"CPU for a month of 100 arrays, {shape} table", cost(ours, many).cpu_s, "10 arrays", few_s, "s", 10)
    yield Row("longest wait of a writer beside that year's import", _longest_wait_s(one), "a record", 60, "s", 0.1)


def write_arrays(folder, count, shape):
    """Write a month of minutes in six channels for each array: side by side, or in a row for each array."""
    site, data = years.write(folder, 30 / 365)
    head, rest = years.SITE.split("[devices.logger.points]")
    tables = []
    for at in range(count):
        own = f"[devices.logger.points]{rest}".replace("south", f"a{at}")
        if shape == "long":
            own = f"[devices.logger]\nwhere.unit = {at}\n{own}"
        tables.append(own.replace("logger", f"d{at}"))
    rows = [line.split(",", 1) for line in data.read_text().splitlines()[1:]]
    with data.open("w") as file:
        if shape == "long":
            file.write(f"time,unit,{','.join(years.COLUMNS)}\n")
            file.writelines(f"{stamp},{at},{cells}\n" for stamp, cells in rows for at in range(count))
        else:
            file.write(f"time,{','.join(f'{name}{at}' for at in range(count) for name in years.COLUMNS)}\n")
            file.writelines(f"{stamp}{f',{cells}' * count}\n" for stamp, cells in rows)
            for name in years.COLUMNS:
                tables = [
                    t.replace(f"\n{name} = {{", f'\n{name} = {{ column = "{name}{at}",') for at, t in enumerate(tables)
                ]
    site.write_text(head + "".join(tables), encoding="utf-8")
    return folder


def _empty(folder):
    for store in folder.glob("*.db*"):
        store.unlink()


def _longest_wait_s(folder):
    site, _ = years.imported(folder / "busy", 1 / 365, years.LAST_DAY.replace(year=2020))
    writer = sqlite3.connect(site.with_name("years.db"), timeout=600, isolation_level=None)
    longest_s = 0
    command = sunledger("import", "-c", site, folder / "minutes.csv")
    with subprocess.Popen(command, env=ENV, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            began = time.perf_counter()
            writer.execute("BEGIN IMMEDIATE")
            longest_s = max(longest_s, time.perf_counter() - began)
            writer.execute("ROLLBACK")
            time.sleep(0.05)
    assert process.returncode == 0
    return longest_s
