"""How far one input can move before a decision fails or is beaten."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from optimiser.errors import UNSOLVABLE, InputError
from optimiser.objectives.effort import DEAR, effort
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Check, Choice
from optimiser.objectives.screening import Prospect, Ranges, needs_solve
from optimiser.objectives.space import key
from optimiser.studies.analysis.budget import Budget, Spent, handling
from optimiser.studies.analysis.questions import NO_GOAL, Lever, quick_requirements
from optimiser.studies.findings import Edge
from optimiser.units import Dimension

TOLERANCE = 0.005
"""Of the distance to an edge."""
ACCURACY = 1e-4
"""The relative numerical error allowed in a solve, since figures are shown to three digits."""
_CLOSE = 1e-6
_TIE = 1e-9
_MOST_CAUSES = 10


def crossing(margin: Callable[[float], float], inside: float, outside: float, tolerance: float) -> tuple[float, float]:
    """Two factors either side of where `margin` falls to 0, apart by `tolerance` of their distance from 1."""
    from scipy.optimize import brentq

    bracket = [inside, outside]
    ends = {math.log(factor): factor for factor in bracket}

    def recorded(position: float) -> float:
        factor = ends.get(position, math.exp(position))
        value = margin(factor)
        bracket[value <= 0] = factor
        return value or -_TIE

    if margin(inside) <= 0:
        return inside, inside
    brentq(recorded, *ends, xtol=_CLOSE, rtol=tolerance, disp=False)
    return bracket[0], bracket[1]


def closeness(check: Check) -> float:
    """A margin from -1 to 1. Unlike the value, it runs nearly straight up to instability, so roots come quickly."""
    sizes = [abs(check.value), abs(check.limit)]
    if check.dimension is Dimension.SHARE and 0.5 < check.limit < 1 and (check.value > check.limit) == check.met:
        sizes = [abs(1 - check.value), 1 - check.limit]
    size = abs(check.slack) / max(sizes) if 0 < max(sizes) < math.inf else 1.0
    return math.copysign(max(_TIE, min(1.0, size)), 1 if check.met else -1)


@dataclass
class Probe:
    """One decision as one lever moves. A `Probe` with no rivals asks only whether the decision still works."""

    objective: Objective
    choice: Choice
    lever: Lever
    budget: Budget
    worth: float = 0.0
    """The share of its cost by which a rival must be better."""
    rivals: Sequence[Choice] = ()
    searching: bool = False
    """Whether each edge is confirmed by a fresh search."""
    _variants: dict[float, Objective | None] = field(default_factory=dict)
    _prospects: dict[tuple[Objective, str], Prospect] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._written = quick_requirements(self.objective)
        self._quick = self.objective.variant(require=list(self._written))
        self.tolerance = 0.05 if self.objective.simulates(self.objective.model) else TOLERANCE

    def edge(self, ladder: Sequence[float]) -> Edge:
        """Steps through the factors in `ladder` until something fails, and then closes in on it."""
        inside, found = 1.0, Edge(ladder[-1], "none")
        for factor in self._sharpened(ladder):
            try:
                cause = self.failure(factor)
            except UNSOLVABLE:
                if inside == 1:
                    raise
                found = Edge(inside, "none")
                break
            if cause:
                found = self._close_in(cause, inside)
                break
            inside = factor
        for _ in range(_MOST_CAUSES):
            cause = None if found.factor == 1 else self.failure(found.factor) or self._search(found.factor)
            if cause is None:
                return replace(found, requirement=self._written.get(found.requirement, ""))
            passed = abs(math.log(found.factor)) > abs(math.log(inside))
            found = self._close_in(cause, inside if passed and cause.cause != "rival" else 1.0)
        raise Spent("too many choices are nearly as good")

    def _sharpened(self, ladder: Sequence[float]) -> Sequence[float]:
        """Where solves are dear, rungs just either side of the edge that the kind's estimator finds."""
        models = self.objective.configurations(self.choice).values()
        quick = self.objective.estimated()
        if not quick or sum(effort(self.objective, model) for model in models) <= DEAR:
            return ladder
        try:
            guess = replace(self, objective=quick, budget=Budget(), searching=False, _variants={}).edge(ladder)
        except (Spent, *UNSOLVABLE):
            return ladder
        if guess.cause == "none" or guess.factor == 1:
            return ladder
        rungs = [guess.factor**power for power in (1, 1 + self.tolerance, 1.2)]
        last = abs(math.log(ladder[-1]))
        further = [factor for factor in ladder if abs(math.log(factor)) > abs(math.log(rungs[-1]))]
        return [*(factor for factor in rungs if abs(math.log(factor)) < last), *(further or ladder[-1:])]

    def failure(self, factor: float) -> Edge | None:
        """What is wrong with the decision at `factor`, if anything."""
        if (objective := self._at(factor)) is None:
            return Edge(factor, "invalid")
        own = self.budget.judge(objective, self.choice)
        if own.missed:
            worst = min(own.missed, key=closeness)
            return Edge(factor, "requirement", worst.requirement, worst.scenario)
        if rival := next((rival for rival in self.rivals if self.beats(rival, factor)), None):
            return Edge(factor, "rival", rival=rival)
        return None if own.stable else self._unstable(factor)

    def beats(self, rival: Choice, factor: float) -> bool:
        objective = self._valid(factor)
        prospect, own = self._prospect(objective, rival), self._costs(objective, self.choice)

        def hopeful(ranges: Ranges) -> bool:
            return prospect.may_meet(ranges) and _gap(prospect.least_costs(ranges), own) < -self.worth

        screened = prospect.models and hopeful(prospect.rough) and prospect.stable and hopeful(prospect.bounded)
        return bool(screened) and self._lead(objective, rival) < 0

    def _prospect(self, objective: Objective, choice: Choice) -> Prospect:
        if (name := (objective, key(choice))) not in self._prospects:
            self.budget.spend(handling(objective))
            self._prospects[name] = Prospect(objective, choice)
        return self._prospects[name]

    def _at(self, factor: float) -> Objective | None:
        """None if the model is not valid there."""
        if factor not in self._variants:
            try:
                scaled = self.lever.pull(self._quick, factor)
                scaled.configurations(self.choice)
            except UNSOLVABLE:
                raise
            except InputError:
                self._variants[factor] = None
            else:
                self._variants[factor] = scaled
        return self._variants[factor]

    def _valid(self, factor: float) -> Objective:
        objective = self._at(factor)
        assert objective, "a field's valid values form one interval"
        return objective

    def _close_in(self, cause: Edge, inside: float) -> Edge:
        inside, outside = crossing(lambda factor: self._margin(cause, factor), inside, cause.factor, self.tolerance)
        if cause.cause == "requirement" and not Prospect(self._valid(outside), self.choice).stable:
            cause = self._unstable(outside)
        return replace(cause, factor=1.0 if abs(math.log(inside)) < ACCURACY else inside)

    def _unstable(self, factor: float) -> Edge:
        models = self._valid(factor).configurations(self.choice)
        return Edge(factor, "unstable", scenario=max(models, key=lambda name: models[name].stability().load))

    def _margin(self, cause: Edge, factor: float) -> float:
        """Above 0 where `cause` does not apply."""
        if cause.cause == "invalid":
            return 1.0 if self._at(factor) else -1.0
        objective = self._valid(factor)
        if cause.rival is not None:
            return self._lead(objective, cause.rival)
        if cause.cause == "unstable":
            stability = objective.configurations(self.choice)[cause.scenario].stability()
            return math.copysign(max(_TIE, min(1.0, abs(1 - stability.load))), 1 if stability.stable else -1)
        model, varied = objective.configurations(self.choice)[cause.scenario], list(objective.space.domains)
        alone = objective.variant(model, fixed=varied, **NO_GOAL, require=cause.requirement, scenarios={})
        return closeness(self.budget.judge(alone, {}).checks[0])

    def _lead(self, objective: Objective, rival: Choice) -> float:
        """Below 0 where `rival` is feasible and better."""
        if not self._prospect(objective, rival).stable:
            return 1.0
        other = self.budget.judge(objective, rival)
        gap = _gap(self._costs(objective, rival), self._costs(objective, self.choice))
        return max([gap + self.worth, *(-closeness(check) for check in other.checks)])

    def _costs(self, objective: Objective, choice: Choice) -> Sequence[float]:
        goals = objective.criteria.goals
        if any(needs_solve(goal.expression, objective) for goal in goals):
            outcome = self.budget.judge(objective, choice)
            return [
                goal.sign * value if outcome.stable else math.inf
                for goal, value in zip(goals, outcome.values, strict=True)
            ]
        prospect = self._prospect(objective, choice)
        return prospect.least_costs(prospect.rough)

    def _search(self, factor: float) -> Edge | None:
        if not self.searching:
            return None
        best = self.budget.search(self._valid(factor), self.choice).best
        return Edge(factor, "rival", rival=best.choice) if best and self.beats(best.choice, factor) else None


def _gap(costs: Sequence[float], own: Sequence[float]) -> float:
    """From -1 to 1, and below 0 if `costs` are no worse than `own` in every goal and better in one."""

    def relative(cost: float, other: float) -> float:
        size = max(abs(cost), abs(other))
        if cost == other:
            return 0.0
        return max(-1.0, min(1.0, (cost - other) / size)) if size < math.inf else 1.0 if cost > other else -1.0

    gaps = [gap for gap in map(relative, costs, own) if abs(gap) > _TIE]
    return max(gaps, default=_TIE)
