"""The ways to read a column as a power or an irradiance, and how well each fits its name, the rating and the night."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats
from daq.files.plausibility import LEAST_SHARE, MOST_DAILY_YIELD_H, MOST_SHARE
from daq.files.proposal.columns import Column, Table, gains_per_hour, peak_of
from daq.files.proposal.known import Choice, Guess, OpenQuestionError, rounded
from drivers import units
from drivers.units import parse_unit

# Doubts add up. A reading is chosen if every other has at least DECISIVE more.
DECISIVE = 1.0
_SLIGHT, _CLEAR, _AGAINST_NAME, _AGAINST_UNIT, IMPOSSIBLE = 0.4, 2.0, 3.0, 10.0, 100.0
#: A good day's mean is this share of a good hour's.
DAY_OVER_PEAK = 0.33
#: A minute's light at a cloud's edge passes an hour's by this factor.
_CLOUD_EDGE = 1.2
#: Without a rating, an output is taken to peak within these watts.
_USUAL_W = (200.0, 200_000.0)
#: The performance ratios of arrays that work.
_USUAL_K = (0.35, 1.25)


class Form(Enum):
    RATE = "a mean"
    AMOUNT = "the amount of each row"
    COUNTER = "a counter"


class Quantity(NamedTuple):
    rate: str
    amount: str
    rate_units: tuple[str, ...]
    amount_units: tuple[str, ...]


ELECTRIC = Quantity(units.POWER, units.ENERGY, ("W", "kW", "MW"), ("Wh", "kWh", "MWh"))
LIGHT = Quantity(units.IRRADIANCE, units.IRRADIATION, ("W/m2", "kW/m2"), ("Wh/m2", "kWh/m2", "MJ/m2"))


@dataclass(eq=False)
class Reading:
    column: Column
    form: Form
    unit: str
    #: In W or W/m², for each row of the table.
    rates: Floats
    #: -1 for a meter that counts generation as negative.
    sign: int = 1
    doubt: float = 0.0
    #: Whether it is zero at night; None if the rows do not show it.
    dark: bool | None = None
    #: Why the numbers rule it out, if they do.
    objection: str = ""
    #: Another column confirms it.
    confirmed: bool = False
    #: With the file's irradiance and the rating, it gives a K that a working array has.
    fits_light: bool = False

    @functools.cached_property
    def peak(self) -> float:
        return peak_of(self.rates)

    @property
    def unit_guess(self) -> Guess:
        column = self.column
        if self.unit in (column.given_unit, column.hint.unit):
            return Guess(self.unit)
        if column.hint.unit:
            return Guess(self.unit, f"the file says {column.hint.unit}, which the numbers rule out")
        return Guess(
            self.unit, f"the file gives no unit; its values reach {rounded(peak_of(self.sign * column.values))}"
        )

    @property
    def answers(self) -> list[tuple[str, str]]:
        """The options that have a column read in this way."""
        name = self.column.name
        form = {Form.COUNTER: [("counter", name)], Form.AMOUNT: [("per_row", name)]}.get(self.form, [])
        return [("unit", f"{name}={self.unit}"), *form]


Roles = dict[str, list[Reading]]


class Yardstick(NamedTuple):
    """What a column's size is held to."""

    rated: float | None
    #: The irradiance in each row, if the file has it.
    light: Floats | None = None
    #: The number of columns that may share the rating.
    parts: int = 1


SUNLIGHT = Yardstick(STC_IRRADIANCE_W_M2)


def readings_of(
    table: Table, column: Column, quantity: Quantity, yardstick: Yardstick, meter: bool = False
) -> list[Reading]:
    """Return the readings of a column, the least doubtful first. A grid's `meter` may run at night."""
    readings = []
    sign = -1 if np.fmax(-column.filled, 0).sum() > 20 * np.fmax(column.filled, 0).sum() else 1
    for form in Form:
        if not (candidates := _units(column, quantity, form)):
            continue
        shape = _shape(table, sign * column.values, form)
        dark = None if meter else table.is_dark_at_night(shape)
        for unit, doubt in candidates:
            reading = Reading(column, form, unit, shape * parse_unit(unit).factor, sign, doubt, dark)
            reading.doubt += _doubt_of_form(table, reading, quantity) + _doubt_of_size(table, reading, yardstick)
            readings.append(reading)
    return sorted(readings, key=lambda reading: reading.doubt)


def _units(column: Column, quantity: Quantity, form: Form) -> list[tuple[str, float]]:
    counts = column.may_count and quantity is ELECTRIC if column.given_counter is None else column.given_counter
    if (form is Form.COUNTER and not counts) or (form is not Form.COUNTER and column.given_counter):
        return []
    own, others = quantity.rate_units, quantity.amount_units
    if form is not Form.RATE:
        own, others = others, own
    elif column.given_counter is False:
        return []
    if not (stated := column.given_unit or column.hint.unit):
        return [(unit, 0.0) for unit in own]
    if parse_unit(stated).base == parse_unit(own[0]).base:
        return [(stated, 0.0)]
    # Portals write kW for kWh, and the reverse.
    slips = [unit for unit, other in zip(own, others, strict=False) if other == stated and not column.given_unit]
    return [(unit, _AGAINST_UNIT) for unit in slips]


def _shape(table: Table, values: Floats, form: Form) -> Floats:
    if form is Form.COUNTER:
        rates = gains_per_hour(table, values)
    else:
        rates = values * (3600 / table.step_s(values) if form is Form.AMOUNT else 1.0)
    # Garbage would outweigh all else in a mean.
    return np.where(np.abs(rates) > 10 * max(peak_of(rates), peak_of(-rates) / 1e3), np.nan, rates)


