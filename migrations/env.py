"""Alembic's entry point. `varcomp.store.migrate` locks the database and owns the transaction."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"], render_as_batch=True, transactional_ddl=True
)
context.run_migrations()
