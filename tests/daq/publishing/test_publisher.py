"""The publisher against Mosquitto, through each of the broker's faults."""

import gc
import logging
import os
import time
import tracemalloc

import pytest

from daq.demo.broker import embedded_broker
from daq.publishing.broker import BrokerError, Message, connect
from daq.publishing.login import Login, read_login
from daq.publishing.pace import Pace
from daq.publishing.republish import Republisher
from daq.store import notices
from daq.store.database import Store
from daq.store.model import Notice
from drivers.errors import InputError, SunledgerError
from tests.support import at, eventually, site_in
from tests.support.daemon import meter, query, record
from tests.support.mqtt import PASSWORD, Link, hurry, section
from tests.support.services import NOON, PLANT, publishing, starts


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    hurry(monkeypatch, answer_s=20)


def minutes(count):
    return list(range(NOON, NOON + 60 * count, 60))


FAULTS = {
    "down": (lambda broker: broker.stop(), "broker", "cannot publish"),
    "password": (lambda broker: broker.refuse_password(), "broker_login", "refuses us: Not authorized"),
    "denied": (lambda broker: broker.deny("record"), "broker_denied", "sunledger/test/record: Not authorized"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_after_a_fault_every_record_arrives_in_order_and_the_cause_is_told_once(
    tmp_path, broker, subscribe, caplog, fault
):
    inject, kind, cause = FAULTS[fault]
    site = site_in(tmp_path, PLANT + broker.start_guarded().section)
    subscriber = subscribe(broker.port, name="kept")
    with publishing(site) as daemon:
        daemon.measure(3)
        eventually(lambda: daemon.delivered() == 3)
        inject(broker)
        for _ in range(4):
            daemon.measure(30)
            eventually(lambda: (kind, True) in daemon.changes())
        assert daemon.delivered() == 3
        broker.heal()
        eventually(lambda: len(starts(subscriber)) >= 123 and (kind, False) in daemon.changes())
    assert list(dict.fromkeys(starts(subscriber))) == minutes(123)
    assert daemon.changes() == [(kind, True), (kind, False)]
    assert caplog.text.count(cause) == 1 and "-secret" not in caplog.text


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_denied_topic_holds_up_no_other_and_is_one_fault(tmp_path, broker, subscribe, monkeypatch, hangs_up):
    monkeypatch.setattr("daq.publishing.denials.RETRY_S", (3600,))
    broker.hangs_up = hangs_up
    site = site_in(tmp_path, PLANT + broker.start_guarded().section)
    broker.deny("arrays/+/1h", "arrays/+/year", "event")
    subscriber = subscribe(broker.port)
    with publishing(site) as daemon:
        for count in (1, 2, 3):
            daemon.measure(1)
            eventually(lambda n=count: len(set(starts(subscriber))) == n and len(subscriber.on("state")) >= n)
        eventually(lambda: len(daemon.events) == 2)
    assert [(event.subject, event.active) for event in daemon.events] == [("arrays", True), ("event", True)]
    assert subscriber.on("arrays/a/today") and not subscriber.on("arrays/a/1h")


def test_a_message_over_the_brokers_limit_is_named_and_kept(tmp_path, broker, caplog):
    site = site_in(tmp_path, PLANT + broker.start("allow_anonymous true\nmax_packet_size 150").section)
    with publishing(site) as daemon:
        daemon.measure(1)
        eventually(lambda: "test/record: it takes no message over 150 bytes" in caplog.text)
    assert daemon.delivered() == 0


@pytest.mark.parametrize("busy", [True, False])
def test_a_link_that_falls_silent_is_given_up(tmp_path, broker, subscribe, monkeypatch, busy):
    subscriber = subscribe(broker.start().port)
    monkeypatch.setattr("daq.publishing.broker.KEEPALIVE_S", 30 if busy else 1)
    monkeypatch.setattr("daq.publishing.publisher._IDLE_S", 0.1)
    with Link(broker.port) as link, publishing(site_in(tmp_path, PLANT + section(link.port))) as daemon:
        eventually(lambda: subscriber.on("arrays/a/year"))
        eventually(lambda: len(link.bursts) == (time.sleep(0.3) or len(link.bursts)))
        monkeypatch.setattr("daq.publishing.broker.ANSWER_S", 0.5)
        link.silent = True
        daemon.measure(50 if busy else 0)
        assert "answer" in eventually(lambda: daemon.events)[0].message
        assert daemon.delivered() == 0
        monkeypatch.setattr("daq.publishing.broker.ANSWER_S", 20)
        link.silent = False
        link.cut()
        daemon.measure(1)
        eventually(lambda: daemon.delivered() == (51 if busy else 1) and len(daemon.events) == 2)
    assert list(dict.fromkeys(starts(subscriber))) == minutes(daemon.delivered())


def test_days_without_a_broker_take_no_memory_and_no_file(tmp_path, broker, monkeypatch):
    attempts = [0]

    def counted(*arguments):
        attempts[0] += 1
        return connect(*arguments)

    def held_after(count):
        eventually(lambda: attempts[0] >= count)
        gc.collect()
        return tracemalloc.get_traced_memory()[0], len(os.listdir("/proc/self/fd"))  # noqa: PTH208

    monkeypatch.setattr("daq.publishing.publisher.connect", counted)
    monkeypatch.setattr("daq.publishing.publisher.RETRY_S", (0.001,))
    site = site_in(tmp_path, PLANT + broker.start_guarded().section)
    broker.refuse_password()
    with publishing(site) as daemon:
        daemon.measure(2000)
        tracemalloc.start()
        try:
            first, last = held_after(attempts[0] + 20), held_after(attempts[0] + 300)
        finally:
            tracemalloc.stop()
    assert last[0] - first[0] < 60_000 and last[1] - first[1] <= 2


def test_a_connection_that_keeps_dropping_is_one_fault(tmp_path, broker, subscribe, monkeypatch):
    monkeypatch.setattr("daq.publishing.publisher.STEADY_S", 3600)
    subscriber = subscribe(broker.start().port)
    with Link(broker.port) as link, publishing(site_in(tmp_path, PLANT + section(link.port))) as daemon:
        for count in range(1, 7):
            eventually(lambda n=count: subscriber.on("status").count("online") == n)
            assert count > 3 or not daemon.events
            link.cut()
    assert daemon.changes() == [("broker", True)] and "site.id" in daemon.events[0].message


def test_a_backlog_does_not_pile_up_on_a_weak_link(tmp_path, broker, subscribe):
    points = [f"point{number}" for number in range(24)]
    subscriber = subscribe(broker.start().port)
    with Link(broker.port, bytes_s=20_000) as link:
        site = site_in(tmp_path, PLANT + meter(*points, name="n", address=2) + section(link.port))
        record(site, minutes(30), lambda _: {f"n.{point}": 1.0 for point in points})
        with publishing(site, NOON + 86400):
            eventually(lambda: len(starts(subscriber)) == 30)
    # A full window would be 35 kB, for which all else on this link would wait 1.75 s.
    assert max(link.bursts) < 16_000 and starts(subscriber) == minutes(30)


@pytest.mark.parametrize(("delay_s", "record_s"), [(0.001, 0.0002), (0.7, 0.002), (0.1, 0.05), (1.0, 2.0)])
def test_the_pace_leaves_half_of_any_link_free_and_uses_the_rest(delay_s, record_s):
    pace, busy_s, elapsed_s = Pace(), 0.0, 0.0
    pace.round_trip(delay_s)
    for _ in range(100):
        count = pace.batch
        assert count == 1 or count * record_s <= 0.25
        busy_s += count * record_s
        elapsed_s += delay_s + count * record_s + pace.sent(count, delay_s + count * record_s)
    assert busy_s / elapsed_s <= 0.5
    assert pace.batch == 20 or busy_s / elapsed_s > 0.3


def test_a_broker_that_forgot_all_gets_the_retained_notices_again(tmp_path, broker, subscribe):
    site = site_in(tmp_path, PLANT + broker.start().section)
    with Store(site.store_path, create=True) as store, store.writing():
        for key, retain in (("old", True), ("new", True)):
            notices.put(store, Notice("arrays/a/losses", key, f'"{key}"', retain))
        notices.put(store, Notice("days", "", "1", False))
    with publishing(site):
        eventually(lambda: query(site, "SELECT 1 FROM marks WHERE name = 'published_notices' AND value = 3"))
        broker.stop(kill=True)
        subscriber = subscribe(broker.start().port)
        eventually(lambda: subscriber.on("arrays/a/year"))
    assert subscriber.on("arrays/a/losses") == ["new"] and subscriber.on("days") == []


@pytest.mark.parametrize("keys", ["", 'username = "pi"\n'])
def test_a_broker_without_mqtt_5_gets_3_1_1(tmp_path, subscribe, caplog, keys):
    caplog.set_level(logging.INFO)
    with embedded_broker() as port:
        subscriber = subscribe(port)
        with publishing(site_in(tmp_path, PLANT + section(port) + keys)) as daemon:
            daemon.measure(3)
            eventually(lambda: len(starts(subscriber)) == 3)
        subscriber.close()
    assert daemon.events == [] and caplog.text.count("only MQTT 3.1.1") == 1


def test_a_broker_that_hung_up_while_restarting_is_not_taken_for_an_old_one(broker):
    with Link(broker.start().port) as link:
        link.hang_ups = 2
        connection = connect(Login("127.0.0.1", link.port, None, None, None), "test")
        assert connection.version_5 and connection.send([Message("a", b"b")]) == [None]
        connection.close()


def tls_settings(folder):
    return f"cafile {folder}/ca.pem\ncertfile {folder}/broker.pem\nkeyfile {folder}/broker.key\n"


def tls_keys(folder, ca="ca", client=None, key=None):
    keys = f'tls = true\nca_file = "{folder}/{ca}.pem"\n'
    return keys + (f'cert_file = "{folder}/{client}.pem"\nkey_file = "{folder}/{key or client}.key"\n' * bool(client))


@pytest.mark.parametrize("proof", ["password", "certificate"])
def test_tls(tmp_path, broker, subscribe, certificates, caplog, proof):
    if proof == "password":
        broker.start_guarded(tls_settings(certificates))
    else:
        broker.start(tls_settings(certificates) + "require_certificate true\nuse_identity_as_username true")
    files = [str(certificates / name) for name in ("ca.pem", "pi.pem", "pi.key")]
    subscriber = subscribe(broker.port, prepare=lambda client: client.tls_set(*files))
    keys = tls_keys(certificates, client="pi" if proof == "certificate" else None)
    with publishing(site_in(tmp_path, PLANT + broker.section + keys)) as daemon:
        daemon.measure(100)
        eventually(lambda: len(starts(subscriber)) == 100)
    assert starts(subscriber) == minutes(100) and daemon.events == [] and PASSWORD not in caplog.text


@pytest.mark.parametrize(
    ("options", "host", "cause"),
    [
        ({}, "127.0.0.1", "TLS with .* mqtt.cert_file"),
        ({"client": "stranger"}, "127.0.0.1", "TLS with .* mqtt.cert_file"),
        ({"ca": "stranger", "client": "pi"}, "127.0.0.1", "TLS with .* failed: self.signed certificate"),
        ({"client": "pi"}, "localhost", "TLS with .* not valid for 'localhost'"),
        (None, "127.0.0.1", "need tls = true"),
    ],
)
def test_a_tls_mistake_is_named(tmp_path, broker, certificates, options, host, cause):
    broker.start(tls_settings(certificates) + "require_certificate true\nallow_anonymous true")
    keys = "" if options is None else tls_keys(certificates, **options)
    site = site_in(tmp_path, broker.section.replace("127.0.0.1", host) + keys)
    with pytest.raises(BrokerError, match=cause):
        connect(read_login(site.path, site.mqtt), "test")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ca": "absent"}, "mqtt.ca_file: .* No such file"),
        ({"client": "pi", "key": "absent"}, "mqtt.key_file: .* No such file"),
        ({"client": "pi", "key": "stranger"}, "mqtt.cert_file: .* with its own key"),
    ],
)
def test_an_unusable_file_is_a_mistake_in_the_site_file(tmp_path, certificates, options, message):
    site = site_in(tmp_path, section(1) + tls_keys(certificates, **options))
    with pytest.raises(InputError, match=message):
        read_login(site.path, site.mqtt)


