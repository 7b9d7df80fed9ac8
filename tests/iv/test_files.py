"""Tracers' files of each kind. The curves and the right answers are pvlib's."""

import json
import random

import numpy as np
import openpyxl
import pytest
from pytest import approx

from drivers.errors import InputError
from tests.iv.support import curve, desoto, exact, iv, iv_json
from tests.support import measured

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:(analysis|daq)")
#: Two curves so alike that their mean would pass for one.
LIGHT, HEAT = (1000.0, 970.0), (40.0, 42.0)
MODULES = [desoto(*conditions) for conditions in zip(LIGHT, HEAT, strict=True)]
A, B = ([(round(v, 4), round(i, 5)) for v, i in zip(*curve(module, 0, 1, 40), strict=True)] for module in MODULES)
PMAX_W = [float(exact(module)["p_mp"]) for module in MODULES]
BOTH = [(a[0], a[1], b[0], b[1]) for a, b in zip(A, B, strict=True)]
#: Both on the voltages of the second.
SHARED = [(v, round(float(np.interp(v, *curve(MODULES[0], 0, 1, 2000))), 5), i) for v, i in B]


def rows(form, points=A):
    return "".join(
        (form(n, *point) if callable(form) else form.format(*point)) + "\n" for n, point in enumerate(points)
    )


@pytest.fixture
def analysed(tmp_path):
    def run(text, *options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return iv_json("analyze", tmp_path / "a.csv", *options)

    return run


def column(found, key):
    return [row[key] for row in found]


def test_the_public_layouts():
    folder = measured("cases")
    cases = [case for case in json.loads((folder / "cases.json").read_text()) if "iv_analyze" in case]
    assert len(cases) >= 4
    for case in cases:
        (row,) = iv_json("analyze", folder / case["file"], *case["iv_analyze"].split())
        assert {key: row[key] for key in case["right"]} == approx(case["right"], rel=1e-3)
    assert column(iv_json("analyze", folder / "iv_two_modules.csv"), "pmax_w") == approx([249.2, 241.3], abs=0.05)


@pytest.mark.parametrize(
    ("head", "per_a_cm2"),
    [
        ("V (V),J (mA/cm²)", 1e3),
        ("voltage in V,current density in A/m^2", 1e4),
        ("Voltage,Current\nV,mA cm-2", 1e3),
        ("voltage_v,j_ma_cm2", 1e3),
        ("U / V,I / A/cm2", 1),
        ("Voltage,1 sun [µA/mm2]", 1e4),
        ("電圧[V],電流密度[mA/cm2]", 1e3),
    ],
)
def test_a_current_density_needs_the_area(analysed, head, per_a_cm2):
    text = f"{head}\n" + rows(lambda _, v, i: f"{v},{-i / 243 * per_a_cm2}")
    with pytest.raises(InputError, match="--area-cm2"):
        analysed(text)
    assert column(analysed(text, "--area-cm2", 243), "pmax_w") == approx(PMAX_W[:1], rel=3e-3)


@pytest.mark.parametrize(
    ("head", "options"),
    [
        ("V,J\n", ()),
        ("Voltage,Current density\n", ("--area-cm2", 243)),
        ("V,I\n", ("--area-cm2", 243)),
        ("# light J-V in mA/cm2\n", ()),
    ],
)
def test_what_may_be_a_density_is_never_read_as_amperes(analysed, head, options):
    text = head + rows(lambda _, v, i: f"{v},{i / 0.243}")
    with pytest.raises(InputError, match="--current-unit"):
        analysed(text, *options)
    assert analysed(text, "--current-unit", "mA/cm2", "--area-cm2", 243)[0]["pmax_w"] == approx(PMAX_W[0], rel=3e-3)


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("V (V),J (mA/cm2),I (mA),P (mW/cm2)\n", lambda _, v, i: f"{v},{i * 4},{i * 1000},{v * i * 4}"),
        ("i,Set voltage,Measured voltage,Current,Ref current (A)\n", lambda n, v, i: f"{n},{n},{v},{i},0.14"),
        ("Spannung in V,Strom in nA\n", lambda _, v, i: f"{v},{i * 1e9}"),
        ("", lambda _, v, i: f"{v} {i}"),
        ("", lambda n, v, i: f"{n + 1};{v};{i};{v * i:.3f}".replace(".", ",")),
        ("time,V,I\n", lambda n, v, i: f"2025-06-01 12:00:{(n + 22) // 30:02},{v},{i}"),
        ("time,V,I\n", lambda n, v, i: f"2025-06-01 12:00:{n:02},{v},{i}"),
        ("Time (s),V,I,Range\n", lambda n, v, i: f"{n / 10},{v},{i},{'high' if i > 7 else 'low'}"),
        ("V,I,Tmod\n", lambda n, v, i: f"{v},{i},{45 + random.Random(n).randrange(2) / 10}"),
        ("V,I\n", lambda n, v, i: f"{v},{i}" + "\nV,I" * (n == 20) + "\n0,0" * 30 * (n == 39)),
        ("V,I\n", lambda n, v, i: f"{v},{i}" + "\n0.5,8.65" * (n == 25) + "\n\nPmax,230\nEnd" * (n == 39)),
        (f"V,I\n{A[-1][0]},0\n", "{},{}"),
    ],
)
def test_one_curve_stays_one(analysed, head, form):
    (row,) = analysed(head + rows(form))
    assert (row["curve"], row["pmax_w"], row["isc_a"]) == ("a", approx(PMAX_W[0], rel=3e-3), approx(A[0][1], 1e-3))


