"""[devices.NAME.derived]. The first group of keys is the kinds, each of which names its input."""

from typing import Annotated

from msgspec import Meta

from drivers.schema import NonNegative, Positive, Table
from drivers.sensors.thermocouple import Kind


class DerivedTable(Table, kw_only=True):
    sum: list[str] | None = None
    product: list[str] | None = None
    negate: str | None = None
    pt100: str | None = None
    pt1000: str | None = None
    thermocouple: str | None = None
    thermopile: str | None = None
    shunt: str | None = None
    loop: str | None = None

    weights: list[float] | None = None
    counter: bool | None = None
    lead_ohm: NonNegative | None = None
    type: Kind | None = None
    cold_junction: str | None = None
    cold_junction_c: Annotated[float, Meta(ge=-90, le=200)] | None = None
    sensitivity_uv: Positive | None = None
    rated_a: Positive | None = None
    rated_mv: Positive | None = None
    at_4ma: float | None = None
    at_20ma: float | None = None
    resistor_ohm: Positive | None = None

    unit: str | None = None
    min: float | None = None
    max: float | None = None
