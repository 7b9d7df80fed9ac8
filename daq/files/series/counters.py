"""A file's counter readings as records of what was gained between them, by the rules of `analysis.counters`."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from analysis.bounds import LOOK_AHEAD, PERSISTENT
from analysis.common import Floats
from analysis.counters import MAX_GAP_S as MAX_GAP_S
from analysis.counters import Counter, Gain, Rules
from daq.files.series.findings import Findings
from daq.files.series.steps import with_lengths

#: Given a channel and a file's first and last time, returns time and value of the stored readings next to them.
Neighbours = Callable[[str, int, int], list[tuple[int, float]]]
#: Time, line and value.
Reading = tuple[float, float, float]
#: A counter's habits are learnt from this many readings before any is judged: three days of minutes.
_LEARNING_ROWS = 4320
_BLOCK_ROWS = 4000


class Gains:
    def __init__(self, name: str, rules: Rules, readings: Iterable[Reading], findings: Findings) -> None:
        self._name, self._rules, self._findings = name, rules, findings
        self._counter = Counter(rules)
        deque(self._judged(itertools.islice(readings, _LEARNING_ROWS)), maxlen=0)
        self._counter.rewind()

    def records(self, readings: Iterable[Reading], step_s: float | None, key: str) -> Iterator[Floats]:
        """Yield start, seconds, the reading at the start, and the gain. A gap's gain is spread evenly over it."""
        remaining = self._with_gains(readings)
        tables = map(np.array, iter(lambda: list(itertools.islice(remaining, _BLOCK_ROWS)), []))
        for start, seconds, rows in with_lengths(tables, step_s, False, key):
            reading, gain, until_s = rows[:, 1], rows[:, 2], rows[:, 3]
            rate = gain / (until_s - start)
            whole = start + seconds == until_s
            parts = [np.column_stack([start, seconds, reading, np.where(whole, gain, rate * seconds)])]
            for at in np.flatnonzero(~whole & ~np.isnan(gain)).tolist():
                edges = np.append(np.arange(start[at] + seconds[at], until_s[at], max(seconds[at], 3600)), until_s[at])
                lengths = np.diff(edges)
                parts.append(np.column_stack([edges[:-1], lengths, lengths * np.nan, rate[at] * lengths]))
            table = np.concatenate(parts)
            yield table[np.argsort(table[:, 0])]

    def _judged(self, readings: Iterable[Reading]) -> Iterator[tuple[Reading, Gain]]:
        own, later = itertools.tee(readings)
        pairs = ((time_s, value) for time_s, _, value in later)
        ahead = deque(itertools.islice(pairs, LOOK_AHEAD), maxlen=LOOK_AHEAD + 1)
        for reading in own:
            ahead.extend(itertools.islice(pairs, 1))
            yield reading, self._counter.take(ahead.popleft(), ahead)

    def _with_gains(self, readings: Iterable[Reading]) -> Iterator[tuple[float, float, float, float]]:
        """Yield time and value of each believed reading, the gain until the next, and the time of that."""
        name, findings, source = self._name, self._findings, self._rules.bound.source
        last: Reading | None = None
        for now, gain in self._judged(readings):
            if (amount := gain.amount) is None:
                findings.leave_out(f'readings of "{name}" that break its count', now[1])
                continue
            if source and self._counter.excesses == PERSISTENT:
                findings.warn(f'"{name}" keeps counting faster than {source} allows. It is kept; check that value.')
            if last is not None:
                if now[0] - last[0] > MAX_GAP_S:
                    findings.leave_out(f'gains of "{name}" over a gap of more than {MAX_GAP_S // 86400} days', now[1])
                    amount = math.nan
                elif math.isnan(amount):
                    findings.leave_out(f'gains of "{name}" where its count jumps, as with a new meter', now[1])
                yield last[0], last[2], amount, now[0]
            last = now
        if last is not None:
            yield last[0], last[2], math.nan, math.inf
