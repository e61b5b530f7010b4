"""Drawing scaled cell means and within-cell sums of squares, never single observations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, diagonal
from ..designs.design import Design
from ..designs.model import RESIDUAL, Term, term_name
from .power_residue import Segment
from .scenario import Scenario
from .streams import Draws, Scheme, Stream, normal_streams

_SECOND = " (second trait)"
_WITHIN = Stream("within cells", "chi_square", 1)
_SECOND_WITHIN = Stream("within cells" + _SECOND, "chi_square", 1)


@dataclass(frozen=True, eq=False)
class Block:
    """A column per replicate. `chi` is the within-cell sum of squares over σ_e."""

    u: Array
    chi: Array
    second_u: Array | None = None
    second_chi: Array | None = None


def block_size(design: Design) -> int:
    """Replicates drawn together. Stored studies' draws depend on it: it must never change."""
    rows = max([design.cells, *(_normals(design, term) for term in design.kin)])
    return min(max((1 << 18) >> rows.bit_length(), 4), 1 << 13)


def _normals(design: Design, term: Term | None) -> int:
    """How many a replicate draws for the term."""
    if term in design.kin:
        return design.kin[term].needed.relationship.rank
    return design.cells if term is None else design.levels[term]


def _sources(design: Design, scheme: Scheme) -> list[tuple[str, Term | None]]:
    """The named sets of normals. None stands for the one with a normal per cell.

    A saturated term and the error add up to one normal, unless the scheme is a historic one,
    which is studied for the sake of its flaws.
    """
    merged = [term for term in design.model.random if design.saturated(term) and scheme == Scheme()]
    own = [(term_name(term), term) for term in design.model.random if term not in merged]
    return [*own, (" + ".join([*map(term_name, merged), RESIDUAL]), None)]


def streams(scenario: Scenario, scheme: Scheme) -> list[Stream]:
    design = scenario.design
    traits = [("", _WITHIN), *([(_SECOND, _SECOND_WITHIN)] if scenario.second else [])]
    found = []
    for suffix, within in traits:
        for name, term in _sources(design, scheme):
            found += normal_streams(name + suffix, _normals(design, term), scheme)
        found += [within] if design.within_df else []
    return found


class Sampler:
    def __init__(
        self, scenario: Scenario, scheme: Scheme, seed: int, segments: Sequence[Segment] = ()
    ) -> None:
        design = self._design = scenario.design
        self.size = block_size(design)
        self._draws = Draws(scheme, seed, scenario.digest, self.size, segments)
        self._sources = _sources(design, scheme)
        parts = [
            diagonal(np.ones(design.cells)) if term is None else design.incidence(term)
            for _, term in self._sources
        ]
        ends = list(accumulate(part.shape[1] for part in parts))
        self._spans = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        incidence = sparse.hstack(parts, format="csr")
        variance = self._variances(scenario.components)
        self._loading: Matrix = incidence @ diagonal(np.sqrt(variance))
        self._normals = np.empty((ends[-1], self.size))
        self._unrelated = {
            term: np.empty((_normals(design, term), self.size)) for term in design.kin
        }
        self._second: tuple[Matrix, Matrix] | None = None
        if scenario.second:
            shared = self._variances(scenario.covariances) / np.sqrt(np.maximum(variance, 1e-300))
            own = np.maximum(self._variances(scenario.second.components) - shared**2, 0)
            self._second = (incidence @ diagonal(shared), incidence @ diagonal(np.sqrt(own)))

    def _variances(self, components: Array) -> Array:
        """The variance that each normal stands for."""
        design = self._design
        separate = [term for _, term in self._sources if term is not None]
        own = [components[design.model.random.index(term)] for term in separate]
        merged = components * [*(term not in separate for term in design.model.random), True]
        shared = np.repeat(own, [design.levels[term] for term in separate])
        return np.append(shared, design.cell_variance(merged, design.n))

    def _fill(self, block: int, suffix: str) -> Array:
        for (name, term), span in zip(self._sources, self._spans, strict=True):
            if term in self._unrelated:
                kin = self._design.kin[term].needed
                self._draws.normals(name + suffix, block, self._unrelated[term])
                self._normals[span] = kin.relationship.root_times(self._unrelated[term])[
                    kin.members
                ]
            else:
                self._draws.normals(name + suffix, block, self._normals[span])
        return self._normals

    def _chi_square(self, stream: Stream, block: int) -> Array:
        df = self._design.within_df
        return self._draws.chi_square(stream, df, block) if df else np.zeros(self.size)

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        """The replicates `start` ≤ r < `stop`."""
        for index in range(start // self.size, (stop - 1) // self.size + 1):
            first = index * self.size
            yield self.draw(index, slice(max(start - first, 0), stop - first))

    def draw(self, block: int, columns: slice) -> Block:
        """Some replicates of a block. The whole block is drawn, so they never depend on which."""
        u = (self._loading @ self._fill(block, ""))[:, columns]
        chi = self._chi_square(_WITHIN, block)[columns]
        if self._second is None:
            return Block(u, chi)
        second = self._second[0] @ self._normals
        second += self._second[1] @ self._fill(block, _SECOND)
        return Block(u, chi, second[:, columns], self._chi_square(_SECOND_WITHIN, block)[columns])
