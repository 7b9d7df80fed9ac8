import contextlib
import threading

import numpy as np
import pvlib
import pytest
from pytest import approx

from analysis.iv.single_diode import SingleDiode
from drivers.errors import DeviceError
from drivers.iv.swinger import Swinger
from drivers.iv.tables import Converter
from drivers.iv.tracer import SweepSettings
from drivers.link import Endpoint, Link
from drivers.sim.iv.swinger import Circuit, SimulatedSwinger
from drivers.sim.iv.terminals import Terminals
from drivers.sim.ports import SimulatedPort

SETTINGS = SweepSettings(45, 10, 100)
#: A report in the firmware's words, with its debug and sensor lines.
REPORT = """Temperature at sensor #1 is 41.25 degrees Celsius
CH1 ADC noise floor (min):3
Isc CH0:0 CH1:2501
0 CH0:20 CH1:2500
1 CH0:700 CH1:2480
2 CH0:1200 CH1:2000
3 CH0:1399 CH1:3
Voc CH0:1400 CH1:3
0 Unfiltered CH0:20 Unfiltered CH1:2500
Number of recorded points: 4
Output complete
"""


@contextlib.contextmanager
def wired(folder, respond, converter=None):
    endpoint = Endpoint("serial", str(folder / "port"), baud=57600)
    with SimulatedPort(endpoint, lambda: respond), contextlib.closing(Link(endpoint)) as link:
        yield Swinger(link, 10, converter or Converter(), 0, threading.Event())


#: A cell build with a calibration, in the firmware's words: R1, R2, Rf, Rg, the shunt in µΩ, the two slopes, two
#: obsolete values, the relay's polarity, the two offsets and the bandgap, the last ones in millionths.
STORED = (123456.789, 13, 0, 7500, 39000, 1000, 10000, 1020000, 990000, 0, 0, 0, 30000, -10000, 1080000)
EEPROM = "".join(f"EEPROM addr: {4 * place}  value: {value:.4f}\n" for place, value in enumerate(STORED))
#: 1.08 V is 216 of 1024 counts at 5.12 V.
BANDGAP = "Bandgap total ADC: 216000 iterations: 1000\n"


def scripted(report, heard=None, eeprom=""):
    def respond(data):
        reply = ""
        for message in data.decode().splitlines():
            (heard if heard is not None else []).append(message)
            reply += f"Received host message: {message}\n" + eeprom * ("DUMP_EEPROM" in message)
            reply += report if message == "Go" else "Config processed\n" * message.startswith("Config")
        return reply.replace("\n", "\r\n").encode()

    return respond


def simulated(photocurrent_a, **circuit):
    module = SingleDiode(np.array([photocurrent_a]), np.array([2e-10]), 0.35, 400.0, np.array([1.55]))
    return SimulatedSwinger(Terminals({frozenset(): lambda: module}), Converter(), Circuit(**circuit))


def test_counts_become_volts_and_amperes_by_the_standard_builds_resistors(tmp_path):
    heard = []
    with wired(tmp_path, scripted(REPORT, heard)) as driver:
        curve = driver.sweep(SETTINGS)
    assert curve.voltage_v == approx([count * 25.63e-3 for count in (20, 700, 1200, 1400)], rel=3e-4)
    assert curve.current_a == approx([count * 3.212e-3 for count in (2500, 2480, 2000, 0)], rel=3e-4)
    assert heard[-4:] == ["Ready", "Config: MAX_IV_POINTS 100", "Config: MIN_ISC_ADC 100", "Go"]


def test_the_boards_reference_and_calibration_apply(tmp_path, caplog):
    heard = []
    with wired(tmp_path, scripted(BANDGAP + REPORT, heard, EEPROM)) as driver:
        curve = driver.sweep(SweepSettings(3, 10, 100))
    # A count is 5.12 V / 4096 = 1.25 mV, and 1.25 mV / 40 / 10 mΩ = 3.125 mA.
    assert (curve.voltage_v[1], curve.current_a[1]) == approx((0.875 * 1.02 + 0.03, 7.75 * 0.99 - 0.01))
    assert not caplog.text and "WRITE" not in str(heard)


@pytest.mark.parametrize(
    "circuit",
    [
        {"supply_v": 5.10, "sag_v": 0},
        {"supply_v": 4.85, "sag_v": 0},
        {"supply_v": 5.00, "sag_v": 0.05},
        {"supply_v": 4.7, "sag_v": 0.12, "bandgap_v": 1.16, "voltage_gain": 1.03, "current_gain": 0.96},
        {"resistors_ohm": (100_000, 7_500, 47_000, 1_000), "shunt_ohm": 0.0075},
    ],
)
@pytest.mark.parametrize("photocurrent_a", [8.6, 1.0])
def test_pmax_is_right_on_any_supply(tmp_path, circuit, photocurrent_a):
    with wired(tmp_path, simulated(photocurrent_a, **circuit)) as driver:
        curve = driver.sweep(SETTINGS)
    exact = pvlib.pvsystem.singlediode(photocurrent_a, 2e-10, 0.35, 400.0, 1.55)
    assert max(np.multiply(curve.voltage_v, curve.current_a)) == approx(exact["p_mp"], rel=0.003)
    assert max(curve.voltage_v) == approx(exact["v_oc"], rel=0.001)


