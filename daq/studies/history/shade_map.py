"""Shade over the sun's azimuth and elevation."""

from dataclasses import dataclass, field

import numpy as np

from analysis.common import Floats
from analysis.history.shade import sunny
from analysis.history.steps import Steps, known
from analysis.model.sky import Place, Sky

#: The cells, in degrees of azimuth and of elevation.
CELL_DEG = (5, 3)


def _cells() -> Floats:
    return np.zeros((360 // CELL_DEG[0], 90 // CELL_DEG[1]))


@dataclass
class ShadeMap:
    """The rated energy that came in sunshine, and what shade took of it."""

    sunny_h: Floats = field(default_factory=_cells)
    shaded_h: Floats = field(default_factory=_cells)

    def add(self, steps: Steps, shading: Floats, time_s: Floats, place: Place) -> None:
        use = sunny(steps) & known(shading)
        sky, hours = Sky.at(time_s[use], place), steps.when.hours[use]
        elevation_deg = np.clip(sky.elevation_deg, 0, 89.9)
        cells = (sky.azimuth_deg % 360 // CELL_DEG[0]).astype(np.intp), (elevation_deg // CELL_DEG[1]).astype(np.intp)
        np.add.at(self.sunny_h, cells, steps.g[use] * hours)
        np.add.at(self.shaded_h, cells, shading[use] * hours)
