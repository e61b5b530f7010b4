"""Coverage and power, sketches for quantiles, covariates, relationships and effects."""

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
}


def _define(name: str, query: str) -> None:
    """Users' own views may rest on these, and PostgreSQL drops none that others need."""
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")
    else:
        op.execute(f"DROP VIEW IF EXISTS {name}")
        op.execute(f"CREATE VIEW {name} AS {query}")


def upgrade() -> None:
    op.add_column("component_value", sa.Column("distribution", sa.Text()))
    op.add_column("target", sa.Column("note", sa.Text()))
    op.add_column("tally", sa.Column("sketch", sa.Text()))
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
