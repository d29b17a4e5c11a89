"""From a finished search to a Result: the choice, what binds it, the next cheaper option, or why there is none."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from optimiser.models import paths
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import Evaluation
from optimiser.objectives.knowledge import Prospect
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.objectives.space import key
from optimiser.search.engines import Finding, knee
from optimiser.search.session import UNSOLVABLE, Session
from optimiser.studies import infeasibility
from optimiser.studies.result import Aim, Result

_TIGHT = 0.01


def explain(session: Session, finding: Finding) -> Result:
    objective = session.objective
    criteria, model = objective.criteria, objective.model
    dimensions = {name: metric.dimension for name, metric in {**model.plain_metrics(), **criteria.metrics}.items()}
    result = Result(
        "infeasible",
        {},
        None,
        objective.method or model.default_method(objective.request.metrics),
        "exact",
        model.time_unit,
        {},
        kind=model.kind,
        goals=tuple(Aim(goal.text, goal.sense, goal.dimension) for goal in criteria.goals),
        engine=finding.engine,
        proof=finding.proof,
        evaluations=session.evaluations,
        interrupted=finding.interrupted,
        candidates=tuple(session.outcomes.values()),
        dimensions=dimensions | {path: objective.space.dimension(path) for path in objective.space.domains},
        phrases={path: model.phrase(path) for path in objective.space.domains},
        assumptions=model.assumptions,
        warnings=finding.warnings,
        seed=session.seed,
    )
    if not session.front:
        return _why_not(result, objective)
    front = sorted(session.front, key=session.costs)
    result = replace(result, status="optimal" if finding.proof else "best_found")
    if len(criteria.goals) == 1:
        return recommend(result, objective, front[0])
    place = knee([session.costs(outcome) for outcome in front])
    return recommend(replace(result, front=tuple(front), knee=place), objective, front[place])


def recommend(result: Result, objective: Objective, best: Outcome) -> Result:
    """`result` with `best` as its recommendation."""
    evaluation = None if result.interrupted else _in_full(objective, best)
    cheaper = None if result.interrupted or result.front else _next_cheaper(objective, best, result.candidates)
    doubts = [
        f"In {name}: {warning}"
        for name, model in objective.configurations(best.choice).items()
        if name is not None and evaluation and best.quality != "exact"
        for warning in objective.evaluation(model).warnings
        if warning not in evaluation.warnings
    ]
    if evaluation and best.method == "closed form":
        best = replace(best, method=evaluation.method, quality=evaluation.quality)
    return replace(
        result,
        choice=best.choice,
        objective=best.values if len(best.values) > 1 else best.value,
        method=best.method,
        quality=best.quality,
        metrics=(evaluation.metrics if evaluation else {}) | best.metrics,
        intervals=best.intervals,
        dimensions=(evaluation.dimensions if evaluation else {}) | result.dimensions,
        requirements=best.checks,
        binding=_binding(best, cheaper, bool(objective.space.discrete) and not result.front),
        next_cheaper=cheaper,
        candidates=with_candidates(result.candidates, best, cheaper),
        evaluation=evaluation,
        warnings=(*result.warnings, *(evaluation.warnings if evaluation else ()), *doubts),
    )


def with_candidates(candidates: Sequence[Outcome], *more: Outcome | None) -> tuple[Outcome, ...]:
    """All of them once each, in the order of their choices."""

    def order(outcome: Outcome) -> list[tuple[float, str]]:
        return [
            (value, "") if isinstance(value, int | float) else (0.0, key(value)) for value in outcome.choice.values()
        ]

    unique = {key(outcome.choice): outcome for outcome in (*candidates, *more) if outcome and outcome.method}
    return tuple(sorted(unique.values(), key=order))


def attempt(objective: Objective, choice: Choice) -> Outcome | None:
    """An outcome that only adds to the explanation, so that a limit of the method does not spoil the answer."""
    with suppress(*UNSOLVABLE):
        return objective(choice)
    return None


def _in_full(objective: Objective, best: Outcome) -> Evaluation | None:
    model = objective.space.apply(best.choice)
    if best.method in ("simulation", *model.plain_methods):
        return objective.evaluation(model)
    with suppress(*UNSOLVABLE):
        return answer(model, replace(objective.request, details=True), objective.method)
    return None


def _next_cheaper(objective: Objective, best: Outcome, seen: Sequence[Outcome]) -> Outcome | None:
    """The smallest step that would improve the objective but fails; failing that, simply one fewer."""
    space, goal = objective.space, objective.criteria.goals[0]
    steps = [
        choice
        for path in space.discrete
        if space.is_ordered(path)
        for choice in space.neighbours(best.choice, path)[:50]
    ]
    fewer = next(
        (step for step in steps if any(_below(step[path], best.choice[path]) for path in space.discrete)), None
    )
    hopeful = []
    for step in steps:
        prospect = Prospect(objective, step)
        if prospect.models and prospect.least_costs(prospect.rough)[0] < goal.sign * best.value:
            hopeful.append(prospect)
    if space.continuous:  # the other fields would be tuned again, so compare with the best such candidate
        rivals = [
            [outcome for outcome in seen if all(outcome.choice[path] == each.choice[path] for path in space.discrete)]
            for each in hopeful
        ]
        tuned = [min(group, key=lambda outcome: outcome.violation) for group in rivals if group]
        return min(
            (outcome for outcome in tuned if not outcome.feasible), key=lambda each: each.violation, default=None
        )
    hopeful.sort(key=lambda prospect: prospect.least_costs(prospect.rough), reverse=True)
    for prospect in hopeful[: 1 if objective.simulates(objective.model) else 8]:
        outcome = attempt(objective, prospect.choice)
        cost = goal.sign * outcome.value if outcome and outcome.stable else -float("inf")
        if outcome and not outcome.feasible and cost < goal.sign * best.value:
            return outcome
    outcome = attempt(objective, fewer) if fewer else None
    return outcome if outcome and outcome.method else None


def _below(value: Any, other: Any) -> bool:
    return isinstance(value, int | float) and (other is None or value < other)


def _binding(best: Outcome, cheaper: Outcome | None, stepped: bool) -> Check | None:
    if cheaper and cheaper.stable:
        missed = cheaper.tightest
        return next((check for check in best.checks if missed and not missed.met and check.label == missed.label), None)
    tightest = best.tightest
    return tightest if tightest and (stepped or tightest.margin < _TIGHT) else None


def _why_not(result: Result, objective: Objective) -> Result:
    if result.interrupted:
        return replace(result, reason="The search was interrupted before it found anything feasible.")
    ends = infeasibility.corners(objective)
    if limited := infeasibility.by_limit(result, objective, ends[0]):
        return limited
    tried = [] if objective.simulates(objective.model) and result.evaluations else ends
    result = replace(result, candidates=with_candidates(result.candidates, *(attempt(objective, end) for end in tried)))
    if feasible := [outcome for outcome in result.candidates if outcome.feasible]:  # the search stopped short of them
        best = min(feasible, key=lambda outcome: objective.criteria.goals[0].sign * outcome.value)
        return recommend(replace(result, status="best_found", proof=""), objective, best)
    return infeasibility.by_closest(
        result, min(result.candidates or [objective(ends[0])], key=lambda each: each.violation)
    )


def with_current(result: Result, objective: Objective) -> Result:
    """`result` beside the model as it was given."""
    space = objective.space
    if result.interrupted or not space.domains:
        return result
    today = space.of(space.model)
    outcome = attempt(objective, today)
    written = space.model.to_data()
    given = any(paths.written_value(written, path) is not None for path in space.domains)
    return replace(result, current=outcome, current_label="now" if given else "by default")
