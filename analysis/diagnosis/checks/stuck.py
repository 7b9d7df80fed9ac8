"""A value that stays the same while what it measures must have changed."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding, Odd, groups
from analysis.diagnosis.plant import DAY_S, UNITS, Plant, Role
from analysis.robust import quantile, row_quantile, true_runs

_HOUR_S = 3600
_SHORTEST_S = 1800
_FEWEST_RECORDS = 3
_DARK_W_M2 = 20
#: No thermometer outdoors stays within this for a whole day.
_LEAST_DAILY_RANGE_K = 0.25


class Flats:
    """Takes an array's records in order of time, some days at once, and keeps the stretches of one value."""

    def __init__(self) -> None:
        self._flats: defaultdict[str, list[Odd]] = defaultdict(list)

    def take(self, start_s: Floats, step_s: int, channels: Mapping[str, Floats]) -> None:
        for name, values in channels.items():
            (known,) = np.nonzero(~np.isnan(values))
            if not len(known):
                continue
            cuts = np.concatenate([[0], np.flatnonzero(np.diff(values[known])) + 1, [len(known)]])
            worth = np.diff(cuts) >= max(_FEWEST_RECORDS, _SHORTEST_S / step_s)
            # The stretches at the two ends may go on in the records beyond.
            worth[[0, -1]] = True
            flats = self._flats[name]
            for first, stop in zip(cuts[:-1][worth].tolist(), cuts[1:][worth].tolist(), strict=True):
                since, until = start_s[known[first]], start_s[known[stop - 1]] + step_s
                flat = Odd(float(since), float(until), float(values[known[first]]), stop - first)
                if first == 0 and flats and flats[-1].value == flat.value:
                    before = flats.pop()
                    flat = flat._replace(since=before.since, records=before.records + flat.records)
                flats.append(flat)

    def at_a_value(self, plant: Plant) -> list[Finding]:
        return self._findings(plant, zero=False)

    def at_zero(self, plant: Plant) -> list[Finding]:
        """Ask this once the others are left out, or a stuck witness would make every night a fault."""
        return self._findings(plant, zero=True)

    def _findings(self, plant: Plant, *, zero: bool) -> list[Finding]:
        """Judge the stretches by what the rest of the array did meanwhile."""
        findings, frozen = [], list[Odd]()
        for name, role in sorted(plant.setup.channels.items(), key=lambda item: item[1] != "irradiance"):
            judge = _Judge(plant, name, role, frozen)
            long = [f for f in self._flats[name] if f.records >= _FEWEST_RECORDS and f.until - f.since >= _SHORTEST_S]
            stuck = [flat for flat in long if judge.is_zero(flat) == zero and judge.is_stuck(flat)]
            # A flicker does not end it.
            stuck += [
                flat
                for near in groups((f for f in long if f.value and any(f.value == s.value for s in stuck)), _SHORTEST_S)
                if any(flat in stuck for flat in near)
                for flat in near
            ]
            if role == "irradiance":
                frozen += [flat for flat in stuck if flat.value > _DARK_W_M2]
            if role.endswith("temperature") and not zero:
                stuck += _barely_moving(plant, name)
            last = self._flats[name][-1].until if self._flats[name] else 0
            findings += [_finding(name, role, group, last) for group in groups(stuck, 7 * DAY_S)]
        return findings


