"""Each finished day's losses, as a fleet takes them."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from daq.config import Site
from daq.figures.corrected import Corrected
from daq.figures.ledger import Ledger
from daq.figures.periods import Span, containing, cut, local_day
from daq.figures.summaries import days
from daq.figures.summing.totals import digest
from daq.store.caches import sums_cache
from daq.store.database import Store
from daq.store.model import Notice
from daq.studies.losses.days import WINDOW_DAYS, DayLosses, daily_losses


def loss_notices(site: Site, store: Store, span: Span) -> Iterator[Notice]:
    """Yield the losses of some whole days."""
    for month, _ in cut(span, "month", site.zone):
        dates = [local_day(start, site.zone) for (start, _), _ in cut(month, "day", site.zone)]
        found = defaultdict[date, dict[str, object]](lambda: dict.fromkeys(site.arrays))
        for one in daily_losses(site, store, dates[0], dates[-1]):
            found[one.day][one.array] = _body(one)
        yield from (days.day_notice(site, store, days.LOSSES, day, found[day]) for day in dates)


def _body(day: DayLosses) -> dict[str, object]:
    # To a mWh, so that a refit which moves nothing but the last bits writes nothing.
    losses_wh = {cause: round(wh, 3) + 0.0 for cause, wh in day.losses_wh.items() if wh is not None}
    return {
        "level": day.level,
        "sunlit": day.sunlit,
        "rated_wh": round(day.rated_wh, 3),
        "ac_wh": round(day.ac_wh, 3),
        "losses_wh": losses_wh,
    }


def nightly(site: Site, store: Store, now_s: float) -> list[Notice]:
    """Bring the notices of losses up to date in the store, and leave none for the caller to keep.

    Ten years of them would not fit the daemon's queue, and each month is committed with the mark of how far they are.
    """
    if site.mqtt is None:
        return []
    ledger = Ledger(site, store)
    settings = digest((site.arrays, site.latitude, site.longitude, Corrected(site, store).fingerprint, ledger.recipe))
    checkpoint = days.Checkpoint(site, store, days.LOSSES, days.basis(site, store, ledger, now_s) ^ settings)
    span = days.finished(site, store, now_s)
    months = _Months(site, store, ledger, settings)
    # A month's models learn until it is over, and those of the first month for 30 days.
    open_s = containing(max(span[1] - 1, 0), "month", site.zone)[0]
    if span[1] - span[0] <= (WINDOW_DAYS + 1) * 86400:
        open_s = span[0]
    for _ in checkpoint.catch_up(span, open_s, lambda month: months.changed(month, open_s)):
        months.remember()
    months.forget_outside(days.recorded(site, store))
    return []


class _Months:
    """Remembers what each month's losses came from, so that one import does not have ten years broken down again."""

    def __init__(self, site: Site, store: Store, ledger: Ledger, settings: int) -> None:
        self._site, self._store, self._ledger, self._settings = site, store, ledger, settings
        self._last = ("", 0)

    def changed(self, month: Span, open_s: int) -> Iterator[Notice]:
        whole = containing(month[0], "month", self._site.zone)
        select = "SELECT count(*), total(id) FROM records WHERE start >= ? AND start < ?"
        records = self._store.sql.execute(select, whole).fetchone()
        # A part of a month learns from its neighbours' records too.
        others = None if month == whole else self._store.mark(sums_cache.REVISION)
        inputs = digest((self._settings, month, records, others, self._ledger.sums([month])))
        name = self._name(month[0])
        self._last = name, inputs if month[1] <= open_s else 0
        if self._store.mark(name) != inputs:
            yield from loss_notices(self._site, self._store, month)

    def remember(self) -> None:
        if self._store.mark(self._last[0]) != self._last[1]:
            with self._store.writing():
                self._store.sql.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", self._last)

    def forget_outside(self, span: Span) -> None:
        """Their days are withdrawn, and must be told again if the same records come back."""
        delete = "DELETE FROM marks WHERE name GLOB ? AND name NOT BETWEEN ? AND ?"
        with self._store.writing():
            self._store.sql.execute(delete, (f"{days.LOSSES}.*", self._name(span[0]), self._name(span[1] - 1)))

    def _name(self, time_s: int) -> str:
        return f"{days.LOSSES}.{local_day(time_s, self._site.zone):%Y-%m}"
