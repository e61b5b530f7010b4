"""The HTML report: one file that asks for nothing outside itself."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ..queries.frames import Results
from ..store import studies
from ..store.studies import Status
from .canvas import render
from .patterns import MOST_PATTERNS, plot_patterns
from .text import number, records

MOST_ROWS = 2000
_MOST_SOURCE = 50_000


@dataclass(frozen=True)
class Content:
    """A kind of study's template, which fills the blocks of `page.html.jinja`, and its values."""

    template: str
    values: Mapping[str, Any]


def report_html(results: Results, status: Status, content: Content) -> str:
    found = studies.record(results.connection, results.study_id)
    patterns = results.view("patterns").drop(columns="study")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "percent": _percent, "records": records}
    return environment.get_template(content.template).render(
        status=status,
        seed=found.seed,
        versions=json.loads(found.versions),
        source=found.source[:_MOST_SOURCE],
        source_is_cut=len(found.source) > _MOST_SOURCE,
        patterns=patterns,
        most_patterns=MOST_PATTERNS,
        most_rows=MOST_ROWS,
        pattern_picture=image(plot_patterns(results, None)) if len(patterns) else None,
        **content.values,
    )


def image(figure: Figure) -> dict[str, Any]:
    data = base64.b64encode(render(figure, "svg", system_fonts=True)).decode()
    return {
        "data": f"data:image/svg+xml;base64,{data}",
        "width": round(100 * figure.get_figwidth()),
    }


def _percent(share: float | None) -> str:
    if share is None or share != share:
        return ""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
