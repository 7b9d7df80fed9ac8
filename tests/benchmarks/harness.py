"""What the benchmarks share. Each `bench_NAME.py` has a `run(folder)` that yields rows."""

import json
import math
import os
import statistics
import subprocess
import sys
from dataclasses import dataclass

from tests.support import ROOT
from tests.support.process import COMMAND

ENV = os.environ | {"PYTHONPATH": str(ROOT)}
# A child's peak memory starts from its parent's, so a small process stands between us and it.
_METER = """
import json, os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(json.dumps([time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024]))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Row:
    """Our figure beside a peer's from the same run. The target is met while `ours / theirs` is at most `most`."""

    measure: str
    ours: float
    beside: str
    theirs: float
    unit: str
    most: float

    @property
    def ratio(self):
        return self.ours / self.theirs if self.theirs else math.nan


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mib: float


def sunledger(*arguments):
    return [*COMMAND, *map(str, arguments)]


def cost(command, folder):
    """Run a whole process once."""
    meter = [sys.executable, "-S", "-c", _METER, *map(str, command)]
    done = subprocess.run(meter, cwd=folder, env=ENV, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Cost(*json.loads(done.stdout))


def paired(commands, folder, runs=5, before=lambda: None):
    """Run the commands in turn, `runs` times over, and return each one's medians. `before` precedes every run."""
    rounds = [[(before(), cost(command, folder))[1] for command in commands] for _ in range(runs)]
    return [
        Cost(*(statistics.median(vars(one)[key] for one in costs) for key in ("wall_s", "cpu_s", "peak_mib")))
        for costs in zip(*rounds, strict=True)
    ]
