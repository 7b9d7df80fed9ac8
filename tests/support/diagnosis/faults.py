"""Put a fault of random size and dates into a plant. Each function returns None for a plant that cannot show it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tests.support.diagnosis.plants import Sample, on_plane, sky_behind, sun


@dataclass(frozen=True)
class Case:
    sample: Sample
    kind: str
    #: The points that the finding may name.
    points: tuple
    first: int
    stop: int
    size: float

    def matches(self, found):
        """The cause and the channel must be right, and half of the days of the two together must be in both."""
        told = [(pd.Timestamp(found[key]) - pd.Timestamp(self.sample.date(0))).days for key in ("start", "end")]
        shared = min(told[1] + 1, self.stop) - max(told[0], self.first)
        either = max(told[1] + 1, self.stop) - min(told[0], self.first)
        # Shade and dirt cannot be seen on all of their days, nor a stuck value and outliers told into one finding.
        loose = self.kind in ("shaded_pyranometer", "dirty_pyranometer", "drifting_pyranometer", "stuck", "outliers")
        dated = shared > 0 if loose else shared >= either / 2
        return found["kind"] == self.kind and found["subject"].removeprefix("f.") in self.points and dated


def days_of_fault(sample, random, shortest=20, longest=120, whole=False):
    """Return a fault's days, and which records are in them. In a short record it begins near the middle."""
    if sample.days < 60:
        first, stop = (0 if whole else int(random.uniform(0.35, 0.65) * sample.days)), sample.days
    else:
        length = min(int(random.integers(shortest, longest)), sample.days - 25)
        first = int(random.integers(20, sample.days - length))
        stop = sample.days if random.random() < 0.25 else first + length
    return first, stop, (sample.day >= first) & (sample.day < stop)


def _scaled(sample, points, factor):
    return sample.changed(**{point: sample.table[point] * factor for point in points})


def _shifted(sample, inside, minutes):
    index = sample.table.index + pd.to_timedelta(np.where(inside, minutes, 0), "min")
    return replace(sample, table=sample.table.set_index(index))


def clock_offset(sample, random):
    minutes = random.choice([-1, 1]) * random.choice([30, 60, 60, 120, 540] if sample.days > 2 else [60, 120, 540])
    return Case(
        _shifted(sample, np.ones(len(sample.table), bool), minutes), "clock_offset", ("*",), 0, sample.days, minutes
    )


def clock_jump(sample, random):
    if sample.days < 10:
        return None
    first, stop, inside = days_of_fault(sample, random, longest=220)
    minutes = random.choice([-60, 60])
    return Case(_shifted(sample, inside, minutes), "clock_jump", ("*",), first, stop, minutes)


def reversed_thermocouple(sample, random):
    if not sample.points("t"):
        return None
    point, (first, stop, inside) = random.choice(sample.points("t")), days_of_fault(sample, random, whole=True)
    # The cold junction is in a box outdoors, or in a room.
    junction = sample.table.air + random.uniform(0, 2) if random.random() < 0.6 else random.uniform(18, 28)
    reading = sample.table[point].mask(inside, 2 * junction - sample.table[point])
    return Case(sample.changed(**{point: reading}), "reversed_thermocouple", (point,), first, stop, 0)


def detached_sensor(sample, random):
    if not sample.points("t"):
        return None
    point, (first, stop, inside) = random.choice(sample.points("t")), days_of_fault(sample, random, whole=True)
    air, share = sample.table.air, random.uniform(0, 0.25)
    hanging = air + share * (sample.table[point] - air) + random.normal(0, 0.3, len(air))
    return Case(
        sample.changed(**{point: sample.table[point].mask(inside, hanging)}),
        "detached_sensor",
        (point,),
        first,
        stop,
        0,
    )


_SKIES = {}


def _sky(sample):
    key = (sample.name, sample.plane, len(sample.table), float(sample.table.g.sum()))
    return _SKIES.get(key) or _SKIES.setdefault(key, sky_behind(sample))


def misaligned_pyranometer(sample, random):
    if not sample.plane:
        return None
    first, stop, inside = days_of_fault(sample, random, 60, 200, whole=True)
    if random.random() < 0.5:
        first, stop, inside = 0, sample.days, True
    # Turned by 10° to 20°, in any direction.
    angle, way = np.radians(random.uniform(10, 20)), random.uniform(0, 2 * np.pi)
    tilt, azimuth = np.radians(sample.plane)
    across, along = np.sin(angle) * np.cos(way), np.sin(angle) * np.sin(way)
    out, up = np.sin(tilt) * np.cos(angle) + along * np.cos(tilt), np.cos(tilt) * np.cos(angle) - along * np.sin(tilt)
    faced = (np.degrees(np.arccos(up)), np.degrees(azimuth + np.arctan2(across, out)) % 360)
    wrong, right = (sum(on_plane(plane, *_sky(sample))) + 1 for plane in (faced, sample.plane))
    turned = _scaled(sample, ["g"], np.where(inside, wrong / right, 1))
    return Case(turned, "misaligned_pyranometer", ("g",), first, stop, np.degrees(angle))


