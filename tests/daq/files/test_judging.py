"""`init --from` judges a column by its numbers. The names here are in no language that it knows, unless they matter."""

import pandas as pd
import pytest

from tests.support.first_import import FirstImport, Refused, counted, hours, kwh, plant, suggestions, write

RATED = "--rated-power 5000"
WEATHER = "--rated-power 1000 --latitude 48 --longitude 11 --tilt 0 --azimuth 180"
ROWS = plant()
HOURLY = plant(days=8, step="1h")
DAILY = HOURLY.resample("1D").mean()
MORNING = plant(step="5min", clouds=False)["2024-06-13 09:00":"2024-06-13 10:55"]


@pytest.fixture(autouse=True)
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")


def named(rows, *columns, unit=" [W]"):
    return {
        f"Sarake {name}{unit}": rows[column]
        for name, column in zip(["xa", "xe", "xi", "xo", "xu"], columns, strict=False)
    }


@pytest.mark.parametrize(
    "layout",
    ["load ac", "bought sold load ac", "own sold ac", "load own bought sold ac", "sold ac", "dc ac", "ac dc load"],
)
@pytest.mark.parametrize("unit", [" [W]", ""])
def test_the_output_is_found_among_a_houses_flows(tmp_path, layout, unit):
    run = FirstImport(tmp_path, write(tmp_path, named(ROWS, *layout.split(), unit=unit)), RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(ROWS))
    assert run["dc_energy_kwh"] == (pytest.approx(kwh(ROWS, "dc")) if "dc" in layout else None)


def test_a_name_that_the_night_denies_loses_to_one_that_it_bears_out(tmp_path):
    run = FirstImport(tmp_path, write(tmp_path, {"AC power [W]": ROWS.load, "Teho [W]": ROWS.ac}), RATED)
    assert run.columns("ac_power") == ["Teho [W]"] and '"AC power [W]": it is not zero at night' in run.told


def test_a_consumption_alone_is_not_taken(tmp_path):
    file = write(tmp_path, {"Power [W]": ROWS.load})
    assert suggestions(tmp_path, file, RATED) == ["--column 'ac_power=Power [W]'", "--column ac_power="]


def test_feed_in_and_own_use_add_up_to_the_generation(tmp_path):
    columns = {"Feed-in [W]": ROWS.sold, "Self-consumption [W]": ROWS.own, "Consumption [W]": ROWS.load}
    assert FirstImport(tmp_path, write(tmp_path, columns), RATED)["ac_energy_kwh"] == pytest.approx(kwh(ROWS))


@pytest.mark.parametrize(
    "shares",
    [
        {"Pac L1": 0.33, "Pac L2": 0.33, "Pac L3": 0.34, "Pac": 1},
        {"1-PAC-0": 0.6, "2-PAC-0": 0.4, "9-PAC-0": 0.999, "9-PAC-1": 0.333, "9-PAC-2": 0.333, "9-PAC-3": 0.333},
        {f"Inverter {number}": 0.2 for number in range(1, 6)} | {"Inverter 0": 1},
        {"PV east": 0.5, "PV west": 0.5},
        {"Inverter 1": 1, "Inverter 2": 0.0005},
    ],
)
def test_the_parts_of_a_plant_count_once(tmp_path, shares):
    file = write(tmp_path, {name: ROWS.ac * share for name, share in shares.items()})
    options = f"{RATED} --unit '{next(iter(shares))}=W'" if "PV east" in shares else RATED
    assert FirstImport(tmp_path, file, options)["ac_energy_kwh"] == pytest.approx(kwh(ROWS), rel=0.0011)


@pytest.mark.parametrize("share", [0.5, 0.48, 0.3])
def test_two_roofs_under_names_that_do_not_tell_are_a_question(tmp_path, share):
    file = write(tmp_path, {"Garage [W]": ROWS.ac * share, "Barn [W]": ROWS.ac * (1 - share)})
    both = suggestions(tmp_path, file, RATED)[-1]
    assert FirstImport(tmp_path, file, f"{RATED} {both}")["ac_energy_kwh"] == pytest.approx(kwh(ROWS))


