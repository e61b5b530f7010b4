"""The estimates beyond a histogram's outer edges, so that no quantile is out of reach.

They are counted by their distance d from the edge, in standard errors. Bin k starts at
d = 0.25·(exp(0.03k) − 1), so a bin is 0.008 wide at first and 3% of d further out.
"""

import numpy as np

from ..arrays import Array

_NEAR, _GROWTH, _FARTHEST = 0.25, 0.03, 1e30


def count(distances: Array) -> Array:
    return np.bincount((np.log1p(np.minimum(distances, _FARTHEST) / _NEAR) / _GROWTH).astype(int))


def merge(first: Array, second: Array) -> Array:
    total = np.zeros(max(len(first), len(second)), dtype=np.int64)
    total[: len(first)] += first
    total[: len(second)] += second
    return total


def distance(counts: Array, share: float) -> float:
    """The distance that this share of the tail lies beyond."""
    if not counts.sum():
        return 0.0
    nearer = np.append(0, np.cumsum(counts)) / counts.sum()
    return float(_NEAR * np.expm1(_GROWTH * np.interp(1 - share, nearer, np.arange(len(nearer)))))
