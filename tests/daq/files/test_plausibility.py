"""`import` says when a file gives what no plant can."""

import pandas as pd
import pytest

from daq.files.importer import import_files
from tests.support import DATA, measured, site_in
from tests.support.first_import import counted, plant, write

ROWS = plant()
POWER = 'p = { unit = "W" }\n'
COUNTER = 'e = { unit = "Wh", counter = true }\n'
PLACE = "latitude = 48\nlongitude = 11"


def warnings(folder, columns, points=POWER, roles='ac_power = "log.p"', site="", zone="Europe/Berlin", **options):
    text = f'[site]\nid = "t"\ntimezone = "{zone}"\n{site}\n[devices.log.points]\n{points}'
    site = site_in(folder, f"{text}[arrays.roof]\nrated_power_w = 5000\n{roles}\n")
    lines = import_files(site, [write(folder, columns, **options)], None, 0)
    return "\n".join(line for line in lines if "warning" in line)


@pytest.mark.parametrize("site", ["", PLACE])
def test_a_sound_file_with_a_coarse_counter_and_a_night_without_rows_draws_no_warning(tmp_path, site):
    columns = pd.DataFrame({"p": ROWS.ac, "e": counted(ROWS) // 1000 * 1000}).between_time("08:00", "18:00")
    assert not warnings(tmp_path, columns, POWER + COUNTER, 'ac_power = "log.p"\nac_energy = "log.e"', site)


@pytest.mark.parametrize(("factor", "told"), [(2, "which a rating of 5 kW cannot give"), (1e-3, "never passes 4.")])
def test_output_of_another_size_than_the_rating(tmp_path, factor, told):
    assert told in warnings(tmp_path, {"p": ROWS.ac * factor})


def test_a_days_energy_that_the_rating_cannot_give(tmp_path):
    days = pd.Series([20, 75, 30], pd.date_range("2024-06-13", periods=3))
    told = warnings(tmp_path, {"p": days}, 'p = { unit = "kWh" }\n', time_format="%Y-%m-%d")
    assert "15 kWh per kW on 2024-06-14" in told


@pytest.mark.parametrize("site", ["", PLACE])
def test_output_at_night(tmp_path, site):
    assert "arrays.roof.ac_power has output at night" in warnings(tmp_path, {"p": ROWS.load}, site=site)


def test_the_sun_shows_a_wrong_zone(tmp_path):
    points, roles = POWER + 'g = { unit = "W/m2" }\n', 'ac_power = "log.p"\nirradiance = "log.g"'
    told = warnings(tmp_path, {"p": ROWS.ac, "g": ROWS.ghi}, points, roles, PLACE, "America/Denver")
    assert "has output at night" in told and "log.g has light at night" in told


def test_the_midnight_sun_is_no_night(tmp_path):
    assert not warnings(tmp_path, {"p": plant(place=(78, 15)).ac}, site="latitude = 78\nlongitude = 15")


@pytest.mark.parametrize("role", ["", 'ac_energy = "log.e"'])
def test_a_power_that_disagrees_with_the_counter(tmp_path, role):
    told = warnings(tmp_path, {"p": ROWS.ac * 0.8, "e": counted(ROWS)}, POWER + COUNTER, f'ac_power = "log.p"\n{role}')
    kwh = ROWS.ac.sum() / 4000
    assert f"adds up to {0.8 * kwh:.5g} kWh, but the file's counter log.e gained {kwh:.5g} kWh" in told


def test_another_counter_is_not_held_against_the_power(tmp_path):
    assert not warnings(tmp_path, {"p": ROWS.ac, "e": counted(ROWS, "load")}, POWER + COUNTER)


def test_gaps_that_the_counter_could_fill(tmp_path):
    columns = {"p": ROWS.ac.mask(ROWS.index.day == 14), "e": counted(ROWS)}
    assert "give the counter as arrays.roof.ac_energy" in warnings(tmp_path, columns, POWER + COUNTER)


@pytest.mark.parametrize("name", ["snow", "nrel_tracker", "india1"])
def test_a_real_plant_draws_no_warning(tmp_path, name):
    site = site_in(tmp_path, measured(f"plants/{name}/site.toml").read_text("utf-8"))
    assert "warning" not in "\n".join(import_files(site, [DATA / "plants" / name / "data.csv.gz"], None, 0))
