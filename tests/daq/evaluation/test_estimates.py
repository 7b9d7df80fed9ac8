"""Irradiation from the horizontal and from sunshine, beside pvlib and beside what was measured."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from analysis.evaluation import sunshine
from analysis.evaluation.sun_path import SunPath
from analysis.evaluation.transposition import on_plane
from analysis.model.sky import Plane
from analysis.sun import sun_direction
from daq.figures.formats import marks_of
from tests.support import at, measured, site_in
from tests.support.reports import ARRAY, POINTS, placed, put, report

GOLDEN = placed(39.742, -105.18, "Etc/GMT+7")
GREENSBORO = placed(36.1, -79.95, "Etc/GMT+5")
TOKYO = placed(35.69, 139.75, "Asia/Tokyo")
DAY = 86400


def unix(index):
    return [int(stamp.timestamp()) for stamp in index]


def irradiation(site, by="month"):
    return np.array([row["irradiation_kwh_m2"] for row in report(site, by)], float)


def pvlib_plane(middles, ghi, angles, tilt, azimuth, albedo):
    parts = pvlib.irradiance.erbs(ghi, angles[0], middles.day_of_year.to_numpy())
    top = pvlib.irradiance.get_extra_radiation(middles.day_of_year.to_numpy())
    return pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, *angles, parts["dni"], ghi, parts["dhi"], top, albedo=albedo, model="haydavies"
    )["poa_global"]


@pytest.mark.parametrize(
    ("latitude", "longitude", "tilt", "azimuth"),
    [(35, 139, 30, 180), (60, 25, 90, 100), (-21, 55, 9, 14), (40, -105, 45, 0)],
)
def test_minutes_are_transposed_as_pvlib_does(latitude, longitude, tilt, azimuth):
    for day in ("2025-01-10", "2025-04-20", "2025-07-01"):
        start = at(f"{day}T00:00") + 60.0 * np.arange(1440)
        middles, seconds = pd.to_datetime(start + 30, unit="s", utc=True), np.full(1440, 60.0)
        angles = pvlib.solarposition.get_solarposition(middles, latitude, longitude)[["zenith", "azimuth"]].to_numpy().T
        height = np.cos(np.radians(angles[0]))
        ghi = 1367 * np.maximum(height, 0) * np.random.default_rng(1).uniform(0.05, 0.9, 1440)
        sun = SunPath(start[0], start[-1] + 60, latitude, longitude)
        ours = on_plane(ghi, start, seconds, np.zeros(1440, bool), sun, Plane(tilt, azimuth, 0.3))
        assert ours.sum() == approx(pvlib_plane(middles, ghi, angles, tilt, azimuth, 0.3).sum(), rel=2e-3)
        # All of that difference is the sun's position: given ours, pvlib agrees in every minute.
        east, north, up = sun_direction(start + 30, latitude, longitude)
        angles = np.degrees([np.arccos(up), np.arctan2(east, north)])
        assert ours == approx(pvlib_plane(middles, ghi, angles, tilt, azimuth, 0.3), rel=1e-9, abs=1e-9)


def test_a_real_horizontal_pyranometer_gives_the_tilted_one_and_fills_only_its_gaps(tmp_path):
    data = pd.read_csv(measured("irradiance/nrel_srrl_2019-03_1min.csv"), index_col=0, parse_dates=True)
    starts, (ghi, poa) = unix(data.index.tz_localize("Etc/GMT+7")), data.to_numpy().T[:2]
    text = GOLDEN + POINTS + ARRAY + 'tilt_deg = 40\nazimuth_deg = 180\nhorizontal_irradiance = "f.ghi"\n'
    site = site_in(tmp_path, text)
    put(site, starts, 60, ghi=ghi, g=np.where(data.index.day == 12, np.nan, poa))
    (row,) = report(site)
    assert row["irradiation_kwh_m2"] == approx(np.nansum(np.maximum(poa, 0)) / 60_000, rel=0.015)
    assert (row["irradiation_source"], row["irradiation_estimated_ratio"]) == ("horizontal", approx(1))

    estimated, days = irradiation(site, "day"), report(site_in(tmp_path, text + 'irradiance = "f.g"'), "day")
    assert [day["irradiation_source"] for day in days[:4]] == ["measured", "measured", "horizontal", "measured"]
    assert [marks_of(day, "irradiation_kwh_m2") for day in days[1:3]] == ["", "†"]
    assert days[2]["irradiation_kwh_m2"] == estimated[2]
    assert days[1]["irradiation_kwh_m2"] == approx(np.maximum(poa[data.index.day == 11], 0).sum() / 60_000)


@pytest.fixture(scope="module")
def typical_year():
    """Greensboro's hours, with the plane's irradiance from their own beam and diffuse parts by Perez's model."""
    data, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", coerce_year=2023)
    data.index = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Etc/GMT+5")
    sun = pvlib.solarposition.get_solarposition(data.index + pd.Timedelta("30min"), 36.1, -79.95).set_index(data.index)
    top = pvlib.irradiance.get_extra_radiation(data.index.day_of_year.to_numpy())
    data["poa"] = pvlib.irradiance.get_total_irradiance(
        30, 200, sun.apparent_zenith, sun.azimuth, data.dni, data.ghi, data.dhi, top, albedo=0.2, model="perez"
    ).poa_global.fillna(0)
    return data


