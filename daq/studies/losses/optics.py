"""How much of a pyranometer's reading is beam, and how squarely that meets the glass."""

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats
from analysis.losses.series import Optics
from daq.studies.inputs import Sun, sun_at

#: Clearness indices from night to the edge of a cloud, between which the plane's irradiance is interpolated.
_CLEARNESS = np.array([0.0, 0.22, 0.35, 0.45, 0.55, 0.65, 0.72, 0.8])
_OVERCAST, _SUNNY = 1, 6
#: A cloud's shadow has under this share of the light that there is within so long of it.
_SHADOW, _PASSING_S = 0.6, 600
#: Even the clearest sky scatters some light.
_MOST_BEAM = 0.9
#: The share of Erbs's beam that is left by the long way through the air.
_LOW_SUN = 0.85
#: The sun is taken to stand still for so long.
_NODE_S = 300


def optics_of(
    time_s: Floats, step_s: int, g: Floats, place: tuple[float, float], plane: tuple[float, float], albedo: float
) -> Optics:
    """Find the sky that gives each G on the plane: Maxwell's (1987) beam, transposed after Hay and Davies.

    `time_s` is each interval's middle, `place` is latitude and longitude, and `plane` is tilt and azimuth.
    """
    sun = sun_at(time_s, *place)
    if step_s <= _NODE_S:
        nodes, node = np.unique(time_s // _NODE_S, return_inverse=True)
        beam, total = (sky[:, node] for sky in _skies(sun_at((nodes + 0.5) * _NODE_S, *place), plane, albedo))
        reflection = _reflection(sun, plane)
    else:
        parts = -(-step_s // (2 * _NODE_S))
        inside = sun_at((time_s[:, None] + ((np.arange(parts) + 0.5) / parts - 0.5) * step_s).ravel(), *place)
        beams, totals = (sky.reshape(len(_CLEARNESS), -1, parts) for sky in _skies(inside, plane, albedo))
        beam, total = beams.mean(axis=2), totals.mean(axis=2)
        weights = beams[_SUNNY] + 1e-9
        reflection = (_reflection(inside, plane).reshape(3, -1, parts) * weights).sum(axis=2) / weights.sum(axis=1)

    # With the sun far to one side, a clearer sky can give less light. Then the cloudier one is taken.
    share, total = beam / np.maximum(total, 1e-9), np.maximum.accumulate(total, axis=0)
    upper, each = np.clip((total < g).sum(axis=0), 1, len(_CLEARNESS) - 1), np.arange(len(g))
    between = (g - total[upper - 1, each]) / np.maximum(total[upper, each] - total[upper - 1, each], 1e-9)
    beam_share = share[upper - 1, each] + np.clip(between, 0, 1) * (share[upper, each] - share[upper - 1, each])
    # What goes beyond the clearest sky is beam, as long as the sun is in front of the plane.
    beyond = np.maximum(1 - total[-1] / np.maximum(g, 1e-9), 0.0) * (share[-1] > 0.1)
    beam_share += beyond * np.maximum(_MOST_BEAM - beam_share, 0.0)
    if step_s <= _NODE_S:
        beam_share = _between_clouds(time_s, step_s, g, beam_share, total)
    return Optics(beam_share, beam[_SUNNY], reflection, sun.azimuth_deg, sun.elevation_deg)


def _between_clouds(time_s: Floats, step_s: int, g: Floats, beam_share: Floats, skies: Floats) -> Floats:
    """Where clouds pass, the light in their shadows is the diffuse light, and it is much the same between them."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    half = _PASSING_S // step_s
    overcast, sunny = (np.maximum(skies[row], 0.003) for row in (_OVERCAST, _SUNNY))
    deep = g / sunny < _SHADOW * np.minimum(maximum_filter1d(g / sunny, 2 * half + 1), 1.2)
    shadow = deep & (g / overcast < 1.1 * minimum_filter1d(g / overcast, half + 1)) & (skies[_SUNNY] > 0.05)
    if not shadow.any():
        return beam_share
    diffuse = overcast * np.interp(time_s, time_s[shadow], (g / overcast)[shadow])
    near = maximum_filter1d(shadow, 4 * half + 1)
    return np.where(near, np.clip(1 - diffuse / np.maximum(g, 1e-9), 0.0, _MOST_BEAM), beam_share)


def _skies(sun: Sun, plane: tuple[float, float], albedo: float) -> tuple[Floats, Floats]:
    """Return the beam and the whole light on the plane in kW/m², with a row for each clearness."""
    from pvlib import irradiance

    zenith_deg, day = np.minimum(sun.zenith_deg, 90.0), sun.day_of_year
    extra = irradiance.get_extra_radiation(day)
    ghi = _CLEARNESS[:, None] * extra * np.maximum(sun.direction[2], 0.0)
    # DISC has hardly any beam in a low sun, however clear the sky. There, Erbs's (1982) takes over.
    low = np.clip((zenith_deg - 78) / 6, 0.0, 1.0)
    erbs = irradiance.erbs(ghi, zenith_deg, day, min_cos_zenith=0.01, max_zenith=89)["dni"]
    dni = irradiance.disc(ghi, zenith_deg, day)["dni"] * (1 - low) + _LOW_SUN * erbs * low
    dhi = ghi - dni * np.maximum(sun.direction[2], 0.0)
    light = irradiance.get_total_irradiance(
        *plane, zenith_deg, sun.azimuth_deg, dni, ghi, dhi, extra, albedo=albedo, model="haydavies"
    )
    return light["poa_direct"] / STC_IRRADIANCE_W_M2, light["poa_global"] / STC_IRRADIANCE_W_M2


def _reflection(sun: Sun, plane: tuple[float, float]) -> Floats:
    """Fresnel's curve, ASHRAE's, and that of Martín and Ruiz (2001). Real glass is close to a mix of them."""
    from pvlib import iam

    angle_deg = np.degrees(np.arccos(np.clip(sun.incidence_cosine(*plane), 0.0, 1.0)))
    return 1 - np.array([iam.physical(angle_deg), iam.ashrae(angle_deg), iam.martin_ruiz(angle_deg)], np.float64)
