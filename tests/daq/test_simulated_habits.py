"""The simulators show each habit of a link or a SunSpec device, and the daemon reads through it."""

import contextlib
import socket
import struct

import numpy as np
import pytest
from click.testing import CliRunner

from daq.cli import cli
from daq.simulation import serving
from daq.simulation.faults import Fault, Mischief
from daq.simulation.model import PlantModel
from tests.support import at, free_port, site_in
from tests.support.daemon import FastClock, Values, running, stored

NOON = at("2025-06-01T12:00")
DEVICES = """
[devices.i]
bus = "b"
address = 1
profile = "sunspec-inverter"
timeout_s = 0.5
use = ["power", "frequency", "heat_sink_temperature", "dc_power"]
[devices.g]
bus = "b"
address = 1
profile = "sunspec-meter"
timeout_s = 0.5
use = ["power", "export_energy"]
"""
TRUTH = {
    "i.power": 4000,
    "i.frequency": 50,
    "i.heat_sink_temperature": 45,
    "i.dc_power": 4100,
    "g.power": -1500,
    "g.export_energy": 2000,
}
#: The meter's model follows the common one and the inverter's.
METER = 40002 + 68 + 52


@contextlib.contextmanager
def simulated(folder, fault, bus=""):
    port, clock = free_port(), FastClock(NOON)
    site = site_in(folder, f'[buses.b]\nport = "tcp://127.0.0.1:{port}"\n{bus}\n{DEVICES}')
    mischief = Mischief(site, Values(lambda _: TRUTH), [Fault.parse(fault, site)], lambda: clock.now() - NOON, 1)
    with serving(site, mischief, clock.now, has_habit=mischief.has_habit) as ports:
        mischief.attach(ports)
        yield site, clock, lambda: socket.create_connection(("127.0.0.1", port), 10)


def ask(connection, register):
    """Return the reply's bytes after its transaction and protocol; or what happened instead."""
    try:
        connection.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, register, 1))
        return connection.recv(99)[4:].hex() or "closed"
    except OSError as error:
        return "silence" if isinstance(error, TimeoutError) else "closed"


SU = "00050103025375"


@pytest.mark.parametrize(
    ("fault", "register", "seen"),
    [
        ("hang-up", 40000, [SU, "closed"]),
        ("idle-reset", 40000, [SU, "closed"]),
        ("idle-drop", 40000, [SU, "silence"]),
        ("deaf-start", 40000, ["silence"]),
        ("wrong-length", 40000, ["00060103025375"]),
        ("busy,to=5", 40000, ["0003018306"]),
        ("no-end", METER + 107, ["silence"]),
        ("models-700", 40070, ["000501030202bd"]),
        ("kostal", METER + 38, ["0005010302fffc"]),
        ("solaredge", METER + 18, ["00050103023a98"]),
    ],
)
def test_a_habit_is_on_the_wire_and_changes_no_value(tmp_path, fault, register, seen):
    with simulated(tmp_path, fault, "connect_delay_s = 1.5" * (fault == "deaf-start")) as (site, clock, connect):
        with connect() as connection:
            for expected in seen:
                connection.settimeout(0.2 if expected == "silence" else 10)
                assert ask(connection, register) == expected
                clock.time_s += 10
        with running(site, clock) as until:
            until(clock.next_tick + 20)
    assert {name: (stats.mean, stats.n) for name, stats in stored(site)[0].channels.items()} == {
        name: (value, 3) for name, value in TRUTH.items()
    }


def test_a_simulated_block_of_zeros_costs_its_poll(tmp_path):
    with simulated(tmp_path, "zero-frame,on=i,from=10,to=20") as (site, clock, _), running(site, clock) as until:
        until(NOON + 20)
    (record,) = stored(site)
    assert record.channels["i.power"].mean == 4000 and record.missed == {"i": {"invalid": 1}}


def test_a_simulated_server_takes_one_client(tmp_path):
    with simulated(tmp_path, "one-client") as (_, _, connect):
        with connect() as first, connect() as second:
            assert (ask(first, 40000), ask(second, 40000)) == (SU, "closed")
        with connect() as third:
            assert ask(third, 40000) == SU


PLANT = """
[site]
id = "test"
timezone = "UTC"
latitude = 35
longitude = 0
[buses.b]
port = "b.pty"
timeout_s = 20
[devices.m]
bus = "b"
address = 1
[devices.m.points]
front = { table = "input", register = 0, type = "float32", unit = "W/m2" }
rear = { table = "input", register = 2, type = "float32", unit = "W/m2" }
power = { table = "input", register = 4, type = "float32", unit = "W" }
limit = { table = "input", register = 6, type = "uint16", mask = 0x00FF, unit = "%" }
warmth = { table = "input", register = 6, type = "int16", mask = 0xFF00, encoding = "bcd", unit = "C" }
relay = { table = "coil", register = 3 }
[arrays.a]
rated_power_w = 5000
irradiance = "m.front"
ac_power = "m.power"
"""
ALL = (
    'tracker = {}\nrear_irradiance = "m.rear"\nbifaciality = 0.7\npower_limit = "m.limit"\ninverter_capacity_w = 3000\n'
)


def test_the_plant_model_has_trackers_rear_light_and_a_limit(tmp_path):
    def month(keys):
        return PlantModel(site_in(tmp_path, PLANT + keys), 1).series(NOON + 1800.0 * np.arange(1440))

    level, tracking, everything = month("tilt_deg = 0"), month("tracker = {}"), month(ALL)
    assert 1.1 < tracking["m.front"].sum() / level["m.front"].sum() < 1.4
    assert 0.05 < everything["m.rear"].sum() / everything["m.front"].sum() < 0.2
    assert everything["m.power"].max() == pytest.approx(3000) and set(everything["m.limit"]) == {100}
    free = (tracking["m.power"] > 500) & (everything["m.power"] < 2900)
    assert 1.03 < everything["m.power"][free].sum() / tracking["m.power"][free].sum() < 1.15


@pytest.mark.parametrize(
    ("changes", "doubted"),
    [
        ({}, []),
        ({"m.rear": 900}, ["m.rear"]),
        ({"m.limit": 250}, ["m.limit"]),
        ({"m.power": 0}, ["m.power"]),
        ({"m.power": 0, "m.limit": 0}, []),
    ],
)
def test_check_knows_the_rear_and_the_limit(tmp_path, changes, doubted):
    site = site_in(tmp_path, PLANT + ALL)
    values = {"m.front": 800, "m.rear": 90, "m.power": 3000, "m.limit": 100, "m.warmth": 37, "m.relay": 1} | changes
    with serving(site, Values(lambda _: values), lambda: NOON):
        rows = [row.split() for row in CliRunner().invoke(cli, ["check", "-c", str(site.path)]).stdout.splitlines()]
    assert {row[0]: float(row[1]) for row in rows if row and row[0] in values} == values
    assert [row[0] for row in rows if row and row[-1] in ("DOUBT", "FAULT")] == doubted
