"""SunSpec as makers send it. Blocks are written out at the standard's offsets; pysunspec2 1.3.7 wrote those of
sunspec_700.json."""

import contextlib
import json
import struct
import time
from pathlib import Path

import pytest

from drivers.link import Endpoint, Link
from drivers.modbus.client import ModbusClient
from drivers.profile import load_profile
from drivers.registry import connect
from tests.support import at, site_in
from tests.support.daemon import FastClock, events, running, stored
from tests.support.gateway import gateway, reply_to

NOON = at("2025-06-01T12:00")
DER = json.loads((Path(__file__).parent / "sunspec_700.json").read_text())
DER_AC, DER_DC, END = bytes.fromhex(DER["701"]), bytes.fromhex(DER["714"]), b"\xff\xff\0\0"


def model(number, length, words=None):
    data = bytearray(struct.pack(">HH", number, length) + bytes(2 * length))
    for offset, word in (words or {}).items():
        struct.pack_into(">H", data, 2 * offset, word & 0xFFFF)
    return bytes(data)


def common(maker, options=""):
    return model(1, 65)[:4] + (maker.ljust(64, "\0") + options).encode().ljust(130, b"\0")


def inverter(changes=None):
    """4000 W at 230 V and 50 Hz, 1 MWh so far, a heat sink at 45 °C, and tracking."""
    return model(
        103, 50, {10: 230, 14: 4000, 16: 5000, 17: -2, 24: 15, 25: 16960, 29: 400, 34: 45, 38: 4} | (changes or {})
    )


def meter(power_w=1500, exported=2000, imported=3000):
    return model(
        203, 105, {8: 230, 16: 50, 18: power_w, 38: exported >> 16, 39: exported, 46: imported >> 16, 47: imported}
    )


class Device:
    def __init__(self, *models, past_the_end=2, reply_s=0.0):
        self.models, self.past_the_end, self.reply_s, self.reads = list(models), past_the_end, reply_s, []

    def __call__(self, connection, frame):
        data, (first, count) = b"SunS" + b"".join(self.models), struct.unpack(">HH", frame[-4:])
        self.reads.append((frame[6], first, count))
        time.sleep(self.reply_s)
        if 40000 <= first <= 40000 + len(data) // 2 - count:
            pdu = bytes([3, 2 * count]) + data[2 * (first - 40000) :][: 2 * count]
        elif isinstance(self.past_the_end, int):
            pdu = bytes([0x83, self.past_the_end])
        else:
            return self.past_the_end == "hang-up" and connection.sock.close()
        return reply_to(frame, lambda request: request[:1] + pdu)


@contextlib.contextmanager
def polling(device, name="sunspec-inverter", **keys):
    with gateway(device) as server, contextlib.closing(Link(Endpoint.parse(server.port))) as link:
        yield connect(ModbusClient(link, 20), 1, load_profile(name, {"timeout_s": 20} | keys)).poll


def site_with(folder, port, addresses=(1,), more=""):
    devices = (f'[devices.i{n}]\nbus = "b"\naddress = {n}\nprofile = "sunspec-inverter"\n' for n in addresses)
    return site_in(folder, f'{more}\n[buses.b]\nport = "{port}"\n' + "".join(devices))


@pytest.mark.parametrize(
    "blank", [{38: 7}, {38: 7, 39: 10}, {}, {38: 4, 17: -2, 33: 0x8000}], ids=["fault", "vendor", "no state", "scales"]
)
def test_a_block_of_zeros_voids_the_poll(tmp_path, blank):
    device = Device(common("Fronius"), inverter(), model(160, 28, {20: 400}), END)
    with gateway(device) as server:
        site = site_with(tmp_path, server.port)
        with running(site, FastClock(NOON)) as until:
            for second in range(0, 50, 10):
                device.models[1:3] = (
                    (model(103, 50, blank), model(160, 28)) if second == 20 else (inverter(), model(160, 28, {20: 400}))
                )
                until(NOON + second)
    (record,) = stored(site)
    means = [
        (stats.mean, stats.n)
        for name in ("power", "frequency", "mppt1_voltage")
        for stats in [record.channels[f"i1.{name}"]]
    ]
    assert means == [(4000, 4), (50, 4), (400, 4)]
    assert record.missed == {"i1": {"invalid": 1}} and not events(site)


