"""Timing two things side by side, measuring memory, and reporting a figure."""

import math
import re
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    detail: str = ""
    at_most: float = math.inf
    at_least: float = -math.inf

    @property
    def missed(self):
        return not self.at_least <= self.value <= self.at_most

    def __str__(self):
        bounds = {"≤": self.at_most, "≥": self.at_least}
        target = "".join(f"{sign} {v:g}" for sign, v in bounds.items() if math.isfinite(v))
        line = f"  {self.what:<54}{self.value:>9.4g}  {target:<8}{'MISS' * self.missed}"
        return line.rstrip() + (f"\n      {self.detail}" if self.detail else "")


def seconds(action, clock=time.perf_counter):
    start = clock()
    action()
    return clock() - start


def side_by_side(*actions, rounds=5):
    """The best time of each action, taken in turns so that all meet the same machine."""
    times = [[seconds(action) for action in actions] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def duration(value):
    unit, name = next((u, n) for u, n in ((1, "s"), (1e-3, "ms"), (0, "µs")) if value >= u)
    return f"{value:,.0f} s" if value >= 100 else f"{value / (unit or 1e-6):.3g} {name}"


def ratio(what, first, second, **target):
    return Figure(what, first / second, f"{duration(first)} over {duration(second)}", **target)


_PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
print("peak", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_megabytes(code):
    """The largest resident size of any process that this Python code runs in."""
    command = [sys.executable, "-c", _PEAK, f"import varcomp\n{code}"]  # a small parent's child
    out = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return int(re.search(r"peak (\d+)", out)[1]) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
