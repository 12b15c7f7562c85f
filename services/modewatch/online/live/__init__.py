"""The read-only live page: what it remembers of a fleet, and the server that shows it."""

DEFAULT_PORT = 8765
