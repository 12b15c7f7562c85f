"""What Alembic runs to migrate. The store gives it a connection, within a transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="modewatch_version")
context.run_migrations()
