"""The irradiance on a tilted plane, from that on the horizontal.

The models are pvlib's `erbs` and `haydavies`, and the tests hold them to it. They are written out because the daemon
computes the same figures each minute and cannot afford pvlib, and because a record may be an hour or a day long.
"""

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats
from analysis.evaluation.sun_path import SunPath
from analysis.model.sky import Plane, diffuse_share

#: Sines of the sun's elevation. Near the horizon, ratios to the horizontal run away.
_LOWEST_FOR_CLEARNESS, _LOWEST_FOR_BEAM = 0.065, 0.0523
_WINTER_SUNSET_DEG = 81.4


def on_plane(
    horizontal_w_m2: Floats, start_s: Floats, seconds: Floats, daily: NDArray[np.bool_], sun: SunPath, plane: Plane
) -> Floats:
    """Return a plane's mean irradiance in some intervals. `daily` marks those whose value is part of a day's total.

    References: Erbs, Klein and Duffie (1982) for the diffuse share; Hay and Davies (1980) for the sky.
    """
    light = np.maximum(horizontal_w_m2, 0.0)
    top, normal = sun.horizontal_w_m2(start_s, seconds), sun.normal_w_m2(start_s, seconds)
    clearness = _share(light, np.where(daily, top, np.maximum(top, _LOWEST_FOR_CLEARNESS * normal)))
    scattered = diffuse_share(clearness)
    if daily.any():
        winter = sun.sunset_angle_deg(start_s) <= _WINTER_SUNSET_DEG
        scattered = np.where(daily, _daily_diffuse_share(clearness, winter), scattered)
    beam = np.where(top > _LOWEST_FOR_BEAM * normal, np.minimum(light * (1 - scattered), top), 0.0)
    diffuse = light - beam
    # The clearer the sky, the more of its diffuse light comes from around the sun, and falls as the beam does.
    circumsolar = diffuse * _share(beam, top)
    beam_gain = sun.plane_w_m2(start_s, seconds, plane) / np.where(top > 0, top, np.inf)
    sky_view = sun.sky_view(start_s, seconds, plane)
    ground = light * plane.albedo * (1 - sky_view)
    tilted: Floats = (beam + circumsolar) * beam_gain + (diffuse - circumsolar) * sky_view + ground
    return tilted


def _share(part: Floats, whole: Floats) -> Floats:
    return np.minimum(part / np.where(whole > 0, whole, np.inf), 1.0)


def _daily_diffuse_share(k: Floats, winter: NDArray[np.bool_]) -> Floats:
    short_days = np.where(k < 0.715, 1 + k * (-0.2727 + k * (2.4495 + k * (-11.9514 + k * 9.3879))), 0.143)
    long_days = np.where(k < 0.722, 1 + k * (0.2832 + k * (-2.5557 + k * 0.8448)), 0.175)
    return np.minimum(np.where(winter, short_days, long_days), 1.0)
