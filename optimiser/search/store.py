"""Finished evaluations kept as the trials of an Optuna study, so that a search can resume and be browsed.

A trial is written in one step, once its evaluation has finished. A kill therefore leaves no trial half done.
"""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from optimiser.documents import jsonable, revive
from optimiser.errors import InputError
from optimiser.models.domains import Choices, IntegerRange, RealRange
from optimiser.models.evaluation import DEFAULT_EVENTS
from optimiser.notices import Notice
from optimiser.objectives.adapters import DASHBOARD_CONSTRAINTS, label
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Outcome
from optimiser.objectives.space import key
from optimiser.search import backends
from optimiser.search.addresses import redact
from optimiser.search.corrections import FIRST_RELEASE, correction_since
from optimiser.search.optuna_engine import quiet
from optimiser.search.session import Outage, UnreachableError
from optimiser.units import format_count
from optimiser.version import FORMAT, __version__


def _mark_of(question: dict[str, Any]) -> str:
    """It goes on every trial, since two studies that start one new store together may both think it theirs."""
    return hashlib.sha256(key(question).encode()).hexdigest()[:16]


class Store:
    """Opening one gives `objective` every outcome that the study called `name` holds, unless it has been corrected."""

    def __init__(self, address: str | os.PathLike[str], objective: Objective, name: str = "optimiser") -> None:
        self.address, self.objective = os.fspath(address), objective
        self.warnings: list[str] = []
        self._question = self._describe_question()
        self._mark = _mark_of(self._question)
        self._marks = {self._mark}
        """Those of the trials that are this study's, in any release."""
        self._attempt(lambda: self._open(name), "opened", UnreachableError)

    def _open(self, name: str) -> None:
        self._storage = backends.open_backend(self.address)
        with ExitStack() as if_refused:
            if_refused.callback(self.close)
            self._study = optuna.create_study(
                storage=self._storage, study_name=name, directions=self.objective.directions, load_if_exists=True
            )
            trials = self._study.get_trials(deepcopy=False)
            self._claim(bool(trials))
            self._recall([trial.user_attrs for trial in trials if "outcome" in trial.user_attrs])
            if_refused.pop_all()

    def close(self) -> None:
        backends.close_backend(self._storage)

    def _recall(self, records: Sequence[dict[str, Any]]) -> None:
        wrong = []
        for record in records:
            if record.get("study", self._mark) not in self._marks:
                continue
            outcome, release = self._read(record["outcome"]), record.get("release", FIRST_RELEASE)
            if correction := correction_since(release, self.objective, outcome.choice):
                wrong.append((outcome.choice, correction))
            else:
                self.objective.remember(outcome)
        unsolved = {key(choice): correction for choice, correction in wrong if not self.objective.known(choice)}
        self.warnings = [
            Notice(
                "search.corrected",
                f"Release {correction.release} corrected {correction.subject}, so this search does not reuse "
                f"{format_count(count, 'earlier value')} in the store.",
            )
            for correction, count in Counter(unsolved.values()).items()
        ]

    def _read(self, written: Any) -> Outcome:
        outcome = revive(Outcome, written)
        if outcome.feasible:
            return outcome
        goals = self.objective.criteria.goals  # JSON loses the sign of infinity
        values = tuple(
            goal.sign * abs(value) if abs(value) == math.inf else value
            for goal, value in zip(goals, outcome.values, strict=True)
        )
        return Outcome(**{**vars(outcome), "values": values})

    def _describe_question(self) -> dict[str, Any]:
        objective, request = self.objective, self.objective.request
        method = objective.method_for(objective.model)
        question: dict[str, Any] = jsonable(objective.to_data())
        question["method"] = objective.method and method.fingerprint()
        if method.random:
            budget = request.max_events if request.has_budget else DEFAULT_EVENTS
            question["simulation"] = [request.seed, request.precision, budget]
        return question

    def _claim(self, used: bool) -> None:
        question, stored = self._question, self._study.user_attrs.get("optimiser")
        if stored is None and not used:
            self._study.set_user_attr("optimiser", {"format": FORMAT, "release": __version__, "study": question})
            return
        if stored and stored["format"] != FORMAT:
            raise InputError(f"is in format {stored['format']}, which this release cannot read. Upgrade optimiser.")
        theirs = stored["study"] if stored else {}
        if stored and stored.get("release") != __version__ and ("simulation" in theirs) != ("simulation" in question):
            # That release chose another method for the same study.
            theirs, question = (
                {part: each[part] for part in each if part != "simulation"} for each in (theirs, question)
            )
            self._marks.add(_mark_of(stored["study"]))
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
        # optuna-dashboard picks its best trial by value alone, whatever the constraints.
        worst = [goal.sign * math.inf for goal in self.objective.criteria.goals]
        trial = optuna.trial.create_trial(
            params=params,
            distributions=distributions,
            values=list(outcome.values) if outcome.feasible else worst,
            user_attrs={"outcome": jsonable(asdict(outcome)), "release": __version__, "study": self._mark},
            system_attrs={DASHBOARD_CONSTRAINTS: [outcome.violation]},
            constraints={"violation": outcome.violation},
        )
        self._attempt(lambda: self._study.add_trial(trial), "written", Outage)

    def _attempt(self, action: Callable[[], None], done: str, failure: type[Exception]) -> None:
        """Drivers raise all sorts of errors, and some repeat the address with its password."""
        shown = redact(self.address, self.address)
        try:
            with quiet():
                backends.patiently(action)
        except InputError as error:
            raise InputError(f"The store {shown} {redact(error.message, self.address)}") from None
        except Exception as error:
            cause = redact(backends.root_cause(error), self.address)
            raise failure(f"The store {shown} cannot be {done}: {cause}.") from None
