"""Models: a formula such as "herd * sire" or "a / b / c", expanded to a list of terms."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

from ... import limits
from ...errors import InputError, located

Term: TypeAlias = tuple[str, ...]
MEAN: Term = ()
RESIDUAL = "residual"

_OPERATORS = frozenset("+*/:()")
_TOKEN = re.compile(r"`[^`]+`|[+*/:()]|[^+*/:()`]+|`")


def term_name(term: Term) -> str:
    return ":".join(term)


@dataclass(frozen=True)
class Model:
    """Factors, and the terms made of them. A term is random if any of its factors is."""

    factors: tuple[str, ...]
    fixed_factors: tuple[str, ...]
    fixed: tuple[Term, ...]
    random: tuple[Term, ...]

    @property
    def components(self) -> tuple[str, ...]:
        return (*map(term_name, self.random), RESIDUAL)


def parse_model(formula: str, fixed: Sequence[str] = ()) -> Model:
    """Expand a formula. A fixed factor that it does not mention joins it as a main effect."""
    with located(f"model {formula[:80]!r}"):
        parser = _Parser(formula)
        sets = parser.parse()
        spelt = {name.casefold(): name for name in parser.factors}
        fixed = [f if f in parser.factors else spelt.get(f.casefold(), f) for f in fixed]
        factors = list(dict.fromkeys([*parser.factors, *fixed]))
        sets += [frozenset([name]) for name in factors[len(parser.factors) :]]
        limits.require(len(factors), limits.MODEL_FACTORS, "factors")
        limits.require(len(sets), limits.MODEL_TERMS, "terms")
        terms = [tuple(f for f in factors if f in each) for each in _margins_first(sets)]
        model = Model(
            factors=tuple(factors),
            fixed_factors=tuple(f for f in factors if f in fixed),
            fixed=tuple(term for term in terms if set(term) <= set(fixed)),
            random=tuple(term for term in terms if not set(term) <= set(fixed)),
        )
        if not model.random:
            raise InputError("every factor is fixed, so there is no component to estimate")
        if RESIDUAL in factors:
            raise InputError(f"{RESIDUAL!r} names the error, which every model has; leave it out")
        if len(set(model.components)) < len(model.components):
            raise InputError("two terms have the same name; rename the factor with ':' in it")
        return model


_Terms: TypeAlias = list[frozenset[str]]


def _margins_first(terms: _Terms) -> _Terms:
    """Keep the written order, except that a term follows all the terms that it contains."""
    ordered: _Terms = []
    for term in terms:
        ordered += sorted((other for other in terms if other <= term), key=len)
    return list(dict.fromkeys(ordered))


def _distinct(terms: Iterable[frozenset[str]]) -> _Terms:
    distinct = list(dict.fromkeys(terms))
    limits.require(len(distinct), limits.MODEL_TERMS, "terms")
    return distinct


class _Parser:
    """Recursive descent over Wilkinson notation: `:` binds tightest, then `*` and `/`, then `+`."""

    def __init__(self, formula: str) -> None:
        self.tokens = [text for token in _TOKEN.findall(formula) if (text := token.strip())][::-1]
        self.factors: list[str] = []
        self.depth = 0

    def parse(self) -> _Terms:
        terms = self._sum()
        if self.tokens:
            self._fail("an operator (+, *, / or :)")
        return terms

    def _take(self, *operators: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in operators else None

    def _fail(self, wanted: str) -> NoReturn:
        found = repr(self.tokens[-1]) if self.tokens else "the end"
        raise InputError(f"expected {wanted} but found {found}")

    def _sum(self) -> _Terms:
        terms = self._product()
        while self._take("+"):
            terms = _distinct(terms + self._product())
        return terms

    def _product(self) -> _Terms:
        left = self._interaction()
        while operator := self._take("*", "/"):
            right = self._interaction()
            if operator == "*":
                crossed = [a | b for a in left for b in right]
                left = sorted(_distinct(left + right + crossed), key=len)
            else:
                left = _distinct(left + [term.union(*left) for term in right])
        return left

    def _interaction(self) -> _Terms:
        left = self._atom()
        while self._take(":"):
            right = self._atom()
            left = _distinct(a | b for a in left for b in right)
        return left

    def _atom(self) -> _Terms:
        if self._take("("):
            self.depth += 1
            limits.require(self.depth, limits.MODEL_BRACKETS, "nested brackets")
            terms = self._sum()
            if not self._take(")"):
                self._fail("')'")
            self.depth -= 1
            return terms
        if not self.tokens or self.tokens[-1] in _OPERATORS or self.tokens[-1] == "`":
            self._fail("a factor")
        name = self.tokens.pop()
        if not name.startswith("`") and re.search(r"[~|^]|\s-|^-|^[01]$", name):
            raise InputError(
                f"{name!r} is not a factor; give only factors joined by + * / or :, as in "
                "'herd * sire' (put `backticks` around a name with such signs in it)"
            )
        name = name.strip("`")
        limits.require(len(name), limits.NAME_LENGTH, "characters in a factor's name")
        if name not in self.factors:
            self.factors.append(name)
            limits.require(len(self.factors), limits.MODEL_FACTORS, "factors")
        return [frozenset([name])]
