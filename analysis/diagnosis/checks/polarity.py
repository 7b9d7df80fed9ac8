"""A sensor that is wired the wrong way round, so that it reads below zero in the sun."""

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding, Kind
from analysis.diagnosis.plant import UNITS, Plant, Role
from analysis.robust import marked_runs, quantile, row_quantile

_SIGNED = ("irradiance", "dc_current", "dc_power", "ac_power")
#: In a day's brightest hours, a working sensor shows at least this share of its best, and more than any standby draw.
_CLEAR_SHARE = 0.1


def check_polarity(plant: Plant) -> list[Finding]:
    setup, findings = plant.setup, []
    # The lower half of a bipolar array has a negative voltage, and loggers give its current either sign.
    lower = {
        current
        for voltage, current in zip(setup.roles.get("dc_voltage", ()), setup["dc_current"], strict=False)
        if quantile(_peaks(plant, plant.values[voltage])) < 0
    }
    for name, role in setup.channels.items():
        if role not in _SIGNED or name in lower or (role == "ac_power" and setup.has_battery):
            continue
        peaks = _peaks(plant, plant.values[name])
        least = max(_CLEAR_SHARE * quantile(np.abs(peaks), 0.9), _least(plant, role))
        marks = np.where(np.abs(peaks) > least, peaks < 0, np.nan)
        for first, stop in marked_runs(marks, switch_cost=0.4):
            low = quantile(np.where(marks[first:stop] == 1, peaks[first:stop], np.nan))
            kind: Kind = "scaled_pyranometer" if role == "irradiance" else "reversed_current"
            what = "pyranometer" if role == "irradiance" else "current sensor"
            message = f"the {what} is reversed. At the height of the day it reads about {low:.3g} {UNITS[role]}."
            findings.append(plant.finding(kind, name, (first, stop), -200, "%", message, Correction(scale=-1.0)))
    return findings


def _peaks(plant: Plant, table: Floats) -> Floats:
    """Return the reading furthest from zero that each day holds for two hours."""
    share = min(2 * 3600 / 86400, 0.25)
    high, low = (row_quantile(table, at, least=plant.steps_in(4 * 3600)) for at in (1 - share, share))
    return np.where(high >= -low, high, low)


def _least(plant: Plant, role: Role) -> float:
    """Return what an offset or a standby draw stays under."""
    if role == "irradiance":
        return 50.0
    rated = plant.setup.rated_w / len(plant.setup[role])
    if role != "dc_current":
        return 0.03 * rated
    voltage = plant.total("dc_voltage")
    return 0.03 * rated / max(np.nan_to_num(quantile(np.abs(voltage), 0.9)), 12) if voltage is not None else 0.2
