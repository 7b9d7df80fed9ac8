"""An array's records as the steps of its history. They are the very records on which its K rests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from analysis.common import STC_IRRADIANCE_W_M2, Floats, Indices, Mask, mean_where
from analysis.history import stand_ins
from analysis.history.steps import (
    FINE_RECORD_S,
    SHORTEST_STEP_S,
    Battery,
    Calendar,
    Stated,
    Steps,
    divided,
    is_off,
    known,
)
from analysis.model.optics import Optics
from analysis.model.power import Weather
from analysis.sums import Inputs, Measurements, inputs_of
from daq.config import Array, Site
from daq.figures.array_model import place_of, rated_model
from daq.figures.corrected import Corrected
from daq.figures.measure import Measurer
from daq.figures.periods import HOUR_S, Span, cut, local_day
from daq.figures.sunshine import SunshineFits
from daq.store.database import Store
from daq.store.history import Block
from daq.studies.history.stated_limits import StatedLimits
from daq.studies.inputs import natural_step, on_steps, read_block

#: What K does not need, and the states of the inverter do.
_STATE_ROLES = ("wind_speed", "ac_voltage", "battery_voltage", "dc_voltage")
#: Records are merged into steps this many days at a time, which bounds the memory.
_CHUNK_DAYS = 16
#: The modules follow the light with about this delay, and so follow this much of what passing clouds change.
_THERMAL_LAG_S, _FOLLOWING = 420, 0.45
#: A change of G from one record to the next that the inverter's tracker has to chase, and the most that counts.
_FAST_CHANGE_G, _MOST_CHANGE_G = 0.05, 0.3
#: A day of long records needs this much light, in hours at 1 kW/m², for its K′ to count.
_LEAST_DAY_H = 0.25

Columns = dict[str, Floats]


@dataclass(frozen=True)
class ArrayRecords:
    #: None if no record of an hour or less has an output.
    steps: Steps | None
    stated: Stated
    #: For each day, from its records of more than an hour: the rated energy in hours at the rating, and K′.
    coarse_rated_h: Floats
    coarse_performance: Floats


class HistoryReader:
    """Reads the days of `span`, which begins and ends at midnight."""

    def __init__(self, site: Site, store: Store, span: Span) -> None:
        self._site, self._store = site, store
        self._history, self._fits = Corrected(site, store), SunshineFits(site, store)
        self.first_day: date = local_day(span[0], site.zone)
        self._midnights_s = [*(day[0] for day, _ in cut(span, "day", site.zone)), span[1]]
        self.days = len(self._midnights_s) - 1

    def read(self, array: Array) -> ArrayRecords:
        measurer, limits = Measurer(self._site, array, self._fits), StatedLimits(self._site, array)
        others = [*(name for role in _STATE_ROLES for name in array.roles[role]), *limits.names]
        names = list(dict.fromkeys([*measurer.names, *others]))
        chunks = []
        for first in range(0, self.days, _CHUNK_DAYS):
            midnights_s = self._midnights_s[first : first + _CHUNK_DAYS + 1]
            span = midnights_s[0], midnights_s[-1]
            if len((block := read_block(self._history, names, span)).start):
                own = len(measurer.names)
                start_s, measured = measurer.pieces(replace(block, mean=block.mean[:own], std=block.std[:own]), span)
                chunks.append(_Chunk(array, limits, names, block, start_s, measured).columns(self._midnights_s))
        chunks = [chunk for chunk in chunks if chunk]
        stated = Stated(
            model=rated_model(array),
            knows_coefficient=array.ratings.temp_coefficient_pct is not None,
            knows_circuit=bool(array.dc_branches),
            knows_geometry=bool(place_of(self._site) and array.plane),
            grid_voltage_limit_v=array.grid_voltage_limit_v,
        )
        if not chunks:
            return ArrayRecords(None, stated, np.zeros(self.days), np.full(self.days, np.nan))
        # One column at a time, so that the history is never held twice.
        columns = {key: np.concatenate([chunk.pop(key) for chunk in chunks], axis=-1) for key in list(chunks[0])}
        coarse = columns.pop("coarse") > 0.5
        rated_h, performance = self._of_long_records(stated, {key: columns[key][coarse] for key in _OF_LONG_RECORDS})
        if coarse.any():
            columns = {key: columns.pop(key)[..., ~coarse] for key in list(columns)}
        steps = None if coarse.all() else self._steps(array, stated, columns)
        return ArrayRecords(steps, stated, rated_h, performance)

    def _of_long_records(self, stated: Stated, columns: Columns) -> tuple[Floats, Floats]:
        g, day = columns["g"], columns["day"].astype(np.intp)
        weather = Weather(g, g < 0, columns["module_c"], columns["air_c"], g * np.nan, Optics.unknown(len(g)))
        rated_h, possible_h, ac_h = (
            np.bincount(day, np.nan_to_num(power * columns["hours"] * columns["in_k"]), self.days).astype(np.float64)
            for power in (g, g * stated.model.temperature_factor(weather), columns["ac"])
        )
        return rated_h, divided(ac_h, possible_h * ((possible_h > _LEAST_DAY_H) & (ac_h > 0.05 * possible_h)))

    def _steps(self, array: Array, stated: Stated, columns: Columns) -> Steps:
        g, time_s, fine = columns["g"], columns["time_s"], columns["fine"] > 0.5
        day, length_s = columns["day"].astype(np.intp), columns["length_s"]
        when = Calendar(self.days, day, time_s - self._midnights_s[0], columns["hours"], length_s)
        place, plane = place_of(self._site), array.plane
        if place and plane:
            optics = Optics.of(time_s, length_s, g, place, plane)
        else:
            optics = stand_ins.optics_from_brightness(when, g)
        peak, unrest = stand_ins.clouds_within(g, optics)
        # The modules are warmest in the sunny part of a long record, which has most of its energy.
        sunny_g, heating_k = _FOLLOWING * np.nan_to_num(unrest) * ~fine, stated.model.heating_k
        module_c = columns["module_c"] + heating_k * sunny_g
        air_c = np.where(known(columns["air_c"]), columns["air_c"], columns["module_c"] - heating_k * g)
        weather = Weather(
            g=g,
            g_estimated=columns["g_estimated"] > 0.5,
            module_c=module_c,
            air_c=stand_ins.filled_air_c(when, air_c),
            wind_m_s=columns["wind_m_s"],
            optics=optics,
            g_lagged=columns["g_lagged"] + sunny_g,
        )
        return Steps(
            when=when,
            weather=weather,
            in_k=columns["in_k"] > 0.5,
            fine=fine,
            has_thermometer=known(module_c) | known(columns["air_c"]),
            g_peak=np.where(fine, columns["g_peak"], peak),
            g_unrest=np.where(fine, columns["g_unrest"], unrest),
            at_stated_limit=columns["at_stated_limit"] > 0.5,
            battery=Battery(columns["battery_current"], columns["battery_v"]) if array.has_battery else None,
            **{key: columns[key] for key in _AS_THEY_ARE},
        )


_OF_LONG_RECORDS = ("day", "hours", "in_k", "g", "ac", "module_c", "air_c")
_AS_THEY_ARE = (
    "g_pace",
    "ac",
    "ac_peak",
    "off",
    "dc",
    "circuit_loss",
    "link_loss",
    "inverters",
    "dc_inputs",
    "dc_voltage_v",
    "ac_voltage_v",
)


@dataclass
class _Chunk:
    """The records of some days. `start_s` and `measured` are its pieces, as the figures sum them."""

    array: Array
    limits: StatedLimits
    names: list[str]
    block: Block
    start_s: Floats
    measured: Measurements

    def columns(self, midnights_s: Sequence[int]) -> Columns:
        array, measured, inputs = self.array, self.measured, inputs_of(self.measured)
        rated_w, g = array.ratings.rated_power_w, inputs.g / STC_IRRADIANCE_W_M2
        dc_inputs = self._dc_inputs_w() / rated_w
        dc = inputs.dc / rated_w if len(measured.dc_power_w) or not len(dc_inputs) else dc_inputs.sum(axis=0)
        # Where the AC meter is silent, the DC side still shows how the array does.
        ac = np.where(known(inputs.ac), inputs.ac / rated_w, rated_model(array).inverter.output(dc))
        rank = (1 + 2 * known(g) + known(inputs.ac)) * (known(ac) & np.logical_not(measured.unmatched))
        # The night has nothing to split, unless a battery works through it.
        rank *= array.has_battery | ~(g <= 0) | (ac > 0)
        if not rank.any():
            return {}
        record_s, anchor_s = self._record_length()
        counted = measured.ac_energy is not None and not known(measured.ac_power_w.mean).any() and record_s < HOUR_S
        # A counter rises in steps, which only a longer time evens out.
        step_s = HOUR_S if counted else record_s * -(-SHORTEST_STEP_S // record_s)
        bins = _Bins(self.start_s, measured.hours, rank, step_s, anchor_s, midnights_s)
        fine = (record_s <= FINE_RECORD_S and not counted) & (bins.longest_s <= FINE_RECORD_S)
        long = np.broadcast_to(measured.long_irradiance | measured.long_ac, g.shape)
        mean_g, mean_ac, light = bins.mean(g), bins.mean(ac), np.fmax(g, 1e-6)

        def state(role: str) -> Floats:
            rows = [self._on_pieces(name, record_s, anchor_s) for name in array.roles[role]]
            return np.array(rows).reshape(len(rows), len(g))

        def average(role: str) -> Floats:
            return bins.mean(mean_where(values := state(role), known(values)))

        def several(parts: Floats) -> Floats:
            return np.array([bins.mean(part) for part in parts] if len(parts) > 1 else np.empty((0, len(mean_g))))

        at_limit = self.limits.reached(ac * rated_w, lambda name: self._on_pieces(name, record_s, anchor_s))
        battery_a, spread_g = measured.currents_a["battery"].mean, inputs.g_std / STC_IRRADIANCE_W_M2
        change = np.fmax(np.abs(np.diff(g, prepend=g[0])), 2 * spread_g)
        estimated = np.any([long, *inputs.estimated.values()], axis=0)
        pace = np.where((change > _FAST_CHANGE_G) & ~estimated, np.minimum(change, _MOST_CHANGE_G), 0.0)
        return {
            "day": bins.day.astype(np.float64),
            "time_s": bins.middle_s,
            "hours": bins.hours,
            "length_s": bins.length_s,
            "coarse": bins.mean(long),
            "fine": fine.astype(np.float64),
            "in_k": bins.mean(known(g + inputs.ac)),
            "g": mean_g,
            "g_estimated": bins.mean(estimated),
            "g_lagged": np.where(fine, bins.mean(_lagged(g, record_s), light), mean_g),
            "g_peak": bins.highest(g),
            "g_unrest": np.maximum(bins.mean(g**2 + spread_g**2) - mean_g**2, 0) / np.maximum(mean_g, 0.01),
            "g_pace": bins.mean(pace, light) * fine,
            "module_c": bins.mean(inputs.module, light),
            "air_c": bins.mean(inputs.air),
            "wind_m_s": average("wind_speed"),
            "ac": mean_ac,
            "ac_peak": np.where(fine, bins.highest(ac), mean_ac),
            "off": np.where(fine, bins.mean(is_off(ac, g), light), is_off(mean_ac, mean_g)),
            "at_stated_limit": bins.highest(at_limit.astype(np.float64)),
            "dc": bins.mean(inputs.dc / rated_w),
            "circuit_loss": bins.mean(self._wire_loss_w({"array": "array", "diode": "array"})) / rated_w,
            "link_loss": np.nan_to_num(bins.mean(self._wire_loss_w({"inverter": "inverter", "battery": "battery"})))
            / rated_w,
            "inverters": several(_inverters_w(measured, inputs) / rated_w),
            "dc_inputs": several(dc_inputs),
            "dc_voltage_v": np.array([bins.mean(np.abs(row), light) for row in state("dc_voltage")]).reshape(
                -1, len(mean_g)
            ),
            "ac_voltage_v": bins.highest(np.fmax.reduce(state("ac_voltage"), axis=0, initial=np.nan)),
            "battery_current": bins.mean(battery_a[0] if len(battery_a) else g * np.nan) / rated_w,
            "battery_v": average("battery_voltage"),
        }

    def _on_pieces(self, name: str, record_s: int, anchor_s: int) -> Floats:
        """Return a channel that K does not need, in the record of each piece."""
        first_s = self.start_s[0] - (self.start_s[0] - anchor_s) % record_s
        record = ((self.start_s - first_s) // record_s).astype(np.intp)
        grid_s = first_s + record_s * np.arange(record[-1] + 1.0)
        mean: Floats = on_steps(self.block, self.names.index(name), grid_s, record_s)[0][record]
        return mean

    def _record_length(self) -> tuple[int, int]:
        """Return the records' length and phase: those of the coarsest among the powers and the light."""

        def rows(*roles: str) -> list[int]:
            """Of the first role that has records. A counter is read under a longer name."""
            for role in roles:
                channels = self.array.roles[role]
                wanted = [row for row, name in enumerate(self.names) if name.removesuffix(".increase") in channels]
                if known(self.block.mean[wanted]).any():
                    return wanted
            return []

        light, ac = rows("irradiance", "horizontal_irradiance", "sunshine"), rows("ac_energy", "ac_power")
        record_s, anchor_s = natural_step(self.block, light + ac + rows("dc_power", "dc_current"))
        return min(record_s, HOUR_S), anchor_s

    def _dc_inputs_w(self) -> Floats:
        """Without a measured voltage, a current stands for its power at the rated voltage."""
        powers_w = self.measured.dc_power_w.mean
        currents_a: Floats = np.abs(self.measured.currents_a["array"].mean)
        if len(powers_w) >= len(currents_a):
            return np.maximum(powers_w, 0.0)
        if len(powers_w):
            whole_w: Floats = np.maximum(powers_w, 0.0).sum(axis=0)
            return np.nan_to_num(divided(currents_a, currents_a.sum(axis=0))) * whole_w
        return currents_a * float(self.array.ratings.rated_voltage_v or np.nan)

    def _wire_loss_w(self, circuits: dict[str, str]) -> Floats:
        """Add up some of the DC losses, each given with the circuit whose current causes it. NaN if there is none."""
        currents = self.measured.currents_a
        losses_w = [
            branch.part.loss(np.abs(current_a), square)
            for loss, circuit in circuits.items()
            for branch, current_a, square in zip(
                self.array.ratings.losses.get(loss, ()),
                currents[circuit].mean,
                currents[circuit].mean_square,
                strict=False,
            )
        ]
        return np.sum(losses_w, axis=0) if losses_w else np.full(len(self.start_s), np.nan)


