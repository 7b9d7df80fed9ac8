"""What real gateways and buses do, through the daemon and the commands. The servers are scripted byte by byte."""

import array
import contextlib
import fcntl
import os
import socket
import threading
import time

import pytest
from click.testing import CliRunner

from daq.cli import cli
from drivers import link as link_module
from drivers.errors import InputError, LinkError, SunledgerError
from drivers.link import Endpoint, Link
from drivers.sim.ports import SimulatedPort
from tests.support import at, eventually, site_in
from tests.support.daemon import FastClock, events, query, running, stored
from tests.support.gateway import gateway, registers, reply_to, rtu

NOON = at("2025-06-01T12:00")
NETWORKS = ["tcp", "rtu-over-tcp"]
SERIAL_WORDS = ("baud", "wiring", "parity", "termination", "serial", "Nothing")


def site_on(folder, port, bus="", timeout_s=5, addresses=(1,), more=""):
    """Each device needs two requests, whose replies look alike."""
    text = f'[buses.b]\nport = "{port}"\nbaud = 115200\ntimeout_s = {timeout_s}\n{bus}\n'
    for name, address in zip("mn", addresses, strict=False):
        text += f'[devices.{name}]\nbus = "b"\naddress = {address}\n[devices.{name}.points]\n'
        text += 'a = { table = "holding", register = 0, type = "uint16" }\n'
        text += 'b = { table = "holding", register = 40, type = "uint16" }\n'
    return site_in(folder, text + more)


def minute(site, before_tick=lambda second: None):
    """Run the daemon for six ticks. Return each channel's mean and count of samples, and what was missed."""
    with running(site, FastClock(NOON)) as until:
        for second in range(0, 60, 10):
            before_tick(second)
            until(NOON + second)
    (record,) = stored(site)
    return {name: stats and (stats.mean, stats.n) for name, stats in record.channels.items()}, record.missed


WHOLE = ({"m.a": (3000, 6), "m.b": (3040, 6)}, {})
NOTHING = {"m.a": None, "m.b": None}


def said(site):
    return " ".join(message for (message,) in query(site, "SELECT message FROM events WHERE active"))


def command(*arguments):
    done = CliRunner().invoke(cli, list(map(str, arguments)))
    if not isinstance(done.exception, SunledgerError | SystemExit | None):
        raise done.exception
    return done.exit_code, " ".join(f"{done.output} {done.exception}".split())


@contextlib.contextmanager
def line(folder, respond):
    with SimulatedPort(Endpoint("serial", str(folder / "b.pty"), baud=115200), lambda: respond):
        yield "b.pty"


OURS, THEIRS, SEVENTEEN = rtu("01 03 0000 0001"), rtu("01 03 0064 0001"), rtu("01 03 02 0011")
TRUE = rtu("01 03 02 0BB8")


@pytest.mark.parametrize(
    ("wire", "samples"),
    [
        (THEIRS + SEVENTEEN, 5),
        (THEIRS + SEVENTEEN + TRUE, 5),
        (THEIRS + TRUE + SEVENTEEN, 5),
        (b"\0" + rtu("01 03 0028 0001") + SEVENTEEN, 5),
        (THEIRS + rtu("01 83 02"), 5),
        (SEVENTEEN + TRUE, 5),
        (rtu("07 03 0064 0001") + rtu("07 03 02 0011") + TRUE, 6),
        (rtu("01 03 0064 0002") + rtu("01 03 04 0011 0011") + TRUE, 6),
        (rtu("01 10 0064 0001 02 0011") + rtu("01 10 0064 0001") + TRUE, 6),
    ],
    ids=["alone", "theirs first", "ours first", "our other read", "refused", "unseen", "other unit", "longer", "write"],
)
def test_a_second_masters_reply_is_never_stored_and_it_is_named(tmp_path, wire, samples):
    due = []
    with line(tmp_path, lambda frame: due.pop() if due and frame == OURS else reply_to(frame)) as port:
        site = site_on(tmp_path, port)
        channels, missed = minute(site, lambda second: second == 20 and due.append(wire))
    assert channels["m.a"] == (3000, samples) and channels["m.b"][0] == 3040
    assert missed == ({"m": {"second_master": 1}} if samples < 6 else {})
    assert events(site) == [("second_master", "b", 1)] and "a second master" in said(site)


