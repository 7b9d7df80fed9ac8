"""Days on which the array gave nothing though the sun shone. No correction undoes that."""

import math

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding
from analysis.diagnosis.plant import Plant
from analysis.robust import marked_runs, quantile, row_quantile

_LEAST_IRRADIATION_WH_M2 = 800.0
_DEAD_K = 0.05
_FREEZING_C = 2.0


def check_outage(plant: Plant) -> list[Finding]:
    setup, light = plant.setup, plant.total("irradiance")
    parts = {name: plant.values[name] for name in setup["ac_power"]} or setup.inputs_w(plant.values)
    if light is None or not parts or setup.has_battery:
        return []
    power = np.sum(list(parts.values()), axis=0)
    both = ~np.isnan(light + power)
    light_wh, output_wh = (
        np.where(both, table, 0).clip(0).sum(axis=1) * plant.step_s / 3600 for table in (light, power)
    )
    rated_wh = light_wh * setup.rated_w / STC_IRRADIANCE_W_M2
    k = output_wh / np.where(light_wh > _LEAST_IRRADIATION_WH_M2, rated_wh, np.nan)
    usual = quantile(k[k >= _DEAD_K])
    findings = []
    for first, stop in marked_runs(np.where(np.isnan(k), np.nan, k < _DEAD_K), switch_cost=0.4):
        dead = first + np.flatnonzero(k[first:stop] < _DEAD_K)
        days = (int(dead[0]), plant.days if stop == plant.days else int(dead[-1]) + 1)
        part = slice(*days)
        lost_kwh = float(np.nan_to_num(usual, nan=0.8) * rated_wh[part].sum() - output_wh[part].sum()) / 1000
        message = (
            f"the array gave almost nothing: {output_wh[part].sum() / 1000:.1f} kWh under "
            f"{light_wh[part].sum() / 1000:.1f} kWh/m² of sun, which is about {lost_kwh:.0f} kWh lost."
        )
        if is_freezing(plant, part, "module_temperature"):
            message += " The modules stayed near or below 0 °C in the sun, so it is probably snow."
        elif math.isnan(usual):
            message += " If it does produce, check rated_power_w and the point's unit."
        fix = Correction(accept="outage")
        findings.append(plant.finding("outage", next(iter(parts)), days, round(lost_kwh, 1), "kWh", message, fix))
    return findings


def is_freezing(plant: Plant, days: slice, role: str) -> bool:
    """Tell whether the days' warmest hours were freezing, by one role's thermometers or else the other's."""
    module, air = plant.total("module_temperature"), plant.total("air_temperature")
    table = next((t for t in ((module, air) if role == "module_temperature" else (air, module)) if t is not None), None)
    return table is not None and quantile(row_quantile(table[days], 0.95 if table is module else 0.5)) < _FREEZING_C
