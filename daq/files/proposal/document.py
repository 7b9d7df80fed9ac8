"""A site file that is being put together: tables of keys, each with the reason if it is a guess."""

import json
import tomllib
from dataclasses import dataclass, field
from typing import Any

from drivers.errors import InputError


@dataclass
class _Line:
    key: str
    value: Any
    why: str = ""
    #: The guess is listed for the user, and not only marked in the file.
    tell: bool = True
    #: It stands as a comment, followed by `why`.
    off: bool = False

    def __str__(self) -> str:
        text = f"{_key(self.key)} = {toml_value(self.value)}"
        remark = f"  # {'' if self.off else 'guessed: '}{' '.join(self.why.split())}" if self.why else ""
        return "# " * self.off + text + remark


@dataclass
class Section:
    path: tuple[str, ...]
    lines: list[_Line] = field(default_factory=list)
    off: bool = False

    def add(self, key: str, value: Any, why: str = "", *, tell: bool = True) -> None:
        self.lines.append(_Line(key, value, why, tell, self.off))

    def suggest(self, key: str, value: Any, remark: str = "") -> None:
        self.lines.append(_Line(key, value, remark, off=True))

    @property
    def name(self) -> str:
        return ".".join(map(_key, self.path))


class Document:
    def __init__(self, title: str) -> None:
        self._title = title
        self._sections: list[Section] = []

    def section(self, *path: str, off: bool = False) -> Section:
        self._sections.append(Section(path, off=off))
        return self._sections[-1]

    def set(self, dotted_key: str, text: str) -> None:
        """Give any key a value, which is TOML or else plain text."""
        path, value = _path_of(dotted_key), _value_of(text)
        holders = [one for one in self._sections if path[:-1][: len(one.path)] == one.path and not one.off]
        section = max(holders, key=lambda one: len(one.path), default=None) or self.section(*path[:-1])
        key, *inner = path[len(section.path) :]
        if (line := next((one for one in section.lines if one.key == key), None)) is None:
            section.lines.append(line := _Line(key, {}))
        line.why, line.off = "", False
        line.value = _with(line.value, inner, value)

    @property
    def guesses(self) -> list[str]:
        lines = ((section, line) for section in self._sections for line in section.lines)
        return [
            f"{section.name}.{line.key} = {toml_value(line.value)}: {line.why}"
            for section, line in lines
            if line.why and line.tell and not line.off
        ]

    def __str__(self) -> str:
        blocks = ["\n".join(["# " * one.off + f"[{one.name}]", *map(str, one.lines)]) for one in self._sections]
        return "\n\n".join([f"# {self._title}", *blocks]) + "\n"


def _with(table: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    table = table if isinstance(table, dict) else {}
    return table | {path[0]: _with(table.get(path[0]), path[1:], value)}


def _path_of(dotted_key: str) -> tuple[str, ...]:
    try:
        nested: Any = tomllib.loads(f"{dotted_key} = 0")
    except tomllib.TOMLDecodeError:
        nested = 0
    path = []
    while isinstance(nested, dict) and nested:
        path.append(key := next(iter(nested)))
        nested = nested[key]
    if len(path) < 2:
        raise InputError(f'--set needs a key with its table, such as arrays.array.mounting, not "{dotted_key}".')
    return tuple(path)


def _value_of(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def toml_value(value: Any) -> str:
    """
    >>> print(toml_value({"column": 'Power "A"', "counter": True, "no_value": [-1.0, 0.5]}))
    { column = "Power \\"A\\"", counter = true, no_value = [-1, 0.5] }
    """
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {toml_value(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str):
        return json.dumps(value.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _key(name: str) -> str:
    return name if name.isascii() and name.replace("_", "").replace("-", "").isalnum() else toml_value(name)
