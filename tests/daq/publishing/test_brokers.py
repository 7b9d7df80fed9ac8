"""Brokers with limits, brokers that refuse, and subscribers that are slow."""

import contextlib
import socket
import struct
import threading
import time

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from daq.publishing.broker import BrokerError, connect
from daq.publishing.login import Login
from drivers.errors import InputError
from tests.support import ROOT, eventually, site_in
from tests.support.daemon import record
from tests.support.mqtt import hurry, section
from tests.support.services import NOON, PLANT, publishing, starts


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    hurry(monkeypatch, answer_s=20)


def minutes(count):
    return list(range(NOON, NOON + 60 * count, 60))


@pytest.mark.parametrize(
    ("limits", "costs"),
    [
        ("retain_available false", ["no retained"]),
        ("max_qos 0", ["only QoS 0"]),
        ("retain_available false\nmax_qos 0\nmax_keepalive 10\nmax_inflight_messages 1", ["no retained", "only QoS 0"]),
    ],
)
def test_records_arrive_within_the_brokers_limits_and_one_line_says_what_is_given_up(
    tmp_path, broker, subscribe, caplog, limits, costs
):
    site = site_in(tmp_path, PLANT + broker.start(f"allow_anonymous true\n{limits}").section)
    subscriber = subscribe(broker.port)
    with publishing(site) as daemon:
        daemon.measure(50)
        eventually(lambda: daemon.delivered() == len(starts(subscriber)) == 50 and subscriber.on("state"))
    assert starts(subscriber) == minutes(50) and daemon.events == []
    (line,) = caplog.messages
    assert all(cost in line for cost in costs)
    eventually(lambda: subscriber.on("status") == ["online", "offline"])


def test_at_qos_0_what_a_frozen_broker_never_read_is_sent_again(tmp_path, broker, subscribe, monkeypatch):
    site = site_in(tmp_path, PLANT + broker.start("allow_anonymous true\nmax_qos 0").section)
    with publishing(site) as daemon:
        daemon.measure(1)
        eventually(lambda: daemon.delivered() == 1)
        monkeypatch.setattr("daq.publishing.broker.ANSWER_S", 0.5)
        broker.freeze()
        daemon.measure(5)
        eventually(lambda: daemon.events)
    assert daemon.delivered() == 1
    monkeypatch.setattr("daq.publishing.broker.ANSWER_S", 20)
    broker.stop(kill=True)
    subscriber = subscribe(broker.start().port)
    with publishing(site):
        eventually(lambda: starts(subscriber) == minutes(6)[1:])


@contextlib.contextmanager
def answering(reason, properties=b""):
    """A broker that gives every login one CONNACK. Yield a login for it, and the keep-alives that were asked for."""
    asked, sockets = [], []

    def serve():
        with contextlib.suppress(OSError):
            while True:
                sockets.append(client := listener.accept()[0])
                packet = client.recv(4096)
                asked.append(struct.unpack_from(">H", packet, packet.index(b"MQTT") + 6)[0])
                client.sendall(bytes([0x20, 3 + len(properties), 0, reason, len(properties)]) + properties)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=serve)).start()
        try:
            yield Login("127.0.0.1", listener.getsockname()[1], None, None, None), asked
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()
            for client in sockets:
                client.close()


@pytest.mark.parametrize(("stated_s", "used_s"), [(10, 10), (600, 30), (0, 30)])
def test_the_login_is_repeated_with_a_shorter_keep_alive_since_paho_2_1_ignores_the_brokers(stated_s, used_s):
    with answering(0, struct.pack(">BH", 0x13, stated_s)) as (login, asked):
        connect(login, "test").close()
    assert asked[-1] == used_s


@pytest.mark.parametrize(
    ("reason", "properties", "kind", "words"),
    [
        (0x85, b"", "broker_login", 'client id "test". Set mqtt.client_id'),
        (0x88, b"", "broker", "Server unavailable"),
        (0x8A, b"", "broker_login", "lift the ban"),
        (0x97, b"\x1f\x00\x0bplan \x1bspent", "broker", r"Quota exceeded \(plan spent\)"),
        (0x9D, b"\x1c\x00\x03new", "broker_login", r"Server moved \(new\). Change mqtt.host"),
        (0x9A, b"", "broker_login", "Retain not supported"),
    ],
)
def test_a_refusal_names_its_own_cause(reason, properties, kind, words):
    with answering(reason, properties) as (login, _), pytest.raises(BrokerError, match=words) as raised:
        connect(login, "test")
    assert raised.value.kind == kind and "password" not in str(raised.value)


def test_a_broker_that_dictates_the_client_id(tmp_path, broker, subscribe, sunledger):
    broker.start("allow_anonymous true\nclientid_prefixes plant-")
    subscriber = subscribe(broker.port, name="plant-watcher")
    with publishing(site_in(tmp_path, PLANT + broker.section)) as daemon:
        assert "mqtt.client_id" in eventually(lambda: daemon.events)[0].message
    with publishing(site_in(tmp_path, PLANT + broker.section + 'client_id = "plant-7"')) as daemon:
        daemon.measure(2)
        eventually(lambda: daemon.delivered() == 2)
        sunledger("publish")
        eventually(lambda: starts(subscriber) == minutes(2) * 2)
        assert subscriber.on("status") == ["online"]
    with pytest.raises(InputError, match=r"mqtt\.client_id"):
        site_in(tmp_path, section(1) + 'client_id = "a\\u0000"')


def test_a_message_past_a_limit_that_the_broker_does_not_state_is_named_and_kept(tmp_path, broker, caplog):
    site = site_in(tmp_path, PLANT + broker.start("allow_anonymous true\nmessage_size_limit 100").section)
    with publishing(site) as daemon:
        daemon.measure(1)
        eventually(lambda: "denies the topic sunledger/test/record" in caplog.text)
    assert daemon.delivered() == 0


@pytest.mark.parametrize("recipe", [True, False])
def test_a_subscriber_that_acknowledges_only_at_each_flush_as_telegraf_does(tmp_path, broker, sunledger, recipe):
    count, seen, unflushed, subscribed = 2500, set(), [], []
    settings = (ROOT / "docs/recipes/telegraf-mosquitto.conf").read_text() if recipe else "max_queued_messages 1000"
    site = site_in(tmp_path, PLANT + broker.start(f"allow_anonymous true\n{settings}").section)
    record(site, minutes(count), lambda _: {"m.g": 1000.0})
    client = Client(CallbackAPIVersion.VERSION2, "telegraf", clean_session=False, manual_ack=True)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _client, _data, message: unflushed.append(message)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("sunledger/+/record", qos=1)
    client.loop_start()

    def flushed():
        while unflushed:
            seen.add((message := unflushed.pop(0)).payload)
            client.ack(message.mid, 1)
        return len(seen)

    try:
        eventually(lambda: subscribed)
        said = sunledger("publish").stderr
        eventually(lambda: len(unflushed) == (1000 if recipe else 20))
        eventually(lambda: flushed() == (count if recipe else 1020))
    finally:
        client.disconnect()
        client.loop_stop()
    assert "max_queued_messages" in said and "--rate" in said


def test_publish_keeps_to_a_rate(tmp_path, broker, subscribe, sunledger):
    site = site_in(tmp_path, PLANT + broker.start().section)
    record(site, minutes(12), lambda _: {"m.g": 1000.0})
    subscriber = subscribe(broker.port)
    began = time.monotonic()
    sunledger("publish", "--rate", "5")
    eventually(lambda: starts(subscriber) == minutes(12))
    assert time.monotonic() - began > 12 / 5
