"""The rules, on made-up days whose right answer is plain."""

import math
import random

import pytest

from daq.alerts.judge import Judge, replay
from daq.figures.periods import iso
from daq.store.database import Store
from daq.store.model import Event
from drivers.errors import InputError
from tests.support import at, site_in
from tests.support.daemon import LINE, meter, record

DAY = at("2025-06-01T00:00")
HOUR_S, DAY_S = 3600, 86400
PLACE = '[site]\nid = "test"\ntimezone = "UTC"\nlatitude = 0\nlongitude = 0\n'
DEVICES = LINE + meter("g", name="sun") + meter("p", "v", "i", "b", name="inverter", address=2)
ARRAY = '[arrays.a]\nrated_power_w = 10000\nac_power = "inverter.p"\n'
SITE = PLACE + DEVICES + ARRAY + 'irradiance = "sun.g"\n'
MINUTELY = "[sampling]\ninterval_s = 60\n"
HOURLY = "[sampling]\ninterval_s = 3600\nrecord_s = 3600\n"


def clear_sky(time_s):
    return max(0.0, -1000 * math.cos((time_s - DAY) / DAY_S * 2 * math.pi))


def output(k, sky=clear_sky):
    """An inverter that starts at 40 W/m², and then gives `k(hours since the first midnight, irradiance)`."""

    def values(time_s):
        g = sky(time_s)
        return {"sun.g": g, "inverter.p": 10 * g * k((time_s - DAY) / HOUR_S, g) if g > 40 else -5.0}

    return values


def changes(site, values, first_h, last_h):
    record(site, range(DAY + first_h * HOUR_S, DAY + last_h * HOUR_S, site.record_s), values)
    with Store(site.store_path) as store:
        return [(a.kind, a.active, (a.time - DAY) / HOUR_S) for a in replay(site, store, 0, 1 << 40)]


def test_an_outage_is_raised_once_stays_over_night_and_is_cleared_in_the_next_sunshine(tmp_path):
    site = site_in(tmp_path, SITE + "[sampling]\ninterval_s = 300\nrecord_s = 300\n")
    found = changes(site, output(lambda h, g: 0 if 12 <= h < 26 else 0.8), 0, 48)
    # 100 W/m² is reached at 06:23.
    assert found == [("no_output", True, 12 + 10 / 60), ("no_output", False, pytest.approx(30 + 35 / 60))]


def test_dawn_passing_cloud_and_a_short_trip_raise_nothing(tmp_path):
    chance = random.Random(1)
    values = output(lambda h, g: 0 if 8 <= h < 8.15 else 0.8, lambda t: clear_sky(t) * chance.choice([0.03, 0.2, 1.2]))
    assert changes(site_in(tmp_path, SITE + MINUTELY), values, 5, 10) == []