def test_shuffled_points_stay_one_curve(analysed):
    for seed in range(30):
        assert len(analysed("V,I\n" + rows("{},{}", random.Random(seed).sample(A, 12 + seed % 28)))) == 1


def test_a_file_without_a_header_that_may_have_the_current_first(analysed):
    with pytest.raises(InputError, match='--voltage-column "#2" --current-column "#1"'):
        analysed(rows("{1},{0}"))
    assert analysed(rows("{1},{0}"), "--voltage-column", "#2", "--current-column", "#1")[0]["isc_a"] == approx(A[0][1])


SEVERAL = {
    "text": ("Serial,V,I\n" + rows("x,{},{}") + rows("y,{},{}", B), ["x", "y"]),
    "number": ("V,I,Run\n" + rows("{},{},7") + rows("{},{},8", B), ["Run 7", "Run 8"]),
    "a total": ("id,V,I\n" + rows("x,{},{}") + rows("y,{},{}", B) + "Total,1431,613\n", ["x", "y"]),
    "merged cells": ("Name,V,I\nx" + rows(",{},{}") + "y" + rows(",{},{}", B), ["x", "y"]),
    "date and time": (
        "Date,Time,V,I\n" + rows("2025-06-01,12:00,{},{}") + rows("2025-06-01,12:05,{},{}", B),
        ["12:00", "12:05"],
    ),
    "a time for each point": (
        "Time,V,I\n" + rows(lambda n, v, i: f"2025-06-01 12:{n // 40:02}:{n % 40:02},{v},{i}", A + B),
        ["2025-06-01 12:00:00", "2025-06-01 12:01:00"],
    ),
    "sorted by voltage": ("id,V,I\n" + rows("x,{0},{1}\ny,{0},{2}", SHARED), ["x", "y"]),
    "no label": ("V,I\n" + rows("{},{}", A + B), ["a #1", "a #2"]),
    "no label, falling": ("V,I\n" + rows("{},{}", A[::-1] + B[::-1]), ["a #1", "a #2"]),
    "there and back": ("curve,V,I\n" + rows("x,{},{}", A + B[::-1]), ["x #1", "x #2"]),
    "blocks": ("Roof\nV,I\n" + rows("{},{}") + "\nShed\nV,I\n" + rows("{},{}", B), ["Roof", "Shed"]),
    "numbered pairs": ("V1,I1,V2,I2\n" + rows("{},{},{},{}", BOTH), ["1", "2"]),
    "voltages first": ("x_V,y_V,y_I,x_I\n" + rows("{0},{2},{3},{1}", BOTH), ["x", "y"]),
    "equal pairs": ("V,I,,V,I\n" + rows("{},{},,{},{}", BOTH) + ",,,40,-5\n", ["a #1", "a #2"]),
    "lettered pairs": ("Voltage A,Current A,Voltage B,Current B\n" + rows("{},{},{},{}", BOTH), ["A", "B"]),
    "titled pairs": ("Roof,,Shed,\nVoltage,Current,Voltage,Current\n" + rows("{},{},{},{}", BOTH), ["Roof", "Shed"]),
    "one voltage": ("Voltage (V),Roof (A),Shed (A)\n" + rows("{},{},{}", SHARED), ["Roof", "Shed"]),
    "a curve in each row": (
        rows(lambda n, *row: ",".join([("", "x", "y")[n], *map(str, row)]), zip(*SHARED, strict=True)),
        ["x", "y"],
    ),
    "no header": (rows("x,{},{}") + rows("y,{},{}", B), ["x", "y"]),
}