def _doubt_of_form(table: Table, reading: Reading, quantity: Quantity) -> float:
    column, form = reading.column, reading.form
    doubt = 0.0
    if not (column.hint.unit or column.given_unit):
        named = column.hint.quantity
        if named is not None and (named == quantity.rate) != (form is Form.RATE):
            doubt += _AGAINST_NAME
        # A day's row seldom holds a mean power, and the sun's "radiation" in one is as often a sum.
        if table.is_daily and form is Form.RATE:
            doubt += _CLEAR if quantity is ELECTRIC and named else _AGAINST_NAME
    if form is not Form.COUNTER and column.may_count and column.rises_and_falls[0] >= 3:
        # Output rises for some hours in the morning, but not through a whole day.
        doubt += 2 * _CLEAR if table.days > 0.4 and column.rises_and_falls[0] >= 6 else _SLIGHT
    if reading.dark is False:
        reading.objection = "it is not zero at night"
        doubt += 2 * _AGAINST_UNIT
    elif np.nansum(np.fmax(-reading.rates, 0)) > 0.1 * np.nansum(np.fmax(reading.rates, 0)):
        reading.objection = "it flows both ways"
    return doubt


def _doubt_of_size(table: Table, reading: Reading, yardstick: Yardstick) -> float:
    if not reading.peak:
        reading.objection = "it is never above zero"
        return IMPOSSIBLE
    whole_days = table.is_daily or not (table.has_hours or reading.form is Form.RATE)
    peak = reading.peak / DAY_OVER_PEAK if whole_days else reading.peak
    if yardstick.rated is None:
        unnamed_amount = reading.form is Form.AMOUNT and reading.column.hint.quantity is None
        return _CLEAR * (not _USUAL_W[0] <= peak < _USUAL_W[1]) * (1 + (peak > 1e8)) + DECISIVE * unnamed_amount
    share, level = peak / yardstick.rated, reading.peak
    if reading.form is not Form.RATE and table.has_hours:
        # Energy that is counted in coarse steps comes in bursts.
        level = min(level, peak_of(hourly_means(table, reading.rates)))
    most = MOST_DAILY_YIELD_H / 24 if whole_days else MOST_SHARE * (_CLOUD_EDGE if table.step_s() < 600 else 1)
    if level > most * yardstick.rated or share * yardstick.parts < LEAST_SHARE:
        size = "much" if share > 1 else "little"
        reading.objection = reading.objection or f"it is too {size} for the rating"
        return IMPOSSIBLE
    if (k := performance_ratio(reading.rates, yardstick)) and _USUAL_K[0] < k and k / yardstick.parts < _USUAL_K[1]:
        reading.fits_light = True
        # The parts of a plant can be of unequal size, but seldom are.
        return DECISIVE * (k > 2 * _USUAL_K[1])
    return _doubt_of_share(min(share * yardstick.parts, max(share, 1.0)), table.days) + _CLEAR * (k is not None)


def _doubt_of_share(share: float, days: float) -> float:
    """The longer the file, the surer it is to have an hour of sunshine."""
    if share >= 0.3:
        return DECISIVE * (share > 1.1)
    if share >= 0.1:
        return _CLEAR if days > 200 else _SLIGHT
    if share >= 0.02:
        return _CLEAR if days > 2 else 2 * _SLIGHT
    return _AGAINST_NAME + _SLIGHT


def performance_ratio(rates: Floats, yardstick: Yardstick) -> float | None:
    """Return the K of the better rows, if all the columns that may share the rating were like this one."""
    if yardstick.light is None or yardstick.rated is None:
        return None
    lit = (yardstick.light > 0.3 * peak_of(yardstick.light)) & (rates > 0)
    if not lit.any():
        return None
    per_light = float(np.median(rates[lit] / yardstick.light[lit]))
    return per_light * STC_IRRADIANCE_W_M2 * yardstick.parts / yardstick.rated


def hourly_means(table: Table, rates: Floats) -> Floats:
    """Return the mean in each hour that has rows; NaN where none has a value."""
    firsts, known = np.flatnonzero(np.diff(table.shown_s // 3600, prepend=-np.inf)), ~np.isnan(rates)
    weights = np.minimum(np.diff(table.shown_s, append=np.inf), 6 * table.step_s()) * known
    seconds = np.add.reduceat(weights, firsts)
    means: Floats = np.add.reduceat(np.nan_to_num(rates) * weights, firsts) / np.where(seconds > 0, seconds, np.nan)
    return means


def rivals(readings: Sequence[Reading]) -> list[Reading]:
    """Return the best reading of a column, and those that are about as good and give another energy."""
    best, *others = sorted(readings, key=lambda reading: reading.doubt)
    close = [one for one in others if one.doubt < best.doubt + DECISIVE]
    return [best, *(one for one in close if not np.allclose(one.rates, best.rates, rtol=0.01, equal_nan=True))]


def require_one(readings: Sequence[Reading], peak_unit: str) -> None:
    """Ask how a column that is needed is to be read, unless one way stands out."""
    if len(close := rivals(readings)) > 1:
        raise OpenQuestionError(
            f'The unit of "{close[0].column.name}" is not settled by its numbers.',
            [
                Choice(f"{one.unit}, as {one.form.value}, which peaks at {rounded(one.peak)} {peak_unit}", one.answers)
                for one in close
            ],
        )
