"""What a finished run prints: a short table of results, and what to type next."""

from pathlib import Path
from typing import TYPE_CHECKING

from .options import TableFormat
from .output import command, say, write_frame

if TYPE_CHECKING:
    from ..api.study import Study

LARGE_SAMPLE = (
    "Theory gives only large-sample variances for ML, REML and ratios. In a small design they can "
    "be far off, and rank patterns wrongly; simulate before you choose."
)
_MOST_ROWS = 60
_GUIDE = (
    "se: standard error of the estimate. P(≤0): its chance of being negative or exactly 0. "
    "95% of estimates fall between q025 and q975."
)


def show_outcome(study: "Study", form: TableFormat, output: Path | None, db: str | None) -> None:
    status = study.status()
    if status.state != "done":
        say(f"Study {study.name!r} is {status.state}. To go on:")
        say(command(db, "resume", study.name))
        return
    views = (_rage if study.kind == "rage" else _variance)(study, form, output)
    if status.note:
        say(f"Note: {status.note}.")
    count = f"{status.replicates_done:,} {'replications' if study.kind == 'rage' else 'replicates'}"
    say(f"Study {study.name!r} is done: {count}, seed {study.seed}. Next:")
    for words in (*views, ("report", study.name, "-o", "report.html")):
        say(command(db, *words))


def _variance(study: "Study", form: TableFormat, output: Path | None) -> list[tuple[str, ...]]:
    from ..queries.self_check import verdict

    table = study.overview()
    count, failures = len(table), int(table["failures"].sum())
    following: list[tuple[str, ...]] = [
        ("show", study.name, "summaries")
        if table["failures"].notna().any()
        else ("screen", study.name)
    ]
    if form is TableFormat.table and output is None:
        each = count // len(table.drop_duplicates(["pattern", "component_set"]))
        sets = table["component_set"].factorize()[0]  # rival patterns stand together
        table = table.iloc[sets.argsort(kind="stable")].head(max(_MOST_ROWS // each, 1) * each)
        # An estimate that cannot be negative lands on zero instead, so one column serves both.
        chance = (table["p_negative"] + table["p_zero"].fillna(0)).round(4)
        shown = table.assign(p_negative=chance).rename(columns={"p_negative": "P(≤0)"})
        write_frame(
            shown.drop(columns=["study", "basis", "bias", "p_zero", "failures"]), form, None
        )
        say("")
        say(_GUIDE if chance.notna().any() else _GUIDE.partition(" P(")[0])
        if table[table["basis"] == "simulated"][["q025", "q975"]].isna().any(axis=None):
            say("A blank quantile lies beyond the histogram; wider [intervals] would reach it.")
        if (table["basis"] == "theory").any() and len(study.variances(kind="large_sample")):
            say(LARGE_SAMPLE)
        if len(table) < count:
            say(f"These are the first {len(table)} of {count:,} rows.")
            following.insert(0, ("show", study.name, "overview"))
    else:
        write_frame(table, form, output)
    if failures:
        say(f"{failures:,} estimates failed. `summaries` counts them; other figures omit them.")
    if checked := verdict(study.check()):
        say(checked)
    return following


def _rage(study: "Study", form: TableFormat, output: Path | None) -> list[tuple[str, ...]]:
    result = study.rage()
    table = result.compare()
    size = table["subsample_size"].max()
    if form is TableFormat.table and output is None:
        table = table[["estimator", "mean", "sd", "bias", "rmse", "asymptote"]]
    write_frame(table, form, output)
    say("")
    say(
        f"These are for the largest size, {size:,}. rmse: root mean squared error. asymptote: the "
        "fitted mean at infinite size."
    )
    for name, own in result.samples.query("failures > 0").groupby("estimator", sort=False):
        first = own["first_error"].iloc[0]
        say(f"{name!r} failed {own['failures'].sum():,} times, first with: {first}")
    return [("show", study.name, "rage_samples"), ("plot", study.name, "rage")]