@pytest.mark.parametrize("kind", SEVERAL)
def test_several_curves_are_never_averaged(analysed, kind):
    found = analysed(SEVERAL[kind][0])
    assert column(found, "pmax_w") == approx(PMAX_W, rel=3e-3)
    assert column(found, "curve") == SEVERAL[kind][1]


def test_curves_with_times_are_told_apart_at_night_too(analysed):
    noise = random.Random(1)
    night = rows(
        lambda n, *_: f"2025-06-01 03:{n // 40:02},{noise.random() / 50:.4f},{noise.random() / 999:.5f}", A * 5
    )
    found = analysed("time,V,I\n" + night + rows("2025-06-01 12:00,{},{}") + rows("2025-06-01 12:01,{},{}", B))
    assert len(found) == 7 and column(found, "pmax_w")[5:] == approx(PMAX_W, rel=3e-3)


def test_currents_that_only_the_call_names(analysed):
    text = "Voltage,Module A,Module B\n" + rows("{},{},{}", SHARED)
    with pytest.raises(InputError, match=r"no column for the current.* Repeat them"):
        analysed(text)
    found = analysed(text, "--current-column", "Module A", "--current-column", "Module B")
    assert column(found, "pmax_w") == approx(PMAX_W, rel=3e-3) and column(found, "curve") == ["Module A", "Module B"]