def test_a_true_fault_with_the_grid_gone_reads_zero_watts():
    with polling(Device(common("Fronius"), inverter({10: 0, 14: 0, 16: 0, 38: 7}), END)) as poll:
        assert {"power": 0, "frequency": 0, "energy": 1e6}.items() <= poll().values.items()


@pytest.mark.parametrize(
    ("models", "profile"),
    [
        ([model(203, 105)], "meter"),
        ([model(113, 60, {48: 7})], "inverter"),
        ([model(701, 153)], "inverter"),
        ([inverter(), model(160, 28)], "inverter"),
    ],
)
def test_other_models_blocks_of_zeros_are_void_too(models, profile):
    with polling(Device(common("Fronius"), *models, END), f"sunspec-{profile}") as poll:
        result = poll()
    assert not result.values and "only zeros" in result.silence


@pytest.mark.parametrize(
    ("maker", "keys", "sizes"),
    [
        ("KOSTAL", {}, [1_234_567, 1_234_577]),
        ("KOSTAL", {}, [900_000_000, 900_000_010]),
        ("Acme", {}, [1_234_567, 1_234_577]),
        ("Acme", {"type": "int32"}, [900_000_000, 900_000_010]),
        ("Acme", {"type": "int32", "scale": -1}, [900_000_000]),
    ],
)
def test_a_negative_counter_is_its_size(maker, keys, sizes):
    device = Device(common(maker), meter(), END)
    with polling(device, "sunspec-meter", points={"export_energy": keys}) as poll:
        for size in sizes:
            device.models[1] = meter(exported=-size)
            assert poll().values["export_energy"] == size


@pytest.mark.parametrize(
    ("first", "step", "last"), [(4_200_000_000, 10, 4_200_000_020), (-900_000_000, -10, 900_000_020)]
)
def test_a_counters_direction_settles_what_its_top_bit_means(first, step, last):
    device = Device(common("Acme"), meter(), END)
    with polling(device, "sunspec-meter") as poll:
        for count in range(first, first + 3 * step, step):
            device.models[1] = meter(exported=count)
            value = poll().values["export_energy"]
    assert value == last


SOLAREDGE = [common("SolarEdge "), inverter()]


@pytest.mark.parametrize(
    ("before", "keys", "sent_w"),
    [
        ([common("Fronius")], {}, 1500),
        ([common("SolarEdge")], {}, -1500),
        ([*SOLAREDGE, common("WattNode", "Export+Import")], {}, -1500),
        ([*SOLAREDGE, common("Acme", "Export+Import")], {}, -1500),
        ([*SOLAREDGE, common("SolarEdge", "Production")], {}, 1500),
        (SOLAREDGE, {"points": {"power": {"scale": -1}}}, -1500),
        (SOLAREDGE, {"meter_positive": "buying"}, 1500),
        ([common("Acme")], {"meter_positive": "selling"}, -1500),
    ],
)
def test_a_meters_power_is_positive_while_buying(before, keys, sent_w):
    with polling(Device(*before, meter(sent_w), END), "sunspec-meter", **keys) as poll:
        assert poll().values["power"] == 1500


@pytest.mark.parametrize(("power_w", "remarks"), [(1500, 1), (-1500, 0)])
def test_an_unknown_makers_sign_is_checked_against_its_counters(power_w, remarks):
    device, said = Device(common("Acme"), meter(), END), []
    with polling(device, "sunspec-meter") as poll:
        for exported in range(2000, 2040, 4):
            device.models[1] = meter(power_w, exported)
            said.append(poll().remark)
    assert sum('meter_positive = "selling"' in remark for remark in said) == remarks


def test_a_zero_from_a_sleeping_inverter_is_no_temperature():
    device = Device(common("SolarEdge"), inverter({14: 0, 34: 0, 38: 2}), END)
    with polling(device) as poll:
        asleep = poll()
        assert "heat_sink_temperature" in asleep.absent and asleep.values["power"] == 0 and not asleep.invalid
        device.models[1] = inverter({34: 0})
        assert poll().values["heat_sink_temperature"] == 0
        device.models[1] = inverter({14: 0, 34: 12, 38: 2})
        assert poll().values["heat_sink_temperature"] == 12


