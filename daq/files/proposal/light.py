"""Which column is the sunlight that reaches the array or the ground, and not a part of it or a model of it."""

import itertools
from collections.abc import Sequence

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats
from analysis.model.sky import Sky
from daq.files.proposal import relations
from daq.files.proposal.columns import DAY_S, Column, Table
from daq.files.proposal.groups import ANONYMOUS, rank_of
from daq.files.proposal.known import Choice, OpenQuestionError, rounded
from daq.files.proposal.names import Kind
from daq.files.proposal.readings import IMPOSSIBLE, LIGHT, SUNLIGHT, Reading, Roles, readings_of, require_one
from drivers import units

PLANE, HORIZONTAL = "irradiance", "horizontal_irradiance"
LIGHT_ROLES = (PLANE, HORIZONTAL, "rear_irradiance")
PLACES = {PLANE: "in the array's plane", HORIZONTAL: "on the horizontal"}
_PARTS = (Kind.BEAM, Kind.DIFFUSE, Kind.REFLECTED)
_WHOLE_LIGHT = (Kind.IN_PLANE, Kind.HORIZONTAL, Kind.UNSAID)
#: Two sensors side by side give the same irradiation within this share.
_SAME_LIGHT = 0.05
#: A cloudless day rises once and falls once. Its ups and downs beyond that stay below this share of its peak.
_SMOOTH = 0.03
#: So many cloudless days that are all alike are a model's. Fewer can be weather.
_MODEL_DAYS = 7
#: Diffuse light, and light on the rear, stay below this share of the whole in bright sunshine.
_DIFFUSE_SHARE = 0.35
#: A column without a name is the array's light only with such a K, and such a correlation with the output.
_SOUND_K, _FOLLOWS = (0.6, 1.05), 0.95


def is_light(column: Column) -> bool:
    if column.roles:
        return not set(column.roles).isdisjoint(LIGHT_ROLES)
    return column.hint.quantity in (units.IRRADIANCE, units.IRRADIATION) and column.filled.size > 0


