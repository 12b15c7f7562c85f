"""The live page: what it remembers of a fleet, who may see it and act on it, and its server."""

DEFAULT_PORT = 8765
