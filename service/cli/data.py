"""Commands that start from files rather than from a stored study."""

from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..report.files import require_new, require_other, write_file
from . import options
from .options import Broker, Db, Decimal, Encoding, Force, Format, Output, Sheet, TableFormat
from .output import command, say, write_frame, write_lines

app = typer.Typer()


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="[STUDY.toml]")] = Path("study.toml"),
    rage: Annotated[bool, typer.Option("--rage", help="Start a RAGE study instead.")] = False,
    force: Force = False,
    db: Db = None,
    broker: Broker = None,
) -> None:
    """Write a commented study file to start from."""
    import tomli_w

    if not force:
        require_new(file)
    starter = resources.files(__package__) / ("rage.toml" if rage else "starter.toml")
    content = starter.read_text(encoding="utf-8").replace(
        'name = "study"\n', tomli_w.dumps({"name": file.stem}), 1
    )
    write_file(file, [content.encode(errors="replace")])
    say(f"Wrote {file}. It runs as it is; edit it, then:")
    say(command(db, "run", str(file)))


@app.command()
def fit(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="CSV, TSV or xlsx; a row per observation.")
    ],
    response: Annotated[str, typer.Option(metavar="COLUMN", help="The measurement.")],
    model: Annotated[
        str,
        typer.Option(
            "--model", metavar="MODEL", help="Such as 'a * b' (crossed) or 'a / b' (nested)."
        ),
    ],
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="FACTOR", help="A fixed factor; may be repeated.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="henderson1 (the default), henderson2, henderson3, ml or reml; may be repeated.",
        ),
    ] = None,
    variance_estimates: Annotated[
        bool,
        typer.Option(
            "--variance-estimates", help="Add unbiased estimates of the sampling variances."
        ),
    ] = False,
    second_response: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Add components of covariance with this.")
    ] = None,
    anova: Annotated[bool, typer.Option("--anova", help="Give only the sums of squares.")] = False,
    study: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a study of this design at these estimates."),
    ] = None,
    force: Force = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    form: Format = TableFormat.table,
    output: Output = None,
    db: Db = None,
    broker: Broker = None,
) -> None:
    """Estimate variance components from data."""
    from ..analysis import fit as analysis

    for each in (output, study):
        require_other(each, data)
    reading: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    result = analysis.fit(
        data,
        response,
        model,
        fixed=fixed or (),
        methods=method or ["henderson1"],
        variance_estimates=variance_estimates,
        second_response=second_response,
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
    if study is not None:
        say(f"Wrote {study}. To see how such estimates vary:")
        say(command(db, "run", str(study)))


@app.command("fit-counts")
def fit_counts(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A file; with --pattern, a stored study.")
    ],
    model: Annotated[
        str | None,
        typer.Option("--model", metavar="MODEL", help="The file is a pattern with these factors."),
    ] = None,
    count_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The pattern's column of counts.")
    ] = None,
    pattern: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stored study's pattern.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    form: Format = TableFormat.table,
    output: Output = None,
    db: Db = None,
    broker: Broker = None,
) -> None:
    """Test Poisson and negative binomial fits to sizes.

    The source is a table of sizes and their frequencies, or a pattern.
    """
    from ..analysis import patterns

    if pattern is None:
        require_other(output, Path(source))
        reading: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
        result = patterns.fit_counts(source, model=model, count_column=count_column, **reading)
    else:
        result = options.lab(db, broker).study(source).fit_counts(pattern)
    if form is TableFormat.table:
        write_lines([repr(result)], output)
    else:
        write_frame(result.classes.merge(result.tests), form, output)