def test_daily_rows_show_no_night_so_names_decide_or_the_user_does(tmp_path):
    energies = DAILY * 24
    columns = {"使用電力量": energies.load, "太陽光発電": energies.ac, "売電": energies.sold, "買電": energies.bought}
    run = FirstImport(tmp_path, write(tmp_path, columns, "%Y%m%d"), RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(DAILY)) and run.site.channels["logger.sold_energy"].unit == "W"
    file = write(tmp_path, named(energies, "load", "ac", unit=" [Wh]"), "%Y-%m-%d")
    assert "--column 'ac_power=Sarake xe [Wh]'" in suggestions(tmp_path, file, RATED)


@pytest.mark.parametrize("name", ["x", "Solar power", "Power [kW]", "kWh.last"])
@pytest.mark.parametrize("daily", [False, True])
def test_a_counter_is_known_by_its_rising(tmp_path, name, daily):
    run = FirstImport(tmp_path, write(tmp_path, {name: counted(ROWS, daily=daily) / 1000}), RATED)
    assert run.columns("ac_energy") == [name] and run["ac_energy_kwh"] == pytest.approx(kwh(ROWS), rel=1e-4)


def test_a_power_that_rises_all_morning_is_told_from_its_counter(tmp_path):
    columns = {"a": counted(MORNING, daily=True), "b": MORNING.ac}
    run = FirstImport(tmp_path, write(tmp_path, columns, header=False), RATED)
    assert run.columns("ac_power") == ["#3"] and run["ac_energy_kwh"] == pytest.approx(kwh(MORNING))


def test_the_counter_serves_where_the_power_has_gaps(tmp_path):
    columns = pd.DataFrame({"Power [W]": ROWS.ac, "Total [Wh]": counted(ROWS)})
    file = write(tmp_path, columns.drop(columns["2024-06-14 10:00":"2024-06-14 14:00"].index))
    run = FirstImport(tmp_path, file, RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(ROWS), rel=1e-4) and "warning" not in run.imported


@pytest.mark.parametrize(
    ("name", "factor"), [("P_AC", 1), ("P_AC", 1e-3), ("Yield", 0.25), ("Yield", 0.25e-3), ("PV", -1)]
)
def test_the_rating_settles_a_missing_unit(tmp_path, name, factor):
    run = FirstImport(tmp_path, write(tmp_path, {name: ROWS.ac * factor}), RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(ROWS), rel=1e-4)


def test_kilowatts_under_the_label_of_an_energy(tmp_path):
    columns = {"Generation [kWh]": ROWS.ac / 1000, "Export [kWh]": ROWS.sold / 1000}
    run = FirstImport(tmp_path, write(tmp_path, columns), RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(ROWS), rel=1e-4) and "logger.sold_energy" not in run.site.channels


def test_watts_or_watt_hours_are_asked_for_until_the_light_tells(tmp_path):
    columns = {"Production": ROWS.ac * hours(ROWS)}
    options = "--unit Production=Wh --per-row Production"
    assert sorted(suggestions(tmp_path, write(tmp_path, columns), RATED)) == ["--unit Production=W", options]
    assert FirstImport(tmp_path, tmp_path / "f.csv", f"{RATED} {options}")["ac_energy_kwh"] == pytest.approx(kwh(ROWS))
    run = FirstImport(tmp_path, write(tmp_path, columns | {"POA": ROWS.ghi}), RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(ROWS))


def test_a_comma_that_may_set_off_thousands_is_settled_by_the_rating(tmp_path):
    (file := tmp_path / "f.csv").write_text(
        "Time\tPower [W]\n" + "".join(f"2024-06-13 {h}:00\t{h - 8},250\n" for h in (9, 10, 11, 12))
    )
    assert FirstImport(tmp_path, file, RATED)["ac_energy_kwh"] == pytest.approx(11)
    assert suggestions(tmp_path, file) == ["--decimal ,", "--decimal ."]


def test_unnamed_light_is_known_beside_the_output_and_asked_for_alone(tmp_path):
    run = FirstImport(tmp_path, write(tmp_path, named(HOURLY, "ghi", "ac", unit="")), RATED)
    assert run["k"] == pytest.approx(kwh(HOURLY) / 5 / kwh(HOURLY, "ghi"))
    offered = suggestions(tmp_path, write(tmp_path, {"x": HOURLY.ghi}), WEATHER)
    assert offered == ["--column ac_power=x", "--column irradiance=x", "--column horizontal_irradiance=x"]
    run = FirstImport(tmp_path, tmp_path / "f.csv", f"{WEATHER} {offered[2]}")
    assert run["irradiation_kwh_m2"] == pytest.approx(kwh(HOURLY, "ghi")) and run["ac_energy_kwh"] is None


