"""Finished evaluations kept as the trials of an Optuna study, so that a search can resume and be browsed.

A trial is written in one step, once its evaluation has finished. A kill therefore leaves no trial half done.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend

from optimiser.documents import jsonable, revive
from optimiser.errors import InputError, OptimiserError
from optimiser.files import check_writable
from optimiser.models.domains import Choices, IntegerRange, RealRange
from optimiser.objectives.adapters import label
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Outcome
from optimiser.objectives.space import key
from optimiser.search.addresses import redact
from optimiser.search.optuna_engine import quiet
from optimiser.version import FORMAT

_SQLITE_ENDINGS = (".db", ".sqlite", ".sqlite3")
_JOURNAL_START = b'{"op_code":'


class Store:
    """Opening one gives `objective` every outcome that the study called `name` already holds."""

    def __init__(self, address: str | os.PathLike[str], objective: Objective, name: str = "optimiser") -> None:
        self.address, self.objective = os.fspath(address), objective
        with self._explained("opened", InputError), ExitStack() as if_refused:
            self._storage = _open(self.address)
            if_refused.callback(self.close)
            self._study = optuna.create_study(
                storage=self._storage, study_name=name, directions=objective.directions, load_if_exists=True
            )
            trials = self._study.get_trials(deepcopy=False)
            self._claim(bool(trials))
            for trial in trials:
                if "outcome" in trial.user_attrs:
                    objective.remember(self._read(trial.user_attrs["outcome"]))
            if_refused.pop_all()

    def close(self) -> None:
        if isinstance(self._storage, optuna.storages.RDBStorage):
            self._storage.remove_session()
            self._storage.engine.dispose()

    def _read(self, written: Any) -> Outcome:
        outcome = revive(Outcome, written)
        if outcome.feasible:
            return outcome
        goals = self.objective.criteria.goals  # JSON loses the sign of infinity
        values = tuple(
            goal.sign * abs(value) if abs(value) == float("inf") else value
            for goal, value in zip(goals, outcome.values, strict=True)
        )
        return Outcome(**{**vars(outcome), "values": values})

    def _claim(self, used: bool) -> None:
        objective, request = self.objective, self.objective.request
        method = objective.method_for(objective.model)
        question = jsonable({**objective.to_data(), "method": objective.method and method.fingerprint()})
        if method.random:
            question["simulation"] = [request.seed, request.precision, request.max_events]
        stored = self._study.user_attrs.get("optimiser")
        if stored is None and not used:
            self._study.set_user_attr("optimiser", {"format": FORMAT, "study": question})
            return
        if stored and stored["format"] != FORMAT:
            raise InputError(f"is in format {stored['format']}, which this release cannot read. Upgrade optimiser.")
        theirs = stored["study"] if stored else {}
        if differing := [part for part in {**question, **theirs} if key(theirs.get(part)) != key(question.get(part))]:
            raise InputError(
                f"was written for a different study (its {differing[0]} differs), and has been left as it is. "
                "Give another store, or go back to that study."
            )

    def save(self, outcome: Outcome) -> None:
        params: dict[str, Any] = {}
        distributions: dict[str, BaseDistribution] = {}
        space = self.objective.space
        for path, value in outcome.choice.items():
            domain = (
                space.domain(path, {name: outcome.choice[name] for name in space.discrete})
                if path in space.continuous
                else space.domains[path]
            )
            if isinstance(domain, Choices):
                params[path], distributions[path] = (
                    label(value),
                    CategoricalDistribution(list(map(label, domain.values))),
                )
            elif isinstance(domain, IntegerRange | RealRange):
                kind = IntDistribution if isinstance(domain, IntegerRange) else FloatDistribution
                params[path], distributions[path] = value, kind(min(domain.low, value), max(domain.high, value))
            else:
                for place, coordinate in enumerate(domain.to_unit(value), 1):
                    params[f"{path}[{place}]"], distributions[f"{path}[{place}]"] = coordinate, FloatDistribution(0, 1)
        trial = optuna.trial.create_trial(
            params=params,
            distributions=distributions,
            values=list(outcome.values),
            user_attrs={"outcome": jsonable(asdict(outcome))},
            constraints={"violation": outcome.violation},
        )
        with self._explained("written", OptimiserError):
            self._study.add_trial(trial)

    @contextmanager
    def _explained(self, action: str, kind: type[OptimiserError]) -> Iterator[None]:
        """Drivers raise all sorts of errors, and some repeat the address with its password."""
        shown = redact(self.address, self.address)
        try:
            with quiet():
                yield
        except InputError as error:
            raise InputError(f"The store {shown} {error.message}") from None
        except Exception as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            hint = (
                " Install its driver: the `postgres` extra has PostgreSQL's." if isinstance(cause, ImportError) else ""
            )
            detail = redact(str(cause).strip().partition("\n")[0], self.address)
            raise kind(f"The store {shown} cannot be {action}: {detail}.{hint}") from None


def _open(address: str) -> optuna.storages.BaseStorage:
    if "://" in address:
        return optuna.storages.RDBStorage(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", address))
    path = Path(address)
    check_writable(path)
    head = b""
    if path.exists():
        with path.open("rb") as file:
            head = file.read(len(_JOURNAL_START))
    if head.startswith(b"SQLite") or (not head and path.suffix.lower() in _SQLITE_ENDINGS):
        return optuna.storages.RDBStorage(f"sqlite:///{path}")
    if not _JOURNAL_START.startswith(head):
        raise InputError("is some other kind of file, and has been left as it is. Give a new file name.")
    lock = None if sys.platform == "win32" else _KernelLock(path)
    _drop_torn_line(path, lock)
    return optuna.storages.JournalStorage(JournalFileBackend(str(path), lock))  # type: ignore[arg-type]


def _drop_torn_line(path: Path, lock: "_KernelLock | None") -> None:
    """A kill can cut the last line short, and the next line written would then be joined to it."""
    if lock:
        lock.acquire()
    try:
        with path.open("a+b") as file:
            file.seek(0)
            file.truncate(file.read().rfind(b"\n") + 1)
    finally:
        if lock:
            lock.release()


class _KernelLock:
    """Optuna's lock is a file, which outlives a killed process and stalls the next one. This one dies with it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def acquire(self) -> bool:
        import fcntl

        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        fcntl.flock(self._descriptor, fcntl.LOCK_EX)
        return True

    def release(self) -> None:
        os.close(self._descriptor)
