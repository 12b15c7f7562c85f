"""Send the traffic at a steady pace, through whatever happens to the broker."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from kafka import KafkaProducer

from modewatch.online.broker.clients import open_client
from tests.support.kafka import QUICK_RETRY

_PATIENCE_SECONDS = 600
_LEAST_ROUNDS = 8
_DEFAULT_SILENCE_SECONDS = 60
_MESSAGES_AT_ONCE = 20


class Feeder:
    """For a `with` block, whose end waits until the broker has the last round."""

    def __init__(self, connection, traffic, round_seconds):
        self.ends = {}
        """For each partition, the offset after the latest message that the broker has confirmed."""
        self.held_up = set()
        """The assets that were truly silent for a while, because an outage or a busy machine held us up."""
        self._sent_at = {}
        self._connection, self._traffic = connection, traffic
        self._pause = round_seconds / len(traffic.sources)
        self._finishing = threading.Event()

    def __enter__(self):
        self._thread = ThreadPoolExecutor(1)
        self._feeding = self._thread.submit(self._feed)
        return self

    def __exit__(self, kind, *_):
        self._finishing.set()
        self._thread.shutdown(wait=False)
        if kind is None:
            self._feeding.result()

    def _feed(self):
        settings = {
            **QUICK_RETRY,
            "linger_ms": 20,
            "delivery_timeout_ms": 1000 * _PATIENCE_SECONDS,
            "max_block_ms": 600_000,
        }
        with closing(open_client(KafkaProducer, self._connection, **settings)) as producer:
            for number in itertools.count():
                if number >= _LEAST_ROUNDS and self._finishing.is_set():
                    break
                self._send(producer, self._traffic.round(number))
                for key, value in self._traffic.actions(number):
                    producer.send(self._connection.topics.actions, value, key=key).get(
                        timeout=_PATIENCE_SECONDS
                    )
            self._send(producer, self._traffic.last_round())

    def _send(self, producer, records):
        topic = self._connection.topics.windows
        while some := list(itertools.islice(records, _MESSAGES_AT_ONCE)):
            began = time.monotonic()
            sent = [producer.send(topic, value, key=key, partition=place) for key, value, place, _ in some]
            confirmed = [each.get(timeout=_PATIENCE_SECONDS) for each in sent]
            self.ends = self.ends | {record.partition: record.offset + 1 for record in confirmed}
            for asset in {key.decode() for key, _, _, is_new in some if is_new}:
                if time.monotonic() - self._sent_at.get(asset, began) >= _DEFAULT_SILENCE_SECONDS:
                    self.held_up.add(asset)
                self._sent_at[asset] = began
            self._finishing.wait(len({key for key, *_ in some}) * self._pause)
