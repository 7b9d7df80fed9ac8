"""Sun, clouds and air at any instant. A function of the time and the seed alone, so it needs no warm-up."""

from dataclasses import dataclass

import numpy as np

from analysis.common import Floats
from analysis.model.sky import Place, Plane, Sky, Tracker

_DAY_S = 86400
_ALBEDO = 0.2
#: ASHRAE's coefficient for reflection off glass.
_REFLECTION = 0.05
#: The share of the ground behind an array that is not in the array's own shade.
_LIT_GROUND = 0.6


@dataclass(frozen=True)
class Weather:
    latitude_deg: float
    longitude_deg: float
    seed: int = 0

    def irradiance_w_m2(
        self, time_s: Floats, tilt_deg: float, azimuth_deg: float, shaded: bool = False, tracker: Tracker | None = None
    ) -> tuple[Floats, Floats]:
        """Return what a pyranometer in the plane reads, and the part of it that passes a module's glass.

        Where it is `shaded`, something near by blocks the beam.
        """
        sun, plane = Sky.at(time_s, self._place), Plane(tilt_deg, azimuth_deg, tracker=tracker)
        normal_w_m2, diffuse_w_m2, horizontal_w_m2 = self._light(time_s, sun)
        cosine, sky = sun.incidence(plane) * (not shaded), sun.sky_view(plane)
        scattered_w_m2 = diffuse_w_m2 * sky + _ALBEDO * (1 - sky) * horizontal_w_m2
        passing = np.maximum(cosine - _REFLECTION * (1 - cosine), 0.0)
        return normal_w_m2 * cosine + scattered_w_m2, normal_w_m2 * passing + 0.96 * scattered_w_m2

    def rear_irradiance_w_m2(self, time_s: Floats, plane: Plane) -> Floats:
        """Return the light on the back of a plane. A tracker never has the sun behind it."""
        sun = Sky.at(time_s, self._place)
        normal_w_m2, diffuse_w_m2, horizontal_w_m2 = self._light(time_s, sun)
        cosine = 0.0 if plane.tracker else sun.incidence(Plane(180 - plane.tilt_deg, plane.azimuth_deg + 180))
        ground = sun.sky_view(plane)
        return (
            normal_w_m2 * cosine + diffuse_w_m2 * (1 - ground) + plane.albedo * _LIT_GROUND * ground * horizontal_w_m2
        )

    @property
    def _place(self) -> Place:
        return Place(self.latitude_deg, self.longitude_deg)

    def _light(self, time_s: Floats, sun: Sky) -> tuple[Floats, Floats, Floats]:
        """Return the normal beam, and the diffuse and the whole light on the horizontal."""
        height = np.maximum(sun.up, 0.0)
        air_mass = 1 / (height + 0.025 * np.exp(-11 * height))  # Rozenberg
        clear_w_m2 = np.where(height > 0, 1353 * 0.7 ** (air_mass**0.678), 0.0)  # Meinel

        cover = np.clip(1.5 * self._noise(time_s, 0.8 * _DAY_S, 1) - 0.3, 0.0, 1.0)
        field = sum(w * self._noise(time_s, period_s, 2) for w, period_s in ((0.6, 900), (0.3, 170), (0.1, 25)))
        shade = np.clip((cover - field) * 12 + 0.5, 0.0, 1.0) * np.minimum(10 * cover, 1.0)
        normal_w_m2 = clear_w_m2 * (1 - 0.97 * shade)
        # Broken cloud scatters the most light; an overcast sky absorbs it.
        diffuse_w_m2 = clear_w_m2 * np.sqrt(height) * (0.11 + 0.5 * cover * (1.1 - cover))
        return normal_w_m2, diffuse_w_m2, normal_w_m2 * height + diffuse_w_m2

    def air_temperature_c(self, time_s: Floats) -> Floats:
        winter = np.cos(2 * np.pi * (time_s / _DAY_S - 25) / 365.2425)
        afternoon = np.cos(2 * np.pi * (self.solar_hour(time_s) - 14.5) / 24)
        climate_c = 28 - 0.35 * abs(self.latitude_deg) - 0.27 * self.latitude_deg * winter
        air_c: Floats = climate_c + 4 * afternoon + 6 * (self._noise(time_s, 2 * _DAY_S, 3) - 0.5)
        return air_c

    def wind_m_s(self, time_s: Floats) -> Floats:
        return 4 * self._noise(time_s, 5400, 4)

    def solar_hour(self, time_s: Floats) -> Floats:
        return (time_s / 3600 + self.longitude_deg / 15) % 24

    def _noise(self, time_s: Floats, period_s: float, stream: int) -> Floats:
        """Smooth noise in 0..1: a hashed value at each multiple of `period_s`, eased in between."""
        knot, between = np.divmod(time_s / period_s, 1.0)
        salt = (self.seed * 1_000_003 + stream * 7919 + int(period_s)) * 0x9E3779B97F4A7C15 % 2**64
        left, right = (_hash((knot + step).astype(np.int64), salt) for step in (0, 1))
        noise: Floats = left + (right - left) * between**2 * (3 - 2 * between)
        return noise


def _hash(numbers: np.typing.NDArray[np.int64], salt: int) -> Floats:
    """SplitMix64's finaliser, scaled to 0..1."""
    x = numbers.view(np.uint64) + np.uint64(salt)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((x ^ (x >> np.uint64(31))) / 2.0**64, np.float64)
