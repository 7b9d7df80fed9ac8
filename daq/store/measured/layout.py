"""The packed part of a record: each channel's min, max, standard deviation and sample count."""

import json
import struct
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.common import Floats
from daq.store.database import Store, decoding
from daq.store.floats import as_written
from daq.store.model import Stats

_FLOAT32_MAX = 3.4e38
_MIN, _MAX, _STD, _COUNT = range(4)


class Layout:
    """The order of the channels in a `detail` blob, each with its four little-endian `struct` codes."""

    def __init__(self, fields: Sequence[Sequence[str]]) -> None:
        self.codes = {name: codes for name, codes in fields}  # noqa: C416
        self._struct = struct.Struct("<" + "".join(self.codes.values()))
        self._placed, at = {}, 0
        for name, codes in self.codes.items():
            self._placed[name.lower()] = at, codes
            at += struct.calcsize("<" + codes)

    @classmethod
    def design(cls, is_counter: Mapping[str, bool], samples: int) -> "Layout":
        """float32 steps by 2 at 2e7, so a counter's ends are float64."""
        count = "B" if samples < 128 else "H"
        return cls([(name, ("ddf" if counter else "fff") + count) for name, counter in is_counter.items()])

    @classmethod
    def load(cls, store: Store, layout_id: int) -> "Layout":
        with decoding(f"layout {layout_id}"):
            (fields,) = store.sql.execute("SELECT fields FROM layouts WHERE id = ?", (layout_id,)).fetchone()
            return cls(json.loads(fields))

    def save(self, store: Store) -> int:
        """Return this layout's id. Call it while writing."""
        fields = json.dumps(list(self.codes.items()))
        store.sql.execute("INSERT OR IGNORE INTO layouts (fields) VALUES (?)", (fields,))
        return int(store.sql.execute("SELECT id FROM layouts WHERE fields = ?", (fields,)).fetchone()[0])

    def is_counter(self, name: str) -> bool:
        return self.codes[name].startswith("d")

    def pack(self, channels: Mapping[str, Stats | None]) -> bytes:
        values: list[float] = []
        for name in self.codes:
            stats = channels.get(name)
            if stats is None:
                values += (0.0, 0.0, 0.0, 0)
            else:
                values += (max(-_FLOAT32_MAX, min(x, _FLOAT32_MAX)) for x in (stats.min, stats.max, stats.std))
                values.append(min(stats.n, 0xFF if self.codes[name].endswith("B") else 0xFFFF))
        return self._struct.pack(*values)

    def unpack(self, detail: bytes) -> dict[str, tuple[float, float, float, int]]:
        values = self._struct.unpack(detail)
        unpacked = {}
        for index, name in enumerate(self.codes):
            low, high, std, n = values[4 * index : 4 * index + 4]
            if not self.is_counter(name):
                low, high = as_written(low), as_written(high)
            unpacked[name] = (low, high, as_written(std), n)
        return unpacked

    def stds(self, details: Sequence[bytes], names: Sequence[str]) -> Floats:
        """Return a row of standard deviations for each name, with a column for each blob."""
        return self._field(self._table(details), names, _STD)

    def extremes(self, details: Sequence[bytes], names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
        """Return the minima, the maxima and the counts, shaped like `stds`. They are NaN where there was no sample."""
        table = self._table(details)
        low, high, n = (self._field(table, names, field) for field in (_MIN, _MAX, _COUNT))
        return np.where(n > 0, low, np.nan), np.where(n > 0, high, np.nan), np.where(n > 0, n, np.nan)

    def _table(self, details: Sequence[bytes]) -> NDArray[np.uint8]:
        with decoding("a record"):
            return np.frombuffer(b"".join(details), np.uint8).reshape(len(details), self._struct.size)

    def _field(self, table: NDArray[np.uint8], names: Sequence[str], field: int) -> Floats:
        values = np.zeros((len(names), len(table)))
        for row, name in enumerate(names):
            if (placed := self._placed.get(name.lower())) is not None:
                at, kind = placed[0] + struct.calcsize("<" + placed[1][:field]), np.dtype("<" + placed[1][field])
                values[row] = np.ascontiguousarray(table[:, at : at + kind.itemsize]).view(kind)[:, 0]
        return values