def test_a_cloud_pauses_the_count_and_does_not_end_it(tmp_path):
    values = output(lambda h, g: 0, lambda t: 30 if t // 60 % 2 else 900)
    assert changes(site_in(tmp_path, SITE + MINUTELY), values, 12, 13) == [
        ("no_output", True, pytest.approx(12 + 19 / 60))
    ]


def test_a_missing_reading_or_a_pyranometer_that_shines_at_night_is_no_outage(tmp_path):
    site = site_in(tmp_path, SITE + HOURLY)
    assert (
        changes(site, lambda t: {"sun.g": 900.0} | ({"inverter.p": 0.0} if t < DAY + 4 * HOUR_S else {}), 0, 14) == []
    )


def test_a_counter_that_stands_between_its_steps_is_no_outage(tmp_path):
    counter = 'e = { table = "input", register = 40, type = "float64", unit = "Wh", counter = true }\n'
    site = site_in(
        tmp_path, PLACE + DEVICES + counter + MINUTELY + ARRAY + 'irradiance = "sun.g"\nac_energy = "inverter.e"\n'
    )
    assert changes(site, lambda t: {"sun.g": 200, "inverter.p": 1600, "inverter.e": t // 2250 * 1000}, 12, 13) == []


def test_without_a_pyranometer_the_sun_must_be_high_for_an_hour(tmp_path):
    site = site_in(tmp_path, PLACE + DEVICES + ARRAY + HOURLY)
    found = changes(site, output(lambda h, g: 0 if 24 <= h < 35 else 0.02, lambda t: clear_sky(t + 1800)), 0, 48)
    assert found == [("no_output", True, 33), ("no_output", False, 36)]


@pytest.mark.parametrize(("light", "raised_h"), [("sun.g", 12 + 10 / 60), ("file.g", 13)])
def test_channels_that_are_only_imported_do_not_hide_an_outage(tmp_path, light, raised_h):
    file = '[devices.file.points]\np = { unit = "W" }\ng = { unit = "W/m2" }\n'
    array = f'[arrays.a]\nrated_power_w = 10000\nac_power = "file.p"\ndc_power = "inverter.p"\nirradiance = "{light}"\n'
    site = site_in(tmp_path, PLACE + DEVICES + file + array + "[sampling]\ninterval_s = 300\nrecord_s = 300\n")
    assert changes(site, output(lambda h, g: 0), 12, 14) == [("no_output", True, raised_h)]


def weather(time_s):
    return clear_sky(time_s + 1800) * (1.0, 0.9, 0.25, 1.0, 0.8)[(time_s - DAY) // DAY_S % 5]


@pytest.mark.parametrize(
    ("k", "days"),
    [
        pytest.param(lambda h, g: min(0.8, 650 / g), [], id="clipping is no fault"),
        pytest.param(lambda h, g: 0.69 if h // 24 == 10 else 0.8, [], id="one slightly poor day"),
        pytest.param(
            lambda h, g: 0.69 if 10 <= h // 24 < 35 else 0.8, [11, 35], id="a lost string does not become the baseline"
        ),
        pytest.param(
            lambda h, g: min(0.8, 300 / g) if 10 <= h // 24 < 15 else 0.8, [10, 15], id="dull days hide a cap"
        ),
    ],
)
def test_k_prime_is_held_against_its_own_baseline(tmp_path, k, days):
    found = changes(site_in(tmp_path, SITE + HOURLY), output(k, weather), 0, 24 * (max(days, default=11) + 2))
    assert [(kind, active, hour // 24) for kind, active, hour in found] == [
        ("low_k_prime", index == 0, day) for index, day in enumerate(days)
    ]
    assert all(7 <= hour % 24 <= 17 for *_, hour in found)


def test_an_outage_is_not_told_again_as_a_low_k_prime(tmp_path):
    values = output(lambda h, g: 0 if 10 * 24 + 8 <= h < 10 * 24 + 15 else 0.8, weather)
    assert [kind for kind, *_ in changes(site_in(tmp_path, SITE + HOURLY), values, 0, 24 * 13)] == ["no_output"] * 2


@pytest.mark.parametrize(("voltage_v", "battery_a", "raised"), [(260, 20, False), (150, 20, True), (300, 45, True)])
def test_dc_loss_is_held_against_the_loss_at_the_rating(tmp_path, voltage_v, battery_a, raised):
    keys = (
        'rated_voltage_v = 300\ndc_voltage = "inverter.v"\ndc_current = "inverter.i"\ndiodes = { strings = 10 }\n'
        "circuits.array = { resistance_ohm = 0.1 }\n"
        'circuits.battery = { resistance_ohm = 0.02, current = "inverter.b", rated_current_a = 33 }\n'
    )

    def values(time_s):
        power_w, first_day = 9 * clear_sky(time_s), time_s < DAY + DAY_S
        v, b = (voltage_v, battery_a) if first_day else (300, 20)
        return {"sun.g": power_w / 9, "inverter.v": v, "inverter.i": power_w / v, "inverter.b": -b}

    found = changes(site_in(tmp_path, SITE + keys + HOURLY), values, 0, 72)
    assert [(kind, active, hour // 24) for kind, active, hour in found] == raised * [
        ("dc_loss", True, 0),
        ("dc_loss", False, 1),
    ]


def routed(site, faults_at, first_h, last_h, earlier=()):
    """`faults_at(hour)` gives the kind and subject of each open fault."""
    found = []
    with Store(site.store_path, create=True) as store:
        judge = Judge(site, store, earlier)
        for minute in range(round(first_h * 60), round(last_h * 60)):
            faults = {key: Event(0, *key, True, "it is wrong") for key in faults_at(minute / 60)}
            now_s = DAY + 60 * minute
            found += judge.judge_records(now_s) + judge.judge_logger(now_s, faults)
    return [(alert.kind, alert.subject, alert.active, iso(alert.time, site.zone)[11:16]) for alert in found]


def test_an_inverter_may_sleep_until_the_sun_shines_on_it(tmp_path):
    site = site_in(tmp_path, SITE + MINUTELY)
    record(site, range(DAY + 5 * HOUR_S, DAY + 13 * HOUR_S, 60), lambda t: {"sun.g": 30 if t < DAY + 43200 else 500})
    assert routed(site, lambda h: [("device", "inverter")], 5, 13) == [("device", "inverter", True, "12:06")]


def test_a_loose_contact_is_one_alert_and_a_short_silence_none(tmp_path):
    def faults(hour):
        minute = round(hour * 60)
        return [("device", "sun")] * (minute < 6 * 60 or 8 <= hour < 8.05 or (9 <= hour < 10 and minute % 10 < 8))

    found = routed(site_in(tmp_path, SITE + MINUTELY), faults, 4, 11)
    assert found == [("device", "sun", True, "09:05"), ("device", "sun", False, "10:08")]


def test_the_loggers_own_faults_are_told_at_any_hour(tmp_path):
    faults = [("disk", "disk"), ("store", "store"), ("clock_unsynchronised", "clock"), ("overrun", "line")]
    found = routed(site_in(tmp_path, SITE + MINUTELY), lambda h: faults, 0, 1)
    assert [(kind, time) for kind, *_, time in found] == [
        ("disk", "00:00"), ("store", "00:05"), ("clock_unsynchronised", "00:15"),
    ]  # fmt: skip


def test_a_calibration_is_told_on_the_morning_after_it_was_due_until_it_is_renewed(tmp_path):
    sensor = '[channels."sun.g"]\ncalibrated = {}\nrecalibrate_months = 12\n'
    assert routed(site_in(tmp_path, SITE + sensor.format("2024-06-01")), lambda h: [], 12, 13) == []
    site = site_in(tmp_path, SITE + sensor.format("2024-05-31"))
    ((*change, time),) = routed(site, lambda h: [], 0, 8)
    assert change == ["calibration", "sun.g", True] and "06:35" < time < "06:50"
    raised = [Event(DAY + 7 * HOUR_S, "calibration", "sun.g", True, "")]
    assert routed(site, lambda h: [], -9000, -8999, raised) == []
    renewed = site_in(tmp_path, SITE + sensor.format("2025-06-01"))
    assert routed(renewed, lambda h: [], 9, 10, raised) == [("calibration", "sun.g", False, "09:00")]


def test_what_is_muted_or_removed_is_cleared_and_not_raised(tmp_path):
    site = site_in(tmp_path, SITE + '[alerts]\nmute = ["disk", "device/sun"]\n')
    earlier = [Event(0, "no_output", "gone", True, ""), Event(0, "device", "sun", True, "")]
    found = routed(site, lambda h: [("disk", "disk"), ("device", "sun"), ("device", "inverter")], 12, 13, earlier)
    assert [change[1:3] for change in found] == [("gone", False), ("sun", False), ("inverter", True)]
    with pytest.raises(InputError, match="no_output"):
        site_in(tmp_path, SITE + '[alerts]\nmute = ["no-output"]\n')


def test_a_reading_that_is_seldom_renewed_is_believed_but_one_that_sticks_into_the_night_is_not(tmp_path):
    site = site_in(tmp_path, DEVICES + ARRAY + 'irradiance = "sun.g"\n[sampling]\ninterval_s = 300\nrecord_s = 300\n')
    values = output(lambda h, g: 0.8 * (h < 31.5))

    def seldom(time_s):
        stuck = 16 * HOUR_S <= time_s - DAY < 30 * HOUR_S
        return values(time_s) | {"sun.g": 500 if stuck else clear_sky(time_s - time_s % 1800)}

    assert changes(site, seldom, 15, 33) == [("no_output", True, pytest.approx(31.5 + 10 / 60))]
