"""The sun's geometry, averaged over intervals of any length."""

import numpy as np

from analysis.common import Floats
from analysis.model.sky import Place, Plane, Sky

_STEP_S = 60
#: Gives an interval without sun some weight.
_NIGHT_W_M2 = 1.0


class SunPath:
    """The sun at each minute between two times. Means over adjacent intervals add up, whatever those times are."""

    def __init__(self, start_s: float, stop_s: float, latitude_deg: float, longitude_deg: float) -> None:
        self._edges_s = np.arange(start_s // _STEP_S, stop_s // _STEP_S + 2, dtype=np.float64) * _STEP_S
        self._middles_s = self._edges_s[:-1] + _STEP_S / 2
        self._sun = Sky.at(self._middles_s, Place(latitude_deg, longitude_deg))
        self._up = self._sun.up > 0
        self._latitude_deg = latitude_deg
        self._normal_w_m2 = np.where(self._up, self._sun.normal_w_m2, 0.0)

    def daylight_share(self, start_s: Floats, seconds: Floats) -> Floats:
        return self._mean(self._up.astype(np.float64), start_s, seconds)

    def horizontal_w_m2(self, start_s: Floats, seconds: Floats) -> Floats:
        """Return the extraterrestrial irradiance on the horizontal."""
        return self._mean(self._normal_w_m2 * self._sun.up, start_s, seconds)

    def normal_w_m2(self, start_s: Floats, seconds: Floats) -> Floats:
        """Return the extraterrestrial irradiance facing the sun, which is 0 while that is down."""
        return self._mean(self._normal_w_m2, start_s, seconds)

    def plane_w_m2(self, start_s: Floats, seconds: Floats, plane: Plane) -> Floats:
        """Return the extraterrestrial irradiance on a plane."""
        return self._mean(self._normal_w_m2 * self._sun.incidence(plane), start_s, seconds)

    def sky_view(self, start_s: Floats, seconds: Floats, plane: Plane) -> Floats | float:
        """Return the share of the sky that a plane sees. A tracker's is weighted by the light."""
        view = self._sun.sky_view(plane)
        if plane.tracker is None:
            return view
        weight = self._normal_w_m2 * self._sun.up + _NIGHT_W_M2
        return self._mean(weight * view, start_s, seconds) / self._mean(weight, start_s, seconds)

    def sunset_angle_deg(self, time_s: Floats) -> Floats:
        """Return the hour angle of sunset on the day of each time: 90° at an equinox."""
        latitude = np.radians(self._latitude_deg)
        sine = np.interp(time_s, self._middles_s, self._sun.north * np.cos(latitude) + self._sun.up * np.sin(latitude))
        angle: Floats = np.degrees(np.arccos(np.clip(-np.tan(latitude) * np.tan(np.arcsin(sine)), -1, 1)))
        return angle

    def _mean(self, values: Floats, start_s: Floats, seconds: Floats) -> Floats:
        integral = np.concatenate([[0.0], np.cumsum(values) * _STEP_S])
        before, after = (np.interp(time_s, self._edges_s, integral) for time_s in (start_s, start_s + seconds))
        mean: Floats = (after - before) / seconds
        return mean
