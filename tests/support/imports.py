"""Put records into a store as an import does, without a file."""

import numpy as np

from daq.store.staging import Outcome, Staging


def add_records(store, units, rows):
    """`rows` are (start, seconds, means), in order of start. It commits by itself."""
    table = np.array([(start, seconds, *means) for start, seconds, means in rows], dtype=np.float64)
    with Staging(store) as staging:
        staging.add("file", "device", units, [table], Outcome())
        staging.commit(0)
