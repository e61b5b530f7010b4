"""Random pedigrees, and the textbook's tabular method."""

import numpy as np
import pandas as pd


def random_parents(rng, size, window=12):
    """Parents come from the last few animals, so there is much inbreeding, and some selfing."""
    parents = np.full((size, 2), -1)
    for animal in range(4, size):
        parents[animal] = rng.integers(max(animal - window, 0), animal, 2)
    return np.where(rng.random((size, 2)) < 0.12, -1, parents)


def tabular(parents):
    size = len(parents)
    a = np.zeros((size + 1, size + 1))  # the last row is for an unknown parent
    for animal, (sire, dam) in enumerate(parents):
        a[animal, :animal] = a[:animal, animal] = (a[sire, :animal] + a[dam, :animal]) / 2
        a[animal, animal] = 1 + a[sire, dam] / 2
    return a[:size, :size]


def pedigree_frame(parents, names, unknown="0"):
    known = np.array([*names, unknown], dtype=object)
    return pd.DataFrame(
        {"id": known[:-1], "sire": known[parents[:, 0]], "dam": known[parents[:, 1]]}
    )


def flock(seed=1, size=80, repeats=2):
    """A pedigree, its matrix, and records of all but the first ten animals."""
    rng = np.random.default_rng(seed)
    parents, names = (
        random_parents(rng, size),
        np.array([f"{k:03}" for k in rng.permutation(size) + 1]),
    )
    a = tabular(parents)
    animal = np.repeat(np.arange(10, size), rng.integers(1, repeats + 1, size - 10))
    records = pd.DataFrame({"animal": names[animal], "pen": rng.integers(6, size=len(animal))})
    records["age"] = rng.normal(2000, 3, len(animal)).round(1)
    records["y"] = (np.linalg.cholesky(a) @ rng.standard_normal(size))[animal] + 0.3 * records[
        "age"
    ]
    records["y"] += rng.normal(0, 0.8, 6)[records["pen"]] + rng.standard_normal(len(animal))
    return pedigree_frame(parents, names), pd.DataFrame(a, names, names), records
