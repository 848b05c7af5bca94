"""Runs on this computer's cores."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from .records import Key, Record
from .task import WORKER_DIED, Task, perform

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


def run_locally(tasks: Sequence[Task], jobs: int | None) -> Generator[tuple[Key, Record], None, None]:
    """Each task's record, as it finishes.

    Each job is a pool of one process. A death breaks a whole pool, and so it touches only the run at fault.
    That run gets a second try, in case the worker was killed from outside.
    """
    waiting, died_once = deque(tasks), set()
    pools = [_new_pool() for _ in range(min(jobs or cpu_count(), len(tasks)))]
    running: dict[Future[Record], tuple[int, Task]] = {}

    def start_next(job: int) -> None:
        if waiting:
            task = waiting.popleft()
            with _interrupts_deferred():
                try:
                    future = pools[job].submit(perform, task)
                except BrokenProcessPool:
                    pools[job].shutdown()
                    pools[job] = _new_pool()
                    future = pools[job].submit(perform, task)
            running[future] = job, task

    try:
        for job in range(len(pools)):
            start_next(job)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, task = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield task.key, future.result()
                elif task.key in died_once:
                    yield task.key, WORKER_DIED
                else:
                    died_once.add(task.key)
                    waiting.appendleft(task)
                start_next(job)  # only now, so that a kill loses at most one run for each job
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _new_pool() -> Any:
    return ProcessPoolExecutor(1, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD)


def _prepare_worker(coordinator: int) -> None:
    def leave_when_orphaned() -> None:
        while os.getppid() == coordinator:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the coordinator's to handle
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=leave_when_orphaned, daemon=True).start()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """A worker started in here inherits the mask, so Ctrl-C during its imports prints no traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
