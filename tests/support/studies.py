"""Small studies, and comparing their results."""

import pandas as pd

from varcomp.queries.views import VIEWS

from .data import LOPSIDED, RAGGED


def one_way(name="s", counts=LOPSIDED, **keys):
    return {
        "name": name,
        "model": "group",
        "seed": 1,
        "replicates": 2000,
        "patterns": [{"name": "p", "counts": counts}],
        "components": {"group": 0.25},
    } | keys


def two_way(name="s", **keys):
    components = {"a": 0.5, "b": 0.3, "a:b": 0.2}
    return one_way(name, RAGGED, model="a * b", components=components) | keys


def rage_study(name="r", **keys):
    return {
        "kind": "rage",
        "name": name,
        "seed": 1,
        "sample_size": 100,
        "replications": 20,
        "subsample_sizes": [10, 20, 50, 100],
        "degree": 2,
        "estimators": ["mean", "jackknife(sd)"],
        "source": {"distribution": "gamma", "parameters": {"a": 5}},
    } | keys


def slow(name="slow", seconds=5, **keys):
    """A study of about that many seconds on one core, in many batches."""
    pattern = {"name": "p", "generator": "herds", "rows": 100, "columns": 30, "seed": 1}
    study = two_way(name, patterns=[pattern], intervals={"count": 20})
    return study | {"replicates": int(45_000 * seconds)} | keys


def results(study):
    return {view: getattr(study, view)().drop(columns="study") for view in VIEWS}


def assert_same(first, second, rtol=1e-8):
    """Every view agrees to rounding. Each argument is a study, or its `results`."""
    first, second = (each if isinstance(each, dict) else results(each) for each in (first, second))
    assert len(first["variances"]) + len(first["rage_samples"])
    for view, frame in first.items():
        pd.testing.assert_frame_equal(frame, second[view], rtol=rtol, atol=1e-9, obj=view)