@pytest.mark.parametrize(("step", "seconds"), [("h", 3600), ("D", DAY)])
def test_hours_and_days_give_each_months_irradiation(tmp_path, typical_year, step, seconds):
    site = site_in(
        tmp_path, GREENSBORO + POINTS + ARRAY + 'tilt_deg = 30\nazimuth_deg = 200\nhorizontal_irradiance = "f.ghi"'
    )
    ghi = typical_year.ghi.resample(step).mean()
    put(site, unix(ghi.index), seconds, ghi=ghi)
    assert irradiation(site) == approx(typical_year.poa.resample("MS").sum().to_numpy() / 1000, rel=0.07)


def test_a_daily_total_meets_an_inverter_that_logs_only_by_day(tmp_path, typical_year):
    """Spread evenly over 24 hours, half of the light would fall in the night, and K would double."""
    june, roles = typical_year.loc["2023-06"], POINTS + ARRAY + 'irradiance = "f.g"\nac_power = "f.ac"'
    site, daily, awake = site_in(tmp_path, GREENSBORO + roles), june.poa.resample("D").mean(), june[june.poa > 0]
    put(site, unix(daily.index), DAY, g=daily)
    put(site, unix(awake.index), 3600, ac=8 * awake.poa)
    (row,) = report(site)
    assert (row["k"], row["irradiation_kwh_m2"]) == (approx(0.8, rel=2e-3), approx(june.poa.sum() / 1000))
    assert "record_length" in row["conditions_failed"]
    (unplaced,) = report(site_in(tmp_path, roles, "Etc/GMT+5"))
    assert (unplaced["k"], unplaced["ac_energy_kwh"]) == (None, approx(row["ac_energy_kwh"]))


SUNSHINE = POINTS + ARRAY + 'tilt_deg = 0\nsunshine = "f.sun"\n'
REFERENCE = 'sunshine_reference = { sunshine = "f.sun", horizontal_irradiance = "f.ghi" }\n'


def test_published_coefficients_give_the_worked_example_of_fao_56(tmp_path):
    """Example 10: 7.1 hours of sunshine in Rio de Janeiro on 15 May give 14.5 MJ/m²."""
    site = site_in(tmp_path, placed(-22.9, -43.2, "Etc/GMT+3") + SUNSHINE)
    put(site, [at("2023-05-15T00:00-03:00")], DAY, sun=7.1 / 24)
    (row,) = report(site)
    assert (row["irradiation_kwh_m2"] * 3.6, row["irradiation_source"]) == (
        approx(14.5, rel=0.015),
        "sunshine_published",
    )


def test_tokyos_sunshine_gives_its_monthly_irradiation(tmp_path):
    """The regression sees every second day, and is judged on the others."""
    data = pd.read_csv(
        measured("loggers/jma_tokyo_daily_2022-2023_sjis.csv"), encoding="cp932", skiprows=6, header=None
    )
    index = pd.DatetimeIndex(data[0]).tz_localize("Asia/Tokyo")
    kwh_m2, seen = pd.Series(data[33].to_numpy() / 3.6, index), index.day % 2 == 0
    site = site_in(tmp_path, TOKYO + SUNSHINE)
    put(site, unix(index), DAY, sun=data[1] / 24, ghi=np.where(seen, kwh_m2 * 1000 / 24, np.nan))

    def errors(site):
        estimate = pd.Series(irradiation(site, "day"), index)
        sums = pd.DataFrame({"ours": estimate, "true": kwh_m2})[~seen].dropna().resample("MS").sum()
        return (sums.ours / sums.true - 1).to_numpy()

    published, fitted = errors(site), errors(fitting := site_in(tmp_path, TOKYO + SUNSHINE + REFERENCE))
    assert np.abs(published).max() < 0.10
    assert np.abs(fitted).max() < 0.06
    assert np.sqrt(np.mean(fitted**2)) < 0.03
    assert report(fitting)[0]["irradiation_source"] == "sunshine_fitted"


def test_hours_of_full_and_little_sunshine_are_interpolated():
    fraction, top = np.array([1.0, 1.0, 0.1, 0.1, 0.0]), np.array([1000.0, 500, 800, 400, 900])
    terms = sunshine.terms(fraction, top * [0.7, 0.7, 0.34, 0.34, 0.12], top, np.ones(5))
    few, enough = terms.sum(axis=1), 20 * terms.sum(axis=1)
    assert sunshine.fit(few, enough) is None
    assert sunshine.fit(enough, enough).clearness(np.array([0, 0.1, 0.55, 1])) == approx([0.12, 0.34, 0.52, 0.7])


def test_a_reference_that_comes_later_corrects_the_cached_days_of_its_month_in_other_years(tmp_path):
    site = site_in(tmp_path, TOKYO + SUNSHINE + REFERENCE)
    put(site, [at("2022-06-10T00:00+09:00")], DAY, sun=0.25)
    day = {"first": date(2022, 6, 10), "last": date(2022, 6, 10)}
    (before,) = report(site, **day)
    starts = range(at("2023-06-01T00:00+09:00"), at("2023-06-21T00:00+09:00"), DAY)
    put(site, starts, DAY, sun=[0.1, 0.4] * 10, ghi=[100.0, 200.0] * 10)
    (after,) = report(site, **day)
    assert (before["irradiation_source"], after["irradiation_source"]) == ("sunshine_published", "sunshine_fitted")
    assert after["irradiation_kwh_m2"] == approx(150 * 24 / 1000, rel=0.01)
