"""Months of records made with pvlib from real weather, each loss injected in a known size.

Nothing here comes from the code under test, and the models differ from its own: Perez's sky, the SPA, the weather's
own beam and diffuse light, wind-driven temperatures, and real modules and inverters from the CEC's lists.
"""

import json
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pvanalytics
import pvlib
from click.testing import CliRunner

from daq.cli import cli

RATED_W = 10_000
PVLIB_DATA = Path(pvlib.__file__).parent / "data"
TUNING_SITES = ("greensboro", "golden", "miami", "sand-point")
#: Typical years in the folder tests/data of pvlib's source distribution, which SUNLEDGER_PVLIB_SOURCE names.
SCORING_SITES = {"amsterdam": "NLD_Amsterdam062400_IWEC.epw", "piedmont": "tmy_45.000_8.000_2005_2023.epw"}
PVLIB_SOURCE = os.environ.get("SUNLEDGER_PVLIB_SOURCE")
MODULES = ("Canadian_Solar_Inc__CS6K_275M", "Trina_Solar_TSM_300DD05A_08_II_", "SunPower_SPR_X21_345")
INVERTERS = ("SMA_America__SB7000US__240V_", "Fronius_USA__IG_Plus_A_10_0__240V_", "ABB__PVI_6000_OUTD_US__240V_")
UNITS = {"irradiance": "W/m2", "temperature": "°C", "voltage": "V", "current": "A", "power": "W"}
FAULTS = (
    "shading", "incidence", "soiling", "dc_circuit", "mismatch", "outage", "capacity", "grid_voltage", "fluctuation",
    "high_voltage",
)  # fmt: skip


@cache
def weather(site):
    """Return latitude, longitude, hours east of UTC, and hourly or finer weather stamped at each interval's middle."""
    columns = ["ghi", "dni", "dhi", "temp_air", "wind_speed"]
    if site == "golden":
        # Satellite data of 2016, without wind or beam light.
        data = pd.read_csv(Path(pvanalytics.__file__).parent / "data" / "serf_east_psm3_data.csv", index_col=0)
        data.index = pd.to_datetime(data.index)
        zenith = pvlib.solarposition.get_solarposition(data.index, 39.74, -105.17).zenith
        data["dni"] = pvlib.irradiance.dirint(data.ghi, zenith, data.index).fillna(0)
        data["dhi"] = (data.ghi - data.dni * np.cos(np.radians(zenith))).clip(lower=0)
        return 39.74, -105.17, -7, data.assign(wind_speed=2.5)[columns]
    if site in SCORING_SITES:
        data, meta = pvlib.iotools.read_epw(Path(PVLIB_SOURCE, "tests", "data", SCORING_SITES[site]))
        if site == "piedmont":
            # PVGIS's values are those of ten past each hour in UTC, whatever the header says.
            meta["TZ"] = 0
    elif site == "miami":
        data, meta = pvlib.iotools.read_tmy2(PVLIB_DATA / "12839.tm2")
        data = pd.DataFrame(
            dict(zip(columns, (data.GHI, data.DNI, data.DHI, data.DryBulb / 10, data.Wspd / 10), strict=True))
        )
    else:
        file = {"greensboro": "723170TYA.CSV", "sand-point": "703165TY.csv"}[site]
        data, meta = pvlib.iotools.read_tmy3(PVLIB_DATA / file, map_variables=True)
    zone = int(meta["TZ"])
    index = pd.date_range(
        f"2023-01-01 00:{10 if site == 'piedmont' else 30}", periods=8760, freq="h", tz=f"Etc/GMT{-zone:+d}"
    )
    return meta["latitude"], meta["longitude"], zone, data[columns].set_axis(index)


@cache
def _library(name):
    return pvlib.pvsystem.retrieve_sam(name)


