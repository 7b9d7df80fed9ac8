"""Say what the records and the site file are not enough to check."""

from collections.abc import Iterator

import numpy as np

from analysis.diagnosis.episodes import FEWEST_DAYS
from analysis.diagnosis.plant import Plant, Setup
from analysis.robust import quantile

_NEEDED_DAYS = {
    FEWEST_DAYS: "a clock offset under 45 min, shade on the pyranometer",
    2 * FEWEST_DAYS: "a clock jump, a change of the pyranometer's scale, a lost string",
    30: "dirt that gathers slowly",
    90: "drift, most misalignments of the pyranometer",
}


def no_records(setup: Setup) -> str:
    return f"{setup.name}: nothing, for its channels have no records of an hour or less on these days."


def beyond_a_gap(setup: Setup) -> str:
    return f"{setup.name}: the records beyond a gap of over three years. Choose them with --from and --to."


def of_array(plant: Plant) -> list[str]:
    return [f"{plant.setup.name}: {limit}." for limit in _limits(plant)]


def _limits(plant: Plant) -> Iterator[str]:
    setup = plant.setup
    silent = [name for name, table in plant.values.items() if np.isnan(table).all()]
    if silent:
        yield f"{', '.join(silent)}, without usable readings"
    if plant.place is None:
        yield "a steady clock offset and shade on the pyranometer, without site.latitude and site.longitude"
    if (light := plant.total("irradiance")) is None:
        yield "days without output and lost strings, without a pyranometer in the array's plane"
        return
    if plant.clear_w_m2 is None:
        needs = "the array's tilt_deg and azimuth_deg" if setup.plane is None else "the site's place"
        yield f"the pyranometer's alignment, without {needs}"
    if plant.seen_w_m2 is None:
        alone = "" if len(setup["irradiance"]) > 1 else ", shade on the pyranometer and its lesser faults"
        why = "since a charge controller holds the output back" if setup.has_battery else "without the array's power"
        yield f"days without output, lost strings{alone}, {why}"
    else:
        ratio = quantile(plant.seen_w_m2 / np.where(light > 300, light, np.nan), 0.75)
        if 0 < ratio < 0.3 or ratio > 1.3:
            yield f"the output's level, {ratio:.2g} times what its rating gives. Check rated_power_w and the units"
    days = int((~np.isnan(light)).any(axis=1).sum())
    waiting = [f"{checks} ({least} days)" for least, checks in _NEEDED_DAYS.items() if days < least]
    if waiting:
        yield f"what takes more than {days} day{'s' * (days != 1)} of records: {'; '.join(waiting)}"
