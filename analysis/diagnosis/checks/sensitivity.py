"""A pyranometer whose sensitivity is wrong, has drifted, or is dimmed by dirt."""

import math

import numpy as np

from analysis.common import Floats, Mask
from analysis.diagnosis.checks.alignment import misalignment
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.drift import SHORTEST_DAYS, find_drift
from analysis.diagnosis.episodes import Episode, find_episodes
from analysis.diagnosis.findings import Finding, Kind
from analysis.diagnosis.jumps import Jump, find_jumps
from analysis.diagnosis.plant import USUAL_AC_OUTPUT, Plant
from analysis.diagnosis.shortfall import daily_shortfall
from analysis.diagnosis.witnesses import Echo, daily_clearness, daily_ratio, echo
from analysis.robust import quantile, row_quantile, spread

# Sizes are logarithms of ratios, so 0.06 is about 6 %.
_SMALLEST = 0.06
#: Against the sky alone.
_SMALLEST_ALONE = 0.1
#: Over years the seasons cancel.
_SMALLEST_OVER_YEARS = 0.04
_YEARS_DAYS = 550
#: In fewer days, a ramp cannot be told from a step.
_RAMP_DAYS = 30
#: Ageing is slower than this; dust is faster.
_DIRT_PER_DAY = 0.0009
#: A sound reading over the clear sky's.
_USUAL_CLEARNESS = 0.98
_USUAL_TOP_W_M2 = 900.0


def check_changes(plant: Plant, name: str, *, drifts: bool = True) -> list[Finding]:
    """Find the steps and ramps of a pyranometer against the array that its second witness confirms."""
    if (reference := plant.reference_for(name)) is None:
        return _against_the_sky(plant, name, np.ones(plant.days, bool))
    shortfall = daily_shortfall(plant, plant.values[name], reference[0])
    ratio = np.where(shortfall.error < max(0.03, quantile(shortfall.error, 0.7)), shortfall.level, np.nan)
    jumps = find_jumps(shortfall.level, shortfall.error)
    steps = _steps(jumps, plant.days)
    episodes = steps if plant.days < _RAMP_DAYS else _sharpened(find_episodes(ratio), jumps, plant.days)
    # In a deep loss of its own, such as a winter's shade, the array is no witness.
    deep = [e for e in episodes if e.size > 0.2 and not _is_the_pyranometers(e, echo(plant, name, e))]
    day = np.arange(plant.days)
    hidden = np.any([day < 0, *((day > e.first - 15) & (day < e.stop + 15) for e in deep)], axis=0)
    if hidden.mean() > 0.45:
        # What lasts that long is a lost string or the like, and steady enough.
        hidden[:] = False
    findings = _against_the_sky(plant, name, hidden)
    told = [(plant.day_of(finding.since), plant.day_of(finding.until)) for finding in findings]
    precise = np.where(shortfall.error < 1.5 * quantile(shortfall.error, 0.6), shortfall.level, np.nan)
    if drifts and not told and (drift := _drift(plant, name, precise, [*steps, *episodes], reference[1])):
        # What else has happened shows once that is corrected.
        return [drift, *check_changes(plant.corrected([drift]), name, drifts=False)]
    for episode in episodes:
        if any(first < episode.stop and episode.first < stop for first, stop in told):
            continue
        if abs(episode.size) < _smallest(episode) or not _stands_out(ratio, episode):
            continue
        second = echo(plant, name, episode)
        if episode.is_step and episode.stop == plant.days and _was_wrong_before(plant, name, ratio, episode.first):
            episode, second = Episode(0, 0, episode.first, -episode.size), Echo(-second.size, second.error)
        if not _is_the_pyranometers(episode, second) or _under_the_sky(plant, name, episode):
            continue
        # A wrong tilt reads high in one season and low in the next.
        turned = misalignment(plant, name, (episode.first, episode.stop))
        findings.append(turned or _change(plant, name, episode, second, reference[1]))
    return findings


