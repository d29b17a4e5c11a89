"""What every engine works through: it spends the budget, keeps the best, and hides the store and the workers.

Engines are deterministic given the seed and the outcomes. So resuming is just running again: outcomes found in the
store come back without a solve, and the search retraces its steps to where it was stopped.
"""

import json
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Protocol

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import UNSOLVABLE, InputError, OptimiserError
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.objectives.space import key
from optimiser.units import format_count

_MOST_FAILURES, _MOST_OPENING_FAILURES = 25, 8
_NEARLY_FULL, _RUN_AWAY = 0.96, 100
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Verdict:
    """How an engine finished. With a proof, the best outcome is optimal; or, if none is feasible, none exists."""

    proof: str = ""
    caveat: str = ""
    """Why there is no proof, if the user should know."""


class Stop(Exception):
    """The budget is spent. Its text says which."""


class Outage(OptimiserError):
    """The store or the workers were lost during a search. It stops there, with the best so far."""


class UnreachableError(InputError):
    """The store or the workers could not be had in the first place."""


class Workers(Protocol):
    count: int

    def solve(self, objective: Objective, choices: Sequence[Choice], deadline: float) -> Iterable[Outcome | None]:
        """Outcomes as they finish, and None now and then so that the caller can look at the clock.

        A choice that cannot be solved is left out, to fail again where that is reported. Lost workers are not waited
        for past the `deadline`, a time of `time.monotonic`.
        """

    def close(self) -> None: ...


