"""What happened to an array, and when. The findings, the losses and the advice are views of these."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from analysis.common import Floats, Indices, Mask

Kind = Literal["outage", "array_fault", "underperforming", "snow", "curtailment", "soiling", "shading", "unexplained"]


@dataclass(frozen=True)
class Event:
    kind: Kind
    #: Days of the history, from `first` up to `stop`.
    first: int
    stop: int
    #: Nothing after it shows it to be over.
    ongoing: bool
    #: What it took of the output that the array, or its `part`, would have given on those days; and the standard error.
    share: float
    error: float
    #: The same as an energy, in hours at the array's rating.
    lost_h: float
    #: The figures of its signature, which its wording quotes.
    evidence: Mapping[str, float] = field(default_factory=dict)
    #: The inverter or DC input that it concerns, as the role and the place in that role's list.
    part: tuple[Literal["inverter", "dc_input"], int] | None = None
    #: Of soiling: the days on which the output came back.
    recoveries: tuple[int, ...] = ()


def spells(days: Mask, longest_gap: int, seen: Mask | None = None) -> list[tuple[int, int]]:
    """Gather marked days into spells. Only the days that are `seen` count towards a gap.

    >>> spells(np.array([1, 0, 1, 0, 0, 1], bool), longest_gap=1)
    [(0, 3), (5, 6)]
    """
    marked: Indices = np.flatnonzero(days)
    clear = np.cumsum(~days if seen is None else seen & ~days)
    parts = np.split(marked, np.flatnonzero(np.diff(clear[marked]) > longest_gap) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]


def share_of(lost_h: Floats, possible_h: Floats, first: int, stop: int) -> float:
    return float(np.clip(lost_h[first:stop].sum() / max(possible_h[first:stop].sum(), 1e-9), 0.0, 1.0))
