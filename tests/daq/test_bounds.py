"""Impossible values and counters' habits, from the samples to the report. Polls are 10 s apart; the array has 5 kW."""

import json
import math

import pytest
from click.testing import CliRunner
from pytest import approx

from daq.cli import cli
from daq.figures.health import LOGGER_FAULTS
from daq.files.importer import import_files
from daq.simulation import serving
from daq.simulation.faults import Fault, Mischief
from daq.simulation.model import PlantModel
from daq.store.database import Store
from daq.store.measured.records import Records
from daq.store.model import Record, Stats
from drivers.errors import InputError
from tests.support import at, site_in
from tests.support.clock import FastClock
from tests.support.daemon import LINE, Values, events, query, record, recorder_for, running
from tests.support.reports import ARRAY, POINTS, put, report

NOON = at("2025-06-01T12:00")
TOTAL = 20_000_000
POWER, ENERGY = 'ac_power = "m.p"\n', 'ac_energy = "m.e"\n'
WH = 'unit = "Wh", counter = true'


def plant(folder, keys=POWER + ENERGY, rated_w=5000, derived="", **points):
    points = {"g": 'unit = "W/m2"', "p": 'unit = "W"', "v": 'unit = "V"', "i": 'unit = "A"', "e": WH} | points
    text = LINE + '[devices.m]\nbus = "line"\naddress = 1\n[devices.m.points]\n'
    for n, (name, point) in enumerate(points.items()):
        text += f'{name} = {{ table = "input", register = {4 * n}, type = "float64", {point} }}\n'
    text += f'[devices.m.derived]\n{derived}\n[arrays.a]\nrated_power_w = {rated_w}\nirradiance = "m.g"\n{keys}'
    return site_in(folder, text)


