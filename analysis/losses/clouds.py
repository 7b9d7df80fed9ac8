"""What the mean of a long interval hides: light between overcast and clear is mostly sun and cloud by turns."""

from dataclasses import dataclass

import numpy as np

from analysis.common import Floats
from analysis.losses.series import Series

#: The light under a passing cloud, over that in the sun, where the geometry is not known.
CLOUD_SHARE = 0.3


@dataclass(frozen=True)
class Clouds:
    """In each interval the sun is out for the share `sunshine`."""

    sunshine: Floats
    #: G while the sun is out.
    peak: Floats
    #: The variance of G over its mean: how much brighter the light is where the energy comes, than on average.
    unrest: Floats


def within(series: Series) -> Clouds:
    """Take the sun to be as bright as in a clear sky, else as the window's brightest at that time of day."""
    g = series.g
    if series.fine:
        return Clouds(np.ones_like(g), g, np.zeros_like(g))
    if series.optics:
        mean_beam, beam = g * series.optics.beam_share, series.optics.clear_beam
    else:
        slot, slots = series.slots(series.step_s)
        brightest = np.zeros(slots)
        np.maximum.at(brightest, slot, g)
        mean_beam, beam = np.maximum(g - CLOUD_SHARE * brightest[slot], 0.0), (1 - CLOUD_SHARE) * brightest[slot]
    beam = np.maximum(np.maximum(beam, mean_beam), 1e-9)
    return Clouds(mean_beam / beam, g - mean_beam + beam, mean_beam * (beam - mean_beam) / np.maximum(g, 0.01))
