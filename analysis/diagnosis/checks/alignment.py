"""A pyranometer that does not face the way its array does, so that its sunny days have the wrong shape."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from analysis.common import Floats
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding
from analysis.diagnosis.jumps import find_jumps
from analysis.diagnosis.plant import Plant
from analysis.diagnosis.turns import DAY_ERROR, LIKELY_TURN_DEG, Witness, Witnesses, angle_deg, turned
from analysis.model.sky import Plane

# Each pair is a turn sideways and one up the slope.
_SMALLEST_DEG = np.array([4.5, 8.0])
#: Without the array's word, haze that comes and goes with the hour could pass for less, and for any tilt.
_SMALLEST_ALONE_DEG = np.array([12.0, np.inf])
#: Modules are warmer in the afternoon than their sensor says.
_ARRAY_BIAS_DEG = np.array([1.5, 2.0])
#: A site file's plane is seldom surveyed, and a clock may be some minutes off.
_SKY_BIAS_DEG = np.array([4.0, 4.0])
#: In standard errors. A few days have too few clouds to show that two loggers are out of step.
_SURE, _SURE_IN_DAYS = 2.1, 2.7
_SURE_ALONE = 5.0
_SHORTEST_DAYS = 10
_ARRAY_ALONE = "the array"
_APART = 20
#: As much as one jump of 5 % adds.
_UNREST = _APART * 0.05**2
_RIDGE = (DAY_ERROR / LIKELY_TURN_DEG) ** 2


def check_alignment(plant: Plant, name: str) -> list[Finding]:
    """Test the stretches of days in which both witnesses see the greatest turn, one after the other."""
    if plant.clear is None or plant.setup.plane is None:
        return []
    witnesses = Witnesses(plant, name, plant.clear, plant.setup.plane)
    test = partial(_misalignment, plant, name, witnesses)
    if plant.days < 3 * _SHORTEST_DAYS and (throughout := test((0, plant.days))):
        return [throughout]
    if not (heard := witnesses.throughout):
        return []
    daily = [witness.daily_evidence(plant.days) for witness in (heard[0], heard[-1])]
    findings, free = list[Finding](), [(0, plant.days)]
    for _ in range(3 + plant.days // 365):
        options = [(*_best_span(daily, *days), days) for days in free if daily[0][slice(*days)].any()]
        if not options:
            break
        _, span, days = max(options)
        if found := test(span):
            dated = _by_level(witnesses, span, days)
            if dated != span and (better := test(dated)):
                found, span = better, dated
            findings.append(found)
        free.remove(days)
        free += [rest for rest in ((days[0], span[0]), (span[1], days[1])) if rest[1] - rest[0] >= _SHORTEST_DAYS]
    return _joined(plant, test, sorted(findings, key=lambda finding: finding.since))


def _joined(plant: Plant, test: Callable[[tuple[int, int]], Finding | None], findings: list[Finding]) -> list[Finding]:
    """Make one finding of stretches that face much the same way, if the days between them do too."""
    joined: list[Finding] = []
    for finding in findings:
        if (
            joined
            and angle_deg(*(fix.planes[0] for f in (joined[-1], finding) for fix in f.corrections if fix.planes)) < 15
        ):
            days = (plant.day_of(joined[-1].since), plant.day_of(finding.until))
            if both := test(days):
                joined[-1] = both
                continue
        joined.append(finding)
    return joined


def _by_level(witnesses: Witnesses, span: tuple[int, int], within: tuple[int, int]) -> tuple[int, int]:
    """Date a turn by the days' levels, which it moves too, and which show its edges where the shapes hardly do."""
    if (shortfall := witnesses.shortfall) is None:
        return span
    unrest = _unrest(witnesses, witnesses.on(span)[0].fit.turn_deg)
    jumps = [jump.day for jump in find_jumps(shortfall.level, shortfall.error) if within[0] < jump.day < within[1]]
    middle = sum(span) / 2
    firsts = [span[0], within[0], *(jump for jump in jumps if jump < middle)]
    stops = [span[1], within[1], *(jump for jump in jumps if jump > middle)]
    return min(itertools.product(firsts, stops), key=lambda days: unrest(days) * (0.9 if days == span else 1))


