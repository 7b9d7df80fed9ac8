"""Bifacial arrays and trackers, by hand and on two measured plants."""

import math

import pandas as pd
import pvlib
from pytest import approx

from daq.files.importer import import_files
from tests.support import at, measured, site_in
from tests.support.reports import ARRAY, LATER, POINTS, put, report

NOON = at("2024-06-01T12:00")
REAR = 'irradiance = "f.g"\nac_power = "f.ac"\nrear_irradiance = "f.ghi"\nbifaciality = {}\n'


def test_the_rear_counts_in_each_record_that_has_it(tmp_path):
    site = site_in(tmp_path, POINTS + ARRAY + REAR.format(0.7))
    put(site, [NOON, NOON + 3600, NOON + 7200], 3600, g=[800, 600, math.nan], ghi=[100, math.nan, 50], ac=5880)
    (row,) = report(site)
    assert (row["k"], row["k_front"]) == approx((11760 / 14700, 11760 / 14000))
    assert (row["irradiation_kwh_m2"], row["front_irradiation_kwh_m2"]) == approx((1.47, 1.4))
    (corrected,) = report(site_in(tmp_path, POINTS + ARRAY + REAR.format(0.9)))
    assert (corrected["k"], corrected["k_front"]) == approx((11760 / 14900, 0.84))
    (plain,) = report(site_in(tmp_path, POINTS + ARRAY + 'irradiance = "f.g"\nac_power = "f.ac"\n'))
    assert (plain["k"], plain["k_front"]) == (approx(0.84), None)


def imported(folder, plant, keys):
    data = measured(f"plants/{plant}/data.csv.gz")
    text = data.with_name("site.toml").read_text() + keys
    site = site_in(folder, text)
    import_files(site, [data], None, LATER)
    return site, text, pd.read_csv(data, index_col=0, parse_dates=True).tz_localize(site.zone.key)


def by_pandas(frame, rated_w, bifaciality):
    frame = frame.dropna(subset=["ac", "poa"])
    front, energy = frame.poa.clip(lower=0).sum(), frame.ac.clip(lower=0).sum() * 1000 / rated_w
    return energy / (front + bifaciality * frame.rear.clip(lower=0).sum()), energy / front


def test_a_bifacial_farm(tmp_path):
    site, _, frame = imported(tmp_path, "heggelbach", 'rear_irradiance = "log.rear"\nbifaciality = 0.65\n')
    (row,) = report(site, "total", pd.Timestamp("2018-01-01").date(), pd.Timestamp("2018-12-31").date())
    assert (row["k"], row["k_front"]) == approx(by_pandas(frame.loc["2018"], 161_000, 0.65))


def test_a_bifacial_tracker_and_its_light_from_the_horizontal(tmp_path):
    keys = 'rear_irradiance = "log.rear"\nbifaciality = 0.694\ntracker.ground_coverage_ratio = 0.35\n'
    site, text, frame = imported(tmp_path, "nrel_tracker", keys)
    (row,) = report(site)
    assert (row["k"], row["k_front"]) == approx(by_pandas(frame, 180_200, 0.694))

    (row,) = report(site_in(tmp_path, text.replace('irradiance = "log.poa"', 'horizontal_irradiance = "log.ghi"')))
    ghi = frame.ghi.dropna().clip(lower=0).shift(freq="30min")
    sun = pvlib.solarposition.ephemeris(ghi.index, site.latitude, site.longitude)
    parts = pvlib.irradiance.erbs(ghi, sun.zenith, ghi.index)
    plane = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, axis_azimuth=180, max_angle=60, gcr=0.35)
    light = pvlib.irradiance.get_total_irradiance(
        plane.surface_tilt.fillna(0),
        plane.surface_azimuth.fillna(0),
        sun.zenith,
        sun.azimuth,
        parts.dni,
        ghi,
        parts.dhi,
        pvlib.irradiance.get_extra_radiation(ghi.index),
        albedo=0.2,
        model="haydavies",
    )
    assert row["front_irradiation_kwh_m2"] == approx(light.poa_global.sum() / 1000, rel=0.01)
    assert row["front_irradiation_kwh_m2"] > 1.25 * ghi.sum() / 1000
