"""Run the checks in the order in which their faults would hide one another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import numpy as np

from analysis.diagnosis.checks import alignment, clock, output, polarity, sensitivity, shade, strings, thermometers
from analysis.diagnosis.findings import Finding
from analysis.diagnosis.plant import Plant, Role, Setup
from daq.config import Sensor, Site
from daq.config.channels import channels_named
from daq.figures.corrected import Corrected
from daq.figures.periods import Span, whole_days
from daq.store.database import Store
from daq.studies.diagnosis import limits
from daq.studies.diagnosis.reading import Reading, array_setup, read, spare_setups

_PYRANOMETER_CHECKS: Sequence[Callable[..., list[Finding]]] = (
    alignment.check_alignment, shade.check_shade, sensitivity.check_changes, sensitivity.check_scale,
)  # fmt: skip
#: What shows dawn and dusk, the best first.
_LIGHT_ROLES: Sequence[Role] = ("irradiance", "dc_current", "dc_power", "ac_power")


@dataclass
class Diagnosis:
    #: The days that were checked; None if there are no records.
    span: Span | None
    #: Later records exist, so that nothing is known to go on.
    cut_short: bool = False
    #: In the order in which their corrections apply.
    findings: list[Finding] = field(default_factory=list)
    #: What could not be checked, and why.
    unchecked: list[str] = field(default_factory=list)


def diagnose(site: Site, store: Store, first: date | None = None, last: date | None = None) -> Diagnosis:
    """Check the sensors and the arrays."""
    return _diagnosis(site, store, first, last, arrays=True)


def check_sensors(site: Site, store: Store, first: date | None = None, last: date | None = None) -> Diagnosis:
    """Check the sensors on some local days, both included, as they read with the site file's corrections."""
    return _diagnosis(site, store, first, last, arrays=False)


def with_corrections(site: Site, findings: Iterable[Finding]) -> Site:
    """Return the site as it would be with the findings' corrections pasted at the end of its file."""
    sensors = dict(site.sensors)
    for finding in findings:
        for name in (name for key in finding.channels for name in channels_named(key, site.channels)):
            sensor = sensors.get(name, Sensor())
            sensors[name] = replace(sensor, corrections=(*sensor.corrections, *finding.corrections))
    return replace(site, sensors=sensors)


def _diagnosis(site: Site, store: Store, first: date | None, last: date | None, *, arrays: bool) -> Diagnosis:
    run = _Run(site, store, first, last)
    run.arrays = arrays
    for array in site.arrays.values():
        run.check(array_setup(array))
    for setup in spare_setups(site):
        run.check(setup)
    span, extent = run.span(), Corrected(site, store).extent()
    findings = [finding for finding in run.findings if not is_accepted(finding, site)]
    cut_short = span is not None and extent is not None and extent.last_start >= span[1]
    return Diagnosis(span, cut_short, findings, list(dict.fromkeys(run.unchecked)))


def is_accepted(finding: Finding, site: Site) -> bool:
    fixes = site.sensors.get(finding.channels[0], Sensor()).corrections
    return any(fix.accept == finding.kind and fix.since < finding.until and finding.since < fix.until for fix in fixes)


class _Run:
    """Each finding is corrected before the next check, so that one fault is not found twice, or as another."""

    def __init__(self, site: Site, store: Store, first: date | None, last: date | None) -> None:
        self._site, self._store, self._first, self._last = site, store, first, last
        self._clocks_judged: set[tuple[str, ...]] = set()
        self.arrays = False
        self.findings: list[Finding] = []
        self.unchecked: list[str] = []

    def span(self) -> Span | None:
        extent = self._reader().extent()
        if (whole := whole_days(None, None, extent, self._site.zone)) is None:
            return None
        asked = whole_days(self._first, self._last, extent, self._site.zone)
        span = (max(whole[0], asked[0]), min(whole[1], asked[1])) if asked else (0, 0)
        return span if span[0] < span[1] else None

    def check(self, setup: Setup) -> None:
        reading = self._read(setup)
        if reading is not None and (early := self._gross(reading.plant)):
            # These change which single records are odd, so the records are read again.
            self.findings += early
            del reading
            reading = self._read(setup)
        if reading is None:
            if setup.name and self.span():
                self.unchecked.append(limits.no_records(setup))
            return
        plant, found = reading.plant, list[Finding]()
        for check in self._checks(reading):
            news = check(plant)
            plant = plant.corrected(news)
            found += news
        # Their limits are those of the readings as they are now, so their corrections come first.
        self.findings += [*reading.outliers.findings(found, reading.whole_records), *found]
        if setup.name:
            self.unchecked += limits.of_array(plant)
            self.unchecked += [] if reading.all_of_it else [limits.beyond_a_gap(setup)]

    def _gross(self, plant: Plant) -> list[Finding]:
        found = polarity.check_polarity(plant)
        for name in plant.setup["irradiance"]:
            found += sensitivity.check_unit(plant.corrected(found), name)
        return [*found, *self._clocks(plant)]

    def _checks(self, reading: Reading) -> Iterator[Callable[[Plant], list[Finding]]]:
        setup = reading.plant.setup
        yield reading.flats.at_a_value
        yield reading.flats.at_zero
        if setup.name:
            yield thermometers.check_thermometers
            for check in _PYRANOMETER_CHECKS:
                for name in setup["irradiance"]:
                    yield partial(check, name=name)
        if setup.name and self.arrays:
            yield output.check_outage
            yield strings.check_strings

    def _clocks(self, plant: Plant) -> Iterator[Finding]:
        """Judge each clock once, by the best channel that it stamps."""
        roles = _LIGHT_ROLES if plant.setup.name else ("irradiance",)
        known = [(role, name) for role in roles for name in plant.setup[role] if not np.isnan(plant.values[name]).all()]
        for role, name in known:
            if (keys := self._stamped_with(name)) in self._clocks_judged:
                continue
            second = next((other for kind, other in known if kind != role and self._stamped_with(other) == keys), None)
            if (findings := clock.check_clock(plant, name, second)) is not None:
                self._clocks_judged.add(keys)
                yield from (replace(finding, channels=keys) for finding in findings)

    def _stamped_with(self, channel: str) -> tuple[str, ...]:
        """Return the keys of `[channels]` for all that has a channel's clock: the daemon's, or a logger's own."""
        polled = self._site.polled_channels
        devices = dict.fromkeys(name.split(".")[0] for name in (polled if channel in polled else [channel]))
        if len(devices) > 1 and len(polled) == len(self._site.channels):
            return ("*",)
        return tuple(f"{device}.*" for device in devices)

    def _read(self, setup: Setup) -> Reading | None:
        span = self.span()
        return read(self._site, self._reader(), setup, span) if span and setup.channels else None

    def _reader(self) -> Corrected:
        return Corrected(with_corrections(self._site, self.findings), self._store)
