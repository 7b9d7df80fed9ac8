"""Which columns are the array's AC and DC output, and the grid's meters.

Every column that could be a power or an energy starts as a candidate. The night and the rating rule some out; then
sums, ratios and names do. If candidates with different energies are left, the user is asked.
"""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from analysis.common import Floats
from daq.files.plausibility import MOST_SHARE
from daq.files.proposal import relations
from daq.files.proposal.columns import Column, Table
from daq.files.proposal.groups import ANONYMOUS, MEASURED, NAMED, Group, families, grouped, names_of, rank_of
from daq.files.proposal.known import Choice, OpenQuestionError, rounded
from daq.files.proposal.light import light_behind
from daq.files.proposal.names import Kind
from daq.files.proposal.readings import (
    DECISIVE,
    ELECTRIC,
    IMPOSSIBLE,
    Form,
    Reading,
    Roles,
    Yardstick,
    readings_of,
    require_one,
    rivals,
)
from drivers import units

AC_ROLES = ("ac_power", "ac_energy")
GRID_ROLES = {"bought_energy": Kind.BOUGHT, "sold_energy": Kind.SOLD}
#: A counter that is stored beside the power, for `import` to compare, and that has no role.
CHECK = "check"
_MAY_BE_OUTPUT = (Kind.AC, Kind.GENERATION, Kind.UNSAID)
#: A total that is computed, and not measured by another meter, is this close to its parts.
_EXACT = 0.003
#: The parts of one plant add up to no more than this share of its rating.
_WHOLE_SHARE = 1.15
#: Output correlates with the light at least this well, even with days of snow.
_FOLLOWS_LIGHT = 0.5
_MOST_CHOICES = 8


