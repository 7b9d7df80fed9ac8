"""Bring records of different sources and lengths onto one time line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats
from daq.figures.periods import Span
from daq.store.history import Block


@dataclass(frozen=True)
class Pieces:
    """Stretches of time that do not overlap, in order."""

    start: Floats
    seconds: Floats
    #: The block's column that each channel takes for each piece, or -1 for none: a row for each channel.
    record: NDArray[np.intp]
    #: Where no records overlap, the block's column of each piece, which is much quicker to take.
    column: NDArray[np.intp] | None = None

    def take(self, values: Floats, missing: float = np.nan) -> Floats:
        """Return the pieces' values from the block's, which have a row for each channel or are one row for all."""
        if values.ndim == 1:
            taken = values[self.record]
        elif self.column is not None:
            taken = values.take(self.column, axis=1)
        else:
            taken = np.take_along_axis(values, self.record, axis=1)
        taken[self.record < 0] = missing
        return taken

    def starting_in(self, span: Span) -> slice:
        return slice(*np.searchsorted(self.start, span).tolist())

    def __getitem__(self, which: slice) -> "Pieces":
        column = None if self.column is None else self.column[which]
        return Pieces(self.start[which], self.seconds[which], self.record[:, which], column)


def pieces(block: Block, rows: Sequence[int]) -> Pieces:
    """Return the pieces of some of a block's channels.

    Where no records overlap, a piece is a record. Where they do, time is cut at every record's edge, and each
    channel takes the best record that has it: measured before imported, short before long, then the older import.
    So no instant counts twice, and a 15-minute power can be set against a 1-minute irradiance.
    """
    known = ~np.isnan(block.mean[list(rows)])
    (relevant,) = np.nonzero(known.any(axis=0))
    start, seconds, source = block.start[relevant], block.seconds[relevant], block.source[relevant]
    if not np.any(start[1:] < (start + seconds)[:-1]):
        return Pieces(start, seconds, np.where(known.take(relevant, axis=1), relevant, -1), relevant)
    edges = np.unique(np.concatenate([start, start + seconds]))
    begin = edges[:-1]
    best = np.full((len(known), len(begin)), -1)
    layers = set(zip(seconds.tolist(), source.tolist(), strict=True))
    for length_s, origin in sorted(layers, key=lambda layer: (layer[1] > 0, *layer)):
        members = relevant[(seconds == length_s) & (source == origin)]
        for row, of_channel in enumerate(known):
            # A source's channels may be in records of their own, which overlap each other.
            if len(own := members[of_channel[members]]):
                record = own[np.maximum(np.searchsorted(block.start[own], begin, side="right") - 1, 0)]
                take = (best[row] < 0) & (block.start[record] <= begin) & (begin < block.start[record] + length_s)
                best[row, take] = record[take]
    return Pieces(begin, np.diff(edges), best)
