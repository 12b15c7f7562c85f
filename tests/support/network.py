"""A TCP proxy on loopback whose connections can die without a word, as they do when a cable is cut."""

import asyncio
import threading
from contextlib import suppress


class Proxy:
    """For a `with` block. It carries connections from `port` to `target`, both on loopback."""

    def __init__(self, port, target):
        self.address = f"127.0.0.1:{port}"
        self.is_cut = False
        """While this is set, new connections are taken and never answered."""
        self._port, self._target = port, target
        self._epoch = 0
        self._tasks = set()

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(listening)], daemon=True)
        self._thread.start()
        assert listening.wait(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join()

    def silence_connections(self):
        """Those that are open carry nothing ever again, and neither end is told."""
        self._epoch += 1

    async def _serve(self, listening):
        self._loop, self._ended = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._connect, "127.0.0.1", self._port)
        listening.set()
        await self._ended.wait()
        server.close()

    async def _connect(self, reader, writer):
        # asyncio would collect the task of a connection that nothing else refers to any more.
        self._tasks.add(task := asyncio.current_task())
        task.add_done_callback(self._tasks.discard)
        epoch, writers = None if self.is_cut else self._epoch, [writer]
        with suppress(OSError, asyncio.CancelledError):
            from_target, to_target = await asyncio.open_connection("127.0.0.1", self._target)
            writers.append(to_target)
            await asyncio.gather(
                self._carry(reader, to_target, epoch), self._carry(from_target, writer, epoch)
            )
        for each in writers:
            each.close()

    async def _carry(self, reader, writer, epoch):
        with suppress(OSError):
            while data := await reader.read(2**16):
                if epoch == self._epoch:
                    writer.write(data)
                    await writer.drain()
        if epoch == self._epoch:
            writer.close()