@cache
def _module(name):
    """Return a real module's power and voltage at its maximum, as functions of G and T, and its coefficient."""
    from scipy.interpolate import RegularGridInterpolator

    module = _library("CECMod")[name]
    axes = np.array([0.01, 2, 5, 10, 20, 35, *range(50, 1701, 25)]), np.arange(-40, 106, 5.0)
    g, t = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    keys = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust")
    best = pvlib.pvsystem.max_power_point(*pvlib.pvsystem.calcparams_cec(g, t, *module[list(keys)]), method="newton")
    efficiency, voltage = (
        RegularGridInterpolator(axes, values.reshape(len(axes[0]), -1), bounds_error=False, fill_value=None)
        for values in (best["p_mp"] / g, best["v_mp"])
    )
    return efficiency, voltage, float(efficiency((1000, 50)) / efficiency((1000, 25)) - 1) / 25


@dataclass
class Month:
    """`records` are minutes. `truth` is each loss as a share of the rated energy."""

    records: pd.DataFrame
    truth: dict
    k: float
    head: str
    array: str
    about: dict

    def site_file(self, level=4, leave_out=(), more=""):
        """The device has every column, and the array those of a level. `leave_out` names keys of the array."""
        roles = {"irradiance", "air_temperature", "ac_power", "ac_voltage", "battery_voltage"}
        roles |= {"dc_voltage", "dc_current", "dc_power"} if level >= 3 else set()
        roles |= {"module_temperature"} if level == 4 else set()
        roles ^= {"irradiance", "horizontal_irradiance"} if level == 1 else set()
        points = "".join(f'{name} = {{ unit = "{UNITS[name.split("_")[-1]]}" }}\n' for name in self.records)
        lines = [*self.array.splitlines(), *(f'{name} = "log.{name}"' for name in self.records if name in roles)]
        array = "".join(f"{line}\n" for line in lines if line.split(" =")[0] not in leave_out)
        return f"{self.head}\n[devices.log.points]\n{points}\n[arrays.roof]\n{array}{more}"

    def write(self, folder, minutes=1, **how):
        """Write site.toml and data.csv, and return both."""
        (folder / "site.toml").write_text(self.site_file(**how), encoding="utf-8")
        records = self.records.resample(f"{minutes}min").mean().tz_localize(None)
        records.round(3).to_csv(folder / "data.csv", index_label="time")
        return folder / "site.toml", folder / "data.csv"


def _light(site, month, tilt, azimuth, rng, days, broken_cloud):
    """Return a month's minutes. With `broken_cloud`, clouds pass where the hour's beam is between none and full."""
    latitude, longitude, _, data = weather(site)
    first = pd.Timestamp(year=data.index[0].year, month=month, day=1, tz=data.index.tz)
    times = pd.date_range(first, periods=(days or first.days_in_month) * 1440, freq="min")
    middle = times + pd.Timedelta(seconds=30)
    seconds, hourly = middle.as_unit("s").asi8, data.index.as_unit("s").asi8
    sky = {name: np.interp(seconds, hourly, data[name]) for name in data}
    sun = pvlib.solarposition.get_solarposition(middle, latitude, longitude)
    zenith, sun_azimuth = sun.apparent_zenith.to_numpy(), sun.azimuth.to_numpy()
    up = zenith < 88
    airmass = pvlib.atmosphere.get_relative_airmass(np.minimum(zenith, 88))
    open_dni = np.maximum(sky["dni"], 0.85 * 1353 * 0.7 ** (airmass**0.678))
    clouds = pd.Series(rng.normal(size=len(times))).rolling(12, center=True, min_periods=1).mean().rank(pct=True)
    share = sky["dni"] / open_dni
    broken = open_dni * np.clip((share - clouds.to_numpy()) * 8 + 0.5, 0, 1)
    dni, dhi = np.where((share > 0.1) & (share < 0.9) & broken_cloud, broken, sky["dni"]) * up, sky["dhi"] * up
    ghi = dhi + dni * np.cos(np.radians(zenith)) * up
    extra = pvlib.irradiance.get_extra_radiation(middle).to_numpy()
    plane = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, zenith, sun_azimuth, dni, ghi, dhi, extra, airmass, albedo=0.2, model="perez"
    )
    light = {name: np.nan_to_num(np.asarray(values)) for name, values in plane.items()}
    aoi = pvlib.irradiance.aoi(tilt, azimuth, zenith, sun_azimuth)
    return pd.DataFrame(sky | light | {"ghi": ghi, "aoi": aoi, "elevation": 90 - zenith, "azimuth": sun_azimuth}, times)


