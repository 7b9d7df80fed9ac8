"""A string is lost from one day to the next, by a fixed share, in any light. Shade, snow, dust and limits are not."""

import math
from collections.abc import Iterator

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats
from analysis.diagnosis.checks.output import is_freezing
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.episodes import Episode
from analysis.diagnosis.findings import Finding
from analysis.diagnosis.jumps import Jump, find_jumps
from analysis.diagnosis.plant import Plant
from analysis.diagnosis.shortfall import Shortfall, daily_shortfall
from analysis.diagnosis.witnesses import echo
from analysis.robust import quantile, running_median, spread

#: One string of fourteen. Rain and dust move a whole array by nearly as much.
_SMALLEST = 0.07
#: A loss from the first day on has no onset to show that it was sudden.
_SMALLEST_FROM_START = 0.15


def check_strings(plant: Plant) -> list[Finding]:
    """Each DC input or inverter is judged by itself, where one string is a greater share."""
    light, parts = plant.total("irradiance"), plant.setup.outputs_w(plant.values)
    if light is None or plant.seen_w_m2 is None:
        return []
    findings = []
    for name, power_w in parts.items():
        seen = np.where(np.isnan(plant.seen_w_m2), np.nan, power_w / plant.heat_factor)
        seen *= STC_IRRADIANCE_W_M2 * len(parts) / plant.setup.rated_w
        # An input that gives nothing counts as a fiftieth, so that its noise does not count at all.
        shortfall = daily_shortfall(plant, light, np.maximum(seen, 0.02 * light))
        if len(parts) > 1 and quantile(shortfall.level, 0.0) > math.log(30):
            findings.append(_lost(plant, name, (0, plant.days), math.inf, "It gives nothing while the others produce."))
        for loss in _losses(shortfall):
            if not _is_a_string(plant, loss, shortfall):
                continue
            evidence = "The loss is sudden, steady, and the same in dull light."
            if echo(plant, plant.setup["irradiance"][0], loss).error > loss.size / 2:
                evidence += " There are too few clear days to rule out a pyranometer that reads high."
            findings.append(_lost(plant, name, (loss.first, loss.stop), loss.size, evidence))
    return findings


def _losses(shortfall: Shortfall) -> Iterator[Episode]:
    """Pair each sudden loss with the gain that ends it."""
    days, jumps = len(shortfall.level), find_jumps(shortfall.level, shortfall.error)
    gains = [jump for jump in jumps if jump.size < 0]
    onsets = [jump for jump in jumps if jump.size > max(_SMALLEST, 3 * _error(jump, shortfall))]
    ends: dict[Jump, int] = {}
    pairs = ((_mismatch(onset, gain), onset, gain) for onset in onsets for gain in gains if _undoes(gain, onset))
    for _, onset, gain in sorted(pairs):
        if onset not in ends and gain in gains:
            ends[onset] = gain.day
            gains.remove(gain)
    for gain in gains:
        # Dust would have gathered from a lower level.
        was_so = abs(_first(shortfall.level, 10) - gain.before) < 0.3 * -gain.size
        if was_so and -gain.size > max(_SMALLEST_FROM_START, 5 * _error(gain, shortfall)):
            yield Episode(0, 0, gain.day, -gain.size)
    for onset in onsets:
        next_day = min((jump.day for jump in jumps if jump.day > onset.day), default=days)
        stop = min(ends.get(onset, days), _faded(shortfall.level, onset, next_day))
        yield Episode(onset.day, onset.day, stop, onset.size)


def _error(jump: Jump, shortfall: Shortfall) -> float:
    """Where the rows' shade comes or goes, an error in its depth looks like a jump."""
    after, before = shortfall.shade[jump.day :][:7], shortfall.shade[: jump.day][-7:]
    return math.hypot(jump.error, 0.06 * (after.mean() - before.mean()))


def _undoes(gain: Jump, onset: Jump) -> bool:
    """Rain is a gain too, but seldom one of just that size, and it takes off only the dust that has gathered."""
    alike = abs(gain.size + onset.size) < 0.15 * onset.size
    back = gain.after < onset.before + 0.4 * onset.size and -gain.size > 0.5 * onset.size
    return gain.day > onset.day and (alike or back)


def _mismatch(onset: Jump, gain: Jump) -> float:
    """Of two gains that fit as well, the earlier is the end."""
    return abs(math.log(-gain.size / onset.size)) + 0.003 * (gain.day - onset.day)


def _faded(level: Floats, onset: Jump, next_day: int) -> int:
    """Return the day by which a loss is gone before the next jump, as an end among restless days may be."""
    (known,) = np.nonzero(~np.isnan(level[onset.day : next_day]))
    if len(known) < 10:
        return len(level)
    left = (running_median(level[onset.day + known], 4) - onset.before) / onset.size
    if left.min() > 0.15:
        return len(level)
    return onset.day + int(known[np.cumsum(left - 0.5).argmax()]) + 1


def _is_a_string(plant: Plant, loss: Episode, shortfall: Shortfall) -> bool:
    inside = slice(loss.first, loss.stop)

    def flanks(series: Floats) -> tuple[Floats, Floats]:
        """Return the days in and out of the loss, from its edge outwards."""
        if loss.first:
            return series[inside], series[: loss.first][::-1]
        return series[inside][::-1], series[loss.stop :]

    known = flanks(shortfall.level)[0]
    known = known[~np.isnan(known)]
    if len(known) < 3 or spread(known[:30]) > max(0.06, 0.15 * loss.size):
        return False
    # A return to the usual level is no loss.
    if loss.first and quantile(known[:10]) - quantile(shortfall.level[: loss.first][-365:], 0.3) < 0.5 * loss.size:
        return False
    # The edge of a season's shade comes as a jump too, but goes on to a worse level.
    if quantile(known[:30]) - quantile(known[:5]) > max(0.5 * loss.size, 0.08):
        return False
    for series in (shortfall.under_cloud, shortfall.in_weak_light):
        during, beside = (days[~np.isnan(days)] for days in flanks(series))
        during, beside = during[:20], beside[:20]
        if min(len(during), len(beside)) > (3 if plant.days > 60 else 0):
            scatter = max(spread(np.diff(series[~np.isnan(series)])), 0.03)
            doubt = scatter * math.sqrt(1 / len(during) + 1 / len(beside))
            # Weak light is often a low sun, and so shade, which only adds.
            if quantile(during, 0.25) - quantile(beside, 0.25) < min(0.6 * loss.size, loss.size - 2 * doubt):
                return False
    return len(known) >= 14 or not is_freezing(plant, inside, "air_temperature")


def _first(series: Floats, days: int) -> float:
    return quantile(series[~np.isnan(series)][:days])


def _lost(plant: Plant, name: str, days: tuple[int, int], size: float, evidence: str) -> Finding:
    share = 1.0 if size > math.log(20) else -math.expm1(-size)
    message = f"a string is lost. Output for the light is down by {100 * share:.0f} %"
    message += f", as for one string of {round(1 / share)}" if share < 0.6 else ""
    fix = Correction(accept="lost_string")
    return plant.finding("lost_string", name, days, round(-100 * share, 1), "%", f"{message}. {evidence}", fix)
