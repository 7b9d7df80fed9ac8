"""What a file says about itself, in its metadata or by the definition of its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Stamp = Literal["start", "middle", "end"]
#: Where a typical year's rows are put. It has no 29 February; PVsyst and SAM use the same year.
TYPICAL_YEAR = 1990
TYPICAL_LEAP_YEAR = 1992
#: Zones that keep an offset of a fraction of an hour all year.
_FRACTIONAL = {3.5: "Asia/Tehran", 4.5: "Asia/Kabul", 5.5: "Asia/Kolkata", 5.75: "Asia/Kathmandu", 6.5: "Asia/Yangon"}
_FRACTIONAL |= {9.5: "Australia/Darwin", 8.75: "Australia/Eucla", -9.5: "Pacific/Marquesas"}


@dataclass(frozen=True)
class Stated:
    """Each field is None where the file does not say."""

    format: str | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    elevation_m: float | None = None
    #: The zone of the stamps: by its name, or as an offset that holds all year.
    zone_name: str | None = None
    utc_offset_h: float | None = None
    stamp: Stamp | None = None
    step_s: int | None = None
    #: Such as "dmy".
    date_order: str | None = None
    tilt_deg: float | None = None
    #: Clockwise from north.
    azimuth_deg: float | None = None
    rated_power_w: float | None = None
    #: Its months come from different years, or from none.
    typical_year: bool = False
    #: The units that the format defines for columns of these names.
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def timezone(self) -> str | None:
        """The IANA name of the stamps' zone.

        >>> Stated(utc_offset_h=-7).timezone, Stated(utc_offset_h=5.5).timezone
        ('Etc/GMT+7', 'Asia/Kolkata')
        """
        if self.zone_name or (hours := self.utc_offset_h) is None:
            return self.zone_name
        if hours % 1:
            return _FRACTIONAL.get(hours)
        # The Etc zones have the opposite sign.
        return f"Etc/GMT{-round(hours):+d}" if hours else "UTC"
