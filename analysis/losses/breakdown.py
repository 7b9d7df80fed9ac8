"""Split each interval's gap between the rated and the delivered power into causes, and add them up by day.

The causes act in the order in which the light meets them, each on what the ones before have left.
"""

from dataclasses import dataclass

import numpy as np

from analysis.common import Floats
from analysis.losses import battery
from analysis.losses.model import Model
from analysis.losses.operation import Operation, observe
from analysis.losses.series import Indices, Mask, Plant, Series, known

GRID_CAUSES = (
    "shading", "incidence", "soiling", "temperature", "dc_circuit", "mismatch", "inverter", "standby", "outage",
    "capacity", "grid_voltage", "fluctuation", "high_voltage",
)  # fmt: skip
BATTERY_CAUSES = ("battery_full", "battery")
#: How far each estimate may move the array's level. Soiling within the sum of these is not called soiling.
DOUBT = {"temperature": 0.004, "dc": 0.006, "irradiance": 0.04}
#: Even with every input measured, the reflection of the sky's light moves it by this much.
LEAST_DOUBT = 0.008
#: With an estimated input, a light curve that costs less than this may be that estimate's error.
SLIGHT_CURVE = 0.012


@dataclass(frozen=True)
class Breakdown:
    """Each day's energies, in hours at the rating."""

    #: NaN on a day whose inputs cannot separate the cause. What is left of the rated energy is unexplained.
    losses: dict[str, Floats]
    #: Oozeki's level, from 4 down to 1.
    level: Indices
    #: The power that shade took in each interval; NaN where it could not be seen.
    shading: Floats
    #: What was assumed or could not be done: the days of each remark, by its key.
    remarks: dict[str, Mask]


def break_down(series: Series, plant: Plant) -> Breakdown:
    """Learn the array's behaviour from a window of about 30 days, and apply it to each interval of that window."""
    operation = observe(series, plant)
    powers = _chain(series, operation)
    daily = {cause: series.by_day(power) for cause, power in powers.items()}
    measured = {
        "temperature": series.mostly(known(series.module_c)),
        "dc": series.mostly(known(series.dc)),
        "irradiance": series.mostly(~series.g_estimated),
    }
    remarks = _place_light_curve(series, plant, operation.model, daily, measured)
    remarks |= _drop_doubtful_soiling(series, daily, measured)
    for remark, days, causes in _blind_spots(series, plant, operation, measured):
        remarks[remark] = remarks.get(remark, False) | (every := np.broadcast_to(days, series.days))
        for cause in causes:
            daily[cause] = np.where(every, np.nan, daily[cause])
    seen = ~np.isnan(daily["shading"])[series.day] & (operation.shares["outage"] == 0)
    return Breakdown(
        losses={cause: daily[cause] for cause in GRID_CAUSES + (BATTERY_CAUSES if series.battery else ())},
        level=np.where(measured["irradiance"], 2 + measured["temperature"].astype(np.intp) + measured["dc"], 1),
        shading=np.where(seen, powers["shading"], np.nan),
        remarks=remarks,
    )


def _chain(series: Series, operation: Operation) -> dict[str, Floats]:
    """Return each cause's power in each interval, with the light curve's on its own."""
    g, model, shares = series.g, operation.model, operation.shares
    powers = dict.fromkeys((*GRID_CAUSES, *BATTERY_CAUSES, "light_curve"), np.zeros_like(g))
    powers["dc_circuit"] = operation.circuit
    if model is None:
        # With nothing to learn from, as when it was off all the time, an outage costs all that the rating promises.
        powers |= {state: shares[state] * (g - operation.gross) for state in ("outage", "standby")}
    else:
        unshaded = g * (1 - model.reflected)
        absorbed = unshaded * (1 - (0.0 if operation.dimmed is None else operation.dimmed))
        # Shade takes beam, of which the glass would have reflected its share.
        hidden = (unshaded - absorbed) * model.beam_reflected / (1 - model.beam_reflected)
        powers["incidence"] = np.maximum(g - unshaded - hidden, 0.0)
        powers["shading"] = g - absorbed - powers["incidence"]
        powers["soiling"] = absorbed * (1 - model.level)
        clean = absorbed * model.level
        powers["light_curve"] = clean * (1 - model.light_curve)
        powers["temperature"] = clean * model.light_curve * (1 - model.temperature_factor)
        shortfall = clean * model.light_curve * model.temperature_factor - operation.gross
        powers |= {state: share * shortfall for state, share in shares.items()}
    for cause, power in operation.conversion.items():
        powers[cause] = powers[cause] + power
    return powers