def scale_step(sample, random):
    if sample.days < 10:
        return None
    (first, stop, inside), percent = days_of_fault(sample, random), random.choice([-1, 1]) * random.uniform(10, 30)
    changed = _scaled(sample, ["g"], np.where(inside, 1 + percent / 100, 1))
    return Case(changed, "scaled_pyranometer", ("g",), first, stop, percent)


def scale_throughout(sample, random):
    if sample.days < 3:
        return None
    factor = random.choice([random.uniform(0.5, 0.75), random.uniform(1.3, 2), 0.1, 10], p=[0.4, 0.4, 0.1, 0.1])
    return Case(_scaled(sample, ["g"], factor), "scaled_pyranometer", ("g",), 0, sample.days, 100 * (factor - 1))


def drifting_pyranometer(sample, random):
    if sample.days < 300:
        return None
    first, percent = int(random.integers(0, 90)), random.choice([-1, -1, 1]) * random.uniform(10, 17)
    factor = 1 + percent / 100 * np.maximum(sample.day - first, 0) / (sample.days - first)
    return Case(_scaled(sample, ["g"], factor), "drifting_pyranometer", ("g",), first, sample.days, percent)


def dirty_pyranometer(sample, random):
    if sample.days < 120:
        return None
    length, percent = int(random.integers(30, 80)), -random.uniform(10, 25)
    first = int(random.integers(15, sample.days - length - 15))
    age = (sample.day - first) / length
    factor = np.where((age >= 0) & (age < 1), 1 + percent / 100 * age, 1)
    return Case(_scaled(sample, ["g"], factor), "dirty_pyranometer", ("g",), first, first + length, percent)


def shaded_pyranometer(sample, random):
    if sample.days < 10 or not sample.place:
        return None
    first, stop, inside = days_of_fault(sample, random, 45, 200, whole=True)
    position, light = sun(sample), sample.table.g
    # An obstacle, 20° to 35° wide, hides the sun of some well-lit moment and all below it.
    moment = position.iloc[random.choice(np.flatnonzero(inside & (light > 400) & (position.elevation < 50)))]
    aside = np.abs((position.azimuth - moment.azimuth + 180) % 360 - 180)
    hidden = inside & (aside < random.uniform(10, 17.5)) & (position.elevation < moment.elevation + 8)
    diffuse = np.minimum(light, 70 + 0.15 * light)
    return Case(sample.changed(g=light.mask(hidden, diffuse)), "shaded_pyranometer", ("g",), first, stop, 0)


def stuck(sample, random):
    point = random.choice(sample.points("g", "t", "i", "dc", "ac"))
    begin = sample.table.index[random.choice(np.flatnonzero(sample.table.g > 300))]
    held = (sample.table.index >= begin) & (sample.table.index < begin + pd.Timedelta(hours=random.uniform(6, 72)))
    days = sample.day[held]
    frozen = sample.table[point].mask(held, sample.table[point][begin])
    return Case(sample.changed(**{point: frozen}), "stuck", (point,), days[0], days[-1] + 1, 0)


def outliers(sample, random):
    point = random.choice(sample.points("g", "t", "air", "i", "v", "dc", "ac"))
    values = sample.table[point].to_numpy().copy()
    at = random.choice(np.flatnonzero(sample.table.g > 100), 5, replace=False)
    if point in sample.points("t", "air"):
        values[at] += random.choice([-1, 1], 5) * random.uniform(40, 150, 5)
    else:
        values[at] = np.nanmax(values) * random.uniform(1.5, 5, 5)
    return Case(
        sample.changed(**{point: values}), "outliers", (point,), sample.day[at].min(), sample.day[at].max() + 1, 5
    )


def reversed_current(sample, random):
    point, (first, stop, inside) = random.choice(sample.points("i", "dc", "ac")), days_of_fault(sample, random)
    return Case(_scaled(sample, [point], np.where(inside, -1, 1)), "reversed_current", (point,), first, stop, -200)


def time_lag(sample, random):
    """The light's column is stamped late or early, by whole records."""
    if sample.days < 4:
        return None
    first, stop, inside = days_of_fault(sample, random, whole=True)
    if random.random() < 0.5:
        first, stop, inside = 0, sample.days, sample.day >= 0
    minutes = random.choice([-1, 1]) * random.choice([60, 120] if sample.step_s == 3600 else [30, 60, 120])
    moved = sample.table.g.shift(freq=f"{minutes}min").reindex(sample.table.index)
    return Case(sample.changed(g=sample.table.g.mask(inside, moved)), "time_lag", ("g",), first, stop, minutes)


FAULTS = (
    clock_offset,
    clock_jump,
    time_lag,
    reversed_thermocouple,
    detached_sensor,
    misaligned_pyranometer,
    scale_step,
    scale_throughout,
    drifting_pyranometer,
    dirty_pyranometer,
    shaded_pyranometer,
    stuck,
    outliers,
    reversed_current,
)
