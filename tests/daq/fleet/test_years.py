"""What happens to a fleet over the years: new cards, typing mistakes, dead roofs, lost messages, sites that leave."""

import shutil
import time
from datetime import UTC, datetime, timedelta

import pytest

from daq.config import load_site
from daq.fleet.database import Database
from daq.fleet.report.boxes import boxes
from daq.fleet.report.scope import Scope
from daq.store.database import Store
from daq.studies import loss_notices
from daq.studies.history.run import study_site
from drivers.errors import InputError
from tests.support.fleet import (
    day,
    described,
    fleet_report,
    measure,
    outbox_of,
    query,
    site_named,
    sunledger,
    take_in,
)

TODAY = datetime.now(UTC).date()


@pytest.fixture
def store(tmp_path):
    return tmp_path / "fleet"


def record_of(site, start="2099-01-01T00:00:00Z", **more):
    return f"sunledger/{site}/record", {"start": start, "seconds": 60, "channels": {}, **more}


def section(store, heading, *options):
    """Return the words of each row under a heading of the table."""
    blocks = sunledger("fleet", "report", "--store", store, *options).split("\n\n")
    return [line.split() for block in blocks if block.startswith(heading) for line in block.splitlines()[2:]]


def test_a_new_card_does_not_wipe_what_the_old_one_told(tmp_path, store):
    def told(site):
        with Store(site.store_path) as own:
            loss_notices.nightly(site, own, study_site(site, own), time.time())
        take_in(store, outbox_of(site, time.time()))

    def kept():
        old = "FINAL WHERE day BETWEEN '2025-06-01' AND '2025-06-02' ORDER BY day"
        return query(store, f"SELECT (SELECT groupArray(ac) FROM (SELECT ac FROM days {old})), ac_wh FROM losses {old}")

    site = site_named(tmp_path, "roof", more="[mqtt]")
    measure(site, "2025-06-01", 48)
    told(site)
    before = kept()
    assert len(before) == 2 and min(before[0][0]) > 5000
    shutil.rmtree(site.path.parent)
    # Its first boot has no network, and so the date of the card's image.
    site = site_named(tmp_path, "roof", more="[mqtt]")
    measure(site, "2025-05-30", 1), measure(site, "2025-06-04", 24)
    told(site)
    assert kept() == before
    with Store(site.store_path) as own, own.writing():
        own.sql.execute("DELETE FROM records WHERE id = 1")
    told(load_site(site.path))
    assert kept() == before
    assert fleet_report(store)[0]["start"].startswith("2025-06-01")


def test_an_impossible_k_takes_no_rank_and_bends_no_box(store):
    messages = []
    # The last one's rating is in kW.
    for site, rated_w, ac_wh in (("dead", 1000, 0), ("fine", 1000, 1600), ("typo", 1, 1600)):
        sums = {"k_sunlit_h": 1, "k_g": 2000, "k_ac": ac_wh, "kt_sunlit_h": 1, "kt_g": 2000, "kt_gt": 50_000}
        lost = {"level": 1, "sunlit": True, "rated_wh": 2 * rated_w, "ac_wh": ac_wh}
        lost["losses_wh"] = {"unexplained": 2 * rated_w - ac_wh}
        messages += [
            described(site, a={"rated_power_w": rated_w, "temp_coefficient_pct": -0.5}),
            day(site, "2025-06-01", **sums),
            (f"sunledger/{site}/day_losses", {"day": "2025-06-01", "arrays": {"a": lost}}),
        ]
    take_in(store, messages)
    keys = "site", "k", "k_plausible", "k_prime_rank", "lost_energy_kwh"
    assert [tuple(map(row.get, keys)) for row in fleet_report(store)] == [
        ("dead", 0, False, 2, 2), ("fine", 0.8, True, 1, 0.4), ("typo", 800, False, None, None),
    ]  # fmt: skip
    assert section(store, "A K that no plant reaches")[0] == ["typo", "a", "800.000"]
    with Database(str(store)) as database:
        found = boxes(Scope(database, None, None, "total", 0))
    means = {key: box[:2] for key, months in found.items() for box in months.values()}
    assert means == {"k": (2, pytest.approx(0.4)), "unexplained": (2, pytest.approx(0.6))}


