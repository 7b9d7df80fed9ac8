"""The collector, as a process beside a real Mosquitto."""

import os
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from daq.fleet.collector import Collector
from daq.fleet.database import Database, DatabaseError
from daq.publishing.broker import Message, connect
from daq.publishing.login import Login
from tests.support import ROOT, eventually, program
from tests.support.fleet import ZONES, assert_same, fleet_report, measure, outbox_of, publish, query, site_named
from tests.support.mqtt import PASSWORD, Link

#: The full run has 500, and takes most of a minute of CPU.
SITES = int(os.environ.get("SUNLEDGER_FLEET_SITES", "24"))
RECORD = b'{"start": "2025-06-01T12:%02d:00+09:00", "seconds": 60, "channels": {"a.b": {"mean": 1.5}}}'


def collecting(sunledger, *arguments):
    collector = sunledger.start("fleet", "collect", *arguments)
    eventually(lambda: "collecting from" in collector.output or collector.process.poll() is not None, 90)
    assert collector.process.poll() is None, collector.output
    return collector


def count(store, table):
    return query(store, f"SELECT count() FROM {table} FINAL")[0][0]


def wait_for(store, table, rows):
    # Each look takes the folder from the collector, so not too often.
    eventually(lambda: count(store, table) >= rows or time.sleep(0.5), 120)


def records(site, minutes):
    return [Message(f"sunledger/{site}/record", RECORD % minute) for minute in minutes]


@pytest.mark.timeout(600)
def test_many_sites_pass_a_collector_that_is_killed(tmp_path, broker, sunledger):
    sites, starts, outboxes, store = [], set(), [], tmp_path / "fleet"
    for n in range(SITES):
        sites.append(site := site_named(tmp_path, f"roof-{n}", ZONES[n % 4], 3000 + 10 * n, n / 1000))
        starts |= {(site.id, start) for start in measure(site, "2025-03-30", 66, k_prime=0.6 + n / SITES / 3)}
        outboxes.append(outbox_of(site, time.time()))
    messages = [box[at] for at in range(max(map(len, outboxes))) for box in outboxes if at < len(box)]
    third, address = len(messages) // 3, ("--broker", f"127.0.0.1:{broker.start().port}")

    # The first collector stores what it gets, but its acknowledgements never arrive.
    with Link(broker.port) as link:
        collector = collecting(sunledger, "--broker", f"127.0.0.1:{link.port}")
        collector.process.send_signal(signal.SIGSTOP)
        assert not any(publish(broker.port, messages[:50]))
        eventually(lambda: link.returned >= sum(len(message.payload) for message in messages[:50]))
        link.silent = True
        collector.process.send_signal(signal.SIGCONT)
        wait_for(store, "records", 1)
        collector.stop(signal.SIGKILL)
    # The second is killed at work, in the middle of a backlog that gathered while none ran.
    assert not any(publish(broker.port, messages[50 : 2 * third]))
    collector = collecting(sunledger, *address)
    assert "The session goes on" in collector.output
    wait_for(store, "records", 51)
    collector.stop(signal.SIGKILL)
    stored = count(store, "records")
    # The sites repeat some of theirs too, as they do after a lost connection.
    assert not any(publish(broker.port, messages[2 * third - SITES :]))
    collector = collecting(sunledger, *address)
    wait_for(store, "days", 3 * SITES)

    rows = fleet_report(store, "--by", "month")
    assert collector.stop() == 0
    assert stored + int(re.search(r"collected (\d+) records", collector.output)[1]) > len(starts)
    assert sorted(query(store, "SELECT site, toUInt32(start) FROM records FINAL")) == sorted(starts)
    assert sum(assert_same(rows, site, "--by", "month") for site in sites) == len(rows) == 2 * SITES
    assert [row["k_prime"] for row in rows[:SITES]] == pytest.approx([0.6 + n / SITES / 3 for n in range(SITES)])