class _Judge:
    def __init__(self, plant: Plant, name: str, role: Role, frozen: list[Odd]) -> None:
        self._plant, self._role, self._frozen = plant, role, frozen
        self._own = plant.values[name].ravel()
        self._top = quantile(np.abs(self._own), 0.99)
        self._never_moves = np.fmax.reduce(self._own) - np.fmin.reduce(self._own) <= 1e-9 * self._top
        light = plant.output_w_m2 if role == "irradiance" else plant.total("irradiance")
        usable = light is not None and not (role == "irradiance" and plant.setup.has_battery)
        self._light = light.ravel() if light is not None and usable else np.full(len(self._own), np.nan)
        bright = self._light > 300
        self._per_light = quantile(np.abs(self._own[bright]) / self._light[bright])
        # The inverter's other side, as a share of the rating. It speaks for a channel only if that has no sibling.
        setup = plant.setup
        sides = setup.inputs_w(plant.values) if role == "ac_power" else {n: plant.values[n] for n in setup["ac_power"]}
        self._other_side = np.full(len(self._own), np.nan)
        if sides and len(setup[role]) == 1 and not setup.has_battery:
            self._other_side = np.sum(list(sides.values()), axis=0).ravel() / setup.rated_w

    def is_zero(self, flat: Odd) -> bool:
        if self._role.endswith("temperature"):
            return False
        return abs(flat.value) <= (_DARK_W_M2 if self._role == "irradiance" else 0.05 * self._top)

    def is_stuck(self, flat: Odd) -> bool:
        plant = self._plant
        first = max(math.ceil((flat.since - plant.first_s) / plant.step_s), 0)
        inside = np.arange(first, min(int((flat.until - plant.first_s) // plant.step_s), len(self._own)))
        steps, inside = len(inside), inside[~np.isnan(self._own[inside])]
        if not len(inside):
            # All were outliers: a broken probe's -242 °C.
            return steps > 0 and self._role.endswith("temperature")
        hours = len(inside) * plant.step_s / _HOUR_S
        if self._role == "irradiance":
            return self._irradiance(flat, inside, hours)
        # A logger that hangs repeats every channel.
        if flat.value and any(abs(flat.since - f.since) + abs(flat.until - f.until) <= 120 for f in self._frozen):
            return True
        swing = _range(self._light[inside])
        if self._role == "module_temperature":
            # Melting snow holds a module at 0 °C.
            return hours >= 24 or (hours >= 1 and flat.records >= 4 and swing > 300 and abs(flat.value) >= 1)
        if self._role == "air_temperature":
            # By the sea, a thermometer that gives whole degrees can rest for a day.
            return hours >= 48 or (hours >= 12 and swing > 600 and flat.value % 0.5 != 0)
        if math.isnan(plant.setup.rated_w):
            return bool(self._never_moves) and hours >= 24
        return self._electrical(flat, inside, hours, swing)

    def _irradiance(self, flat: Odd, inside: np.ndarray, hours: float) -> bool:
        light = self._light[inside]
        if not self.is_zero(flat):
            return (hours >= 3 and flat.records >= 6) or _range(light) > max(60, 0.25 * np.fmax.reduce(light))
        if self._plant.clear is None:
            return hours >= 30 or self._hours(light > 150) >= 1
        sun_is_up = self._plant.clear.sky.up.ravel()[inside] > 0.2
        return self._hours(sun_is_up) >= 5 or self._hours(light > 150) >= 1

    def _electrical(self, flat: Odd, inside: np.ndarray, hours: float, swing: float) -> bool:
        other_side = self._other_side[inside]
        if self.is_zero(flat):
            # Nothing in the sun is an outage, unless the inverter's other side shows power.
            return self._hours((other_side > 0.15) & ~(self._light[inside] < 100)) >= 2
        if self._role == "dc_voltage":
            return hours >= 24 and not self._never_moves and not self._plant.setup.has_battery
        if self._plant.setup.has_battery:
            # The charge controller and the load hold what they like.
            return hours >= 18 and self._role != "ac_power"
        # An inverter at its limit is flat too, but only while the sun can keep it there, and on both its sides.
        unsupplied = swing > 60 and np.fmin.reduce(self._light[inside]) * self._per_light < 0.6 * abs(flat.value)
        return bool(hours >= 18 or unsupplied or _range(other_side) > max(0.08, 0.3 * np.fmax.reduce(other_side)))

    def _hours(self, steps: np.ndarray) -> float:
        return float(steps.sum()) * self._plant.step_s / _HOUR_S


def _range(values: Floats) -> float:
    return float(np.fmax.reduce(values) - np.fmin.reduce(values))


def _barely_moving(plant: Plant, name: str) -> list[Odd]:
    """Return the days on which a thermometer shows nothing but its converter's noise."""
    table, least = plant.values[name], plant.steps_in(20 * _HOUR_S)
    swing = row_quantile(table, 1.0, least) - row_quantile(table, 0.0, least)
    level = row_quantile(table)
    return [
        Odd(plant.day_s(first), plant.day_s(stop), quantile(level[first:stop]))
        for first, stop in true_runs((swing < _LEAST_DAILY_RANGE_K) & (swing > 1e-9) & (np.abs(level) >= 1))
    ]


def _finding(name: str, role: Role, group: list[Odd], last_s: float) -> Finding:
    spans = [(part[0].since, max(flat.until for flat in part)) for part in groups(group, _HOUR_S)]
    hours = round(sum(until - since for since, until in spans) / _HOUR_S, 1)
    longest = max(group, key=lambda flat: flat.until - flat.since)
    message = f"the value is stuck. It stays at {longest.value:.5g} {UNITS[role]} for {hours:g} h"
    if len(spans) > 1:
        message = (
            f"the value is stuck {len(spans)} times, longest at {longest.value:.5g} {UNITS[role]}, for {hours:g} h"
        )
    message += ", while what it measures must have changed."
    ongoing = spans[-1][1] >= last_s
    fixes = [Correction(since, math.inf if until >= last_s else until, leave_out=True) for since, until in spans]
    return Finding("stuck", (name,), spans[0][0], spans[-1][1], ongoing, hours, "h", message, tuple(fixes))
