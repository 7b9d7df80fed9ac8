"""The sun, a clear sky, and the light on a fixed or tracking plane.

The models are pvlib's, and the tests hold them to it. They are written out because the daemon cannot afford pvlib.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from analysis.common import Floats, Indices, Mask
from analysis.sun import sun_direction

SOLAR_CONSTANT_W_M2 = 1366.1
#: Linke turbidity of a clean sky. Few days are brighter.
CLEAN_TURBIDITY = 2.5
#: The sun counts as no lower than 4°, where ratios to the horizontal would run away.
_LOWEST_UP = 0.07
#: The clearness indices tried when a reading is traced back to the sky that gave it.
_CLEARNESS = np.linspace(0.02, 0.82, 17)
#: Readings are traced back this many at a time, which bounds the memory.
_BATCH = 10_000


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float


class Tracker(NamedTuple):
    """A single-axis tracker. With a ground coverage ratio it backtracks, so that its rows do not shade each other."""

    max_angle_deg: float = 60.0
    ground_coverage_ratio: float | None = None


class Plane(NamedTuple):
    """Where the modules face. On a tracker, it is where they face at noon: the tilt and azimuth of the axis."""

    tilt_deg: float
    #: Clockwise from north.
    azimuth_deg: float
    albedo: float = 0.2
    tracker: Tracker | None = None


class Light(NamedTuple):
    """Irradiance on a plane, in W/m²."""

    beam: Floats
    diffuse: Floats

    @property
    def total(self) -> Floats:
        return self.beam + self.diffuse


def extraterrestrial_w_m2(time_s: Floats) -> Floats:
    """Return the sun's strength above the air, with the Earth's distance after Spencer (1971)."""
    day = (time_s // 86400).astype(np.intp)
    first = day.min() if day.size else 0
    days = np.arange(first, day.max(initial=first) + 1).astype("datetime64[D]")
    angle = 2 * np.pi / 365 * (days - days.astype("datetime64[Y]")).astype(np.float64)
    nearness = 1.00011 + 0.034221 * np.cos(angle) + 0.00128 * np.sin(angle)
    nearness += 0.000719 * np.cos(2 * angle) + 0.000077 * np.sin(2 * angle)
    strength: Floats = SOLAR_CONSTANT_W_M2 * nearness[day - first]
    return strength


def diffuse_share(clearness: Floats) -> Floats:
    """Return the diffuse share of the light on the horizontal in an hour or less (Erbs, Klein and Duffie 1982)."""
    k = clearness
    middle = 0.9511 + k * (-0.1604 + k * (4.388 + k * (-16.638 + k * 12.336)))
    return np.where(k <= 0.22, 1 - 0.09 * k, np.where(k <= 0.8, middle, 0.165))


@dataclass(frozen=True)
class Sky:
    """The unit vector to the sun at some times, and its strength above the air."""

    east: Floats
    north: Floats
    up: Floats
    normal_w_m2: Floats

    @classmethod
    def at(cls, time_s: Floats, place: Place) -> Self:
        return cls(*sun_direction(time_s, *place), extraterrestrial_w_m2(time_s))

    def __getitem__(self, which: Mask | Indices | slice) -> "Sky":
        return Sky(self.east[which], self.north[which], self.up[which], self.normal_w_m2[which])

    @property
    def elevation_deg(self) -> Floats:
        return np.degrees(np.arcsin(self.up))

    @property
    def azimuth_deg(self) -> Floats:
        return np.degrees(np.arctan2(self.east, self.north)) % 360

    def incidence(self, plane: Plane) -> Floats:
        """Return the cosine of the angle of incidence, or 0 where the sun is behind the plane."""
        return self._orientation(plane)[0]

    def sky_view(self, plane: Plane) -> Floats | float:
        """Return the share of the sky that a plane sees."""
        return self._orientation(plane)[1]

    def _towards(self, azimuth_deg: float) -> Floats:
        azimuth = np.radians(azimuth_deg)
        ahead: Floats = self.east * np.sin(azimuth) + self.north * np.cos(azimuth)
        return ahead

    def _orientation(self, plane: Plane) -> tuple[Floats, Floats | float]:
        """A tracker turns as in Marion and Dobos (2013), and backtracks as in Lorenzo et al. (2011)."""
        tilt = np.radians(plane.tilt_deg)
        facing = np.sin(tilt) * self._towards(plane.azimuth_deg) + np.cos(tilt) * self.up
        if plane.tracker is None:
            return np.maximum(facing, 0.0), (1 + np.cos(tilt)) / 2
        across, limit = self._towards(plane.azimuth_deg + 90), np.radians(plane.tracker.max_angle_deg)
        angle = np.arctan2(across, facing)
        if coverage := plane.tracker.ground_coverage_ratio:
            angle -= np.sign(angle) * np.arccos(np.minimum(np.abs(np.cos(angle)) / coverage, 1.0))
        angle = np.where(self.up > 0, np.clip(angle, -limit, limit), 0.0)
        cosine = facing * np.cos(angle) + across * np.sin(angle)
        return np.maximum(cosine, 0.0), (1 + np.cos(tilt) * np.cos(angle)) / 2

    def clear(self, altitude_m: float = 0.0, turbidity: float = CLEAN_TURBIDITY) -> tuple[Floats, Floats]:
        """Return a cloudless sky's normal beam and horizontal diffuse light (Ineichen and Perez 2002)."""
        up = np.maximum(self.up, 1e-3)
        # Kasten and Young (1989), at the pressure of the standard atmosphere.
        air_mass = 1 / (up + 0.50572 * (6.07995 + np.degrees(np.arcsin(up))) ** -1.6364)
        air_mass *= (1 - altitude_m / 44331.514) ** (1 / 0.1902632)
        air, haze = np.exp(-altitude_m / 8000), np.exp(-altitude_m / 1250)
        depth = (3.92e-5 * altitude_m + 0.0387) * air_mass * (air + haze * (turbidity - 1))
        horizontal = (5.09e-5 * altitude_m + 0.868) * self.normal_w_m2 * up * np.exp(-depth) * (self.up > 0)
        beam = (0.664 + 0.163 / air) * self.normal_w_m2 * np.exp(-0.09 * air_mass * (turbidity - 1))
        beam = np.minimum(beam, horizontal / up * (1 - (0.1 - 0.2 * np.exp(-turbidity)) / (0.1 + 0.882 / air)))
        return beam, horizontal - beam * up

    def of_clearness(self, clearness: float | Floats) -> tuple[Floats, Floats]:
        """Return the normal beam and the horizontal diffuse light of a sky with some clearness index."""
        # A low sun is dimmed by the air alone, which is not cloud (Perez et al. 1990).
        up = np.maximum(self.up, _LOWEST_UP)
        share = diffuse_share(np.clip(clearness / (1.031 * np.exp(-1.4 / (0.9 + 9.4 * up)) + 0.1), 0.22, 0.8))
        normal = clearness * self.normal_w_m2
        return normal * (1 - share), normal * share * up

    def light(self, plane: Plane, beam: Floats, diffuse: Floats) -> Light:
        """Return a plane's irradiance from the normal beam and the horizontal diffuse (Hay and Davies 1980)."""
        up, (facing, sky_view) = np.maximum(self.up, _LOWEST_UP), self._orientation(plane)
        near_sun = beam / self.normal_w_m2
        sky = diffuse * (near_sun * facing / up + (1 - near_sun) * sky_view)
        return Light(beam * facing, sky + (beam * up + diffuse) * plane.albedo * (1 - sky_view))

    def on_plane(self, plane: Plane, beam: Floats, diffuse: Floats) -> Floats:
        return self.light(plane, beam, diffuse).total

    def tilted_w_m2(self, plane: Plane, clearness: float | Floats) -> Floats:
        """Return a plane's irradiance under a sky of some clearness index."""
        return self.on_plane(plane, *self.of_clearness(clearness))


