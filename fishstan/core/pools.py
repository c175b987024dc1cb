"""Where long work runs: in local processes, or on a Dask cluster."""

import collections
import contextlib
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Protocol

from fishstan.engine.settings import usable_cores
from fishstan.errors import DataError

_TRIES = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LOST = "The connection to the Dask scheduler was lost. Run it again: a batch keeps the stocks that it has saved."
ONE_AT_A_TIME = threading.RLock()
"""For work to hold: a Dask worker may have several threads, and PyTensor's settings belong to the whole process."""


class Pool(Protocol):
    def size(self) -> int:
        """How many jobs can run at once, just now."""

    def submit(self, job: Any) -> Future[Any]: ...

    def close(self) -> None: ...


def _end_with_parent(parent: int) -> None:
    """Run in each worker, so that a run that is killed leaves none behind.

    The parent itself is watched, since on Windows `os.getppid` never changes.
    """
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalPool:
    """Fresh processes that do not import the caller's script, so it needs no `__main__` guard.

    Each has an executor of its own: a process that dies breaks its executor, and so takes only its own job with it.
    """

    def __init__(self, work: Callable[[Any], Any], workers: int) -> None:
        self._work, self._workers = work, workers
        self._latest: dict[Any, Future[Any]] = {}

    def size(self) -> int:
        return self._workers

    def submit(self, job: Any) -> Future[Any]:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        for executor in [executor for executor, future in self._latest.items() if future.done()]:
            try:
                self._latest[executor] = executor.submit(self._work, job)
                return self._latest[executor]
            except BrokenProcessPool:
                del self._latest[executor]
                executor.shutdown(kill_workers=True)
        executor = ProcessPoolExecutor(1, initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD)
        self._latest[executor] = executor.submit(self._work, job)
        return self._latest[executor]

    def close(self) -> None:
        for executor, future in self._latest.items():
            executor.shutdown(kill_workers=not future.done())


class DaskPool:
    """Dask itself moves a job from a worker that is lost to another."""

    def __init__(self, work: Callable[[Any], Any], scheduler: Any, most: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise DataError('scheduler= needs Dask. Install it with: pip install "fishstan[dask]"') from None
        if not isinstance(scheduler, str | Client) or not scheduler:
            raise DataError(f"scheduler must be the address of a Dask scheduler, or a Client, not {scheduler!r:.60}.")
        self._work, self._own, self._most = work, isinstance(scheduler, str), most
        try:
            self._client = Client(scheduler, set_as_default=False) if isinstance(scheduler, str) else scheduler
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._warned = False

    def size(self) -> int:
        if self._client.status != "running":
            raise DataError(_LOST)
        try:
            workers = len(self._client.nthreads())
        except OSError:
            raise DataError(_LOST) from None
        if not workers and not self._warned:
            warnings.warn("The Dask cluster has no workers. The work waits until it has one.", stacklevel=2)
            self._warned = True
        return max(1, min(workers, self._most or workers))

    def submit(self, job: Any) -> Future[Any]:
        return self._executor.submit(self._work, job)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # there is nothing to cancel on a scheduler that is gone
            self._executor.shutdown(wait=False)
        if self._own:
            self._client.close()


def opened(work: Callable[[Any], Any], workers: int | None, scheduler: Any) -> contextlib.closing[Any]:
    """A pool that gives each job to `work`: the scheduler's, or else local processes."""
    pool = LocalPool(work, usable_cores(workers)) if scheduler is None else DaskPool(work, scheduler, workers)
    return contextlib.closing(pool)


def outcomes[Job, Outcome](
    jobs: Sequence[Job], pool: Pool, lost: Callable[[str], Outcome]
) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome as it ends, or what `lost` makes of the reason that it has none. No more are under way than
    can run, so results never pile up in memory."""
    waiting = collections.deque((job, 1) for job in jobs)
    running: dict[Future[Any], tuple[Job, int]] = {}
    while waiting or running:
        for _ in range(min(len(waiting), pool.size() - len(running))):
            job, tries = waiting.popleft()
            running[pool.submit(job)] = job, tries
        for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            job, tries = running.pop(future)
            error = "it was cancelled" if future.cancelled() else future.exception()
            if error is None:
                yield job, future.result()
            elif tries < _TRIES:
                waiting.append((job, tries + 1))
            else:
                cause = " ".join(str(error).split())
                yield job, lost(f"Its worker was lost on each of {_TRIES} tries: {cause}")