def test_a_roof_that_stopped_is_listed_soon_and_for_ever(store):
    # The eight nearest to "low" have measured nothing for a month.
    last_ago = {"low": 1, **{f"off{n}": 30 for n in range(8)}, "lately": 5, "for_long": 90, "a": 1, "b": 1, "c": 1}
    messages = []
    for n, (site, ago) in enumerate(last_ago.items()):
        wh = 2000 if site == "low" else 4000
        messages += [described(site, n / 100), record_of(site)]
        messages += [day(site, TODAY - timedelta(at), ac_days=1, ac_on_days=wh) for at in range(ago, ago + 10)]
    take_in(store, messages)
    rows = {row["site"]: row for row in fleet_report(store)}
    assert [site for site in last_ago if not rows[site]["behind_neighbours"]] == ["a", "b", "c"]
    assert rows["low"]["neighbour_ratio"] == 0.5
    assert len(section(store, "Behind")[:-1]) == len(last_ago) - 3


def test_silence_and_lost_days_are_told(store):
    days = [TODAY - timedelta(ago) for ago in range(8, 0, -1)]
    take_in(store, [
        *map(described, ("gone", "imports", "lossy", "never")),
        day("gone", "2025-06-01"), record_of("gone", "2025-06-02T10:00:00Z"),
        # A year typed wrong must not pass for a sign of life.
        day("gone", "2099-01-01"),
        *(day("imports", when) for when in days), record_of("imports", "2025-06-01T00:00:00Z", resent=True),
        ("sunledger/imports/day", {"day": str(days[3]), "arrays": {"a": None}}),
        *(day("lossy", days[at]) for at in (0, 2, 5, 6, 7)), record_of("lossy"),
    ])  # fmt: skip
    since = "--from", days[0], "--to", days[-1]
    assert section(store, "Days that never came", *since)[:-1] == [
        ["gone", str(days[0]), str(days[-1]), "8"], ["lossy", str(days[1]), str(days[4]), "3"],
    ]  # fmt: skip
    take_in(store, [("sunledger/gone/day", {"day": "2099-01-01", "arrays": {"a": None}})])
    silent = {row["site"]: row["last_heard"] for row in fleet_report(store, *since[:2]) if row["silent"]}
    assert silent == {"gone": "2025-06-02T10:01:00+00:00", "never": None}


def test_a_site_is_retired_taken_back_and_forgotten(store, monkeypatch):
    def sent(site):
        return [described(site), day(site, "2025-06-01", k_sunlit_h=1, k_g=1000, k_ac=800), record_of(site)]

    def reported():
        return [row["site"] for row in fleet_report(store)]

    take_in(store, [*sent("old name"), ("sunledger/old name/day", b"?"), *sent("new")])
    with pytest.raises(InputError, match='Did you mean "old name"'):
        sunledger("fleet", "forget", "new", "old nam'", "--store", store)
    sunledger("fleet", "retire", "old name", "--store", store)
    assert "old name" not in sunledger("fleet", "report", "--store", store)
    with monkeypatch.context() as later:
        later.setattr("time.time", lambda now=time.time: now() + 2 * 86400)
        take_in(store, sent("old name"))
    assert section(store, "Retired sites that still send")[0] == ["old", "name"]
    sunledger("fleet", "retire", "--undo", "old name", "--store", store)
    assert reported() == ["new", "old name"]

    sunledger("fleet", "retire", "old name", "--store", store)
    assert "1 records and 1 days" in sunledger("fleet", "forget", "old name", "--store", store)
    assert query(store, "SELECT DISTINCT toString(site) FROM merge('^(rec|days|heard|s)')") == [("new",)]
    # The broker keeps its description, until someone clears that with an empty one.
    assert not take_in(store, [described("old name"), ("sunledger/old name/description", b"")])["skipped"]
    assert reported() == ["new"]


def test_a_record_is_replaced_although_the_clock_was_set_back(store, monkeypatch):
    take_in(store, [record_of("roof", "2025-06-01T00:00:00Z", sampled_s=20)])
    monkeypatch.setattr("time.time_ns", lambda: 10**18)
    take_in(store, [record_of("roof", "2025-06-01T00:00:00Z")])
    assert query(store, "SELECT sampled_s FROM records FINAL") == [(None,)]
