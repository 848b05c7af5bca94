"""Runs on an existing Dask cluster."""

from __future__ import annotations

import queue
import sys
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from graphs.errors import InputError, NetloopError

from .recipe import error_text
from .records import Key, Record
from .task import WORKER_DIED, Task, perform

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
    suspects = []
    for task, record in _outcomes(tasks, client):
        if record is WORKER_DIED:
            suspects.append(task)
        else:
            yield task.key, record
    # Dask blames every task that was on a dying worker, so each suspect is tried again alone.
    for suspect in suspects:
        for task, record in _outcomes([suspect], client):
            yield task.key, record


def _outcomes(tasks: Sequence[Task], client: Any) -> Iterator[tuple[Task, Record]]:
    from distributed import KilledWorker

    # Dask would take a bare dataclass apart in search of futures; a closure passes as it is.
    futures = {client.submit(_bound(task), pure=False): task for task in tasks}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    while futures:
        try:
            future = _next_finished(finished, client)
            record = future.result()
        except KilledWorker:
            record = WORKER_DIED
        except NetloopError:
            raise
        except Exception as error:
            raise NetloopError(
                f"The cluster failed ({error_text(error)}). Check that it is up and that its workers have "
                "netloop, and start the study again; it keeps what it has saved."
            ) from error
        yield futures.pop(future), record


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


def _bound(task: Task) -> Any:
    def study_run() -> Record:
        return perform(task)

    return study_run
