"""Where the output is at a limit that the site file or the inverter states."""

from collections.abc import Callable

import numpy as np

from analysis.common import Floats, Mask
from daq.config import Array, Site

#: A controller keeps within this share of the rating of its limit.
_MARGIN = 0.015


class StatedLimits:
    def __init__(self, site: Site, array: Array) -> None:
        self._array, self._export_limit_w = array, site.grid.export_limit_w
        self._limits = array.roles["power_limit"]
        self._in_percent = any(site.channels[name].unit == "%" for name in self._limits)
        self._site_rating_w = sum(each.ratings.rated_power_w for each in site.arrays.values())
        self._meters = site.grid.roles["power"] if self._export_limit_w is not None else []
        others = [name for each in site.arrays.values() if each is not array for name in each.roles["ac_power"]]
        self._others = others if self._export_limit_w and not self._meters else []
        #: The channels that `reached` reads.
        self.names = [*self._limits, *self._meters, *self._others]

    def reached(self, ac_w: Floats, read: Callable[[str], Floats]) -> Mask:
        """`read` gives a channel in the same records as `ac_w`."""
        reached, rated_w = np.zeros(len(ac_w), np.bool_), self._array.ratings.rated_power_w
        if self._limits:
            full_w, limits = self._array.inverter_capacity_w or rated_w, np.array([read(name) for name in self._limits])
            limit_w = limits.mean(axis=0) / 100 * full_w if self._in_percent else limits.sum(axis=0)
            # At its full capacity the inverter clips, which is no curtailment.
            reached |= (ac_w >= limit_w - _MARGIN * rated_w) & (limit_w < (1 - _MARGIN) * full_w)
        margin_w = _MARGIN * self._site_rating_w
        if self._export_limit_w is not None and self._meters:
            reached |= -sum(map(read, self._meters)) >= self._export_limit_w - margin_w
        elif self._export_limit_w:
            # Without a meter the site's own use is not known. Output above the limit is judged by its shape.
            reached |= np.abs(sum(map(read, self._others), ac_w) - self._export_limit_w) <= margin_w
        return reached
