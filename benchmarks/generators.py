"""Generating patterns"""

from varcomp import generate_pattern

from .measure import ratio, side_by_side


def figures():
    large, small = side_by_side(
        lambda: generate_pattern("herds", rows=6540, columns=1190, seed=1),
        lambda: generate_pattern("herds", rows=654, columns=119, seed=1),
    )
    yield ratio("herds at 6,540 × 1,190 / at 654 × 119", large, small, at_most=12)
