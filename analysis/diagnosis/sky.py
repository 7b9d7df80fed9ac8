"""The light on a plane, from the sky's beam and diffuse parts or from the light on another plane."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from analysis.common import Floats
from analysis.evaluation.transposition import hourly_diffuse_share
from analysis.sun import incidence_cosine, sun_direction

Mask = npt.NDArray[np.bool_]

SOLAR_CONSTANT_W_M2 = 1361.0
ALBEDO = 0.2
_YEAR_S = 365.25 * 86400
_PERIHELION_S = 3 * 86400
#: The sun counts as no lower than 4°, where ratios to the horizontal would run away.
_LOWEST_UP = 0.07
#: The clearness indices tried when a reading is traced back to the sky that gave it.
_CLEARNESS = np.linspace(0.02, 0.82, 17)
_BATCH = 10_000


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float


class Plane(NamedTuple):
    tilt_deg: float
    #: Clockwise from north.
    azimuth_deg: float


@dataclass(frozen=True)
class Sky:
    """The unit vector to the sun at some times, and its strength above the air."""

    east: Floats
    north: Floats
    up: Floats
    normal_w_m2: Floats

    @classmethod
    def at(cls, time_s: Floats, place: Place) -> Self:
        strength = SOLAR_CONSTANT_W_M2 * (1 + 0.033 * np.cos(2 * np.pi * (time_s - _PERIHELION_S) / _YEAR_S))
        return cls(*sun_direction(time_s, *place), strength)

    def __getitem__(self, which: Mask | npt.NDArray[np.intp]) -> "Sky":
        return Sky(self.east[which], self.north[which], self.up[which], self.normal_w_m2[which])

    @property
    def elevation_deg(self) -> Floats:
        return np.degrees(np.arcsin(self.up))

    @property
    def azimuth_deg(self) -> Floats:
        return np.degrees(np.arctan2(self.east, self.north)) % 360

    def profile_deg(self, azimuth_deg: float) -> Floats:
        """Return the sun's height as seen along rows that face some way. A row's shadow depends on nothing else."""
        azimuth = np.radians(azimuth_deg)
        ahead: Floats = self.east * np.sin(azimuth) + self.north * np.cos(azimuth)
        return np.degrees(np.arctan2(self.up, ahead))

    def incidence(self, plane: Plane) -> Floats:
        """Return the cosine of the angle of incidence, or 0 where the sun is behind the plane."""
        return np.maximum(incidence_cosine((self.east, self.north, self.up), *plane), 0.0)

    def tilted_w_m2(self, plane: Plane, clearness: float | Floats) -> Floats:
        """Return a plane's irradiance under a sky of some clearness index, split as by Erbs et al. (1982)."""
        # A low sun is dimmed by the air alone, which is not cloud (Perez et al. 1990).
        air_mass = 1 / np.maximum(self.up, _LOWEST_UP)
        k = np.clip(clearness / (1.031 * np.exp(-1.4 / (0.9 + 9.4 / air_mass)) + 0.1), 0.22, 0.8)
        diffuse_share = hourly_diffuse_share(k)
        normal = clearness * self.normal_w_m2
        return self.on_plane(
            plane, normal * (1 - diffuse_share), normal * diffuse_share * np.maximum(self.up, _LOWEST_UP)
        )

    def on_plane(self, plane: Plane, beam: Floats, diffuse: Floats) -> Floats:
        """Return a plane's irradiance from the normal beam and the horizontal diffuse (Hay and Davies 1980)."""
        up, facing = np.maximum(self.up, _LOWEST_UP), self.incidence(plane)
        sky_view = (1 + np.cos(np.radians(plane.tilt_deg))) / 2
        near_sun = beam / self.normal_w_m2
        sky = diffuse * (near_sun * facing / up + (1 - near_sun) * sky_view)
        light: Floats = beam * facing + sky + (beam * up + diffuse) * ALBEDO * (1 - sky_view)
        return light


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
    step = np.clip((table < reading).sum(axis=0), 1, len(_CLEARNESS) - 1)
    low, high = (np.take_along_axis(table, row[None], axis=0)[0] for row in (step - 1, step))
    between = np.clip((reading - low) / np.maximum(high - low, 1e-9), 0, 1)
    clearness: Floats = _CLEARNESS[step - 1] + between * (_CLEARNESS[1] - _CLEARNESS[0])
    return clearness
