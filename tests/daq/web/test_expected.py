"""The page's expected power: from the learnt model, from sound days, and under a limit."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest

from daq.figures.array_model import Learnt, basis_of, model_notice, rated_model
from daq.live.alert import Alert, open_notice
from daq.store import notices
from daq.store.database import Store
from daq.web.api.present import present
from daq.web.api.source import Source
from daq.web.reader import Reader
from tests.support import at, site_in
from tests.support.web import load

DAY_S, NOON = 86400, at("2025-03-20T12:00")
SITE = """
[site]
id = "test"
timezone = "UTC"
latitude = 30
longitude = 0
[devices.m.points]
g = { unit = "W/m2" }
t = { unit = "°C" }
p = { unit = "W" }
limit = { unit = "W" }
[arrays.a]
rated_power_w = 5000
temp_coefficient_pct = -0.4
tilt_deg = 30
azimuth_deg = 180
irradiance = "m.g"
module_temperature = "m.t"
dc_power = "m.p"
power_limit = "m.limit"
"""


def array_now(site, powers_w, limit_w=9000, notice=None):
    """Give each day two hours of 1 kW/m² at 50 °C, with one of `powers_w`. The last is today's."""
    hours = [NOON - DAY_S * ago + 3600 * hour for ago in reversed(range(len(powers_w))) for hour in (-1, 0)]
    limits_w = np.append(np.full(len(hours) - 2, 9000), [limit_w] * 2)
    load(site, np.array(hours), g=1000, t=50, p=np.repeat(powers_w, 2), limit=limits_w)
    source, reader = Source(site, lambda: NOON + 3601), Reader(print)
    with source.store, Store(site.store_path) as store:
        if notice:
            with store.writing():
                notices.put(store, notice)
        (array,) = reader.run(present(source))["arrays"]
        reader.stop()
    return array["state"], array["expected_power_w"]


@pytest.mark.parametrize(("shade", "left"), [([], (0.99, 1.0)), ([0.0] * 72 + [0.5] * 6 + [0.0] * 66, (0.53, 0.63))])
def test_the_learnt_model_goes_before_the_recent_days(tmp_path, shade, left):
    site = site_in(tmp_path, SITE)
    array = site.arrays["a"]
    learnt = Learnt(replace(rated_model(array), level=0.9), basis_of(site, array), "2025-03-19", shade)
    _, expected_w = array_now(site, [2000] * 6, notice=model_notice(array, learnt))
    # The glass reflects little of a sun that stands square, and four fifths or more of this light is beam.
    assert left[0] < expected_w / pvlib.pvsystem.pvwatts_dc(1000, 50, 0.9 * 5000, -0.004) < left[1]


def test_curtailed_days_and_outages_stay_out_of_what_is_expected(tmp_path):
    state, expected_w = array_now(site_in(tmp_path, SITE), [4000] * 8 + [1500, 2000, 0] * 4 + [1800])
    assert state == "low" and expected_w == pytest.approx(4000, rel=0.005)


def test_a_long_fault_does_not_become_what_is_expected(tmp_path):
    site = site_in(tmp_path, SITE)
    notice = open_notice([Alert(NOON - 40 * DAY_S, "low_k_prime", "a", True, "")], site.zone)
    state, expected_w = array_now(site, [4000] * 6 + [2400] * 41, notice=notice)
    assert state == "low" and expected_w == pytest.approx(4000, rel=0.01)


def test_output_at_a_stated_limit_is_not_low(tmp_path):
    assert array_now(site_in(tmp_path, SITE), [4000] * 5 + [1490], limit_w=1500) == ("ok", 1500)
