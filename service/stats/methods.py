"""The estimation methods by name."""

from collections.abc import Sequence
from functools import lru_cache

from ..errors import InputError, suggestion
from . import henderson
from .design import Design
from .likelihood import Likelihood
from .model import Model
from .quadratic import QuadraticEstimator

QUADRATIC = {
    "henderson1": henderson.method1,
    "henderson2": henderson.method2,
    "henderson3": henderson.method3,
}
METHODS = (*QUADRATIC, "ml", "reml")


def require_methods(methods: Sequence[str], model: Model) -> None:
    if not methods:
        raise InputError("no method is given")
    for position, method in enumerate(methods):
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}; {suggestion(str(method), METHODS)}")
        if method in methods[:position]:
            raise InputError(f"method {method!r} is given twice")
        henderson.require_applicable(method, model)


@lru_cache(maxsize=2 * len(METHODS))
def estimator(design: Design, method: str) -> QuadraticEstimator | Likelihood:
    """The work that depends on the design alone, shared by all its component sets."""
    design.require_estimable()
    if method in QUADRATIC:
        return QuadraticEstimator(design, QUADRATIC[method](design))
    likelihood = Likelihood(design, restricted=method == "reml")
    likelihood.require_estimable()
    return likelihood
