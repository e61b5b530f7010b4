"""Estimating variance components from data."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import tomli_w

from ..errors import InputError, located
from ..inputs.keys import Name, OneOrMore, plain
from ..inputs.table import FileOptions, Table, frame_table, read_table
from ..report.files import require_new, write_file
from ..report.text import csv_lines, frame_text, paragraph
from ..stats.designs.design import Design
from ..stats.designs.model import parse_model
from ..stats.designs.pattern import tabulate
from ..stats.estimators.methods import estimator, quadratic_among, require_methods
from ..stats.estimators.protocol import Fit
from ..stats.inference import fitting

log = logging.getLogger(__name__)

_DECIMAL = re.compile(r"-?\d*[.,]\d+")
_FLAGS = {
    "negative": "negative: kept as found, but taken as 0 for se and percent.",
    "boundary": "boundary: the best fit is at exactly 0, where se is only a rough guide.",
}


class _Arguments(FileOptions):
    response: Name
    model: str
    fixed: Annotated[list[Name], OneOrMore] = []
    methods: Annotated[list[str], OneOrMore] = ["henderson1"]
    second_response: Name | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `varcomp.fit` found.

    `components` has a row per method and component. `anova` has the sums of squares of
    Henderson's methods, with their expectations. `deviance` is −2 log likelihood, by method.
    """

    components: pd.DataFrame
    anova: pd.DataFrame
    deviance: dict[str, float]
    rows_used: int
    rows_dropped: int
    _formula: str = field(kw_only=True)
    _design: Design = field(kw_only=True)

    def __repr__(self) -> str:
        levels = ", ".join(f"{count:,} of {f}" for f, count in self._design.extent()[0].items())
        parts = [
            f"{self.rows_used:,} rows used, {self.rows_dropped:,} dropped for missing values\n"
            + paragraph(f"Levels: {levels}"),
            frame_text(self.components),
        ]
        flags = [text for flag, text in _FLAGS.items() if flag in set(self.components["flag"])]
        notes = ["se: standard error. percent: share of the total variance.", *flags]
        parts.append("\n".join(map(paragraph, notes)))
        for method, own in self.anova.groupby("method", sort=False):
            heading = f"Sums of squares for {method}, and the expectation of each sum"
            parts.append(f"{heading}\n{frame_text(own.drop(columns='method'))}")
        return "\n\n".join(parts)

    def write_study(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write a study of this design at the first method's estimates, and its cells beside it."""
        path, model, pattern = Path(path), self._design.model, self._design.pattern
        cells = path.with_name(f"{path.stem}_cells.csv")
        if not force:
            require_new(path, cells)
        count = "n"
        while count in map(str.casefold, model.factors):
            count += "_"
        methods = list(self.components["method"].unique())
        values = self.components["estimate"].clip(lower=0).tolist()
        study = {
            "name": path.stem,
            "model": self._formula,
            "fixed": list(model.fixed_factors),
            "methods": methods,
            "replicates": 10_000
            if self._design.cells < 500 or quadratic_among(methods) == methods
            else 1000,
            "patterns": [{"name": "observed", "file": cells.name, "count_column": count}],
            "components": dict(zip(model.components, values, strict=False)),
        }
        rows = zip(*pattern.label_columns(), pattern.n.tolist(), strict=True)
        lines = csv_lines([*model.factors, count], rows)
        write_file(cells, (f"{line}\n".encode() for line in lines))
        head = f"# The components are the {methods[0]} estimates, with negative ones set to 0.\n"
        write_file(path, [(head + tomli_w.dumps(study)).encode()])


def fit(
    data: pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str],
    response: str,
    model: str,
    *,
    fixed: str | Sequence[str] = (),
    methods: str | Sequence[str] = ("henderson1",),
    variance_estimates: bool = False,
    second_response: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> FitResult:
    """Estimate variance components from a DataFrame or a data file with a row per observation.

    Factors are labels, even when they look like numbers. Rows with a missing value are dropped
    and counted. For Henderson's methods, `variance_estimates` adds an unbiased estimate of each
    sampling variance, and `second_response` the components of covariance with that column.
    """
    given = {"response": response, "model": model, "fixed": fixed, "methods": methods}
    options = {"second_response": second_response, "sheet": sheet, "encoding": encoding}
    keys = _Arguments.read(plain({**given, **options, "decimal": decimal}))
    parsed = parse_model(keys.model, keys.fixed)
    require_methods(keys.methods, parsed)
    if (variance_estimates or second_response) and not quadratic_among(keys.methods):
        raise InputError("variance estimates and a second response need one of Henderson's methods")
    table = _table(data, parsed.factors, keys)
    for factor, labels in zip(parsed.factors, table.labels, strict=True):
        if factor in parsed.fixed_factors and sum(map(bool, map(_DECIMAL.fullmatch, labels))) > 9:
            log.warning("%r is a factor of %d levels; there are no covariates", factor, len(labels))
    with located(str(data) if isinstance(data, str | os.PathLike) else "the data"):
        pattern, cell = tabulate(table.codes, np.ones(len(table.codes), dtype=int), table.labels)
        design = Design(parsed, pattern)
        responses = [fitting.reduce_response(design, cell, each) for each in table.numbers.T]
        fits = {method: fitting.fit(design, method, responses[0]) for method in keys.methods}
    components = pd.concat(
        [_rows(design, *each, responses) for each in fits.items()], ignore_index=True
    )
    wanted = {"unbiased_variance": variance_estimates, "covariance": second_response}
    unwanted = [column for column, asked in wanted.items() if not asked]
    columns = ["method", "source", "df", "sum_of_squares", "mean_square", "expectation"]
    return FitResult(
        components.drop(columns=unwanted),
        pd.DataFrame(
            [row for each in fits.items() for row in _sums(design, *each, responses[0])],
            columns=columns,
        ),
        {method: found.deviance for method, found in fits.items() if found.deviance is not None},
        len(table.codes),
        table.dropped,
        _formula=keys.model,
        _design=design,
    )


def _table(data: Any, factors: Sequence[str], keys: _Arguments) -> Table:
    numbers = [keys.response, *([keys.second_response] if keys.second_response else [])]
    if isinstance(data, str | os.PathLike):
        return read_table(Path(data), factors, numbers, keys)
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"the data must be a DataFrame or a file's path ({error})") from None
    return frame_table(frame, factors, numbers)


