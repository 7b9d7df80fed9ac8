"""Measured plants, and plants that pvlib makes from measured weather. None comes from our own plant model."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from daq.store.database import Store
from daq.studies.diagnosis.run import check_sensors
from daq.studies.diagnosis.wording import as_object
from tests.support import measured, site_in
from tests.support.imports import add_records

#: A point's name begins with its quantity.
POINTS = {
    "g": ("irradiance", "W/m2"), "t": ("module_temperature", "°C"), "air": ("air_temperature", "°C"),
    "v": ("dc_voltage", "V"), "i": ("dc_current", "A"), "dc": ("dc_power", "W"), "ac": ("ac_power", "W"),
}  # fmt: skip


@dataclass(frozen=True)
class Sample:
    """The index of `table` is each record's start."""

    name: str
    table: pd.DataFrame
    step_s: int
    rated_w: float
    place: tuple | None
    plane: tuple | None

    @property
    def day(self):
        """Each record's day, from 0."""
        dates = self.table.index.tz_localize(None).normalize()
        return (dates - dates[0]).days.to_numpy()

    @property
    def days(self):
        return int(self.day[-1]) + 1

    def date(self, day):
        return str((self.table.index[0].tz_localize(None) + pd.Timedelta(days=int(day))).date())

    def points(self, *quantities):
        return [name for name in self.table if name.rstrip("0123456789") in quantities]

    def between(self, first, last):
        return replace(self, table=self.table[first:last])

    def changed(self, **columns):
        return replace(self, table=self.table.assign(**columns))

    def site_text(self):
        lines = ["[site]", 'id = "test"', f'timezone = "{self.table.index.tz}"']
        lines += [f"latitude = {self.place[0]}", f"longitude = {self.place[1]}"] if self.place else []
        lines += ["[devices.f.points]"]
        lines += [f'{name} = {{ unit = "{unit}" }}' for key, (_, unit) in POINTS.items() for name in self.points(key)]
        lines += ["[arrays.a]", f"rated_power_w = {self.rated_w}", "temp_coefficient_pct = -0.4"]
        lines += [f"tilt_deg = {self.plane[0]}", f"azimuth_deg = {self.plane[1]}"] if self.plane else []
        lines += [f"{role} = {[f'f.{name}' for name in self.points(key)]}" for key, (role, _) in POINTS.items()]
        return "\n".join(lines) + "\n"

    def stored(self, folder, text=None):
        """Write the site file and a new store, and return the site."""
        site = site_in(folder, text or self.site_text())
        site.store_path.unlink(missing_ok=True)
        table = self.table[~self.table.index.duplicated()].sort_index()
        cells = table.to_numpy().tolist()
        rows = zip(table.index.as_unit("s").asi8.tolist(), [self.step_s] * len(cells), cells, strict=True)
        units = {f"f.{name}": POINTS[name.rstrip("0123456789")][1] for name in table}
        with Store(site.store_path, create=True, durable=False) as store:
            add_records(store, units, rows)
        return site


def result(site, first=None, last=None):
    with Store(site.store_path, durable=False) as store:
        return as_object(check_sensors(site, store, first, last), site.zone)


def pasted(site, findings):
    """Return the site with the findings' corrections at the end of its file."""
    return site_in(site.path.parent, site.path.read_text() + "".join(found["correction"] for found in findings))


def sun(sample):
    middle = sample.table.index + pd.Timedelta(seconds=sample.step_s / 2)
    return pvlib.solarposition.ephemeris(middle, *sample.place).set_index(sample.table.index)


def on_plane(plane, position, ghi, dni, dhi):
    extra = pvlib.irradiance.get_extra_radiation(position.index.day_of_year.to_numpy())
    zenith, azimuth = position.apparent_zenith.to_numpy(), position.azimuth.to_numpy()
    light = pvlib.irradiance.get_total_irradiance(*plane, zenith, azimuth, dni, ghi, dhi, extra, model="perez")
    return np.nan_to_num(light["poa_direct"]), np.nan_to_num(light["poa_diffuse"])