class Light:
    def __init__(self, table: Table, columns: Sequence[Column], sky: Sky | None) -> None:
        """`sky` is the sun at each row, if the place is known."""
        self._table, self._sky = table, sky
        self._readings = {c: readings for c in columns if (readings := readings_of(table, c, LIGHT, SUNLIGHT))}

    def roles(self, unsaid_role: str | None) -> Roles:
        """A column whose name gives no plane takes `unsaid_role`; with None, the user is asked."""
        roles: Roles = {role: [] for role in LIGHT_ROLES if role in self._table.absent_roles}
        for column, readings in self._readings.items():
            for role in column.roles:
                require_one(readings, "W/m²")
                roles.setdefault(role, []).append(readings[0])
        settled = not roles.keys().isdisjoint((PLANE, HORIZONTAL))
        left = self._without_lesser(self._candidates())
        for role, kind in ((PLANE, Kind.IN_PLANE), (HORIZONTAL, Kind.HORIZONTAL)):
            if role not in roles and (named := [one for one in left if one.column.hint.kind is kind]):
                # Beside a sensor in the plane, the horizontal only fills gaps, and is worth no question.
                roles |= self._one_of(named, [role], needed=not (settled or roles.get(PLANE)))
        if PLANE not in roles and not settled and (parts := self._parts_in_plane()):
            roles[PLANE] = parts
        unsaid = [one for one in left if one.column.hint.kind is Kind.UNSAID]
        if unsaid and not settled and not any(map(roles.get, (PLANE, HORIZONTAL))):
            roles |= self._one_of(unsaid, self._planes(unsaid[0], unsaid_role), needed=True)
        for one in left:
            self._table.reasons.setdefault(one.column, "another column's name says more")
        return roles

    def _candidates(self) -> list[Reading]:
        candidates = []
        for column, (best, *_) in self._readings.items():
            if column.roles:
                continue
            if column.hint.quantity and column.hint.kind not in _WHOLE_LIGHT:
                self._table.reasons[column] = f"its name says that it is {column.hint.kind.value}"
            elif best.doubt >= IMPOSSIBLE and best.peak:
                self._table.reasons[column] = "sunlight is never so strong or so weak"
            # Under the midnight sun, a sensor that is named for its plane is still the one.
            elif best.objection and not (best.peak and column.hint.kind in (Kind.IN_PLANE, Kind.HORIZONTAL)):
                self._table.reasons[column] = best.objection
            elif rank_of(column) > ANONYMOUS or (best.dark and best.sign > 0):
                candidates.append(best)
        dark = [one for one in candidates if not one.objection]
        self._table.reasons |= {one.column: one.objection for one in candidates if dark and one.objection}
        return dark or candidates

    def _without_lesser(self, candidates: list[Reading]) -> list[Reading]:
        reasons = {one: "it is the light above the air" for one in candidates if self._is_extraterrestrial(one)}
        left = [one for one in candidates if one not in reasons]
        for total, parts in self._closures([readings[0] for readings in self._readings.values()]):
            if total in left:
                unnamed = [part for part in parts if part.column.hint.kind is not Kind.IN_PLANE]
                reasons |= dict.fromkeys(unnamed, f'it is a part of "{total.column.name}"')
        left = [one for one in left if one not in reasons]
        cloudless_days = {one: self._cloudless_days(one.rates) for one in left}
        for upper, lower in itertools.permutations(left[: relations.MOST_COMPARED], 2):
            rows = relations.bright(upper.rates, lower.rates, 0.5)
            if not rows.any() or upper in reasons:
                continue
            shares = lower.rates[rows] / upper.rates[rows]
            alike = upper.column.hint.kind is lower.column.hint.kind
            days = cloudless_days[upper]
            if (
                days >= (1 if alike else _MODEL_DAYS)
                and not cloudless_days[lower]
                and shares.max() > 0.65
                and shares.mean() < 1 - _SAME_LIGHT
            ):
                reasons[upper] = f'it has none of the clouds of "{lower.column.name}"'
            elif alike and days < _MODEL_DAYS and np.quantile(shares, 0.9) < 1.05 and self._is_diffuse(lower, upper):
                reasons[lower] = f'it stays low when "{upper.column.name}" is bright, like diffuse light'
        self._table.reasons |= {one.column: reason for one, reason in reasons.items()}
        return [one for one in left if one not in reasons]

    def _is_diffuse(self, lower: Reading, upper: Reading) -> bool:
        sunny = relations.bright(upper.rates, lower.rates, 0.85)
        return bool(sunny.any() and np.median(lower.rates[sunny] / upper.rates[sunny]) < _DIFFUSE_SHARE)

    def _is_extraterrestrial(self, reading: Reading) -> bool:
        if self._sky is None or not (rows := (self._sky.up > 0.3) & ~np.isnan(reading.rates)).any():
            return False
        above = self._sky.normal_w_m2[rows]
        shares = (reading.rates[rows] / (above * facing) for facing in (self._sky.up[rows], 1.0))
        return any(np.quantile(np.abs(share - 1), 0.6) < 0.07 for share in shares)

    def _closures(self, readings: list[Reading]) -> list[tuple[Reading, list[Reading]]]:
        """Global light is the diffuse, plus the beam as it falls on the ground."""
        readings = [one for one in readings if one.doubt < IMPOSSIBLE]
        found = [
            (readings[at], [readings[part] for part in parts])
            for at, parts, _ in relations.sums([one.rates for one in readings])
        ]
        if self._sky is not None:
            for total, diffuse, beam in itertools.permutations([one for one in readings if one.dark][:12], 3):
                on_ground = beam.rates * np.maximum(self._sky.up, 0)
                if relations.mismatch(total.rates, diffuse.rates + on_ground) < _SAME_LIGHT and (
                    relations.mismatch(total.rates, diffuse.rates) > 4 * _SAME_LIGHT
                ):
                    found.append((total, [diffuse, beam]))
        return found

    def _cloudless_days(self, rates: Floats) -> int:
        """Return the number of days if all are cloudless and each is like the one before; else 0."""
        known = ~np.isnan(rates)
        rates, days = (
            np.fmax(rates[known], 0),
            (self._table.shown_s[known] / DAY_S + 0.5 - (self._table.noon_h or 12) / 24) // 1,
        )
        if self._table.is_daily:
            return (
                len(rates) if len(rates) > 2 and np.quantile(np.abs(np.diff(rates)) / rates.max(), 0.9) < _SMOOTH else 0
            )
        whole = [day for day in np.split(rates, np.flatnonzero(np.diff(days)) + 1) if (day > 0).sum() >= 6]
        if not whole:
            return 0
        peaks = np.array([day.max() for day in whole])
        wiggles = np.array([np.abs(np.diff(day, prepend=0, append=0)).sum() for day in whole]) / (2 * peaks) - 1
        steady = len(whole) < 2 or np.quantile(np.abs(np.diff(peaks)) / peaks[1:], 0.8) < 2 * _SMOOTH
        return len(whole) if steady and np.quantile(wiggles, 0.9) < _SMOOTH else 0

    def _parts_in_plane(self) -> list[Reading]:
        """Some services give the beam, the diffuse and the reflected light on the plane, and not their sum."""
        named = [readings[0] for column, readings in self._readings.items() if column.hint.is_in_plane]
        parts = {one.column.hint.kind: one for one in named if one.column.hint.kind in _PARTS}
        return list(parts.values()) if parts.keys() >= {Kind.BEAM, Kind.DIFFUSE} else []

    def _planes(self, reading: Reading, unsaid_role: str | None) -> list[str]:
        if unsaid_role is not None:
            return [unsaid_role]
        if self._sky is not None and (rows := (self._sky.up > 0.25) & (reading.rates > 0)).any():
            # The ground gets no more than this for long, so a brighter sensor is tilted to the sun.
            most = 0.88 * self._sky.normal_w_m2[rows] * self._sky.up[rows]
            if (reading.rates[rows] > most).mean() > 0.1:
                return [PLANE]
        return [HORIZONTAL, PLANE]

    def _one_of(self, readings: list[Reading], roles: list[str], needed: bool) -> Roles:
        first, *others = readings
        differing = [one for one in others if not abs(relations.energy_ratio(one.rates, first.rates) - 1) < _SAME_LIGHT]
        if (differing or len(roles) > 1) and needed:
            choices = [
                Choice(
                    f'"{one.column.name}", {PLACES[role]}, which peaks at {rounded(one.peak)} W/m²',
                    [("column", f"{role}={one.column.name}")],
                )
                for one in (first, *differing[:7])
                for role in roles
            ]
            raise OpenQuestionError("The sunlight can be read in several ways.", choices)
        if differing:
            self._table.reasons |= {one.column: "other columns are named alike, and differ" for one in readings}
            return {}
        self._table.reasons |= {one.column: f'it is within 5 % of "{first.column.name}"' for one in others}
        if needed:
            require_one(self._readings[first.column], "W/m²")
        return {roles[0]: [first]}


def light_behind(table: Table, column: Column, output: Floats, rated_w: float) -> Reading | None:
    """Read an unnamed column as light, if it rises and falls with the output, and gives the K of a sound array."""
    for reading in readings_of(table, column, LIGHT, SUNLIGHT)[:1]:
        k = relations.energy_ratio(output, reading.rates) * STC_IRRADIANCE_W_M2 / rated_w
        follows = relations.correlation(output, reading.rates) > _FOLLOWS
        if reading.dark and not reading.objection and _SOUND_K[0] < k < _SOUND_K[1] and follows:
            return reading
    return None
