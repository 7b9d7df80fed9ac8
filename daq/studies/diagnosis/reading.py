"""From the site file and the store to what the checks take. Records pass through; only their averages stay."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.checks.outliers import Outliers
from analysis.diagnosis.checks.stuck import Flats
from analysis.diagnosis.findings import Odd, groups
from analysis.diagnosis.plant import DAY_S, UNITS, ClearSky, Plant, Role, Setup
from analysis.model.sky import Place, Plane, Sky
from daq.config import Array, Site
from daq.figures.periods import Span, containing, local_day
from daq.studies import inputs
from drivers import units

LONGEST_STEP_S = 3600
#: Records shorter than ten minutes are averaged to this.
_TABLE_STEP_S = 900
_READ_S = 16 * DAY_S
_LONGEST_GAP_S = 3 * 365 * DAY_S
#: Channels that no array uses are read this many at a time.
_SPARE_BATCH = 12
_SPARE_ROLES: dict[str, Role] = {
    units.IRRADIANCE: "irradiance",
    units.TEMPERATURE: "module_temperature",
    units.CURRENT: "dc_current",
}


def array_setup(array: Array) -> Setup:
    plane = None
    if array.tilt_deg is not None and (array.azimuth_deg is not None or array.tilt_deg == 0):
        plane = Plane(array.tilt_deg, 180 if array.azimuth_deg is None else array.azimuth_deg)
    coefficient_pct = array.ratings.temp_coefficient_pct
    return Setup(
        name=array.name,
        roles={role: array.roles[role] for role in UNITS},
        rated_w=array.ratings.rated_power_w,
        coefficient_pct=Setup.coefficient_pct if coefficient_pct is None else coefficient_pct,
        plane=plane,
        has_battery=bool(array.roles["battery_current"] or array.roles["battery_voltage"] or array.circuits.battery),
    )


def spare_setups(site: Site) -> Iterator[Setup]:
    """Yield the channels that no array's checks cover, by quantity."""
    used = {name for array in site.arrays.values() for name in array_setup(array).channels}
    for unit, role in _SPARE_ROLES.items():
        names = [name for name, channel in site.channels.items() if channel.unit == unit and name not in used]
        if role == "dc_current":
            # A profile brings inputs that nobody has wired. A file's column was asked for by name.
            names = [name for name in names if name not in site.polled_channels]
        for first in range(0, len(names), _SPARE_BATCH):
            yield Setup("", {role: names[first : first + _SPARE_BATCH]})


@dataclass(frozen=True)
class Reading:
    plant: Plant
    outliers: Outliers
    flats: Flats
    #: For each channel, whether every step that the outliers were sought in was one record.
    whole_records: dict[str, bool]
    #: False if records beyond a gap of years were left out.
    all_of_it: bool


class _Part(NamedTuple):
    first_s: float
    step_s: int
    values: dict[str, Floats]


def read(site: Site, reader: inputs.Reader, setup: Setup, span: Span) -> Reading | None:
    """Return None where there are no records of an hour or less."""
    names = list(setup.channels)
    outliers, flats, whole, parts = Outliers(setup), Flats(), dict.fromkeys(names, True), []
    for start in range(span[0], span[1], _READ_S):
        stop = min(start + _READ_S, span[1])
        block = inputs.read_block(reader, names, (start, stop))
        step_s, anchor_s = inputs.natural_step(block, range(len(names)))
        start_s = np.arange(start + (anchor_s - start) % step_s, stop, step_s, dtype=np.float64)
        if step_s > LONGEST_STEP_S or np.isnan(block.mean).all():
            continue
        values = {name: inputs.on_steps(block, row, start_s, step_s)[0] for row, name in enumerate(names)}
        fitting = (block.seconds <= step_s) & ((block.start - anchor_s) % step_s == 0)
        for name, row in zip(names, block.mean, strict=True):
            whole[name] &= bool(np.all(fitting | np.isnan(row)))
        flats.take(start_s, step_s, values)
        part = _Part(float(start_s[0]), step_s, outliers.take(start_s, step_s, values))
        if step_s < 600:
            part = _averaged([part], start, _TABLE_STEP_S, math.ceil((stop - start) / _TABLE_STEP_S))
        parts.append(part)
    if not parts:
        return None
    # A few records from a boot in 1970 must not cost fifty years of tables.
    eras = groups((Odd(part.first_s, part.first_s + _READ_S, at) for at, part in enumerate(parts)), _LONGEST_GAP_S)
    era = max(reversed(eras), key=len)
    if era[0].since - span[0] > _LONGEST_GAP_S:
        span = (containing(int(era[0].since), "day", site.zone)[0], span[1])
    if span[1] - era[-1].until > _LONGEST_GAP_S:
        span = (span[0], containing(int(era[-1].until), "day", site.zone)[1])
    plant = _plant(site, setup, span, [parts[int(member.value)] for member in era])
    return Reading(plant, outliers, flats, whole, all_of_it=len(eras) == 1)


def _plant(site: Site, setup: Setup, span: Span, parts: list[_Part]) -> Plant:
    # Where the record length has changed over the years, the longest that is common decides.
    counts = Counter(part.step_s for part in parts)
    common_s = max((s for s, count in counts.items() if count >= len(parts) / 5), default=max(counts))
    step_s = next(s for s in range(common_s, DAY_S) if DAY_S % s == 0)
    phase_s = (next(part.first_s for part in parts if part.step_s == common_s) - span[0]) % step_s
    days = round((span[1] - span[0]) / DAY_S)
    whole = _averaged(parts, span[0] + phase_s, step_s, days * DAY_S // step_s)
    values = {name: series.reshape(days, -1) for name, series in whole.values.items()}
    place = None if site.latitude is None or site.longitude is None else Place(site.latitude, site.longitude)
    middle_s = (whole.first_s + step_s * (np.arange(days * DAY_S // step_s) + 0.5)).reshape(days, -1)
    clear = None if place is None else _clear_sky(middle_s, place)
    return Plant(
        setup, whole.first_s, step_s, values, place, clear, lambda s: str(local_day(int(s) + 43200, site.zone))
    )


def _averaged(parts: list[_Part], first_s: float, step_s: int, count: int) -> _Part:
    """Put each step into the longer one that holds its middle. Less than half of that is none."""
    values = {}
    for name in list(parts[0].values):
        total, covered_s = np.zeros((2, count))
        for part in parts:
            series = part.values.pop(name)
            index = ((part.first_s - first_s + part.step_s * (np.arange(len(series)) + 0.5)) // step_s).astype(int)
            keep = ~np.isnan(series) & (index >= 0) & (index < count)
            np.add.at(total, index[keep], series[keep] * part.step_s)
            np.add.at(covered_s, index[keep], part.step_s)
        values[name] = total / np.where(covered_s >= step_s / 2, covered_s, np.nan)
    return _Part(first_s, step_s, values)


def _clear_sky(middle_s: Floats, place: Place) -> ClearSky:
    from pvlib.location import lookup_altitude

    altitude_m = float(lookup_altitude(*place))
    sky = Sky.at(middle_s, place)
    beam, diffuse = np.zeros((2, *middle_s.shape))
    for first in range(0, len(middle_s), 366):
        year = slice(first, first + 366)
        sun = inputs.Sun(middle_s[year], (sky.east[year], sky.north[year], sky.up[year]))
        level = inputs.clear_sky(sun, 0, 180, altitude_m=altitude_m)
        beam[year], diffuse[year] = level.beam / np.maximum(sky.up[year], 0.002), level.diffuse
    return ClearSky(sky, beam, diffuse)
