"""The text drivers on a real pty, against lines from manuals and from public captures."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.link import Endpoint, Link
from drivers.modbus.client import ModbusClient
from drivers.profile import load_profile
from drivers.registry import connect
from drivers.sim.ports import SimulatedPort
from drivers.text.asking import read_line
from drivers.text.pattern import MAX_LINE_BYTES, Lines, Pattern, with_checksum
from drivers.text.vedirect import MAX_BLOCK_BYTES, Blocks
from tests.support import eventually, site_in

# Recorded from a SmartSolar charger and from a BMV-712, and published with the tests of public parsers.
MPPT = (
    b"\r\nPID\t0xA069\r\nFW\t161\r\nSER#\tHQ2104VESU7\r\nV\t27350\r\nI\t5100\r\nVPV\t106630\r\nPPV\t142\r\nCS\t3"
    b"\r\nMPPT\t2\r\nOR\t0x00000000\r\nERR\t0\r\nLOAD\tOFF\r\nRelay\tOFF\r\nH19\t62753\r\nH20\t20\r\nH21\t141"
    b"\r\nH22\t67\r\nH23\t322\r\nHSDS\t259\r\nChecksum\t\x87"
)
BMV = (
    b"\r\nPID\t0xA381\r\nV\t12288\r\nVS\t31\r\nI\t-1579\r\nP\t-19\r\nCE\t-74897\r\nSOC\t916\r\nTTG\t10313"
    b"\r\nAlarm\tOFF\r\nRelay\tOFF\r\nAR\t0\r\nBMV\t712 Smart\r\nFW\t0403\r\nChecksum\to"
)
BMV_HISTORY = (
    b"\r\nH1\t-76138\r\nH2\t-76138\r\nH3\t0\r\nH4\t0\r\nH5\t0\r\nH6\t-1876215\r\nH7\t12171\r\nH8\t20418\r\nH9\t1199737"
    b"\r\nH10\t0\r\nH11\t0\r\nH12\t0\r\nH15\t20\r\nH16\t21033\r\nH17\t2404\r\nH18\t2415\r\nChecksum\t\x04"
)


@contextlib.contextmanager
def polling(folder, profile, respond, address=3, talk_every_s=None, **keys):
    endpoint = Endpoint("serial", str(folder / "port"), baud=115200)
    with SimulatedPort(endpoint, lambda: respond, talk_every_s), contextlib.closing(Link(endpoint)) as link:
        yield connect(ModbusClient(link, 20), address, load_profile(profile, {"timeout_s": 20} | keys)).poll


def answering(replies, heard=None):
    lines = Lines()

    def respond(data):
        whole = lines.feed(data)
        if heard is not None:
            heard.extend(whole)
        return b"".join(replies.get(line, b"") for line in whole)

    return respond


@pytest.mark.parametrize("profile", ["adam-4015-ascii", "adam-4017-ascii", "adam-4018-ascii"])
def test_adam_readings_and_range_codes(tmp_path, profile):
    # The manual's examples: a reading, and over and under range in their two forms.
    replies = {"#035": b">+09.789\r", "#030": b">-089.32\r", "#031": b">+999999\r", "#032": b">-000000\r",
               "#033": b">+9999\r", "#034": b"#034\r\x00>-0000\r"}  # fmt: skip
    with polling(tmp_path, profile, answering(replies), use=[f"ch{n}" for n in range(6)]) as poll:
        result = poll()
    assert result.values == {"ch5": 9.789, "ch0": -89.32}
    assert result.invalid.keys() == {"ch1", "ch2", "ch3", "ch4"}


def test_adam_checksums():
    # The examples in appendix F of the ADAM-4000 manual.
    assert [with_checksum(line) for line in ("#05", "$07RH", "!07+2.0500")] == ["#0588", "$07RH25", "!07+2.0500D8"]
    pattern = Pattern(">{x:7}")
    assert read_line(">+3.56719D", pattern, checksum=True) == {"x": "+3.5671"}
    assert read_line(">+3.56729D", pattern, checksum=True) is None


def test_a_refusal_costs_one_input_and_silence_ends_the_poll(tmp_path):
    heard, replies = [], {"#030": b"?03\r", "#031": b">+01.000\r", "#033": b">+03.000\r"}
    with polling(tmp_path, "adam-4017-ascii", answering(replies, heard), timeout_s=1) as poll:
        result = poll()
    assert result.values == {"ch1": 1} and '"?03"' in result.invalid["ch0"] and result.silence == "no reply"
    assert heard == ["#030", "#031", "#032"]


def test_a_late_reply_is_not_taken_for_the_next_modules(tmp_path):
    endpoint = Endpoint("serial", str(tmp_path / "port"), baud=115200)
    respond = answering({"#010": b">+01.000\r", "#020": b">+02.000\r"})
    with SimulatedPort(endpoint, lambda: respond) as port, contextlib.closing(Link(endpoint)) as link:
        port.tamper = lambda _, reply, now: [(1.3 if b"1" in reply else 0.7, reply)]
        one, two = (
            connect(ModbusClient(link, timeout_s), address, load_profile("adam-4017-ascii", {"use": ["ch0"]}))
            for address, timeout_s in ((1, 1), (2, 20))
        )
        assert one.poll().values.get("ch0") in (None, 1) and two.poll().values == {"ch0": 2}


def test_hioki(tmp_path):
    replies = {":MEAS? U,I,P": b"U +110.14E+0;I +000.58E-3;P +777.77E+9\r\n"}
    with polling(tmp_path, "hioki-pw3335", answering(replies)) as poll:
        result = poll()
    assert result.values == {"voltage": 110.14, "current": 0.00058} and "no reading" in result.invalid["power"]


def test_yokogawa_is_set_up_once_and_again_after_it_forgets(tmp_path):
    heard, query = [], ":NUMERIC:NORMAL:VALUE?"
    replies = {query: b"103.79E+00,1.0143E+00,105.27E+00\r\n"}
    with polling(tmp_path, "yokogawa-wt310", answering(replies, heard), timeout_s=1) as poll:
        assert poll().values == poll().values == {"voltage": 103.79, "current": 1.0143, "power": 105.27}
        replies[query] = b"1,2,3,4,5,6,7,8,9,10\r\n"
        assert not poll().values
        replies[query] = b"NAN,INF,9.9E+37\r\n"
        assert len(poll().invalid) == 3
    assert [line for line in heard if "ITEM1" in line or line == query] == [
        ":NUMERIC:NORMAL:ITEM1 U,1", query, query, query, ":NUMERIC:NORMAL:ITEM1 U,1", query,
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("profile", "speech", "expected"),
    [
        ("victron-mppt", MPPT[:40] + b":A0102000543\n" + MPPT[40:],
         {"voltage": 106.63, "power": 142, "battery_voltage": 27.35, "battery_current": 5.1, "energy": 627530}),
        ("victron-bmv", BMV_HISTORY + BMV,
         {"voltage": 12.288, "current": -1.579, "power": -19, "state_of_charge": 91.6}),
    ],
    ids=["mppt", "bmv"],
)  # fmt: skip
def test_ve_direct_captures(tmp_path, profile, speech, expected):
    def respond(data):
        assert not data, "nothing may be sent to it"
        return speech

    with polling(tmp_path, profile, respond, talk_every_s=0.02) as poll:
        assert poll().values == poll().values == expected


def test_no_single_wrong_byte_gives_a_wrong_value():
    (right,) = Blocks().feed(MPPT)
    for at in range(len(MPPT)):
        for bit in range(8):
            for block in Blocks().feed(MPPT[:at] + bytes([MPPT[at] ^ 1 << bit]) + MPPT[at + 1 :]):
                assert block.items() <= right.items()


def test_the_checksum_byte_may_be_any_byte():
    for byte in range(256):
        # Letters are 65 to 90, so some count of them from 1 to 12 gives every sum.
        pads = (
            b"A" * (n - 1 - k) + b"Z" * k + bytes([c]) for n in range(1, 13) for k in range(n) for c in range(65, 91)
        )
        blocks = (b"\r\nV\t5\r\nX\t" + pad + b"\r\nChecksum\t" + bytes([byte]) for pad in pads)
        block = next(block for block in blocks if sum(block) % 256 == 0)
        assert [found["V"] for found in Blocks().feed(block + b":A0102000543\n" + MPPT)] == ["5", "27350"]


def test_a_talker_gives_its_newest_line_and_never_a_stale_or_a_partial_one(tmp_path):
    said, state = [], {"line": b"3.4\r\n12"}
    keys = {"driver": "ascii", "queries": [{"pattern": "{t}"}], "points": {"t": {}}}

    def talk(_):
        said.append(state["line"])
        return state["line"]

    with polling(tmp_path, None, talk, talk_every_s=0.005, **keys) as poll:
        assert poll().values == {"t": 123.4}
        # Far more than the port holds.
        state["line"] = b"1\r\n" * 100
        eventually(lambda: said.count(state["line"]) > 40)
        state["line"] = b"2\r\n"
        eventually(lambda: said.count(state["line"]) > 2)
        assert poll().values == {"t": 2}


NOISE = st.lists(
    st.one_of(st.binary(max_size=300), st.sampled_from([
        b"\r\n", b"\t", b"\r\nChecksum\t", b":A01", b"9" * 1500, MPPT[:60], b">+1",
    ])),
    max_size=12,
)  # fmt: skip


@given(NOISE, st.integers(1, 200))
def test_ve_direct_finds_the_next_good_block_after_any_bytes(noise, piece):
    blocks = Blocks()
    for data in noise:
        blocks.feed(data)
        assert len(blocks.held) <= MAX_BLOCK_BYTES
    # Noise that ends in the label of a checksum takes the block's first byte for it.
    stream = MPPT * (2 if blocks.held.endswith(b"Checksum\t") else 1)
    found = [block for at in range(0, len(stream), piece) for block in blocks.feed(stream[at : at + piece])]
    assert found[-1]["PPV"] == "142" and len(found[-1]) == 19


@given(
    NOISE,
    st.booleans(),
    st.sampled_from([(">{a:7}", ">+3.5671"), ("{a},{b}", "3.5671, 2"), ("{*};U {a} {*}", "x;U 3.5671 V")]),
)
def test_lines_find_the_next_good_line_after_any_bytes(noise, checksum, example):
    lines, pattern = Lines(), Pattern(example[0])
    for data in noise:
        for line in lines.feed(data):
            for text in (read_line(line, pattern, checksum) or {}).values():
                float(text)
        assert len(lines.held) <= MAX_LINE_BYTES
    assert float(pattern.match(lines.feed(f"\r{example[1]}\r".encode())[-1])["a"]) == 3.5671


@pytest.mark.parametrize(
    ("pattern", "line"),
    [("{a}", "\xff23.4"), ("{a} {b}", "12.5"),
     ("{a}{b}", "125"), ("{a},{b}", "1,2,3"), ("{a}", "12,5"), ("T={a}", "T=")],
)  # fmt: skip
def test_a_line_that_only_nearly_fits_gives_nothing(pattern, line):
    assert Pattern(pattern).match(line) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('queries = [{ query = "T?", pattern = "{tmp}" }]', r"points.temp is in 0 of the patterns. Add \{temp\}"),
        ('queries = [{ query = "T?", pattern = "{temp" }]', r"queries\[0\].pattern has a stray brace"),
        ('queries = [{ query = "T?", pattern = "{*}{temp}" }]', "needs some fixed text"),
        ('queries = [{ query = "#{address}", pattern = "{temp}" }]', "address is missing"),
        ('queries = [{ query = "°?", pattern = "{temp}" }]', "not ASCII"),
        ("", "queries is missing"),
    ],
)
def test_a_mistake_in_a_text_device_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        site_in(
            tmp_path, f'[buses.b]\nport = "p"\n[devices.d]\nbus = "b"\ndriver = "ascii"\npoints.temp = {{}}\n{keys}'
        )