def _sharpened(episodes: list[Episode], jumps: list[Jump], days: int) -> list[Episode]:
    """Among other changes, a step may fit as a ramp, or in pieces. The jumps of the level tell its edges and size."""
    sharp = {}
    for episode in episodes:
        like = [jump for jump in jumps if 0.6 < abs(jump.size / episode.size) < 1.8 and abs(jump.size) > _SMALLEST]
        latest = episode.first + (5 if episode.is_step else min(20, (episode.full - episode.first) // 2))
        onsets = [jump for jump in like if jump.size * episode.size > 0 and episode.first - 5 <= jump.day <= latest]
        if onsets and episode.full - episode.first < 100:
            onset = onsets[0]
            ends = [jump.day for jump in jumps if jump.day > onset.day and -jump.size / onset.size > 0.6]
            stop = min([*ends, days], key=lambda day: abs(day - episode.stop))
            sharp[episode] = Episode(onset.day, onset.day, stop if ends else episode.stop, onset.size)
    # Of those with one onset, the longest is the whole.
    steps = {step.first: step for step in sorted(sharp.values(), key=lambda step: step.stop)}
    return sorted([*steps.values(), *(e for e in episodes if e not in sharp)], key=lambda episode: episode.first)


def _against_the_sky(plant: Plant, name: str, alone: Mask) -> list[Finding]:
    """Find large, clean episodes in the clear days, where they lie on days without another witness."""
    if plant.clear_w_m2 is None or not alone.any():
        return []
    clearness, findings = daily_clearness(plant, plant.values[name]), []
    for episode in find_episodes(clearness):
        share = episode.share(plant.days)
        if abs(episode.size) < _SMALLEST_ALONE or alone[share > 0.3].mean() < 0.15:
            continue
        # Smoke and haze come and go from day to day. A sensor's fault does not.
        rest = clearness - episode.size * share
        inside = rest[(share > 0.3) & ~np.isnan(rest)]
        second = echo(plant, name, episode)
        if (
            len(inside) >= 8
            and spread(inside) < 0.3 * abs(episode.size)
            and spread(rest) < 0.04
            and second.size / episode.size > 0.6
        ):
            findings.append(_change(plant, name, episode, Echo(0, math.inf), "the clear sky"))
    return findings


def _steps(jumps: list[Jump], days: int) -> list[Episode]:
    """Return each clear jump as a step, which lasts until one as large goes the other way."""
    left, steps = [jump for jump in jumps if abs(jump.size) > max(_SMALLEST, 3 * jump.error)], []
    while left:
        onset = left.pop(0)
        if end := next((jump for jump in left if 0.6 < -jump.size / onset.size < 1.6), None):
            left.remove(end)
        steps.append(Episode(onset.day, onset.day, end.day if end else days, onset.size))
    return steps


def _drift(plant: Plant, name: str, ratio: Floats, episodes: list[Episode], reference: str) -> Finding | None:
    rivals = [e for e in episodes if e.full - e.first < SHORTEST_DAYS or e.stop < plant.days - 2 * _RAMP_DAYS]
    if (drift := find_drift(ratio, rivals)) is None or abs(drift.size) < _smallest(drift):
        return None
    # A sun too low for the array to be a witness is too low for the sky.
    near = np.convolve(~np.isnan(ratio), np.ones(21), "same") >= 5
    second = echo(plant, name, drift, among=near)
    if drift.size > 0:
        # An array sinks too, by dust and age.
        confirmed = second.size > max(0.55 * drift.size, 2 * second.error) and drift.size > 1.15 * _smallest(drift)
    else:
        # No array gains that much over all the seasons, so the sky need only not deny it.
        beyond_doubt = plant.days > 330 and drift.size < -0.08 and second.size < drift.size + 3 * second.error
        confirmed = beyond_doubt or second.size < min(0.4 * drift.size, -1.5 * second.error)
    if not confirmed:
        return None
    return misalignment(plant, name, (0, plant.days)) or _change(plant, name, drift, second, reference)


def _smallest(episode: Episode) -> float:
    return _SMALLEST_OVER_YEARS if episode.full - episode.first > _YEARS_DAYS else _SMALLEST


def _is_the_pyranometers(episode: Episode, second: Echo) -> bool:
    """An array often gets worse and hardly ever better, so a pyranometer that seems to read high needs more proof."""
    share, sure = second.size / episode.size, abs(episode.size) / second.error
    if episode.size > 0:
        # Nothing makes a pyranometer gain within weeks, but the shade on an array grows that fast.
        slow = episode.full - episode.first > 60 and episode.size > 0.075
        return share > 0.55 and sure > 2.5 and (episode.is_step or slow)
    return share > 0.4 if sure > 2.5 else episode.size < -0.08 and share > 1 - 2 / max(sure, 1e-9)


def _under_the_sky(plant: Plant, name: str, episode: Episode) -> bool:
    """A pyranometer that reads far too high must show more than a clear sky gives."""
    if episode.size < 0.25 or plant.clear_w_m2 is None:
        return False
    clearness = daily_clearness(plant, plant.values[name])[episode.share(plant.days) > 0.6]
    return not quantile(clearness, 0.75) > 0.5 * episode.size - 0.15


def _stands_out(ratio: Floats, episode: Episode) -> bool:
    """Tell an episode from one that only mends the fit of another, such as the end of a winter's shade."""
    share = episode.share(len(ratio))
    apart = quantile(ratio[share > 0.6]) - quantile(ratio[share < 0.2])
    return 0.4 < apart / episode.size < 2.5


def _excess(plant: Plant, name: str, ratio: Floats, days: slice) -> tuple[float, float]:
    """Return how much too high a pyranometer reads, by the array's word and by the sky's. Either may be NaN."""
    by_array = math.nan if plant.seen_w_m2 is None else quantile(ratio[days], 0.35) + math.log(plant.usual_output)
    clearness = daily_clearness(plant, plant.values[name])[days]
    return by_array, quantile(clearness, 0.9 if plant.clear_w_m2 is None else 0.75) - math.log(_USUAL_CLEARNESS)


def _was_wrong_before(plant: Plant, name: str, ratio: Floats, day: int) -> bool:
    """A step is a fault that begins, unless the readings before it are much the less likely."""
    before, after = (
        np.nansum(np.square(_excess(plant, name, ratio, days))) for days in (slice(day), slice(day, plant.days))
    )
    return bool(before > (1 if day < plant.days / 5 else 5) * after + 0.01)


def _change(plant: Plant, name: str, episode: Episode, second: Echo, reference: str) -> Finding:
    scale, percent = _scale(episode.size), 100 * math.expm1(episode.size)
    witness = "the other pyranometers" if len(plant.setup["irradiance"]) > 1 else "the clear sky"
    evidence = f"it reads {_amount(episode.size)} against {reference}"
    if second.error < abs(episode.size) / 2:
        evidence += f", and {_amount(second.size)} against {'the clear sky' if witness == reference else witness}"
    days = (episode.first, episode.stop)
    if episode.is_step:
        message = f"the pyranometer's scale is wrong. Unlike on the other days, {evidence}."
        return plant.finding("scaled_pyranometer", name, days, round(percent, 1), "%", message, Correction(scale=scale))

    rise_days, ended = episode.full - episode.first, episode.stop < plant.days
    length = episode.stop - episode.first
    dirty = episode.size < 0 and (-episode.size / length > _DIRT_PER_DAY or (ended and length < 200))
    kind: Kind = "dirty_pyranometer" if dirty else "drifting_pyranometer"
    message = f"the pyranometer {'is dirty' if dirty else 'drifts'}. "
    message += f"After {rise_days} days of steady change {evidence}."
    message += " Then it is right again at once, as after cleaning or calibration." if ended else ""
    fixes = [Correction(plant.day_s(episode.first), plant.day_s(episode.full), end_scale=scale)]
    if episode.full < episode.stop or not ended:
        fixes.append(
            Correction(plant.day_s(episode.full), plant.day_s(episode.stop) if ended else math.inf, scale=scale)
        )
    return plant.finding(kind, name, days, round(percent, 1), "%", message, *fixes)


def check_unit(plant: Plant, name: str) -> list[Finding]:
    """Find a scale so far off that no other check could make sense of the readings."""
    light, output = plant.values[name], plant.output_w_m2
    top = quantile(row_quantile(light, 0.97), 0.75)
    usual = _USUAL_TOP_W_M2 if output is None else quantile(row_quantile(output, 0.97), 0.75) / USUAL_AC_OUTPUT
    if not (
        top > 0
        and 100 < usual < 1400
        and ((top > 2200 and top > 3 * usual) or (output is not None and top < usual / 4))
    ):
        return []
    excess = math.log(top / usual)
    return [
        _throughout(plant, name, excess, f"{_amount(excess)} against {'the sun' if output is None else 'the array'}")
    ]


def check_scale(plant: Plant, name: str) -> list[Finding]:
    """Find a sensitivity that is wrong from the first day to the last. With no change to see, it must be gross."""
    light = plant.values[name]
    ratio = np.full(plant.days, np.nan) if plant.seen_w_m2 is None else daily_ratio(plant, light, plant.seen_w_m2)
    by_array, by_sky = _excess(plant, name, ratio, slice(None))
    if (excess := _against_others(plant, name, by_array, by_sky)) is not None:
        evidence = f"{_amount(excess)} against the other pyranometers"
    elif (excess := _gross(plant, by_array, by_sky)) is not None:
        parts = ((by_sky, "a clear sky"), (by_array, "a sound array of this rating"))
        evidence = ", and ".join(f"{_amount(size)} against {who}" for size, who in parts if not math.isnan(size))
    else:
        return []
    return [_throughout(plant, name, excess, evidence)]


def _throughout(plant: Plant, name: str, excess: float, evidence: str) -> Finding:
    message = (
        f"the pyranometer's scale is wrong throughout. It reads {evidence}. "
        "The scale below is an estimate: check the sensitivity on its certificate, and the point's unit."
    )
    fix = Correction(scale=_scale(excess))
    size = round(100 * (1 / fix.scale - 1), 1)
    return plant.finding("scaled_pyranometer", name, (0, plant.days), size, "%", message, fix)


def _against_others(plant: Plant, name: str, by_array: float, by_sky: float) -> float | None:
    others = plant.total("irradiance", but=name)
    if others is None:
        return None
    if len(plant.setup["irradiance"]) > 2 and (everyone := plant.total("irradiance")) is not None:
        excess = quantile(daily_ratio(plant, plant.values[name], everyone))
        return excess if abs(excess) > _SMALLEST else None
    # Of two that disagree, the one that is further from what is usual is taken to be wrong.
    excess = quantile(daily_ratio(plant, plant.values[name], others))
    own = quantile(np.array([by_array, by_sky]))
    return excess if abs(excess) > 0.08 and abs(own) > abs(own - excess) else None


def _gross(plant: Plant, by_array: float, by_sky: float) -> float | None:
    if plant.clear_w_m2 is None and plant.days < 180:
        # The sun's height is unknown, so the sky can only refute, or show the impossible.
        wrong = (by_array < -0.2 and not by_sky > -0.05) or (by_sky > 0.3 and not by_array < 0.1)
        return (by_sky if math.isnan(by_array) else by_array) if wrong else None
    if math.isnan(by_array):
        return by_sky if by_sky > 0.22 or (by_sky < -0.45 and plant.days >= 30) else None
    if math.isnan(by_sky):
        return by_array if by_array < -0.3 else None
    high = (by_sky > 0.14 and by_array > 0.05) or (by_sky > 0.09 and by_array + by_sky > 0.35)
    low = (by_array < -0.16 and by_sky < -0.03) or (by_array < -0.05 and by_array + by_sky < -0.3)
    # An array may be poor for its own reasons, and a sky dull: the witness with the smaller claim caps the other.
    smaller = min(by_array, by_sky, key=abs)
    excess = smaller + float(np.clip((by_array + by_sky) / 2 - smaller, -0.05, 0.05))
    # If the array alone is far off, its rating or its unit is wrong.
    alone = abs(by_array - by_sky) > 0.35 and abs(by_sky) < 0.2
    return excess if (high or low) and abs(excess) > _SMALLEST and not alone else None


def _scale(excess: float) -> float:
    """Return the factor that undoes an excess. One near a power of ten is a mistake of units.

    >>> _scale(math.log(0.8)), _scale(math.log(0.00104))
    (1.25, 1000.0)
    """
    decades = round(excess / math.log(10))
    if decades and abs(excess - decades * math.log(10)) < 0.3:
        return 10.0**-decades
    return float(f"{math.exp(-excess):.3g}")


def _amount(size: float) -> str:
    if abs(size) > 1:
        return f"{math.exp(abs(size)):.3g} times too {'high' if size > 0 else 'low'}"
    return f"{abs(100 * math.expm1(size)):.0f} % {'high' if size > 0 else 'low'}"
