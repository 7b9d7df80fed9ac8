"""The instruments' side of the text protocols."""

from collections.abc import Mapping, Sequence

from drivers.profile import Point, Profile
from drivers.sim.registers import Readings
from drivers.text import vedirect
from drivers.text.pattern import Lines, Pattern, addressed, with_checksum
from drivers.values import unscaled

#: VE.Direct's own pace.
TALK_EVERY_S = 1.0


class SimulatedText:
    def __init__(self, profile: Profile, address: int, readings: Readings) -> None:
        self._profile = profile
        self._address = address
        self._readings = readings

    def answer(self, line: str | None) -> bytes:
        """Return the reply to a line; for None, what the instrument says unasked."""
        profile = self._profile
        if profile.driver == "ve-direct":
            values = self._readings() if line is None else None
            return b"" if values is None else _block(profile.points, values)
        entries = [*profile.queries, *filter(None, [profile.identity])]
        asked = [entry for entry in entries if line == (entry.query and self._framed(entry.query))]
        if not asked or (values := self._readings()) is None:
            return b""
        replies = []
        for entry in asked:
            pattern = Pattern(entry.pattern, self._address)
            numbers = {
                name: _number(profile.points.get(name), values.get(name), width)
                for name, width in pattern.widths.items()
            }
            replies.append(self._framed(pattern.fill(numbers)) + profile.terminator)
        return "".join(replies).encode("latin-1", errors="replace")

    def _framed(self, text: str) -> str:
        line = addressed(text, self._address)
        return with_checksum(line) if self._profile.checksum else line


class TextResponder:
    def __init__(self, instruments: Sequence[SimulatedText]) -> None:
        self._instruments = instruments
        self._lines = Lines()

    def __call__(self, data: bytes) -> bytes:
        lines: Sequence[str | None] = self._lines.feed(data) if data else [None]
        return b"".join(instrument.answer(line) for line in lines for instrument in self._instruments)


def _number(point: Point | None, value: float | None, width: int) -> str:
    if point is not None and value is not None:
        raw = unscaled(point, value)
        if not width:
            return f"{raw:+.7E}"
        for decimals in range(width - 3, 0, -1):
            if len(text := f"{raw:+0{width}.{decimals}f}") == width:
                return text
    if width:
        return "+".ljust(width, "9")
    return f"{point.no_value[0]:+.7E}" if point is not None and point.no_value else "NAN"


def _block(points: Mapping[str, Point], values: Mapping[str, float | None]) -> bytes:
    fields = {"PID": "0xA000"}
    for name, point in points.items():
        value = values.get(name)
        fields[point.field or name] = "---" if value is None else str(round(unscaled(point, value)))
    return vedirect.encode(fields)