def test_a_second_master_that_asks_just_before_us_is_waited_for(tmp_path):
    def interfere(second):
        if second >= 20:
            sock = server.connections[-1].sock
            sock.sendall(THEIRS)
            unanswered.append(sock)
            threading.Timer(0.1, answer).start()

    def answer():
        with lock:
            while unanswered:
                unanswered.pop().sendall(SEVENTEEN)

    unanswered, lock = [], threading.Lock()
    with gateway(lambda _, frame: answer() or reply_to(frame), "rtu-over-tcp") as server:
        site = site_on(tmp_path, server.port)
        assert minute(site, interfere) == WHOLE
    assert events(site) == [("second_master", "b", 1)]


def test_the_commands_name_a_second_master(tmp_path):
    with gateway(lambda _, frame: rtu("07 03 0064 0001") + reply_to(frame), "rtu-over-tcp") as server:
        site = site_on(tmp_path, server.port)
        for call in (
            ["check", "-c", site.path],
            ["read", "m", "-c", site.path],
            ["scan", server.port, "--addresses", 1],
        ):
            assert "second master" in command(*call)[1]


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("how", ["reset", "close", "silence"])
def test_a_gateway_that_forgets_idle_connections_costs_no_sample(tmp_path, caplog, kind, how):
    def script(connection, frame):
        if connection not in forgotten:
            return reply_to(frame)
        return {"reset": connection.reset, "close": connection.sock.close, "silence": bytes}[how]()

    forgotten = []
    caplog.set_level("INFO")
    with gateway(script, kind) as server:
        site = site_on(tmp_path, server.port, timeout_s=0.5 if how == "silence" else 5)
        assert minute(site, lambda _: forgotten.extend(server.connections)) == WHOLE
    assert not events(site) and caplog.text.count("forgets an idle connection") == 1


def test_two_devices_behind_a_silently_forgotten_connection_lose_nothing(tmp_path):
    forgotten = []
    with gateway(lambda connection, frame: connection not in forgotten and reply_to(frame)) as server:
        site = site_on(tmp_path, server.port, timeout_s=0.5, addresses=(1, 2))
        channels, missed = minute(site, lambda second: second == 20 and forgotten.extend(server.connections))
    assert not missed and {count for _, count in channels.values()} == {6} and len(server.connections) == 2


def hanging_up(connection, frame):
    """It closes a little after its reply, so that the next request meets the old connection."""
    connection.sock.sendall(reply_to(frame))
    time.sleep(0.02)
    connection.sock.close()


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_server_that_hangs_up_after_each_reply(tmp_path, kind):
    with gateway(hanging_up, kind) as server:
        site = site_on(tmp_path, server.port)
        assert command("check", "-c", site.path)[0] == command("read", "m", "-c", site.path)[0] == 0
        assert "address = 2" in command("scan", server.port, "--addresses", "1-2")[1]
        assert minute(site) == WHOLE
    assert not events(site)


def test_a_text_instrument_that_hangs_up_after_each_reply(tmp_path):
    def script(connection, query):
        connection.sock.sendall({b"A?\r\n": b"3000\r\n", b"B?\r\n": b"3040\r\n"}[query])
        time.sleep(0.02)
        connection.sock.close()

    with gateway(script) as server:
        text = f'[buses.b]\nport = "{server.port}"\ntimeout_s = 5\n[devices.m]\nbus = "b"\ndriver = "ascii"\n'
        text += 'queries = [{ query = "A?", pattern = "{a}" }, { query = "B?", pattern = "{b}" }]\n'
        assert minute(site_in(tmp_path, text + "points = { a = {}, b = {} }")) == WHOLE


