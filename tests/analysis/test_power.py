"""The expected power, against pvlib."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from analysis.model.optics import Optics, glass_reflection
from analysis.model.power import ArrayModel, InverterCurve, Weather
from analysis.model.sky import Place, Plane, Tracker

PLACE = Place(36.1, -79.95)


def test_the_glass_curves_are_pvlibs():
    angle_deg = np.arange(0.0, 90.0, 0.5)
    theirs = [curve(angle_deg) for curve in (pvlib.iam.physical, pvlib.iam.ashrae, pvlib.iam.martin_ruiz)]
    assert 1 - glass_reflection(np.cos(np.radians(angle_deg))) == pytest.approx(np.array(theirs), abs=1e-9)


def test_the_assumed_inverter_is_that_of_pvwatts():
    dc = np.linspace(0.02, 0.8 / 0.96, 50)
    ours = InverterCurve.assumed(0.8, 0.96).output(dc)
    assert ours == pytest.approx(pvlib.inverter.pvwatts(dc, 0.8 / 0.96), abs=0.0005)


@pytest.mark.parametrize("tracks", [False, True])
def test_a_year_of_real_weather_gives_pvlibs_power(tracks):
    data, _ = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV", map_variables=True)
    data.index = pd.date_range("2023-01-01 00:30", periods=8760, freq="h", tz="Etc/GMT+5")
    sun = pvlib.solarposition.get_solarposition(data.index, *PLACE)
    tilt, azimuth, plane = 30, 180, Plane(30, 180)
    if tracks:
        turned = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, axis_azimuth=180, max_angle=60, gcr=0.35).fillna(0)
        tilt, azimuth, plane = turned.surface_tilt, turned.surface_azimuth, Plane(0, 180, tracker=Tracker(60, 0.35))
    light = pvlib.irradiance.get_total_irradiance(tilt, azimuth, sun.zenith, sun.azimuth, data.dni, data.ghi, data.dhi)
    passed = light.poa_direct * pvlib.iam.physical(pvlib.irradiance.aoi(tilt, azimuth, sun.zenith, sun.azimuth))
    cell_c = pvlib.temperature.faiman(light.poa_global, data.temp_air, data.wind_speed)
    dc = pvlib.pvsystem.pvwatts_dc(passed + light.poa_diffuse, cell_c, 1.0, -0.004)
    theirs = pvlib.inverter.pvwatts(dc, 0.8 / 0.96).fillna(0).to_numpy()

    g, time_s = light.poa_global.fillna(0).to_numpy() / 1000, data.index.as_unit("s").asi8.astype(float)
    optics = Optics.of(time_s, 60.0, g, PLACE, plane)
    weather = Weather(g, g < 0, g * np.nan, data.temp_air.to_numpy(), data.wind_speed.to_numpy(), optics)
    inverter = InverterCurve.assumed(0.8, 0.96)
    model = ArrayModel(-0.4, 1000 / (25 + 6.84 * 2), (1, 0, 0), 0.0, 0.0, inverter=inverter, capacity=0.8)
    assert model.ac(weather).sum() == pytest.approx(theirs.sum(), rel=0.005)
    # Where the sun grazes the plane, its reading cannot tell beam from a bright sky. Those hours err by up to 0.06.
    assert np.quantile(np.abs(model.ac(weather) - theirs)[g > 0], 0.95) < 0.01


def test_each_record_falls_back_by_itself_and_is_less_sure_for_it():
    nan = np.nan
    temperatures = np.array([45.0, nan, nan]), np.array([0.0, 20.0, nan])
    weather = Weather(np.full(3, 0.8), np.zeros(3, bool), *temperatures, np.full(3, nan), Optics.unknown(3))
    model = ArrayModel(heating_k=25.0, error=0.01)
    assert model.module_c(weather).tolist() == [45.0, 40.0, 35.0]
    errors = model.relative_error(weather)
    assert (np.diff(errors) > 0).all()
    assert (model.relative_error(replace(weather, g_estimated=np.ones(3, bool))) > errors).all()
