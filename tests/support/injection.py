"""Real plants' records, and the same with a loss of known size put in. It shares no code with the study."""

import re
import tomllib

import numpy as np
import pandas as pd

from tests.support import measured
from tests.support.generated import objects, run

#: The loss under which each injection should come back.
CAUSES = {
    "step": "array_fault",
    "export limit": "curtailment",
    "zero export": "curtailment",
    "sawtooth": "soiling",
    "snow": "snow",
    "shade": "shading",
}
SNOW_COVER = (0.95, 1.0, 0.85, 0.6, 0.3)


def real_plant(name):
    """Return a plant's site file and its records, as published."""
    folder = measured(f"plants/{name}/site.toml").parent
    return (folder / "site.toml").read_text(encoding="utf-8"), pd.read_csv(
        folder / "data.csv.gz", index_col=0, parse_dates=True
    )


def stored(folder, text, records=None, data=None):
    """Import records, or a file, and return the site file."""
    folder.mkdir(parents=True, exist_ok=True)
    (site := folder / "site.toml").write_text(text, encoding="utf-8")
    if data is None:
        records.round(3).to_csv(data := folder / "data.csv")
    run("import", "-c", site, data)
    return site


def coarser(records, minutes):
    """Values that no sensor gives would spoil a whole mean, so they are dropped first."""
    sane = records.where(records.abs() < 1e9).mask(records == -127)
    return sane.resample(f"{minutes}min").mean().dropna(how="all")


def factors(kind, time, light, output, air_c, seed=0):
    """Return the share of the output that is kept in each record, and the change of the air's temperature.

    `light` is in kW/m², and `output` is a share of the rating.
    """
    random, day = np.random.default_rng(seed), (time - time[0].normalize()).days.to_numpy()
    days, hour, kept = day[-1] + 1, (time.hour + time.minute / 60).to_numpy(), np.ones(len(time))
    begin = int(days * random.uniform(0.25, 0.4))
    spell, colder_k = (day >= begin) & (day < begin + days // 3), np.zeros(len(time))
    if kind == "step":
        kept[spell] = 1 - random.choice([1 / 8, 1 / 4, 1 / 2])
    elif kind in ("export limit", "zero export"):
        limit = np.full(len(time), random.uniform(0.3, 0.5))
        if kind == "zero export":
            # A load that changes by the hour.
            limit = random.uniform(0.12, 0.35, (days, 24))[day, time.hour]
        kept = np.where(spell & (output > limit), limit / np.maximum(output, 1e-9), 1.0)
    elif kind == "sawtooth":
        rains = np.cumsum(random.integers(20, 50, days))
        dry_days = day - np.append(0, rains)[np.searchsorted(rains, day, side="right")]
        kept = 1 - random.uniform(0.002, 0.003) * dry_days
    elif kind == "snow":
        for first in range(begin % 20 + 10, days - 10, max(40, days // 8)):
            for later, cover in enumerate(SNOW_COVER):
                today = day == first + later
                kept[today] = 1 - cover
                if np.isfinite(air_c[today & (light > 0)]).any():
                    colder_k[today] = max(np.nanmean(air_c[today & (light > 0)]) - (later - 4), 0)
                else:
                    kept[today] = 1
    elif kind == "shade":
        by_time = pd.Series(light).groupby([day, hour]).mean().unstack()
        clear = (
            by_time.rolling(15, center=True, min_periods=1)
            .quantile(0.9)
            .stack()
            .reindex(zip(day, hour, strict=True))
            .to_numpy()
        )
        beam_share = 0.85 * np.clip((light / np.maximum(clear, 0.01) - 0.3) / 0.65, 0, 1)
        noon = np.nansum(hour * np.clip(light, 0, 2)) / np.nansum(np.clip(light, 0, 2))
        # The shadow comes a little earlier each day.
        since_noon = (hour - noon) * random.choice([-1, 1]) + 0.7 * (day - begin) / max(days // 3, 1)
        kept = 1 - np.nan_to_num(random.uniform(0.4, 0.9) * beam_share) * (
            spell & (since_noon > 1.5) & (since_noon < 4.5)
        )
    return kept, np.nan_to_num(colder_k)


def injected(text, records, kind, seed=0):
    """Return the records without and with a loss. Snow needs frost, so for it both are made as cold."""
    (array,) = tomllib.loads(text)["arrays"].values()
    light, output = records.poa.to_numpy() / 1000, records.ac.to_numpy() / array["rated_power_w"]
    kept, colder_k = factors(
        kind, records.index, light, output, records.tair.where(records.tair.abs() < 60).to_numpy(), seed
    )
    powers = [name for name in records if re.fullmatch("ac|idc", name)]
    # Colder modules give more, up to what the inverter ever gave.
    gain = np.clip(
        np.nanquantile(output, 0.999) / np.maximum(output, 1e-9), 1, 1 - array["temp_coefficient_pct"] / 100 * colder_k
    )
    sound = records.assign(tair=records.tair - colder_k, **{name: records[name] * gain for name in powers})
    return sound, sound.assign(**{name: sound[name] * kept for name in powers})


def score(before, after, kind):
    """Return, in points of K: the injected loss, the error under its own name, and the most that another cause rose."""
    change = {cause: 100 * ((loss or 0) - (before["losses"][cause] or 0)) for cause, loss in after["losses"].items()}
    truth, own = 100 * (before["k"] - after["k"]), change.pop(CAUSES[kind])
    del change["unexplained"]
    wrong = max(change, key=change.get)
    return truth, own - truth, wrong, change[wrong]


def losses_of(site):
    (found,) = objects("losses", site)
    return found
