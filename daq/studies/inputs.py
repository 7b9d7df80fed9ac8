"""What the studies start from: channels on a regular time grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from analysis.common import Floats
from daq.figures.align import pieces
from daq.figures.periods import Span
from daq.store.history import Block

#: Records are read this much at a time, which bounds the memory that their Python objects take.
READ_S = 4 * 86400


class Reader(Protocol):
    """`History` for the records as they were measured, `Corrected` for them with the corrections applied."""

    def block(self, names: Sequence[str], start: int, stop: int) -> Block: ...


@dataclass(frozen=True)
class Grid:
    """Channels in equal steps. A step that a channel covers less than half of is NaN."""

    start_s: Floats
    step_s: int
    mean: dict[str, Floats]
    std: dict[str, Floats]

    @property
    def middle_s(self) -> Floats:
        return self.start_s + self.step_s / 2


def read_block(reader: Reader, names: Sequence[str], span: Span) -> Block:
    """Return what `reader.block` does for a span of any length."""
    parts = []
    for start in range(span[0], max(span[1], span[0] + 1), READ_S):
        stop = min(start + READ_S, span[1])
        block = reader.block(names, start, stop)
        keep = ((block.start >= start) | (start == span[0])) & ((block.start < stop) | (stop == span[1]))
        parts.append([field[..., keep] for field in (block.start, block.seconds, block.source, block.mean, block.std)])
    return Block(*(np.concatenate(fields, axis=-1) for fields in zip(*parts, strict=True)))


def natural_step(block: Block, rows: Sequence[int], shortest_s: int = 60) -> tuple[int, int]:
    """Return the usual record length of the coarsest of some channels, and the start of one such record."""
    step_s, anchor_s = shortest_s, 0
    for row in rows:
        (known,) = np.nonzero(~np.isnan(block.mean[row]))
        if len(known):
            usual = known[np.argsort(block.seconds[known], kind="stable")[len(known) // 2]]
            if block.seconds[usual] >= step_s:
                step_s, anchor_s = int(block.seconds[usual]), int(block.start[usual])
    return step_s, anchor_s


def read_grid(reader: Reader, names: Sequence[str], span: Span, step_s: int | None = None) -> Grid:
    """Return the steps that start in `span`.

    With `step_s`, they start at the span's start. Without, they are the coarsest channel's records, or minutes.
    """
    block = read_block(reader, names, span)
    anchor_s = span[0]
    if step_s is None:
        step_s, anchor_s = natural_step(block, range(len(names)))
    start_s = np.arange(span[0] + (anchor_s - span[0]) % step_s, span[1], step_s, dtype=np.float64)
    grid = Grid(start_s, step_s, {}, {})
    for row, name in enumerate(names):
        grid.mean[name], grid.std[name] = on_steps(block, row, start_s, step_s)
    return grid


def on_steps(block: Block, row: int, start_s: Floats, step_s: int) -> tuple[Floats, Floats]:
    """Return a channel's mean and spread in equal steps.

    A step that is one record keeps its value to the last bit, as a stuck one must.
    """
    own = pieces(block, [row])
    (known,) = np.nonzero(own.record[0] >= 0)
    begin, end = own.start[known], (own.start + own.seconds)[known]
    mean, std = block.mean[row, own.record[0, known]], block.std[row, own.record[0, known]]
    count = len(start_s)
    if not count or not len(begin):
        return np.full(count, np.nan), np.full(count, np.nan)
    first = np.clip((begin - start_s[0]) // step_s, 0, count).astype(np.intp)
    reach = np.clip(np.ceil((end - start_s[0]) / step_s), 0, count).astype(np.intp) - first
    record = np.repeat(np.arange(len(begin)), reach)
    step = first[record] + np.arange(len(record)) - np.repeat(np.cumsum(reach) - reach, reach)
    shared_s = np.minimum(end[record], start_s[step] + step_s) - np.maximum(begin[record], start_s[step])
    covered_s = np.bincount(step, shared_s, count)
    weight = shared_s / covered_s[step]
    average = np.bincount(step, weight * mean[record], count)
    variance = np.bincount(step, weight * (std[record] ** 2 + (mean[record] - average[step]) ** 2), count)
    enough = covered_s >= step_s / 2
    return np.where(enough, average, np.nan), np.where(enough, np.sqrt(variance), np.nan)