def sky_behind(sample):
    """Return the sun, and the global, direct and diffuse light that give the pyranometer's reading (DISC, Perez)."""
    position = sun(sample)
    zenith, day = position.apparent_zenith.to_numpy(), position.index.day_of_year.to_numpy()
    best, miss = np.zeros((3, len(zenith))), np.full(len(zenith), np.inf)
    for clearness in np.arange(0.02, 0.84, 0.02):
        ghi = clearness * 1367 * np.maximum(np.cos(np.radians(zenith)), 0)
        dni = pvlib.irradiance.disc(ghi, zenith, day)["dni"]
        sky = np.array([ghi, dni, np.maximum(ghi - dni * np.cos(np.radians(zenith)), 0.08 * ghi)])
        error = np.abs(sum(on_plane(sample.plane, position, *sky)) - sample.table.g.to_numpy())
        best, miss = np.where(error < miss, sky, best), np.fmin(error, miss)
    return position, *best


def _sample(name, table, columns, zone, step_s, rated_w, place, plane, stamp_ends=False):
    index = table.index.tz_localize(zone) - pd.Timedelta(seconds=step_s * stamp_ends)
    table = pd.DataFrame({key: table[column].to_numpy(float) for key, column in columns.items()}, index)
    return Sample(name, table, step_s, rated_w, place, plane)


def utility(name):
    """The publisher gives no place. This one, and R15's plane, are fitted to R15's clear days. R10 tracks the sun."""
    table = pd.read_csv(measured("plant/utility_2018-2019_hourly.csv"), index_col=0, parse_dates=True)
    table = table[table.randid == name].assign(ac=lambda rows: rows.generated_kW * 1000)
    columns = {"g": "irrad_poa_Wm2", "t": "temp_mod_C", "air": "temp_amb_C", "ac": "ac"}
    plane = (25, 183) if name == "R15" else None
    return _sample(name, table, columns, "America/Los_Angeles", 3600, 25e6, (35.0, -117.2), plane, stamp_ends=True)


def enerpos(roof):
    table = pd.read_csv(measured("plant/enerpos_2022-10_10min.csv"), index_col=0, parse_dates=True, dayfirst=True)
    table = table.rename(columns={"OInv2_DC_MPPT2": "Inv2_DC_MPPT2"})[1:]
    inverters = (2 * roof - 1, 2 * roof)
    columns = {"g": "POA_NE" if roof == 1 else "POA_SW"} | {f"ac{n}": f"Inv{n}_AC" for n in inverters}
    columns |= {f"dc{n}{input_}": f"Inv{n}_DC_MPPT{input_}" for n in inverters for input_ in (1, 2)}
    rated_w, plane = (18_900, (9, 14)) if roof == 1 else (30_240, (9, 194))
    return _sample(
        f"ENERPOS {roof}", table, columns, "Etc/GMT-4", 600, rated_w, (-21.33, 55.48), plane, stamp_ends=True
    )


def serf(month):
    name, step_s = {1: ("2022-01_15min", 900), 4: ("2021-04_1min", 60)}[month]
    table = pd.read_csv(measured(f"plant/serf_west_{name}.csv"), index_col=0, parse_dates=True, date_format="mixed")
    columns = {f"t{n}": f"module_temp_{n}__78{n}" for n in (1, 2, 3)} | {
        "g": "poa_irradiance__771", "air": "ambient_temp__780", "ac": "ac_power__773",
        "v1": "dc_pos_voltage__774", "i1": "dc_pos_current__775",
        "v2": "dc_neg_voltage__776", "i2": "dc_neg_current__777",
    }  # fmt: skip
    return _sample("SERF West", table, columns, "Etc/GMT+7", step_s, 6000, (39.7416, -105.1734), (45, 158))


def sandia(system):
    path = measured("plant/sandia_baseline_2015-11-11_1min.dat")
    table = pd.read_csv(path, skiprows=[0, 2, 3], index_col=0, parse_dates=True, date_format="%m/%d/%Y %H:%M")[1:]
    columns = {"g": "POAIrrad1_Avg", "air": "LocalAmbientTemp_Avg", "ac": f"Sys{system}Wac_Avg"}
    columns |= {"v": f"Sys{system}Vdc_Avg", "i": f"Sys{system}Str1Idc_Avg"}
    columns |= {f"t{n}": f"ModTemp{8 * system - 8 + n}_Avg" for n in range(1, 9)}
    return _sample(f"Sandia {system}", table, columns, "Etc/GMT+7", 60, 3000, (35.054, -106.539), None, stamp_ends=True)


