"""The search for a design: its speed beside lme4, and its results beside the reference's"""

import logging
import math
import shutil
import tomllib
from importlib import resources

import numpy as np

import varcomp
from support import plans

from .likelihood import lme4, respond
from .measure import Figure, peak_megabytes, ratio, side_by_side

_PLAN = tomllib.loads((resources.files("varcomp.cli") / "plan.toml").read_text())
_TENFOLD = _PLAN | {"goal": {"minimise": "total", "budget": 6000}}


def figures():
    logging.getLogger("varcomp").setLevel(logging.ERROR)
    for name, change in (("the starter plan", {}), ("without its limits", {"limits": {}})):
        both = (
            lambda own=own, change=change: varcomp.design(own | change) for own in (_PLAN, _TENFOLD)
        )
        small, large = side_by_side(*both, rounds=2)
        yield _against_refits(name, _PLAN | change, small)
        yield ratio("ten times the budget / that", large, small, at_most=12)
    yield Figure("its memory, MB", peak_megabytes(f"varcomp.design({_TENFOLD})"), at_most=1000)
    shares = [plans.search(keys)[0] / value for keys, value in plans.to_match_or_beat().values()]
    detail = f"{sum(each < 1 - 1e-6 for each in shares)} are beaten, by up to {1 - min(shares):.0%}"
    what = f"ours / the best known, at worst in {len(shares)} plans"
    yield Figure(what, max(shares), detail, at_most=1 + 1e-8)


def _against_refits(name, plan, ours):
    if not shutil.which("Rscript"):
        return Figure("not measured: install R and lme4 (r-cran-lme4)", math.nan)
    cells = varcomp.design(plan).cells.query("pattern == 'best'")
    rows = cells.loc[cells.index.repeat(cells["n"]), ["site", "day", "run"]]
    terms = [["site"], ["site", "day"], ["site", "day", "run"]]
    frame = respond(np.random.default_rng(1), rows, terms, [1, 0.4, 0.5])
    each = [lme4("refit", frame, "y ~ (1|site/day/run)", 100, 0.5, 0.4, 1)[0] for _ in range(2)]
    return ratio(f"{name} / an lme4 refit of its result", ours, min(each), at_most=500)