def _place_light_curve(
    series: Series, plant: Plant, model: Model | None, daily: dict[str, Floats], measured: dict[str, Mask]
) -> dict[str, Mask]:
    """Give the light curve to the DC circuit where it is all a loss in G², else to mismatch.

    With an estimated input, a slight one cannot be told from that estimate's error, and stays unexplained.
    """
    curve = daily.pop("light_curve")
    sure = measured["dc"] & measured["temperature"] & measured["irradiance"]
    clear = bool(curve.sum() > SLIGHT_CURVE * series.by_day(series.g).sum())
    stated = series.mostly(known(series.circuit_loss)) | (plant.circuit is not None)
    # A module's own series resistance looks the same. It shows itself by the loss in weak light that goes with it.
    linear = model is not None and abs(model.weak_light) < 0.006 and -0.003 < model.slope < 0.06
    learnt = sure & ~stated & (linear and plant.temp_coefficient_pct is not None)
    if model is not None and learnt.any():
        at_rating = np.expm1(max(model.slope, 0.0))
        clean = series.by_day(series.g * (1 - model.reflected)) / np.maximum(series.by_day(series.g), 1e-9)
        # The level was taken at 1 kW/m², where the wires lose most.
        regained = at_rating * (series.by_day(series.g) * clean - daily["shading"] - daily["soiling"]) * learnt
        warmer = at_rating * daily["temperature"] * learnt
        daily["soiling"], daily["temperature"] = daily["soiling"] - regained, daily["temperature"] + warmer
        daily["dc_circuit"] = daily["dc_circuit"] + (regained - warmer + curve) * learnt
    daily["mismatch"] = daily["mismatch"] + curve * ((sure | clear) & ~learnt)
    daily["dc_circuit"] = np.where(stated | learnt, daily["dc_circuit"], np.nan)
    return {"no_circuit": ~stated & ~learnt, "circuit_learnt": learnt}


def _drop_doubtful_soiling(series: Series, daily: dict[str, Floats], measured: dict[str, Mask]) -> dict[str, Mask]:
    doubt = LEAST_DOUBT + sum(DOUBT[name] * ~days for name, days in measured.items())
    doubt_h = (doubt * series.by_day(series.g)).sum()
    # Few arrays beat their rating, so a gain has to be clearer than a loss.
    hidden = np.full(series.days, -2 * doubt_h < daily["soiling"].sum() < doubt_h)
    daily["soiling"] = np.where(hidden, 0.0, daily["soiling"])
    return {"slight_soiling": hidden}


def _blind_spots(
    series: Series, plant: Plant, operation: Operation, measured: dict[str, Mask]
) -> list[tuple[str, Mask | bool, tuple[str, ...]]]:
    """Return each remark, the days on which it holds, and the causes that it leaves unknown."""
    model, stand_alone = operation.model, series.battery is not None
    warm = series.mostly(series.with_temperature)
    modelled = (*GRID_CAUSES[:4], "mismatch", "capacity", "grid_voltage", "fluctuation", "high_voltage", "battery_full")
    with_dc_voltage = series.mostly(known(series.dc_voltage_v).sum(axis=0) > 0)
    spots: list[tuple[str, Mask | bool, tuple[str, ...]]] = [
        ("no_model", model is None, modelled),
        ("few_days", model is not None and operation.dimmed is None, ("shading", "mismatch")),
        ("no_geometry", series.optics is None, ("incidence",)),
        ("few_angles", bool(series.optics and model and not model.sees_reflection), ("incidence",)),
        ("no_temperature", ~warm, ("temperature", "soiling", "incidence", "mismatch")),
        ("no_coefficient", plant.temp_coefficient_pct is None, ("temperature", "soiling")),
        ("temperature_estimated", warm & ~measured["temperature"], ()),
        ("dc_estimated", ~measured["dc"], ()),
        ("irradiance_estimated", ~measured["irradiance"], ("incidence", "mismatch", "fluctuation")),
        ("long_records", not series.fine, ("fluctuation",)),
        ("no_dc_voltage", ~with_dc_voltage, ("high_voltage",)),
        ("no_ac_voltage", ~series.mostly(known(series.ac_voltage_v)) & (not stand_alone), ("grid_voltage",)),
        ("stand_alone", stand_alone, ("grid_voltage", "capacity")),
    ]
    if series.battery:
        blind = ~series.mostly(known(battery.terminal_voltage(series, series.battery) * series.battery.current_a))
        spots += [
            ("no_battery_voltage", blind, ("battery", "inverter", "high_voltage")),
            ("no_battery_voltage", blind & ~with_dc_voltage, ("battery_full", "shading", "mismatch")),
            ("no_battery_voltage", blind & ~measured["dc"], (*modelled, "outage", "standby", "dc_circuit")),
        ]
    return spots
