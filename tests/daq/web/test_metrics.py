"""/metrics, as Prometheus' own checker sees it."""

import subprocess

import pytest

from tests.support import program, site_in
from tests.support.daemon import record
from tests.support.services import NOON, PLANT
from tests.support.web import served, web_section


def test_promtool_objects_only_to_the_old_name_in_kwh_and_joules_stand_beside_it(tmp_path):
    site = site_in(tmp_path, PLANT + web_section())
    record(site, range(NOON - 3600, NOON, 60), lambda _: {"m.g": 1000.0, "m.p": 8000.0})
    with served(site, NOON) as page:
        lines = page.request("/metrics").body.decode().splitlines(keepends=True)
    (today,) = (line for line in lines if line.startswith("sunledger_array_ac_energy_joules") and "today" in line)
    assert float(today.split()[-1]) == pytest.approx(8000 * 3600)

    def check(lines):
        command = [program("promtool"), "check", "metrics"]
        return subprocess.run(command, input="".join(lines), text=True, capture_output=True).returncode

    assert check(lines) == 3
    assert check(line for line in lines if "kilowatt_hours" not in line) == 0