def test_a_sound_server_keeps_its_one_connection_although_a_device_behind_it_is_dead(tmp_path):
    with gateway(lambda _, frame: frame[6] == 2 and reply_to(frame)) as server:
        site = site_on(tmp_path, server.port, addresses=(1, 2))
        site.devices["m"].profile.timeout_s = 0.05
        assert minute(site)[0]["n.b"] == (3040, 6)
    assert len(server.connections) == 1


def deaf_at_first(connection, frame):
    if connection.requests == 1:
        connection.is_deaf = time.monotonic() - connection.opened_at < 1
    return not connection.is_deaf and reply_to(frame)


def test_a_device_that_is_deaf_if_asked_too_soon(tmp_path):
    with gateway(deaf_at_first) as server:
        site = site_on(tmp_path, server.port, timeout_s=0.05)
        assert minute(site)[0] == NOTHING
        assert "connect_delay_s" in said(site) and not any(word in said(site) for word in SERIAL_WORDS)
        (tmp_path / "again").mkdir()
        site = site_on(tmp_path / "again", server.port, "connect_delay_s = 1.6")
        assert minute(site) == WHOLE and not events(site)
        assert "connect_delay_s = 2" in command("scan", server.port, "--addresses", 1)[1]


def test_without_keep_open_another_program_gets_its_turn(tmp_path):
    def is_free(_):
        eventually(lambda: all(connection.sock.fileno() < 0 for connection in server.connections), 10)

    with gateway(lambda _, frame: reply_to(frame)) as server:
        assert minute(site_on(tmp_path, server.port, "keep_open = false"), is_free) == WHOLE
    assert len(server.connections) == 6


@pytest.mark.parametrize(
    ("bus", "profile", "why"),
    [
        ('"tcp://127.0.0.1:1"\nrs485_rts = "high"', "pta9b01", "for a serial port"),
        ('"b.pty"\nkeep_open = false', "victron-mppt", "needs its port open"),
    ],
)
def test_bus_keys_that_cannot_work_are_refused(tmp_path, bus, profile, why):
    with pytest.raises(InputError, match=why):
        site_in(tmp_path, f'[buses.b]\nport = {bus}\n[devices.m]\nbus = "b"\naddress = 1\nprofile = "{profile}"')


@pytest.mark.parametrize("length", [6, 0, 2, 255, 0x0500])
def test_a_wrong_length_in_the_header(tmp_path, length):
    with gateway(lambda _, frame: frame[:4] + length.to_bytes(2) + registers(frame[6:])) as server:
        assert minute(site_on(tmp_path, server.port)) == WHOLE


def test_unit_0_is_polled_and_found_by_a_scan(tmp_path):
    def answer(request):
        return registers(request) if request[0] == 0 else bytes([request[0], request[1] | 0x80, 0x0B])

    with gateway(lambda _, frame: frame[:4] + b"\0\x06" + answer(frame[6:])) as server:
        assert minute(site_on(tmp_path, server.port, addresses=(0,))) == WHOLE
        assert "address = 0" in command("scan", server.port)[1]