class Session:
    def __init__(
        self,
        objective: Objective,
        *,
        trials: int | None = None,
        seconds: float | None = None,
        save: Callable[[Outcome], None] | None = None,
        workers: Workers | None = None,
        progress: Callable[["Session"], None] | None = None,
        screen: Objective | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        """A choice that the cheaper `screen` objective finds infeasible is taken at its word."""
        self.objective, self.space, self.trials = objective, objective.space, trials
        self.seed = objective.request.seed
        self.simulated = objective.simulates(objective.model)
        self.outcomes: dict[str, Outcome] = {}
        self.front: list[Outcome] = []
        self._bars: Floats = np.empty((0, len(objective.criteria.goals)))
        """The costs of the front, less rounding."""
        self.failures: dict[str, OptimiserError] = {}
        self.evaluations = 0
        """Distinct stable choices that the search has used. Unstable and invalid ones cost no solve."""
        self.warnings = tuple(warnings)
        """What the answer should say, however the search goes."""
        self.width = workers.count if workers else 1
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self._save, self._workers, self._progress, self._screen = save, workers, progress, screen

    @property
    def best(self) -> Outcome | None:
        return min(self.front, key=self.costs, default=None)

    @property
    def anchors(self) -> list[Outcome]:
        """The part of the front that sets its scale, without the ends at which a goal has no bound."""
        usual, criteria = self.front, self.objective.criteria
        for name in (name for goal in criteria.goals for name in goal.expression.names()):
            if name in criteria.metrics and criteria.metrics[name].runs_away:
                least = min(outcome.metrics[name] for outcome in usual)
                usual = [outcome for outcome in usual if outcome.metrics[name] <= _RUN_AWAY * least]
        roomy = [outcome for outcome in usual if not _NEARLY_FULL < outcome.load < 1]
        return roomy if self.space.continuous and len(roomy) > 2 else usual

    @property
    def spread(self) -> Floats:
        """Of each goal over the anchors."""
        return np.asarray(np.maximum(np.ptp([self.costs(outcome) for outcome in self.anchors], axis=0), 1e-300))

    @property
    def knee(self) -> Outcome:
        """The point on the front that gives up least overall. For two goals it is the furthest from the chord."""
        anchors = sorted(self.anchors, key=self.costs)
        table = np.array([self.costs(outcome) for outcome in anchors])
        return anchors[int(np.argmin(((table - table.min(axis=0)) / self.spread).sum(axis=1)))]

    def costs(self, outcome: Outcome) -> tuple[float, ...]:
        return tuple(
            goal.sign * value for goal, value in zip(self.objective.criteria.goals, outcome.values, strict=True)
        )

    def beaten(self, costs: Sequence[float]) -> bool:
        """Whether something feasible is already known that is at least as good in every goal, rounding aside."""
        return bool((self._bars <= costs).all(axis=1).any())

    def promising(self, prospect: Prospect) -> bool:
        """False if stability, closed forms or bounds show that solving this choice cannot improve the answer."""
        return prospect.stable and all(
            prospect.may_meet(ranges := getattr(prospect, stage)) and not self.beaten(prospect.least_costs(ranges))
            for stage in ("rough", "bounded")
        )

    def doubts(self) -> list[OptimiserError]:
        """Why each candidate that could still be better was not solved."""
        return [
            error for name, error in self.failures.items() if self.promising(Prospect(self.objective, json.loads(name)))
        ]

    def check_clock(self, *, even_before_a_solve: bool = False) -> None:
        """Usually not before the first solve, so that there is something to show."""
        if (self.evaluations or even_before_a_solve) and time.monotonic() > self._deadline:
            raise Stop("its time limit")

    def outcome(self, choice: Choice) -> Outcome | None:
        """The outcome of a choice; None if its method cannot solve it."""
        choice = self.space.parse(choice)
        name = key(choice)
        if name in self.outcomes or name in self.failures:
            return self.outcomes.get(name)
        self.check_clock()
        if self._screen and not (screened := self._screen(choice)).feasible:
            return self.outcomes.setdefault(name, screened)
        if self.trials is not None and self.evaluations >= self.trials:
            raise Stop(f"its budget of {format_count(self.trials, 'trial')}")
        fresh = self.objective.known(choice) is None
        try:
            outcome = self.objective(choice)
        except UNSOLVABLE as error:
            self.failures[name] = error
            if len(self.failures) >= (_MOST_FAILURES if self.evaluations else _MOST_OPENING_FAILURES):
                raise Stop("too many candidates that could not be solved") from None
            return None
        self._admit(name, outcome)
        if fresh and self._save:
            self._save(outcome)
        if self._progress:
            self._progress(self)
        return outcome

    def prefetch(self, choices: Iterable[Choice]) -> None:
        """Have the workers solve choices that are about to be asked for. This never changes what the search does."""
        if self._workers is None:
            return
        self.check_clock()
        parsed = {key(choice): choice for choice in map(self.space.parse, choices)}
        wanted = [
            choice for name, choice in parsed.items() if not self.objective.known(choice) and name not in self.failures
        ]
        if self._screen:
            wanted = [choice for choice in wanted if self._screen(choice).feasible]
        room = len(wanted) if self.trials is None else max(0, self.trials - self.evaluations)
        arrived = []
        try:
            for outcome in self._workers.solve(self.objective, wanted[:room], self._deadline):
                if outcome:
                    arrived.append(outcome)
                    self.objective.remember(outcome)
                    if self._save:
                        self._save(outcome)
                self.check_clock(even_before_a_solve=bool(arrived))
        except (Stop, Outage):  # the search will never ask for these now, and the best so far may be among them
            for outcome in arrived:
                self._admit(key(outcome.choice), outcome)
            raise

    def side_search(self, objective: Objective) -> "Session":
        """A session for a simpler problem whose answer is only a start for this one. It shares only the clock."""
        other = Session(objective)
        other._deadline = self._deadline
        return other

    def prefer(self, outcome: Outcome) -> None:
        """Recommend this in place of a best that is no better. There must be only one goal."""
        if outcome.feasible and self.costs(outcome) <= self.costs(self.front[0]):
            self.front = [outcome]

    def _admit(self, name: str, outcome: Outcome) -> None:
        self.outcomes[name] = outcome
        self.evaluations += outcome.stable
        costs = self.costs(outcome)
        if outcome.feasible and not self.beaten(costs):
            bar = costs - _ROUNDING * np.abs(costs)
            stays = (self._bars + 2 * _ROUNDING * np.abs(self._bars) < bar).any(axis=1)
            self.front = [*compress(self.front, np.asarray(stays)), outcome]
            self._bars = np.vstack([self._bars[stays], bar])
