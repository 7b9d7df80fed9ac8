"""Put a loss of random size and dates into a plant's array. Its sensors stay sound, so none of them is to blame."""

import numpy as np

from tests.support.diagnosis.faults import days_of_fault
from tests.support.diagnosis.plants import sun


def _reduced(sample, factor):
    return sample.changed(**{point: sample.table[point] * factor for point in sample.points("i", "dc", "ac")})


def _share(sample):
    return sample.table[sample.points("ac")].sum(axis=1).clip(lower=1) / sample.rated_w


def lost_string(sample, random):
    """From the first day in half of the cases, so that the only edge is the repair."""
    _, stop, inside = days_of_fault(sample, random)
    inside = sample.day < min(stop, 0.7 * sample.days) if random.random() < 0.5 else inside
    return _reduced(sample, np.where(inside, 1 - 1 / random.integers(2, 11), 1))


def export_limit(sample, random):
    inside, share = days_of_fault(sample, random, longest=300)[2], _share(sample)
    limit = random.uniform(0.15, 0.7) * share.quantile(0.99)
    return _reduced(sample, np.where(inside, np.minimum(limit / share, 1), 1))


def zero_export(sample, random):
    """The output follows a load that wanders, on most days."""
    hour, share = np.arange(len(sample.table)) * sample.step_s / 3600, _share(sample)
    knots = np.arange(0, hour[-1] + 2, 2)
    load = np.interp(hour, knots, random.uniform(0.1, 0.4, len(knots)))
    held = np.repeat(random.random(sample.days) < 0.8, 5)[sample.day]
    return _reduced(sample, np.where(held, np.minimum(load / share, 1), 1))


def soiling(sample, random):
    washed = np.flatnonzero(np.r_[True, random.random(sample.days) < 1 / 60])
    age = sample.day - washed[np.searchsorted(washed, sample.day, "right") - 1]
    return _reduced(sample, np.maximum(1 - random.uniform(0.001, 0.004) * age, 0.6))


def snow(sample, random):
    """Three falls, each of which slides off within two weeks. Under it a module stays at the air's temperature."""
    cover = np.zeros(len(sample.table))
    for first in random.integers(0, sample.days, 3 if sample.days > 60 else 1):
        age = (sample.day - first) / random.uniform(2, 14)
        cover = np.maximum(cover, np.where(age >= 0, np.clip(1.5 * (1 - age), 0, 0.99), 0))
    modules = {point: sample.table[point].mask(cover > 0.3, sample.table.g / 500 - 1) for point in sample.points("t")}
    return _reduced(sample, 1 - cover).changed(**modules)


def row_shade(sample, random):
    if not sample.place:
        return sample
    position = sun(sample)
    ahead = np.cos(np.radians(position.azimuth - (180 if sample.place[0] > 0 else 0)))
    profile = np.degrees(np.arctan2(np.tan(np.radians(position.elevation)), ahead))
    shaded = np.clip((random.uniform(20, 40) - profile) / 5, 0, 1)
    return _reduced(sample, 1 - random.uniform(0.2, 0.6) * shaded * np.clip(sample.table.g.fillna(0) / 400, 0, 1))


def tree(sample, random):
    if not sample.place:
        return sample
    position = sun(sample)
    hidden = (np.sign(position.azimuth - 180) == random.choice([-1, 1])) & (position.elevation < random.uniform(20, 45))
    return _reduced(sample, 1 - random.uniform(0.1, 0.6) * hidden * np.clip(sample.table.g.fillna(0) / 400, 0, 1))


ARRAY_FAULTS = (lost_string, export_limit, zero_export, soiling, snow, row_shade, tree)
