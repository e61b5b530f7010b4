"""Coverage, power, comparisons, sketches, covariates, relationships, effects and workers."""

from math import sqrt

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SCENARIO = """
    FROM study s
    JOIN scenario n USING (study_id)
    JOIN pattern p USING (study_id, pattern_id)
    JOIN component_set c USING (study_id, set_id)"""

_VIEWS = {
    "variances": f"""
        SELECT s.name AS study, p.name AS pattern, c.label AS component_set, t.method, t.component,
            t.true_value, t.variance, t.se, t.kind, t.note
        {_SCENARIO}
        JOIN target t USING (study_id, scenario_id)
        WHERE t.variance IS NOT NULL OR t.note IS NOT NULL
        ORDER BY s.study_id, n.scenario_id, t.target_id""",
    "component_sets": """
        SELECT s.name AS study, c.label AS component_set, v.component, v.value,
            COALESCE(v.distribution, 'normal') AS distribution
        FROM study s JOIN component_set c USING (study_id)
        JOIN component_value v USING (study_id, set_id)
        ORDER BY s.study_id, c.set_id, v.component_id""",
    "coverage": f"""
        SELECT s.name AS study, p.name AS pattern, c.label AS component_set, t.method, t.component,
            t.true_value, i.interval_kind, i.level, i.replicates, i.failures, i.coverage,
            i.coverage_se, i.too_low, i.too_high, i.mean_width, i.interval_used
        {_SCENARIO}
        JOIN target t USING (study_id, scenario_id)
        JOIN interval_tally i USING (study_id, scenario_id, target_id)
        ORDER BY s.study_id, n.scenario_id, t.target_id, i.kind_id""",
    "power": f"""
        SELECT s.name AS study, p.name AS pattern, c.label AS component_set, v.component,
            v.value AS true_value, z.test, z.alpha, z.power, z.power_se, z.replicates, z.failures
        {_SCENARIO}
        JOIN test_tally z USING (study_id, scenario_id)
        JOIN component_value v USING (study_id, set_id, component_id)
        ORDER BY s.study_id, n.scenario_id, v.component_id""",
    "comparisons": f"""
        SELECT study, pattern, component_set, method, component, true_value, bias, se, rmse,
            p_not_positive,
            CASE WHEN rmse = MIN(rmse) OVER rivals THEN 1
                ELSE rmse / NULLIF(MIN(rmse) OVER rivals, 0) END * 1.0 AS relative_rmse,
            basis, rmse_se, p_basis, failures, note
        FROM (
            SELECT s.study_id, n.scenario_id, t.target_id, s.name AS study, p.name AS pattern,
                c.label AS component_set, t.method, t.component, t.true_value,
                CASE WHEN t.kind = 'exact' THEN 0.0 ELSE y.bias END AS bias,
                CASE WHEN t.kind = 'exact' OR y.rmse IS NULL THEN t.se ELSE y.se END AS se,
                CASE WHEN t.kind = 'exact' THEN t.se ELSE y.rmse END AS rmse,
                COALESCE(d.p_negative, y.p_negative + y.p_zero) AS p_not_positive,
                CASE WHEN t.kind = 'exact' THEN 'exact' WHEN y.rmse IS NOT NULL THEN 'simulated'
                    WHEN t.se IS NOT NULL THEN 'theory' END AS basis,
                CASE WHEN t.kind = 'exact' THEN NULL ELSE y.rmse_se END AS rmse_se,
                CASE WHEN d.p_negative IS NOT NULL THEN 'exact'
                    WHEN y.p_negative IS NOT NULL THEN 'simulated' END AS p_basis,
                y.failures, t.note
            {_SCENARIO}
            JOIN target t USING (study_id, scenario_id)
            LEFT JOIN tally y USING (study_id, scenario_id, target_id)
            LEFT JOIN distribution d USING (study_id, scenario_id, target_id)
        ) AS figures
        WINDOW rivals AS (PARTITION BY study, scenario_id, component)
        ORDER BY study_id, scenario_id, target_id""",
}


def _define(name: str, query: str) -> None:
    """Users' own views may rest on these, and PostgreSQL drops none that others need."""
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")
    else:
        op.execute(f"DROP VIEW IF EXISTS {name}")
        op.execute(f"CREATE VIEW {name} AS {query}")