def test_publish_sends_a_span_again_and_disturbs_nothing(tmp_path, broker, subscribe, sunledger):
    site = site_in(tmp_path, PLANT + broker.start().section)
    record(site, [NOON - 86400, *minutes(120)], lambda _: {"m.g": 1000.0})
    rows = ["2025-06-01 11:59,1,2", "2025-06-01 12:00,3,4", "2025-06-01 23:59,5,", "2025-06-02 00:00,7,8"]
    (tmp_path / "old.csv").write_text("\n".join(["time,m.g,m.p", *rows]))
    sunledger("import", "old.csv")
    with publishing(site, NOON + 7200) as daemon:
        eventually(lambda: daemon.delivered() == 121)
        subscriber, marks = subscribe(broker.port), query(site, "SELECT * FROM marks")
        eventually(lambda: subscriber.on("arrays/a/year") and subscriber.on("state"))
        done = sunledger("publish", "--from", "2025-06-01", "--to", "2025-06-01")
        eventually(lambda: len(starts(subscriber)) == 122)
        assert subscriber.on("status") == ["online"] and len(subscriber.on("state")) == 1
        assert query(site, "SELECT * FROM marks") == marks and daemon.events == []
    assert done.stdout == "published 122 records and 0 sweeps.\n"
    assert starts(subscriber) == [NOON - 60, *minutes(120), at("2025-06-01T23:59")]
    both = subscriber.on("record")[1]
    assert both["resent"] and both["channels"] == {
        "m.g": {"mean": 1000, "min": 1000, "max": 1000, "std": 0, "n": 1},
        "m.p": {"mean": 4, "min": None, "max": None, "std": None, "n": None},
    }


def test_publish_outlasts_a_lost_connection_and_says_where_a_denial_stopped_it(tmp_path, broker, subscribe):
    subscriber = subscribe(broker.start_guarded().port)
    days = [NOON + 86400 * day for day in range(3)]
    with Link(broker.port) as link:
        site = site_in(tmp_path, PLANT + section(link.port) + broker.login_keys)
        record(site, days, lambda _: {"m.g": 1000.0})
        faults = iter([link.cut, lambda: broker.deny("record")])
        with Store(site.store_path) as store, pytest.raises(SunledgerError, match=r"denies .* --from 2025-06-03"):
            Republisher(site, site.mqtt, store).publish((days[0], days[2] + 60), lambda: next(faults)())
    assert eventually(lambda: starts(subscriber) == days[:2])
