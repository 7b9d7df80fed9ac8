"""Cut a span into parts of few enough records to hold in memory."""

from collections.abc import Iterator

from daq.figures.corrected import Corrected
from daq.figures.periods import Span
from daq.store.database import Store

_BATCH_END = "SELECT start FROM records WHERE start > ? AND start < ? ORDER BY start LIMIT 1 OFFSET ?"
#: Some of what is made from a batch grows with its length in time, records or none.
_LONGEST_S = 90 * 86400


def batches(store: Store, records: Corrected, span: Span, size: int) -> Iterator[Span]:
    at, stop = span
    while at < stop:
        found = store.sql.execute(_BATCH_END, (at, stop, size)).fetchall()
        until = found[0][0] if found else stop
        if records.reach_s:
            # A shifted record is not where the index has it, so a stretch that looks empty may not be.
            until = min(until, at + size * 60)
        yield at, (at := min(until, at + _LONGEST_S))
