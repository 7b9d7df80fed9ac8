"""Passing faults: a shortfall of some hours, which goes on while shade, a limit or a stop hides it."""

import numpy as np

from analysis.common import Floats, Mask
from analysis.history.steps import Calendar

#: A fault is taken to go on unseen for at most this long.
_REACH_S = 3 * 3600
#: A hidden step may show this much less than the fault beside it, and still have had it.
_MARGIN = 0.04


def hidden_fault(when: Calendar, fault: Floats, seen: Mask, dip: Floats, exact: Mask) -> Floats:
    """Return the share that a passing fault took of the steps that are not `seen`, from the `fault` in those that are.

    A fault took no more than a step's `dip`. Where that is `exact` it is the side nearer to it; elsewhere the two
    sides are weighed by their distance.
    """
    if not seen.any():
        return np.zeros_like(dip)
    seen_s, depth = when.time_s[seen], fault[seen]
    last = np.maximum(np.searchsorted(seen_s, when.time_s, side="right") - 1, 0)
    following = np.minimum(np.searchsorted(seen_s, when.time_s), len(seen_s) - 1)
    since_s, until_s = (np.minimum(np.abs(when.time_s - seen_s[at]), _REACH_S) for at in (last, following))
    before, after = depth[last] * (since_s < _REACH_S), depth[following] * (until_s < _REACH_S)
    nearer = np.where(np.abs(dip - before) <= np.abs(dip - after), before, after)
    before, after = (side * (side <= dip + _MARGIN) for side in (before, after))
    weighed = before + since_s / np.maximum(since_s + until_s, 1) * (after - before)
    hidden: Floats = np.clip(np.where(exact, nearer, weighed), 0.0, np.maximum(dip, 0.0)) * ~seen
    return hidden
