"""The causes that one day's records can show. Any other is for the studies, which see the whole history."""

import numpy as np

from analysis.common import Floats
from analysis.history.signatures import FROST_C, LEAST_COVER

#: Under a limit, the top hours' output is this flat, for so many hours, while the light varies this much.
_FLAT, _FLAT_HOURS, _LIGHT_VARIES = 0.03, 3, 0.15


def cause_of(power_w: Floats, expected_w: Floats, air_c: float, after_dull_day: bool) -> str:
    """Take the hourly means of a day with too little output so far, and its mean air temperature.

    >>> cause_of(np.array([290.0, 400, 401, 399]), np.array([300.0, 500, 700, 600]), 20.0, False)
    'The output stayed flat at 401 W while the light changed, so something limits it.'
    """
    at_top = power_w >= (1 - _FLAT) * power_w.max()
    least_w, most_w = expected_w[at_top].min(), expected_w[at_top].max()
    if at_top.sum() >= _FLAT_HOURS and most_w > (1 + _LIGHT_VARIES) * least_w and at_top[expected_w > least_w].all():
        return f"The output stayed flat at {power_w.max():.0f} W while the light changed, so something limits it."
    if air_c <= FROST_C and after_dull_day and np.all(power_w < (1 - LEAST_COVER) * expected_w):
        return f"Snow is likely: it follows a dull day, it is there in every hour, and the air is at {air_c:.0f} °C."
    return "The cause is not known."
