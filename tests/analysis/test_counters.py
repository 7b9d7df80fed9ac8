"""The counter rules by themselves. Polls are 10 s apart, and the array is rated 5 kW."""

import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.bounds import LOOK_AHEAD, Bound
from analysis.counters import Counter, Rules

RATED, UNRATED = Bound(10_000, "a rating"), Bound(30_000)
TOTAL = 20_000_000


def gains(values, times=None, bound=RATED, **described):
    readings = list(zip(times or itertools.count(0, 10), values, strict=False))
    counter = Counter(Rules(bound, **described))
    return [counter.take(now, readings[at + 1 : at + 1 + LOOK_AHEAD]).amount for at, now in enumerate(readings)]


def total(*arguments, **keywords):
    return sum(gain for gain in gains(*arguments, **keywords) if gain and not math.isnan(gain))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        pytest.param([9990, 9998, 3, 7], [0, 8, 5, 4], id="roll-over"),
        pytest.param([5000, 0, 0, 5001], [0, None, None, 1], id="dip"),
        pytest.param([5000, 5010, 0, 5030, 5040], [0, 10, None, 20, 10], id="dip from half of the roll-over"),
        pytest.param([5000, 0, 4999, 5002], [0, None, None, 2], id="dip and jitter"),
        pytest.param([4000, 0, 2, 5], [0, 0, 2, 3], id="reset"),
        pytest.param([5002, 2**32 - 1, 2**32 - 1, 5003], [0, None, None, 1], id="spike"),
        pytest.param([5000, 90_000, 90_002], [0, math.nan, 2], id="new meter"),
        pytest.param([5000, 0, 1, 2, 5003, 5004], [0, None, None, None, 3, 1], id="counts from zero while it wakes"),
        pytest.param([0, 0, 5000, 5001], [0, 0, math.nan, 1], id="wakes at zero"),
        pytest.param([4000, 5500, 7000, 8500], [0, 1500, 1500, 1500], id="a large plant with a small rating"),
    ],
)
def test_a_counters_gain(values, expected):
    assert gains(values, rollovers=(10_000,)) == pytest.approx(expected, nan_ok=True)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from([RATED, UNRATED]),
    st.sampled_from([-TOTAL, -3_000_000, -5000, -300, 700, 5000, 3_000_000, 4e9]),
    st.booleans(),
    st.integers(2, 30),
    st.integers(1, 60),
)
def test_a_false_count_that_ends_costs_nothing_and_gives_nothing(bound, offset, climbs, first, polls):
    false = range(first, first + polls)
    values = [TOTAL + (offset + 10 * (n if climbs else first) if n in false else 10 * n) for n in range(200)]
    assert total(values, bound=bound) == 1990


@pytest.mark.parametrize("other", [0, 3000, 17_000_000, 23_000_000])
@pytest.mark.parametrize("idle", [0, 500])
def test_a_replaced_meter_counts_from_its_first_reading(other, idle):
    values = [*range(TOTAL, TOTAL + 101, 10), *[other] * idle, *range(other, other + 101, 10)]
    assert total(values) == 200


@pytest.mark.parametrize("hours", [1, 10, 24 * 20])
def test_the_gain_across_a_gap_is_kept_if_the_time_allows_it(hours):
    times = [0, 10, *(3600 * hours + 10 * n for n in range(9))]
    assert total([TOTAL, TOTAL + 10, *[TOTAL + 4000 * hours] * 9], times) == 4000 * hours
    assert total([TOTAL, TOTAL + 10, *[TOTAL + 40_000 * hours] * 9], times) == 10


@pytest.mark.parametrize("bound", [RATED, Bound(10, "a rating in kW"), Bound(1000, "a tenth")])
@pytest.mark.parametrize(("step", "polls"), [(1, 1), (100, 1), (1000, 1), (1, 30), (1, 360)])
def test_coarse_steps_rare_updates_and_a_wrong_rating_lose_nothing(bound, step, polls):
    values = [TOTAL + 12 * (n - n % polls) // step * step for n in range(2000)]
    assert total(values, bound=bound) == values[-1] - TOTAL


@pytest.mark.parametrize("gain", [7, 140, 200, 250, 333, 480])
@pytest.mark.parametrize("bound", [Bound(100_000, "50 kW"), RATED, UNRATED])
def test_a_small_register_rolls_over_every_few_polls(gain, bound):
    assert gains([gain * n % 1000 for n in range(1, 99)], bound=bound, rollovers=(1000,)) == [0, *[gain] * 97]


@pytest.mark.parametrize("daily", [True, False])
def test_a_daily_counter_that_clears_after_a_dull_day_loses_none_of_the_next(daily):
    days = [[n * peak // 3600 // 100 * 100 for n in range(3601)] for peak in (200, 8000, 100, 300)]
    values = [value for day in days for value in (*day, *[day[-1]] * 1500, *[0] * 3539)]
    assert total(values, resets_daily=daily) == 8600


def test_a_daily_counter_is_cleared_while_its_inverter_is_off():
    hours = [10, 11, 12, 34, 35, 58, 59]
    assert total([0, 100, 200, 300, 900, 50, 60], [3600 * hour for hour in hours], resets_daily=True) == 200 + 900 + 60
    days = [86400 * day for day in range(1, 6)]
    assert gains([9000, 12_000, 12_000, 300, 20_000], days, resets_daily=True) == [0, 12_000, 12_000, 300, 20_000]


def test_a_counter_that_counts_down_is_topped_up():
    assert total([900, 890, 880, 50_000, 49_990, 49_980], counts_down=True) == 40
    assert gains([15, 5, 995, 985], counts_down=True, rollovers=(1000,)) == [0, 10, 10, 10]
