"""Each fault of a bus, a device or a value, through the simulators, the real drivers and the store."""

import contextlib
import math

import pytest
import serial

from daq.daemon.bus.rota import Rota
from daq.live.faults import Faults
from daq.simulation import serving
from daq.simulation.faults import Fault, Mischief
from drivers.errors import InputError
from drivers.sim.faults import Saboteur
from tests.support import at, free_port, site_in
from tests.support.daemon import LINE, FastClock, Values, events, meter, query, running, stored

NOON = at("2025-06-01T12:00")
QUICK = LINE.replace("timeout_s = 5", "timeout_s = 0.4")
# Two requests whose replies look alike, on each of two devices.
TWINS = "".join(meter("a", "b", name=name, address=n).replace("= 4,", "= 40,") for n, name in ((1, "m"), (2, "other")))
BASES = {"m.a": 1000, "m.b": 2000, "other.a": 3000, "other.b": 4000}


@contextlib.contextmanager
def troubled(site, values, *faults):
    clock = FastClock(NOON)
    planned = [Fault.parse(text, site) for text in faults]
    mischief = Mischief(site, Values(values), planned, lambda: clock.now() - NOON, seed=1)
    with serving(site, mischief, clock.now) as ports, running(site, clock) as until:
        mischief.attach(ports)
        yield until, ports


