"""The history: what the workers published, kept in a database, and the answers that it gives."""

KEPT_DAYS = 400.0
KEPT_ESTIMATE_DAYS = 35.0
