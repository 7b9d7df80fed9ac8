"""A file's columns as numbers on one clock, and what each does over the day."""

import functools
from dataclasses import dataclass, field

import numpy as np

from analysis.common import Floats, Mask
from daq.files.proposal.names import Hint, hint_of

DAY_S = 86400
#: Rows that are further apart hold whole days.
_DAILY_S = 20 * 3600
#: The night is this many hours to each side of midnight by the sun. It is dark then up to 58° of latitude.
_NIGHT_H = 2.5
#: Sensors' offsets and inverters' standby stay below this share of the mean around noon. A house's base load does not.
_NIGHT_NOISE = 0.03
#: A day's first and last rows are below this share of that mean, if they are dawn's and dusk's.
_DUSK = 0.2
#: A counter that starts again each day still rises this many times for each fall, in hourly rows in winter.
_RISES_PER_FALL = 4


@dataclass(eq=False)
class Column:
    index: int
    #: What the site file calls it.
    name: str
    hint: Hint
    #: One for each row of the table; NaN where it has none.
    values: Floats
    #: What the user has said: the roles, the unit, and whether it is a counter.
    roles: list[str] = field(default_factory=list)
    given_unit: str = ""
    given_counter: bool | None = None

    def give_unit(self, unit: str) -> None:
        self.given_unit, self.hint = unit, hint_of(self.hint.words, unit)

    @functools.cached_property
    def filled(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @functools.cached_property
    def rises_and_falls(self) -> tuple[int, int]:
        """Zeros are passed over: a sleeping inverter shows 0 in place of its count."""
        changes = np.diff(self.filled[self.filled != 0])
        return int((changes > 0).sum()), int((changes < 0).sum())

    @property
    def may_count(self) -> bool:
        rises, falls = self.rises_and_falls
        return rises >= max(1, _RISES_PER_FALL * falls)


@dataclass(eq=False)
class Table:
    """The rows of one device, in order of time, one for each time."""

    label: str | None
    #: The wall clock, counted like Unix time.
    shown_s: Floats
    #: The offset from UTC that a stamp states, else NaN.
    offset_s: Floats
    columns: list[Column]
    #: Each row is a whole day.
    is_daily: bool = False
    #: How long a row lasts, if the user or the file says.
    given_step_s: float | None = None
    #: The hour of the clock at which the sun is highest. None if nothing tells.
    noon_h: float | None = None
    #: The roles that the user has said no column has.
    absent_roles: set[str] = field(default_factory=set)
    #: For each column that was judged and is not used, the reason.
    reasons: dict[Column, str] = field(default_factory=dict)

    @functools.cached_property
    def hour(self) -> Floats:
        return self.shown_s % DAY_S / 3600

    @property
    def days(self) -> float:
        return float(self.shown_s[-1] - self.shown_s[0]) / DAY_S

    def step_s(self, values: Floats | None = None) -> float:
        """Return the usual time between rows, or between those in which a column has a value."""
        intervals_s = np.diff(self.shown_s if values is None else self.shown_s[~np.isnan(values)])
        if self.given_step_s or not intervals_s.size:
            return self.given_step_s or (DAY_S if self.is_daily else 3600)
        return float(np.quantile(intervals_s, 0.5, method="lower"))

    @property
    def has_hours(self) -> bool:
        return not self.is_daily and self.step_s() < _DAILY_S

    def near(self, hour: float, within_h: float) -> Mask:
        return np.abs((self.hour - hour + 12) % 24 - 12) <= within_h

    def middle_h(self, rates: Floats) -> float:
        """Return the hour around which a series is centred."""
        turn = np.nansum(np.fmax(rates, 0) * np.exp(2j * np.pi * self.hour / 24))
        return float(np.angle(turn) * 12 / np.pi % 24)

    def is_dark_at_night(self, rates: Floats, noon_h: float | None = None) -> bool | None:
        """Tell whether a series is zero at night and not by day. None if the rows do not show it."""
        if not self.has_hours:
            return None
        noon_h = next((hour for hour in (noon_h, self.noon_h) if hour is not None), None)
        noon_h = self.middle_h(rates) if noon_h is None else noon_h
        known, at_night = ~np.isnan(rates), self.near(noon_h + 12, _NIGHT_H)
        day, night = np.fmax(rates[known & self.near(noon_h, 4)], 0), np.fmax(rates[known & at_night], 0)
        if not day.size:
            return None
        if night.size:
            return bool(night.mean() < _NIGHT_NOISE * day.mean())
        # A logger that sleeps at night still shows the output rise from nothing and fall back to it.
        days = (self.shown_s[known] / DAY_S + 0.5 - noon_h / 24) // 1
        ends = (rates[known][new != 0] for new in (np.diff(days, prepend=np.inf), np.diff(days, append=np.inf)))
        return (self.days > 0.25 and all(np.median(end) < _DUSK * day.mean() for end in ends)) or None


def peak_of(values: Floats) -> float:
    """Return the highest value but for the odd spike."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.99, method="higher")) if positive.size else 0.0


def gains_per_hour(table: Table, values: Floats) -> Floats:
    """Return how fast a counter rises from each reading to the next. Where it falls, that is not known."""
    (rows,) = np.nonzero(~np.isnan(values))
    counts, hours = values[rows], np.diff(table.shown_s[rows]) / 3600
    gains = np.diff(counts)
    usual = peak_of(gains[counts[:-1] != 0]) or np.inf
    # From 0, the old count of an inverter that slept is no gain.
    gains[(gains < 0) | ((counts[:-1] == 0) & (gains > 3 * usual))] = np.nan
    rates = np.full(len(values), np.nan)
    rates[rows[:-1]] = gains / hours
    return rates