def _rows(
    design: Design, method: str, found: Fit, responses: Sequence[fitting.Response]
) -> pd.DataFrame:
    solver = estimator(design, method)
    estimates, kept = found.estimates, np.maximum(found.estimates, 0)
    boundary = (estimates == 0) & (solver.forms is None)
    table = pd.DataFrame(
        {
            "method": method,
            "component": design.model.components,
            "estimate": estimates,
            "se": np.sqrt(np.maximum(solver.covariance(kept).diagonal(), 0)),
            "percent": 100 * kept / (kept.sum() or np.nan),
            "flag": np.select([estimates < 0, boundary], ["negative", "boundary"], ""),
            "unbiased_variance": np.nan,
            "covariance": np.nan,
        }
    )
    if forms := solver.forms:
        each = (forms.unbiased_variance(estimates[:, None], k)[0] for k in range(len(estimates)))
        table["unbiased_variance"] = list(each)
        table["covariance"] = fitting.covariance_components(forms, responses[0], responses[-1])
    return table


def _sums(
    design: Design, method: str, found: Fit, y: fitting.Response
) -> Iterator[tuple[Any, ...]]:
    forms, names = estimator(design, method).forms, design.model.components
    if forms is None:
        return
    totals = forms.sums_of_squares(y.sample)[:, 0]
    rows = zip(names, forms.sums.df, totals, forms.sums.expectation, strict=True)
    for name, df, total, coefficients in rows:
        terms = (
            f"{'-' if value < 0 else '+'} {abs(value):.6g} {each}"
            for each, value in zip(names, coefficients, strict=True)
            if value
        )
        mean = total / df if df > 0 else np.nan
        yield method, name, round(df), total, mean, " ".join(terms).removeprefix("+ ")
