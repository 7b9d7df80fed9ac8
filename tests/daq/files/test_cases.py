"""Small files in the layouts of real exports, each with its right answer, through the commands."""

import json

import pytest

from tests.support import DATA, measured
from tests.support.first_import import FirstImport, Refused

LIST = DATA / "cases" / "cases.json"
CASES = {case["file"]: case for case in json.loads(LIST.read_text("utf-8")) if "init" in case} if LIST.exists() else {}
#: The last row of this file may last a step, as its case says.
LEEWAY = {"irregular_steps.csv": 0.1001}


def answers(run, case):
    times = run.times
    found = {"first_record_start": times[0], "first_day": times[0][:10], "last_day": times[-1][:10]}
    return {key: found[key] if key in found else run[key] for key in case["right"]}


@pytest.mark.parametrize("name", CASES or ["cases.json"])
def test_a_case_gives_its_right_answer(tmp_path, monkeypatch, name):
    monkeypatch.setenv("TZ", "UTC")
    file, case = measured(f"cases/{name}"), CASES[name]
    right = {
        key: value if isinstance(value, str) else pytest.approx(value, rel=1e-5, abs=LEEWAY.get(name))
        for key, value in case["right"].items()
    }
    try:
        runs = [FirstImport(tmp_path, file, case["init"])]
    except Refused as refusal:
        assert refusal.suggestions, refusal
        runs = [FirstImport(tmp_path, file, f"{case['init']} {options}") for options in refusal.suggestions]
    good = [run for run in runs if answers(run, case) == right]
    assert good, [answers(run, case) for run in runs]
    assert "warning" not in good[0].told + good[0].imported
