"""The migrations of the history, which Alembic runs. A released one is never changed."""
