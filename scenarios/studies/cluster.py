"""Runs on an existing Dask cluster."""

from __future__ import annotations

import pickle
import queue
import sys
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from graphs.errors import InputError, NetloopError

from .recipe import error_text
from .records import Key, Record
from .task import WORKER_DIED, Task, packed, perform, require_versions

_CONNECT_SECONDS = 4
_QUIET_SECONDS = 5


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client of the scheduler at `address`."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786; got {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install netloop with the extra 'cluster'.") from None
    try:
        _greet(address)
        client = Client(address, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error_text(error).rstrip(':')}). "
            "Check the address, or leave it out to use this computer's cores."
        ) from None
    with client:
        yield client


def _greet(address: str) -> None:
    """Dask's own timeout leaves out the handshake, and would wait for ever on another program's port."""
    import asyncio

    from distributed import Security, rpc

    async def ask() -> None:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
            identity = await asyncio.wait_for(server.identity(), _CONNECT_SECONDS)
        if "workers" not in identity:
            raise OSError(f"it is a {identity.get('type')}")

    with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has an event loop already
        thread.submit(asyncio.run, ask()).result()


def run_on_cluster(tasks: Sequence[Task], client: Any) -> Generator[tuple[Key, Record], None, None]:
    """Each task's record, as it finishes."""
    recipe = cache(lambda payload: client.submit(bytes, payload, key=_unique("recipe")))
    suspects = []
    for task, record in _outcomes(tasks, client, recipe):
        if record is None:
            suspects.append(task)
        else:
            yield task.key, record
    # A dying worker takes every task on it along, so each suspect is tried again alone.
    for suspect in suspects:
        if recipe(suspect.recipe).status == "error":  # it was taken along too
            recipe.cache_clear()
        for task, record in _outcomes([suspect], client, recipe):
            yield task.key, record or WORKER_DIED


def _outcomes(
    tasks: Sequence[Task], client: Any, recipe: Callable[[bytes], Any]
) -> Iterator[tuple[Task, Record | None]]:
    """Each task with its record, or with None if its worker died.

    `recipe` gives the one future that all tasks share. Unlike scattered data, it outlives its worker.
    """
    from distributed import Event, KilledWorker

    futures = {}
    for task in tasks:
        name, rest = _unique("run"), packed(replace(task, recipe=b""))
        futures[client.submit(_attempt, name, task.versions, recipe(task.recipe), rest, key=name)] = task
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    while futures:
        try:
            future = _next_finished(finished, client)
            record = None if isinstance(future.exception(), KilledWorker) else future.result()
            if record is None:
                Event(future.key, client).clear()
        except NetloopError:
            raise
        except Exception as error:
            raise NetloopError(
                f"The cluster failed ({error_text(error)}). Check that it is up and that its scheduler and "
                "workers have this version of netloop, and start the study again; it keeps what it has saved."
            ) from error
        yield futures.pop(future), record


def _attempt(name: str, versions: dict[str, str], recipe: bytes, rest: bytes) -> Record | None:
    """What a worker runs. It travels by name and with plain arguments, which any version of Python can load.

    Dask hands a dead worker's task to the next, and the next. A mark on the scheduler tells them to leave it.
    """
    from distributed import Event

    require_versions(versions)
    running = Event(name)
    if running.is_set():
        return None
    running.set()
    try:
        return perform(replace(pickle.loads(rest), recipe=recipe))
    finally:
        running.clear()


def _unique(kind: str) -> str:
    return f"netloop_{kind}-{uuid.uuid4().hex}"


def _next_finished(finished: queue.SimpleQueue[Any], client: Any) -> Any:
    """A cluster may scale up from nothing, so a lack of workers is reported and waited out."""
    reported = False
    while True:
        try:
            return finished.get(timeout=_QUIET_SECONDS)
        except queue.Empty:
            if not client.nthreads() and not reported:
                print("The cluster has no workers. Waiting for one; Ctrl-C stops.", file=sys.stderr)
                reported = True
