"""Columns that together may be one array's output: a single one, or the inverters or inputs of a plant."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from analysis.common import Floats
from daq.files.proposal.columns import Column, peak_of
from daq.files.proposal.names import Kind
from daq.files.proposal.readings import Form, Reading

#: How much a name says for being the output.
NAMED, MEASURED, ANONYMOUS = 2, 1, 0
#: So many names that differ in one word are a list of serial numbers.
_SERIALS = 4


def rank_of(column: Column) -> int:
    if column.hint.kind in (Kind.AC, Kind.GENERATION, Kind.DC):
        return NAMED
    return MEASURED if column.hint.quantity else ANONYMOUS


@dataclass(eq=False)
class Group:
    readings: list[Reading]
    #: That of its own name, or of a better one of a column that confirms it.
    rank: int = field(init=False)

    def __post_init__(self) -> None:
        self.rank = rank_of(self.readings[0].column)

    @functools.cached_property
    def rates(self) -> Floats:
        table = np.array([one.rates for one in self.readings])
        return np.where(np.isnan(table).all(axis=0), np.nan, np.nansum(table, axis=0))

    @functools.cached_property
    def peak(self) -> float:
        return peak_of(self.rates)

    @property
    def form(self) -> Form:
        return self.readings[0].form

    @property
    def kind(self) -> Kind:
        return self.readings[0].column.hint.kind

    def __str__(self) -> str:
        return names_of(one.column for one in self.readings)


def names_of(columns: Iterable[Column], joint: str = " + ") -> str:
    names = [f'"{column.name}"' for column in columns]
    return joint.join(names if len(names) <= 4 else [*names[:2], "…", f"{names[-1]} ({len(names)} columns)"])


def families(columns: Sequence[Column]) -> dict[Column, object]:
    """Return a key for each column, which is equal for those whose names differ only in what numbers a part."""
    keys: dict[Column, object] = {}
    by_serial: dict[tuple[str, ...], list[Column]] = defaultdict(list)
    for column in columns:
        # "#1" and "#2", or "ch1" and "ch2", need not measure the same thing.
        keys[column] = (column.hint.family, column.hint.unit) if rank_of(column) and _is_numbered(column) else column
        words = re.split(r"[ _]+", column.name)
        for at in range(len(words)) if column.hint.kind is not Kind.UNSAID else ():
            by_serial[(*words[:at], "#", *words[at + 1 :], column.hint.kind.name)].append(column)
    for pattern, members in by_serial.items():
        serials = [re.split(r"[ _]+", member.name)[pattern.index("#")] for member in members]
        if len(members) >= _SERIALS and len(set(map(len, serials))) == 1 and any(map(str.isdigit, "".join(serials))):
            alike = {keys[member] for member in members}
            if len(alike) > 1:
                keys |= {column: pattern for column, key in keys.items() if key in alike}
    # One stray letter before a name is a slip.
    for column, key in keys.items():
        if isinstance(key, tuple) and "#" in column.hint.family and list(keys.values()).count(key) == 1:
            shorter = (column.hint.family[1:].lstrip(), column.hint.unit)
            keys[column] = shorter if shorter in keys.values() else key
    return keys


def _is_numbered(column: Column) -> bool:
    """Columns of one name are told apart by a number behind it."""
    return "#" in column.hint.family or bool(re.search(r" #\d+$", column.name))


def grouped(readings: Sequence[Reading]) -> list[Group]:
    keys = families([one.column for one in readings])
    members: dict[object, list[Reading]] = defaultdict(list)
    for one in readings:
        members[keys[one.column], one.form].append(one)
    return [Group(group) for group in members.values()]
