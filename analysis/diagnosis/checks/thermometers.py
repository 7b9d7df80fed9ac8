"""A module sensor that no longer warms with the sun has come off. One that cools with it is reversed."""

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding
from analysis.diagnosis.plant import Plant
from analysis.robust import marked_runs, middle_of, quantile, row_quantile

# Slopes are in K per kW/m². A module in a gale still has about 10; in still air, 40.
_LEAST_SLOPE = 8.5
_REVERSED_SLOPE = -5.0
#: What the air's own warming adds, where no sensor lets it be taken off.
_AIR_SLOPE = 5.0
#: A sensor with less than this share of its usual slope, or of its neighbours', is not on the module.
_LEAST_SHARE = 0.42
_LEAST_VARIATION_W_M2 = 45.0
_FEWEST_DAYS = 3
#: In the dark a module is a little colder than the air.
_DARK_RISE_K = -1.0


def check_thermometers(plant: Plant) -> list[Finding]:
    names, light = plant.setup["module_temperature"], plant.light_w_m2
    if light is None:
        return []
    if plant.output_w_m2 is not None and not plant.setup.has_battery:
        # A pyranometer that reads far too high would make every module seem cool.
        light = light / np.fmax(
            quantile(light[light > 300] / np.maximum(plant.output_w_m2[light > 300], 1), 0.25) / 1.4, 1
        ).clip(1, 3)
    air = plant.total("air_temperature")
    usable = _days_without_snow(plant, light)
    slopes = {
        name: np.where(usable, _slopes(plant, plant.values[name] - (0 if air is None else air), light), np.nan)
        - (_AIR_SLOPE if air is None else 0)
        for name in names
    }
    findings = []
    for name, slope in slopes.items():
        others = [np.where(other > _LEAST_SLOPE, other, np.nan) for key, other in slopes.items() if key != name]
        peers = middle_of(others) if others else np.full(plant.days, np.nan)
        usual = np.where(np.isnan(peers), quantile(slope[slope > _LEAST_SLOPE], 0.6), peers)
        known = ~np.isnan(slope)
        limit = _REVERSED_SLOPE - (_AIR_SLOPE if air is None else 0)
        for days in marked_runs(np.where(known, slope < limit, np.nan), switch_cost=0.9):
            findings.append(_reversed(plant, name, days, slope))
            known[slice(*days)] = False
        cool = slope < np.fmax(_LEAST_SLOPE, _LEAST_SHARE * usual)
        # A few days of gale look the same, but not to one sensor alone.
        for first, stop in marked_runs(np.where(known, cool, np.nan), switch_cost=0.9 if others else 1.9):
            part = slice(first, stop)
            if known[part].sum() >= _FEWEST_DAYS or not np.isnan(peers[part]).all() or quantile(slope[part]) < 7:
                findings.append(_detached(plant, name, (first, stop), slope[part][known[part]], peers[part], usual))
    return findings


def _slopes(plant: Plant, rise_k: Floats, light_w_m2: Floats) -> Floats:
    """Return each day's least-squares slope on the light."""
    valid = ~np.isnan(rise_k + light_w_m2)
    count = np.maximum(valid.sum(axis=1, keepdims=True), 1)
    light, rise = (np.where(valid, table, 0.0) for table in (light_w_m2, rise_k))
    light = np.where(valid, light - light.sum(axis=1, keepdims=True) / count, 0.0)
    variance = (light**2).sum(axis=1) / count[:, 0]
    enough = (variance > _LEAST_VARIATION_W_M2**2) & (count[:, 0] >= plant.steps_in(6 * 3600))
    slope: Floats = 1000 * (light * rise).sum(axis=1) / count[:, 0] / np.where(enough, variance, np.nan)
    return slope


def _days_without_snow(plant: Plant, light: Floats) -> np.ndarray:
    """Under snow a module stays as cold as a sensor that has come off, but it gives no power either."""
    if plant.output_w_m2 is None or plant.setup.has_battery:
        return np.ones(plant.days, bool)
    ratio = row_quantile(plant.output_w_m2 / np.where(light > 80, light, np.nan))
    return ~(ratio < 0.35 * quantile(ratio, 0.75))


def _reversed(plant: Plant, name: str, days: tuple[int, int], slopes: Floats) -> Finding:
    slope = quantile(slopes[slice(*days)])
    message = f"the thermocouple is reversed. It cools by {-slope:.0f} K for each kW/m² of sun, where a module warms."
    fix = Correction(leave_out=True)
    sound = [other for other in plant.setup["air_temperature"] if not np.isnan(plant.values[other]).all()]
    if sound and plant.light_w_m2 is not None:
        tables = (plant.values[name], plant.values[sound[0]], plant.light_w_m2)
        known = ~np.isnan(np.sum(tables, axis=0)[slice(*days)])
        reading, air, light = (table[slice(*days)][known] for table in tables)
        # A reading of 2 × junction − module falls with the air if the junction is steady, and rises if it is outdoors.
        by_air = np.linalg.lstsq(np.column_stack([air, light, np.ones(len(air))]), reading, rcond=None)[0][0]
        dark_w_m2 = max(20, quantile(light, 0.03))
        dark = light <= dark_w_m2
        # The sensor's sound days tell how it stands to the air in the dark, even if the air's sensor is off.
        sound_dark = (slopes > _LEAST_SLOPE)[:, None] & (plant.light_w_m2 <= dark_w_m2)
        above_k = float(np.nan_to_num(quantile((tables[0] - tables[1])[sound_dark]), nan=_DARK_RISE_K))
        if by_air < 0:
            twice_c = round(quantile((reading + air)[dark]) + above_k)
            fix = Correction(scale=-1.0, offset=0.0 if abs(twice_c) <= 3 else twice_c)
            message += f" Its readings are mirrored about a steady {fix.offset / 2:g} °C."
        else:
            warmer_k = round(quantile((reading - air)[dark]) + above_k)
            fix = Correction(mirror=sound[0], offset=warmer_k if 1 < warmer_k <= 10 else 0.0)
            message += f" The correction takes the cold junction to follow {sound[0]}."
    return plant.finding("reversed_thermocouple", name, days, round(2 * slope), "K", message, fix)


def _detached(plant: Plant, name: str, days: tuple[int, int], slope: Floats, peers: Floats, usual: Floats) -> Finding:
    own, expected, source = quantile(slope), quantile(peers), "the other sensors show"
    if np.isnan(expected):
        expected, source = quantile(usual), "on other days it shows"
    if np.isnan(expected):
        expected, source = 25.0, "a module shows about"
    message = (
        f"the sensor has come off its module. For each kW/m² of sun it warms {round(own)} K above the air, "
        f"where {source} {expected:.0f} K."
    )
    return plant.finding("detached_sensor", name, days, round(own - expected), "K", message, Correction(leave_out=True))