@functools.cache
def _weather(town):
    data = Path(pvlib.__file__).parent / "data"
    if town == "Miami":
        table, about = pvlib.iotools.read_tmy2(data / "12839.tm2")
        table = table.rename(columns={"GHI": "ghi", "DNI": "dni", "DHI": "dhi"})
        table = table.assign(temp_air=table.DryBulb / 10, wind_speed=table.Wspd / 10)
    else:
        table, about = pvlib.iotools.read_tmy3(
            data / {"Greensboro": "723170TYA.CSV", "Sand Point": "703165TY.csv"}[town]
        )
    index = pd.date_range("2023-01-01", periods=8760, freq="h", tz=f"Etc/GMT+{-about['TZ']:.0f}")
    table = table[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].astype(float).set_index(index)
    return table, (round(about["latitude"], 2), round(about["longitude"], 2))


def generated(town, seed, step_s=3600, first="2023-01-01", last="2023-12-31"):
    """A plant with sound sensors and the troubles of any array: dust, a neighbour's shade, a small inverter, trips."""
    random = np.random.default_rng(seed)
    weather, place = _weather(town)
    weather = weather[first:last]
    if step_s < 3600:
        weather = _finer(weather, step_s, random)
    plane = (int(random.integers(10, 45)), int(random.integers(130, 230)))
    sample = Sample(town, weather, step_s, 10_000, place, plane)
    position, count = sun(sample), len(weather)
    beam, diffuse = on_plane(plane, position, *weather[["ghi", "dni", "dhi"]].to_numpy().T)
    g = beam + diffuse
    module = pvlib.temperature.sapm_module(g, weather.temp_air, weather.wind_speed, -3.56, -0.075).to_numpy()

    rained = np.flatnonzero(np.r_[True, random.random(sample.days) < 1 / 25])
    dust = 1 - random.uniform(0, 0.0015) * (sample.day - rained[np.searchsorted(rained, sample.day, "right") - 1])
    hidden = (np.abs(position.azimuth - random.uniform(90, 270)) < 25) & (position.elevation < random.uniform(0, 30))
    glass = pvlib.iam.martin_ruiz(pvlib.irradiance.aoi(*plane, position.apparent_zenith, position.azimuth)).to_numpy()
    effective = (beam * glass * np.where(hidden, 0.3, 1) + 0.95 * diffuse) * dust * random.uniform(0.88, 0.99)
    dc = pvlib.pvarray.pvefficiency_adr(effective, module + g / 330, 1, -5.6, 0.017, 0.07, 0.21) * effective * 10
    dc = np.minimum(dc, random.uniform(7500, 11_000)) * random.normal(1, 0.005, count)
    for start in random.integers(0, count, sample.days // 40):
        dc[start : start + int(random.uniform(1, 4) * 3600 / step_s)] = 0
    volts = np.where(g > 1, 400 * (1 - 0.0035 * (module - 25)) + random.normal(0, 1, count), 0)
    table = {
        "g": g * random.uniform(0.98, 1.02) + random.normal(-1, 0.5, count),
        "t": module + random.normal(0, 0.3, count),
        "air": weather.temp_air.to_numpy(),
        "v": volts,
        "i": dc / np.where(volts > 0, volts, np.inf),
        "ac": np.maximum(pvlib.inverter.pvwatts(dc, 11_000), 0) - 3,
    }
    return replace(sample, table=pd.DataFrame(table, weather.index).round(2))


def _finer(hours, step_s, random):
    """Interpolate the hours, and let clouds cut the beam in those that are neither clear nor overcast."""
    index = pd.date_range(hours.index[0], periods=len(hours) * 3600 // step_s, freq=f"{step_s}s")
    hour = (np.arange(len(index)) + 0.5) * step_s / 3600 - 0.5
    fine = pd.DataFrame({name: np.interp(hour, np.arange(len(hours)), hours[name]) for name in hours}, index)
    broken = np.clip(1 - np.abs(fine.dni - 350) / 300, 0, 1)
    clouds = np.interp(hour, np.arange(0, len(hours), 0.1), random.uniform(-1, 1, len(hours) * 10))
    return fine.assign(dni=fine.dni * (1 + broken * clouds))
