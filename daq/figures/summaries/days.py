"""Finished days as notices, one for each day and topic, which are written again only when they change."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date

import msgspec

from daq.config import Site
from daq.figures.corrected import Corrected
from daq.figures.ledger import Ledger
from daq.figures.periods import Span, containing, cut, local_day, whole_days
from daq.figures.summing.totals import digest
from daq.store import notices
from daq.store.caches import sums_cache
from daq.store.database import Store
from daq.store.model import Notice

SUMS, LOSSES = "day", "day_losses"


def day_notice(site: Site, store: Store, topic: str, day: date, arrays: Mapping[str, object]) -> Notice:
    """An array that is None withdraws what was said of its day."""
    body = {"day": day, "arrays": arrays}
    if not any(arrays.values()) and _is_gap(site, store, topic, day):
        body["gap"] = True
    return Notice(topic, day.isoformat(), msgspec.json.encode(body).decode(), retain=False)


def _is_gap(site: Site, store: Store, topic: str, day: date) -> bool:
    """Return whether this store has no record of a day, and never told of one. The card before it may have."""
    span = whole_days(day, day, None, site.zone) or (0, 0)
    if store.sql.execute("SELECT 1 FROM records WHERE start >= ? AND start < ?", span).fetchone():
        return False
    told = notices.find(store, topic, day.isoformat())
    return told is None or "gap" in msgspec.json.decode(told.payload)


def settling_s(site: Site, history: Corrected) -> int:
    """Return how long after a day's end a record can still come that counts in it."""
    return history.reach_s + 2 * site.record_s


def recorded(site: Site, store: Store) -> Span:
    """Return the days from the first record's to the last record's. Without records or arrays, the span is empty."""
    extent = Corrected(site, store).extent() if site.arrays else None
    return whole_days(None, None, extent, site.zone) or (0, 0)


def finished(site: Site, store: Store, now_s: float) -> Span:
    """Return the recorded days that are over."""
    start, stop = recorded(site, store)
    today_s = containing(int(now_s) - settling_s(site, Corrected(site, store)), "day", site.zone)[0]
    return start, max(start, min(stop, today_s))


def sums_notices(site: Site, store: Store, ledger: Ledger, span: Span) -> Iterator[Notice]:
    """Yield the sums of some whole days. A sum of 0 is left out."""
    for month, _ in cut(span, "month", site.zone):
        days = [day for day, _ in cut(month, "day", site.zone)]
        # With the month asked for first, the ledger caches all its days in one commit.
        for day, arrays in zip(days, ledger.sums([month, *days])[1:], strict=True):
            sums = {name: {key: value for key, value in own.items() if value} for name, own in arrays.items()}
            yield day_notice(site, store, SUMS, local_day(day[0], site.zone), sums)


def basis(site: Site, store: Store, ledger: Ledger, now_s: float) -> int:
    """Return a number that changes with anything that can change a past day's sums."""
    # The regression on sunshine learns from each new day, and serves the months that have none of their own.
    learning = any(array.sunshine_reference for array in site.arrays.values())
    today = local_day(int(now_s), site.zone) if learning else None
    return digest((ledger.recipe, list(site.arrays), store.mark(sums_cache.REVISION), today))


class Checkpoint:
    """A mark of how far one topic's days are right on one basis, so that a restart need not look at them again."""

    def __init__(self, site: Site, store: Store, topic: str, basis: int) -> None:
        self._site, self._store, self._topic = site, store, topic
        self._name = f"{topic} {basis}"

    def catch_up(self, span: Span, open_s: int, make: Callable[[Span], Iterable[Notice]]) -> Iterator[None]:
        """Bring the days of `span` up to date, pausing after each month. Those from `open_s` on can still change."""
        start = max(span[0], min(self._store.mark(self._name), open_s))
        for month, _ in cut((start, span[1]), "month", self._site.zone):
            self._keep(list(make(month)), min(month[1], open_s))
            yield
        self._keep(self._withdrawn(), 0)

    def _keep(self, made: list[Notice], through_s: int) -> None:
        store = self._store
        news = [notice for notice in made if notices.find(store, notice.topic, notice.key) != notice]
        if news or through_s > store.mark(self._name):
            with store.writing():
                for notice in news:
                    notices.put(store, notice)
                # Or a site file that is changed back would find its old mark.
                store.sql.execute("DELETE FROM marks WHERE name GLOB ? AND name != ?", (f"{self._topic} *", self._name))
                store.raise_mark(self._name, through_s)

    def _withdrawn(self) -> list[Notice]:
        """Return the days that were told of and have since fallen outside the records, as after an undone import."""
        # Not by the clock, which may be far behind after a boot.
        span = recorded(self._site, self._store)
        first, stop = (local_day(time_s, self._site.zone).isoformat() for time_s in span)
        select = "SELECT key FROM notices WHERE topic = ?1 AND key"
        keys = self._store.sql.execute(f"{select} < ?2 UNION {select} >= ?3", (self._topic, first, stop)).fetchall()
        nothing = dict.fromkeys(self._site.arrays)
        return [day_notice(self._site, self._store, self._topic, date.fromisoformat(key), nothing) for (key,) in keys]


def catch_up_sums(site: Site, store: Store, now_s: float) -> Iterator[None]:
    """Bring the notices of sums up to date, pausing after each month."""
    ledger = Ledger(site, store)
    # Read before the records: a change that comes while we work then leaves a mark of the old basis.
    checkpoint = Checkpoint(site, store, SUMS, basis(site, store, ledger, now_s))
    span = finished(site, store, now_s)
    # A record that is appended late changes no basis, and can reach back only this far.
    open_s = containing(max(span[1] - 1 - 2 * Corrected(site, store).reach_s, 0), "day", site.zone)[0]
    return checkpoint.catch_up(span, open_s, lambda month: sums_notices(site, store, ledger, month))
