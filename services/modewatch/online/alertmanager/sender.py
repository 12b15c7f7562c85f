"""The sender: alarms in, and alerts out to every Alertmanager. It needs asyncio and nothing of Kafka."""

import asyncio
import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

from modewatch.online.alertmanager.address import parse_addresses
from modewatch.online.alertmanager.courier import Courier
from modewatch.online.alertmanager.ledger import Pace
from modewatch_schemas.alarm import Alarm

_log = logging.getLogger(__name__)


class AlertSender:
    """Call its methods from the event loop that runs `run`. A bad address raises an InputError."""

    def __init__(self, urls: Sequence[str], pace: Pace | None = None, page_url: str | None = None) -> None:
        addresses = {address.url: address for address in parse_addresses(urls)}
        self._couriers = [Courier(address, pace or Pace(), page_url) for address in addresses.values()]

    async def run(self) -> None:
        """Deliver, renew and resolve, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for courier in self._couriers:
                tasks.create_task(courier.run())
            await asyncio.Event().wait()

    def take(self, alarms: Iterable[Alarm]) -> None:
        """Take raised and cleared alarms in their order. It never waits, and a repeat does no harm."""
        for alarm in alarms:
            for courier in self._couriers:
                courier.ledger.take(alarm)
                courier.news.set()

    def release(self, assets: Iterable[str]) -> None:
        """Stop renewing the alarms of assets that another worker has taken over. Nothing is resolved."""
        names = set(assets)
        for courier in self._couriers:
            courier.ledger.release(names)

    async def drain(self, seconds: float) -> None:
        """Before stopping, try once more to deliver what is due, for at most so long."""
        now = time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.gather(*(c.deliver() for c in self._couriers if c.ledger.next_due() <= now))
        for courier in self._couriers:
            if left := len(courier.ledger.due(now)):
                url = courier.address.url
                _log.warning(
                    "alerts that did not reach %s: %d; their alarms are on the alarms topic", url, left
                )

    @property
    def failures(self) -> int:
        """The deliveries that failed, to any Alertmanager."""
        return sum(courier.failures for courier in self._couriers)
