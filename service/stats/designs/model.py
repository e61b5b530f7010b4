"""Models: factors, and the fixed and random terms that are made of them."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

Term: TypeAlias = tuple[str, ...]
MEAN: Term = ()
RESIDUAL = "residual"


def term_name(term: Term) -> str:
    return ":".join(term)


def quoted(factor: str) -> str:
    """A factor's name as a formula must have it."""
    return factor if factor.isidentifier() else f"`{factor}`"


@dataclass(frozen=True)
class Model:
    """Models are equal if their factors and terms are, however they were written.

    `formula`, with `fixed_factors`, gives this model again. `bars` tells that it is in lme4's
    notation, where `response` may stand on the left and `bare` factors outside the bars.
    """

    factors: tuple[str, ...]
    fixed_factors: tuple[str, ...]
    fixed: tuple[Term, ...]
    random: tuple[Term, ...]
    formula: str = field(compare=False)
    bars: bool = field(default=False, compare=False)
    response: str | None = field(default=None, compare=False)
    bare: tuple[str, ...] = field(default=(), compare=False)

    @property
    def components(self) -> tuple[str, ...]:
        return (*map(term_name, self.random), RESIDUAL)

    @property
    def with_factors_declared(self) -> str:
        """The formula, such that no fixed factor's numbered levels pass for a covariate."""
        if not self.bare:
            return self.formula
        fixed = (":".join(f"factor({quoted(factor)})" for factor in term) for term in self.fixed)
        random = (f"(1|{':'.join(map(quoted, term))})" for term in self.random)
        left = f"{quoted(self.response)} " if self.response else ""
        return f"{left}~ {' + '.join([*fixed, *random])}"

    def own_term(self, factor: str) -> Term:
        """The smallest term that holds the factor: itself, with any that it is nested in."""
        terms = [term for term in (*self.fixed, *self.random) if factor in term]
        return min(terms, key=len, default=self.factors)

    def parents(self, factor: str) -> Term:
        """The factors that it is nested in: every term that holds it holds them too.

        Of two that only occur together, the later is taken as nested in the earlier.
        """

        def within(inner: str, outer: str) -> bool:
            return all(outer in term for term in (*self.fixed, *self.random) if inner in term)

        earlier = self.factors[: self.factors.index(factor)]
        return tuple(
            other
            for other in self.factors
            if within(factor, other) and (other in earlier or not within(other, factor))
        )

    def without(self, term: Term) -> "Model":
        """The model less a random term."""
        text = ":".join(map(quoted, term))
        return replace(
            self,
            random=tuple(other for other in self.random if other != term),
            formula=f"{self.formula} - " + (f"(1|{text})" if self.bars else text),
        )