class Output:
    def __init__(self, table: Table, columns: Sequence[Column], yardstick: Yardstick, is_weather: bool) -> None:
        """In a weather file, a column is output only if its name or unit says so."""
        self._table, self._yardstick, self._is_weather = table, yardstick, is_weather
        self._family = families(columns)
        sizes = Counter(self._family.values())
        self._readings = {}
        for column in columns:
            own = yardstick._replace(parts=yardstick.parts * sizes[self._family[column]])
            if readings := readings_of(table, column, ELECTRIC, own):
                self._readings[column] = readings
        #: Counters with the same energy as a group, and groups that are its DC input.
        self._counters: dict[Group, list[Group]] = {}
        self._inputs: list[tuple[Group, Group]] = []
        #: Each total, with one of its parts.
        self._totals: set[tuple[Reading, Reading]] = set()
        self._confirm_by_counters()

    def roles(self) -> Roles:
        roles = self._given(AC_ROLES) or self._ac()
        ac = next((Group(roles[role]) for role in AC_ROLES if roles.get(role)), None)
        roles |= self._given(("dc_power",)) or self._dc(ac)
        for role, kind in GRID_ROLES.items():
            roles |= self._given((role,)) or self._grid(role, kind, ac)
        return roles

    def unsettled(self, named_only: bool, shaped_only: bool) -> OpenQuestionError | None:
        """Return the question to put if no output was found, though some column has the looks of one."""
        columns = [column for column in self._readings if not column.roles and self._best(column).peak]
        if named_only or self._is_weather:
            columns = [column for column in columns if rank_of(column) > ANONYMOUS]
        if shaped_only:
            # Without a rating, the user may be after the weather or the grid's meters alone.
            shaped = [column for column in columns if self._best(column).dark or self._best(column).confirmed]
            columns = [column for column in shaped if column.hint.kind in _MAY_BE_OUTPUT]
        if not columns:
            return None
        columns.sort(key=lambda column: (self._best(column).doubt >= IMPOSSIBLE, -rank_of(column)))
        choices = [
            self._choice(Group([self._best(column)]), f", although {self._table.reasons[column]}")
            for column in columns[:_MOST_CHOICES]
        ]
        return OpenQuestionError("No column is surely the array's output.", [*choices, _NONE])

    def _best(self, column: Column) -> Reading:
        return min(self._readings[column], key=lambda reading: reading.doubt)

    def _drop(self, group: Group, reason: str) -> None:
        self._table.reasons |= {one.column: reason for one in group.readings}

    def _confirm_by_counters(self) -> None:
        """A counter that gains what another column gives per hour settles how both are to be read."""
        possible = [one for readings in self._readings.values() for one in readings if one.doubt < IMPOSSIBLE]
        counters = [one for one in possible if one.form is Form.COUNTER]
        for counter, other in itertools.product(counters, possible):
            if other.form is Form.COUNTER or other.column is counter.column or not 0.2 < other.peak / counter.peak < 2:
                continue
            # Two steady columns agree by chance too easily, unless their names say what they are.
            telling = np.nanstd(other.rates) > 0 or (rank_of(counter.column) and rank_of(other.column))
            if telling and relations.is_same_energy(self._table, counter.rates, other.rates):
                for one in (counter, other):
                    one.doubt -= 2 * DECISIVE * (not one.confirmed)
                    one.confirmed = True

    def _given(self, wanted: Sequence[str]) -> Roles:
        roles: Roles = {role: [] for role in wanted if role in self._table.absent_roles}
        for role in wanted:
            for column in (column for column in self._readings if role in column.roles):
                readings = [
                    one for one in self._readings[column] if not role.endswith("energy") or one.form != Form.RATE
                ]
                require_one(readings := readings or self._readings[column], "W")
                best = min(readings, key=lambda reading: reading.doubt)
                roles.setdefault(_role_of(best.form) if role in AC_ROLES else role, []).append(best)
        return roles

    def _ac(self) -> Roles:
        candidates, doubted = [], []
        for column in (column for column in self._readings if not column.roles):
            if self._is_weather and rank_of(column) == ANONYMOUS:
                continue
            if column.hint.kind not in _MAY_BE_OUTPUT:
                self._table.reasons[column] = f"its name says that it is {column.hint.kind.value}"
            elif objection := self._objection(self._best(column)):
                self._table.reasons[column] = objection
                doubted.append(self._best(column))
            else:
                candidates.append(self._best(column))
        # What the file itself calls its output is taken in spite of the numbers, and the summary warns of them.
        named = [one for one in doubted if self._is_declared(one)]
        idle = any(rank_of(one.column) > ANONYMOUS and one.column.filled.size and not one.peak for one in doubted)
        if (named or idle) and not any(rank_of(one.column) > ANONYMOUS for one in candidates):
            self._table.reasons |= {one.column: "nothing says that it is a power" for one in candidates}
            candidates = named
        groups = self._best_named(self._without_lesser(self._groups(self._without_parts(candidates))))
        if not (groups := groups or self._of_flows()):
            return {}
        if len(groups) > 1:
            raise self._question(groups)
        (chosen,) = groups
        for one in chosen.readings:
            if not (len(chosen.readings) > 1 and _is_like_its_largest(one, chosen)):
                require_one(self._readings[one.column], "W")
        return {_role_of(chosen.form): chosen.readings} | self._counter_of(chosen)

    def _objection(self, reading: Reading) -> str:
        column, light = reading.column, self._yardstick.light
        if reading.objection or rank_of(column) == NAMED:
            return reading.objection
        if reading.sign < 0:
            return "it is negative"
        if light is not None and relations.correlation(*self._hourly(reading.rates, light)) < _FOLLOWS_LIGHT:
            return "it does not follow the light"
        if rank_of(column) == MEASURED:
            return ""
        if light is not None and not reading.fits_light:
            return "nothing says that it is a power"
        if self._yardstick.rated is None:
            return "without --rated-power, nothing tells its unit"
        return "" if reading.dark or reading.confirmed else "neither its name nor its shape says what it is"

    def _is_declared(self, reading: Reading) -> bool:
        column = reading.column
        if not reading.peak or not (column.hint.unit or column.given_unit or reading.doubt < IMPOSSIBLE):
            return False
        return rank_of(column) == NAMED or (reading.dark is not False and reading.doubt >= IMPOSSIBLE)

    def _hourly(self, one: Floats, other: Floats) -> tuple[Floats, Floats]:
        return relations.hourly_pair(self._table, one, other)

    def _fits_rating(self, peak_w: float, share: float) -> bool:
        rated_w = self._yardstick.rated
        return rated_w is None or peak_w <= share * rated_w * (0.35 if self._table.is_daily else 1)

    def _without_parts(self, candidates: list[Reading]) -> list[Reading]:
        """A total is the sum of its phases, and generation the sum of feed-in and own use. Neither counts twice."""
        others = [self._best(column) for column in self._readings if column.hint.kind is not Kind.DC]
        flows = [one for one in others if one.peak and (one in candidates or one.doubt < IMPOSSIBLE)]
        dropped: dict[Reading, str] = {}
        for total, parts, error in self._sums(flows):
            kinds = {part.column.hint.kind for part in parts}
            kin = len({self._family[part.column] for part in parts}) == 1
            if Kind.BOUGHT in kinds and rank_of(total.column) < NAMED:
                dropped[total] = f"it is the sum of {names_of(part.column for part in parts)}, so a consumption"
            if total not in candidates or Kind.BOUGHT in kinds:
                continue
            # A steady column, such as the grid's voltage, can make up a difference by chance.
            if any(not rank_of(part.column) and (part.dark is False or part.objection) for part in parts):
                continue
            self._totals.update((total, part) for part in parts)
            if kin and self._family[total.column] == self._family[parts[0].column]:
                # An inverter may be as large as two others.
                if error > _EXACT and self._fits_rating(2 * total.peak, _WHOLE_SHARE):
                    continue
                # A meter on the inverters' wire is left out, so that their AC and DC stay pairs.
                if error > 0 and self._has_inputs(parts):
                    dropped[total] = f"it is the sum of {names_of(part.column for part in parts)}"
                    continue
            # In rows without a night, the sum could as well be a house's consumption.
            if kin or total.dark or rank_of(total.column) == NAMED or kinds & {Kind.SOLD, Kind.OWN_USE}:
                lesser = [part for part in parts if kin or rank_of(part.column) <= rank_of(total.column)]
                dropped |= dict.fromkeys(lesser, f'it is a part of "{total.column.name}"')
        left = [one for one in candidates if one not in dropped]
        self._table.reasons |= {one.column: reason for one, reason in dropped.items() if one in candidates}
        return left

    def _sums(self, flows: list[Reading]) -> list[tuple[Reading, list[Reading], float]]:
        found = [
            (flows[at], [flows[part] for part in parts], error)
            for at, parts, error in relations.sums([one.rates for one in flows])
        ]
        for group in grouped(flows):
            total, *parts = sorted(group.readings, key=lambda one: -one.peak)
            if len(parts) > 3 and (error := relations.mismatch(total.rates, Group(parts).rates)) < relations.SAME:
                found.append((total, parts, error))
        return found

    def _has_inputs(self, parts: Sequence[Reading]) -> bool:
        inputs = [self._best(column) for column in self._readings if column.hint.kind is Kind.DC]
        return all(any(relations.is_ac_of(part.rates, dc.rates) for dc in inputs) for part in parts)

    def _groups(self, readings: Sequence[Reading]) -> list[Group]:
        """Columns that are named alike are added up, if the rating can give their sum."""
        groups = []
        for group in grouped(readings):
            share = MOST_SHARE if group.rank == NAMED else _WHOLE_SHARE
            level_w = peak_of(hourly_means(self._table, group.rates))
            apart = not self._fits_rating(level_w, share) and not any(one.objection for one in group.readings)
            groups += [Group([one]) for one in group.readings] if apart else [group]
        return groups

    def _without_lesser(self, groups: list[Group]) -> list[Group]:
        """Leave out each group that repeats another, is its DC input, or is what a house leaves of it."""
        left = sorted(groups, key=_preference)
        for test in (self._repeats, self._is_surplus, self._is_input, self._is_light, self._is_its_counter):
            for kept, other in itertools.permutations(list(left), 2):
                if kept in left and other in left and (reason := test(other, kept)):
                    self._drop(other, reason)
                    left.remove(other)
        return left

    def _is_light(self, other: Group, kept: Group) -> str | None:
        rated_w, column = self._yardstick.rated, other.readings[0].column
        if rated_w is None or other.rank > ANONYMOUS or other.readings[0].confirmed:
            return None
        if other.peak > kept.peak and light_behind(self._table, kept.readings[0].column, other.rates, rated_w):
            return None
        is_light = light_behind(self._table, column, kept.rates, rated_w)
        return f"it has the size and the shape of the light behind {kept}" if is_light else None

    def _repeats(self, other: Group, kept: Group) -> str | None:
        if other.form is kept.form is Form.RATE or other.form is kept.form is Form.AMOUNT:
            same = relations.mismatch(other.rates, kept.rates) < relations.SAME
            # Two like inverters under names that do not tell.
            same &= not (self._may_be_parts(other, kept) and max(other.rank, kept.rank) == ANONYMOUS)
            same &= not (_may_be_input(other, kept) and relations.is_ac_of(kept.rates, other.rates))
            same &= not (_may_be_input(kept, other) and relations.is_ac_of(other.rates, kept.rates))
        else:
            same = _preference(kept) <= _preference(other) and relations.is_same_energy(
                self._table, other.rates, kept.rates
            )
            # The counter may belong to the AC beside this DC.
            same &= not (other.form is Form.COUNTER and kept.form is not Form.COUNTER)
        if same:
            kept.rank = max(kept.rank, other.rank)
        return f"it repeats {kept}" if same else None

    def _may_be_parts(self, one: Group, other: Group) -> bool:
        return self._yardstick.rated is not None and self._fits_rating(one.peak + other.peak, 1.0)

    def _is_input(self, other: Group, kept: Group) -> str | None:
        if Form.COUNTER in (other.form, kept.form) or not _may_be_input(other, kept):
            return None
        if (other.readings[0], kept.readings[0]) in self._totals:
            return None
        # They could be two inverters of nearly one size, unless the name of one speaks of the inverter's side.
        if self._may_be_parts(other, kept) and kept.kind is other.kind:
            return None
        if not relations.is_ac_of(kept.rates, other.rates):
            return None
        self._inputs.append((other, kept))
        kept.rank = max(kept.rank, other.rank)
        return f"it is a few per cent above {kept}, like its DC input"

    def _is_surplus(self, other: Group, kept: Group) -> str | None:
        if other.rank > kept.rank or not self._table.has_hours or not all(one.dark for one in kept.readings):
            return None
        if self._may_be_parts(other, kept) and other.rank == NAMED:
            return None
        exact = other.form is kept.form is not Form.COUNTER
        pair = (other.rates, kept.rates) if exact else self._hourly(other.rates, kept.rates)
        return f"it is what is left of {kept} after a load, like a feed-in" if relations.is_surplus_of(*pair) else None

    def _is_its_counter(self, other: Group, kept: Group) -> str | None:
        if other.form is not Form.COUNTER or kept.form is Form.COUNTER:
            return None
        if relations.is_same_energy(self._table, other.rates, kept.rates):
            self._counters.setdefault(kept, []).insert(0, other)
            kept.rank = max(kept.rank, other.rank)
            return f"it counts {kept}"
        # A counter that disagrees is stored too, and the summary and each import tell of it.
        if (
            other.rank > ANONYMOUS < kept.rank
            and not relations.correlation(*self._hourly(other.rates, kept.rates)) < 0.9
        ):
            self._counters.setdefault(kept, []).append(other)
            kept.rank = max(kept.rank, other.rank)
            return f"it is a counter, and {kept} is a power"
        return None

    def _best_named(self, groups: list[Group]) -> list[Group]:
        best = max(groups, key=lambda group: group.rank, default=None)
        if best is None:
            return []
        for group in groups:
            if group.rank < best.rank:
                self._drop(group, f"the name of {best} says more")
        return [group for group in groups if group.rank == best.rank]

    def _counter_of(self, chosen: Group) -> Roles:
        if not (counters := self._counters.get(chosen)):
            return {}
        counter = min(counters, key=lambda one: abs(np.nan_to_num(relations.energy_ratio(one.rates, chosen.rates)) - 1))
        agrees = relations.is_same_energy(self._table, counter.rates, chosen.rates)
        better = not agrees and rank_of(counter.readings[0].column) > rank_of(chosen.readings[0].column)
        return {"ac_energy" if better else CHECK: counter.readings}

    def _dc(self, ac: Group | None) -> Roles:
        named = [self._best(column) for column in self._readings if column.hint.kind is Kind.DC and not column.roles]
        self._table.reasons |= {one.column: one.objection for one in named if one.objection}
        groups = self._groups(self._without_parts([one for one in named if not one.objection]))
        groups += [dc for dc, its_ac in self._inputs if ac and its_ac.readings == ac.readings]
        groups = [group for group in groups if group.form is not Form.COUNTER]
        if ac is not None:
            ratios = {group: relations.energy_ratio(*self._hourly(ac.rates, group.rates)) for group in groups}
            for group in groups:
                self._drop(group, f"it is no DC input of {ac}, which is {100 * ratios[group]:.0f} % of it")
            # A battery between the two takes its share.
            fitting = [group for group in groups if 0.6 < ratios[group] < 1.05]
            groups = sorted(fitting, key=lambda group: (round(abs(ratios[group] - 0.96), 2), _preference(group)))
            for group in groups[1:]:
                self._drop(group, f"{groups[0]} is the DC power")
        elif len(groups := self._without_lesser(groups)) > 1:
            choices = [self._choice(group, role="dc_power") for group in groups]
            raise OpenQuestionError("Several columns could be the array's DC power.", choices)
        return {"dc_power": groups[0].readings} if groups else {}

    def _grid(self, role: str, kind: Kind, ac: Group | None) -> Roles:
        """A meter is not held to the night. Where the file's units are missing or wrong, it is read like the output."""
        meters, like = [], ac.readings[0] if ac else None
        for column in self._readings:
            if column.hint.kind is not kind or column.roles:
                continue
            readings = readings_of(self._table, column, ELECTRIC, self._yardstick._replace(light=None), meter=True)
            if like and like.column.hint.unit == column.hint.unit and like.unit != column.hint.unit:
                readings = [one for one in readings if one.unit == like.unit]
            elif column.hint.quantity == units.ENERGY:
                readings = [one for one in readings if one.form is not Form.RATE]
            if readings and len(close := rivals(readings)) == 1 and close[0].form is not Form.RATE and close[0].peak:
                meters += close
        groups = sorted(grouped(meters), key=_preference)
        return {role: groups[0].readings} if groups else {}

    def _of_flows(self) -> list[Group]:
        """Return the sums that could be the generation, in a file that has only its parts: feed-in and own use."""
        flows: dict[Kind, list[Reading]] = {Kind.SOLD: [], Kind.OWN_USE: [], Kind.BATTERY: []}
        for best in (self._best(column) for column in self._readings if not column.roles):
            flows.get(best.column.hint.kind, []).extend([best] * (not best.objection))
        sold, own, stored = flows.values()
        if len(sold) != 1 or len(own) != 1 or sold[0].form is not own[0].form:
            return []
        # Own use may or may not include what went into a battery.
        return [Group([*sold, *own]), *(Group([*sold, *own, one]) for one in stored if one.form is own[0].form)]

    def _question(self, groups: list[Group]) -> OpenQuestionError:
        choices = [self._choice(group) for group in groups[:_MOST_CHOICES]]
        whole = Group([one for group in groups for one in group.readings])
        apart = len(set(whole.readings)) == len(whole.readings)
        if apart and len({group.form for group in groups}) == 1 and self._fits_rating(whole.peak, _WHOLE_SHARE):
            choices.append(self._choice(whole))
        doubtful = not any(one.dark for one in whole.readings) and groups[0].rank < NAMED
        return OpenQuestionError("Several columns could be the array's AC output.", [*choices, *[_NONE] * doubtful])

    def _choice(self, group: Group, remark: str = "", role: str = "") -> Choice:
        answers = [("column", f"{role or _role_of(one.form)}={one.column.name}") for one in group.readings]
        first, size = group.readings[0], f", which peaks at {rounded(group.peak / 1000)} kW"
        for one in group.readings:
            answers += one.answers if len(rivals(self._readings[one.column])) > 1 < len(group.readings) else []
        if len(rivals(self._readings[first.column])) > 1 or first.doubt >= IMPOSSIBLE:
            size = ""
        return Choice(f"{group}{size}{remark}", answers)


