"""Calls straight to Dask workers, over connections that stay open. No task is scheduled."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

_OPERATION = "gridclear"
_REACH_SECONDS = 3  # after which a worker is called through the scheduler
_GLANCE_SECONDS, _GLANCES = 0.2, 10  # after so many, ask whether the workers are still there


def packed(value: Any) -> bytes:
    """Dask's pickle, which also carries classes that a script defines."""
    from distributed.protocol.pickle import dumps

    return dumps(value)


class WorkerCalls:
    """`serve` runs on a worker, one call at a time, beside the thread that keeps it in touch."""

    def __init__(self, client: Any, serve: Callable[[bytes], bytes]) -> None:
        self._client, self._serve = client, serve
        self._links: dict[str, Any] = {}  # None for a worker that only the scheduler can reach

    def call(self, requests: Mapping[str, bytes]) -> dict[str, bytes]:
        """The reply of each worker, by address. Those that were lost give none."""
        replies: dict[str, bytes] = {}
        loop = self._client.loop.asyncio_loop
        waiting = asyncio.run_coroutine_threadsafe(self._all(requests, replies), loop)
        try:
            while True:
                for _ in range(_GLANCES):  # a long wait would hold up Ctrl-C and time limits
                    with suppress(TimeoutError):
                        waiting.result(_GLANCE_SECONDS)
                        return replies
                    if waiting.done():
                        waiting.result()
                present = self._client.nthreads()
                if all(worker in replies or worker not in present for worker in requests):
                    return dict(replies)
        finally:
            waiting.cancel()

    def close(self) -> None:
        for link in filter(None, self._links.values()):
            self._client.loop.add_callback(link.abort)
        self._links = {}

    async def _all(self, requests: Mapping[str, bytes], replies: dict[str, bytes]) -> None:
        async def one(worker: str) -> None:
            with suppress(OSError):  # the worker is lost
                replies[worker] = await self._one(worker, requests[worker])

        await asyncio.gather(*map(one, requests))

    async def _one(self, worker: str, request: bytes) -> bytes:
        message = {"op": _OPERATION, "request": request}
        # A link is put back only after a whole exchange, so no late reply is ever read from it.
        link = self._links.pop(worker) if worker in self._links else await self._open(worker)
        if link is None:
            reply = await self._client.scheduler.proxy(worker=worker, msg=message)
        else:
            try:
                await link.write(message)
                reply = await link.read()
            except BaseException:
                link.abort()
                raise
        self._links[worker] = link
        if not isinstance(reply, bytes):
            raise RuntimeError(reply.get("exception_text", reply))
        return reply

    async def _open(self, worker: str) -> Any:
        from distributed.comm import connect

        await self._client.run(_listen, self._serve, workers=[worker])
        try:
            return await connect(worker, _REACH_SECONDS, **self._client.connection_args)
        except OSError:
            return None


def _listen(serve: Callable[[bytes], bytes], dask_worker: Any) -> None:
    run = partial(dask_worker.loop.run_in_executor, dask_worker.executors["actor"], serve)

    async def handle(request: bytes) -> bytes:
        return await run(request)

    dask_worker.handlers[_OPERATION] = handle
