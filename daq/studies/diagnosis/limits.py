"""Say what the records and the site file are not enough to check."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from analysis.diagnosis.changes import FEWEST_DAYS, SHORTEST_DRIFT_DAYS
from analysis.diagnosis.plant import BRIGHT_W_M2, Plant
from analysis.robust import quantile

NO_RECORDS = "nothing, for its channels have no records of an hour or less on these days"
BEYOND_A_GAP = "the records beyond a gap of over three years. Choose them with --from and --to"
SEVERAL_PLANES = "the pyranometer's scale, shade and alignment, since arrays that face different ways share it"
_NEEDED_DAYS = {
    FEWEST_DAYS: "a clock offset under 45 min",
    2 * FEWEST_DAYS: "a clock jump, a change of the pyranometer's scale, shade on it",
    30: "dirt that gathers slowly",
    SHORTEST_DRIFT_DAYS: "drift, a wrong tilt of the pyranometer",
}
#: Output for the light outside these shares of the rating is no plant's.
_PLAUSIBLE = (0.3, 1.3)
#: A channel's gap is named if it is longer than this.
_GAP_DAYS = 14


def merged(limits: Iterable[tuple[str, str]]) -> list[str]:
    """Give each limit once, with the names of the arrays that it holds for."""
    arrays = defaultdict[str, list[str]](list)
    for name, limit in limits:
        arrays[limit].append(name)
    return [f"{', '.join(sorted(names))}: {limit}." for limit, names in arrays.items()]


def of_array(plant: Plant) -> Iterator[str]:
    setup = plant.setup
    yield from _gaps(plant)
    if plant.place is None:
        yield "a steady clock offset and shade on the pyranometer, without site.latitude and site.longitude"
    if (light := plant.median("irradiance")) is None:
        if plant.with_readings("horizontal_irradiance"):
            yield "the scale, dirt, shade and alignment of a pyranometer that is not in the array's plane"
        return
    if setup.plane is not None and setup.plane.tracker is not None:
        yield "the pyranometer's alignment, on a tracker"
    elif setup.plane is None or plant.place is None:
        needs = "the array's tilt_deg and azimuth_deg" if setup.plane is None else "the site's place"
        yield f"the pyranometer's alignment, and its drift in less than a year, without {needs}"
    if (output := plant.free_output_w_m2) is None:
        why = "since a charge controller holds the output back" if setup.has_battery else "without the array's power"
        if len(setup["irradiance"]) == 1:
            yield f"shade on the pyranometer and its lesser faults, {why}"
    else:
        ratio = quantile(output / np.where(light > BRIGHT_W_M2, light, np.nan), 0.75)
        if 0 < ratio < _PLAUSIBLE[0] or ratio > _PLAUSIBLE[1]:
            yield f"the output's level, {ratio:.2g} times what its rating gives. Check rated_power_w and the units"
    days = int((~np.isnan(light)).any(axis=1).sum())
    if waiting := [f"{checks} ({least} days)" for least, checks in _NEEDED_DAYS.items() if days < least]:
        yield f"what takes more than {days} day{'s' * (days != 1)} of records: {'; '.join(waiting)}"


def _gaps(plant: Plant) -> Iterator[str]:
    """Name the channels that have no readings, and those that lack them for weeks while others have some."""
    known = {name: ~np.isnan(table).all(axis=1) for name, table in plant.values.items()}
    if silent := [name for name, days in known.items() if not days.any()]:
        yield f"{', '.join(silent)}, without usable readings"
    recorded = np.any(list(known.values()), axis=0)
    for name, days in known.items():
        (missing,) = np.nonzero(recorded & ~days)
        if days.any() and len(missing) > _GAP_DAYS:
            first, last = (plant.date_of(plant.day_s(day)) for day in missing[[0, -1]])
            yield f"{name} on {len(missing)} days without usable readings, between {first} and {last}"
