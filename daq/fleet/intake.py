"""From sites' messages to rows. Whatever passes these checks, ClickHouse takes, so no message can block a batch."""

import hashlib
import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Generic, TypeVar

import msgspec
from msgspec import Meta, Struct

from analysis.performance import TEMPERATURE_RISE_K
from daq.config.names import check_names, time_zone
from daq.figures.summaries import days, description
from daq.figures.summaries.description import Description
from daq.fleet.database import Database
from daq.fleet.schema import CAUSES, SUMS
from drivers.errors import InputError

log = logging.getLogger(__name__)
#: A record of 900 channels, the most that a site can have, is a quarter of this.
MOST_BYTES = 1 << 20
BATCH_MESSAGES, _BATCH_BYTES = 5000, 32 << 20
#: ClickHouse's DateTime ends in 2106.
_LAST_YEAR = 2104
_MOST_LOGGED = 100
_COLUMNS = frozenset(SUMS)

Count = Annotated[int, Meta(ge=0, lt=2**32)]
Time = Annotated[datetime, Meta(tz=True)]
#: Far beyond any plant, and far from where adding overflows.
Amount = Annotated[float, Meta(ge=-1e30, le=1e30)]
Payload = bytes | bytearray
Body = TypeVar("Body")


class _Stats(Struct, omit_defaults=True, gc=False):
    mean: float | None
    min: float | None = None
    max: float | None = None
    std: float | None = None
    n: Count | None = None
    increase: float | None = None


class _Record(Struct):
    start: Time
    seconds: Annotated[int, Meta(ge=1, lt=2**31)]
    channels: dict[str, _Stats]
    sampled_s: Count | None = None
    missed: dict[str, dict[str, Count]] = {}
    unsynchronised: bool = False
    moved_from: Time | None = None
    resent: bool = False


class _Losses(Struct):
    level: Annotated[int, Meta(ge=0, le=4)]
    sunlit: bool
    rated_wh: Amount
    ac_wh: Amount
    losses_wh: dict[str, Amount]


class _Day(Struct, Generic[Body]):
    day: date
    arrays: dict[str, Body | None]
    gap: bool = False


_RECORD, _DESCRIPTION = msgspec.json.Decoder(_Record), msgspec.json.Decoder(Description)
_SUMS, _LOSSES = msgspec.json.Decoder(_Day[dict[str, Amount]]), msgspec.json.Decoder(_Day[_Losses])
# A moved record leaves its old start, unless the same step of the clock has put another there.
_DROP_MOVED = """
INSERT INTO records (site, start, seconds, version, deleted)
SELECT site, start, seconds, version + 1, 1 FROM records FINAL
WHERE site = {site:String} AND start BETWEEN {first:UInt32} AND {last:UInt32} AND seconds = {seconds:UInt32}
    AND has({starts:Array(UInt32)}, toUInt32(start))
    AND unsynchronised AND moved_s != {moved_s:Int64} AND version < {version:UInt64}
"""


