"""A RAGE study's part of the HTML report."""

from ..queries import rage
from ..queries.frames import Results
from ..store.rage import load_summaries
from .page import Content, image
from .rage_figure import MOST_ESTIMATORS, plot_rage


def content(results: Results) -> Content:
    summaries = load_summaries(results.connection, results.study_id)
    shown = dict(list(summaries.items())[:MOST_ESTIMATORS])
    values = {
        "comparison": rage.comparison(summaries, None),
        "samples": rage.samples(summaries),
        "coefficients": rage.coefficients(summaries),
        "graphic": image(plot_rage(shown, "individual", True)) if shown else None,
        "full_graphic": image(plot_rage(shown, "common", False)) if shown else None,
    }
    return Content("rage.html.jinja", values)
