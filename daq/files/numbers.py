"""Numbers as files spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from drivers.errors import InputError
from drivers.units import parse_unit, spellings

#: Ways to say "no value". SMA writes NaNStt; the Japan Meteorological Agency /// and ×.
_BLANKS = {"", "-", "--", "---", "–", "—", "nan", "-nan", "nanstt", "na", "n/a", "#n/a", "null", "none", "///", "×"}
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?")
#: Thousands are never grouped before an exponent.
_SCIENTIFIC = re.compile(r"[+-]?\d+\.\d+[eE][+-]?\d+")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,()'+-][^\d\s]*2?)\s*")


class AmbiguousDecimalError(InputError):
    def __init__(self, message: str, mark: str) -> None:
        super().__init__(message)
        self.mark = mark


def plain_text(cell: str) -> str:
    """Return a cell in plain characters, and without what makes a spreadsheet keep it as text."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def is_blank(cell: str) -> bool:
    return plain_text(cell).lower() in _BLANKS


def parse_number(cell: str, decimal: str) -> float | None:
    """Return None for a cell that says "no value", and raise ValueError for one that is no number.

    >>> parse_number("1.234,5", ","), parse_number(" −3 ", "."), parse_number("NAN", ".")
    (1234.5, -3.0, None)
    """
    if (_NUMBER if decimal == "." else _SCIENTIFIC).fullmatch(cell):
        return float(cell)
    text = plain_text(cell)
    if text.lower() in _BLANKS:
        return None
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return math.inf
    # Accounting formats write a negative number as (1.5) or 1.5-.
    if text.endswith((")", "-")):
        text = re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d{decimal}+-]", "", text)
    elif decimal == "," and "." in text:
        raise ValueError(cell)
    text = text.replace(decimal, ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError(cell)
    return float(text)


def split_unit(cell: str) -> tuple[str, str]:
    """Return a cell's number, and the unit after it if that is one we know.

    >>> split_unit("1,5 kW"), split_unit("1,5 apples")
    (('1,5', 'kW'), ('1,5 apples', ''))
    """
    match = _WITH_UNIT.fullmatch(plain_text(cell)) if len(cell) < 40 else None
    return (match[1], match[2]) if match and (match[2] == "%" or spellings(parse_unit(match[2]).base)) else (cell, "")


def detect_decimal(cells: Iterable[tuple[int, str]], separator: str, key: str) -> str:
    """Return the decimal mark, from the first cell that can be read in only one way."""
    doubtful = None
    for line, cell in cells:
        if ("." not in cell and "," not in cell) or _SCIENTIFIC.fullmatch(cell):
            continue
        marks = [mark for mark in ".," if is_number(split_unit(cell)[0], mark)]
        if len(marks) == 1:
            return marks[0]
        # 1.234 is a thousand only where the comma is the decimal mark, and so cannot be the separator.
        if marks and doubtful is None and ("," in cell or separator != ","):
            doubtful = line, cell.strip()
    if doubtful is not None:
        raise AmbiguousDecimalError(
            f'line {doubtful[0]}: "{doubtful[1]}" could have a decimal mark or a thousands separator, and no other '
            f'value settles it. Set {key}.decimal = "." or ",".',
            "," if "," in doubtful[1] else ".",
        )
    return "."


def is_number(cell: str, decimal: str) -> bool:
    try:
        return parse_number(cell, decimal) is not None
    except ValueError:
        return False