_NONE = Choice("the file has no output", [("column", "ac_power=")])


def may_be_electric(column: Column) -> bool:
    if column.roles:
        return not set(column.roles).isdisjoint((*AC_ROLES, *GRID_ROLES, "dc_power"))
    return column.hint.quantity in (units.POWER, units.ENERGY, None) and column.filled.size > 0


def _role_of(form: Form) -> str:
    """Energy per row is stored as a power."""
    return "ac_energy" if form is Form.COUNTER else "ac_power"


def _may_be_input(larger: Group, smaller: Group) -> bool:
    return larger.kind is not Kind.AC and smaller.kind is not Kind.DC and bool(smaller.rank or not larger.rank)


def _is_like_its_largest(reading: Reading, group: Group) -> bool:
    largest = max(group.readings, key=lambda one: one.peak)
    return reading is not largest and reading.unit == largest.unit


def _preference(group: Group) -> tuple[float, ...]:
    """Of two that say the same: a power before a counter, the plainer name, the total, and a count that never falls."""
    falls = group.readings[0].column.rises_and_falls[1] if group.form is Form.COUNTER else 0
    own_rank = rank_of(group.readings[0].column)
    return list(Form).index(group.form), -own_rank, group.kind is not Kind.AC, len(group.readings), falls > 0
