"""Of several columns that could be an output, leave out those that another one explains."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from daq.files.plausibility import MOST_SHARE
from daq.files.proposal import relations
from daq.files.proposal.columns import Column, Table, peak_of
from daq.files.proposal.groups import ANONYMOUS, NAMED, Group, grouped, names_of, rank_of
from daq.files.proposal.light import light_behind
from daq.files.proposal.names import Kind
from daq.files.proposal.readings import DAY_OVER_PEAK, IMPOSSIBLE, Form, Reading, hourly_means

#: A total that is computed, and not measured by another meter, is this close to its parts.
_EXACT = 0.003
#: The parts of one plant add up to no more than this share of its rating.
WHOLE_SHARE = 1.15
#: A counter that correlates with a power this well counts it, even if one of their units is wrong.
_SAME_SHAPE = 0.9


class Sieve:
    def __init__(
        self, table: Table, flows: Sequence[Reading], family: Mapping[Column, object], rated_w: float | None
    ) -> None:
        """`flows` are all the table's powers and energies, whatever they are named."""
        self._table, self._flows, self._family, self._rated_w = table, flows, family, rated_w
        #: For a group, the counters of its energy.
        self.counters: dict[Group, list[Group]] = {}
        #: Each group that is a DC input, with its AC output.
        self.inputs: list[tuple[Group, Group]] = []
        #: Each total, with one of its parts.
        self._totals: set[tuple[Reading, Reading]] = set()

    def drop(self, group: Group, reason: str) -> None:
        self._table.reasons |= {one.column: reason for one in group.readings}

    def fits_rating(self, peak_w: float, share: float) -> bool:
        rated_w = self._rated_w
        return rated_w is None or peak_w <= share * rated_w * (DAY_OVER_PEAK if self._table.is_daily else 1)

    def _without_parts(self, candidates: list[Reading]) -> list[Reading]:
        """A total is the sum of its phases, and generation the sum of feed-in and own use. Neither counts twice."""
        others = [one for one in self._flows if one.column.hint.kind is not Kind.DC]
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
                if error > _EXACT and self.fits_rating(2 * total.peak, WHOLE_SHARE):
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
        inputs = [one for one in self._flows if one.column.hint.kind is Kind.DC]
        return all(any(relations.is_ac_of(part.rates, dc.rates) for dc in inputs) for part in parts)

    def wholes(self, candidates: list[Reading]) -> list[Group]:
        """Leave out the parts of totals, and add up columns that are named alike, if the rating can give their sum."""
        groups = []
        for group in grouped(self._without_parts(candidates)):
            share = MOST_SHARE if group.rank == NAMED else WHOLE_SHARE
            level_w = peak_of(hourly_means(self._table, group.rates))
            apart = not self.fits_rating(level_w, share) and not any(one.objection for one in group.readings)
            groups += [Group([one]) for one in group.readings] if apart else [group]
        return groups

    def without_lesser(self, groups: list[Group]) -> list[Group]:
        """Leave out each group that repeats another, is its DC input, or is what a house leaves of it."""
        left = sorted(groups, key=preference)
        if len(left) > relations.MOST_COMPARED:
            return left
        for test in (self._repeats, self._is_surplus, self._is_input, self._is_light, self._is_its_counter):
            for kept, other in itertools.permutations(list(left), 2):
                if kept in left and other in left and (reason := test(other, kept)):
                    self.drop(other, reason)
                    left.remove(other)
        return left

    def _is_light(self, other: Group, kept: Group) -> str | None:
        rated_w, column = self._rated_w, other.readings[0].column
        if rated_w is None or other.rank > ANONYMOUS or other.readings[0].confirmed:
            return None
        if other.peak > kept.peak and light_behind(self._table, kept.readings[0].column, other.rates, rated_w):
            return None
        is_light = light_behind(self._table, column, kept.rates, rated_w)
        return f"it has the size and the shape of the light behind {kept}" if is_light else None

    def _repeats(self, other: Group, kept: Group) -> str | None:
        if other.form is Form.COUNTER is not kept.form or self._may_be_twins(other, kept):
            return None
        if other.form is kept.form is not Form.COUNTER:
            same = relations.mismatch(other.rates, kept.rates) < relations.SAME
            sides = ((other, kept), (kept, other))
            same &= not any(_may_be_input(dc, ac) and relations.is_ac_of(ac.rates, dc.rates) for dc, ac in sides)
        else:
            same = preference(kept) <= preference(other)
            same &= relations.is_same_energy(self._table, other.rates, kept.rates)
            # Of two counters that differ by an inverter's loss, the lower is the AC.
            if other.form is kept.form and preference(kept) == preference(other):
                same &= relations.energy_ratio(other.rates, kept.rates) > 1 - relations.SAME
        if same:
            kept.rank = max(kept.rank, other.rank)
        return f"it repeats {kept}" if same else None

    def _may_be_twins(self, one: Group, other: Group) -> bool:
        """Two like inverters give the same numbers too. They may be that if the rating has room for both."""
        if len(one.readings) > 1 or len(other.readings) > 1 or not self._may_be_parts(one, other):
            return False
        first, second = one.readings[0].column, other.readings[0].column
        # A day's count and a lifetime's are of different sizes.
        of_one_size = 0.5 < peak_of(np.abs(first.values)) / peak_of(np.abs(second.values)) < 2
        return of_one_size and (first.hint.kind, first.hint.unit) == (second.hint.kind, second.hint.unit)

    def _may_be_parts(self, one: Group, other: Group) -> bool:
        return self._rated_w is not None and self.fits_rating(one.peak + other.peak, 1.0)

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
        self.inputs.append((other, kept))
        kept.rank = max(kept.rank, other.rank)
        return f"it is a few per cent above {kept}, like its DC input"

    def _is_surplus(self, other: Group, kept: Group) -> str | None:
        if other.rank > kept.rank or not self._table.has_hours or not all(one.dark for one in kept.readings):
            return None
        if self._may_be_parts(other, kept) and other.rank == NAMED:
            return None
        exact = other.form is kept.form is not Form.COUNTER
        pair = (other.rates, kept.rates) if exact else relations.hourly_pair(self._table, other.rates, kept.rates)
        return f"it is what is left of {kept} after a load, like a feed-in" if relations.is_surplus_of(*pair) else None

    def _is_its_counter(self, other: Group, kept: Group) -> str | None:
        if other.form is not Form.COUNTER or kept.form is Form.COUNTER:
            return None
        if relations.is_same_energy(self._table, other.rates, kept.rates):
            self.counters.setdefault(kept, []).insert(0, other)
            kept.rank = max(kept.rank, other.rank)
            return f"it counts {kept}"
        # A counter that disagrees is stored too, and the summary and each import tell of it.
        if (
            other.rank > ANONYMOUS < kept.rank
            and not relations.correlation(*relations.hourly_pair(self._table, other.rates, kept.rates)) < _SAME_SHAPE
        ):
            self.counters.setdefault(kept, []).append(other)
            kept.rank = max(kept.rank, other.rank)
            return f"it is a counter, and {kept} is a power"
        return None

    def best_named(self, groups: list[Group]) -> list[Group]:
        best = max(groups, key=lambda group: group.rank, default=None)
        if best is None:
            return []
        for group in groups:
            if group.rank < best.rank:
                self.drop(group, f"the name of {best} says more")
        return [group for group in groups if group.rank == best.rank]


def _may_be_input(larger: Group, smaller: Group) -> bool:
    return larger.kind is not Kind.AC and smaller.kind is not Kind.DC and bool(smaller.rank or not larger.rank)


def preference(group: Group) -> tuple[float, ...]:
    """Of two that say the same: a power before a counter, the plainer name, the total, and a lifetime's count."""
    column = group.readings[0].column
    counts = column.filled[column.filled != 0]
    restarts = group.form is Form.COUNTER and np.abs(counts).min() < np.ptp(counts)
    return list(Form).index(group.form), -rank_of(column), group.kind is not Kind.AC, len(group.readings), restarts
