"""`sunledger iv` on files and on a store."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from analysis.iv.parameters import analyse
from daq.store.database import Store
from daq.store.sweeps import Sweep, add_sweep
from drivers.errors import InputError
from drivers.iv.tracer import Curve
from tests.iv.support import KEYS, MODULE, curve, desoto, exact, iv, iv_json, outdoors
from tests.support import at, measured, site_in
from tests.support.daemon import LINE, meter, record

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:(analysis|daq)")
NAMES = ("isc_a", "voc_v", "imp_a", "vmp_v", "pmax_w")
FIT = ("photocurrent_a", "saturation_current_a", "series_resistance_ohm", "shunt_resistance_ohm", "diode_voltage_v")
TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
STC_W = exact(desoto(1000.0, 25.0))["p_mp"]
SITE = (
    "[sampling]\ninterval_s = 3600\nrecord_s = 3600\n" + LINE + meter("g", "t")
    + '[buses.iv]\nport = "iv.pty"\n[devices.tracer]\nbus = "iv"\nprofile = "iv-swinger-2"\n'
    '[modules.a]\ntracer = "tracer"\nmax_voltage_v = 50\nmax_current_a = 10\nevery_s = 3600\n'
    'irradiance = "m.g"\nmodule_temperature = "m.t"\n'
)  # fmt: skip


def written(folder, text, name="curve.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding, newline="")
    return folder / name


def lines(form, points=None):
    return "".join(form(v, i) + "\n" for v, i in zip(*(points or curve()), strict=True))


def many(folder, conditions):
    rows = (
        lines(lambda v, i, g=g, t=t, n=n: f"c{n},{g},{t},{v},{i}", curve(desoto(g, t), 0, 1.01, 60))
        for n, (g, t) in enumerate(conditions)
    )
    return written(folder, "curve,irradiance,temperature,voltage,current\n" + "".join(rows))


def test_the_command_prints_a_list_with_the_fixed_keys(tmp_path, sunledger):
    written(tmp_path, "voltage,current\n" + lines("{},{}".format))
    (row,) = json.loads(sunledger("iv", "analyze", "curve.csv", "--format", "json", "--fit").stdout)
    truth = exact(MODULE)
    assert [row[name] for name in NAMES] == approx([truth[key] for key in KEYS], rel=2e-3)
    assert row["fill_factor"] == approx(truth["p_mp"] / truth["i_sc"] / truth["v_oc"], rel=2e-3)
    assert [row[name] for name in FIT] == approx(MODULE, rel=1e-6, abs=0) and row["rms_error_a"] < 1e-9


@pytest.mark.parametrize(
    ("head", "form", "encoding"),
    [
        ("Volts, Amps, Watts, Ohms\n", lambda v, i: f"{v:.6f},{i:.6f},{v * i:.6f},inf", "utf-8"),
        ("Sweep 17\nOperator;A\n\nU [V];I [mA]\n", lambda v, i: f"{v:.6f};{-1e3 * i:.3f}".replace(".", ","), "cp1252"),
        ("CURRENT\tVoltage\nA\tmV\n", lambda v, i: f"{i:.6E}\t{1e3 * v:.3f}\r", "utf-16"),
        ("番号,電圧(V),電流(A)\n", lambda v, i: f"1,{v:.6f},{i:.6f}\n,,", "cp932"),
        ("voltage_v,current_a\n5,9.9E+37\n6,\n", lambda v, i: f"{v:.6f},{i:.6f}", "utf-8-sig"),
    ],
)
def test_a_file_as_tracers_and_people_save_it(tmp_path, head, form, encoding):
    (row,) = iv_json("analyze", written(tmp_path, head + lines(form), encoding=encoding))
    assert [row[name] for name in NAMES] == approx(list(vars(analyse([curve()])[0].parameters).values())[:5], rel=1e-5)


def test_a_loggers_code_for_no_value_is_no_point(tmp_path):
    rows = [[voltage_v, 1000 * current_a] for voltage_v, current_a in zip(*curve(), strict=True)]
    rows[10][0] = 9999
    rows[40][1] = rows[41][1] = rows[42][1] = -9999
    (tmp_path / "a.csv").write_text("V,I (mA)\n" + "".join(f"{v},{i}\n" for v, i in rows))
    assert iv_json("analyze", tmp_path / "a.csv")[0]["pmax_w"] == approx(exact(MODULE)["p_mp"], rel=1e-3)


def test_columns_with_other_names(tmp_path):
    path = written(tmp_path, "ch1,ch2\n" + lines("{},{}".format))
    with pytest.raises(InputError, match=r"no column for the voltage\. Its columns are 'ch1', 'ch2'"):
        iv("analyze", path)
    assert iv_json("analyze", path, "--voltage-column", "ch1", "--current-column", "ch2")[0]["isc_a"] == approx(
        8.5925, 1e-4
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("voltage,current\n1,2\n3,x\n", 'line 3: "x" under "current" is no number'),
        ("voltage,current\n", "no rows"),
        ("voltage,current\n1,2\n3,1\n", "fewer than 5 points"),
        ("voltage,current (mA/cm2)\n1,2\n", "is a current density, in mA/cm2. Give the area with --area-cm2"),
        ("voltage,current,irradiance (suns)\n1,2,1\n", "must be in one of W/m2"),
        ("voltage (V),voltage (mV),current\n1,2,3\n", "could be voltage"),
    ],
)
def test_a_bad_file_gets_a_message(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"curve.csv: .*{message}"):
        iv("analyze", written(tmp_path, text))


def test_many_curves_keep_their_order_and_a_bad_one_its_place(tmp_path):
    text = "curve,voltage,current\n" + lines("z,{},{}".format) + "=bad,1,1\n" + lines(lambda v, i: f"a,{v},{i / 2}")
    path = written(tmp_path, text)
    rows = iv_json("analyze", path)
    assert [(row["curve"], row["isc_a"]) for row in rows] == [
        ("z", approx(8.5925, 1e-4)),
        ("=bad", None),
        ("a", approx(4.296, 1e-3)),
    ]
    assert iv("analyze", path).splitlines()[2].endswith("it has fewer than 5 points")
    assert "\n=bad" not in iv("analyze", path, "--format", "csv")


def test_the_nist_file_with_a_curve_in_each_row():
    rows = {row["curve"]: row for row in iv_json("analyze", measured("iv/nist_2015-07-01_curves.csv.gz"))}
    assert len(rows) == 1439 and rows["2015-07-01 12:00:00"]["pmax_w"] == approx(229.51, rel=3e-3)


@pytest.mark.parametrize(("procedure", "least_w_m2", "tolerance"), [(1, 750, 0.005), (2, 200, 0.008), (3, 200, 0.005)])
@pytest.mark.parametrize("target", [(1000, 25), (850, 45)])
def test_translation_meets_the_curve_at_the_target(tmp_path, procedure, least_w_m2, tolerance, target):
    rng = np.random.default_rng(1)
    path = many(tmp_path, zip(rng.uniform(least_w_m2, 1100, 25), rng.uniform(15, 65, 25), strict=True))
    options = ("--procedure", procedure, "--irradiance", target[0], "--temperature", target[1])
    rows, truth = iv_json("translate", path, *options), exact(desoto(*map(float, target)))
    assert len(rows) == (1 if procedure == 3 else 25)
    for name, key in (("isc_a", "i_sc"), ("voc_v", "v_oc"), ("pmax_w", "p_mp")):
        assert [row[name] for row in rows] == approx([truth[key]] * len(rows), rel=tolerance)


def test_light_that_misses_the_cells_does_not_bend_the_coefficients(tmp_path):
    path = many(tmp_path, zip(*outdoors(60), strict=True))
    table = pd.read_csv(path)
    table["irradiance"] *= np.where(table["irradiance"] < 500, 1.1, 1.0)
    table.to_csv(path, index=False)
    found = iv_json("translate", path)[0]["coefficients"]
    voc_v = exact(desoto(1000.0, np.array([25.0, 50.0])))["v_oc"]
    assert (found["alpha_pct"], found["beta_pct"]) == approx((0.45 / 8.6, 4 * (voc_v[1] / voc_v[0] - 1)), rel=0.03)
    assert found["series_resistance_ohm"] == approx(0.35, rel=0.1)


def test_four_curves_give_the_whole_curve_between_them(tmp_path):
    path = many(tmp_path, [(200.0, 15.0), (1100.0, 20.0), (250.0, 60.0), (1000.0, 65.0)])
    points = pd.read_csv(io.StringIO(iv("translate", path, "--procedure", 3, "--irradiance", 700, "--points")))
    assert points["current"].to_numpy() == approx(
        pvlib.pvsystem.i_from_v(points["voltage"], *desoto(700.0, 25.0)), abs=0.06
    )
    with pytest.raises(InputError, match="both cool and warm"):
        iv("translate", many(tmp_path, [(g, 50.0) for g in (200.0, 500.0, 800.0, 1000.0)]), "--procedure", 3)


def test_procedure_1_by_hand_on_one_curve(tmp_path):
    path = written(tmp_path, "voltage,current\n" + lines("{},{}".format))
    with pytest.raises(InputError, match="--measured-irradiance"):
        iv("translate", path)
    call = ("translate", path, "--measured-irradiance", 1000, "--measured-temperature", 25, "--temperature", 45)
    with pytest.raises(InputError, match="--alpha"):
        iv(*call)
    given = ("--irradiance", 900, "--procedure", 1, "--alpha", 0.05, "--beta", -0.3, "--rs", 0.4, "--kappa", 0.002)
    ours = pd.read_csv(io.StringIO(iv(*call, *given, "--points")))
    (voltage_v, current_a), isc_a, voc_v = curve(), curve()[1][0], curve()[0][-1]
    new_a = current_a - 0.1 * isc_a + 0.0005 * 0.9 * isc_a * 20
    assert ours["current"].to_numpy() == approx(new_a)
    assert ours["voltage"].to_numpy() == approx(voltage_v - 0.4 * (new_a - current_a) - 0.04 * new_a - 0.06 * voc_v)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """Ten days of sweeps, of which every tenth was taken under changing light and reads 20 % low."""
    site = site_in(tmp_path_factory.mktemp("field"), SITE)
    with Store(site.store_path, create=True) as store, store.writing():
        conditions = list(zip(*outdoors(200), strict=True))
        curves = [curve(desoto(g * (0.8 if n % 10 == 0 else 1), t), 0, 1.01, 60) for n, (g, t) in enumerate(conditions)]
        for n, ((g, t), points, found) in enumerate(zip(conditions, curves, analyse(curves), strict=True)):
            time_s, kept = at("2025-06-01T08:00") + n // 20 * 86400 + n % 20 * 1200, [] if n % 4 == 3 else slice(None)
            kept = Curve(*(values[kept].tolist() for values in points))
            add_sweep(store, Sweep(time_s, "a", found.parameters, kept, g, g, t, 0, n % 10 == 0))
    return site


@pytest.mark.parametrize(("points", "every", "documented_bytes"), [(60, 1, 710), (20, 1, 320), (60, 10, 230)])
def test_a_sweep_takes_the_room_that_the_manual_states(tmp_path, points, every, documented_bytes):
    (found,), kept = analyse([curve()]), Curve(*(values.tolist() for values in curve(points=points)))
    with Store(tmp_path / "a.db", create=True) as store, store.writing():
        size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        (before,) = store.sql.execute(size).fetchone()
        for n in range(2100):
            rest = (Curve([], []) if n % every else kept, 800.1, 800.2, 40.1, 0, False, 235.1, 180.1)
            add_sweep(store, Sweep(1_750_000_000 + 9 * n, f"mod-{n % 7}", found.parameters, *rest))
        assert (store.sql.execute(size).fetchone()[0] - before) / 2100 == approx(documented_bytes, rel=0.05)


def test_stored_sweeps_by_day_with_or_without_their_points(field):
    rows = iv_json("analyze", "-c", field.path, "--from", "2025-06-02", "--to", "2025-06-02", "--fit")
    assert [row["time"][:10] for row in rows] == ["2025-06-02"] * 20 and rows[0]["light_changed"]
    assert rows[1]["series_resistance_ohm"] == approx(0.35, rel=1e-3)
    assert (rows[3]["series_resistance_ohm"], rows[3]["notes"]) == (None, ["its points are not kept"])
    assert rows[3]["pmax_w"] == approx(
        exact(desoto(rows[3]["irradiance_w_m2"], rows[3]["temperature_c"]))["p_mp"], 4e-3
    )
    with pytest.raises(InputError, match='no module "b"'):
        iv("analyze", "-c", field.path, "--module", "b")
    with pytest.raises(InputError, match="no sweeps"):
        iv("models", "-c", field.path, "--from", "2026-01-01")


def test_models_leave_out_changing_light_and_state_their_errors(field):
    rows = iv_json("models", "-c", field.path)
    assert [row["model"] for row in rows] == ["surface", "matrix", "four-curves", "tsutsui", "yamagami-tani"]
    for row in rows:
        assert row["sweeps"] == 180 and row["rms_error"] < 0.01 and row["stc_pmax_w"] == approx(STC_W, rel=0.01)
    assert rows[-1]["temperature_share"] < -0.02 and rows[-1]["spectrum_share"] is None


def test_a_correction_in_the_site_file_reaches_old_sweeps(field, tmp_path):
    fix = f'[storage]\npath = "{field.store_path}"\n[channels."m.g"]\ncorrections = [{{ scale = 1.1 }}]\n'
    rows = iv_json("matrix", "-c", site_in(tmp_path, SITE + fix).path)
    (node,) = (row for row in rows if (row["irradiance_w_m2"], row["temperature_c"]) == (1100, 50))
    assert node["pmax_w"] == approx(exact(desoto(1000.0, 50.0))["p_mp"], rel=3e-3)
    assert all((row["pmax_w"] is None) == (row["sweeps"] == 0) for row in rows) and len(rows) == 28


@pytest.mark.parametrize("call", [("export",), ("analyze", "--format", "csv")])
def test_what_is_printed_reads_back(field, tmp_path, call):
    text = iv(*call, "-c", field.path)
    assert next(csv.DictReader(io.StringIO(text)))["module"] == "a"
    row = iv_json("models", written(tmp_path, text))[0]
    assert row["sweeps"] == (130 if call == ("export",) else 180) and row["stc_pmax_w"] == approx(STC_W, rel=3e-3)


@pytest.fixture(scope="module")
def greensboro():
    """A typical year on a plane of 30°, and the energy of the test module in it by pvlib alone."""
    data, place = pvlib.iotools.read_tmy3(TMY3, coerce_year=2025)
    data.index -= pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(data.index, place["latitude"], place["longitude"])
    plane = pvlib.irradiance.get_total_irradiance(
        30,
        180,
        sun["apparent_zenith"],
        sun["azimuth"],
        data["dni"],
        data["ghi"],
        data["dhi"],
        1367,
        model="haydavies",
        albedo=0.2,
    )
    data["g"] = plane["poa_global"]
    data["t"] = pvlib.temperature.faiman(data["g"], data["temp_air"], data["wind_speed"])
    lit = data[data["g"] > 0]
    return data, exact(desoto(lit["g"].to_numpy(), lit["t"].to_numpy()))["p_mp"].sum() / 1000


@pytest.mark.parametrize("weather", ["TMY3", "EPW", "table", "records"])
def test_a_years_energy_agrees_with_pvlibs(field, greensboro, tmp_path, weather):
    (data, energy_kwh), options = greensboro, ()
    if weather == "TMY3":
        options = ("--weather", TMY3, "--tilt", 30)
    elif weather == "EPW":
        rows = (
            f"1999,{t.month},{t.day},{t.hour + 1},0,?,{r.temp_air},0,0,0,0,0,0,{r.ghi},{r.dni},{r.dhi},0,0,0,0,0,"
            f"{r.wind_speed}{',0' * 13}\n"
            for t, r in zip(data.index, data.itertuples(), strict=True)
        )
        head = "LOCATION,Greensboro,NC,USA,TMY3,723170,36.1,-79.95,-5.0,273\n" + "COMMENTS,x\n" * 7
        options = ("--weather", written(tmp_path, head + "".join(rows), "year.epw"), "--tilt", 30, "--azimuth", 180)
    elif weather == "table":
        data[["g", "temp_air", "wind_speed"]].rename_axis("time").to_csv(tmp_path / "year.csv")
        options = ("--weather", tmp_path / "year.csv")
    else:
        start_s, values = at("2025-01-01T00:00"), data[["g", "t"]].to_numpy().tolist()
        ticks = range(start_s, start_s + 8760 * 3600, 3600)
        record(field, ticks, lambda time_s: dict(zip(("m.g", "m.t"), values[(time_s - start_s) // 3600], strict=True)))
    rows = iv_json("rating", "-c", field.path, *options)
    assert rows[0]["whole_year"] and rows[0]["irradiation_kwh_m2"] == approx(data["g"].sum() / 1000, rel=1e-3)
    assert [row["energy_kwh"] for row in rows] == approx([energy_kwh] * 5, rel=0.008)
    assert rows[0]["rating"] == approx(energy_kwh / STC_W / data["g"].sum() * 1e6, rel=5e-3)
    assert 0 < rows[0]["extrapolated_share"] < 0.1


def test_a_month_of_weather_is_not_passed_off_as_a_year(field, greensboro, tmp_path):
    june = greensboro[0].loc["2025-06", ["g", "temp_air"]].rename_axis("time")
    june.to_csv(tmp_path / "june.csv")
    row = iv_json("rating", "-c", field.path, "--weather", tmp_path / "june.csv")[0]
    assert not row["whole_year"] and row["irradiation_kwh_m2"] == approx(june["g"].sum() / 1000)


def test_an_array_of_a_swept_module(field, tmp_path):
    path = written(
        tmp_path, '[module]\nname = "a"\n[[strings]]\nmodules = 8\nirradiance_w_m2 = 600\ntemperature_c = 40'
    )
    assert iv_json("array", path, "-c", field.path)[0]["pmax_w"] == approx(8 * exact(desoto(600.0, 40.0))["p_mp"], 3e-3)


def test_plots_show_curves_and_trends_and_keep_names_as_text(field, tmp_path):
    page = iv("plot", "-c", field.path, "--lang", "ja")
    assert page.count("<svg") == 5 and "2025-06-10" in page and "温度係数" in page
    page = iv("plot", written(tmp_path, "curve,voltage,current\n" + lines("<b>x,{},{}".format)))
    assert page.count("<svg") == 2 and "&lt;b&gt;x" in page and "<b>x" not in page
