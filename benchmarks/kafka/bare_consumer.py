"""A yardstick: the least that any worker must do. aiokafka fetches a window, and an observer takes it."""

import asyncio
import sys
from collections import defaultdict

import numpy as np
from aiokafka import AIOKafkaConsumer
from prometheus_client import Gauge, start_http_server

from modewatch import load_model
from modewatch_estimators.base.interface import Observer
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.window import decode_window


async def main(broker: str, port: str, source: str, model_file: str) -> None:
    model, taken = load_model(model_file), 0
    observers: dict[str, Observer] = defaultdict(create_estimator(model).start)
    Gauge("windows_total", "Messages taken.").set_function(lambda: taken)
    start_http_server(int(port), "127.0.0.1")
    async with AIOKafkaConsumer(source, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    window = decode_window(record.value)
                    u = np.array([window.channels[name] for name in model.inputs]).T
                    y = np.array([window.channels[name] for name in model.outputs]).T
                    observers[window.asset].process(u, y)
                taken += len(records)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
