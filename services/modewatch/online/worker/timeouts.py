"""How long a worker waits for Kafka.

A broker that hangs, or a connection that has died in silence, shows only as an answer that does not come.
So each request gets little time, and is then tried again on a new connection, with fresh metadata.
"""

REQUEST_MS = 8_000
"""For one request. A recovery can take three in a row: the request, a new connection, and the metadata."""

PATIENCE_MS = 120_000
"""For all the tries of one operation."""

METADATA_MS = 3_000
"""How soon new partitions, or a topic that was made anew, are noticed."""
