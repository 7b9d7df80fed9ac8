"""A fleet's store as a server has it: on a cluster, read by a user who may not write, or left by the last release."""

import http.server
import socket
import tarfile
import threading
from datetime import date, timedelta

import clickhouse_connect
import pytest

from daq.fleet import schema
from daq.fleet.database import Database, DatabaseError
from drivers.errors import InputError, SunledgerError
from tests.support import ROOT
from tests.support.certificates import serve_tls
from tests.support.fleet import day, described, fleet_report, query, sunledger, take_in

NEW_CAUSES = ("offset", "array_fault", "snow", "curtailment")
SHARDED = [table for table in schema.TABLES if table != "about"]


def lost(site, when, **losses_wh):
    body = {"level": 4, "sunlit": True, "rated_wh": 1000, "ac_wh": 1000 - sum(losses_wh.values())}
    return f"sunledger/{site}/day_losses", {"day": str(when), "arrays": {"a": body | {"losses_wh": losses_wh}}}


def connecting(monkeypatch, **options):
    monkeypatch.setattr(
        "daq.fleet.database.clickhouse_connect.get_client",
        lambda **ours: clickhouse_connect.create_client(**ours, chdb_options=options),
    )


@pytest.fixture
def shard(tmp_path, monkeypatch):
    """Return a function that puts a store's tables behind Distributed ones, as the plan for a cluster has them.

    The embedded engine is both shards. Only a shard that has the engine's own tables counts as local, so the two
    share each table, and a filter shows each of them its own sites.
    """
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        shards = f"<shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard>" * 2
        (config := tmp_path / "cluster.xml").write_text(
            f"<clickhouse><tcp_port>{port}</tcp_port><remote_servers><fleet>{shards}</fleet></remote_servers></clickhouse>"
        )
        own_sites = ", ".join(f"'sunledger.{t}_local': 'cityHash64(site) % 2 + 1 = shardNum()'" for t in SHARDED)
        options = {"config-file": config, "additional_table_filters": f"{{{own_sites}}}"}

        def distribute(store):
            connecting(monkeypatch, **options)
            with Database(str(store)) as database:
                for table in SHARDED:
                    database.run(f"RENAME TABLE {table} TO {table}_local")
                    engine = f"Distributed(fleet, sunledger, {table}_local, cityHash64(site))"
                    database.run(f"CREATE TABLE {table} AS {table}_local ENGINE = {engine}")
            return options

        yield distribute


@pytest.fixture
def released(tmp_path):
    """A store as release 0.1 wrote it."""
    with tarfile.open(ROOT / "tests/frozen/0.1/fleet.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    return tmp_path / "fleet"


def test_two_shards_and_a_user_who_may_only_read_give_the_same_report(tmp_path, shard, monkeypatch):
    messages, today = [("sunledger/s1/record", b"?")], date.today()
    for n in range(6):
        site = f"s{n}"
        messages.append(described(site, n / 100))
        for when in (today - timedelta(ago) for ago in (2, 3, 4, 6)):
            wh = 2000 + 200 * n
            messages.append(day(site, when, k_sunlit_h=4, k_g=4000, k_ac=wh, ac_days=1, ac_on_days=wh))
            messages.append(lost(site, when, shading=10 * n))
        record = {"start": "2025-06-01T12:00:00Z", "seconds": 60, "channels": {}, "unsynchronised": True}
        moved = {"start": "2025-06-01T13:00:00Z", "moved_from": record["start"]}
        messages += [(f"sunledger/{site}/record", record), (f"sunledger/{site}/record", record | moved)]

    def filled(store):
        take_in(store, messages * 2)
        sunledger("fleet", "retire", "s0", "--store", store)
        return store

    def reports(store):
        return fleet_report(store), sunledger("fleet", "report", "--store", store)

    expected = reports(filled(tmp_path / "one"))
    assert [row["k"] for row in expected[0]] == [0.55, 0.6, 0.65, 0.7, 0.75]
    take_in(cluster := tmp_path / "cluster", [])
    options = shard(cluster)
    counts = query(filled(cluster), "SELECT _shard_num, count() FROM records FINAL GROUP BY _shard_num")
    assert len(counts) == 2 and sum(count for _, count in counts) == 6
    with pytest.raises(InputError, match="ON CLUSTER"):
        sunledger("fleet", "forget", "s0", "--store", cluster)
    connecting(monkeypatch, **options, readonly=1)
    assert reports(cluster) == expected
    with pytest.raises(DatabaseError, match="readonly"):
        sunledger("fleet", "retire", "s1", "--store", cluster)


def test_the_last_releases_store_is_read_as_it_is_and_upgraded_by_a_collector(released, monkeypatch):
    with monkeypatch.context() as patch:
        connecting(patch, readonly=1)
        (before,) = fleet_report(released)
        assert "<svg" in sunledger("fleet", "report", "--store", released, "--format", "html")
    assert [before["losses"][cause] for cause in NEW_CAUSES] == [None] * 4
    ((_, client_id),) = query(released, "SELECT * FROM about")

    days = "2025-06-01", "2025-06-02"
    take_in(
        released,
        [
            *(described(site) for site in ("old", "upgraded")),
            *(day(site, when, k_sunlit_h=1, k_g=1000, k_ac=800) for site in ("old", "upgraded") for when in days),
            *(lost("old", when, unexplained=200) for when in days),
            lost("upgraded", days[0], unexplained=200),
            lost("upgraded", days[1], offset=20, array_fault=40, snow=60, curtailment=80, unexplained=0),
        ],
    )
    assert query(released, "SELECT * FROM about ORDER BY format") == [(1, client_id), (2, client_id)]
    losses = {row["site"]: row["losses"] for row in fleet_report(released)}
    known = {
        site: {key: share for key, share in shares.items() if share is not None} for site, shares in losses.items()
    }
    assert losses[before["site"]] == before["losses"] and known["old"] == {"unexplained": 0.2}
    assert known["upgraded"] == {
        "offset": 0.01,
        "array_fault": 0.02,
        "snow": 0.03,
        "curtailment": 0.04,
        "unexplained": 0.1,
    }
    assert "snow" in sunledger("fleet", "report", "--store", released).lower()


def test_a_cluster_of_the_last_release_is_told_what_to_add(released, shard):
    shard(released)
    with pytest.raises(SunledgerError, match="ON CLUSTER") as raised:
        take_in(released, [])
    with Database(str(released)) as database:
        for table in ("losses_local", "losses"):
            database.run(f"ALTER TABLE {table} {str(raised.value).partition('… ')[2]}")
    take_in(released, [lost("a", "2025-06-01", snow=7)])
    assert query(released, "SELECT sum(snow_wh) FROM losses FINAL") == [(7,)]


@pytest.mark.parametrize(("ca", "words"), [("ca", "403"), ("stranger", "certificate verify failed")])
def test_a_servers_certificate_is_checked_like_the_brokers(certificates, monkeypatch, ca, words):
    class Refusing(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(403)

    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / f"{ca}.pem"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        serve_tls(server, certificates)
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            with pytest.raises(DatabaseError, match=words):
                sunledger("fleet", "report", "--store", f"https://127.0.0.1:{server.server_port}")
        finally:
            server.shutdown()