def _unrest(witnesses: Witnesses, turn_deg: Floats) -> Callable[[tuple[int, int]], float]:
    """Return how much the daily level moves once a turn is undone on some days.

    A wrong edge leaves a jump in the level, or makes one. Dust and seasons move it only slowly.
    """
    if not witnesses.throughout:
        return lambda _: 0.0
    witness = witnesses.throughout[0]
    day = np.unique(witness.day)
    level, effect = witness.daily(witness.excess), witness.daily(witness.effect(turn_deg))

    def unrest(days: tuple[int, int]) -> float:
        left = level - effect * ((days[0] <= day) & (day < days[1]))
        apart = min(_APART, len(left) // 3 + 1)
        return float(np.square(left[apart:] - left[:-apart]).clip(max=0.02).sum())

    return unrest


def _best_span(daily: list[Floats], first: int, stop: int) -> tuple[float, tuple[int, int]]:
    """Return the days, among some, whose turn explains most, and how much. Each witness's evidence adds up by day."""
    own, sky = (np.concatenate([np.zeros((1, 2, 3)), np.cumsum(days, axis=0)]) for days in daily)

    def explained(begin: np.ndarray, end: np.ndarray) -> Floats:
        sums = [total[end] - total[begin] for total in (own, sky)]
        turns = [np.linalg.solve(s[..., :2] + _RIDGE * np.eye(2), s[..., 2:])[..., 0] for s in sums]
        agreed = np.minimum(*((turn * sums[0][..., 2]).sum(axis=-1) for turn in turns))
        return np.where(end - begin >= min(_SHORTEST_DAYS, stop - first), agreed, -np.inf)

    stride = (stop - first) // 60 + 1
    begins = ends = np.append(np.arange(first, stop, stride), stop)
    for _ in range(2):
        begin, end = np.broadcast_arrays(begins[:, None], ends)
        gains = explained(begin, np.maximum(begin, end))
        best = np.unravel_index(gains.argmax(), gains.shape)
        span = (int(begin[best]), int(end[best]))
        begins, ends = (np.arange(edge - stride, edge + stride + 1).clip(first, stop) for edge in span)
    # Days that say nothing either way belong to it: a sensor is more often turned from the start than knocked.
    for wider in ((first, stop), (first, span[1]), (span[0], stop)):
        if explained(*np.array(wider)) > (0.5 if stop - first < 30 else 0.93) * gains[best]:
            return float(gains[best]), wider
    return float(gains[best]), span


def misalignment(plant: Plant, name: str, days: tuple[int, int]) -> Finding | None:
    if plant.clear is None or plant.setup.plane is None:
        return None
    return _misalignment(plant, name, Witnesses(plant, name, plant.clear, plant.setup.plane), days)


def _misalignment(plant: Plant, name: str, witnesses: Witnesses, days: tuple[int, int]) -> Finding | None:
    heard = witnesses.on(days)
    if not heard or plant.setup.plane is None:
        return None
    best, sunny_days = heard[0].fit, len(np.unique(heard[0].day))
    evidence: str | None
    if len(heard) == 1:
        smallest, evidence = np.maximum(_SMALLEST_ALONE_DEG, 3 * best.error_deg), "the clear sky"
        if sunny_days < min(max(plant.days // 5, 3), 60) or np.hypot(*best.turn_deg / smallest) <= 1:
            return None
    elif not (evidence := _agreed(heard[0], heard[1], sunny_days)):
        return None
    # Of the tilts that a few days leave open, the best is the one that makes the array seem a usual one.
    turn = best.turn_deg if plant.seen_w_m2 is None else heard[0].levelled(-math.log(plant.usual_output), 0.06)
    if evidence == _ARRAY_ALONE:
        # A season's shade on the array bends its days as a tilt would, but does not move their level to match.
        unrest = _unrest(witnesses, best.turn_deg)
        unmoved = days != (0, plant.days) and unrest(days) > unrest((0, 0)) + _UNREST
        if np.hypot(*turn / _SMALLEST_DEG) < 0.7 or (unmoved and abs(turn[0]) < _SMALLEST_DEG[0]):
            return None
    wanted, faced = plant.setup.plane, turned(plant.setup.plane, turn)
    faced = Plane(round(faced.tilt_deg), round(faced.azimuth_deg) % 360)
    turn_deg = round(angle_deg(faced, wanted))
    message = (
        f"the pyranometer is misaligned by {turn_deg}°. Set against {evidence}, its readings on {sunny_days} "
        f"sunny day{'s' * (sunny_days > 1)} fit tilt {faced.tilt_deg:g}° and azimuth {faced.azimuth_deg:g}°, "
        f"where the array has {wanted.tilt_deg:g}° and {wanted.azimuth_deg:g}°."
    )
    if (doubt_deg := best.error_deg[1]) > 4:
        message += f" These days leave the tilt open by {doubt_deg:.0f}°, so measure it."
    fix = Correction(planes=(faced, wanted))
    return plant.finding("misaligned_pyranometer", name, days, turn_deg, "°", message, fix)


def _agreed(array: Witness, sky: Witness, sunny_days: int) -> str | None:
    """Return who bears witness to a turn. By the sky's word alone, the array might be turned too."""
    turn = array.fit.turn_deg
    by_array, precision = array.fit.word(_ARRAY_BIAS_DEG)
    sure = np.sqrt(by_array @ precision @ by_array)
    by_sky, precision = sky.fit.word(_SKY_BIAS_DEG)
    # The logarithm of how much likelier the sky's word is with this turn than with none.
    support = float(turn @ precision @ (by_sky - turn / 2))
    needed = _SURE if sunny_days >= 7 else _SURE_IN_DAYS
    if np.hypot(*turn / _SMALLEST_DEG) <= 1 or sure + np.clip(support, -3, 2) / 2 < needed:
        return None
    both = "the array and the clear sky" if support > 0.5 else None
    # A few days' haze can hide a turn from the sky, or feign one. That of months cannot.
    if sunny_days >= 30 and support > 2:
        return both
    if sunny_days >= 30 and not both and (sure < _SURE_ALONE or support < -1.5):
        return None
    # By the array's word alone, it might lie in shade. But a shadow bends one half of the day, and a turn both.
    return (both or _ARRAY_ALONE) if array.shadow_cost() - array.fit.cost + 2 * min(support, 4) > 3 else None
