"""The one sky against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from analysis.model.sky import Place, Plane, Sky, Tracker

TIMES = pd.date_range("2021-01-01", "2021-12-31", freq="677min", tz="UTC")
SKY = Sky.at(TIMES.as_unit("s").asi8.astype(float), Place(39.74, -105.17))
HIGH = SKY.up > 0.08
ZENITH_DEG = 90 - SKY.elevation_deg


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("altitude_m", [0, 1800])
def test_the_clear_sky_is_ineichens(altitude_m):
    air_mass = pvlib.atmosphere.get_relative_airmass(ZENITH_DEG) * pvlib.atmosphere.alt2pres(altitude_m) / 101325
    theirs = pvlib.clearsky.ineichen(ZENITH_DEG, air_mass, 2.5, altitude_m, SKY.normal_w_m2)
    beam, diffuse = SKY.clear(altitude_m)
    assert beam[HIGH] == pytest.approx(theirs["dni"][HIGH], rel=1e-4)
    assert diffuse[HIGH] == pytest.approx(theirs["dhi"][HIGH], rel=1e-3)
    assert not (beam + diffuse)[SKY.up < 0].any()


@pytest.mark.parametrize(("tilt", "azimuth", "limit", "coverage"), [(0, 180, 60, 0.35), (20, 200, 45, None)])
def test_a_trackers_light_is_pvlibs(tilt, azimuth, limit, coverage):
    turned = pvlib.tracking.singleaxis(
        ZENITH_DEG, SKY.azimuth_deg, tilt, azimuth, limit, backtrack=bool(coverage), gcr=coverage or 0.3
    )
    beam, diffuse = SKY.clear()
    surface = turned["surface_tilt"], turned["surface_azimuth"]
    sky = ZENITH_DEG, SKY.azimuth_deg, beam, beam * SKY.up + diffuse, diffuse, SKY.normal_w_m2
    theirs = pvlib.irradiance.get_total_irradiance(*surface, *sky, albedo=0.3, model="haydavies")
    ours = SKY.light(Plane(tilt, azimuth, 0.3, Tracker(limit, coverage)), beam, diffuse)
    assert ours.beam[HIGH] == pytest.approx(np.asarray(theirs["poa_direct"])[HIGH], abs=0.01)
    assert ours.total[HIGH] == pytest.approx(np.asarray(theirs["poa_global"])[HIGH], abs=0.01)
