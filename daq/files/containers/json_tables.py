"""A portal's JSON answer. Its longest series is the table, and nested keys are joined with dots."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from daq.files.containers.grid import Grid, cell_text, typed_grid
from daq.files.containers.packing import content
from daq.files.facts import stated_by_json
from daq.files.header import is_value
from daq.files.stamps import is_compact, looks_like_date
from daq.files.stated import Stated
from drivers.encodings import marked_encoding
from drivers.errors import InputError

MAX_JSON_MIB = 16
_MAX_KEYS = 1000
#: Of the plain values beside a series, and of a list inside a row, only so many are looked at.
_MAX_BESIDE, _MAX_ITEMS = 20, 100
_SAMPLE_ROWS = 10
Record = Mapping[str, Any]


@dataclass
class _Series:
    records: Sequence[Record]
    #: The keys that lead to it.
    path: tuple[str, ...]
    #: The plain values of the objects around it, the innermost last.
    beside: Record
    units: Record = field(default_factory=dict)
    #: Its only column of values is called "value" by us, and has its name from `path`.
    is_unnamed: bool = False

    @property
    def unit(self) -> str:
        return next((text for key, text in self.beside.items() if key.lower() == "unit" and isinstance(text, str)), "")

    def rank(self) -> tuple[bool, int]:
        cells = [cell_text(value) for one in self.records[:_SAMPLE_ROWS] for _, value in _flat(one)][:_MAX_KEYS]
        return any(map(_is_time, cells)) and any(is_value(c) and not _is_time(c) for c in cells), len(self.records)


def is_json(head: bytes) -> bool:
    text = head[:4096].decode(marked_encoding(head) or "utf-8", errors="replace")
    return bool(re.match(r'\s*((\[\s*)*\{\s*"|\[\s*\[\s*["\d])', text))


def json_grid(path: Path) -> Grid:
    try:
        document = _document(path)
        forms: dict[frozenset[str], list[_Series]] = {}
        for series in _series(document, (), {}):
            forms.setdefault(frozenset(series.records[0]), []).append(series)
        if not forms:
            raise InputError("this JSON has no list of objects, one for each time, and no lists of times and values.")
        alike = max(forms.values(), key=lambda group: max(group, key=lambda one: len(one.records)).rank())
        return _grid(alike, stated_by_json(document))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}.") from None


def _document(path: Path) -> object:
    with content(path) as (stream, _):
        data = stream.read((MAX_JSON_MIB << 20) + 1)
    if len(data) > MAX_JSON_MIB << 20:
        raise InputError(f"it is past the limit of {MAX_JSON_MIB} MiB for JSON. Download a shorter period.")
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    # One object a line. The commas take the place of the line ends, so that an error names the right line.
    return json.loads("[" + re.sub(r"(?<=[}\]])(?=[ \t\r]*\n\s*[{\[])", ",", text) + "]")


def _grid(alike: list[_Series], stated: Stated) -> Grid:
    """Several series of one form become one long table, with columns that tell them apart."""
    records = [one for series in alike for one in series.records]
    top = dict.fromkeys(key for one in records for key, value in one.items() if not isinstance(value, dict | list))
    if len(top) > _MAX_KEYS:
        raise InputError(f"its objects have {len(top)} keys; the limit is {_MAX_KEYS}.")
    nested = dict.fromkeys(key for one in records for key, _ in _flat(one) if key not in top)
    labels = _labels(alike)
    keys = list(dict.fromkeys([*top, *itertools.islice(nested, _MAX_KEYS - len(top)), *labels[0]]))
    units = {key: unit for key, unit in alike[0].units.items() if isinstance(unit, str)}
    if alike[0].unit and "unit" not in keys:
        units["value"] = alike[0].unit

    def rows() -> Iterator[list[object]]:
        yield list(keys)
        if units:
            yield [units.get(key, "") for key in keys]
        for series, label in zip(alike, labels, strict=True):
            for one in series.records:
                values = label | dict(_flat(one))
                yield [values.get(key) for key in keys]

    return typed_grid(rows, len(records) + 1, stated=stated)


def _labels(alike: list[_Series]) -> list[dict[str, object]]:
    first = alike[0]
    keys = [key for key in first.beside if any(one.beside.get(key) != first.beside[key] for one in alike)]
    dates = [key for key in keys if _is_time(cell_text(first.beside[key]))]
    words = [key for key in keys if key not in dates and key.lower() != "unit"]
    # A number beside a series may be its total, which names nothing.
    words = [key for key in words if isinstance(first.beside[key], str) or re.search("id$|serial|number", key.lower())]
    depths = [at for at, key in enumerate(first.path) if any(one.path[at : at + 1] != (key,) for one in alike)]
    labels: list[dict[str, object]] = []
    for one in alike:
        parts = [*(key for at in depths for key in one.path[at : at + 1]), *(one.beside.get(key) for key in words)]
        name = " ".join(map(cell_text, parts)) or (".".join(one.path[-2:]) if one.is_unnamed else "")
        labels.append({key: one.beside.get(key) for key in dates} | ({"name": name, "unit": one.unit} if name else {}))
    return labels


def _flat(node: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
    """
    >>> dict(_flat({"power": {"solar": 5}, "phases": [1, 2]}))
    {'power.solar': 5, 'phases.1': 1, 'phases.2': 2}
    """
    for key, value in node.items():
        if isinstance(value, list):
            value = {str(number): item for number, item in enumerate(value[:_MAX_ITEMS], 1)}
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_time(text: str) -> bool:
    return looks_like_date(text) or is_compact(text)


def _is_plain(value: object) -> bool:
    return not isinstance(value, dict | list)


def _series(node: object, path: tuple[str, ...], beside: Record, parent: Record | None = None) -> Iterator[_Series]:
    """Yield whatever could be a table: a list of objects or of rows, lists side by side, or values by their times."""
    if isinstance(node, dict) and node:
        if records := _by_time(node, beside):
            yield _Series(records, path, beside, is_unnamed="value" in records[0])
            return
        if not (children := [(key, child) for key, child in node.items() if not _is_plain(child)]):
            return
        plain = ((key, value) for key, value in node.items() if _is_plain(value))
        beside = {**beside, **dict(itertools.islice(plain, _MAX_BESIDE))}
        lists = {key: one for key, one in children if isinstance(one, list) and one and all(map(_is_plain, one))}
        longest = max(map(len, lists.values()), default=0)
        if len(columns := {key: one for key, one in lists.items() if len(one) == longest}) > 1:
            units = (parent or {}).get(f"{path[-1]}_units") if path else None
            records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
            yield _Series(records, path, beside, units if isinstance(units, dict) else {})
        for key, child in children:
            yield from _series(child, (*path, key), beside, node)
    elif isinstance(node, list) and node:
        if all(isinstance(child, dict) for child in node):
            yield _Series(node, path, beside)
        elif all(isinstance(child, list) and len(child) > 1 and all(map(_is_plain, child)) for child in node):
            yield _of_rows(node, path, beside, parent or {})
            return
        for child in node:
            yield from _series(child, path, beside)


def _by_time(node: Record, beside: Record) -> list[Record]:
    """Return the records of an object whose keys are times, or seconds since a start that stands beside it."""
    times = list(node)
    if len(times) < 2 or not times[0][:1].isdigit():
        return []
    if not all(map(_is_time, times[:_SAMPLE_ROWS])):
        start = next((text for key, text in beside.items() if key.lower() == "start"), None)
        with contextlib.suppress(ValueError, OverflowError):
            if isinstance(start, str) and all(map(_is_plain, node.values())):
                begin = datetime.fromisoformat(start)
                return [{"time": str(begin + timedelta(seconds=int(s))), "value": value} for s, value in node.items()]
        return []
    if any(isinstance(value, list) for value in node.values()):
        return []
    return [{"time": time, **(one if isinstance(one, dict) else {"value": one})} for time, one in node.items()]


def _of_rows(rows: list[list[object]], path: tuple[str, ...], beside: Record, parent: Record) -> _Series:
    width = len(rows[0])
    given = (one for key, one in parent.items() if key.lower() in ("columns", "fields", "header", "headers", "names"))
    names = next((list(map(cell_text, one)) for one in given if isinstance(one, list) and len(one) == width), None)
    if names is None and not any(is_value(cell_text(cell)) or cell is None for cell in rows[0]) and len(rows) > 1:
        names, rows = list(map(cell_text, rows[0])), rows[1:]
    is_unnamed = names is None and width == 2
    if is_unnamed:
        names = ["time", "value"] if _is_time(cell_text(rows[0][0])) else ["value", "time"]
    names = names or [f"#{at + 1}" for at in range(width)]
    if isinstance(index := parent.get("index"), list) and len(index) == len(rows):
        names, rows = ["time", *names], [[time, *row] for time, row in zip(index, rows, strict=True)]
    return _Series([dict(zip(names, row, strict=False)) for row in rows], path, beside, is_unnamed=is_unnamed)
