"""The zone of a file's clock, and which end of a row its stamp marks: from what is stated, else from the sun."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from analysis.common import Floats
from analysis.model.sky import Place, Sky
from daq.files.proposal import zone as zones
from daq.files.proposal.columns import DAY_S, Table
from daq.files.proposal.known import Guess, Known
from daq.files.proposal.readings import Reading
from daq.files.proposal.sun import Daylight, solar_series
from daq.files.proposal.survey import Survey
from daq.files.times.zones import offsets_s

#: Where a stamp stands in its row, in steps from the middle.
_STAMP_STEPS = {"start": -0.5, "middle": 0.0, "end": 0.5}
#: Hills and clouds move the middle of a day's light by up to this. Zones that fit within it are equally good.
_SLACK_S = 15 * 60
#: The sun must be this far off before it overrules a zone that the user or the file gives.
_OVERRULE_S = 45 * 60
#: A zone's chief city stands in for the site only to tell a clock that is hours off.
_FAR_OFF_S = 2.5 * 3600
#: The sun tells the start of a row from its end if rows are this long. Shorter ones need several days.
_LONG_STEP_S, _SHORT_STEP_S, _SEVERAL_DAYS = 1800, 900, 5
#: Noon by a civil clock, within two hours or so.
_USUAL_NOON_H = 12.5


@dataclass
class Clock:
    site_zone: Guess
    #: The zone of the stamps, where it is not the site's and the file does not state it.
    file_zone: Guess | None = None
    stamp: Guess | None = None
    #: By how much the stamps are later than the middles of their rows, if the sun shows it.
    lag_s: float | None = None
    warnings: list[str] = field(default_factory=list)

    def offsets_s(self, shown_s: Floats, stated_s: Floats) -> Floats:
        return _offsets_s((self.file_zone or self.site_zone).value, shown_s, stated_s)

    def sky(self, table: Table, place: Place | None) -> Sky | None:
        """Return the sun in the middle of each row."""
        if place is None or not table.has_hours:
            return None
        lag_s = _STAMP_STEPS[self.stamp.value] * table.step_s() if self.stamp else 0.0
        time_s = table.shown_s - self.offsets_s(table.shown_s, table.offset_s)
        return Sky.at(time_s - (lag_s if self.lag_s is None else self.lag_s), place)


def _offsets_s(zone: str, shown_s: Floats, stated_s: Floats) -> Floats:
    days, which = np.unique(shown_s // DAY_S, return_inverse=True)
    at_noon_s = np.array([offsets_s(ZoneInfo(zone), (day + 0.5) * DAY_S)[0] for day in days.tolist()])
    return np.where(np.isnan(stated_s), at_noon_s[which], stated_s)


def find_noon_h(table: Table, place: Place | None) -> float | None:
    """Return the hour of the file's clock at which the sun is highest. It comes before all else that needs a night."""
    if (named := solar_series(table, named_only=True)) is not None:
        return table.middle_h(named)
    stated_s = table.offset_s[0]
    if place is None:
        return None if stated_s == 0 else _USUAL_NOON_H
    by_utc_h = (12 - place.longitude_deg / 15) % 24
    if not np.isnan(stated_s):
        return float(by_utc_h + stated_s / 3600) % 24
    for table.noon_h in (_USUAL_NOON_H, by_utc_h):
        if solar_series(table, named_only=False) is not None:
            return table.noon_h
    return _USUAL_NOON_H


def settle_clock(survey: Survey, known: Known, place: Place | None) -> Clock:
    table = max(survey.tables, key=lambda one: len(one.shown_s))
    daylight = Daylight.of(table)
    stamp = survey.times.stamp or ("end" if survey.sheet.is_toa5 else None)
    clock = _zones(survey, known, place, _SunFit(daylight, stamp) if daylight else None)
    clock.stamp = Guess(stamp) if stamp else None
    if daylight and place:
        lags_s = daylight.lags_s(clock.offsets_s(daylight.middle_s, daylight.offset_s), place)
        clock.lag_s = float(np.median(lags_s))
        if abs(clock.lag_s) > daylight.step_s / 2 + 2 * _OVERRULE_S:
            clock.warnings.append(
                f"the daylight in the file is {abs(clock.lag_s) / 3600:.1f} h away from the sun's. "
                "Check the longitude, which is negative in the west, or give --file-timezone."
            )
        clock.stamp = clock.stamp or _stamp_by_sun(daylight, clock.lag_s)
    if (
        clock.stamp is None
        and table.has_hours
        and survey.last_s % DAY_S == 0
        and survey.first_s % DAY_S == table.step_s()
    ):
        clock.stamp = Guess("end", "the file runs from one step after midnight to midnight")
    return clock