def _spells(rng, count, hours, length):
    """Mark some spells that begin between 8:00 and 14:00, on different days."""
    mask = np.zeros(length, bool)
    for day in rng.choice(length // 1440, count, replace=False):
        begin = day * 1440 + rng.integers(8 * 60, 14 * 60)
        mask[begin : begin + int(60 * rng.uniform(*hours))] = True
    return mask


def _inverter(name, capacity_w):
    """Return AC power as a function of DC power without the ceiling, and the efficiency at full load."""
    dc_w = np.linspace(0, 2 * RATED_W, 4001)
    if name == "pvwatts":
        load = np.maximum(dc_w / (capacity_w / 0.96), 1e-9)
        ac_w = np.minimum(pvlib.inverter.pvwatts(dc_w, capacity_w / 0.96), capacity_w)
        ac_w = np.where(load < 1, ac_w, 0.96 * dc_w)
        return lambda power_w: np.interp(power_w, dc_w, ac_w), lambda power_w: np.interp(power_w, ac_w, dc_w), 96.0
    model = _library("CECInverter")[name]
    scale = capacity_w / model.Paco
    ac_w = np.maximum(pvlib.inverter.sandia(model.Vdco, dc_w / scale, model) * scale, 0)
    ac_w = np.where(dc_w < model.Pdco * scale, ac_w, dc_w * model.Paco / model.Pdco)
    efficiency = 100 * model.Paco / model.Pdco
    return lambda power_w: np.interp(power_w, dc_w, ac_w), lambda power_w: np.interp(power_w, ac_w, dc_w), efficiency


def generate(site, month, seed, faults=None, real_module=None, days=None, broken_cloud=True):
    """Return a month in which each of `faults` is injected; by default, each with a chance of one in two."""
    rng = np.random.default_rng([seed, month])
    chosen, real = {fault for fault in FAULTS if rng.random() < 0.5}, rng.random() < 0.5
    faults, real = chosen if faults is None else set(faults), real if real_module is None else real_module
    latitude, longitude, zone, _ = weather(site)
    tilt, azimuth = round(rng.uniform(10, 40)), round(rng.uniform(150, 210))
    light = _light(site, month, tilt, azimuth, rng, days, broken_cloud)
    g, count, day = light.poa_global.to_numpy(), len(light), np.arange(len(light)) // 1440
    lost, beam = {}, light.poa_direct.to_numpy()

    # An obstacle to one side, about as high as the sun is there.
    side = 180 + rng.choice([-1, 1]) * rng.uniform(20, 70)
    behind = (abs(light.azimuth - side) < rng.uniform(8, 20)).to_numpy()
    top = np.quantile(light.elevation[behind], rng.uniform(0.6, 1.0)) + 1
    lost["shading"] = beam * (behind & (light.elevation < top).to_numpy()) * rng.uniform(0.3, 1) * ("shading" in faults)
    glass = str(rng.choice(["physical", "ashrae", "martin_ruiz"]))
    reflected = (beam - lost["shading"]) * (1 - getattr(pvlib.iam, glass)(light.aoi.to_numpy()))
    if with_diffuse := rng.random() < 0.5:
        passed = pvlib.iam.marion_diffuse(glass, tilt)
        reflected += (
            light.poa_sky_diffuse * (1 - passed["sky"]) + light.poa_ground_diffuse * (1 - passed["ground"])
        ).to_numpy()
    lost["incidence"] = reflected * ("incidence" in faults)
    absorbed = g - lost["shading"] - lost["incidence"]
    # A steady part, which no record can tell from a wrong rating, and half of the time dust that grows until a rain.
    steady, dust = rng.uniform(0.02, 0.08), (rng.random() < 0.5) * 0.002 * ((day + rng.integers(20)) % 20)
    lost["offset"], lost["soiling"] = (absorbed * share * ("soiling" in faults) for share in (steady, dust))
    absorbed = absorbed - lost["offset"] - lost["soiling"]

    # The files' wind is that at 10 m.
    air, wind = light.temp_air, light.wind_speed
    heat = str(rng.choice(["sapm", "faiman", "pvsyst"]))
    steady = {
        "sapm": lambda: pvlib.temperature.sapm_cell(light.poa_global, air, wind, -3.56, -0.075, 3),
        "faiman": lambda: pvlib.temperature.faiman(light.poa_global, air, 0.6 * wind),
        "pvsyst": lambda: pvlib.temperature.pvsyst_cell(light.poa_global, air),
    }[heat]()
    cell_c = pvlib.temperature.prilliman(steady, wind).to_numpy()
    module, coefficient = str(rng.choice(MODULES)), rng.uniform(-0.0045, -0.0033)
    efficiency, voltage, real_coefficient = _module(module)
    best_v = 400 * voltage((absorbed, cell_c)) / voltage((1000, 25))
    if real:
        coefficient = real_coefficient
        at_25, power = (absorbed * efficiency((absorbed, t)) / efficiency((1000, 25)) for t in (25, cell_c))
    else:
        at_25, power = absorbed, pvlib.pvsystem.pvwatts_dc(absorbed, cell_c, 1000, coefficient)
    lost["temperature"], lost["mismatch"] = at_25 - power, absorbed - at_25
    lost = {cause: loss * RATED_W / 1000 for cause, loss in lost.items()}
    power_w = power * RATED_W / 1000

    weak = _spells(rng, min(5, day[-1]), (2, 6), count) * rng.uniform(0.1, 0.3) * ("mismatch" in faults)
    high = _spells(rng, min(5, day[-1]), (2, 6), count) * ("high_voltage" in faults) * (weak == 0)
    change = np.abs(np.diff(g, prepend=0)) / 1000
    chasing = np.minimum(change * (change > 0.05), 0.3) * ("fluctuation" in faults)
    for cause, share in (("mismatch", weak), ("high_voltage", 0.2 * high), ("fluctuation", chasing)):
        lost[cause] = lost.get(cause, 0) + power_w * share
        power_w = power_w * (1 - share)
    dc_v = np.maximum(best_v, 1) * np.where(high, 1.1, 1)

    resistance_ohm = round(rng.uniform(0.15, 0.5), 3) * ("dc_circuit" in faults)
    offered_w = power_w - resistance_ohm * (power_w / dc_v) ** 2
    inverter = str(rng.choice(["pvwatts", *INVERTERS]))
    # The inverter clips in the brightest hours, but no installer makes it smaller than 60 % of the array.
    small_w = max(np.quantile(offered_w[g > 50], rng.uniform(0.75, 0.9)), 0.6 * RATED_W)
    capacity_w = small_w if "capacity" in faults else 1.15 * RATED_W
    to_ac, to_dc, efficiency_pct = _inverter(inverter, capacity_w)
    free_w = to_ac(offered_w)
    grid_v = 230 + 10 * free_w / RATED_W + rng.normal(0, 2, day[-1] + 1)[day] + rng.normal(0, 0.3, count)
    weak_grid = np.isin(day, rng.choice(day[-1] + 1, min(8, day[-1]), replace=False)) & ("grid_voltage" in faults)
    allowed_w = np.where(weak_grid, np.quantile(free_w[g > 50], 0.9) * rng.uniform(0.5, 0.8, day[-1] + 1)[day], np.inf)
    out = _spells(rng, min(2, day[-1]), (3, 30), count) & ("outage" in faults)
    waiting = offered_w < rng.uniform(0.005, 0.03) * RATED_W
    ac_w = np.where(out | waiting, 0, np.minimum(free_w, np.minimum(allowed_w, capacity_w)))
    held = ~out & ~waiting & (allowed_w < np.minimum(free_w, capacity_w))
    grid_v = np.where(weak_grid, np.minimum(253, 235 + 18 * ac_w / allowed_w) + rng.normal(0, 0.3, count), grid_v)
    dc_w = np.where(ac_w > 0, np.where(ac_w < free_w, to_dc(ac_w), offered_w), 0)
    dc_v = dc_v * np.where(ac_w < free_w, 1.04 + 0.14 * (1 - dc_w / np.maximum(offered_w, 1)), 1)
    lost["dc_circuit"], lost["inverter"] = resistance_ohm * (dc_w / dc_v) ** 2, dc_w - ac_w
    refused_w = power_w - dc_w - lost["dc_circuit"]
    clipped = ~out & ~waiting & ~held & (ac_w < free_w)
    for cause, mask in (
        ("standby", waiting),
        ("outage", out & ~waiting),
        ("grid_voltage", held),
        ("capacity", clipped),
    ):
        lost[cause] = refused_w * mask

    def noisy(values, share):
        return values * (1 + rng.normal(0, share, count))

    records = {
        "irradiance": noisy(g, 0.005), "horizontal_irradiance": noisy(light.ghi.to_numpy(), 0.005),
        "module_temperature": cell_c + rng.normal(0, 0.3, count), "air_temperature": air.to_numpy(),
        "dc_voltage": noisy(dc_v, 0.002), "dc_current": noisy(dc_w / dc_v, 0.002), "dc_power": noisy(dc_w, 0.002),
        "ac_power": noisy(ac_w, 0.002), "ac_voltage": grid_v,
    }  # fmt: skip
    rated_w = g.sum() * RATED_W / 1000
    head = f'[site]\nid = "{site}"\ntimezone = "Etc/GMT{-zone:+d}"\nlatitude = {latitude}\nlongitude = {longitude}\n'
    array = (
        f"rated_power_w = {RATED_W}\nrated_voltage_v = 400\ntemp_coefficient_pct = {100 * coefficient:.3f}\n"
        f'tilt_deg = {tilt}\nazimuth_deg = {azimuth}\nmounting = "open-rack"\n'
        f"circuits.array = {{ resistance_ohm = {resistance_ohm} }}\ninverter_efficiency_pct = {efficiency_pct:.1f}\n"
    )
    about = {"faults": sorted(faults), "module": real and module, "inverter": inverter, "heat": heat, "glass": glass,
             "diffuse": with_diffuse, "obstacle_deg": side}  # fmt: skip
    truth = {cause: float(loss.sum() / rated_w) for cause, loss in lost.items()}
    truth |= dict.fromkeys(("array_fault", "snow", "curtailment"), 0.0)
    return Month(pd.DataFrame(records, light.index), truth, float(ac_w.sum() / rated_w), head, array, about)


def run(*arguments):
    """Run a command in this process, and return what it printed."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def objects(command, site, *arguments):
    return json.loads(run(command, "-c", site, "--format", "json", *arguments))


def imported(month, folder, **how):
    """Write a month, import it, and return the site file."""
    folder.mkdir(parents=True, exist_ok=True)
    site, data = month.write(folder, **how)
    run("import", "-c", site, data)
    return site


def errors(month, found):
    """Return, in points of K, each separated loss's error, and the size of those that were not injected.

    Fluctuation and high voltage are kinds of mismatch, and count as that where the channels cannot show them.
    """
    truth, losses = dict(month.truth), {cause: loss for cause, loss in found["losses"].items() if loss is not None}
    truth["mismatch"] += sum(truth[cause] for cause in ("fluctuation", "high_voltage") if cause not in losses)
    wrong = {cause: 100 * (loss - truth[cause]) for cause, loss in losses.items() if cause != "unexplained"}
    return wrong, {cause: error for cause, error in wrong.items() if truth[cause] == 0}