def test_the_documented_broker_keeps_each_site_to_its_topics(tmp_path, broker, sunledger, subscribe):
    recipes, users = ROOT / "docs" / "recipes", broker.folder / "users"
    users.touch()
    for user in ("collector", "north", "south"):
        subprocess.run([program("mosquitto_passwd"), "-b", users, user, PASSWORD], check=True)
    # All but the address, the certificate and the folders.
    lines = (recipes / "fleet-mosquitto.conf").read_text().splitlines()
    settings = "\n".join(line for line in lines if not line.startswith(("listener", "certfile", "keyfile", "persist")))
    settings = settings.replace("/etc/mosquitto/fleet/users", str(users)).replace("/etc/mosquitto/fleet", str(recipes))
    broker.start(settings)
    (tmp_path / "secret").write_text("wrong")
    (tmp_path / "in.toml").write_text(f'{broker.section}username = "collector"\npassword_file = "secret"')
    assert "refuses us" in sunledger("fleet", "collect", "-c", "in.toml", status=1).stderr
    (tmp_path / "secret").write_text(PASSWORD)
    assert collecting(sunledger, "-c", "in.toml").stop() == 0

    # The session outlasts the broker, and fills while the collector is away.
    broker.restart()
    verdicts = publish(broker.port, records("north", [0]) + records("south", [1]), "north", PASSWORD)
    assert verdicts == [None, "Not authorized"]
    assert publish(broker.port, records("north", [2]), "collector", PASSWORD) == ["Not authorized"]
    # A site that listens to everything hears nothing of another.
    listener = subscribe(broker.port, topic="#", prepare=lambda client: client.username_pw_set("north", PASSWORD))
    assert publish(broker.port, [Message("sunledger/south/status", b"online")], "south", PASSWORD) == [None]
    listener.client.publish("sunledger/north/status", "online", qos=1).wait_for_publish(30)
    assert listener.messages == []

    collector = collecting(sunledger, "-c", "in.toml")
    bad = [Message("sunledger/south/record", payload) for payload in (b"\xff", b" " * 2_000_000)]
    assert not any(publish(broker.port, bad + records("south", [3]), "south", PASSWORD))
    wait_for(tmp_path / "fleet", "records", 2)
    assert "another `sunledger fleet collect`" in sunledger("fleet", "collect", "-c", "in.toml", status=1).stderr
    assert collector.stop() == 0
    assert "Skipped 2 messages" in collector.output
    assert sorted(query(tmp_path / "fleet", "SELECT site, toMinute(start) FROM records")) == [
        ("north", 0),
        ("south", 3),
    ]


def test_nothing_is_acknowledged_while_the_store_fails(tmp_path, broker, monkeypatch, caplog):
    monkeypatch.setattr("daq.fleet.collector.RETRY_S", (0.05,))
    caplog.set_level("INFO", "daq")
    login = Login("127.0.0.1", broker.start().port, None, None, None)

    def collect(until, failing):
        stopping = threading.Event()
        with Database(str(tmp_path / "fleet"), create=True) as database, ThreadPoolExecutor(1) as pool:
            collector = Collector(database, login, stopping)
            if failing:
                monkeypatch.setattr(database, "insert", full)
            running = pool.submit(collector.run)
            try:
                until(collector.intake)
            finally:
                stopping.set()
            running.result()

    def full(*_):
        raise DatabaseError("the disk is full.")

    def fails(_):
        eventually(lambda: "collecting from" in caplog.text)
        publish(broker.port, records("roof", range(5)))
        eventually(lambda: "the disk is full" in caplog.text)

    def outlasts_the_broker(intake):
        eventually(lambda: intake.counts["record"] == 5 and not intake.waiting)
        broker.restart()
        publish(broker.port, [*records("roof", [5]), Message("sunledger/roof/day", b"the end")])
        eventually(lambda: intake.counts["skipped"] and not intake.waiting)
        assert "lost the session" not in caplog.text
        # Whoever logs in under its name with a clean start ends the session, as a broker's lost file would.
        connect(login, query(tmp_path / "fleet", "SELECT client_id FROM about")[0][0]).close()
        eventually(lambda: "lost the session" in caplog.text)

    collect(fails, failing=True)
    assert count(tmp_path / "fleet", "records") == 0
    collect(outlasts_the_broker, failing=False)
    assert count(tmp_path / "fleet", "records") == 6
    assert caplog.text.count("the disk is full") == 1
