"""Solving candidates on a Dask cluster. Its scheduler gives the tasks of a worker that dies to the others."""

import logging
import math
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker
from distributed.comm import get_address_host_port, parse_address
from distributed.comm.registry import get_backend

from optimiser.errors import InputError
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.addresses import redact
from optimiser.search.session import Outage, UnreachableError
from optimiser.search.worker_task import solve_one
from optimiser.version import __version__

CONNECT_SECONDS = 10.0
FIRST_WORKER_SECONDS = 60.0
REPLACEMENT_SECONDS = 15.0
"""How long the cluster may be without workers, since a nanny starts one again in a few seconds."""
_POLL_SECONDS = 0.5


def _remote_task() -> Callable[[bytes | None], tuple[str, Any]]:
    """A function that gives a worker's release and, only if that is ours, the value of a pickled call.

    Being nested, it travels as code, and so means the same to a worker of any release or of none.
    """
    ours = __version__

    def task(call: bytes | None) -> tuple[str, Any]:
        import pickle

        try:
            from optimiser.version import __version__ as theirs
        except ImportError:
            return "no release", None
        if call is None or theirs != ours:
            return f"release {theirs}", None
        function, *arguments = pickle.loads(call)
        return f"release {theirs}", function(*arguments)

    return task


def _mismatch(release: str) -> str:
    if release == f"release {__version__}":
        return ""
    return f"has {release} of optimiser, and this is {__version__}. Install {__version__} on every worker."


class DaskWorkers:
    def __init__(self, address: str, seconds: float | None) -> None:
        """It waits for a first worker, but not past a time limit of `seconds`."""
        self._shown = redact(address, address)
        _check_form(address, self._shown)
        with ExitStack() as stack:
            for name in ("distributed.client", "distributed.batched"):  # they log a traceback for what is said here
                logger = logging.getLogger(name)
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
            try:
                self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except Exception as error:
                cause = redact(str(error.__cause__ or error).rpartition(">: ")[2], address)
                raise self._unreachable(f"where no Dask scheduler answers ({cause}). Start one there.") from None
            stack.callback(self._client.close)
            self.count = max(2, self._count_threads(min(FIRST_WORKER_SECONDS, seconds or math.inf)))
            self.close = stack.pop_all().close

    def _unreachable(self, why: str) -> UnreachableError:
        return UnreachableError(f"is {self._shown}, {why}", "--scheduler")

    def _count_threads(self, wait: float) -> int:
        """Of the workers, once there is one, and all are known to run this release."""
        try:
            self._client.wait_for_workers(1, timeout=wait)
            # One that dies meanwhile has nothing to say. One that joins later is checked by each task.
            answers = self._client.run(_remote_task(), None, on_error="ignore")
            threads = self._threads()
        except TimeoutError:
            raise self._unreachable(f"whose scheduler has had no workers for {wait:g} s. Start one.") from None
        except (OSError, Outage):
            raise self._unreachable("whose scheduler has stopped answering.") from None
        for worker, (release, _) in answers.items():
            if fault := _mismatch(release):
                raise self._unreachable(f"whose worker {worker} {fault}")
        return threads

    def _threads(self) -> int:
        try:
            if self._client.status == "running":
                return int(sum(self._client.nthreads(callback_timeout=CONNECT_SECONDS).values()))
        except (OSError, AttributeError, CancelledError):  # the client may lose its scheduler during the call
            pass
        raise Outage(f"The Dask scheduler at {self._shown} stopped answering.")

    def solve(self, objective: Objective, choices: Sequence[Choice], deadline: float) -> Iterator[Outcome | None]:
        light, task = objective.portable(), _remote_task()
        calls = [cloudpickle.dumps((solve_one, light, choice)) for choice in choices]
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            futures = self._client.map(task, calls, pure=False)
        except Exception:
            self._threads()  # which raises the true cause, if the scheduler has gone
            raise
        for future in futures:
            future.add_done_callback(finished.put)
        left, last_staffed = len(futures), time.monotonic()
        while left:
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if self._threads():
                    last_staffed = time.monotonic()
                elif time.monotonic() > min(last_staffed + REPLACEMENT_SECONDS, deadline):
                    raise Outage("The Dask cluster lost its last worker.") from None
                yield None
            else:
                left, last_staffed = left - 1, time.monotonic()
                yield self._outcome(future)

    def _outcome(self, future: Any) -> Outcome | None:
        outcome: Outcome | None
        try:
            release, outcome = future.result(timeout=CONNECT_SECONDS)
        except KilledWorker:
            raise Outage("Dask workers kept dying on one candidate, perhaps for lack of memory.") from None
        except ImportError as error:
            raise InputError(f"has workers that cannot load this model: {error}.", "--scheduler") from None
        except (CancelledError, OSError):
            if future.status == "error":  # the model's own
                raise
            self._threads()
            return None  # its worker died before handing it over, so the search solves it itself
        if fault := _mismatch(release):
            raise Outage(f"A Dask worker that joined later {fault}")
        return outcome


def _check_form(address: str, shown: str) -> None:
    try:
        scheme, _ = parse_address(address)
        get_backend(scheme)
        host, port = ("here", 1) if scheme == "inproc" else get_address_host_port(address)
    except (ValueError, TypeError):
        host, port = "", 0
    if not host or " " in host or "/" in host or not 0 < port < 2**16:
        raise InputError(f"is {shown}, which is not an address. Write one such as tcp://host:8786.", "--scheduler")
