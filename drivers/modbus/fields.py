"""Numbers that are a part of a register, or not in plain binary. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers.errors import DeviceError, InputError
from drivers.profile import Point
from drivers.values import NoValueError


@dataclass(frozen=True)
class BitField:
    shift: int
    width: int
    #: "unsigned", "twos-complement", or a point's `encoding`.
    coding: str

    @classmethod
    def of(cls, point: Point, type_bits: int, where: str) -> "BitField | None":
        """Return None for a point that has neither `mask` nor `encoding`."""
        if point.mask is None and point.encoding is None:
            return None
        if str(point.type).startswith("float"):
            raise InputError(f"{where}: mask and encoding are for whole numbers, and its type is {point.type}.")
        mask = point.mask or (1 << type_bits) - 1
        shift, width = (mask & -mask).bit_length() - 1, mask.bit_count()
        if mask.bit_length() > type_bits or mask.bit_length() != shift + width:
            raise InputError(f"{where}.mask is 0x{mask:X}. Give one run of bits within a {point.type}, such as 0xFF00.")
        is_signed = str(point.type).startswith("int") and width > 1
        return cls(shift, width, point.encoding or ("twos-complement" if is_signed else "unsigned"))

    @property
    def largest(self) -> int:
        return (1 << self.width) - 1

    def number(self, whole: int, no_value: Sequence[float] = ()) -> int:
        """Return the number in the field. A code in `no_value` that is too wide for the field is for the `whole`.

        >>> BitField(0, 8, "sign-magnitude").number(0x1985), BitField(0, 16, "bcd").number(0x1985)
        (-5, 1985)
        """
        bits, sign = whole >> self.shift & self.largest, 1 << self.width - 1
        if bits in no_value or (whole > self.largest and whole in no_value):
            raise NoValueError(f"0x{whole:X}")
        if self.coding == "bcd":
            if not (digits := f"{bits:X}").isdigit():
                raise DeviceError(f"it sends 0x{digits}, which is not BCD")
            return int(digits)
        if self.coding == "unsigned" or bits < sign:
            return bits
        return sign - bits if self.coding == "sign-magnitude" else bits - 2 * sign

    def whole(self, number: int) -> int | None:
        """Return the bits for a number, in their place; None if it does not fit."""
        if self.coding == "bcd":
            bits = int(str(abs(number)), 16)
        elif self.coding == "sign-magnitude" and number < 0:
            bits = 1 << self.width - 1 | -number
        else:
            bits = number & self.largest
        return bits << self.shift if bits <= self.largest and self.number(bits << self.shift) == number else None
