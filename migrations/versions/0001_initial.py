"""The tables and the result views."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_SCENARIO = """
    FROM study s
    JOIN scenario n USING (study_id)
    {join} pattern p USING (study_id, pattern_id)
    {join} component_set c USING (study_id, set_id)"""
_KEY = """s.name AS study, p.name AS pattern, c.label AS component_set,
    t.method, t.component, t.true_value"""
_TARGET = _SCENARIO.format(join="JOIN") + " JOIN target t USING (study_id, scenario_id)"
_BY_TARGET = (
    "USING (study_id, scenario_id, target_id) ORDER BY s.study_id, n.scenario_id, t.target_id"
)
_ESTIMATOR = "FROM study s JOIN rage_estimator e USING (study_id)"
_BY_ESTIMATOR = "USING (study_id, estimator_id) ORDER BY s.study_id, e.estimator_id"

_VIEWS = {
    "variances": f"""
        SELECT {_KEY}, t.variance, t.se, t.kind
        {_TARGET} WHERE t.variance IS NOT NULL ORDER BY s.study_id, n.scenario_id, t.target_id""",
    "summaries": f"""
        SELECT {_KEY}, y.replicates, y.failures, y.mean, y.mean_se, y.bias, y.variance,
            y.variance_se, y.mse, y.skewness, y.excess_kurtosis, y.p_negative, y.p_negative_se,
            y.p_zero, y.conditioning_gain
        {_TARGET} JOIN tally y {_BY_TARGET}""",
    "histograms": f"""
        SELECT {_KEY}, b.bin, b.lower_edge, b.upper_edge, b.probability, b.probability_se,
            b.simulated, b.exact
        {_TARGET} JOIN histogram_bin b {_BY_TARGET}, b.bin""",
    "distributions": f"""
        SELECT {_KEY}, d.p_negative, d.skewness, d.excess_kurtosis, d.q025, d.q05, d.q25, d.q50,
            d.q75, d.q95, d.q975, d.error_bound
        {_TARGET} JOIN distribution d {_BY_TARGET}""",
    "patterns": """
        SELECT s.name AS study, p.name AS pattern, p.observations, p.filled_cells, p.levels,
            p.share_filled, p.share_singletons, p.note
        FROM study s JOIN pattern p USING (study_id) ORDER BY s.study_id, p.pattern_id""",
    "cells": """
        SELECT s.name AS study, p.name AS pattern, c.label AS cell, c.n
        FROM study s JOIN pattern p USING (study_id) JOIN cell c USING (study_id, pattern_id)
        ORDER BY s.study_id, p.pattern_id, c.cell_id""",
    "component_sets": """
        SELECT s.name AS study, c.label AS component_set, v.component, v.value
        FROM study s JOIN component_set c USING (study_id)
        JOIN component_value v USING (study_id, set_id)
        ORDER BY s.study_id, c.set_id, v.component_id""",
    "streams": f"""
        SELECT s.name AS study, p.name AS pattern, c.label AS component_set, r.term, r.role,
            r.generator, r.normal, r.x, r.u0, s.seed, r.start + 1 AS first_replicate,
            CASE WHEN r.stop < s.replicates THEN r.stop ELSE s.replicates END AS last_replicate
        {_SCENARIO.format(join="LEFT JOIN")} JOIN stream r USING (study_id, scenario_id)
        ORDER BY s.study_id, n.scenario_id, r.stream_id""",
    "rage_samples": f"""
        SELECT s.name AS study, e.name AS estimator, r.subsample_size, r.estimates, r.failures,
            r.mean, r.sd, r.sd_of_mean, r.skewness, r.excess_kurtosis, r.q1, r.median, r.q3,
            r.bias, r.rmse, r.first_error
        {_ESTIMATOR} JOIN rage_sample r {_BY_ESTIMATOR}, r.subsample_size""",
    "rage_coefficients": f"""
        SELECT s.name AS study, e.name AS estimator, r.regression, r.exponent, r.estimate, r.se
        {_ESTIMATOR} JOIN rage_coefficient r {_BY_ESTIMATOR}, r.term_id""",
}


def upgrade() -> None:
    _create_tables()
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def _create_tables() -> None:
    op.create_table(
        "study",
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("seed", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("versions", sa.Text(), nullable=False),
        sa.Column("replicates", sa.BigInteger(), nullable=False),
        sa.Column("done", sa.BigInteger(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.Column("target_se", sa.Double()),
        sa.Column("on_queue", sa.Boolean(), nullable=False),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("active_at", sa.Double()),
        sa.Column("rate_since", sa.Double()),
        sa.Column("rate_done", sa.BigInteger()),
        sa.Column("note", sa.Text()),
        sa.Column("last_error", sa.Text()),
        sa.CheckConstraint(
            "state IN ('open', 'paused', 'failed', 'done')", name=op.f("ck_study_state")
        ),
        sa.CheckConstraint("done <= total", name=op.f("ck_study_progress")),
        sa.PrimaryKeyConstraint("study_id", name="pk_study"),
        sa.UniqueConstraint("name", name="uq_study_name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "component_set",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("set_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_component_set_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "set_id", name="pk_component_set"),
    )
    op.create_table(
        "interval_edge",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("edge_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("absolute", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_interval_edge_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "edge_id", name="pk_interval_edge"),
    )
    op.create_table(
        "pattern",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pattern_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("levels", sa.Text(), nullable=False),
        sa.Column("observations", sa.BigInteger(), nullable=False),
        sa.Column("filled_cells", sa.BigInteger(), nullable=False),
        sa.Column("share_filled", sa.Double(), nullable=False),
        sa.Column("share_singletons", sa.Double(), nullable=False),
        sa.Column("note", sa.Text()),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_pattern_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "pattern_id", name="pk_pattern"),
    )
    op.create_table(
        "rage_column",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_rage_column_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", name="pk_rage_column"),
    )
    op.create_table(
        "rage_estimator",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("estimator_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("true_value", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_rage_estimator_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "estimator_id", name="pk_rage_estimator"),
    )
    op.create_table(
        "cell",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pattern_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("cell_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("n", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id", "pattern_id"],
            ["pattern.study_id", "pattern.pattern_id"],
            name="fk_cell_pattern",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "pattern_id", "cell_id", name="pk_cell"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "component_value",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("set_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("component_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id", "set_id"],
            ["component_set.study_id", "component_set.set_id"],
            name="fk_component_value_component_set",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "set_id", "component_id", name="pk_component_value"),
    )
    op.create_table(
        "pattern_layout",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pattern_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("layout", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id", "pattern_id"],
            ["pattern.study_id", "pattern.pattern_id"],
            name="fk_pattern_layout_pattern",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "pattern_id", name="pk_pattern_layout"),
    )
    op.create_table(
        "rage_coefficient",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("estimator_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("term_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("regression", sa.Text(), nullable=False),
        sa.Column("exponent", sa.Double(), nullable=False),
        sa.Column("estimate", sa.Double()),
        sa.Column("se", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id", "estimator_id"],
            ["rage_estimator.study_id", "rage_estimator.estimator_id"],
            name="fk_rage_coefficient_rage_estimator",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "estimator_id", "term_id", name="pk_rage_coefficient"),
    )
    op.create_table(
        "rage_estimates",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("estimator_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("subsample_size", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.Column("first_error", sa.Text()),
        sa.ForeignKeyConstraint(
            ["study_id", "estimator_id"],
            ["rage_estimator.study_id", "rage_estimator.estimator_id"],
            name="fk_rage_estimates_rage_estimator",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint(
            "study_id", "estimator_id", "subsample_size", "start", name="pk_rage_estimates"
        ),
    )
    op.create_table(
        "rage_sample",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("estimator_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("subsample_size", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("estimates", sa.BigInteger(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("mean", sa.Double()),
        sa.Column("sd", sa.Double()),
        sa.Column("sd_of_mean", sa.Double()),
        sa.Column("skewness", sa.Double()),
        sa.Column("excess_kurtosis", sa.Double()),
        sa.Column("q1", sa.Double()),
        sa.Column("median", sa.Double()),
        sa.Column("q3", sa.Double()),
        sa.Column("bias", sa.Double()),
        sa.Column("rmse", sa.Double()),
        sa.Column("lower_whisker", sa.Double()),
        sa.Column("upper_whisker", sa.Double()),
        sa.Column("below", sa.BigInteger(), nullable=False),
        sa.Column("above", sa.BigInteger(), nullable=False),
        sa.Column("points", sa.LargeBinary(), nullable=False),
        sa.Column("first_error", sa.Text()),
        sa.ForeignKeyConstraint(
            ["study_id", "estimator_id"],
            ["rage_estimator.study_id", "rage_estimator.estimator_id"],
            name="fk_rage_sample_rage_estimator",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint(
            "study_id", "estimator_id", "subsample_size", name="pk_rage_sample"
        ),
    )
    op.create_table(
        "scenario",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pattern_id", sa.Integer()),
        sa.Column("set_id", sa.Integer()),
        sa.Column("batch_size", sa.BigInteger(), nullable=False),
        sa.Column("cut", sa.BigInteger(), nullable=False),
        sa.Column("goal", sa.BigInteger(), nullable=False),
        sa.Column("done", sa.BigInteger(), nullable=False),
        sa.Column("settled", sa.Boolean(), nullable=False),
        sa.CheckConstraint("done <= cut AND cut <= goal", name=op.f("ck_scenario_progress")),
        sa.ForeignKeyConstraint(
            ["study_id", "pattern_id"],
            ["pattern.study_id", "pattern.pattern_id"],
            name="fk_scenario_pattern",
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["study_id", "set_id"],
            ["component_set.study_id", "component_set.set_id"],
            name="fk_scenario_component_set",
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_scenario_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", name="pk_scenario"),
    )
    op.create_index("ix_scenario_pattern", "scenario", ["study_id", "pattern_id"])
    op.create_index("ix_scenario_set", "scenario", ["study_id", "set_id"])
    op.create_index(
        "ix_scenario_uncut",
        "scenario",
        ["study_id", "cut", "scenario_id"],
        sqlite_where=sa.text("cut < goal"),
        postgresql_where=sa.text("cut < goal"),
    )
    op.create_table(
        "batch",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("stop", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("owner", sa.Text()),
        sa.Column("lease_until", sa.Double()),
        sa.CheckConstraint(
            "state IN ('pending', 'running', 'failed', 'done')", name=op.f("ck_batch_state")
        ),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id"],
            ["scenario.study_id", "scenario.scenario_id"],
            name="fk_batch_scenario",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", "kind", "start", name="pk_batch"),
    )
    op.create_index("ix_batch_state", "batch", ["study_id", "state", "scenario_id"])
    op.create_table(
        "stream",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("stream_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("term", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("generator", sa.Text(), nullable=False),
        sa.Column("normal", sa.Text()),
        sa.Column("start", sa.BigInteger(), nullable=False),
        sa.Column("stop", sa.BigInteger()),
        sa.Column("x", sa.BigInteger()),
        sa.Column("u0", sa.BigInteger()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id"],
            ["scenario.study_id", "scenario.scenario_id"],
            name="fk_stream_scenario",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", "stream_id", name="pk_stream"),
    )
    op.create_table(
        "target",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("target_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("true_value", sa.Double(), nullable=False),
        sa.Column("scale", sa.Double(), nullable=False),
        sa.Column("variance", sa.Double()),
        sa.Column("se", sa.Double()),
        sa.Column("kind", sa.Text()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id"],
            ["scenario.study_id", "scenario.scenario_id"],
            name="fk_target_scenario",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", "target_id", name="pk_target"),
    )
    op.create_table(
        "distribution",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("target_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("error_bound", sa.Double(), nullable=False),
        sa.Column("p_negative", sa.Double()),
        sa.Column("skewness", sa.Double()),
        sa.Column("excess_kurtosis", sa.Double()),
        sa.Column("q025", sa.Double()),
        sa.Column("q05", sa.Double()),
        sa.Column("q25", sa.Double()),
        sa.Column("q50", sa.Double()),
        sa.Column("q75", sa.Double()),
        sa.Column("q95", sa.Double()),
        sa.Column("q975", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id", "target_id"],
            ["target.study_id", "target.scenario_id", "target.target_id"],
            name="fk_distribution_target",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", "target_id", name="pk_distribution"),
    )
    op.create_table(
        "histogram_bin",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("target_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("bin", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lower_edge", sa.Double()),
        sa.Column("upper_edge", sa.Double()),
        sa.Column("hits", sa.BigInteger()),
        sa.Column("probability", sa.Double()),
        sa.Column("squares", sa.Double()),
        sa.Column("probability_se", sa.Double()),
        sa.Column("simulated", sa.Double()),
        sa.Column("exact", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id", "target_id"],
            ["target.study_id", "target.scenario_id", "target.target_id"],
            name="fk_histogram_bin_target",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint(
            "study_id", "scenario_id", "target_id", "bin", name="pk_histogram_bin"
        ),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tally",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("target_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("replicates", sa.BigInteger(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("zeros", sa.BigInteger(), nullable=False),
        sa.Column("power1", sa.Double()),
        sa.Column("power2", sa.Double()),
        sa.Column("power3", sa.Double()),
        sa.Column("power4", sa.Double()),
        sa.Column("negative_squares", sa.Double()),
        sa.Column("mean", sa.Double()),
        sa.Column("mean_se", sa.Double()),
        sa.Column("bias", sa.Double()),
        sa.Column("variance", sa.Double()),
        sa.Column("variance_se", sa.Double()),
        sa.Column("mse", sa.Double()),
        sa.Column("skewness", sa.Double()),
        sa.Column("excess_kurtosis", sa.Double()),
        sa.Column("p_negative", sa.Double()),
        sa.Column("p_negative_se", sa.Double()),
        sa.Column("p_zero", sa.Double()),
        sa.Column("conditioning_gain", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id", "target_id"],
            ["target.study_id", "target.scenario_id", "target.target_id"],
            name="fk_tally_target",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", "target_id", name="pk_tally"),
    )
