"""The curves found in one table."""

from collections.abc import Callable
from dataclasses import dataclass, field

from analysis.common import Floats
from analysis.iv.batch import Indices, Points

#: Of a longer curve, as from an oscilloscope, evenly spaced points are taken. The analysis needs 200 bytes for each.
_MOST_POINTS = 100_000


@dataclass
class Curve:
    """`rows` are those of its table. `points` makes its arrays when they are needed."""

    rows: Indices
    points: Callable[[], Points]
    name: str = ""
    #: Which of the pairs of columns it stands in.
    pair: int = 0
    module: str | None = None
    #: The lines of text that belong to it alone.
    notes: list[list[str]] = field(default_factory=list)


@dataclass
class Curves:
    curves: list[Curve]
    #: A value for each curve: its time, its conditions, `light_changed`, the bands, and parameters if it has no points.
    columns: dict[str, Floats]


def picked(voltage_v: Floats, current_a: Floats, rows: Indices) -> Points:
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    return voltage_v[rows], current_a[rows]
