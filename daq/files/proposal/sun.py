"""What the daylight in a file says about its clock and its dates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.common import Floats
from analysis.model.sky import Place
from analysis.sun import sun_direction
from daq.files.proposal.columns import DAY_S, Table, peak_of
from daq.files.proposal.light import is_light
from daq.files.proposal.names import Kind
from daq.files.proposal.output import may_be_electric
from daq.files.proposal.readings import ELECTRIC, LIGHT, SUNLIGHT, Yardstick, readings_of

#: Daylight begins at this share of the peak. So low a threshold hardly depends on where the modules face.
_DAWN = 0.01
#: The sun's path is traced in steps of this many seconds.
_TRACE_S = 120
_MOST_DAYS = 120
_SOLAR_KINDS = (Kind.IN_PLANE, Kind.HORIZONTAL, Kind.CLOUDLESS, Kind.DIFFUSE, Kind.AC, Kind.GENERATION, Kind.DC)


def solar_series(table: Table, named_only: bool) -> Floats | None:
    """Return the light or the output that shows the daylight best. A named one may have its night at any hour."""
    found = []
    for column in table.columns:
        light = is_light(column)
        named = column.hint.kind in _SOLAR_KINDS or bool(column.roles) or (light and column.hint.kind is Kind.UNSAID)
        if not (light or may_be_electric(column)) or not (
            named or (column.hint.kind is Kind.UNSAID and not named_only)
        ):
            continue
        for one in readings_of(table, column, *((LIGHT, SUNLIGHT) if light else (ELECTRIC, Yardstick(None))))[:1]:
            own_noon_h = table.middle_h(one.rates) if named else None
            if one.peak and table.is_dark_at_night(one.rates, own_noon_h):
                found.append(
                    ((named, light, -column.may_count, float((one.rates > _DAWN * one.peak).sum())), one.rates)
                )
    return max(found, key=lambda one: one[0])[1] if found else None


@dataclass(frozen=True)
class Daylight:
    """For each whole day of a file, the first and the last stamp with light, on the file's clock."""

    first_s: Floats
    last_s: Floats
    #: The offset from UTC that the stamps state, else NaN.
    offset_s: Floats
    step_s: float

    @classmethod
    def of(cls, table: Table) -> Self | None:
        if (rates := solar_series(table, named_only=False)) is None:
            return None
        noon_h, step_s = table.middle_h(rates), table.step_s(rates)
        (lit,) = np.nonzero(rates > _DAWN * peak_of(rates))
        days = (table.shown_s[lit] / DAY_S + 0.5 - noon_h / 24) // 1
        ends = []
        for rows in np.split(lit, np.flatnonzero(np.diff(days)) + 1):
            first, last, level = rows[0], rows[-1], rates[rows].max()
            # A day counts if it is bright, and no gap or end of the file hides its dawn or its dusk.
            seen = [
                rates[row] < 0.15 * level
                or (0 <= beside < len(rates) and rates[beside] <= rates[row] and _are_near(table, row, beside, step_s))
                for row, beside in ((first, first - 1), (last, last + 1))
            ]
            if all(seen) and level > 0.25 * peak_of(rates) and table.shown_s[last] - table.shown_s[first] > 4 * 3600:
                ends.append((table.shown_s[first], table.shown_s[last], table.offset_s[first]))
        if not ends or step_s > 3600:
            return None
        first_s, last_s, offset_s = np.array(ends[:: len(ends) // _MOST_DAYS + 1]).T
        return cls(first_s, last_s, offset_s, step_s)

    @property
    def middle_s(self) -> Floats:
        return (self.first_s + self.last_s) / 2

    def lags_s(self, offset_s: Floats, place: Place) -> Floats:
        """Return by how much the middle of each day's light is after the sun's noon, if the clock has these offsets."""
        # Seen from the equator, the sun's angle from the meridian is its hour angle.
        east, _, up = sun_direction(self.middle_s - offset_s, 0.0, place.longitude_deg)
        lags_s: Floats = np.arctan2(-east, up) / (2 * np.pi) * DAY_S
        return lags_s

    def share_of_day(self, latitude_deg: float) -> tuple[float, float]:
        """Return the least and the most that the light can have lasted, over the time that the sun was up."""
        up = sun_direction(self.middle_s[:, None] + np.arange(0, DAY_S, _TRACE_S), latitude_deg, 0.0)[2]
        day_s, lit_s = np.maximum((up > 0).sum(axis=1), 1) * _TRACE_S, self.last_s - self.first_s
        return float(np.median((lit_s - self.step_s) / day_s)), float(np.median((lit_s + 2 * self.step_s) / day_s))


def _are_near(table: Table, row: int, other: int, step_s: float) -> bool:
    return bool(abs(table.shown_s[row] - table.shown_s[other]) <= 1.5 * step_s)
