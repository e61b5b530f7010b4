"""The mixed-model equations, solved for many replicates at once.

With ratios γ = σ/σ_e the cell means have covariance σ_e·H, H = diag(1/n) + Σ γ_k Z_k Z_k'.
A saturated term only changes the cells' weights. The largest other term, the *block*, is
eliminated level by level. The rest, the *border*, leaves a dense system with a side of their
levels. Arrays hold a column per replicate; one column is shared by all replicates.

Every step is an analytic function of γ, so the derivatives can be differentiated again by
giving γ an imaginary part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, column_dots, indicator
from ..designs.design import Design
from ..designs.model import COVARIATES, MEAN, Term
from ..designs.projection import fixed_columns, require_dense


@dataclass(frozen=True)
class Factorisation:
    ratios: Array
    weight: Array  # of each cell
    total: Array  # of each block's weights
    shrink: Array  # the block's effect per unit of its weighted total
    leak: Array  # 1 − shrink·total: what the block's effect leaves of its total
    links: Array  # weights shared by a block and a border column
    scale: Array  # γ of each border column, or 1 if it is fixed
    gram: Array  # Z'H₀⁻¹Z of the border, where H₀ holds the cells and the block
    system: Array
    inverse: Array


class Elimination:
    """The `System` for a design with few levels outside its largest term."""

    ceiling = 32.0

    def __init__(self, design: Design, fixed: Sequence[Term]) -> None:
        random = design.model.random
        self._cell_term = next((k for k, t in enumerate(random) if design.saturated(t)), None)
        shared = [term for term in random if not design.saturated(term)]
        block = max(
            (*(t for t in fixed if t != COVARIATES), *shared),
            key=design.levels.__getitem__,
            default=MEAN,
        )
        self._block_term = random.index(block) if block in random else None
        self._block_fixed = block in fixed
        self._block = design.level[block]
        self._sum_blocks = indicator(self._block, design.levels[block]).T.tocsr()

        border = [term for term in shared if term != block]
        require_dense(design, border + [term for term in fixed if term != block])
        parts = [indicator(design.level[term], design.levels[term]) for term in border]
        owners = [random.index(term) for term in border for _ in range(design.levels[term])]
        x, largest = fixed_columns(design, fixed)
        self.fixed_rank: int = x.shape[1]
        parts.append(x[:, largest:] if self._block_fixed else x)
        self._border: Matrix = sparse.hstack(
            [sparse.csr_array((design.cells, 0)), *parts], format="csr"
        )
        self._sum_border = self._border.T.tocsr()
        self.side: int = self._border.shape[1]
        self._owner = np.zeros((self.side, len(random)))
        self._owner[np.arange(len(owners)), owners] = 1
        self._random = self._owner.sum(axis=1)
        self._links = _Pairs(self._sum_blocks.T.tocsr(), self._border)
        self._pairs = _Pairs(self._border, self._border)
        self._sum_links = indicator(self._links.rows, design.levels[block]).T.tocsr()
        area = design.levels[block] * self.side
        self._stack_densely = area <= 20_000 or area <= 16 * len(self._links.rows)
        self.entries = design.cells + self.side**2 + (area if self._stack_densely else 0)

    def prepared(self, means: Array) -> Array:
        return means

    def factor(self, ratios: Array, counts: Array) -> Factorisation:
        """With w = n/(1 + γ_cell·n), B the block's incidence and Z the border's:

        t = B'w,  s = γ_block/(1 + γ_block·t),  C = B'diag(w)Z
        H₀⁻¹ = diag(w) − diag(w) B diag(s) B' diag(w)
        G = Z'H₀⁻¹Z = Z'diag(w)Z − C'diag(s)C,  and the system is M = G·diag(γ) + I.

        A fixed block is the limit s = 1/t. A fixed column of Z has γ = 1, and 0 in I.
        """
        weight = counts / (1 + self._ratio(ratios, self._cell_term) * counts)
        total = self._sum_blocks @ weight
        if self._block_fixed:
            shrink, leak = 1 / total, np.zeros_like(total)
        else:
            ratio = self._ratio(ratios, self._block_term)
            leak = 1 / (1 + ratio * total)
            shrink = ratio * leak
        links = self._links.sums @ weight
        gram = -self._cross(links, shrink)
        gram[:, self._pairs.rows, self._pairs.columns] += (self._pairs.sums @ weight).T
        scale = ratios.T @ self._owner.T + (1 - self._random)
        system = gram * scale[:, None, :] + np.diag(self._random)
        inverse = np.linalg.inv(system) if self.side > 1 else 1 / system
        return Factorisation(
            ratios, weight, total, shrink, leak, links, scale, gram, system, inverse
        )

    def log_determinant(self, parts: Factorisation, counts: Array) -> Array:
        """log|H| + log|X'H⁻¹X|, less the log determinant of diag(1/n)."""
        result = np.log(parts.total if self._block_fixed else 1 / parts.leak).sum(axis=0)
        if self._cell_term is not None:
            result += np.log1p(parts.ratios[self._cell_term] * counts).sum(axis=0)
        if self.side:
            result += np.linalg.slogdet(parts.system)[1]
        return np.asarray(result)

    def traces(self, parts: Factorisation) -> Array:
        """tr(P Z_k Z_k') for every random term: the derivatives of the log determinant.

        In the symbols of `factor`, P = H₀⁻¹ − H₀⁻¹ Z K Z' H₀⁻¹ with the kernel K = diag(γ)·M⁻¹.
        Level b of the block has the leverage h_b = (C K C')_bb and the leak l_b = 1 − s_b·t_b.

        border term:  the sum of (M⁻¹G)_ii over its columns
        block:        Σ_b l_b·(t_b − l_b·h_b)
        cells:        Σ_b [t_b + s_b·(2(C K C₂')_bb − t₂_b·(1 + s_b·h_b))] − tr(K Z'diag(w²)Z)

        where t₂ and C₂ are t and C with w² for w.
        """
        result = self._owner.T @ np.einsum("rij,rji->ir", parts.inverse, parts.gram)
        kernel = parts.scale[:, :, None] * parts.inverse
        through = self._through(parts.links, kernel)
        leverage = self._sum_links @ (through * parts.links)
        if self._block_term is not None:
            net = parts.leak * (parts.total - parts.leak * leverage)
            result[self._block_term] = net.sum(axis=0)
        if self._cell_term is not None:
            square = parts.weight * parts.weight
            squares = self._sum_blocks @ square
            mixed = self._sum_links @ (through * (self._links.sums @ square))
            own = kernel[:, self._pairs.rows, self._pairs.columns].T
            net = parts.total + parts.shrink * (2 * mixed - squares * (1 + parts.shrink * leverage))
            result[self._cell_term] = net.sum(axis=0) - column_dots(own, self._pairs.sums @ square)
        return np.asarray(result)

    def trace_products(self, ratios: Array, counts: Array) -> tuple[Array, Array]:
        """tr(P V_i P V_j) = −∂tr(P V_i)/∂γ_j, by f'(γ) = Im f(γ + ih)/h."""
        step = 1e-40
        each = (ratios + 1j * step * unit[:, None] for unit in np.eye(len(ratios)))
        rows = np.array([self.traces(self.factor(own, counts)) for own in each]).transpose(2, 0, 1)
        return rows[:, 0].real, -(rows.imag + rows.imag.mT) / (2 * step)

    def averages(self, parts: Factorisation, means: Array) -> None:
        return None

    def quadratic(self, parts: Factorisation, means: Array) -> tuple[Array, Array]:
        """ȳ'Pȳ, and |Z_k'Pȳ|² for every random term: its derivatives, negated.

        With the effects γ_k Z_k'Pȳ and the errors e that they leave, Pȳ = w·e, and
        ȳ'Pȳ = Σ w·e² + Σ_k γ_k |Z_k'Pȳ|².
        """
        scores = np.zeros((len(parts.ratios), means.shape[1]))
        if self.side:
            solution = np.zeros((self.side, means.shape[1]))
            # Large ratios make the system ill-conditioned; solving for the remainder mends that.
            for _ in range(2 if parts.ratios.max() > 1e3 else 1):
                right = self._sum_border @ (parts.weight * self._sweep(parts, means)[0])
                right -= self._random[:, None] * solution
                if len(parts.inverse) == 1:
                    step = parts.inverse[0] @ right
                else:
                    step = np.einsum("rij,jr->ir", parts.inverse, right)
                solution += step
                means = means - self._border @ (parts.scale.T * step)
            scores += self._owner.T @ (solution * solution)
        errors, totals = self._sweep(parts, means)
        if self._block_term is not None:
            totals *= parts.leak
            scores[self._block_term] = column_dots(totals, totals)
        weighted = parts.weight * errors
        # A sum of penalised squares, so that nothing cancels when the ratios are large.
        value = column_dots(weighted, errors) + (parts.ratios * scores).sum(axis=0)
        if self._cell_term is not None:
            scores[self._cell_term] = column_dots(weighted, weighted)
        return value, scores

    @staticmethod
    def _ratio(ratios: Array, term: int | None) -> Array:
        return np.zeros_like(ratios[0]) if term is None else np.asarray(ratios[term])

    def _sweep(self, parts: Factorisation, values: Array) -> tuple[Array, Array]:
        """What is left of `values` after the block's effects, and the block's weighted totals."""
        totals = self._sum_blocks @ (parts.weight * values)
        return values - (parts.shrink * totals)[self._block], totals

    def _cross(self, links: Array, weights: Array) -> Array:
        """C' diag(weights) C for each replicate, where C has the entries `links`."""
        weighted = links * np.sqrt(weights)[self._links.rows]
        if self._stack_densely:
            stacked = self._links.stack(weighted)
            return np.asarray(stacked.mT @ stacked)  # NumPy sees the symmetry, and does half
        return np.array([(each.T @ each).toarray() for each in self._links.each(weighted)])

    def _through(self, links: Array, kernel: Array) -> Array:
        """The entries of C·kernel at the places of C's own."""
        rows, columns = self._links.rows, self._links.columns
        if self._stack_densely:
            return np.asarray((self._links.stack(links) @ kernel)[:, rows, columns].T)
        result = np.empty_like(links)
        step = max(1, 2_000_000 // self.side)
        for r, matrix in enumerate(self._links.each(links)):
            for first in range(0, matrix.shape[0], step):
                last = min(first + step, matrix.shape[0])
                span = slice(matrix.indptr[first], matrix.indptr[last])
                piece = matrix if matrix.shape[0] <= step else matrix[first:last]
                result[span, r] = (piece @ kernel[r])[rows[span] - first, columns[span]]
        return result


class _Pairs:
    """The nonzero places of left' diag(w) right; `sums @ w` gives their values."""

    def __init__(self, left: Matrix, right: Matrix) -> None:
        self.shape = (left.shape[1], right.shape[1])
        entries = left.tocoo()
        cells, rows, repeated = entries.row, entries.col, right[entries.row].tocoo()
        entry, columns = repeated.row, repeated.col
        flat = rows[entry].astype(np.int64) * self.shape[1] + columns
        places, place = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(places, max(self.shape[1], 1))
        self._starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        self.sums: Matrix = sparse.csr_array(
            (entries.data[entry] * repeated.data, (place, cells[entry])),
            shape=(len(places), left.shape[0]),
        )

    def stack(self, values: Array) -> Array:
        result = np.zeros((values.shape[1], *self.shape), dtype=values.dtype)
        result[:, self.rows, self.columns] = values.T
        return result

    def each(self, values: Array) -> Iterator[Matrix]:
        for column in np.ascontiguousarray(values.T):
            yield sparse.csr_array((column, self.columns, self._starts), shape=self.shape)