def telling(time_s):
    """Values whose sum tells which samples are in it."""
    return {name: base + 2 ** (time_s % 60 // 10) for name, base in BASES.items()}


def ticks_in(record, name):
    stats = record.channels[name]
    mask = round((stats.mean - BASES[name]) * stats.n) if stats else 0
    ticks = [10 * bit for bit in range(6) if mask >> bit & 1]
    assert 0 <= mask < 64 and len(ticks) == (stats.n if stats else 0)
    return ticks


@pytest.mark.parametrize(
    ("kind", "fault", "cause"),
    [
        ("serial", "late", "no_reply"), ("rtu-over-tcp", "late", "no_reply"), ("tcp", "late", "no_reply"),
        ("serial", "slow", "no_reply"), ("serial", "stranger", "garbled"), ("tcp", "stranger", "garbled"),
        ("serial", "bad-crc", "garbled"), ("serial", "cut", "garbled"), ("tcp", "cut", "garbled"),
        ("serial", "exception", "refused"), ("serial", "echo", None), ("serial", "noise", None),
    ],
)  # fmt: skip
def test_a_spoilt_reply_costs_its_own_sample_and_is_counted(tmp_path, kind, fault, cause):
    bus = QUICK if kind == "serial" else QUICK.replace("line.pty", f"{kind}://127.0.0.1:{free_port()}")
    site = site_in(tmp_path, bus + TWINS)
    with troubled(site, telling, f"{fault},on=m,from=20,to=30") as (until, _):
        until(NOON + 50)
    (record,) = stored(site)
    whole = [0, 10, 20, 30, 40, 50]
    assert ticks_in(record, "m.a") == ticks_in(record, "m.b") == [t for t in whole if t != 20 or cause is None]
    assert ticks_in(record, "other.a") == ticks_in(record, "other.b") == whole
    assert record.missed == ({"m": {cause: 1}} if cause else {})


@pytest.mark.parametrize("kind", ["serial", "rtu-over-tcp"])
def test_a_reply_that_is_late_across_a_restart_is_not_taken_for_the_first_answer(tmp_path, kind):
    bus = QUICK if kind == "serial" else QUICK.replace("line.pty", f"{kind}://127.0.0.1:{free_port()}")
    site, clock, late = site_in(tmp_path, bus + TWINS), FastClock(NOON), []
    with serving(site, Values(telling), lambda: clock.now()) as ports:
        ports["line"].tamper = Saboteur(lambda address: late.pop() if late and address == 1 else None, True, 0)
        with running(site, clock) as until:
            until(NOON + 10)
            late += ["late", None]
            until(NOON + 20)
        clock = FastClock(NOON + 30)
        with running(site, clock) as until:
            until(NOON + 50)
    (record,) = stored(site)
    assert (ticks_in(record, "m.a"), ticks_in(record, "m.b")) == ([0, 10, 20, 30, 40, 50], [0, 10, 30, 40, 50])


def test_a_device_that_is_always_late_gives_nothing_and_is_told_so(tmp_path, caplog):
    site = site_in(tmp_path, QUICK + TWINS)
    with troubled(site, telling, "late,on=m,from=10") as (until, _):
        until(NOON + 50)
    (record,) = stored(site)
    assert (ticks_in(record, "m.a"), ticks_in(record, "m.b"), len(ticks_in(record, "other.b"))) == ([0], [0], 6)
    assert "answers after the timeout. Give it a longer timeout_s" in caplog.text


def test_a_late_reply_that_runs_into_a_neighbours_costs_the_neighbour_nothing(tmp_path):
    site = site_in(tmp_path, QUICK + TWINS)
    with troubled(site, telling, "dead,on=m,from=20,to=30") as (until, ports):
        until(NOON + 10)
        tamper, collisions = ports["line"].tamper, [True]
        ports["line"].tamper = lambda ask, reply, now: (
            [(0, reply[:3] + b"\x01\x04" + reply[3:])]
            if ask[0] == 2 and collisions and collisions.pop()
            else tamper(ask, reply, now)
        )
        until(NOON + 50)
    assert not collisions and len(ticks_in(stored(site)[0], "other.a")) == 6


def test_a_dead_device_is_probed_ever_less_often_and_returns_by_itself(tmp_path, caplog):
    site, asked = site_in(tmp_path, QUICK + TWINS), []
    with troubled(site, telling, "dead,on=m,from=10,to=140") as (until, ports):
        tamper = ports["line"].tamper
        ports["line"].tamper = lambda request, *rest: asked.append(request[0]) or tamper(request, *rest)
        probes = []
        for second in range(0, 240, 10):
            asked.clear()
            until(NOON + second)
            probes += [second] * (1 in asked)
    assert probes == [0, 10, 20, 30, 50, 80, 110, *range(140, 240, 10)]
    records = stored(site)
    assert [len(ticks_in(record, "m.b")) for record in records] == [1, 0, 4, 6]
    assert [record.missed for record in records] == [{"m": {"no_reply": n}} for n in (5, 6, 2)] + [{}]
    assert {len(ticks_in(record, "other.b")) for record in records} == {6}
    assert events(site) == [("device", "m", 1), ("device", "m", 0)]
    assert caplog.text.count("no reply") == 1


def rounds(costs_s, interval_s, count):
    """Play a rota against devices whose cost is a function of the round, and return who answered in each."""
    rota, busy_until_s, answered = Rota(costs_s, interval_s), 0.0, []
    for number in range(count):
        tick_s, due, names = number * interval_s, rota.begin(), []
        elapsed_s = max(busy_until_s - tick_s, 0)
        for index, name in enumerate(due):
            if elapsed_s < interval_s:
                needed_s = costs_s[name](number)
                took_s = min(needed_s, rota.cutoff_s(name, elapsed_s, due[index + 1 :]) - elapsed_s)
                rota.asked(name, took_s == needed_s, took_s)
                elapsed_s += took_s
                names += [name] * (took_s == needed_s)
        busy_until_s = tick_s + elapsed_s
        answered.append(set(names))
    return answered


@pytest.mark.parametrize("slow_s", [3, 12, 30, 600])
@pytest.mark.parametrize("count", [1, 3])
def test_devices_that_turn_slow_or_die_at_once_cost_their_neighbours_nothing_and_return(slow_s, count):
    costs_s = {f"slow{n}": lambda number: slow_s if 5 <= number < 40 else 0.2 for n in range(count)}
    answered = rounds(costs_s | {name: lambda _: 0.2 for name in "abcdefg"}, 10, 50)
    assert all(names >= set("abcdefg") for names in answered)
    assert all(len(names) == 7 + count for names in answered[44:])


def test_a_slow_device_gets_the_time_that_its_neighbours_leave():
    answered = rounds({"slow": lambda _: 11, "a": lambda _: 0.5, "b": lambda _: 0.5}, 10, 60)
    assert sum("slow" in names for names in answered) > 10


def test_a_bus_that_is_too_slow_for_all_starves_none():
    answered = rounds({name: lambda _: 2 for name in "abcdefghij"}, 10, 40)
    assert min(sum(name in names for names in answered) for name in "abcdefghij") >= 15


@pytest.mark.parametrize("port", ["line.pty", "tcp", "rtu-over-tcp"])
def test_an_adapter_or_gateway_that_goes_away_is_told_once_and_picked_up(tmp_path, caplog, port):
    bus = LINE if port == "line.pty" else LINE.replace("line.pty", f"{port}://127.0.0.1:{free_port()}")
    site = site_in(tmp_path, bus + TWINS)
    with troubled(site, telling) as (until, ports):
        until(NOON + 50)
        ports["line"].unplug()
        until(NOON + 350)
        ports["line"].plug()
        until(NOON + 410)
    records = stored(site)
    assert [len(ticks_in(record, "m.a")) for record in records] == [6, 0, 0, 0, 0, 0, 6]
    assert records[3].missed == {"m": {"link": 6}, "other": {"link": 6}}
    assert events(site) == [("bus", "line", 1), ("bus", "line", 0)]
    assert sum(entry.levelname == "WARNING" for entry in caplog.records) == 1


def test_a_port_that_another_program_holds_is_named_once_and_taken_when_free(tmp_path, caplog):
    site = site_in(tmp_path, LINE + TWINS)
    with troubled(site, telling) as (until, _):
        with serial.Serial(str(tmp_path / "line.pty"), exclusive=True):
            until(NOON + 110)
        until(NOON + 170)
    assert [len(ticks_in(record, "m.a")) for record in stored(site)] == [0, 0, 6]
    assert caplog.text.count("another program holds it") == 1


@pytest.mark.parametrize(
    ("point", "bad"),
    [
        ('type = "float32", unit = "C"', math.nan),
        ('type = "int16", scale = 0.1, unit = "C", no_value = [0x8000]', math.nan),
        ('type = "int16", scale = 0.1, unit = "C"', -242),
        ('type = "uint16", scale = 0.01, unit = "C"', 655),
        ('type = "float32", unit = "W/m2"', 9999),
        ('type = "float32", max = 50', 51),
    ],
)
def test_one_bad_value_enters_no_mean_and_raises_an_event(tmp_path, point, bad):
    site = site_in(tmp_path, LINE + meter("a") + f'x = {{ table = "input", register = 4, {point} }}')
    with troubled(site, lambda t: {"m.a": 1, "m.x": bad if t == NOON + 20 else 20}) as (until, _):
        until(NOON + 110)
    first = stored(site)[0]
    assert (first.channels["m.x"].mean, first.channels["m.x"].n, first.channels["m.a"].n) == (20, 5, 6)
    assert first.missed == {"m": {"invalid": 1}}
    assert events(site) == [("channel", "m.x", 1), ("channel", "m.x", 0)]


def test_a_flickering_fault_makes_few_events():
    told, now = [], [0]
    faults = Faults(told.append, lambda: now[0])
    for tick in range(8640):
        now[0] = 10 * tick
        if tick % 20 == 0 and tick < 8000:
            faults.failed("channel", "m.x", "bad", patience=1)
        else:
            faults.worked("channel", "m.x", "good", patience=6)
    assert [event.active for event in told] == [True, False] * 3


COUNTER = 'e = { table = "input", register = 4, type = "uint32", unit = "Wh", counter = true, rollover = 100000 }\n'


@pytest.mark.parametrize(
    ("readings", "gain", "mean", "told"),
    [
        ([99_980, 99_990, 0, 10, 20, 30], 50, 15, ["counter_jump"]),
        ([50_000, 50_010, 0, 50_030, 50_040, 50_050], 50, 50_026, ["counter", "counter"]),
        ([50_000, 50_010, 0, 10, 20, 30], 40, 15, ["counter_jump"]),
        ([50_000, 50_010, 90_000, 50_030, 50_040, 50_050], 50, 50_026, ["counter", "counter"]),
        ([0, 0, 50_000, 50_010, 50_020, 50_030], 30, 50_015, ["counter_jump"]),
    ],
    ids=["roll-over", "dip", "reset", "spike", "wakes"],
)
def test_a_counters_jump_enters_no_sum_and_raises_an_event(tmp_path, readings, gain, mean, told):
    site = site_in(tmp_path, LINE + meter("a") + COUNTER)
    with troubled(site, lambda t: {"m.a": 1, "m.e": readings[(t - NOON) // 10]}) as (until, _):
        until(NOON + 50)
    assert query(site, 'SELECT "m.e.increase", "m.e" FROM records') == [(gain, mean)]
    assert [kind for kind, _, _ in events(site)] == told


def test_a_counter_keeps_its_gain_over_a_restart(tmp_path):
    site = site_in(tmp_path, LINE + meter("a") + COUNTER)
    # It is silent in the last record before the stop.
    source = Values(lambda t: {"m.a": 1, "m.e": math.nan if NOON + 60 <= t < NOON + 120 else 1000 + t - NOON})
    for start, stop in ((NOON, NOON + 110), (NOON + 600, NOON + 650)):
        clock = FastClock(start)
        with serving(site, source, clock.now), running(site, clock) as until:
            until(stop)
    assert query(site, 'SELECT sum("m.e.increase") FROM records') == [(650,)]


def test_a_device_that_runs_on_sunlight_may_be_silent_in_the_dark_only(tmp_path):
    inverter = meter("p", name="inverter", address=2).replace("address = 2", "address = 2\nmay_sleep = true")
    site = site_in(tmp_path, QUICK + meter("g").replace('"float64"', '"float64", unit = "W/m2"') + inverter)
    with troubled(site, lambda t: {"m.g": 0 if t < NOON + 60 else 800}) as (until, _):
        until(NOON + 50)
        assert events(site) == []
        until(NOON + 110)
    assert stored(site)[0].missed == {"inverter": {"asleep": 6}}
    assert events(site) == [("device", "inverter", 1)]


@pytest.mark.parametrize("text", ["lat", "late,on=nobody", "late,on=m.a", "unplug,on=m", "late,chance=2", "late,x=1"])
def test_a_fault_that_makes_no_sense_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="--fault"):
        Fault.parse(text, site_in(tmp_path, LINE + TWINS))
