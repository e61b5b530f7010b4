"""The command that estimates components from data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..report.files import require_other
from .options import (
    Broker,
    Db,
    Decimal,
    Encoding,
    FillDown,
    Force,
    Format,
    MissingCodes,
    Output,
    Sheet,
    TableFormat,
    flag,
)
from .output import command, say, write_frame, write_lines

app = typer.Typer()

_Several = list[str] | None


@app.command()
def fit(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="CSV, TSV, xlsx, xls or ods.")],
    model: Annotated[
        str,
        flag("--model", "'a * b' (crossed), 'a / b' (nested), or lme4's 'y ~ a + (1|b)'.", "MODEL"),
    ],
    response: Annotated[
        _Several,
        flag("--response", "The measurement. Repeat it, or give FIRST..LAST, to stack.", "COLUMN"),
    ] = None,
    fixed: Annotated[
        _Several, flag("--fixed", "A fixed factor; may be repeated.", "FACTOR")
    ] = None,
    method: Annotated[
        _Several,
        flag(
            "--method",
            "henderson1, henderson2, henderson3, ml or reml; may be repeated. Default: henderson1, "
            "or reml if a term is fixed.",
        ),
    ] = None,
    by: Annotated[
        _Several, flag("--by", "A fit for each value; may be repeated.", "COLUMN")
    ] = None,
    variance_estimates: Annotated[
        bool, flag("--variance-estimates", "Add unbiased estimates of the sampling variances.")
    ] = False,
    second_response: Annotated[
        str | None, flag("--second-response", "Add components of covariance with this.", "COLUMN")
    ] = None,
    anova: Annotated[bool, flag("--anova", "Give only the sums of squares.")] = False,
    study: Annotated[
        Path | None, flag("--study", "Write a study of this design at these estimates.", "FILE")
    ] = None,
    force: Force = False,
    across: Annotated[
        str | None, flag("--across", "The response's columns are this factor's levels.", "FACTOR")
    ] = None,
    fill_down: FillDown = False,
    missing: MissingCodes = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    form: Format = TableFormat.table,
    output: Output = None,
    db: Db = None,
    broker: Broker = None,
) -> None:
    """Estimate variance components from data."""
    from ..analysis.fit.function import fit as fit_data

    for each in (output, study):
        require_other(each, data)
    reading: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    result = fit_data(
        data,
        response,
        model,
        fixed=fixed or (),
        methods=method or None,
        by=by or (),
        variance_estimates=variance_estimates,
        second_response=second_response,
        across=across,
        fill_down=fill_down,
        missing=missing or (),
        **reading,
    )
    if anova and result.anova.empty:
        raise InputError("--anova needs one of Henderson's methods")
    if study is not None:
        result.write_study(study, force)
    if form is TableFormat.table and not anova:
        write_lines([repr(result)], output)
    else:
        write_frame(result.anova if anova else result.components, form, output)
        fitted = result._groups[0].design.model
        if not fitted.bars and any(len(term) > 1 for term in fitted.fixed):  # which no table shows
            say(f"Fixed terms: {', '.join(map(':'.join, fitted.fixed))}")
    if study is not None:
        say(f"Wrote {study}. To see how such estimates vary:")
        say(command(db, "run", str(study)))