@pytest.mark.parametrize(
    ("kind", "script", "words"),
    [
        ("tcp", lambda frame: reply_to(frame, lambda ask: b"\x01" + registers(ask)[1:]), "it answers as unit 1"),
        ("rtu-over-tcp", lambda frame: rtu(b"\x01" + registers(frame)[1:]), "it answers as unit 1"),
        ("tcp", lambda frame: reply_to(frame, lambda ask: b"\x03\x03\x06" + bytes(6)), "with 6 bytes of data"),
        ("tcp", lambda frame: b"\xee\xee" + reply_to(frame)[2:], "under the number 61166"),
        ("tcp", lambda frame: rtu("03 83 01"), 'with "rtu-over-tcp://"'),
        ("tcp", lambda frame: b"HTTP/1.1 400 Bad Request\r\n\r\n", "check the port number|port number is wrong"),
        ("tcp", lambda frame: reply_to(frame, lambda ask: b"\x03\x83\x0a"), "the gateway has no path to it"),
        ("tcp", lambda frame: reply_to(frame, lambda ask: b"\x03\x83\x0b"), "the gateway gets no reply from it"),
    ],
)
def test_a_message_says_what_came_and_its_advice_fits_the_link(tmp_path, kind, script, words):
    with gateway(lambda _, frame: script(frame), kind) as server:
        site = site_on(tmp_path, server.port, timeout_s=0.25, addresses=(3,))
        with running(site, FastClock(NOON)) as until:
            until(NOON)
        messages = [said(site), command("check", "-c", site.path)[1], command("read", "m", "-c", site.path)[1]]
    assert not any(stored(site)[0].channels.values())
    for message in messages:
        assert any(one in message.lower() for one in words.split("|")), message
        assert not any(word in message for word in SERIAL_WORDS), message


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_scan_tells_of_a_device_that_answers_as_another_unit(kind):
    with gateway(lambda _, frame: reply_to(frame, lambda ask: b"\x01" + bytes([ask[1] | 0x80, 2])), kind) as server:
        told = command("scan", server.port, "--addresses", 3)[1]
    assert "answers as unit 1" in told and "nothing answers" not in told.lower()


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("code", [5, 6])
def test_a_busy_reply_is_asked_again_and_is_no_fault(tmp_path, kind, code):
    def answer(request):
        return bytes([1, 0x83, busy.pop()]) if busy else registers(request)

    busy = []
    with gateway(lambda _, frame: reply_to(frame, answer), kind) as server:
        site = site_on(tmp_path, server.port)
        assert minute(site, lambda second: second in (0, 30) and busy.append(code)) == WHOLE
    assert not events(site)


@pytest.mark.parametrize(
    ("code", "words"), [(5, "still working"), (6, "it is busy"), (8, "parity error in its memory")]
)
def test_a_lasting_exception_is_worded_as_the_standard_means_it(tmp_path, code, words):
    with gateway(lambda _, frame: reply_to(frame, lambda ask: bytes([1, 0x83, code]))) as server:
        site = site_on(tmp_path, server.port)
        with running(site, FastClock(NOON)) as until:
            until(NOON)
    assert words in said(site) and stored(site)[0].missed == {"m": {"refused": 1}}
    assert len(events(site)) == (2 if code == 8 else 1)


@pytest.fixture
def resolver(monkeypatch):
    """Knows one name, and hangs while `answers` is clear. No real look-up is made."""

    def getaddrinfo(host, port, *_, **__):
        getaddrinfo.calls += 1
        if host != "inverter.invalid" or not getaddrinfo.answers.wait(8):
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", port))]

    getaddrinfo.calls, getaddrinfo.answers = 0, threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    yield getaddrinfo
    getaddrinfo.answers.set()


def test_a_name_look_up_that_hangs_is_one_fault_that_names_it(tmp_path, resolver):
    with gateway(lambda _, frame: reply_to(frame)) as server:
        port = server.port.replace("127.0.0.1", "inverter.invalid")
        site, clock = site_on(tmp_path, port, more="[sampling]\ninterval_s = 1"), FastClock(NOON)
        with running(site, clock) as until:
            # These ticks come while the first round waits, as real ones would.
            for _ in range(5):
                clock.tick()
            eventually(lambda: events(site))
            until(NOON + 9)
            assert resolver.calls == 1
            resolver.answers.set()
            eventually(lambda: until(clock.next_tick) or server.connections)
    assert events(site) == [("bus", "b", 1), ("bus", "b", 0)]
    assert 'look-up of the name "inverter.invalid"' in said(site) and "baud" not in said(site)
    assert stored(site)[0].missed["m"].keys() == {"link"}


