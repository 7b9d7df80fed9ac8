"""One array's channels as tables of days by times of day, and what the checks derive from them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C, Floats, Mask
from analysis.diagnosis.corrections import Correction, line_of
from analysis.diagnosis.findings import Finding, Kind
from analysis.model.sky import Place, Plane, Sky
from analysis.robust import middle_of, quantile

DAY_S = 86400
#: A module's usual rise above the air, in K per W/m², and the air's temperature where nothing measures it.
_USUAL_RISE = 0.03
_USUAL_AIR_C = 18.0
#: A sound array's AC output over its rating, cleared of heat.
USUAL_AC_OUTPUT = 0.88

Role = Literal[
    "irradiance", "module_temperature", "air_temperature", "dc_voltage", "dc_current", "dc_power", "ac_power"
]
UNITS: dict[Role, str] = {
    "irradiance": "W/m²", "module_temperature": "°C", "air_temperature": "°C", "dc_voltage": "V", "dc_current": "A",
    "dc_power": "W", "ac_power": "W",
}  # fmt: skip


@dataclass(frozen=True)
class Setup:
    """What the site file says of an array. Channels that no array uses make one without a rating."""

    name: str
    roles: Mapping[Role, Sequence[str]]
    rated_w: float = math.nan
    coefficient_pct: float = -0.4
    plane: Plane | None = None
    #: A charge controller holds the array back at will, so its output says little about the light.
    has_battery: bool = False

    def __getitem__(self, role: Role) -> Sequence[str]:
        return list(dict.fromkeys(self.roles.get(role, ())))

    @property
    def channels(self) -> dict[str, Role]:
        return {name: role for role, names in self.roles.items() for name in names}

    def inputs_w(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return each DC input's power, under the channel that measures it."""
        if self["dc_voltage"] and self["dc_current"]:
            pairs = zip(self.roles["dc_voltage"], self["dc_current"], strict=True)
            return {current: np.abs(values[voltage] * values[current]) for voltage, current in pairs}
        return {name: values[name] for name in self["dc_power"]}

    def outputs_w(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the parts of the array's output: the DC side's, unless the AC side has far more readings."""
        dc = self.inputs_w(values)
        ac = {} if self.has_battery else {name: values[name] for name in self["ac_power"]}
        known = [min((int((~np.isnan(part)).sum()) for part in side.values()), default=0) for side in (dc, ac)]
        return {} if not any(known) else dc if known[0] >= 0.8 * known[1] else ac


@dataclass(frozen=True)
class ClearSky:
    """The sun, and a cloudless sky's normal beam and horizontal diffuse light."""

    sky: Sky
    beam_w_m2: Floats
    diffuse_w_m2: Floats

    def on(self, plane: Plane) -> Floats:
        return self.sky.on_plane(plane, self.beam_w_m2, self.diffuse_w_m2)


@dataclass(frozen=True)
class Plant:
    """Every table has a row for each day from `first_s` on, and a column for each step of `step_s`."""

    setup: Setup
    first_s: float
    step_s: int
    values: Mapping[str, Floats]
    place: Place | None = None
    clear: ClearSky | None = None
    #: Words a time as its local date.
    date_of: Callable[[float], str] = field(default=str)

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.values.values())).shape

    @property
    def days(self) -> int:
        return self.shape[0]

    def start_s(self) -> Floats:
        return self.first_s + self.step_s * np.arange(math.prod(self.shape), dtype=np.float64)

    def day_s(self, day: float) -> float:
        return self.first_s + day * DAY_S

    def day_of(self, time_s: float) -> int:
        return round((time_s - self.first_s) / DAY_S)

    def steps_in(self, seconds: float) -> int:
        return math.ceil(seconds / self.step_s)

    def total(self, role: Role, but: str = "") -> Floats | None:
        """Return the median of a role's sensors, leaving one out; None if there is no other."""
        parts = [self.values[name] for name in self.setup[role] if name != but]
        parts = [part for part in parts if not np.isnan(part).all()]
        return middle_of(parts) if parts else None

    @cached_property
    def light_w_m2(self) -> Floats | None:
        """The irradiance; without a pyranometer, what the output makes of it."""
        measured = self.total("irradiance")
        return self.output_w_m2 if measured is None else measured

    @cached_property
    def clear_w_m2(self) -> Floats | None:
        """What a cloudless sky would put on the array."""
        return None if self.clear is None or self.setup.plane is None else self.clear.on(self.setup.plane)

    @cached_property
    def output_w_m2(self) -> Floats | None:
        """The output over the rating, as the irradiance that would give it to an array without losses."""
        parts = self.setup.outputs_w(self.values)
        if not parts or math.isnan(self.setup.rated_w):
            return None
        return sum(parts.values(), np.zeros(self.shape)) * (STC_IRRADIANCE_W_M2 / self.setup.rated_w)

    @cached_property
    def seen_w_m2(self) -> Floats | None:
        """The array as a pyranometer: its output, cleared of heat. NaN while the inverter is at its limit."""
        output = self.output_w_m2
        if output is None or self.setup.has_battery:
            return None
        return np.where(output < 0.97 * quantile(output[output > 20], 0.995), output / self.heat_factor, np.nan)

    @property
    def usual_output(self) -> float:
        """What a sound array sees of the light, on the side of the inverter at which this one is measured."""
        return USUAL_AC_OUTPUT if self.setup.outputs_w(self.values).keys() & self.setup["ac_power"] else 0.92

    def reference_for(self, pyranometer: str) -> tuple[Floats, str] | None:
        """Return what else sees a pyranometer's light, and its name: the array, or else the other pyranometers."""
        if self.seen_w_m2 is not None:
            return self.seen_w_m2, "the array"
        others = self.total("irradiance", but=pyranometer)
        return None if others is None else (others, "the other pyranometers")

    @cached_property
    def heat_factor(self) -> Floats:
        light = np.zeros(self.shape) if self.light_w_m2 is None else np.maximum(self.light_w_m2, 0)
        air = self.total("air_temperature")
        rise = _USUAL_RISE
        total, count = np.zeros((2, *self.shape))
        for name in self.setup["module_temperature"]:
            total += np.nan_to_num(self.values[name])
            count += ~np.isnan(self.values[name])
        module = total / np.where(count > 0, count, np.nan)
        bright = (light > 400) & ~np.isnan(module)
        base = _USUAL_AIR_C if air is None else air
        if bright.any():
            rise = np.nan_to_num(quantile((module - base)[bright] / light[bright]), nan=rise)
        # Without the air's temperature, a gap in the module's cannot be filled to match the rest.
        if air is not None or bright.sum() < 0.3 * (light > 400).sum():
            module = np.where(np.isnan(module), base + rise * light, module)
        factor: Floats = 1 + self.setup.coefficient_pct / 100 * (np.clip(module, -50, 100) - STC_TEMPERATURE_C)
        return factor

    def steady(self, table: Floats, within: float = 0.015) -> Mask:
        """Tell the steps that lie on a smooth curve with their neighbours, as under a sky without clouds."""
        level = np.log(np.where(table > 0, table, np.nan))
        bend = np.full(self.shape, np.nan)
        bend[:, 1:-1] = level[:, 1:-1] - (level[:, :-2] + level[:, 2:]) / 2
        # The sun's own arc bends an hourly curve this much.
        allowed = within + 0.07 * (self.step_s / 3600) ** 2
        smooth = (bend < allowed) & (bend > -within - 0.005)
        if self.step_s < 1800:
            smooth[:, 1:-1] &= smooth[:, :-2] & smooth[:, 2:]
        return smooth

    def finding(
        self, kind: Kind, channel: str, days: tuple[int, int], size: float, unit: str, message: str, *fixes: Correction
    ) -> Finding:
        """Return a finding over some days, with them as the span of each correction that has none."""
        ongoing = days[1] >= self.days
        # Days without readings are no part of it.
        recorded = days[0] + np.flatnonzero(~np.isnan(self.values[channel][slice(*days)]).all(axis=1))
        first, stop = (int(recorded[0]), int(recorded[-1]) + 1) if len(recorded) else days
        since, until = self.day_s(first), self.day_s(stop)
        dated = [
            fix if fix.since > -math.inf else replace(fix, since=since, until=math.inf if ongoing else until)
            for fix in fixes
        ]
        # What changes no reading is accepted only as far as it has been seen.
        dated = [replace(fix, until=until) if fix.accept else fix for fix in dated]
        return Finding(kind, (channel,), since, until, ongoing, size, unit, message, tuple(dated))

    def corrected(self, findings: Sequence[Finding]) -> "Plant":
        """Return the plant as it reads with the findings' corrections, so that one fault is not found as another."""
        values = dict(self.values)
        for finding in findings:
            if (name := finding.channels[0]) in values:
                start_s, reading = self.start_s(), values[name].ravel()
                seconds = np.full(len(start_s), float(self.step_s))
                line = line_of(finding.corrections, start_s, seconds, reading, self.place, lambda n: values[n].ravel())
                values[name] = (line.gain * reading + line.offset).reshape(self.shape)
        return replace(self, values=values) if findings else self