@pytest.mark.parametrize("past_the_end", ["silence", "hang-up", 4, 0x0B])
def test_a_chain_with_no_end_gives_the_models_found(past_the_end):
    device = Device(common("Acme"), inverter(), past_the_end=past_the_end)
    with polling(device, timeout_s=0.4) as poll:
        results = [poll() for _ in range(3)]
        assert [(result.values["power"], result.silence) for result in results] == [(4000, None)] * 3
        # The silence may have been one lost frame.
        device.models += [model(160, 28, {20: 400}), END]
        assert any("mppt1_voltage" in poll().values for _ in range(4))


def test_discovery_goes_on_where_it_was_cut_off(tmp_path):
    """A reply takes a tenth of the interval, as 1 s does of 10 s, and the inverter's model is the last of 17."""
    device = Device(common("SMA"), *(model(64000 + n, 4) for n in range(15)), inverter(), END, reply_s=0.1)
    with gateway(device) as server:
        site = site_with(tmp_path, server.port, (1, 2), "[sampling]\ninterval_s = 1")
        with running(site, FastClock(NOON)) as until:
            until(NOON + 15)
    (record,) = stored(site)
    assert [record.channels[f"i{n}.power"].mean for n in (1, 2)] == [4000, 4000]
    assert [device.reads.count((unit, 40002, 2)) for unit in (1, 2)] == [1, 1]


def test_only_models_1_123_and_701():
    fields = "St VA VAr PF AphA AphC PPVphAB PPVphBC PPVphCA PhVphB PhVphC WHAbs "
    fields += "TmpAmb TmpTrns TmpSw TmpOt ThrotPct ThrotSrc"
    points = {name: {"field": f"inverter.{name}"} for name in fields.split()}
    with polling(Device(common("Enphase"), model(123, 24), DER_AC, END), points=points) as poll:
        assert poll().values == {
            "power": 43210,
            "voltage": 230.1,
            "current": 18.8,
            "frequency": 50.02,
            "energy": 5_000_000_123,
            "temperature": 41.2,
            "heat_sink_temperature": 53.3,
            "St": 5,
            "VA": 44000,
            "VAr": -830,
            "PF": 98.2,
            "AphA": 6.1,
            "AphC": 6.4,
            "PPVphAB": 399.1,
            "PPVphBC": 400.2,
            "PPVphCA": 401.3,
            "PhVphB": 231.2,
            "PhVphC": 232.3,
            "WHAbs": 0,
            "TmpAmb": -5.2,
            "TmpTrns": 47.4,
            "TmpSw": 61.5,
            "TmpOt": 30.6,
            "ThrotPct": 35,
            "ThrotSrc": 1024,
        }


def test_model_701_with_only_the_mean_of_the_phases():
    with polling(Device(common("Enphase"), DER_AC[:94] + b"\xff\xff" + DER_AC[96:], END)) as poll:
        assert poll().values["voltage"] == 231


def test_model_714_counts_only_the_arrays_ports():
    """Port n from 0 has 300 + n volts, 5 + n / 100 amperes and 1500 + n watts; but port 1 is a battery."""
    points = {"count": {"field": "mppt2.DCWH"}, "warmth": {"field": "mppt2.Tmp"}}
    with polling(Device(common("Acme"), DER_AC, DER_DC, END), inputs=7, points=points) as poll:
        result = poll()
    assert [result.values[f"mppt{n}_voltage"] for n in range(1, 7)] == [300, 302, 303, 304, 305, 306]
    assert [result.values[name] for name in ("dc_power", "dc_current", *points)] == [9020, 30.2, 1_002_000, 40.2]
    assert {"dc_voltage", "mppt7_power"} <= result.absent.keys()


def test_a_device_with_both_series_is_read_by_the_older_and_not_twice():
    with polling(Device(common("Acme"), DER_AC, DER_DC, inverter(), model(160, 28, {20: 400}), END)) as poll:
        values = poll().values
    assert (values["power"], values["mppt1_voltage"]) == (4000, 400) and "mppt2_voltage" not in values
