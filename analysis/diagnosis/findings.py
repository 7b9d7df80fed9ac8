"""What a check reports."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from analysis.diagnosis.corrections import Correction

SensorKind = Literal[
    "clock_offset",
    "clock_jump",
    "time_lag",
    "reversed_current",
    "outliers",
    "stuck",
    "reversed_thermocouple",
    "detached_sensor",
    "misaligned_pyranometer",
    "shaded_pyranometer",
    "scaled_pyranometer",
    "dirty_pyranometer",
    "drifting_pyranometer",
]
#: The loss is real, so the only correction is `accept`.
ArrayKind = Literal["outage", "lost_string", "underperforming", "snow", "curtailment", "soiling", "shading"]
Kind = Literal[SensorKind, ArrayKind]


@dataclass(frozen=True)
class Finding:
    kind: Kind
    #: The channels that the corrections are for. The first is the one that showed the fault.
    channels: tuple[str, ...]
    #: Unix time.
    since: float
    until: float
    #: Nothing after it shows the fault to be over.
    ongoing: bool
    size: float
    unit: str
    #: What is wrong, and the evidence. It follows the channel's name.
    message: str
    corrections: tuple[Correction, ...]


class Odd(NamedTuple):
    """An outlier, or a stretch of one value."""

    since: float
    until: float
    value: float
    records: int = 1


def groups(odds: Iterable[Odd], gap_s: float) -> list[list[Odd]]:
    """Gather what follows within `gap_s`, so that a fault which comes and goes is one finding."""
    gathered: list[list[Odd]] = []
    reach = -math.inf
    for odd in sorted(odds):
        if odd.since - reach > gap_s:
            gathered.append([])
        gathered[-1].append(odd)
        reach = max(reach, odd.until)
    return gathered
