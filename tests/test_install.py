"""Installs as users make them, outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, program


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_the_demo(tmp_path, route):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__"))
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
        (wheel,) = (tmp_path / "dist").glob("*.whl")
        requirement = f"{wheel}[demo]"
    else:
        git = [program("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "-m", "snapshot"]):
            run(*git, *step)
        requirement = f"git+file://{source}"
    run(ROOT / "systemd/make-venv.sh", sys.executable, venv)
    run(venv / "bin/pip", "install", "--no-compile", requirement)
    shutil.rmtree(source)
    output = run(venv / "bin/sunledger", "demo", "--duration", "3", cwd=tmp_path)
    assert "K′" in output and " W/m²  module " in output
    assert ("mosquitto_sub" if route == "wheel" else "no broker is running") in output


def test_the_install_script_upgrades_and_its_unit_verifies(tmp_path):
    env = os.environ | {"DESTDIR": str(tmp_path), "PYTHON": sys.executable, "EXTRAS": "", "PIP_COMPILE": "0"}
    site, link = tmp_path / "etc/sunledger/site.toml", tmp_path / "opt/sunledger/venv"
    assert "Describe your instruments" in run(ROOT / "systemd/install.sh", env=env)
    site.write_text("mine")
    first = link.readlink()
    run(ROOT / "systemd/install.sh", env=env)
    assert link.readlink() != first and site.read_text() == "mine"

    failed = subprocess.run([ROOT / "systemd/install.sh"], env=env | {"PYTHON": "false"})
    assert failed.returncode != 0 and len(list(link.parent.glob("venv-*"))) == 2
    assert run(link / "bin/sunledger", "--version").startswith("sunledger")

    unit = tmp_path / "etc/systemd/system/sunledger.service"
    unit.write_text(unit.read_text().replace("/opt/", f"{tmp_path}/opt/"))
    assert run(program("systemd-analyze"), "verify", unit) == ""
