"""The HTML report: one file that asks for nothing outside itself."""

import base64
import json
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ..queries import rage
from ..queries.frames import Results
from ..queries.overview import overview
from ..queries.self_check import self_check, verdict
from ..queries.views import KEY
from ..store import studies
from ..store.rage import load_summaries
from ..store.studies import Status
from .canvas import render
from .histograms import plot_histograms, plot_overlay
from .patterns import MOST_PATTERNS, plot_patterns
from .rage_figure import MOST_ESTIMATORS, plot_rage
from .text import number, records
from .variances import plot_variances

_DETAILED = 8  # scenarios with histograms
_OPEN_ROWS = 60
_MOST_ROWS = 2000
_MOST_SOURCE = 50_000


def report_html(results: Results, status: Status) -> str:
    found = studies.record(results.connection, results.study_id)
    content = _rage(results) if found.kind == "rage" else _variance(results)
    patterns = results.view("patterns").drop(columns="study")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number, "percent": _percent, "records": records}
    template = (resources.files(__package__) / "page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        status=status,
        kind=found.kind,
        seed=found.seed,
        versions=json.loads(found.versions),
        source=found.source[:_MOST_SOURCE],
        source_is_cut=len(found.source) > _MOST_SOURCE,
        patterns=patterns,
        most_patterns=MOST_PATTERNS,
        most_rows=_MOST_ROWS,
        pattern_picture=_image(plot_patterns(results, None)) if len(patterns) else None,
        **content,
    )


def _image(figure: Figure) -> dict[str, Any]:
    data = base64.b64encode(render(figure, "svg", system_fonts=True)).decode()
    return {
        "data": f"data:image/svg+xml;base64,{data}",
        "width": round(100 * figure.get_figwidth()),
    }


def _percent(share: float | None) -> str:
    if share is None or share != share:
        return ""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _variance(results: Results) -> dict[str, Any]:
    table = overview(results)
    scenarios = table.drop_duplicates(KEY[:2])
    drawable = table[table["basis"] != "theory"].drop_duplicates(KEY[:2])
    step = max((len(drawable) - 1) / (_DETAILED - 1), 1)  # spread over the whole study
    chosen = drawable.iloc[[round(i * step) for i in range(min(len(drawable), _DETAILED))]]
    rivals = table["pattern"].nunique() * table["method"].nunique() > 1
    check = self_check(results)
    return {
        "scenario_count": len(scenarios),
        "row_count": len(table),
        "groups": [
            (key, list(own.itertuples()))
            for key, own in table.head(_MOST_ROWS).groupby(KEY[:2], sort=False)
        ],
        "spans": _spans(table) if len(table) > _OPEN_ROWS else None,
        "zeros": bool((table["p_zero"] > 0).any()),
        "biased": bool((table["bias"].fillna(0) != 0).any()),
        "failures": int(table["failures"].sum()),
        "verdict": verdict(check),
        "agrees": bool(check["agrees"].all()),
        "histograms": [
            _image(plot_histograms(results, key)) | key
            for key in (dict(zip(KEY, each, strict=False)) for each in chosen[KEY[:2]].to_numpy())
        ],
        "drawable_count": len(drawable),
        "overlays": [
            _image(plot_overlay(results, {"component_set": label}))
            for label in chosen["component_set"].unique()[:3]
            if rivals
        ],
        "variances": _image(plot_variances(results, {})),
    }


def _spans(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each estimate's range over the scenarios, and the pattern that is most often best."""
    spans = []
    for (method, component), own in table.groupby(KEY[2:], sort=False):
        best = (
            own.dropna(subset="se")
            .sort_values("se", kind="stable")
            .drop_duplicates("component_set")
        )
        spans.append(
            {
                "method": method,
                "component": component,
                "best": best["pattern"].mode().iloc[0] if len(best) else "",
                **{c: (own[c].min(), own[c].max()) for c in ("true_value", "se", "p_negative")},
                "range": (own["q025"].min(), own["q975"].max()),
            }
        )
    return spans


def _rage(results: Results) -> dict[str, Any]:
    summaries = load_summaries(results.connection, results.study_id)
    shown = dict(list(summaries.items())[:MOST_ESTIMATORS])
    return {
        "comparison": rage.comparison(summaries, None),
        "samples": rage.samples(summaries),
        "coefficients": rage.coefficients(summaries),
        "graphic": _image(plot_rage(shown, "individual", True)) if shown else None,
        "full_graphic": _image(plot_rage(shown, "common", False)) if shown else None,
    }
