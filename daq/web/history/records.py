"""Fill buckets from the records themselves."""

from collections.abc import Sequence

import numpy as np

from daq.figures.align import pieces
from daq.figures.batches import batches
from daq.figures.corrected import Corrected
from daq.figures.periods import Span
from daq.store.database import Store
from daq.web.history.buckets import Buckets
from daq.web.reader import Steps

#: Records that are in memory at one time.
_BATCH = 360


def shortest_record_s(store: Store, span: Span) -> int | None:
    row = store.sql.execute("SELECT min(seconds) FROM records WHERE start >= ? AND start < ?", span).fetchone()
    return None if row[0] is None else int(row[0])


def add_records(buckets: Buckets, store: Store, records: Corrected, names: Sequence[str]) -> Steps[None]:
    for batch in batches(store, records, (int(buckets.edges[0]), int(buckets.edges[-1])), _BATCH):
        block = records.block(names, *batch, extremes=True)
        if len(block.start):
            assert block.low is not None and block.high is not None
            best = pieces(block, range(len(names)))
            values = np.array([best.take(plane) for plane in (block.mean, block.low, block.high)])
            buckets.add_pieces(best.start, best.start + best.seconds, values, batch)
        yield
