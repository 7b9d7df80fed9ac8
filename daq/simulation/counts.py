"""A simulated site's counters, each with the habits that the site file gives it."""

from collections.abc import Mapping
from datetime import date

from daq.config import Site
from daq.config.derived import Derived
from daq.figures.periods import local_day

#: Where the lifetime counters stand when the simulation starts.
_FIRST_COUNT_WH = 1_000_000.0


class Counts:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._counters = {name: channel for name, channel in site.channels.items() if channel.counter}
        self._counts_wh = {name: 0.0 if one.resets_daily else _FIRST_COUNT_WH for name, one in self._counters.items()}
        self._day: date | None = None

    def advance(self, powers_w: Mapping[str, float], time_s: int, hours: float) -> dict[str, float]:
        """Count some powers for a while, and return what each counter and each part of a sum of counters reads."""
        before, self._day = self._day, local_day(time_s, self._site.zone)
        for name, counter in self._counters.items():
            if counter.resets_daily and before != self._day:
                self._counts_wh[name] = 0.0
            self._counts_wh[name] += powers_w[name] * hours * (-1 if counter.counts_down else 1)
        readings = dict(self._counts_wh)
        for name, derived in reversed(self._site.derivation.formulas.items()):
            if name in self._counters:
                readings |= self._parts(derived, readings[name], readings)
        return readings

    def _parts(self, derived: Derived, total: float, readings: Mapping[str, float]) -> dict[str, float]:
        """Return readings of a sum's parts that add up to its count."""
        names, formula = derived.inputs, derived.formula
        parts = [self._site.channels[name] for name in names]
        carries = not derived.channel.part_rollovers and any(part.rollover or not part.counter for part in parts)
        if carries and len(parts) == 2:
            high, low = sorted(range(2), key=lambda at: (parts[at].rollover is not None, -parts[at].step))
            values, step = [0.0, 0.0], parts[low].rollover or parts[high].step or 1000.0
            values[high] = formula.solve(total, values, high) // step * step
            values[low] = formula.solve(total, values, low)
        elif derived.channel.is_net:
            values = [readings.get(name, 0.0) for name in names]
            values[0] = formula.solve(total, values, 0)
        else:
            values = [total / formula.value([1.0] * len(names))] * len(names)
        return dict(zip(names, values, strict=True))
