"""The alerts: a replay's time beside `losses`, what the public plants raise, and how soon an outage is told.

Each outage goes through the whole daemon: simulated instruments on a wire, the store, the rules and a webhook.
"""

import json
import random
import sys

from daq.alerts.judge import replay
from daq.figures.periods import iso
from daq.files.importer import import_files
from daq.simulation import serving
from daq.store.database import Store
from daq.store.history import History
from tests.benchmarks import years
from tests.benchmarks.harness import Row, paired, sunledger
from tests.support import DATA, at, eventually, site_in
from tests.support.daemon import LINE, FastClock, Values, meter, query, running
from tests.support.plants import PLANTS, plant
from tests.support.webhook import Receiver

OUTAGES = 4
_SUNNY_W_M2 = 150


def run(folder):
    yield from replay_times(folder)
    yield from outages(folder)


def replay_times(folder):
    sites = {"a year of minutes": years.imported(folder / "year", 1)[0]}
    for name in ("india1", "heggelbach"):
        if (source := DATA / "plants" / name).exists():
            (folder / name).mkdir()
            site = site_in(folder / name, (source / "site.toml").read_text(encoding="utf-8"))
            import_files(site, [source / "data.csv.gz"], None, at("2026-01-01"))
            sites[name] = site.path
    for name, path in sites.items():
        commands = [sunledger("alerts", "-c", path, "--replay"), sunledger("losses", "-c", path, "--format", "json")]
        ours, theirs = paired(commands, folder, runs=3)
        yield Row(f"alerts --replay, {name}", ours.cpu_s, "losses", theirs.cpu_s, "s CPU", 1)


def outages(folder):
    for name in PLANTS:
        (folder / name).mkdir()
        site, path = plant(name, folder / name)
        import_files(site, [path], None, 0)
        array = next(iter(site.arrays.values()))
        with Store(site.store_path) as store:
            for alert in replay(site, store, 0, 1 << 40):
                print(name, iso(alert.time, site.zone), alert.active, alert.message, file=sys.stderr)
            rows = list(History(store).means([array.roles["irradiance"][0], *array.roles["ac_power"]], 0, 1 << 40))
        minutes = {
            time_s: (means[0], sum(means[1:]))
            for start, seconds, means in rows
            if None not in means
            for time_s in range(start - start % 60, start + seconds, 60)
        }
        # Wherever the plant runs and the sun shines for the next quarter of an hour.
        moments = [
            time_s
            for time_s, (g, p) in minutes.items()
            if p > array.ratings.rated_power_w * g / 4000
            and all(minutes.get(time_s + 60 * later, (0, 0))[0] >= _SUNNY_W_M2 for later in range(-3, 16))
        ]
        delays_s = [
            _delay_s(folder / name / str(moment), array, minutes, moment + 25)
            for moment in random.Random(1).sample(moments, OUTAGES)
        ]
        yield Row(f"an outage of {name} reaches the webhook", max(delays_s) / 60, "the aim", 15, "min", 1)


def _delay_s(folder, array, minutes, outage_s):
    def values(time_s):
        g, p = minutes[int(time_s) - int(time_s) % 60]
        return {"m.g": g, "m.p": p if time_s < outage_s else 0.0}

    folder.mkdir()
    keys = f'[arrays.a]\nrated_power_w = {array.ratings.rated_power_w}\nirradiance = "m.g"\nac_power = "m.p"\n'
    with Receiver() as receiver:
        site, clock = site_in(folder, LINE + meter("g", "p") + keys + receiver.section), FastClock(outage_s - 145)
        with serving(site, Values(values), clock.now), running(site, clock) as until:
            # A real clock leaves the writer time for each record.
            for end_s in range(outage_s - 85, outage_s + 840, 60):
                until(end_s + 10)
                eventually(lambda t=end_s: query(site, "SELECT 1 FROM records WHERE start = ?", t - 60))
            body = json.loads(eventually(lambda: receiver.requests)[0][2])
    assert (body["kind"], body["active"]) == ("no_output", True)
    return at(body["time"]) - outage_s
