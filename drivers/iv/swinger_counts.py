"""From an IV Swinger 2's counts to volts and amperes. Source: the host program and firmware of csatt/IV_Swinger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.errors import DeviceError
from drivers.iv.tables import Converter

NOMINAL_SUPPLY_V = 5.0
_COUNTS = 4096
#: USB allows 4.4 to 5.5 V. Beyond these limits the reading or the calibration is wrong.
_SUPPLY_V = (4.0, 6.0)
#: A curve whose last point has under this share of its highest current has reached its straight tail.
_TAIL = 0.25
#: The slope of the tail is taken over this many points, since neighbours differ by only a few counts.
_SLOPE_POINTS = 3
#: A relay's coil pulls the supply down by about 1 %. A curve that ends much further past Voc was taken in rising light.
_MOST_SAG = 0.06
#: The EEPROM's addresses, each with its field and the factor to that field's unit.
_EEPROM = {
    8: ("r1_ohm", 1), 12: ("r2_ohm", 1), 16: ("rf_ohm", 1), 20: ("rg_ohm", 1), 24: ("shunt_ohm", 1e-6),
    28: ("voltage_slope", 1e-6), 32: ("current_slope", 1e-6), 48: ("offset_v", 1e-6), 52: ("offset_a", 1e-6),
    56: ("bandgap_v", 1e-6),
}  # fmt: skip


@dataclass(frozen=True)
class Calibration:
    """What the project's own program has stored on a board. The defaults are those of the standard build."""

    r1_ohm: float = 150_000
    r2_ohm: float = 7_500
    rf_ohm: float = 75_000
    rg_ohm: float = 1_000
    shunt_ohm: float = 0.005
    voltage_slope: float = 1.0
    current_slope: float = 1.0
    offset_v: float = 0.0
    offset_a: float = 0.0
    #: The processor's own reference, against which the board measures its supply. 0 if it was never calibrated.
    bandgap_v: float = 0.0

    @classmethod
    def stored(cls, eeprom: Mapping[int, float]) -> "Calibration":
        found = cls(**{name: eeprom[at] * factor for at, (name, factor) in _EEPROM.items() if at in eeprom})
        positive = found.r2_ohm, found.rg_ohm, found.shunt_ohm, found.voltage_slope, found.current_slope
        if min(positive) <= 0 or min(found.r1_ohm, found.rf_ohm) < 0:
            raise DeviceError("its EEPROM holds an impossible resistor or slope. Calibrate it with its own program")
        return found


class Scale(NamedTuple):
    per_count: float
    offset: float

    def __call__(self, count: float) -> float:
        return count * self.per_count + self.offset


def supply_v(bandgap_v: float, bandgap_share: float) -> float:
    """Return the converter's reference, from the share of it that the bandgap was measured to be."""
    if not bandgap_v / _SUPPLY_V[1] < bandgap_share < bandgap_v / _SUPPLY_V[0]:
        raise DeviceError(
            f"its bandgap of {bandgap_v:.3f} V reads as {bandgap_share:.1%} of its supply, which is then not near 5 V. "
            "Check the supply and the calibration"
        )
    return bandgap_v / bandgap_share


def voltage_scale(board: Calibration, stated: Converter, reference_v: float) -> Scale:
    if stated.volts_per_count:
        return Scale(stated.volts_per_count, stated.offset_v or 0.0)
    divider = (board.r1_ohm + board.r2_ohm) / board.r2_ohm
    offset_v = board.offset_v if stated.offset_v is None else stated.offset_v
    return Scale(reference_v / _COUNTS * divider * board.voltage_slope, offset_v)


def current_scale(board: Calibration, stated: Converter, reference_v: float, sag: float) -> Scale:
    """A current is calibrated with the relay on, so such a calibration has the sag in it already."""
    if stated.amperes_per_count:
        return Scale(stated.amperes_per_count, stated.offset_a or 0.0)
    slope = 1 - sag if abs(board.current_slope - 1) < 1e-6 else board.current_slope
    gain = 1 + board.rf_ohm / board.rg_ohm
    offset_a = board.offset_a if stated.offset_a is None else stated.offset_a
    return Scale(reference_v / _COUNTS / gain / board.shunt_ohm * slope, offset_a)


def supply_sag(points: Sequence[tuple[int, int]], voc: int, floor: int) -> float:
    """Return the share by which the supply fell while the relay was on.

    Voc is read with the relay off. A lower reference raises every other count, so the curve ends past Voc by as much.

    >>> round(supply_sag([(20, 2000), (1900, 400), (1960, 200), (1990, 100)], voc=2000, floor=0), 4)
    0.0099
    """
    (before_v, before_i), (last_v, last_i) = points[-_SLOPE_POINTS:][0], points[-1]
    end = float(last_v)
    if last_i < _TAIL * max(current for _, current in points) and before_i > last_i:
        end += (last_i - floor) * (last_v - before_v) / (before_i - last_i)
    # One count is the converter's own noise.
    return 1 - voc / end if voc + 1 < end < voc / (1 - _MOST_SAG) else 0.0
