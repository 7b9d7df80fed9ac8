"""A plant's days as a portal would export them, and the three commands that make figures of a file."""

import contextlib
import csv
import io
import json
import shlex

import numpy as np
import pandas as pd
import pvlib
from click.testing import CliRunner

from daq.cli import cli
from daq.config import load_site
from drivers.errors import InputError

RATED_W = 5000


def plant(start="2024-06-13", days=3, step="15min", place=(48.0, 11.0), zone="Europe/Berlin", clouds=True):
    """Return the mean of each step, in W and W/m², under its start. The sun and the clear sky are pvlib's."""
    minutes = pd.date_range(start, periods=days * 288, freq="5min", tz=zone)
    sun = pvlib.solarposition.get_solarposition(minutes + pd.Timedelta("150s"), *place)
    up = np.cos(np.radians(sun.zenith.to_numpy())).clip(0)
    clear = pvlib.clearsky.haurwitz(sun.apparent_zenith).ghi.to_numpy()
    random = np.random.default_rng(1)
    passing = np.repeat(random.choice([1.0, 1.0, 0.7, 0.3], len(minutes) // 12), 12) if clouds else 1.0
    ghi = clear * passing
    dhi = np.minimum(ghi, clear * 0.15 + ghi * (1 - passing))
    dc = RATED_W * 0.9 * ghi / 1000
    ac = (0.97 * dc - 10).clip(0)
    load = 250 + 1500 * (random.random(len(minutes)) < 0.15)
    own = np.minimum(ac, load)
    columns = {"ghi": ghi, "dhi": dhi, "dni": (ghi - dhi) / up.clip(0.05), "clear": clear, "above_air": 1322 * up}
    columns |= {"dc": dc, "ac": ac, "load": load, "own": own, "sold": ac - own, "bought": load - own}
    return pd.DataFrame(columns, minutes).resample(step).mean()


def hours(rows):
    return (rows.index[1] - rows.index[0]).total_seconds() / 3600


def kwh(rows, column="ac"):
    return rows[column].sum() * hours(rows) / 1000


def counted(rows, column="ac", daily=False):
    """Return a counter's reading in Wh at the start of each row."""
    gains = rows[column] * hours(rows)
    return (gains.groupby(rows.index.date).cumsum() if daily else 4e6 + gains.cumsum()) - gains


def write(folder, columns, time_format="%Y-%m-%d %H:%M", **options):
    table = pd.DataFrame(columns).round(4)
    table.index = table.index.strftime(time_format)
    table.to_csv(folder / "f.csv", index_label="Time", **options)
    return folder / "f.csv"


class Refused(Exception):
    """A command ended with status 2."""

    @property
    def suggestions(self):
        return [line.strip() for line in str(self).splitlines() if line.startswith("    --")]


class FirstImport:
    """`init --from`, `import` and `report`, in this process and in a folder of their own."""

    def __init__(self, folder, file, options=""):
        self._folder = folder / f"run{len(list(folder.glob('run*')))}"
        self._folder.mkdir()
        self.told = self.call("init", "--from", file, *shlex.split(options)).output
        self.site = load_site(self._folder / "site.toml")
        self.imported = self.call("import", file).output

    def call(self, *arguments):
        with contextlib.chdir(self._folder):
            try:
                result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
            except InputError as error:
                raise Refused(str(error)) from None
        assert result.exit_code == 0, result.output
        return result

    @property
    def rows(self):
        return json.loads(self.call("report", "--by", "total", "--format", "json").stdout)

    @property
    def times(self):
        return [row["time"] for row in csv.DictReader(io.StringIO(self.call("export").stdout))]

    def __getitem__(self, key):
        (row,) = self.rows
        return row[key]

    def columns(self, role):
        """Return the names of the file's columns that have a role."""
        (array,) = self.site.arrays.values()
        channels = (channel.split(".") for channel in array.roles[role])
        return [self.site.devices[device].profile.points[point].column for device, point in channels]


def suggestions(folder, file, options=""):
    """Return the options that `init` offers for a file that it must not read by itself."""
    try:
        told = FirstImport(folder, file, options).told
    except Refused as refusal:
        assert refusal.suggestions, refusal
        return refusal.suggestions
    raise AssertionError(f"nothing was asked: {told}")
