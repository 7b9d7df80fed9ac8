"""Take sites out of the fleet: out of its reports, or out of its store."""

import time
from collections.abc import Collection

import msgspec

from daq.fleet.database import Database
from drivers.errors import InputError
from drivers.schema import suggest

#: The tables with what a site has sent. A site is known by the last three, so a `forget` that failed can be repeated.
_SENT = ("records", "losses", "skipped", "days", "heard", "sites")


def retire(database: Database, sites: Collection[str], *, undo: bool) -> None:
    _require_known(database, sites)
    now_s = int(time.time())
    rows = ({"site": site, "version": database.next_version(), "deleted": int(undo), "time": now_s} for site in sites)
    database.insert("retired", msgspec.json.Encoder().encode_lines(rows))


def forget(database: Database, sites: Collection[str]) -> tuple[int, int]:
    """Delete all that some sites have sent, and return how many records and days that was."""
    _require_known(database, sites)
    if database.distributed("records"):
        raise InputError(
            f"{database.name} has Distributed tables, through which nothing can be deleted. Run `ALTER TABLE NAME "
            f"ON CLUSTER … DELETE WHERE site = …` on the shards' own tables of {', '.join(_SENT)}."
        )
    theirs, names = "WHERE site IN {sites:Array(String)}", list(sites)
    ((records,),) = database.rows(f"SELECT count() FROM records FINAL {theirs}", sites=names)
    ((days,),) = database.rows(f"SELECT uniqExact(site, day) FROM days FINAL {theirs}", sites=names)
    for table in _SENT:
        database.run(f"ALTER TABLE {table} DELETE {theirs} SETTINGS mutations_sync = 2", sites=names)
    return records, days


def _require_known(database: Database, sites: Collection[str]) -> None:
    select = " UNION DISTINCT ".join(f"SELECT toString(site) FROM {table}" for table in (*_SENT[2:], "retired"))
    known = {site for (site,) in database.rows(select)}
    for site in sites:
        if site not in known:
            hint = suggest(site, sorted(known), 3) if known else "It has none."
            raise InputError(f'{database.name} has no site "{site}". {hint}')
