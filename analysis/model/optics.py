"""How much of the light on a plane is beam, and how much of that the modules' glass reflects."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats, Indices, Mask
from analysis.model.sky import Place, Plane, Sky, clearness_behind

#: Even the clearest sky scatters a tenth of its light.
MOST_BEAM = 0.9
#: The clearness index of an ordinary cloudless hour.
_SUNNY_CLEARNESS = 0.75
#: In a low sun, Erbs's model gives more beam than was measured. By the sun's elevation, this share of it is kept.
_LOW_SUN_BEAM = (6.0, 20.0), (0.75, 1.0)
#: Within a longer record, the sun is placed this often.
_SUN_STEP_S = 1200
_BATCH = 10_000
_GLASS_INDEX, _GLASS_ABSORPTION = 1.526, 0.008
_ASHRAE_B0, _MARTIN_RUIZ_AR = 0.05, 0.16


@dataclass(frozen=True)
class Optics:
    beam_share: Floats
    #: The beam that a cloudless sky would put on the plane, in kW/m².
    clear_beam: Floats
    #: The share of the beam that is reflected: a row for each curve of `glass_reflection`.
    reflection: Floats

    def __getitem__(self, which: Mask | Indices) -> "Optics":
        return Optics(self.beam_share[which], self.clear_beam[which], self.reflection[:, which])

    @classmethod
    def unknown(cls, count: int) -> Self:
        """For an array whose place or plane is not stated. No reflection is modelled."""
        return cls(np.zeros(count), np.zeros(count), np.zeros((3, count)))

    @classmethod
    def of(cls, middle_s: Floats, length_s: Floats | float, g: Floats, place: Place, plane: Plane) -> Self:
        """Find the sky that gives each irradiance `g`, in kW/m², and take its share of beam."""
        length_s, optics = np.broadcast_to(length_s, g.shape), cls.unknown(len(g))
        parts = int(np.clip(np.ceil(length_s.max(initial=1) / _SUN_STEP_S), 1, 3))
        offsets = ((np.arange(parts) + 0.5) / parts - 0.5)[:, None]
        for first in range(0, len(g), _BATCH):
            at = slice(first, first + _BATCH)
            middle = Sky.at(middle_s[at], place)
            reading_w_m2 = np.nan_to_num(g[at]) * STC_IRRADIANCE_W_M2
            clearness = clearness_behind(middle, reading_w_m2, plane)
            light = middle.light(plane, *middle.of_clearness(clearness))
            share = light.beam / np.maximum(light.total, 1e-9) * (middle.up > 0)
            # What goes beyond the clearest sky is beam too, unless the sun only grazes the plane.
            beyond = np.maximum(1 - light.total / np.maximum(reading_w_m2, 1e-9), 0.0) * (clearness > _SUNNY_CLEARNESS)
            low_sun = np.interp(middle.elevation_deg, *_LOW_SUN_BEAM)
            optics.beam_share[at] = np.minimum(share + beyond * (1 - share), MOST_BEAM) * low_sun

            inside = Sky.at(middle_s[at] + offsets * length_s[at], place)
            beam_w_m2 = inside.light(plane, *inside.of_clearness(_SUNNY_CLEARNESS)).beam * (inside.up > 0) + 1e-9
            reflected_w_m2 = glass_reflection(inside.incidence(plane)) * beam_w_m2
            optics.clear_beam[at] = beam_w_m2.mean(axis=0) / STC_IRRADIANCE_W_M2
            optics.reflection[:, at] = reflected_w_m2.sum(axis=1) / beam_w_m2.sum(axis=0)
        return optics


def glass_reflection(cosine: Floats) -> Floats:
    """Return the share of the beam that is lost at an angle of incidence, beyond that at normal incidence.

    The rows are Fresnel's equations (De Soto et al. 2006), ASHRAE's curve (Souka and Safwat 1966), and that of Martín
    and Ruiz (2001). Real glass is close to a mix of them.
    """
    cosine = np.clip(cosine, 1e-6, 1.0)
    passed = (
        _fresnel(cosine) / _fresnel(np.ones(1)),
        np.maximum(1 - _ASHRAE_B0 * (1 / cosine - 1), 0.0),
        np.expm1(-cosine / _MARTIN_RUIZ_AR) / np.expm1(-1 / _MARTIN_RUIZ_AR),
    )
    reflected: Floats = 1 - np.array(passed)
    return reflected


def _fresnel(cosine: Floats) -> Floats:
    index = _GLASS_INDEX
    inside = np.sqrt(1 - (1 - cosine**2) / index**2)
    across = ((cosine - index * inside) / (cosine + index * inside)) ** 2
    along = ((inside - index * cosine) / (inside + index * cosine)) ** 2
    passed: Floats = (1 - (across + along) / 2) * np.exp(-_GLASS_ABSORPTION / inside)
    return passed
