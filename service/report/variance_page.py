"""A variance study's part of the HTML report."""

from typing import Any

import pandas as pd

from ..queries.coverage import coverage_ranges
from ..queries.frames import Results
from ..queries.overview import overview
from ..queries.self_check import self_check, verdict
from ..queries.views import KEY
from .coverage import plot_coverage, plot_power
from .histograms import plot_histograms, plot_overlay
from .outcome import missing_variances
from .page import MOST_ROWS, Content, image
from .variances import plot_variances

_DETAILED = 8  # scenarios with histograms
_OPEN_ROWS = 60


def content(results: Results) -> Content:
    table = overview(results)
    scenarios = table.drop_duplicates(KEY[:2])
    drawable = table[table["basis"] != "theory"].drop_duplicates(KEY[:2])
    step = max((len(drawable) - 1) / (_DETAILED - 1), 1)  # spread over the whole study
    chosen = drawable.iloc[[round(i * step) for i in range(min(len(drawable), _DETAILED))]]
    rivals = table["pattern"].nunique() * table["method"].nunique() > 1
    check = self_check(results)
    values = {
        "scenario_count": len(scenarios),
        "row_count": len(table),
        "groups": [
            (key, list(own.itertuples()))
            for key, own in table.head(MOST_ROWS).groupby(KEY[:2], sort=False)
        ],
        "spans": _spans(table) if len(table) > _OPEN_ROWS else None,
        "zeros": bool((table["p_zero"] > 0).any()),
        "biased": bool((table["bias"].fillna(0) != 0).any()),
        "failures": int(table["failures"].sum()),
        "missing_variances": missing_variances(results),
        "verdict": verdict(check),
        "agrees": bool(check["agrees"].all()),
        "histograms": [
            image(plot_histograms(results, key)) | key
            for key in (dict(zip(KEY, each, strict=False)) for each in chosen[KEY[:2]].to_numpy())
        ],
        "drawable_count": len(drawable),
        "overlays": [
            image(plot_overlay(results, {"component_set": label}))
            for label in chosen["component_set"].unique()[:3]
            if rivals
        ],
        "variances": image(plot_variances(results, {})),
        **_confidence(results),
    }
    return Content("variance.html.jinja", values)


def _confidence(results: Results) -> dict[str, Any]:
    coverage, power = (results.view(name).dropna(subset=name) for name in ("coverage", "power"))
    hidden = ["study", "level", "alpha"]
    return {
        "coverage": list(coverage_ranges(coverage).itertuples()),
        "coverage_rows": coverage.drop(columns=hidden, errors="ignore"),
        "coverage_picture": image(plot_coverage(results, {})) if len(coverage) else None,
        "power_rows": power.drop(columns=hidden, errors="ignore"),
        "power_picture": image(plot_power(results, {})) if len(power) else None,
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