def _fill_roots() -> None:
    """The square roots are stored, since not every SQLite has the function."""
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":
        op.execute("SET LOCAL extra_float_digits = 3")
    stored = """
        SELECT study_id, scenario_id, target_id, t.scale, y.replicates - y.failures AS n,
            y.variance, y.mse, y.power2, y.power4
        FROM tally y JOIN target t USING (study_id, scenario_id, target_id)
        WHERE y.mse IS NOT NULL"""
    rows = []
    for row in connection.execute(sa.text(stored)).mappings().all():
        n, roots = row["n"], {"se": None, "rmse": sqrt(row["mse"]), "rmse_se": None}
        if row["variance"] is not None:
            roots["se"] = sqrt(row["variance"])
        if n > 1 and row["power4"] is not None:
            second = row["power2"] / n
            spread = max(row["power4"] / n - second * second, 0)
            roots["rmse_se"] = row["scale"] * sqrt(spread / (n - 1) / (4 * second or 1))
        rows.append({**row, **roots})
    if rows:
        change = """
            UPDATE tally SET se = :se, rmse = :rmse, rmse_se = :rmse_se
            WHERE study_id = :study_id AND scenario_id = :scenario_id AND target_id = :target_id"""
        connection.execute(sa.text(change), rows)


def upgrade() -> None:
    for name in ("se", "rmse", "rmse_se"):
        op.add_column("tally", sa.Column(name, sa.Double()))
    _fill_roots()
    op.add_column("component_value", sa.Column("distribution", sa.Text()))
    op.add_column("target", sa.Column("note", sa.Text()))
    op.add_column("tally", sa.Column("sketch", sa.Text()))
    op.add_column("batch", sa.Column("seconds", sa.Double()))
    op.add_column("batch", sa.Column("excused", sa.Integer()))
    op.create_table(
        "worker",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("process", sa.BigInteger(), nullable=False),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.Column("died", sa.Boolean(), nullable=False),
        sa.Column("replicates", sa.BigInteger()),
        sa.Column("rate", sa.Double()),
        sa.PrimaryKeyConstraint("name", name="pk_worker"),
    )
    op.create_table(
        "interval_tally",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("target_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("interval_kind", sa.Text(), nullable=False),
        sa.Column("interval_used", sa.Text(), nullable=False),
        sa.Column("level", sa.Double(), nullable=False),
        sa.Column("replicates", sa.BigInteger(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("lows", sa.BigInteger(), nullable=False),
        sa.Column("highs", sa.BigInteger(), nullable=False),
        sa.Column("width", sa.Double()),
        sa.Column("coverage", sa.Double()),
        sa.Column("coverage_se", sa.Double()),
        sa.Column("too_low", sa.Double()),
        sa.Column("too_high", sa.Double()),
        sa.Column("mean_width", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id", "target_id"],
            ["target.study_id", "target.scenario_id", "target.target_id"],
            name="fk_interval_tally_target",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint(
            "study_id", "scenario_id", "target_id", "kind_id", name="pk_interval_tally"
        ),
    )
    op.create_table(
        "test_tally",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("scenario_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("component_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("test", sa.Text(), nullable=False),
        sa.Column("alpha", sa.Double(), nullable=False),
        sa.Column("replicates", sa.BigInteger(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("rejections", sa.BigInteger(), nullable=False),
        sa.Column("power", sa.Double()),
        sa.Column("power_se", sa.Double()),
        sa.ForeignKeyConstraint(
            ["study_id", "scenario_id"],
            ["scenario.study_id", "scenario.scenario_id"],
            name="fk_test_tally_scenario",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "scenario_id", "component_id", name="pk_test_tally"),
    )
    op.create_table(
        "pattern_covariates",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pattern_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id", "pattern_id"],
            ["pattern.study_id", "pattern.pattern_id"],
            name="fk_pattern_covariates_pattern",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "pattern_id", name="pk_pattern_covariates"),
    )
    op.create_table(
        "relationship",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("factor_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("ids", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["study.study_id"], name="fk_relationship_study", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "factor_id", name="pk_relationship"),
    )
    op.create_table(
        "pattern_members",
        sa.Column("study_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pattern_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("factor_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id", "pattern_id"],
            ["pattern.study_id", "pattern.pattern_id"],
            name="fk_pattern_members_pattern",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("study_id", "pattern_id", "factor_id", name="pk_pattern_members"),
    )
    for name, query in _VIEWS.items():
        _define(name, query)