def test_the_last_known_address_serves_while_the_look_up_hangs(tmp_path, resolver, monkeypatch):
    monkeypatch.setattr("drivers.lookup._FRESH_S", 0)
    resolver.answers.set()
    with gateway(lambda _, frame: reply_to(frame)) as server:
        site = site_on(tmp_path, server.port.replace("127.0.0.1", "inverter.invalid"), "keep_open = false")
        assert minute(site, lambda second: second == 20 and resolver.answers.clear()) == WHOLE


def test_a_slow_network_bus_is_not_told_to_raise_its_baud_rate(tmp_path):
    with gateway(lambda _, frame: time.sleep(0.45) or reply_to(frame)) as server:
        site, clock = site_on(tmp_path, server.port, more="[sampling]\ninterval_s = 1"), FastClock(NOON)
        with running(site, clock) as until:
            clock.tick()
            until(NOON + 1)
    assert "needs more than 1 s" in said(site) and "baud" not in said(site)


def test_an_ipv6_endpoint_has_brackets():
    assert str(Endpoint.parse("tcp://[::1]")) == "tcp://[::1]:502"


# From the kernel's ioctls.h and serial.h.
TIOCGRS485, TIOCSRS485, ENABLED, RTS_ON_SEND, RTS_AFTER_SEND = 0x542E, 0x542F, 1, 2, 4


@pytest.mark.parametrize(("level", "flags"), [("high", ENABLED | RTS_ON_SEND), ("low", ENABLED | RTS_AFTER_SEND)])
def test_the_kernel_is_told_to_switch_rts(tmp_path, monkeypatch, level, flags):
    """A pseudo-terminal has no RS-485 mode, so those two calls are stood in for."""

    def ioctl(fd, request, *rest):
        if request == TIOCSRS485:
            told.append(array.array("i", rest[0])[0])
        return 0 if request in (TIOCGRS485, TIOCSRS485) else real(fd, request, *rest)

    told, real = [], fcntl.ioctl
    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    with line(tmp_path, lambda frame: reply_to(frame) if told else b"") as port:
        assert minute(site_on(tmp_path, port, f'rs485_rts = "{level}"')) == WHOLE
    assert told == [flags]


def test_a_port_that_cannot_switch_rts_says_so(tmp_path, monkeypatch):
    with line(tmp_path, reply_to), monkeypatch.context() as patch, pytest.raises(LinkError, match="remove rs485_rts"):
        patch.setattr(link_module.os.path, "realpath", os.fspath)
        Link(Endpoint("serial", str(tmp_path / "b.pty"), rs485_rts="high")).discard_input()


POINTS = """
controller = { table = "holding", register = 0, type = "int16", mask = 0xFF00, encoding = "sign-magnitude", unit = "C" }
battery = { table = "holding", register = 0, type = "int16", mask = 0x00FF, encoding = "sign-magnitude", unit = "C" }
relay = { table = "coil", register = 19 }
pump = { table = "coil", register = 20 }
door = { table = "discrete", register = 198 }
"""


def test_bytes_in_sign_and_magnitude_and_coils(tmp_path):
    # The first coil asked for is the lowest bit of the reply.
    known = {b"\x03\0\0\0\x01": "03 02 1985", b"\x01\0\x13\0\x02": "01 01 01", b"\x02\0\xc6\0\x01": "02 01 01"}
    with line(tmp_path, lambda ask: rtu("01" + known.get(ask[1:6], f"{ask[1] | 0x80:02x} 02"))) as port:
        text = f'[buses.b]\nport = "{port}"\nbaud = 115200\ntimeout_s = 5\n[devices.m]\nbus = "b"\naddress = 1\n'
        site = site_in(tmp_path, text + "[devices.m.points]" + POINTS)
        assert "coils 19 to 20 19 1 20 0" in command("read", "m", "-c", site.path)[1]
        assert command("check", "-c", site.path)[0] == 0
        channels, _ = minute(site)
    assert channels == {
        "m.controller": (25, 6),
        "m.battery": (-5, 6),
        "m.relay": (1, 6),
        "m.pump": (0, 6),
        "m.door": (1, 6),
    }