def poll(site, count, first_s=NOON, **points):
    """Record some polls, and return their events. A point is a number, or a function of the poll's number."""

    def values(time_s):
        return {f"m.{name}": f((time_s - first_s) // 10) if callable(f) else f for name, f in points.items()}

    told = []
    record(site, range(first_s, first_s + 10 * count, 10), values, told)
    return told


def gains(site, name="m.e"):
    return [gain for (gain,) in query(site, f'SELECT "{name}.increase" FROM records ORDER BY start')]


def raised(told):
    return [(event.kind, event.subject) for event in told if event.active]


def still_open(told):
    last = {(event.kind, event.subject): event.active for event in told if event.kind in LOGGER_FAULTS}
    return [key for key, active in last.items() if active]


@pytest.mark.parametrize("offset", [-3_000_000, 3_000_000])
@pytest.mark.parametrize("first", [7, 11])
def test_a_total_that_is_off_for_four_polls_gains_what_was_made(tmp_path, offset, first):
    site = plant(tmp_path)
    told = poll(site, 30, e=lambda n: TOTAL + 10 * n + offset * (first <= n < first + 4))
    assert sum(gains(site)) == 290 and max(gains(site)) <= 70
    assert raised(told) == [("counter", "m.e")] and not still_open(told)


@pytest.mark.parametrize(
    ("spike", "wrong"),
    [(65535, lambda n: n % 6 == 3), (6553.5, lambda n: n % 6 == 0), (-31_000, lambda n: n % 25 > 20)],
)
def test_a_spike_enters_no_mean_and_raises_one_event(tmp_path, spike, wrong):
    site = plant(tmp_path, POWER)
    (event,) = poll(site, 361, g=1000, p=lambda n: spike if wrong(n) and n < 360 else 4000)
    assert report(site)[0]["k"] == approx(0.8) and query(site, 'SELECT DISTINCT "m.p" FROM records') == [(4000,)]
    assert event.kind == "impossible" and "arrays.a.rated_power_w = 5000" in event.message


def test_a_code_that_lasts_is_no_evidence_against_the_rating(tmp_path):
    site = plant(tmp_path, POWER)
    told = poll(site, 600, g=1000, p=lambda n: 4000 if n < 60 else 65535)
    assert report(site)[0]["k"] == approx(0.8) and raised(told) == [("impossible", "m.p")]


def test_currents_voltages_and_what_is_derived_from_them_are_bound_too(tmp_path):
    keys = 'rated_voltage_v = 250\ndc_voltage = "m.v"\ndc_current = "m.i"\n'
    site = plant(tmp_path, keys, derived='dc = { product = ["v", "i"] }')
    told = poll(site, 12, v=lambda n: 900 if n == 2 else 240, i=lambda n: 70 if n == 5 else 10)
    assert query(site, 'SELECT DISTINCT "m.v", "m.i", "m.v*m.i", "m.dc" FROM records') == [(240, 10, 2400, 2400)]
    assert raised(told) == [("impossible", "m.v"), ("impossible", "m.i")]


def test_a_clouds_edge_is_kept(tmp_path):
    site = plant(tmp_path, POWER)
    assert poll(site, 6, p=lambda n: 8600 if n == 3 else 800) == []
    assert query(site, 'SELECT "m.p" FROM records') == [(2100,)]


def test_a_channel_without_a_rating_learns_its_limit(tmp_path):
    site = plant(tmp_path, "")
    watts = [200] * 6 + [9000] * 6 + [200, 2e6, 200, 65535, 200, 200] + [400_000] * 12
    assert raised(poll(site, len(watts), p=watts.__getitem__)) == [("impossible", "m.p")]
    assert [mean for (mean,) in query(site, 'SELECT "m.p" FROM records')] == [200, 9000, 200, 400_000, 400_000]


def test_a_counter_takes_a_stated_limit(tmp_path):
    site = plant(tmp_path, "", e=WH + ", max_per_hour = 500")
    poll(site, 30, e=lambda n: 5000 + n + 60 * (n > 14))
    assert sum(gains(site)) == 28


@pytest.mark.parametrize("rated_w", [5, 500, 1800])
def test_a_wrong_rating_costs_no_data_and_is_named(tmp_path, rated_w):
    def watts(n):
        return 0 if n < 11 else 4320 if n % 40 < 30 else 1080

    site, energy_wh = plant(tmp_path, rated_w=rated_w), sum(map(watts, range(360))) / 360
    told = poll(site, 360, g=lambda n: watts(n) / 4, p=watts, e=lambda n: TOTAL + sum(map(watts, range(n + 1))) / 360)
    assert sorted(raised(told)) == [("rating", "m.e"), ("rating", "m.p")]
    assert all(f"arrays.a.rated_power_w = {rated_w} " in event.message for event in told)
    for keys in (POWER, ENERGY):
        (row,) = report(plant(tmp_path, keys, rated_w))
        assert (row["ac_energy_kwh"], row["impossible_values"]) == (approx(energy_wh / 1000), 0)
    assert report(plant(tmp_path, POWER))[0]["k"] == approx(0.8)


@pytest.mark.parametrize("keys", [', resets = "daily"', ""])
def test_a_daily_counter_at_zero_for_the_night_is_no_fault(tmp_path, keys):
    site = plant(tmp_path, e=f'unit = "kWh", counter = true{keys}')
    assert poll(site, 600, e=lambda n: 8000 * (n < 100)) == []
    assert set(gains(site)) == {0}


def test_a_daily_counter_that_clears_after_a_dull_day_keeps_the_next_days_gain(tmp_path):
    site = plant(tmp_path, e='unit = "kWh", scale = 0.1, counter = true, resets = "daily"')
    assert poll(site, 600, e=lambda n: 200 if n < 50 else max(n - 200, 0) // 50 * 100) == []
    assert sum(gains(site)) == 700


def test_a_register_that_rolls_over_every_few_polls(tmp_path):
    site = plant(tmp_path, rated_w=50_000, e=WH + ", rollover = 1000")
    told = poll(site, 120, e=lambda n: (300 + 140 * n) % 1000)
    assert gains(site) == [700, *[840] * 19] and [event.kind for event in told] == ["counter_jump"]


@pytest.mark.parametrize(
    ("high", "low", "keys"),
    [
        ('unit = "kWh", counter = true', WH + ", rollover = 1000", ""),
        ('unit = "kWh"', 'unit = "Wh"', ", counter = true"),
    ],
)
def test_a_total_in_two_registers_is_one_counter(tmp_path, high, low, keys):
    site = plant(tmp_path, 'ac_energy = "m.t"\n', derived=f't = {{ sum = ["k", "w"]{keys} }}', k=high, w=low)
    # At poll 100 the low register has turned over, and the high one not yet.
    poll(site, 361, g=900, k=lambda n: TOTAL + (10 * n - (n == 100)) // 1000 * 1000, w=lambda n: 10 * n % 1000)
    assert sum(gains(site, "m.t")) == 3600 and max(gains(site, "m.t")) == 60


def test_a_yield_of_three_counters_is_zero_at_night(tmp_path):
    derived = 'y = { sum = ["e", "charged", "discharged"], weights = [1, 1, -1] }'
    site = plant(tmp_path, 'ac_energy = "m.y"\n', derived=derived, charged=WH, discharged=WH)
    told = poll(
        site,
        720,
        e=lambda n: TOTAL + 3 * min(n, 360) // 100 * 100 + 4 * max(n - 360, 0),
        charged=lambda n: 50_000 + 6 * max(n - 360, 0),
        discharged=lambda n: 40_000 + (3 * min(n + 9, 360)) // 100 * 100,
    )
    assert set(gains(site, "m.y")[:60]) == {0} and sum(gains(site, "m.y")) == 3590 and told == []


def test_only_like_counters_are_summed(tmp_path):
    with pytest.raises(InputError, match="mixes daily and lifetime"):
        plant(tmp_path, derived='y = { sum = ["e", "d"] }', d=WH + ', resets = "daily"')
    with pytest.raises(InputError, match="only a sum"):
        plant(tmp_path, derived='y = { product = ["e", "v"] }')


@pytest.mark.parametrize(("watts", "first_wh"), [(1200, 300), (1200, 900), (600, 100), (4000, 0)])
def test_a_counter_in_whole_kwh_does_not_spoil_an_hours_k(tmp_path, watts, first_wh):
    site = plant(tmp_path)
    poll(site, 360, g=watts / 4, p=watts, e=lambda n: TOTAL + (first_wh + watts * n / 360) // 1000 * 1000)
    (row,) = report(site)
    assert (row["k"], row["ac_energy_kwh"]) == approx((0.8, sum(gains(site)) / 1000))


def test_a_fine_counter_still_goes_before_the_power(tmp_path):
    site = plant(tmp_path)
    poll(site, 366, g=900, p=3000, e=lambda n: TOTAL + 10 * n)
    assert report(site)[0]["k"] == approx(0.8, abs=0.003)


def test_the_daemon_keeps_the_gain_of_a_long_stop_and_ends_the_fault_of_a_corrected_rating(tmp_path):
    source = Values(lambda t: {"m.g": 900, "m.p": 3600, "m.v": 1, "m.i": 1, "m.e": TOTAL + t - NOON})
    for start, rated_w in ((NOON, 500), (NOON + 3 * 86400, 5000)):
        site, clock = plant(tmp_path, rated_w=rated_w), FastClock(start)
        with serving(site, source, clock.now), running(site, clock) as until:
            until(start + 110)
    assert sum(gains(site)) == 3 * 86400 + 110
    assert report(site)[0]["ac_energy_kwh"] == approx(3 * 86.4 + 0.11, abs=0.06)
    assert [active for _, _, active in events(site, "rating")] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("derived", "points"),
    [
        ("", {"t": WH + ', resets = "daily"'}),
        ("", {"t": WH + ", counts_down = true"}),
        ('t = { sum = ["k", "w"] }', {"k": 'unit = "kWh", counter = true', "w": WH + ", rollover = 1000"}),
        ('t = { sum = ["e", "c", "d"], weights = [1, 1, -1] }', {"c": WH, "d": WH}),
    ],
)
def test_the_simulator_has_these_habits_and_they_cost_nothing(tmp_path, derived, points):
    # The sun is high at this site's midnight, so a daily counter is cleared while it counts.
    site = plant(tmp_path, POWER + 'ac_energy = "m.t"\n', derived=derived, **points)
    site = site_in(tmp_path, site.path.read_text().replace('"UTC"', '"Etc/GMT-12"\nlatitude = 35\nlongitude = 0'))
    faults = ["spike,on=m.p,chance=0.2,from=10", "leap,from=100,to=140", "sag,from=300,to=500", "stale,from=600,to=700"]
    if "daily" in str(points):
        faults = faults[:1]
    now_s, model = [0], PlantModel(site, 1)
    spoilt = Mischief(site, model, [Fault.parse(text, site) for text in faults], lambda: now_s[0], 1)
    made_wh = []

    def values(time_s):
        now_s[0] = time_s - NOON + 900
        made_wh.append(model.values(time_s)["m.p"] / 360)
        return {name: value for name, value in spoilt.values(time_s).items() if name not in site.derivation.formulas}

    record(site, range(NOON - 900, NOON + 900, 10), values)
    assert sum(filter(None, gains(site, "m.t"))) == approx(sum(made_wh[1:]), rel=0.01) and sum(made_wh) > 200
    assert query(site, 'SELECT max("m.p") < 6000 FROM records') == [(1,)]


def as_an_earlier_release_stored(site, minutes, power, gain):
    """Each minute has the samples `power(minute)` and the gain `gain(minute)`."""
    recorder = recorder_for(site)
    with Store(site.store_path, create=True) as store, store.writing():
        records = Records(store)
        layout_id = records.prepare(recorder.units, recorder.layout)
        for minute in range(minutes):
            mean = sum(samples := power(minute)) / 6
            std = math.sqrt(sum((sample - mean) ** 2 for sample in samples) / 6)
            channels = {"m.g": Stats(1000, 1000, 1000, 0, 6), "m.p": Stats(mean, min(samples), max(samples), std, 6)}
            channels["m.e"] = Stats(TOTAL, TOTAL, TOTAL, 0, 6, gain(minute))
            records.add(Record(NOON + 60 * minute, 60, channels), layout_id)


@pytest.mark.parametrize("minute", [0, 60, 75])
def test_a_stored_gain_that_is_impossible_is_left_out_and_told(tmp_path, minute):
    site = plant(tmp_path)
    as_an_earlier_release_stored(site, 120, lambda _: [4000] * 6, lambda m: 4000 / 60 + 3e6 * (m == minute))
    (row,) = report(site)
    assert (row["k"], row["ac_energy_kwh"], row["impossible_ac_energy_kwh"]) == approx((0.8, 8, 3000 + 4 / 60))
    assert (row["impossible_values"], row["impossible_channels"]) == (1, "m.e")
    said = "left out as impossible: 1 stored value of m.e, with 3,000.07 kWh"
    assert said in CliRunner().invoke(cli, ["report", "-c", str(site.path)]).stdout
    result = CliRunner().invoke(cli, ["report", "-c", str(site.path), "--format", "json"])
    assert said in result.stderr and json.loads(result.stdout)[0]["k"] == approx(0.8)
    assert report(plant(tmp_path, ENERGY))[0]["k"] == approx(0.8)
    assert report(plant(tmp_path, rated_w=1e9))[0]["ac_energy_kwh"] == approx(3008)


def test_stored_means_are_freed_of_their_spikes(tmp_path):
    site, sound = plant(tmp_path, POWER), [3000, 5000, 3500, 4500]
    kinds = [[*sound, 4000, 65535], [*sound, 65535, 65535], [*sound, 4000, -32768], [65535] * 6]
    as_an_earlier_release_stored(site, 120, lambda minute: kinds[minute % 4], lambda _: 0)
    (row,) = report(site)
    assert (row["k"], row["ac_energy_kwh"], row["impossible_values"]) == approx((0.8, 6, 120))


def test_peaks_that_the_daemon_kept_just_over_the_bound_are_kept_on_reading(tmp_path):
    site = plant(tmp_path, POWER, rated_w=2000)
    assert poll(site, 60, g=1000, p=lambda n: (2000, 3900, 4600)[n % 3]) == []
    assert (report(site)[0]["k"], report(site)[0]["impossible_values"]) == (approx(1.75), 0)


@pytest.mark.parametrize("seconds", [60, 900, 3600, 86400])
def test_an_imported_spike_is_left_out_but_a_wrong_rating_is_not_obeyed(tmp_path, seconds):
    keys, starts = 'irradiance = "f.g"\nac_power = "f.ac"\n', range(NOON, NOON + 40 * seconds, seconds)
    site = site_in(tmp_path, POINTS + ARRAY + keys)
    put(site, starts, seconds, g=250, ac=[2e6 if n in (0, 20) else 2000 for n in range(40)])
    for rated_w in (10_000, 10):
        (row,) = report(site_in(tmp_path, POINTS + ARRAY.replace("10000", str(rated_w)) + keys))
        assert (row["k"], row["impossible_values"]) == approx((8000 / rated_w, 2))


def test_import_follows_the_same_rules(tmp_path):
    text = f"""[devices.m.points]
        e = {{ {WH} }}
        k = {{ unit = "kWh", counter = true }}
        w = {{ {WH}, rollover = 1000 }}
        down = {{ {WH}, counts_down = true }}
        [devices.m.derived]
        t = {{ sum = ["k", "w"] }}
        [arrays.a]
        rated_power_w = 5000
        {ENERGY}"""
    site = site_in(tmp_path, text)
    rows = [
        (NOON + 300 * n, TOTAL + 300 * n - 3e6 * (9 < n < 19), 300 * n // 1000, 300 * n % 1000, 50_000 - 300 * n)
        for n in range(41)
    ]
    (tmp_path / "f.csv").write_text("time,e,k,w,down\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    import_files(site, [tmp_path / "f.csv"], None, 0)
    for name in ("m.e", "m.t", "m.down"):
        assert sum(filter(None, gains(site, name))) == approx(12_000), name
