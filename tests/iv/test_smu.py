import contextlib
import threading

import numpy as np
import pvlib
import pytest

from analysis.iv.single_diode import SingleDiode
from drivers.errors import DeviceError
from drivers.iv.smu import SourceMeter
from drivers.iv.tracer import SweepSettings
from drivers.link import Endpoint, Link
from drivers.sim.iv.smu import SimulatedSourceMeter
from drivers.sim.iv.terminals import Terminals
from drivers.sim.ports import SimulatedPort
from tests.support import eventually


def simulated(photocurrent_a=0.8, **options):
    module = SingleDiode(np.array([photocurrent_a]), np.array([1e-9]), 1.5, 3000.0, np.array([0.9]))
    return SimulatedSourceMeter(Terminals({frozenset(): lambda: module}), point_s=0, **options)


@contextlib.contextmanager
def wired(folder, respond, stopping=None):
    """Yield the driver, and the commands that the instrument hears."""
    heard = bytearray()

    def listen(data):
        heard.extend(data)
        return respond(data)

    endpoint = Endpoint("serial", str(folder / "port"), baud=57600)
    with SimulatedPort(endpoint, lambda: listen), contextlib.closing(Link(endpoint)) as link:
        yield SourceMeter(link, 5, stopping), heard


def ends_off(heard):
    return eventually(lambda: heard.endswith(b"\x03:OUTP:SMOD HIMP\r:OUTP OFF\r"))


@pytest.mark.parametrize("terminator", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_a_sweep_gives_the_modules_curve(tmp_path, terminator):
    meter = simulated()
    with wired(tmp_path, lambda data: meter(data).replace(b"\r", terminator)) as (driver, heard):
        curve = driver.sweep(SweepSettings(21, 1.0, 40))
        assert ends_off(heard)
    exact = pvlib.pvsystem.i_from_v(np.array(curve.voltage_v), 0.8, 1e-9, 1.5, 3000.0, 0.9)
    assert curve.current_a == pytest.approx(exact, abs=1e-5)
    assert (len(curve.voltage_v), curve.voltage_v[0]) == (40, 0)
    assert -0.1 < curve.current_a[-1] < 0
    assert heard.index(b":SENS:VOLT:PROT 21") < heard.index(b":OUTP ON")


@pytest.mark.parametrize("old_firmware", [False, True])
def test_the_output_relay_closes_once_a_sweep(tmp_path, old_firmware):
    meter = simulated(old_firmware=old_firmware)
    with wired(tmp_path, meter) as (driver, _):
        driver.rest()
        for _ in range(3):
            assert len(driver.sweep(SweepSettings(21, 1.0, 60)).voltage_v) == 60
            eventually(lambda: not meter.relay_closed)
        driver.rest()
    assert meter.relay_closings == 3


@pytest.mark.parametrize("old_firmware", [False, True])
def test_the_output_is_off_whichever_write_was_the_loggers_last(tmp_path, old_firmware):
    writes = []
    with wired(tmp_path, simulated(old_firmware=old_firmware)) as (driver, _):
        send = driver.link.send
        driver.link.send = lambda data: writes.append(data) or send(data)
        driver.sweep(SweepSettings(21, 1.0, 60))
    meter = simulated(old_firmware=old_firmware)
    for data in writes:
        was_the_sweep = len(meter(data)) > 999
        assert meter.settings["OUTP"] == "OFF"
        assert not was_the_sweep or meter.relay_closed == old_firmware


def test_the_simulator_wears_its_relay_as_the_manual_warns():
    meter = simulated()
    meter(b":OUTP:SMOD HIMP\r:SOUR:CLE:AUTO ON\r:TRIG:COUN 60\r:READ?\r")
    assert meter.relay_closings == 60


def test_no_curve_in_the_dark(tmp_path):
    with wired(tmp_path, simulated(0.0)) as (driver, heard):
        assert driver.sweep(SweepSettings(21, 1.0, 40)) is None
        assert ends_off(heard)


@pytest.mark.parametrize(
    ("settings", "spoil", "cause"),
    [
        (SweepSettings(21, 0.5, 20), bytes, "clips the curve"),
        (SweepSettings(12, 1.0, 20), bytes, "above max_voltage_v"),
        (SweepSettings(21, 1.0, 20), lambda reply: reply.replace(b"E-01", b"E-?1"), "garbled"),
        (SweepSettings(21, 1.0, 20), lambda reply: reply[14:] if len(reply) > 99 else reply, "59 numbers"),
        (SweepSettings(21, 1.0, 20), lambda reply: reply.replace(b"+0.000000E+00", b"+9.91E+37", 1), "over range"),
        (SweepSettings(21, 1.0, 20), lambda reply: reply.replace(b'0,"No', b'-222,"Range'), "refuses a setting"),
        (SweepSettings(21, 1.0, 20), lambda reply: reply.replace(b"+1.8", b"-1.8"), "plus to HI"),
    ],
)
def test_a_bad_sweep_is_refused_and_the_output_ends_off(tmp_path, settings, spoil, cause):
    meter = simulated()
    with wired(tmp_path, lambda data: spoil(meter(data))) as (driver, heard):
        with pytest.raises(DeviceError, match=cause):
            driver.sweep(settings)
        assert ends_off(heard)


def test_a_stop_during_the_sweep_switches_the_output_off(tmp_path):
    meter, stopping = simulated(), threading.Event()

    def respond(data):
        reply = meter(data)
        return reply if len(reply) < 99 else stopping.set() or b""

    with wired(tmp_path, respond, stopping) as (driver, heard):
        with pytest.raises(DeviceError, match="no reply to :READ"):
            driver.sweep(SweepSettings(21, 1.0, 20))
        assert ends_off(heard)


def test_nothing_is_set_on_another_instrument(tmp_path):
    with wired(tmp_path, lambda data: b"YOKOGAWA,WT310\r\n" * (b"?" in data)) as (driver, heard):
        driver = SourceMeter(driver.link, 2)
        with pytest.raises(DeviceError, match="WT310"):
            driver.sweep(SweepSettings(21, 1.0, 20))
        assert heard == b"\x03*IDN?\r"


@pytest.mark.parametrize("residue", [b"+1.2E+0", b"0\r", b"E-01,+2.150800E+04\n\r"])
def test_the_end_of_an_aborted_reply_is_taken_for_no_answer(tmp_path, residue):
    meter, stopping = simulated(), threading.Event()
    with wired(tmp_path, lambda data: residue * (b"\x03" in data) + meter(data), stopping) as (driver, _):
        assert driver.sweep(SweepSettings(21, 1.0, 20)) is not None
    meter.settings["OUTP"] = "ON"
    stopping.set()
    with wired(tmp_path, lambda data: residue * (b"\x03" in data) + meter(data), stopping) as (driver, _):
        driver.rest()
        assert meter.settings["OUTP"] == "OFF"
