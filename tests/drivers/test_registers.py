"""Register bytes are written out by hand, so that they owe nothing to our encoder."""

import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import DeviceError, InputError
from drivers.modbus.registers import FORMATS, Placed, decoder, plan_requests
from drivers.profile import Point, Profile
from drivers.units import parse_unit


def value(data, **keys):
    return decoder(Placed.of(Point(table="input", register=0, **keys)), 0)(bytes.fromhex(data))


@pytest.mark.parametrize(
    ("data", "keys", "expected"),
    [
        ("FF90", {"type": "int16", "scale": 0.1}, -11.2),
        ("FF90", {"type": "uint16"}, 65424),
        ("90FF", {"type": "int16", "byte_order": "little"}, -112),
        ("FFFE 1DC0", {"type": "int32"}, -123456),
        ("E240 0001", {"type": "uint32", "word_order": "little"}, 123456),
        ("0100 40E2", {"type": "uint32", "byte_order": "little"}, 123456),
        ("40E2 0100", {"type": "uint32", "word_order": "little", "byte_order": "little"}, 123456),
        ("0000 0002 0000 0001", {"type": "uint64"}, 2**33 + 1),
        ("FFFE FFFF FFFF FFFF", {"type": "int64", "word_order": "little"}, -2),
        ("4366 3333", {"type": "float32"}, 230.2),
        ("0000 C148", {"type": "float32", "word_order": "little"}, -12.5),
        ("4059 1000 0000 0000", {"type": "float64"}, 100.25),
        ("01F4", {"type": "uint16", "scale": 0.1, "offset": -25}, 25),
        ("04D2 FFFE", {"type": "uint16", "scale_register": 1}, 12.34),
        ("04D2 0001", {"type": "uint16", "scale_register": 1, "scale_base": 0.1}, 123.4),
        ("000F", {"type": "int16", "scale": 0.1, "unit": "kW"}, 1500),
        ("1985", {"type": "uint16", "mask": 0xFF00}, 25),
        ("19FB", {"type": "int16", "mask": 0x00FF}, -5),
        ("0009", {"type": "uint16", "mask": 0x000C}, 2),
        ("8000", {"type": "int16", "mask": 0x8000}, 1),
        ("0080", {"type": "uint16", "mask": 0xFF00, "no_value": [0x80]}, 0),
        ("8070", {"type": "int16", "encoding": "sign-magnitude", "scale": 0.1}, -11.2),
        ("5678 1234", {"type": "uint32", "encoding": "bcd", "word_order": "little", "scale": 0.01}, 123456.78),
        ("00D4", {"type": "int16", "unit": "°F"}, 100),
    ],
)
def test_decoding(data, keys, expected):
    assert value(data, **keys) == expected


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        ("8000", {"type": "int16", "no_value": [0x8000]}),
        ("8000", {"type": "int16", "no_value": [-32768], "scale": 0.1}),
        ("0000 8000", {"type": "int32", "word_order": "little", "no_value": [0x80000000]}),
        ("C479 F99A", {"type": "float32", "no_value": [-999.9]}),
        ("12A4", {"type": "uint16", "encoding": "bcd"}),
        ("7F19", {"type": "uint16", "mask": 0xFF00, "no_value": [0x7F]}),
        ("FFFF", {"type": "uint16", "mask": 0x00F0, "no_value": [0xFFFF]}),
        ("7FC0 0000", {"type": "float32"}),
        ("7F80 0000", {"type": "float32"}),
        ("7F7F FFFF", {"type": "float32"}),
        ("0005 8000", {"type": "int16", "scale_register": 1}),
    ],
)
def test_no_reading_is_never_a_number(data, keys):
    with pytest.raises(DeviceError):
        value(data, **keys)


@given(st.binary(min_size=10, max_size=10), st.sampled_from(sorted(FORMATS)), st.sampled_from([None, 4]))
def test_any_bytes_give_a_finite_number_or_no_reading(data, kind, scale_register):
    with contextlib.suppress(DeviceError):
        assert math.isfinite(value(data.hex(), type=kind, scale_register=scale_register))


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "uint16", "mask": 0x0101},
        {"type": "uint16", "mask": 0x10000},
        {"type": "float32", "encoding": "bcd"},
        {"table": "coil", "type": "float32"},
    ],
)
def test_a_bit_field_that_makes_no_sense_is_refused(keys):
    with pytest.raises(InputError):
        Placed.of(Point(**{"table": "input", "register": 0} | keys))


def plan(*points, **limits):
    named = {str(n): Point(**({"table": "input", "type": "int32"} | keys)) for n, keys in enumerate(points)}
    return [(span.table, span.first, span.stop) for span in plan_requests(Profile(points=named, **limits))]


def test_requests_join_neighbours_and_respect_the_device():
    points = [{"register": 2}, {"register": 0}, {"register": 6}, {"register": 4, "table": "holding"}]
    assert plan(*points) == [("holding", 4, 6), ("input", 0, 4), ("input", 6, 8)]
    assert plan(*points[:3], max_gap=2) == [("input", 0, 8)]
    assert plan(*points[:2], max_registers=3) == [("input", 0, 2), ("input", 2, 4)]


def test_a_value_and_its_scale_share_a_request():
    assert plan({"register": 0}, {"register": 2, "scale_register": 6}, max_registers=5) == [
        ("input", 0, 2),
        ("input", 2, 7),
    ]


@pytest.mark.parametrize(
    ("text", "base", "of_two"),
    [("kw", "W", 2000), ("MW", "W", 2e6), ("mW", "W", 0.002), ("W/m^2", "W/m2", 2), ("℃", "°C", 2),
     ("deg C", "°C", 2), ("K", "°C", -271.15), ("µV", "V", 2e-6), ("MJ", "Wh", 2e6 / 3600), ("mw", "mw", 2)],
)  # fmt: skip
def test_units(text, base, of_two):
    assert (parse_unit(text).base, parse_unit(text).to_base(2)) == (base, pytest.approx(of_two))
