"""Solving candidates on local processes or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from optimiser.errors import InputError, OptimiserError
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.addresses import redact
from optimiser.search.session import UNSOLVABLE, Workers

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60


def _solve(objective: Objective, choice: Choice) -> Outcome | None:
    import scipy.linalg  # noqa: F401  (its own BLAS has to be loaded before it can be limited)

    try:
        with threadpool_limits(1):
            return objective(choice)
    except UNSOLVABLE:
        return None


def _prepare() -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class _Processes:
    def __init__(self, count: int) -> None:
        self.count = count
        self.pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare)

    def solve(self, objective: Objective, choices: Sequence[Choice]) -> Iterator[Outcome]:
        light = objective.portable()
        try:
            pickle.dumps(light)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"needs a model or function that other processes can import ({error}). Define it at the top level of "
                "a file.",
                "jobs",
            ) from None
        try:
            for future in as_completed([self.pool.submit(_solve, light, choice) for choice in choices]):
                if outcome := future.result():
                    yield outcome
        except BrokenExecutor:
            raise OptimiserError(
                "A worker process died. Lower --jobs if memory ran out. In a script, call optimise under "
                '`if __name__ == "__main__":`.'
            ) from None

    def close(self) -> None:
        for process in list((self.pool._processes or {}).values()):  # a busy one would hold up the exit
            process.terminate()
        self.pool.shutdown(cancel_futures=True)


class _Dask:
    """The scheduler gives the tasks of a worker that dies to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('needs Dask. Install the extra: pip install ".[dask]"', "--scheduler") from None
        try:
            self.client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            self.client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except (OSError, ValueError) as error:
            message = f"is {address}, where no Dask scheduler with workers answers: {error}"
            raise InputError(redact(message, address), "--scheduler") from None
        self.count = max(2, sum(self.client.nthreads().values()))

    def solve(self, objective: Objective, choices: Sequence[Choice]) -> Iterator[Outcome]:
        import distributed

        light = objective.portable()
        futures = [self.client.submit(_solve, light, choice, pure=False) for choice in choices]
        try:
            for future in distributed.as_completed(futures, loop=self.client.loop):
                if outcome := future.result():
                    yield outcome
        except Exception as error:
            raise OptimiserError(
                f"The Dask cluster failed: {error}. Its workers need this release of optimiser."
            ) from None

    def close(self) -> None:
        self.client.close()


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    workers = _Dask(scheduler) if scheduler else _Processes(jobs)
    try:
        yield workers
    finally:
        workers.close()
