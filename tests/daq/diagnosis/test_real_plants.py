"""The sensor events that are plain in long records of real plants are found, and nothing else is.

The events are model-labelled from plots. See the README beside the plants' files.
"""

import functools
from datetime import date

import numpy as np
import pytest
from pytest import approx

from daq.figures.corrected import Corrected
from daq.store.database import Store
from tests.support import site_in
from tests.support.diagnosis.plants import pasted, result
from tests.support.long_records import imported_plant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    @functools.cache
    def imported(name):
        site = imported_plant(name, tmp_path_factory)
        return site.path.parent, site.path.read_text(encoding="utf-8")

    def with_keys(name, keys=""):
        folder, text = imported(name)
        return site_in(folder, text + keys)

    return with_keys


def brief(findings, *but):
    return sorted((f["kind"], f["subject"], f["start"], f["end"]) for f in findings if f["subject"] not in but)


BIFACIAL = 'rear_irradiance = "log.rear"\nbifaciality = {}\n'
TRACKER = "tracker = { ground_coverage_ratio = 0.35 }\n" + BIFACIAL.format(0.694)


@pytest.mark.parametrize(
    ("name", "keys"), [("india1", ""), ("snow", ""), ("santos", ""), ("nrel_tracker", ""), ("nrel_tracker", TRACKER)]
)
def test_weak_inverters_snow_soiling_and_outages_are_no_fault_of_a_sensor(name, keys, plant):
    assert result(plant(name, keys))["findings"] == []


@pytest.mark.parametrize("keys", ["", BIFACIAL.format(0.65)])
def test_heggelbachs_pyranometer_reads_zero_four_times_and_is_never_misaligned(keys, plant):
    told = result(plant("heggelbach", keys))
    front = brief(told["findings"], "log.rear", "log.tair")
    # The two spells of low readings are less sure, and need not both be found.
    low = [("2020-06-23", "2020-07-01"), ("2022-04-15", "2022-04-24")]
    for kind, _, start, end in front[:-4]:
        assert kind in ("scaled_pyranometer", "dirty_pyranometer")
        assert any(first[:7] == start[:7] and first < end <= last for first, last in low)
    assert front[-4:] == [
        ("stuck", "log.poa", "2017-07-26", "2017-08-10"),
        ("stuck", "log.poa", "2018-12-18", "2018-12-21"),
        ("stuck", "log.poa", "2019-06-11", "2019-06-11"),
        ("stuck", "log.poa", "2019-09-03", "2019-09-12"),
    ]
    # The logger writes its gaps as zeros in these too.
    assert {f["kind"] for f in told["findings"] if f["subject"] != "log.poa"} <= {"stuck", "outliers"}
    assert any("log.tair on" in limit for limit in told["unchecked"])


@pytest.mark.parametrize("year", [2017, 2018, 2022])
def test_no_summer_or_winter_of_heggelbach_alone_blames_its_pyranometer(year, plant):
    site = plant("heggelbach")
    for first, last in ((date(year, 7, 5), date(year, 9, 30)), (date(year, 11, 1), date(year + 1, 1, 31))):
        assert {f["kind"] for f in result(site, first, last)["findings"]} <= {"stuck", "outliers"}


@pytest.mark.parametrize(("keys", "moved"), [("", ["log.poa"]), (TRACKER, ["log.poa", "log.rear"])])
def test_the_trackers_light_lags_by_an_hour_and_the_correction_moves_it(keys, moved, plant):
    site = plant("nrel_tracker_aspublished", keys)
    (lag,) = result(site)["findings"]
    assert (*brief([lag])[0], lag["size"]) == ("time_lag", "log.poa", "2021-01-01", "2021-12-31", 60)
    site = pasted(site, [lag])
    assert result(site)["findings"] == []
    tables = []
    for each in (site, plant("nrel_tracker")):
        with Store(each.store_path) as store:
            block = Corrected(each, store).block([*moved, "log.ac"], 1_613_000_000, 1_620_000_000)
        tables.append(block.mean[:, block.start < 1_619_000_000])
    np.testing.assert_array_equal(*tables)


def test_chinas_weather_logger_is_stuck_and_its_curtailment_is_no_fault_of_a_sensor(plant):
    assert brief(result(plant("china50mw"))["findings"]) == [
        ("stuck", "log.poa", "2019-09-06", "2019-09-07"),
        ("stuck", "log.tair", "2019-09-06", "2019-09-07"),
    ]


def test_ufms_has_two_clock_shifts_a_shaded_pyranometer_and_garbage(plant):
    findings = result(plant("ufms"))["findings"]
    dated = [finding for finding in findings if finding["kind"] != "outliers"]
    assert brief(dated) == [
        ("clock_jump", "log.*", "2019-10-20", "2019-11-05"),
        ("clock_jump", "log.*", "2020-02-16", "2020-02-19"),
        ("shaded_pyranometer", "log.poa", "2019-10-04", "2019-10-23"),
    ]
    assert [finding["size"] for finding in dated] == [60, -60, approx(-70, abs=15)]
    assert {f["subject"] for f in findings if f["kind"] == "outliers"} == {"log.tair", "log.idc", "log.vac"}