@pytest.mark.parametrize("layout", ["clear ghi", "above_air ghi", "dni dhi ghi", "above_air clear dni dhi ghi"])
def test_the_light_with_the_clouds_is_the_real_one(tmp_path, layout):
    file = write(tmp_path, named(HOURLY, *layout.split(), unit=" [W/m2]"))
    assert FirstImport(tmp_path, file, WEATHER)["irradiation_kwh_m2"] == pytest.approx(kwh(HOURLY, "ghi"))


def test_a_tilted_array_is_made_of_a_weather_file(tmp_path):
    options = "--latitude 48 --longitude 11 --tilt 90 --azimuth 0"
    run = FirstImport(tmp_path, write(tmp_path, {"GHI": HOURLY.ghi, "Temperature": HOURLY.ghi * 0 + 20}), options)
    # A north wall sees half of the sky and of the ground, and the sun only early and late.
    assert 0.2 < run["irradiation_kwh_m2"] / kwh(HOURLY, "ghi") < 0.45 and run.columns("air_temperature") == [
        "Temperature"
    ]
    offered = suggestions(tmp_path, write(tmp_path, {"Radiation": HOURLY.ghi}), options)
    assert offered == ["--column horizontal_irradiance=Radiation", "--column irradiance=Radiation"]


def test_the_parts_of_the_light_in_the_plane_are_added(tmp_path):
    columns = {"Gb(i)": HOURLY.ghi - HOURLY.dhi, "Gd(i)": HOURLY.dhi * 0.9, "Gr(i)": HOURLY.dhi * 0.1}
    run = FirstImport(tmp_path, write(tmp_path, columns), "--rated-power 1000")
    assert run["irradiation_kwh_m2"] == pytest.approx(kwh(HOURLY, "ghi"))


def test_a_rating_that_is_too_small_is_no_reason_to_take_another_column(tmp_path):
    run = FirstImport(
        tmp_path, write(tmp_path, {"Generation [W]": ROWS.ac, "Teho [W]": ROWS.own}), "--rated-power 2000"
    )
    assert run.columns("ac_power") == ["Generation [W]"] and "which a rating of 2 kW cannot give" in run.told


@pytest.mark.parametrize(("options", "arrays"), [("--rated-power 10000", 1), (RATED, 2), (f"{RATED} --arrays one", 1)])
def test_the_rating_tells_one_plants_inverters_from_two_plants(tmp_path, options, arrays):
    rows = pd.concat(pd.DataFrame({"Unit": unit, "Pac [W]": ROWS.ac}) for unit in ("A", "B")).sort_index()
    rows = FirstImport(tmp_path, write(tmp_path, rows), options).rows
    assert [row["ac_energy_kwh"] for row in rows] == pytest.approx([2 * kwh(ROWS) / arrays] * arrays)


def test_inverters_with_clocks_of_their_own_take_turns(tmp_path):
    parts = [
        pd.DataFrame({"Unit": unit, "Pac [W]": ROWS.ac}).shift(freq=late) for unit, late in (("A", "0s"), ("B", "60s"))
    ]
    run = FirstImport(tmp_path, write(tmp_path, pd.concat(parts).sort_index()), RATED)
    assert [row["ac_energy_kwh"] for row in run.rows] == pytest.approx([kwh(ROWS)] * 2)


def test_a_label_can_say_that_its_rows_are_no_output(tmp_path):
    flows = {"Consumption": DAILY.load, "Roof": DAILY.ac}
    rows = pd.concat(pd.DataFrame({"Register": name, "Volume [Wh]": flow * 24}) for name, flow in flows.items())
    run = FirstImport(tmp_path, write(tmp_path, rows, "%Y-%m-%d"), RATED)
    assert run["ac_energy_kwh"] == pytest.approx(kwh(DAILY)) and 'in the rows of "Consumption"' in run.told


def test_rows_of_one_time_that_nothing_tells_apart_are_refused(tmp_path):
    file = write(tmp_path, pd.DataFrame({"Pac [W]": pd.concat([ROWS.ac + 0.5, ROWS.ac / 2 + 0.25])}))
    with pytest.raises(Refused, match=r"288 rows have the time of another.*--where"):
        FirstImport(tmp_path, file, RATED)