@dataclass(frozen=True)
class _SunFit:
    daylight: Daylight
    stamp: str | None

    def misfit_s(self, zone: str, place: Place) -> float:
        """Return how far the light is from the sun on the worse days, which shows summer time too."""
        daylight = self.daylight
        lags_s = daylight.lags_s(_offsets_s(zone, daylight.middle_s, daylight.offset_s), place)
        shifts_s = [_STAMP_STEPS[stamp] * daylight.step_s for stamp in ([self.stamp] if self.stamp else _STAMP_STEPS)]
        return min(float(np.quantile(np.abs(lags_s - shift_s), 0.8)) for shift_s in shifts_s)


def _zones(survey: Survey, known: Known, place: Place | None, fit: _SunFit | None) -> Clock:
    given = Guess(known.timezone) if known.timezone else None
    if stated := known.file_timezone or survey.sheet.stated.zone_name:
        home = Guess(zones.home_zones(place)[0], "the stamps are in UTC, so it decides only where a day ends")
        return Clock(given or (home if stated == "UTC" else Guess(stated)), Guess(stated))
    if by_offsets := zones.zone_from_offsets(survey, place):
        return Clock(given or by_offsets)
    labelled = zones.zone_from_labels(survey, place)
    homes = [given.value] if given else zones.home_zones(place)
    whose = "this computer's zone" if homes[0] == zones.system_zone() else "a zone near the site"
    site = given or labelled or Guess(homes[0], f"{whose}; the file names none")
    file = site
    if zones.shows_skipped_hour(survey.hours, site.value):
        file = Guess(
            zones.standard_zone(site.value, survey.first_s), f"the file does not follow {site.value}'s summer time"
        )
    if fit and (where := place or (given and zones.zone_places().get(given.value))):
        names = [
            file.value,
            *homes,
            *(zones.standard_zone(name, survey.first_s) for name in (site.value, *homes)),
            "UTC",
        ]
        if not given:
            names += [zones.fixed_zone(hours) for hours in range(-12, 15)]
        names = [name for name in dict.fromkeys(names) if not zones.shows_skipped_hour(survey.hours, name)]
        misfits_s = {name: fit.misfit_s(name, where) for name in (names if place else (file.value, "UTC"))}
        least_s = min(misfits_s.values())
        allowed_s = _FAR_OFF_S if not place else _OVERRULE_S if given or labelled else _SLACK_S
        if misfits_s[file.value] > least_s + allowed_s and least_s < max(allowed_s / 2, _OVERRULE_S):
            best = next(name for name, misfit_s in misfits_s.items() if misfit_s <= least_s + _SLACK_S)
            file = Guess(best, "by this zone, the daylight in the file is where the sun is")
    if given or (file is not site and file.value == "UTC"):
        return Clock(site, None if file.value == site.value else file)
    return Clock(file)


def _stamp_by_sun(daylight: Daylight, lag_s: float) -> Guess | None:
    several = len(daylight.first_s) >= _SEVERAL_DAYS
    if daylight.step_s < (_SHORT_STEP_S if several else _LONG_STEP_S):
        return None
    stamp = min(_STAMP_STEPS, key=lambda stamp: abs(lag_s - _STAMP_STEPS[stamp] * daylight.step_s))
    if abs(lag_s) > daylight.step_s or (stamp == "middle" and not (several and daylight.step_s >= _LONG_STEP_S)):
        return None
    return Guess(stamp, "so the daylight in the file is where the sun is")


def stamp_by_counter(power: Reading, counter: Reading) -> Guess | None:
    """A row's power is what the counter gains after its stamp, or before it."""
    after, before = (np.abs(power.rates[1:] - gains) for gains in (counter.rates[1:], counter.rates[:-1]))
    if (both := ~np.isnan(after + before)).sum() < 6:
        return None
    errors = {"start": after[both].mean(), "end": before[both].mean()}
    best = min(errors, key=errors.__getitem__)
    return Guess(best, "so the power agrees with the counter") if 2 * errors[best] < max(errors.values()) else None
