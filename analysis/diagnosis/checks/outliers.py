"""Readings that are impossible, or that leap where nothing else moves. They are caught before records are averaged."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from analysis.common import Floats, Mask
from analysis.diagnosis.corrections import Correction
from analysis.diagnosis.findings import Finding, Odd, groups
from analysis.diagnosis.plant import DAY_S, UNITS, Role, Setup
from analysis.robust import quantile, true_runs

_LIMITS: dict[Role, tuple[float, float]] = {
    "irradiance": (-60, 1900),
    "module_temperature": (-70, 110),
    "air_temperature": (-70, 65),
    "dc_voltage": (-2000, 2000),
}
#: Cloud edges do not brighten a quarter of an hour beyond this.
_HIGHEST_MEAN_W_M2 = 1550
_LONGEST_SPIKE = 3
#: A correction is read and pasted by hand, and is held by the daemon and the broker.
_MOST_LISTED = 100


class Outliers:
    """Takes an array's records in order of time, some days at once."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._found: defaultdict[str, list[Odd]] = defaultdict(list)
        #: The least and the greatest reading that was no outlier.
        self._sound: defaultdict[str, tuple[float, float]] = defaultdict(lambda: (math.inf, -math.inf))

    def take(self, start_s: Floats, step_s: int, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Note the outliers among some equal steps, and return the steps without them."""
        cleaned = {}
        for name, role in self._setup.channels.items():
            own = values[name]
            odd = self._impossible(role, own, step_s)
            if role.endswith("temperature"):
                light = self._light(values, role) if role == "module_temperature" else np.zeros(len(own))
                odd = _with_flanks(odd | _temperature_spikes(own, light, step_s), own, step_s)
            elif role == "irradiance" or self._setup.rated_w > 0:
                odd |= self._spikes(role, own, self._light(values, role), self._least_top(values, role))
            (where,) = np.nonzero(odd)
            pairs = zip(start_s[where].tolist(), own[where].tolist(), strict=True)
            self._found[name] += [Odd(time_s, time_s + step_s, value) for time_s, value in pairs]
            cleaned[name] = kept = np.where(odd, np.nan, own)
            low, high = self._sound[name]
            self._sound[name] = float(np.fmin.reduce(kept, initial=low)), float(np.fmax.reduce(kept, initial=high))
        return cleaned

    def findings(self, others: Sequence[Finding], whole_records: Mapping[str, bool]) -> list[Finding]:
        """Report the outliers that no other finding accounts for. `whole_records`: a step was one record."""
        findings = []
        for name, outliers in self._found.items():
            fixes = [fix for other in others if other.channels[0] == name for fix in other.corrections]
            spans = [fix for fix in fixes if (fix.leave_out and not fix.sun_azimuth_deg) or fix.scale < 0.8]
            left = [odd for odd in outliers if not any(fix.since <= odd.since < fix.until for fix in spans)]
            findings += [self._finding(name, group, whole_records[name]) for group in groups(left, 30 * DAY_S)]
        return findings

    def _impossible(self, role: Role, values: Floats, step_s: int) -> Mask:
        most_w = math.inf if role == "dc_current" else 1.7 * self._setup.rated_w
        low, high = _LIMITS.get(role, (-most_w, most_w))
        odd = (values < low) | (values > (_HIGHEST_MEAN_W_M2 if role == "irradiance" and step_s >= 900 else high))
        if role.endswith("temperature"):
            return odd
        # A wrong scale or sign passes the limit on the way to every noon. That is another check's to find.
        if odd.sum() > max(0.05 * (~np.isnan(values)).sum(), _LONGEST_SPIKE):
            return np.zeros_like(odd)
        for first, stop in true_runs(odd):
            beside = np.abs(values[[max(first - 1, 0), min(stop, len(values) - 1)]])
            if np.fmin(*beside) > 0.7 * np.abs(values[first:stop]).max():
                odd[first:stop] = False
        return odd

    def _spikes(self, role: Role, own: Floats, light: Floats | None, least_top: float) -> Mask:
        if role == "ac_power" and self._setup.has_battery:
            return np.zeros(len(own), bool)
        before, after = _beside(own)
        low, high = np.minimum(before, after), np.maximum(before, after)
        # The greatest level that the channel holds for three records.
        top = np.fmax.reduce(np.minimum(np.abs(own), np.minimum(np.abs(before), np.abs(after))), initial=least_top)
        odd: Mask = (np.abs(own) > (1.6 if role == "dc_voltage" else 2.5) * top) & ~np.isnan(high)
        if role == "dc_voltage":
            return odd
        if light is not None:
            # In a dull season, one bright hour leaps in every channel.
            odd &= ~((light > 1.5 * np.maximum(*_beside(light))) & (light > 150))
        odd |= (own < -0.5 * top) & (low > -0.05 * top)
        if light is not None:
            still = _change(light) < 0.15 * np.abs(light) + 5
            if role == "irradiance":
                # An inverter at its limit hides a bright moment, and one that is off hides them all.
                still &= (light < 0.9 * quantile(light, 0.995)) & ((light > 50) | (high < 5))
                odd |= still & (own < 0.02 * low) & (low > 0.3 * top)
            else:
                still &= (high >= 0.01 * top) | (light < 5)
            # A gap in the clouds can light the array and not the pyranometer, but no more than a clear sky does.
            odd |= still & (own > 1.4 * high) & (own > np.where(high < 0.01 * top, 0.15, 1.35) * top)
        return odd

    def _least_top(self, values: Mapping[str, Floats], role: Role) -> float:
        """Return what the channel would reach on a fine day, though these days may have had none."""
        share_w = 0.75 * self._setup.rated_w / len(self._setup[role])
        if role != "dc_current":
            return {"irradiance": 800, "dc_voltage": 12}.get(role, share_w)
        volts = [np.fmax.reduce(np.abs(values[name]), initial=12) for name in self._setup["dc_voltage"]]
        return share_w / min(max(volts, default=600), 1500)

    def _light(self, values: Mapping[str, Floats], role: Role) -> Floats | None:
        """Return the light as another kind of sensor sees it, in W/m²."""
        if role != "irradiance" and self._setup["irradiance"]:
            return values[self._setup["irradiance"][0]]
        outputs = self._setup.outputs_w(values)
        if outputs and not self._setup.has_battery and role in ("irradiance", "module_temperature"):
            return np.asarray(np.sum(list(outputs.values()), axis=0) * 1000 / self._setup.rated_w)
        return None

    def _finding(self, name: str, group: list[Odd], whole_records: bool) -> Finding:
        since, until = group[0].since, group[-1].until
        low, high = self._sound[name]
        fixes, listed = [], group
        # Many outliers are better named by the limits that no sound reading passes.
        if len(group) > 10:
            above, below = any(odd.value > high + 1 for odd in group), any(odd.value < low - 1 for odd in group)
            limits = (math.floor(low) if below else -math.inf, math.ceil(high) if above else math.inf)
            listed = [odd for odd in group if limits[0] <= odd.value <= limits[1]]
            fixes += [Correction(since, until, outside=limits, leave_out=True)] if above or below else []

        def depth(odd: Odd) -> float:
            return float(abs(odd.value - np.nan_to_num((low + high) / 2)))

        unlisted = len(listed) > _MOST_LISTED
        listed = sorted(heapq.nlargest(_MOST_LISTED, listed, key=depth))
        if whole_records and listed:
            fixes.append(Correction(at=tuple(int(odd.since) for odd in listed), leave_out=True))
        else:
            fixes += [Correction(run[0].since, run[-1].until, leave_out=True) for run in groups(listed, 0)]
        value = f"{max(group, key=depth).value:.5g} {UNITS[self._setup.channels[name]]}"
        message = f"{len(group)} readings are impossible, or leap away from their neighbours. The worst is {value}."
        if len(group) == 1:
            message = f"one reading, {value}, is impossible or leaps away from its neighbours."
        if unlisted:
            message += f" Check the sensor and its cable. The correction lists only the worst {_MOST_LISTED}."
        return Finding("outliers", (name,), since, until, False, len(group), "records", message, tuple(fixes))


def _beside(values: Floats, distance: int = 1) -> tuple[Floats, Floats]:
    padded = np.pad(values, distance, constant_values=np.nan)
    return padded[: len(values)], padded[2 * distance :]


def _change(values: Floats, distance: int = 1) -> Floats:
    before, after = _beside(values, distance)
    return np.maximum(np.abs(before - values), np.abs(after - values))


def _with_flanks(odd: Mask, own: Floats, step_s: int) -> Mask:
    """Add the records on the way to an outlier and back, which hold a part of it."""
    leap_k = 10 + 50 * min(step_s / 1800, 1)
    for first, stop in true_runs(odd):
        for at, way in ((first - 1, -1), (stop, 1)):
            while 0 <= at + way < len(own) and not odd[at + way] and abs(own[at] - own[at + way]) > leap_k:
                odd[at] = True
                at += way
    return odd


def _temperature_spikes(own: Floats, light: Floats | None, step_s: int) -> Mask:
    odd = np.zeros(len(own), bool)
    # A spike of several records has sound neighbours further out.
    for distance in range(1, _LONGEST_SPIKE + 1 if step_s <= 600 else 2):
        reach_s = distance * step_s
        # A cloud moves a module by up to 60 K for each kW/m², given some minutes.
        cloud = 700.0 if light is None else np.nan_to_num(_change(light, distance), nan=700)
        leap_k = 10 + 10 * min(reach_s / 3600, 1) + 0.06 * cloud * min(reach_s / 600, 1)
        before, after = _beside(np.where(odd, np.nan, own), distance)
        agree = np.abs(before - after) < 2 * leap_k
        away = (own > np.maximum(before, after) + leap_k) | (own < np.minimum(before, after) - leap_k)
        # A sound reading between two spikes leaps too, but towards the usual temperatures.
        usual = quantile(own)
        odd |= agree & away & (np.abs(own - usual) > np.abs((before + after) / 2 - usual) - leap_k)
    return odd
