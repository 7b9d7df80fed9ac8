"""The DC inputs or inverters of one array, each against the others. There one string is a greater share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.common import Floats, Mask
from analysis.history import peers
from analysis.history.clear_days import clear_day_index
from analysis.history.faults import Fault, confirms, find_faults
from analysis.history.index import FLOOR, Index
from analysis.history.steps import BRIGHT_G, Steps, divided, known
from analysis.robust import quantile, row_quantile

#: Inputs are taken to be alike if the others agree within this. Else they differ by design.
_ALIKE = 0.04


@dataclass(frozen=True)
class Parts:
    role: Literal["inverter", "dc_input"]
    #: Each one's share of the sound array.
    sizes: Floats
    faults: list[list[Fault]]
    #: Where it has always given less than the others, which are alike.
    shortfalls: list[list[peers.Shortfall]]

    def lost_share(self, days: int) -> Floats:
        """Return the share of the array's output that their faults take on each day."""
        kept = np.ones((len(self.sizes), days))
        for row, faults in zip(kept, self.faults, strict=True):
            for fault in faults:
                row[fault.first : fault.stop] *= 1 - fault.share
        lost: Floats = self.sizes @ (1 - kept)
        return lost


def compare_parts(steps: Steps, expected: Floats, use: Mask) -> Parts:
    role, powers = ("dc_input", steps.dc_inputs) if len(steps.dc_inputs) else ("inverter", steps.inverters)
    tables = [peers.hourly(steps.when, power, use) for power in powers]
    whole = np.sum(tables, axis=0)
    if not tables or not (whole > BRIGHT_G).any():
        return Parts("inverter", np.empty(0), [], [])
    shares = np.array([row_quantile(divided(table, whole * (whole > BRIGHT_G))) for table in tables])
    sizes = np.array([quantile(share, 0.9) for share in shares])
    # One that never gave anything is taken to be as large as the others.
    dead = sizes < FLOOR * sizes.max()
    sizes = np.where(dead, sizes[~dead].mean(), sizes)
    sizes /= sizes.sum()
    light, faults = peers.hourly(steps.when, expected, use), []
    comparisons = peers.compare([table / size for table, size in zip(tables, sizes, strict=True)])
    for table, comparison, is_dead in zip(tables, comparisons, dead, strict=True):
        # One that falls against the others may be sound, and they repaired. Its own index tells which.
        own = _own_index(table, light, comparison.index.error)
        found = [(fault, confirms(own, fault)) for fault in find_faults(comparison.index)]
        faults.append([fault for fault, sure in found if sure or (sure is None and len(tables) > 2)])
        if is_dead and known(comparison.index.value).sum() >= 2:
            faults[-1] = [Fault(0, steps.when.days, True, -np.log(FLOOR / 10), 0.0, from_start=True)]
    alike = len(tables) > 2 and np.sort(sizes)[1] > (1 - _ALIKE) * sizes.max()
    lower = (
        peers.shortfalls(peers.compare([table * len(tables) for table in tables])) if alike else [[] for _ in tables]
    )
    shortfalls = [[] if own else each for own, each in zip(faults, lower, strict=True)]
    return Parts("dc_input" if role == "dc_input" else "inverter", sizes, faults, shortfalls)


def _own_index(output: Floats, expected: Floats, error: Floats) -> Index:
    if not known(expected).any():
        return clear_day_index(output, np.ones(len(output)))
    ratio = np.maximum(divided(output, expected * (expected > BRIGHT_G)), FLOOR**2)
    return Index(row_quantile(np.log(ratio), 0.5, least=2), error).calibrated()
