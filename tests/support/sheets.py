"""Random gauge studies, laid out as people keep them."""

import csv
import io

import numpy as np
import pandas as pd

STATISTICS = {"mean": np.mean, "range": np.ptp, "sum": np.sum, "sd": lambda y: np.std(y, ddof=1)}
WORDS = [
    {"mean": "Average", "range": "Range", "sum": "Total", "sd": "St. dev."},
    {"mean": "Keskiarvo", "range": "Vaihteluväli", "sum": "Yhteensä", "sd": "Hajonta"},
    {"mean": "Ortalama", "range": "Fark", "sum": "Toplam", "sd": "Sapma"},
]
LAYOUTS = ("long", "long, labelled once", "trials across", "parts across", "subtotals")
OPERATORS = ["Ann", "Bob", "Zoë", "Dev"]


def measurements(rng, scores=False):
    """y[operator, part, trial]"""
    shape = (rng.integers(2, 5), rng.integers(5, 11), rng.integers(2, 5))
    y = sum(rng.normal(0, sd, size) for sd, size in ((0.3, (shape[0], 1, 1)), (1, (shape[1], 1))))
    y = y + rng.normal(0, rng.choice([0.2, 0.5, 1]), shape)
    if scores:
        return np.clip(np.round(y + 2), 0, rng.choice([1, 2, 4, 9])) * rng.choice([1, 1, 5])
    return np.round(y + rng.choice([0, 10, 500]), rng.integers(2, 4))


def long_frame(y):
    operator, part, _ = np.indices(y.shape).reshape(3, -1)
    return pd.DataFrame(
        {"operator": np.array(OPERATORS)[operator], "part": part + 1, "y": y.ravel()}
    )


def lay_out(y, layout, statistics=(), words=WORDS[0]):
    """The rows of a sheet, and the arguments that read it."""
    _, parts, trials = y.shape

    def summaries(values):
        return [(words[name], round(float(STATISTICS[name](values)), 4)) for name in statistics]

    def with_summaries(values):
        return [*values.tolist(), *(value for _, value in summaries(values))]

    extra = [words[name] for name in statistics]
    numbered = [f"t{trial + 1}" for trial in range(trials)]
    rows, keys = [["operator", "part", "trial", "y"]], {"response": "y"}
    if layout == "trials across":
        rows = [["operator", "part", *numbered, *extra]]
        keys = {"response": f"t1..{rows[0][-1]}"}
    elif layout == "parts across":
        rows = [["operator", "trial", *range(1, parts + 1), *extra[:1]]]
        keys = {"response": f"1..{rows[0][-1]}", "across": "part", "fill_down": True}
    for operator, own in zip(OPERATORS, y, strict=False):
        if layout == "trials across":
            rows += [[operator, p + 1, *with_summaries(own[p])] for p in range(parts)]
        elif layout == "parts across":
            table = np.array([with_summaries(each) for each in own]).T
            for t, name in enumerate([*range(1, trials + 1), *extra]):
                rows.append(
                    [
                        operator if t == 0 else "",
                        name,
                        *with_summaries(table[t])[: len(rows[0]) - 2],
                    ]
                )
        else:
            for p, cell in enumerate(own):
                lines = [*zip(numbered, cell.tolist(), strict=True)]
                for t, line in enumerate(
                    lines + ([] if layout == "subtotals" else summaries(cell))
                ):
                    once = layout == "long, labelled once"
                    labels = ["" if once and (p or t) else operator, "" if once and t else p + 1]
                    rows.append([*labels, *line])
            if layout == "subtotals":
                rows += [[operator, word, "", value] for word, value in summaries(own)]
    return rows, keys | ({"fill_down": True} if "once" in layout else {})


def as_text(rows, delimiter=",", decimal="."):
    def field(value):
        return f"{value:.12g}".replace(".", decimal) if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([map(field, row) for row in rows])
    return text.getvalue()