def test_several_files_and_sheets_are_one_modules_curves(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A report"])
    for name, points, light, heat in zip("xy", (A, B), LIGHT, HEAT, strict=True):
        (tmp_path / f"{name}.csv").write_text(f"Irradiance,{light}\nTcell,{heat}\nV,I\n" + rows("{},{}", points))
        sheet = book.create_sheet(name)
        for row in [("Voltage", "Current"), *points]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    files = tmp_path / "x.csv", tmp_path / "y.csv"
    for found in (iv_json("analyze", *files), iv_json("analyze", tmp_path / "book.xlsx")):
        assert column(found, "curve") == ["x", "y"] and column(found, "pmax_w") == approx(PMAX_W, rel=3e-3)
    found = iv_json("translate", *files, "--alpha", 0.052, "--beta", -0.35, "--rs", 0.35, "--kappa", 0.001)
    assert column(found, "pmax_w") == approx([exact(desoto(1000.0, 25.0))["p_mp"]] * 2, rel=0.02)
    with pytest.raises(InputError, match=r"z\.csv"):
        iv("analyze", *files, tmp_path / "z.csv")


@pytest.mark.parametrize(
    ("head", "more"),
    [
        ("V,I,Geff (W/m²),Tmod (C),Tamb (C)\n", ",950,48,20"),
        ("電圧,電流,傾斜面日射量[kW/m2],気温[℃],モジュール温度[℃]\n", ",0.95,20,48"),
        ("V,I,Pyranometer [W/m2],GHI [W/m2],Back 1 (°F),Back 2 (°F)\n", ",950,800,117.5,119.3"),
        ("Irradiance (W/m^2),950\nTemperature 1 (Deg C),48.0\nTemperature 2 (Deg C),=NA()\n\nV,I\n", ""),
        ("# Irradiance: 95 mW/cm2\n# Ambient temperature: 20 C\n# Cell temperature = 321.15 K\nV,I\n", ""),
        ("STC irradiance,1000\nTemp. coefficient,-0.4\nNOCT,45 °C\nIrr,950\nPanelTemp,48\nV,I\n", ""),
        ("Serial,Irradiance,Module temperature\nx,950,48\n\nV,I\n", ""),
        ("Module 3 at 950 W/m2 and 48 °C\nV,I\n", ""),
        ("Irradiance,1000\nV,I,Irradiance,Temperature\n", ",950,48"),
    ],
)
def test_conditions_in_a_column_or_above_the_table(analysed, head, more):
    (row,) = analysed(head + rows("{},{}" + more))
    assert (row["irradiance_w_m2"], row["temperature_c"]) == approx((950, 48))


@pytest.mark.parametrize(
    "text",
    [
        "V,I,G,T\n" + rows("{},{},1000,40") + rows("{},{},970,42", B),
        "V1,I1,G1 (W/m2),T1 (C),V2,I2,G2 (W/m2),T2 (C)\n" + rows("{},{},1000,40,{},{},970,42", BOTH),
        "Irradiance,1000,,970\nTemperature,40,,42\nV,I,V,I\n" + rows("{},{},{},{}", BOTH),
        "V,I at 1000 W/m2 40 °C (A),I at 970 W/m2 42 °C (A)\n" + rows("{},{},{}", SHARED),
        "Irradiance,1000\nTmod,40\nV,I\n" + rows("{},{}") + "Irradiance,970\nTmod,42\nV,I\n" + rows("{},{}", B),
        "V,I\n" + rows("{},{}") + "Irradiance,1000\nTmod,40\n" + rows("{},{}", B) + "Irradiance,970\nTmod,42\n",
    ],
    ids=range(6),
)
def test_each_curve_has_its_own_conditions(analysed, text):
    found = analysed(text)
    assert (column(found, "irradiance_w_m2"), column(found, "temperature_c")) == (list(LIGHT), list(HEAT))


@pytest.mark.parametrize(
    ("head", "more", "words"),
    [("V,I,Tair (C)\n", ",20", '"Tair (C)" is not taken'), ("V,I,Temp 1,Temp 2\n", ",20,48", "disagree")],
)
def test_a_temperature_that_is_not_used_is_named(analysed, caplog, head, more, words):
    assert analysed(head + rows("{},{}" + more))[0]["temperature_c"] is None and words in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("V,I\n" + rows("{},{}") + "#VALUE!,0\n", 'line 42: "#VALUE!"'),
        ("V1,I1,V2,I2\n" + rows("{},{},{},", BOTH), '"I2" has no points'),
        ("V1,I1,V2,V3,I3\n" + rows("{0},{1},{2},{2},{3}", BOTH), '"V2" has no column to pair with'),
    ],
    ids=range(3),
)
def test_what_is_left_out_is_named(analysed, caplog, text, words):
    assert analysed(text)[0]["pmax_w"] == approx(PMAX_W[0], rel=3e-3) and words in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("V,I (A)\n" + rows("{},{}") + "V,I (mA)\n" + rows("{},{}", B), "line 42: .* a file of its own"),
        ("V,I\n" + rows("{},{}", A[:20]) + "l9.5,8.5\n" + rows("{},{}", A[20:]), 'line 22: "l9.5"'),
        (rows("{},{},{},{}", BOTH), "Name them by their places"),
    ],
    ids=range(3),
)
def test_what_cannot_be_read_says_why(analysed, text, words):
    with pytest.raises(InputError, match=words):
        analysed(text)


def test_measured_curves_are_told_apart_without_their_labels(analysed):
    path = measured("iv/sdle_curves.csv")
    # Without a label, a single cell's half volt is lost among the modules' 40 V.
    lines = [line for line in path.read_text().splitlines(keepends=True) if "daystar" not in line]
    labelled = column(analysed("".join(lines)), "pmax_w")
    assert column(analysed("".join(line.partition(",")[2] for line in lines)), "pmax_w") == labelled
