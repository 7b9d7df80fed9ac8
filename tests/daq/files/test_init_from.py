"""What `init --from` is told, what it asks, and what it ends with."""

import os
import pty
import subprocess
import tomllib

import pytest

from daq.cli.commands.init import command
from daq.config import FileFormat
from daq.files.proposal.known import RENAMED_KEYS
from tests.support.first_import import FirstImport, Refused, plant, write
from tests.support.process import COMMAND

TWO_ROOFS = "Time,Garage [W],Barn [W]\n2024-06-13 11:00,1000,1500\n2024-06-13 12:00,1200,1900\n"


@pytest.fixture(autouse=True)
def in_utc(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")


def test_it_ends_with_what_an_import_will_give(tmp_path):
    rows = [f"2024-06-{day} {hour}:00,{2 * (9 < hour < 16)},0.4,230\n" for day in (13, 14) for hour in range(24)]
    (file := tmp_path / "f.csv").write_text("Time,Teho [kW],Kulutus [kW],U [V]\n" + "".join(rows))
    assert FirstImport(tmp_path, file, "--rated-power 4000").told.splitlines()[-5:-1] == [
        "  span    13 Jun 2024 00:00 to 15 Jun 2024 00:00, UTC; 48 rows",
        "  energy  24 kWh AC, or 3.00 kWh per kW a day at 4 kW",
        '  unused  "Kulutus [kW]": it is not zero at night',
        '          "U [V]"',
    ]


def test_a_rating_in_kilowatts_is_pointed_out(tmp_path):
    file = write(tmp_path, {"Pac": plant(days=1, step="1h").ac / 1000})
    assert "For 5 kW, give --rated-power 5000." in FirstImport(tmp_path, file, "--rated-power 5").told


def test_without_a_terminal_an_open_question_is_status_2_and_no_file(tmp_path, sunledger):
    (tmp_path / "f.csv").write_text(TWO_ROOFS)
    told = sunledger("init", "--from", "f.csv", "--rated-power", 4000, status=2).stderr
    assert "\"Barn [W]\", which peaks at 1.9 kW:\n    --column 'ac_power=Barn [W]'\n" in told
    assert not (tmp_path / "site.toml").exists()


def test_on_a_terminal_it_asks(tmp_path, sunledger):
    (tmp_path / "f.csv").write_text(TWO_ROOFS)
    ours, its = pty.openpty()
    os.write(ours, b"7\n3\n")
    call = [*COMMAND, "init", "--from", "f.csv", "--rated-power", "4000"]
    done = subprocess.run(
        call, cwd=tmp_path, env=sunledger.env, stdin=its, stderr=its, stdout=subprocess.PIPE, text=True
    )
    asked = os.read(ours, 10000).decode()
    os.close(ours), os.close(its)
    assert "Which is right?" in asked and "7 is not in the range" in asked and "5.6 kWh AC" in done.stdout


def test_each_key_of_a_files_device_has_an_option():
    assert {RENAMED_KEYS.get(key, key) for key in FileFormat.__struct_fields__} <= {one.name for one in command.params}


def test_the_options_reach_the_site_file(tmp_path):
    rows = "".join(
        f"{site};13 of 06 2024;{hour}h;{power}\n" for hour in (11, 12) for site, power in (("A", "2,5"), ("B", "9"))
    )
    (file := tmp_path / "f.csv").write_text("site;day;hour;p\n" + rows)
    options = (
        "--time-column day --time-column hour --time-format '%d of %m %Y %Hh' --file-timezone Asia/Tokyo --stamp end "
        "--step 1800 --year 2020 --decimal , --where site=A --keep last --timezone UTC --rated-power 9000 "
        "--column ac_power=p --unit p=kW --tilt 30 --azimuth 170 --set arrays.array.mounting=sealed "
        "--set devices.logger.points.ac_power.scale=2 --set grid.currency=EUR"
    )
    run = FirstImport(tmp_path, file, options)
    assert run.times == ["2020-06-13T01:30:00+00:00", "2020-06-13T02:30:00+00:00"] and run["ac_energy_kwh"] == 5
    site = tomllib.loads(run.site.path.read_text())
    assert site["arrays"]["array"].items() >= {"tilt_deg": 30, "azimuth_deg": 170, "mounting": "sealed"}.items()
    assert site["grid"] == {"currency": "EUR"} and "devices.logger" not in run.told


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--column ac_power=Pcc", 'no column "Pcc" for --column'),
        ("--column ac_powr=Pac", 'no role "ac_powr".*ac_power'),
        ("--column Pac", "--column takes ROLE=NAME"),
        ("--column ac_power=Time", "holds the time or text"),
        ("--column irradiance=Pac --unit Pac=kW", '"Pac" is in kW, so it cannot be irradiance'),
        ("--unit Pac=horses", '"horses" is no unit'),
        ("--set mounting=sealed", "needs a key with its table"),
        ("--set arrays.array.mountin=sealed", "mountin"),
        ("--where Pac=7", "no row has Pac=7"),
        ("--time-column When", 'no column "When" for --time-column'),
        ("--file-timezone Mars", "--file-timezone"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, options, complaint):
    with pytest.raises(Refused, match=complaint):
        FirstImport(tmp_path, write(tmp_path, {"Pac": plant(days=1, step="1h").ac}), options)


def test_the_options_for_a_file_need_one(sunledger):
    assert "--tilt goes with --from" in sunledger("init", "--tilt", 0, status=2).stderr
