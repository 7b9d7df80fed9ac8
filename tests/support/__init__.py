"""What many tests need."""

import os
import shutil
import socket
import time
from datetime import datetime
from pathlib import Path

from daq.config import load_site

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "docs" / "examples"
_NAMED_DATA = os.environ.get("SUNLEDGER_TEST_DATA")
DATA = Path(_NAMED_DATA or ROOT.parent / "shared" / "data").absolute()


def measured(name):
    """Return a public data set that is not part of the repository. Skip without it, unless its folder was named."""
    import pytest  # Not at the top: the daemon whose memory is measured imports this package too.

    if not (DATA / name).exists():
        verdict = pytest.fail if _NAMED_DATA else pytest.skip
        verdict(f"needs the measured data set {DATA / name}; SUNLEDGER_TEST_DATA names its folder")
    return DATA / name


def program(name):
    import pytest

    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}")
    return path


def site_in(folder, text, timezone="UTC"):
    """Write and load a site file. `[site]` is added if the text has none."""
    head = "" if "[site]" in text else f'[site]\nid = "test"\ntimezone = "{timezone}"\n'
    (folder / "site.toml").write_text(head + text, encoding="utf-8")
    return load_site(folder / "site.toml")


def at(text):
    """Return the Unix time of an ISO stamp, which is UTC unless it says otherwise."""
    stamp = datetime.fromisoformat(text)
    return int((stamp if stamp.tzinfo else datetime.fromisoformat(text + "+00:00")).timestamp())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(check, timeout_s=40):
    """Return the first true result of `check`."""
    deadline = time.monotonic() + timeout_s
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.02)
    return result
