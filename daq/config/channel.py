"""What is known of a channel, whether an instrument gives it or it is derived."""

import math
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.profile import Point
from drivers.units import RATES, Unit

_COUNTER_KEYS = ("rollover", "resets", "counts_down", "max_per_hour")


@dataclass(frozen=True)
class Channel:
    """`unit` is the stored one, and the numbers are in it. A reading outside `low` to `high` is impossible."""

    unit: str
    counter: bool = False
    rollover: float | None = None
    low: float = -math.inf
    high: float = math.inf
    #: The least by which a reading can change, where the point tells; else 0.
    step: float = 0.0
    resets_daily: bool = False
    counts_down: bool = False
    max_per_hour: float | None = None
    #: Of a sum of counters: whether one is subtracted, and what the sum loses when each rolls over.
    is_net: bool = False
    part_rollovers: tuple[float, ...] = ()


def channel_of(point: Point, *, polled: bool) -> Channel:
    """A file's energy per row is stored as a power."""
    unit = point.conversion
    if not polled and not point.counter and unit.base in RATES:
        return Channel(RATES[unit.base], False, None, *Unit(RATES[unit.base]).limits(None, None))
    return Channel(
        unit.base,
        point.counter,
        point.rollover and unit.to_base(point.rollover),
        *point.limits,
        step=0.0 if str(point.type).startswith("float") else abs(point.scale * unit.factor),
        resets_daily=point.resets == "daily",
        counts_down=point.counts_down,
        max_per_hour=point.max_per_hour and point.max_per_hour * unit.factor,
    )


def check_counter_keys(point: Point, where: str) -> None:
    for key in _COUNTER_KEYS:
        if getattr(point, key) and not point.counter:
            raise InputError(f"{where}.{key} is for counters. Add counter = true.")
