"""This code beside release 0.1.0, which is taken from git"""

import io
import math
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import Figure, ratio, side_by_side

_RELEASE = "1626f24"
_FIT = """
import time, varcomp
fit, start = varcomp.fit, time.perf_counter()
fit("{}", "y", "a + b")
print(time.perf_counter() - start)"""


def unpack():
    """Put the release in the folder `released`. Returns whether git has it."""
    command = ["git", "archive", _RELEASE, "service", "migrations"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if done.returncode == 0:
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall("released", filter="data")
        Path("released/service").rename("released/varcomp")
        Path("released/migrations").rename("released/varcomp/migrations")
    return done.returncode == 0


def python(released, *words):
    path = {"PYTHONPATH": "released"} if released else {}
    command = [sys.executable, *words]
    return subprocess.run(command, env=os.environ | path, stdout=subprocess.PIPE, check=True).stdout


def figures():
    if not unpack():
        yield Figure("not measured: it needs the git history", math.nan)
        return
    rng = np.random.default_rng(1)
    a, b = rng.integers(3000, size=75_000), rng.integers(1100, size=75_000)
    y = rng.normal(0, 0.5, 3000)[a] + rng.normal(0, 0.3, 1100)[b] + rng.normal(size=75_000)
    frame = pd.DataFrame({"a": a, "b": b, "y": y})
    frame.to_csv("shuffled.csv", index=False)
    named = frame.assign(a=[f"herd {each}" for each in a], b=[f"S{each}" for each in b])
    named.round(2).sort_values(["a", "b"]).to_csv("sorted.csv", index=False)
    for name in ("shuffled", "sorted"):
        code = _FIT.format(f"{name}.csv")
        times = [[float(python(old, "-c", code)) for old in (False, True)] for _ in range(9)]
        what = f"reading and fitting 75,000 {name} rows / before"
        yield ratio(what, *np.min(times, axis=0), at_most=1.1)
    each = (lambda old=old: python(old, "-m", "varcomp", "--help") for old in (False, True))
    yield ratio("varcomp --help / before", *side_by_side(*each, rounds=25), at_most=1.03)
