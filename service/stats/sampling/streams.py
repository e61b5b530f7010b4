"""Random streams, addressed so that any block of replicates can be drawn on its own."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .power_residue import Segment, residues

OTHER = "effects"  # the role of a stream that is not of normals
_SUMMED = 12
_COMPANION = {"table": "sign", "table_midpoint": "sign", "box_muller": "angle"}


@dataclass(frozen=True)
class Scheme:
    """A generator of uniform numbers and a way of making normals from them."""

    generator: str = "pcg64"
    normal: str = "native"
    digits: int | None = None


class Stream(NamedTuple):
    term: str
    role: str
    width: int  # numbers used by each replicate


def normal_streams(term: str, levels: int, scheme: Scheme) -> list[Stream]:
    width = {"sum": _SUMMED * levels, "box_muller": (levels + 1) // 2}.get(scheme.normal, levels)
    roles = ["normal", *([_COMPANION[scheme.normal]] if scheme.normal in _COMPANION else [])]
    return [Stream(term, role, width) for role in roles]


def generator(
    seed: int, purpose: str, block: int = 0, reuse: np.random.Generator | None = None
) -> np.random.Generator:
    """The PCG64 generator of one block of one purpose, its state being a SHA-256 of the three.

    Moving a generator that is no longer needed (`reuse`) is much quicker than making one.
    """
    digest = hashlib.sha256(f"{seed}|{block}|{purpose}".encode()).digest()
    state, increment = divmod(int.from_bytes(digest), 1 << 128)
    result = reuse or np.random.Generator(np.random.PCG64(0))
    result.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": state, "inc": increment | 1},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return result


@cache
def normal_table(midpoints: bool) -> Array:
    """w(s) for s = 0 … 999, then −w(s)."""
    half = special.ndtri(0.5 + (np.arange(1000) + 0.5 * midpoints) / 2000)
    return np.append(half, -half)


class Draws:
    """One scenario's random numbers, a block of `size` replicates (columns) at a time."""

    def __init__(
        self, scheme: Scheme, seed: int, scenario: str, size: int, segments: Sequence[Segment] = ()
    ) -> None:
        self._scheme, self._seed, self._scenario, self.size = scheme, seed, scenario, size
        self._spare = generator(seed, scenario)
        self._segments: dict[tuple[str, str], list[Segment]] = defaultdict(list)
        for segment in segments:
            self._segments[segment.term, segment.role].append(segment)

    def normals(self, term: str, block: int, out: Array) -> None:
        kind = self._scheme.normal
        main, *companion = normal_streams(term, len(out), self._scheme)
        if kind == "native":
            self._generator(main, block).standard_normal(out=out)
        elif kind == "sum":
            uniforms = self._uniforms(main, block).reshape(len(out), _SUMMED, self.size)
            out[:] = uniforms.sum(axis=1) - _SUMMED / 2
        elif kind == "box_muller":
            radius = np.sqrt(-2 * np.log(self._uniforms(main, block)))
            angle = 2 * np.pi * self._uniforms(companion[0], block)
            out[0::2] = radius * np.cos(angle)
            out[1::2] = (radius * np.sin(angle))[: len(out) // 2]
        else:
            entry = self._leading(companion[0], block, 2)
            entry *= 1000
            entry += self._leading(main, block, 1000)
            normal_table(kind == "table_midpoint").take(entry, out=out, mode="clip")

    def others(self, term: str, block: int) -> np.random.Generator:
        """For a term that is not normal."""
        return self._generator(Stream(term, OTHER, 0), block)

    def chi_square(self, stream: Stream, df: int, block: int) -> Array:
        if self._scheme.digits is None:
            return self._generator(stream, block).chisquare(df, self.size)
        return np.asarray(2 * special.gammaincinv(df / 2, self._uniforms(stream, block)[0]))

    def _generator(self, stream: Stream, block: int) -> np.random.Generator:
        purpose = f"{self._scenario}|{stream.term}|{stream.role}"
        return generator(self._seed, purpose, block, self._spare)

    def _residues(self, stream: Stream, block: int, digits: int) -> Array:
        segments = self._segments[stream.term, stream.role]
        return residues(segments, digits, stream.width, block * self.size, self.size)

    def _uniforms(self, stream: Stream, block: int) -> Array:
        """Uniform numbers in (0, 1]."""
        digits = self._scheme.digits
        if digits is None:
            return 1 - self._generator(stream, block).random((stream.width, self.size))
        return np.asarray(self._residues(stream, block, digits) / 10**digits)

    def _leading(self, stream: Stream, block: int, classes: int) -> Array:
        """Which of `classes` equal classes each number falls in, by its leading digits."""
        digits = self._scheme.digits
        if digits is None:
            return self._generator(stream, block).integers(classes, size=(stream.width, self.size))
        numbers = self._residues(stream, block, digits)
        numbers //= 10**digits // classes
        return numbers
