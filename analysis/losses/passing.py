"""Passing faults: a shortfall of some minutes or hours, which goes on while shade, a limit or fast light hides it."""

from dataclasses import dataclass

import numpy as np

from analysis.common import Floats
from analysis.losses.series import Mask, Series, running_median

SHALLOWEST = 0.04
#: A fault lasts at least half of this, and is taken to go on unseen for at most the other.
SMOOTHING_S, REACH_S = 540, 3 * 3600


@dataclass(frozen=True)
class Sides:
    """For each interval, the fault that was last seen before it, and first seen after it; 0 for none."""

    before: Floats
    after: Floats
    #: From 0 just after the one to 1 just before the other.
    place: Floats

    def likeliest(self, dip: Floats) -> Floats:
        """Return the side that is nearer to the `dip` that the interval itself suggests."""
        return np.where(np.abs(dip - self.before) <= np.abs(dip - self.after), self.before, self.after)

    def within(self, most: Floats) -> Floats:
        """Return what is to be expected, where the interval shows only that a fault took no more than `most`."""
        before, after = (side * (side <= most + SHALLOWEST) for side in (self.before, self.after))
        return np.clip(before + self.place * (after - before), 0.0, np.maximum(most, 0.0))


def sides(series: Series, dip: Floats, seen: Mask, noise: float) -> Sides:
    """Find the faults in the share of the output that is missing, from the intervals in which it is plainly `seen`."""
    if not seen.any():
        return Sides(*np.zeros((3, len(dip))))
    seen_s = series.time_s[seen]
    depth = running_median(dip[seen], SMOOTHING_S // series.step_s // 2)
    depth = np.where(depth > max(SHALLOWEST, 3 * noise), depth, 0.0)
    last = np.maximum(np.searchsorted(seen_s, series.time_s, side="right") - 1, 0)
    following = np.minimum(np.searchsorted(seen_s, series.time_s), len(seen_s) - 1)
    since_s, until_s = (np.abs(series.time_s - seen_s[at]) for at in (last, following))
    return Sides(
        before=depth[last] * (since_s <= REACH_S),
        after=depth[following] * (until_s <= REACH_S),
        place=np.minimum(since_s, REACH_S) / np.maximum(np.minimum(since_s, REACH_S) + np.minimum(until_s, REACH_S), 1),
    )
