"""What storing and scheduling cost in a local run on SQLite"""

import time
from unittest import mock

import numpy as np

import varcomp
from varcomp.running.child import Child

from .cases import dairy, herds, lopsided, plan
from .measure import Figure, duration, peak_megabytes, ratio, seconds, side_by_side


def figures():
    lab = varcomp.connect()
    patterns = herds(654, 119, draws=100)
    grid = {"herd": np.linspace(0.1, 2, 10), "sire": np.linspace(0.1, 2, 10), "herd:sire": 0.1}
    many, one = side_by_side(
        lambda: lab.run(dairy(patterns=patterns, components=grid, replicates=0, exact=None)),
        lambda: lab.run(dairy(patterns=patterns, replicates=0, exact=None)),
        rounds=2,
    )
    yield ratio("variance table, 100 patterns: 100 sets / 1 set", many, one, at_most=1.5)
    for study, trial in ((dairy, 3200), (lopsided, 1 << 20)):
        yield _overhead(lab, study, trial)
    small, large = (
        peak_megabytes(f"varcomp.connect().run({lopsided(replicates=count)!r})")
        for count in (5 * 10**6, 10**8)
    )
    detail = f"{large:.0f} MB over {small:.0f} MB"
    yield Figure("memory at 1e8 replicates / at 5e6", large / small, detail, at_most=1.1)


def _overhead(lab, study, trial):
    """A whole run, from the file to the last commit, against the time spent in its batches."""
    case, batches = plan(study()), []
    count = trial * round(30 / side_by_side(lambda: case.simulate(0, trial), rounds=3)[0])
    compute = Child.compute

    def timed(child, subject, start, stop):
        before = time.perf_counter()
        result = compute(child, subject, start, stop)
        batches.append((stop - start, time.perf_counter() - before))
        return result

    with mock.patch.object(Child, "compute", timed):
        whole = seconds(lambda: lab.run(study(replicates=count), workers=1))
    replicates, spent = np.sum(batches[1:], axis=0)  # the first also waits for its process to start
    computing = spent * count / replicates
    detail = f"{duration(whole)} in all, {duration(computing)} computing"
    what = f"{study.__name__}: share of a run that is not computing"
    return Figure(what, 1 - computing / whole, detail, at_most=0.1)
