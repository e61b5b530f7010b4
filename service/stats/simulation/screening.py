"""Grouping scenarios whose sampling variances are nearly the same."""

import numpy as np

from ..arrays import Array


def similar_groups(variances: Array, share: float) -> Array:
    """Number the rows so that, within a group, each column's largest is under 1 + `share` times
    its smallest. Rows join the first group that can take them, in rising order of variance.
    """
    logs = np.log(np.maximum(variances, 1e-300))
    width = np.log1p(share)
    groups = np.empty(len(logs), dtype=np.int64)
    low, high = np.empty_like(logs), np.empty_like(logs)
    first = count = 0
    for row in np.lexsort(logs.T[::-1]):
        value = logs[row]
        while first < count and value[0] - low[first, 0] > width:
            first += 1
        spread = np.maximum(high[first:count], value) - np.minimum(low[first:count], value)
        fits = np.flatnonzero(((spread < width) | (spread == 0)).all(axis=1))
        group = groups[row] = first + fits[0] if len(fits) else count
        if group == count:
            low[group] = high[group] = value
            count += 1
        low[group], high[group] = np.minimum(low[group], value), np.maximum(high[group], value)
    return groups + 1
