"""Each month's regression of irradiation on sunshine, from a station that measures both."""

from datetime import date

import numpy as np

from analysis.common import Floats
from analysis.evaluation import sunshine
from analysis.evaluation.sunshine import Fit
from analysis.irradiance import merge_pyranometers
from analysis.sums import VERSION
from daq.config import Array, Site
from daq.figures.corrected import Corrected
from daq.figures.periods import HOUR_S, Span, containing, cut, day_start, local_day
from daq.figures.summing.readings import Readings, columns_of
from daq.figures.summing.totals import Integrands, Totals, digest
from daq.store.database import Store

_Station = tuple[tuple[str, ...], tuple[str, ...]]


class SunshineFits:
    """A month has its own fit if it can; else that of the same month in all years; else none."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site = site
        self._history = Corrected(site, store)
        self._stations = sorted({_station(array) for array in site.arrays.values() if array.sunshine_reference})
        self.size = sunshine.TERMS * len(self._stations)
        place = site.latitude, site.longitude
        self.recipe = digest(("sunshine", VERSION, sunshine.TERMS, self._stations, place, self._history.fingerprint))
        self._totals = Totals(site, store, self._history, self.recipe, self)
        self._months: dict[date, list[Fit | None]] | None = None

    def refresh(self) -> None:
        """Take in the records that have come since the last fit."""
        self._months = None

    def at(self, array: Array, time_s: int) -> Fit | None:
        if not array.sunshine_reference:
            return None
        return self._of_month(time_s)[self._stations.index(_station(array))]

    def during(self, span: Span) -> list[list[Fit | None]]:
        """Return every fit that has a part in a span."""
        months = cut(span, "month", self._site.zone) if self._stations else ()
        return [self._of_month(start) for (start, _), _ in months]

    def _of_month(self, time_s: int) -> list[Fit | None]:
        if self._months is None:
            self._months = self._fit_all()
        month = local_day(time_s, self._site.zone).replace(day=1)
        return self._months.get(month) or self._months[month.replace(year=1)]

    def _fit_all(self) -> dict[date, list[Fit | None]]:
        """Return the fits by the month's first day. Those of all years together are under the year 1."""
        zone, months = self._site.zone, []
        if (extent := self._history.extent()) is not None:
            # The day that is still being measured is left out, or the fit would change with every record.
            whole_days = containing(extent.start, "month", zone)[0], day_start(local_day(extent.stop, zone), zone)
            months = [month for month, _ in cut(whole_days, "month", zone)]
        sums: dict[date, Floats] = {date(1, number, 1): np.zeros(self.size) for number in range(1, 13)}
        for (start, _), vector in zip(months, self._totals.over(months, again=True), strict=True):
            sums[first := local_day(start, zone)] = vector
            sums[first.replace(year=1)] += vector
        shape = len(self._stations), sunshine.TERMS
        overall = np.sum([vector for month, vector in sums.items() if month.year == 1], axis=0).reshape(shape)
        fits = {month: list(map(sunshine.fit, vector.reshape(shape), overall)) for month, vector in sums.items()}
        return {
            month: [own or pooled for own, pooled in zip(owns, fits[month.replace(year=1)], strict=True)]
            for month, owns in fits.items()
        }

    def integrands(self, span: Span, whole_day: bool) -> list[Integrands]:
        return [self._integrands(*station, span) for station in self._stations]

    def stamp(self, span: Span) -> float:
        return 0.0

    def _integrands(self, durations: tuple[str, ...], pyranometers: tuple[str, ...], span: Span) -> Integrands:
        channels = [*durations, *pyranometers]
        read = Readings(self._site, channels, self._history.block(columns_of(self._site, channels), *span), span)
        if (sun := read.sun) is None:
            return Integrands(np.empty(0), np.empty((sunshine.TERMS, 0)))
        sensors = read.solar(pyranometers)
        terms = sunshine.terms(
            read.sunshine_fraction(durations, sun),
            merge_pyranometers(sensors.mean, sensors.std)[0],
            sun.horizontal_w_m2(read.start, read.seconds),
            sun.daylight_share(read.start, read.seconds),
        )
        return Integrands(read.start, terms * read.seconds / HOUR_S)


def _station(array: Array) -> _Station:
    return tuple(array.sunshine_reference["sunshine"]), tuple(array.sunshine_reference["horizontal_irradiance"])
