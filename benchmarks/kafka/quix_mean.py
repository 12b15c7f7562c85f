"""A yardstick: Quix Streams with its default settings, keeping one running mean for each asset."""

import sys
from typing import Any

from prometheus_client import Gauge, start_http_server
from quixstreams import Application, State


def main(broker: str, port: str, source: str, field: str) -> None:
    app = Application(
        broker, consumer_group=f"{source}.quix", auto_offset_reset="earliest", loglevel="WARNING"
    )
    taken = 0

    def update_mean(metric: dict[str, Any], state: State[str, tuple[int, float]]) -> None:
        nonlocal taken
        count, mean = state.get("mean") or (0, 0.0)
        state.set("mean", (count + 1, mean + (metric["fields"][field] - mean) / (count + 1)))
        taken += 1

    app.dataframe(app.topic(source, value_deserializer="json")).update(update_mean, stateful=True)
    Gauge("windows_total", "Messages taken.").set_function(lambda: taken)
    start_http_server(int(port), "127.0.0.1")
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