def test_without_a_calibrated_bandgap_it_says_once_what_to_set(tmp_path, caplog):
    with wired(tmp_path, scripted(BANDGAP + REPORT)) as driver:
        assert [driver.sweep(SETTINGS).voltage_v[-1] for _ in range(2)] == approx([1400 * 5 / 4096 * 21] * 2)
    (said,) = caplog.messages
    assert "converter.bandgap_v to 0.21094 times" in said
    with wired(tmp_path, scripted(BANDGAP + REPORT), Converter(bandgap_v=0.21094 * 5.12)) as driver:
        assert driver.sweep(SETTINGS).voltage_v[-1] == approx(1400 * 5.12 / 4096 * 21, rel=1e-4)


@pytest.mark.parametrize(
    ("report", "eeprom", "cause"),
    [
        (REPORT, EEPROM, "lacks the bandgap"),
        (BANDGAP.replace("216", "21") + REPORT, EEPROM, "not near 5 V"),
        (BANDGAP + REPORT, EEPROM.replace("39000", "3?000"), "calibration are lost or garbled"),
        (BANDGAP + REPORT, EEPROM[: EEPROM.rindex("EEPROM")], "calibration are lost or garbled"),
        (BANDGAP + REPORT, EEPROM.replace("7500", "0"), "impossible resistor"),
    ],
)
def test_no_curve_rests_on_half_a_calibration(tmp_path, report, eeprom, cause):
    with wired(tmp_path, scripted(report, eeprom=eeprom)) as driver, pytest.raises(DeviceError, match=cause):
        driver.sweep(SETTINGS)


def test_the_site_files_scale_replaces_the_boards(tmp_path):
    own = Converter(volts_per_count=0.02, amperes_per_count=0.004, offset_v=0.1, offset_a=-0.01)
    with wired(tmp_path, scripted(BANDGAP + REPORT, eeprom=EEPROM), own) as driver:
        curve = driver.sweep(SETTINGS)
    assert (curve.voltage_v[1], curve.current_a[1]) == approx((14.1, 9.91))


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        (REPORT.replace("CH1:2500", "CH1:4095"), "current is over"),
        (REPORT.replace("CH0:1400", "CH0:4095"), "voltage is over"),
        (REPORT.replace("1 CH0:700", "1 CH0:7?0"), "lost or garbled"),
        (REPORT.replace("Voc CH0:1400 CH1:3\n", ""), "lost or garbled"),
        ("Polling for stable Isc timed out\n" + REPORT, "no stable Isc"),
    ],
)
def test_a_bad_curve_is_refused(tmp_path, report, cause):
    with wired(tmp_path, scripted(report)) as driver, pytest.raises(DeviceError, match=cause):
        driver.sweep(SETTINGS)


def test_at_shutdown_it_waits_for_the_end_of_a_curve(tmp_path):
    board, stopping, calls = scripted(REPORT), threading.Event(), []
    stopping.set()
    with wired(tmp_path, lambda data: calls.append(data) or board(data) * (len(calls) > 1)) as driver:
        Swinger(driver.link, 10, Converter(), 0, stopping).rest()
    assert len(calls) > 1


def test_it_waits_for_a_board_that_is_still_booting(tmp_path):
    board, calls = simulated(8.6), []
    with wired(tmp_path, lambda data: board(data) if calls else calls.append(data) or b"") as driver:
        curve = driver.sweep(SETTINGS)
    exact_v = pvlib.pvsystem.v_from_i(np.array(curve.current_a[-40:]), 8.6, 2e-10, 0.35, 400.0, 1.55)
    assert curve.voltage_v[-40:] == approx(exact_v, abs=0.04)


@pytest.mark.parametrize("photocurrent_a", [0.0, 0.2])
def test_too_little_light_is_no_fault(tmp_path, photocurrent_a):
    with wired(tmp_path, simulated(photocurrent_a)) as driver:
        assert driver.sweep(SETTINGS) is None


def test_the_firmwares_threshold_does_not_creep_above_a_dim_module(tmp_path):
    with wired(tmp_path, simulated(0.35)) as driver:
        assert all(driver.sweep(SETTINGS) for _ in range(6))