def plane_gain(sky: Sky, irradiance_w_m2: Floats, seen: Plane, wanted: Plane) -> Floats:
    """Return the factor from the irradiance on one plane to that on another, under the dullest sky that gives it.

    It is NaN where the sun is on the wanted plane and only grazes the other, whose reading then tells too little.
    """
    gain = np.ones(len(irradiance_w_m2))
    (lit,) = np.nonzero((sky.up > _LOWEST_UP) & (irradiance_w_m2 > 0))
    for part in np.array_split(lit, len(lit) // _BATCH + 1):
        sun = sky[part]
        clearness = clearness_behind(sun, irradiance_w_m2[part], seen)
        blind = (sun.incidence(seen) < 0.5 * sun.incidence(wanted)) & (sun.incidence(wanted) > 0.2)
        gain[part] = np.where(blind, np.nan, sun.tilted_w_m2(wanted, clearness) / sun.tilted_w_m2(seen, clearness))
    return gain


def clearness_behind(sky: Sky, reading: Floats, plane: Plane) -> Floats:
    """Return the clearness index of the dullest sky that puts a reading on a plane."""
    # With the sun behind the plane, a clearer sky can give less light.
    table = np.maximum.accumulate(sky.tilted_w_m2(plane, _CLEARNESS[:, None]), axis=0)
    reading = np.minimum(reading, table[-1])
    step = np.clip((table < reading).sum(axis=0), 1, len(_CLEARNESS) - 1)
    low, high = (np.take_along_axis(table, row[None], axis=0)[0] for row in (step - 1, step))
    between = np.clip((reading - low) / np.maximum(high - low, 1e-9), 0, 1)
    clearness: Floats = _CLEARNESS[step - 1] + between * (_CLEARNESS[1] - _CLEARNESS[0])
    return clearness