class Intake:
    """A batch. The collector and `load` both fill one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._readers: dict[str, Callable[[str, Payload], None]] = {
            "record": self._record, days.SUMS: self._sums, days.LOSSES: self._losses,
            description.TOPIC: self._description,
        }  # fmt: skip
        self.topics = [f"sunledger/+/{kind}" for kind in self._readers]
        #: The messages so far, by their topic's last level, or as "skipped".
        self.counts: Counter[str] = Counter()
        self.waiting = 0
        self._lines = defaultdict[str, bytearray](bytearray)
        self._heard: dict[tuple[str, bool], int] = {}
        self._moved = defaultdict[tuple[str, int, int], list[tuple[int, int]]](list)
        self._logged: set[str] = set()
        self._encoder = msgspec.json.Encoder()
        # Its first call asks the store, which must not fail in the middle of a message.
        database.next_version()

    @property
    def full(self) -> bool:
        return self.waiting >= BATCH_MESSAGES or sum(map(len, self._lines.values())) >= _BATCH_BYTES

    def add(self, topic: str, payload: Payload) -> None:
        site, _, kind = topic.removeprefix("sunledger/").partition("/")
        self.waiting += 1
        try:
            if len(payload) > MOST_BYTES:
                raise ValueError(f"it has more than {MOST_BYTES} bytes")
            if kind not in self._readers:
                raise ValueError("the fleet has no use for this topic")
            check_names([site], "the site's id")
            # An empty one clears the broker's retained description.
            if payload or kind != description.TOPIC:
                self._readers[kind](site, payload)
                self.counts[kind] += 1
        except (msgspec.MsgspecError, ValueError, RecursionError, InputError) as error:
            self._skip(site, kind, payload, str(error))

    def heard(self, site: str, until_s: int, live: bool) -> None:
        """Note that a site has records up to a time. A clock that is ahead must not hide a later silence."""
        self._heard[site, live] = max(self._heard.get((site, live), 0), min(until_s, int(time.time())))

    def store(self) -> None:
        """Write the batch. If that fails, the batch stays, and writing it again doubles nothing."""
        while self._heard:
            (site, live), until_s = self._heard.popitem()
            self._row("heard", {"site": site, "live": live, "until": until_s})
        while self._lines:
            table = next(iter(self._lines))
            self._database.insert(table, bytes(self._lines[table]))
            del self._lines[table]
        for (site, seconds, moved_s), moves in self._moved.items():
            starts = [start for start, _ in moves]
            self._database.run(
                _DROP_MOVED, site=site, first=min(starts), last=max(starts), starts=starts, seconds=seconds,
                moved_s=moved_s, version=moves[-1][1],
            )  # fmt: skip
        self._moved.clear()
        self.waiting = 0

    def _row(self, table: str, row: dict[str, object]) -> None:
        lines = self._lines[table]
        lines += self._encoder.encode(row)
        lines += b"\n"

    def _record(self, site: str, payload: Payload) -> None:
        record = _RECORD.decode(payload)
        start, version = _unix(record.start), self._database.next_version()
        moved_s = start - int(record.moved_from.timestamp()) if record.moved_from else 0
        row = {
            "site": site, "start": start, "seconds": record.seconds, "version": version, "channels": record.channels,
            "sampled_s": record.sampled_s, "missed": record.missed, "unsynchronised": record.unsynchronised,
            "moved_s": moved_s,
        }  # fmt: skip
        self._row("records", row)
        self.heard(site, start + record.seconds, live=not record.resent)
        if moved_s and 0 <= start - moved_s < 2**32:
            self._moved[site, record.seconds, moved_s].append((start - moved_s, version))

    def _sums(self, site: str, payload: Payload) -> None:
        def columns(sums: dict[str, float]) -> dict[str, object]:
            more = {key: sums.pop(key) for key in sorted(sums.keys() - _COLUMNS)}
            return {**sums, "more": more}

        self._day("days", site, _SUMS.decode(payload), columns)

    def _losses(self, site: str, payload: Payload) -> None:
        def columns(day: _Losses) -> dict[str, object]:
            lost = defaultdict[str, float](float)
            for cause, wh in day.losses_wh.items():
                lost[f"{cause if cause in CAUSES else 'unexplained'}_wh"] += wh
            return {"level": day.level, "sunlit": day.sunlit, "rated_wh": day.rated_wh, "ac_wh": day.ac_wh, **lost}

        self._day("losses", site, _LOSSES.decode(payload), columns)

    def _day(self, table: str, site: str, day: _Day[Body], columns: Callable[[Body], dict[str, object]]) -> None:
        if not 1970 <= day.day.year <= _LAST_YEAR:
            raise ValueError(f"its day is not between 1970 and {_LAST_YEAR}")
        check_names(day.arrays, "arrays")
        for array, body in day.arrays.items():
            # What a site knows nothing of, it may have told from an earlier store.
            version = 0 if day.gap else self._database.next_version()
            key = {"site": site, "array": array, "day": day.day, "version": version}
            self._row(table, key | ({"deleted": 1} if body is None else columns(body)))

    def _description(self, site: str, payload: Payload) -> None:
        described = _DESCRIPTION.decode(payload)
        described.timezone = time_zone(described.timezone, "timezone").key
        check_names(described.arrays, "arrays")
        if any(array.mounting not in (None, *TEMPERATURE_RISE_K) for array in described.arrays.values()):
            raise ValueError("it names an unknown mounting")
        keys = ("rated_power_w", "temp_coefficient_pct", "temp_coefficient_assumed", "mounting")
        row = {
            "site": site, "version": self._database.next_version(), "timezone": described.timezone,
            "latitude": described.latitude, "longitude": described.longitude,
            "arrays": {name: {key: getattr(array, key) for key in keys} for name, array in described.arrays.items()},
            "description": self._encoder.encode(described).decode(),
        }  # fmt: skip
        self._row("sites", row)

    def _skip(self, site: str, kind: str, payload: Payload, reason: str) -> None:
        site, kind, reason = _printable(site, 64), _printable(kind, 64), _printable(reason, 200).rstrip(".")
        digest = int.from_bytes(hashlib.sha256(payload).digest()[:8])
        row = {"site": site, "topic": kind, "digest": digest, "time": int(time.time()), "bytes": len(payload)}
        self._row("skipped", {**row, "reason": reason})
        self.counts["skipped"] += 1
        if site not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(site)
            log.warning("skipped a %s of %s: %s. `sunledger fleet report` counts any more.", kind, site, reason)


def _unix(stamp: datetime) -> int:
    if stamp.year > _LAST_YEAR or stamp.timestamp() < 0:
        raise ValueError(f"its start is not between 1970 and {_LAST_YEAR}")
    return int(stamp.timestamp())


def _printable(text: str, most: int) -> str:
    """A stranger's text reaches the log and the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:most])