class _Bins:
    """Gathers the pieces that start in one step. Of those, it keeps the ones whose `rank` is the highest."""

    def __init__(
        self, start_s: Floats, hours: Floats, rank: Indices, step_s: int, anchor_s: int, midnights_s: Sequence[int]
    ) -> None:
        step, day = (start_s - anchor_s) // step_s, np.searchsorted(midnights_s, start_s, side="right") - 1
        is_first = np.diff(step + day, prepend=np.nan) != 0
        best = np.maximum.reduceat(rank, np.flatnonzero(is_first))[np.cumsum(is_first) - 1]
        (self._used,) = np.nonzero((rank == best) & (rank > 0))
        self._hours, step, day = hours[self._used], step[self._used], day[self._used]
        (self._firsts,) = np.nonzero(np.diff(step + day, prepend=np.nan) != 0)
        self.day = day[self._firsts]
        self.hours: Floats = np.add.reduceat(self._hours, self._firsts)
        self.longest_s = self.highest(hours * HOUR_S)
        self.length_s = np.maximum(np.round(self.longest_s), step_s)
        own_start_s = np.where(self.length_s > step_s, start_s[self._used][self._firsts], np.nan)
        self.middle_s = np.fmax(anchor_s + step[self._firsts] * step_s, own_start_s) + self.length_s / 2

    def mean(self, values: Floats | Mask, weights: Floats | None = None) -> Floats:
        """Return the mean of each bin's known values; NaN where they cover half of it or less."""
        used = values[self._used].astype(np.float64)
        if len(self._firsts) == len(used):
            return used
        weight = self._hours if weights is None else self._hours * weights[self._used]
        whole, some, total = (
            np.add.reduceat(each, self._firsts) for each in (weight, weight * known(used), weight * np.nan_to_num(used))
        )
        mean: Floats = total / np.where(some > whole / 2, some, np.nan)
        return mean

    def highest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values[self._used], self._firsts)


def _lagged(g: Floats, record_s: int) -> Floats:
    memory = np.exp(-np.arange(0, 4 * _THERMAL_LAG_S, record_s) / _THERMAL_LAG_S)
    light, weight = (np.convolve(each, memory)[: len(g)] for each in (np.nan_to_num(g), known(g)))
    return divided(light, weight)


def _inverters_w(measured: Measurements, inputs: Inputs) -> Floats:
    """Share out the AC power, which may come from a meter, as the inverters' own readings do."""
    parts_w = np.maximum(measured.ac_power_w.mean, 0.0)
    whole_w = parts_w.sum(axis=0)
    return np.where(whole_w > 0, divided(parts_w, whole_w) * inputs.ac, parts_w)
