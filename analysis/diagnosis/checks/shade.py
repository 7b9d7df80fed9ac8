"""A pyranometer in shade: day after day, at the same place of the sun, it dips while the array does not."""

import math

import numpy as np

from analysis.common import Floats, Mask
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding
from analysis.diagnosis.plant import Plant
from analysis.model.sky import Sky
from analysis.robust import best_nearby, quantile, row_quantile, running_median

_DIP = 0.8
_FEWEST_DAYS = 3
_BAND_DEG = 10


def check_shade(plant: Plant, name: str) -> list[Finding]:
    reference = plant.total("irradiance", but=name)
    if reference is None and plant.seen_w_m2 is not None and plant.output_w_m2 is not None:
        reference = plant.output_w_m2 / plant.heat_factor
    if reference is None or plant.clear is None:
        return []
    light, sky = plant.values[name], plant.clear.sky
    sunny = (reference > np.maximum(0.7 * best_nearby(reference), 150)) & (sky.up > 0.1) & ~np.isnan(light)
    # Among broken clouds, the array is often lit while the pyranometer is not.
    sunny &= plant.steady(reference, within=0.15) | (plant.step_s > 1800)
    if plant.setup.plane is not None:
        sunny &= sky.incidence(plant.setup.plane) > 0.25
    ratio = light / np.where(sunny, reference, np.nan)
    # Where the array is in shade for most of a day, that day's usual ratio is too high to judge by.
    kept = ratio / np.fmin(row_quantile(ratio, 0.6), quantile(ratio, 0.4))[:, None].clip(1e-6)
    dips = kept < _DIP
    if plant.clear_w_m2 is not None:
        clearness = light / np.where(sunny, np.maximum(plant.clear_w_m2, 1), np.nan)
        dips &= clearness < 0.9 * np.fmin(row_quantile(clearness, 1.0), quantile(clearness, 0.75))[:, None]
    shaded = np.zeros(plant.shape, bool)
    for slot in np.flatnonzero(dips.sum(axis=0) >= _FEWEST_DAYS):
        (days,) = np.nonzero(sunny[:, slot])
        shaded[days, slot] = dips[days, slot] & (running_median(dips[days, slot].astype(float), 2) > 0.5)
    return [
        _finding(plant, name, _grown(patch, dips), sunny, kept, sky)
        for patch in _patches(shaded, sky)
        if patch.any(axis=1).sum() >= min(max(_FEWEST_DAYS, plant.days // 10), 6)
    ]


def _grown(patch: Mask, dips: Mask) -> Mask:
    """Add the dips beside a patch: where the shade's edge passes, a time of day is in it on few days only."""
    for _ in range(3):
        near = best_nearby(patch.astype(float), 10) > 0
        patch = dips & (near | np.roll(near, 1, axis=1) | np.roll(near, -1, axis=1))
    return patch


def _patches(shaded: Mask, sky: Sky) -> list[Mask]:
    """Split the shaded steps into those of one obstacle each, at wide gaps in the sun's azimuth."""
    if not shaded.any():
        return []
    azimuth = sky[shaded].azimuth_deg
    ordered = np.sort(azimuth)
    beginnings = ordered[np.diff(ordered, prepend=ordered[-1] - 360) > 30]
    label = np.full(shaded.shape, -1)
    label[shaded] = np.searchsorted(beginnings, azimuth, side="right") % max(len(beginnings), 1)
    return [label == index for index in range(max(len(beginnings), 1))]


def _around(azimuth_deg: Floats, margin_deg: float) -> tuple[float, float]:
    """Return the shortest clockwise range that holds some azimuths."""
    ordered = np.sort(azimuth_deg)
    after_gap = int(np.diff(ordered, prepend=ordered[-1] - 360).argmax())
    first, last = ordered[after_gap] - margin_deg, ordered[after_gap - 1] + margin_deg
    if (ordered[after_gap - 1] - ordered[after_gap]) % 360 + 2 * margin_deg > 355:
        return 0, 360
    return math.floor(first) % 360, math.ceil(last) % 360


def _finding(plant: Plant, name: str, patch: Mask, sunny: Mask, kept: Floats, sky: Sky) -> Finding:
    # The steps that show the shade lie inside it; its edges are up to a step further out.
    times = patch.copy()
    if plant.step_s <= 1800:
        times |= np.roll(patch, 1, axis=1) | np.roll(patch, -1, axis=1)
    sun = sky[times]
    azimuth, elevation = sun.azimuth_deg, sun.elevation_deg
    band = np.maximum(elevation, 0) // _BAND_DEG
    fixes = [
        Correction(
            sun_azimuth_deg=_around(azimuth[band == index], 2),
            sun_elevation_deg=(
                math.floor(elevation[band == index].min()) - 2,
                min(math.ceil(elevation[band == index].max()) + 2, 90),
            ),
            leave_out=True,
        )
        for index in np.unique(band)
    ]
    # It began after the last sunny day without it, and lasts until the next.
    (seen,) = np.nonzero(patch.any(axis=1))
    (lit_before,) = np.nonzero((sunny & (kept >= _DIP))[: seen[0], patch[seen[0]]].any(axis=1))
    (lit_after,) = np.nonzero((sunny & (kept >= _DIP))[seen[-1] + 1 :, patch[seen[-1]]].any(axis=1))
    first = lit_before[-1] + 1 if len(lit_before) else 0
    stop = seen[-1] + 1 + lit_after[0] if len(lit_after) else plant.days
    loss_pct = round(100 * (quantile(kept[patch]) - 1))
    east, west = _around(sky[patch].azimuth_deg, 0)
    message = (
        f"the pyranometer is shaded. On {len(seen)} sunny days it reads {-loss_pct} % low while the array is in the "
        f"sun, at azimuths of {east:g}° to {west:g}° and elevations up to {sky[patch].elevation_deg.max():.0f}°."
    )
    return plant.finding("shaded_pyranometer", name, (int(first), int(stop)), loss_pct, "%", message, *fixes)
