"""What the user has said about a file, and the question that is put where the file leaves two readings open."""

import dataclasses
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from daq.config import FileFormat
from drivers.errors import InputError
from drivers.schema import convert

#: Where the proposal's device is in the site file. The reader's messages name its keys.
DEVICE_KEY = "devices.logger"
#: The options that are not named after their key of the device.
RENAMED_KEYS = {"timezone": "file_timezone", "step_s": "step"}


class Guess(NamedTuple):
    value: Any
    #: Why it is a guess; empty if the file or the user states it.
    why: str = ""


@dataclass(frozen=True)
class Known:
    """One field for each option of `init`. Those that are tuples may be given several times."""

    id: str | None = None
    timezone: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    rated_power_w: float | None = None
    tilt: float | None = None
    azimuth: float | None = None
    store: str | None = None
    arrays: Literal["one", "each"] | None = None
    #: ROLE=NAME
    column: tuple[str, ...] = ()
    #: NAME=UNIT
    unit: tuple[str, ...] = ()
    counter: tuple[str, ...] = ()
    per_row: tuple[str, ...] = ()
    #: KEY=VALUE, for any key of the site file.
    set: tuple[str, ...] = ()

    time_column: tuple[str, ...] = ()
    time_format: str | None = None
    file_timezone: str | None = None
    stamp: str | None = None
    step: int | None = None
    year: int | None = None
    decimal: str | None = None
    #: COLUMN=LABEL
    where: tuple[str, ...] = ()
    sheet: str | None = None
    keep: str | None = None

    @property
    def device_keys(self) -> dict[str, Any]:
        """What has been said of how to read the file, under the site file's keys."""
        keys = {key: getattr(self, RENAMED_KEYS.get(key, key), None) for key in FileFormat.__struct_fields__}
        keys["time_column"] = self.time_column[0] if len(self.time_column) == 1 else list(self.time_column)
        keys["where"] = dict(pairs(self.where, "--where", "COLUMN=LABEL"))
        return {key: value for key, value in keys.items() if value}

    @property
    def form(self) -> FileFormat:
        return convert(self.device_keys, FileFormat)

    def answered(self, choice: "Choice") -> "Known":
        known = self
        for field, value in choice.answers:
            before = getattr(known, field)
            changed: dict[str, Any] = {field: (*before, value) if isinstance(before, tuple) else value}
            known = dataclasses.replace(known, **changed)
        return known


def pairs(texts: Sequence[str], option: str, form: str) -> list[tuple[str, str]]:
    """Split each text at its first =, or at its last if the first part is a column's name, which may have one."""
    split = [text.rpartition("=") if form.startswith("NAME") else text.partition("=") for text in texts]
    for text, (left, mark, _) in zip(texts, split, strict=True):
        if not (left.strip() and mark):
            raise InputError(f'{option} takes {form}, not "{text}".')
    return [(left.strip(), right.strip()) for left, _, right in split]


def rounded(number: float) -> str:
    """
    >>> rounded(12.9249), rounded(56058188.2)
    ('12.92', '56 058 188')
    """
    return f"{number:,.0f}".replace(",", " ") if number >= 1000 else f"{number:.4g}"


def option_of(field: str) -> str:
    return "--" + field.replace("_", "-")


class Choice(NamedTuple):
    text: str
    #: Fields of `Known`, and their values.
    answers: Sequence[tuple[str, str]]

    @property
    def options(self) -> str:
        return " ".join(f"{option_of(field)} {shlex.quote(value)}" for field, value in self.answers)


class OpenQuestionError(InputError):
    """The file can be read in several ways. As an error, it lists them with the options that pick each."""

    def __init__(self, question: str, choices: Sequence[Choice]) -> None:
        self.question, self.choices = question, choices
        lines = [f"  {choice.text}:\n    {choice.options}" for choice in choices]
        super().__init__("\n".join([f"{question} Run it again with the options under the right reading.", *lines]))
