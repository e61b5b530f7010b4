"""The power residue generator of Searle (1963): U' = X·U mod 10^d."""

import math
import random
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..arrays import Array

DIGITS = range(4, 13)
OFFSETS = (3, 11, 13, 19, 21, 27, 29, 37, 53, 59, 61, 67, 69, 77, 83, 91)
_NEAR = 20  # X lies within this factor of 10^(d/2)
_CYCLES = 8  # each X splits the valid U0 into this many cycles; the residue mod 80 tells which


class Segment(NamedTuple):
    """A pair (X, U0) and the replicates `start` ≤ r < `stop` of a stream that it serves."""

    term: str
    role: str
    start: int
    stop: int
    x: int
    u0: int


def period(digits: int) -> int:
    return int(5 * 10 ** (digits - 2))


def supply(digits: int) -> int:
    """How many numbers all the valid pairs give before one repeats a stretch of another."""
    return sum(map(len, _multipliers(digits))) * _CYCLES * period(digits)


def require_pair(x: int, u0: int, digits: int) -> None:
    root = 10 ** (digits / 2)
    if min(x % 200, -x % 200) not in OFFSETS:
        raise InputError(
            f"X = {x} is not of the form 200t ± r with r one of {', '.join(map(str, OFFSETS))}"
        )
    if not root / _NEAR <= x <= root * _NEAR:
        raise InputError(
            f"X = {x} is not near 10^(d/2) = {root:,.0f}; it must be within a factor of {_NEAR}"
        )
    if math.gcd(u0, 10) != 1:
        raise InputError(f"U0 = {u0} must be divisible by neither 2 nor 5")
    if not 0 < u0 < 10**digits:
        raise InputError(f"U0 = {u0} must be positive and have at most {digits} digits")


def segment_count(widths: Sequence[int], digits: int, replicates: int) -> int:
    """How many pairs a scenario needs, given the numbers that each stream uses per replicate."""
    if max(widths) > period(digits):
        raise InputError(
            f"one replicate needs {max(widths):,} numbers from one stream, but the period with "
            f"{digits} digits is {period(digits):,}; use more digits"
        )
    return sum(-(-replicates // (period(digits) // width)) for width in widths)


def pairs_available(digits: int) -> int:
    return supply(digits) // period(digits)


def plan_segments(
    streams: Sequence[tuple[str, str, int]],
    digits: int,
    replicates: int,
    seed: int,
    given: Sequence[tuple[int, int]] = (),
) -> list[Segment]:
    """Give each stream (term, role, width) pairs that serve whole replicates within a period.

    Pairs are dealt in order of first use, so a longer run only adds to the list. No two lie on
    the same cycle.
    """
    needs = sorted(
        (start, role != "normal", position, start + period(digits) // width)
        for position, (_, role, width) in enumerate(streams)
        for start in range(0, replicates, period(digits) // width)
    )
    pairs = _pairs(digits, seed, given)
    return [
        Segment(*streams[position][:2], start, stop, *next(pairs))
        for start, _, position, stop in needs
    ]


def cycle(x: int, u0: int) -> tuple[int, int]:
    """Equal for two pairs that run through the same sequence from different starts."""
    return x, min(u0 * x**k % 80 for k in range(4))


def _pairs(digits: int, seed: int, given: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    yield from given
    taken = {cycle(*pair) for pair in given}
    uniform = random.Random(seed).random  # the one method whose sequence Python guarantees
    for multipliers in _multipliers(digits):
        size = len(multipliers) * _CYCLES
        moved: dict[int, int] = {}  # a Fisher–Yates shuffle that touches only what it deals
        for dealt in range(size):
            pick = dealt + int(uniform() * (size - dealt))
            slot, moved[pick] = moved.get(pick, pick), moved.get(dealt, dealt)
            x = int(multipliers[slot // _CYCLES])
            start = _cycle_starts(x % 80)[slot % _CYCLES]
            if (x, start) not in taken:
                yield x, start * pow(x, int(uniform() * period(digits)), 10**digits) % 10**digits


@cache
def _cycle_starts(x: int) -> list[int]:
    return sorted({cycle(x, u)[1] for u in range(80) if math.gcd(u, 10) == 1})


@cache
def _multipliers(digits: int) -> tuple[Array, Array]:
    """The valid X: those within a factor of two of 10^(d/2), which are dealt first, and others."""
    root = 10 ** (digits / 2)
    offsets = np.array(sorted([*OFFSETS, *(200 - r for r in OFFSETS)]))
    every = (np.arange(0, int(root * _NEAR) + 1, 200)[:, None] + offsets).ravel()
    every = every[(every >= root / _NEAR) & (every <= root * _NEAR)]
    close = (every >= root / 2) & (every <= root * 2)
    return every[close], every[~close]


def residues(segments: Sequence[Segment], digits: int, width: int, first: int, size: int) -> Array:
    """A stream's numbers for `size` replicates from `first`: a column of `width` each.

    U_k = X^k·U0, so each column is a table of powers times the number before its first.
    """
    modulus = 10**digits
    parts, reached = [], first
    for segment in segments[max(bisect_right(segments, first, key=lambda s: s.start) - 1, 0) :]:
        if segment.start >= first + size:
            break
        start, stop = max(first, segment.start), min(first + size, segment.stop)
        if start >= stop:
            continue
        jump = pow(segment.x, width, modulus)
        origin = segment.u0 * pow(jump, start - segment.start, modulus) % modulus
        starts = _times(_powers(jump, stop - start, modulus), np.array(origin), modulus)
        parts += [np.ones((width, start - reached), dtype=np.int64)] * (start > reached)
        parts.append(_times(_powers(segment.x, width + 1, modulus)[1:, None], starts, modulus))
        reached = stop
    # Replicates that no segment serves lie outside the batch, and are thrown away.
    parts += [np.ones((width, first + size - reached), dtype=np.int64)] * (first + size > reached)
    return parts[0] if len(parts) == 1 else np.hstack(parts)


@lru_cache(maxsize=64)
def _powers(base: int, count: int, modulus: int) -> Array:
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < count:
        factor = np.array(pow(base, len(powers), modulus))
        powers = np.append(powers, _times(powers[: count - len(powers)], factor, modulus))
    return powers


def _times(left: Array, right: Array, modulus: int) -> Array:
    """left·right mod `modulus`, exactly."""
    product = left * right
    if modulus <= 10**9:
        quotient = product // modulus  # far quicker than % on an array
        quotient *= modulus
        product -= quotient
        return np.asarray(product)
    # The product has wrapped around, but so does the multiple that leaves its small remainder.
    product -= (left * (right / modulus)).astype(np.int64) * modulus
    return np.asarray(product % modulus)
