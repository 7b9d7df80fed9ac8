"""The parts of a profile that only tracers and switchers have."""

from typing import Annotated

from msgspec import Meta, field

from drivers.schema import Positive, Table

TRACER_DRIVERS = ("scpi-smu", "iv-swinger")
SWITCHER_DRIVERS = ("modbus-relays", "serial-relays")


class Converter(Table, kw_only=True):
    """How an IV Swinger's counts become volts and amperes. What is given here replaces what the board reports."""

    volts_per_count: Positive | None = None
    amperes_per_count: Positive | None = None
    offset_v: float | None = None
    offset_a: float | None = None
    #: The ATmega328's datasheet allows 1.0 to 1.2 V.
    bandgap_v: Annotated[float, Meta(ge=0.9, le=1.3)] | None = None


class Relays(Table, kw_only=True):
    """A relay board. Its relays count from 1, as they are printed on it."""

    count: Annotated[int, Meta(ge=1, le=256)] = 8
    #: The time that a contact needs to come to rest.
    settle_s: Annotated[float, Meta(ge=0, le=2)] = 0.05
    #: Modbus: the coil of relay 1.
    first_coil: Annotated[int, Meta(ge=0, le=0xFF00)] = 0
    #: Serial: a command for each relay, or one for all in which `{relay}` stands for the number.
    close: list[str] | str = field(default_factory=list)
    open: list[str] | str = field(default_factory=list)
    #: Serial: what the answer to a command holds, if the board answers.
    reply: str = ""
    #: Serial: commands and reply are bytes, written as hexadecimal digits.
    hex: bool = False
