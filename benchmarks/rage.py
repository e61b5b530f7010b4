"""RAGE with four estimators of a gamma shape, M = 100 and N = 500"""

import numpy as np
from scipy import optimize, special

import varcomp

from .measure import Figure, peak_megabytes, ratio, seconds, side_by_side

_SIZES = [33, 50, 71, 100, 125, 166, 250, 500]
_PLAIN = ["gamma_shape_moment", "gamma_shape_mle"]
_NAMES = [*_PLAIN, *(f"jackknife({name})" for name in _PLAIN)]


def _moment(x):
    return x.mean() ** 2 / x.var(ddof=1)


def _mle(x):
    gap = np.log(x.mean()) - np.log(x).mean()
    return optimize.brentq(lambda k: np.log(k) - special.digamma(k) - gap, 1e-3, 1e5)


def _jackknife(inner):
    def estimator(x):
        parts = np.array_split(np.arange(len(x)), 4)
        return 4 * inner(x) - 3 * np.mean([inner(np.delete(x, part)) for part in parts])

    return estimator


def _loop(x):
    return [
        np.mean([each(row[i : i + n]) for row in x for i in range(0, 500 // n * n, n)])
        for each in (_moment, _mle, _jackknife(_moment), _jackknife(_mle))
        for n in _SIZES
    ]


def figures():
    many = np.random.default_rng(1).gamma(5, size=(10_000, 500))
    x = many[:100]

    def ours(values):
        return varcomp.rage(values.ravel(), _NAMES, 500, _SIZES).samples["mean"]

    loop, quick = side_by_side(lambda: _loop(x), lambda: ours(x), rounds=3)
    yield ratio("a loop with brentq / ours", loop, quick, at_least=70)
    gap = np.abs(ours(x) / _loop(x) - 1).max()
    yield Figure("largest relative difference between them", gap, at_most=1e-7)
    yield ratio(
        "100 times the replications / once", seconds(lambda: ours(many)), quick, at_most=120
    )
    study = {"kind": "rage", "name": "r", "sample_size": 500, "replications": 10_000}
    study |= {"subsample_sizes": _SIZES, "estimators": _NAMES}
    study["source"] = {"distribution": "gamma", "parameters": {"a": 5}}
    peak = peak_megabytes(f"varcomp.connect().run({study!r})")
    yield Figure("largest process of that study when stored, MB", peak, at_most=300)
