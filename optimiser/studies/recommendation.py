"""From a finished search to a ResultData: the choice, what binds it, the next cheaper option, or why there is none."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from optimiser.errors import UNSOLVABLE
from optimiser.models import paths
from optimiser.models.domains import IntegerRange
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import Evaluation
from optimiser.objectives.objective import CLOSED_FORM, Objective
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.objectives.space import key
from optimiser.search.engines import Conclusion
from optimiser.search.local import polish
from optimiser.search.session import Session, Stop
from optimiser.studies import infeasibility
from optimiser.studies.rare_events import deciding_events
from optimiser.studies.result import Aim, ResultData
from optimiser.units import Dimension, format_quantity

_TIGHT = 0.01
_CHEAP, _MOST_MISSES = 30, 40
_DISTINCT = 0.002
_MANY_LOST, _BRINK = 0.02, 0.999


def explain(session: Session, finding: Conclusion) -> ResultData:
    objective = session.objective
    criteria, model = objective.criteria, objective.model
    dimensions = {name: metric.dimension for name, metric in {**model.plain_metrics(), **criteria.metrics}.items()}
    result = ResultData(
        status="infeasible",
        choice={},
        objective=None,
        method=objective.method_for(model).name,
        quality="exact",
        time_unit=model.time_unit,
        metrics={},
        kind=model.kind,
        goals=tuple(Aim(goal.text, goal.sense, goal.dimension) for goal in criteria.goals),
        engine=finding.engine,
        proof=finding.proof,
        evaluations=session.evaluations,
        interrupted=finding.interrupted,
        candidates=tuple(session.outcomes.values()),
        dimensions=dimensions | {path: objective.space.dimension(path) for path in objective.space.domains},
        phrases={path: model.phrase(path) for path in objective.space.domains},
        assumptions=model.assumptions(),
        premise=model.premise(),
        warnings=finding.warnings,
        seed=session.seed,
    )
    if not session.front:
        return _why_not(result, objective)
    result = replace(result, status="optimal" if finding.proof else "best_found")
    if len(criteria.goals) == 1:
        unproved = not (finding.proof or finding.interrupted)
        return recommend(result, objective, _or_today(objective, session.front[0]) if unproved else session.front[0])
    front, knee = _thinned(session), session.knee
    if len(session.anchors) < len(session.front):
        edge = "The knee leaves out an end of the front where a goal has no bound. Add a requirement to end it sooner."
        result = replace(result, warnings=(*result.warnings, edge))
    return recommend(replace(result, front=tuple(front), knee=front.index(knee)), objective, knee)


def _thinned(session: Session) -> list[Outcome]:
    """The front in order. A continuous one loses the points that the descents left crowded together."""
    front, knee, least = sorted(session.front, key=session.costs), session.knee, _DISTINCT * session.spread
    kept = front[:1]
    for outcome in front[1:]:
        apart = np.sum(np.abs(np.subtract(session.costs(outcome), session.costs(kept[-1]))) > least) > 1
        if apart or not session.space.continuous or outcome in (knee, front[-1]):
            kept.append(outcome)
    return kept


def _cost(objective: Objective, outcome: Outcome) -> float:
    return objective.criteria.goals[0].sign * outcome.value


def _or_today(objective: Objective, best: Outcome) -> Outcome:
    """A search with no proof must not advise something worse than what runs now, if that is among the choices."""
    today = objective.space.of(objective.model)
    prospect = Prospect(objective, today)
    if (
        objective.space.holds(today)
        and prospect.stable
        and prospect.least_costs(prospect.rough)[0] < _cost(objective, best)
    ):
        outcome = attempt(objective, today)
        if outcome and outcome.feasible and _cost(objective, outcome) < _cost(objective, best):
            return outcome
    return best


def recommend(result: ResultData, objective: Objective, best: Outcome) -> ResultData:
    """`result` with `best` as its recommendation."""
    evaluation = None if result.interrupted else _in_full(objective, best)
    cheaper = None if result.interrupted or result.front else next_cheaper(objective, best, result.candidates)
    doubts = [
        f"In {name}: {warning}"
        for name, model in objective.configurations(best.choice).items()
        if name is not None and evaluation and best.quality != "exact"
        for warning in objective.evaluation(model).warnings
        if warning not in evaluation.warnings
    ]
    if evaluation and best.method == CLOSED_FORM:
        best = replace(best, method=evaluation.method, quality=evaluation.quality)
    result = replace(
        result,
        choice=best.choice,
        objective=best.values if len(best.values) > 1 else best.value,
        method=best.method,
        quality=best.quality,
        metrics=(evaluation.metrics if evaluation else {}) | best.metrics,
        intervals=best.intervals,
        dimensions=(evaluation.dimensions if evaluation else {}) | result.dimensions,
        requirements=best.checks,
        binding=_binding(best, cheaper),
        next_cheaper=cheaper,
        candidates=with_candidates(result.candidates, best, cheaper),
        evaluation=evaluation,
        warnings=(
            *result.warnings,
            *(evaluation.warnings if evaluation else ()),
            *doubts,
            *_unwatched(objective, best),
            *_on_the_brink(objective, best),
        ),
    )
    return replace(result, warnings=(*result.warnings, *deciding_events(result, objective, cheaper)))


def _unwatched(objective: Objective, best: Outcome) -> list[str]:
    """Means count only the time that jobs stay, so a system can meet them by losing jobs."""
    losses = [name for name, metric in objective.model.plain_metrics().items() if metric.loss]
    lost, named = sum(best.metrics.get(name, 0.0) for name in losses), objective.criteria.metrics
    if any(metric.delay or name == "throughput" for name, metric in named.items()):
        return []
    return [
        f"This loses {format_quantity(lost, Dimension.SHARE)} of the jobs, which the study does not limit, and losing "
        f'jobs flatters the means. Add a requirement such as "{name} <= 1%".'
        for name in losses
        if name not in named and best.metrics.get(name, 0.0) > _MANY_LOST
    ][:1]


def _on_the_brink(objective: Objective, best: Outcome) -> list[str]:
    """A scenario asks only for stability unless a requirement says more, and the best choice may go right up to it."""
    return [
        f"In {name} this is only just stable, so its queues would be enormous. Add a requirement on delay."
        for name, model in objective.configurations(best.choice).items()
        if name is not None and _BRINK < model.stability().load < 1 and not objective.criteria.requirements
    ]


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
    method = objective.method_for(model)
    if model.effort() == math.inf:  # the outcome may have come from a store or a worker, and is not worth a second run
        dimensions = {name: model.metric(name).dimension for name in best.metrics}
        return Evaluation(best.method, best.quality, best.metrics, time_unit=model.time_unit, dimensions=dimensions)
    if best.method != CLOSED_FORM and not method.details:
        return objective.evaluation(model)
    with suppress(*UNSOLVABLE):
        return answer(model, replace(objective.request, details=True), method)
    return None


def next_cheaper(objective: Objective, best: Outcome, seen: Sequence[Outcome]) -> Outcome | None:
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
    worse = outcome and not (outcome.feasible and _cost(objective, outcome) < _cost(objective, best))
    return outcome if outcome and outcome.method and worse else None


def _below(value: Any, other: Any) -> bool:
    return isinstance(value, int | float) and (other is None or value < other)


def _binding(best: Outcome, cheaper: Outcome | None) -> Check | None:
    if cheaper:
        pairs = [(theirs, ours) for theirs, ours in zip(cheaper.checks, best.checks, strict=True) if not theirs.met]
        return min(pairs, key=lambda pair: (pair[0].margin, pair[1].margin))[1] if pairs else None
    tightest = best.tightest
    return tightest if tightest and tightest.margin < _TIGHT else None


def _why_not(result: ResultData, objective: Objective) -> ResultData:
    if result.interrupted:
        return replace(result, reason="The search was interrupted before it found anything feasible.")
    ends = infeasibility.corners(objective)
    tried = [] if objective.simulates(objective.model) and result.evaluations else ends
    if limited := infeasibility.by_limit(result, objective, ends[0]):
        top = None if objective.simulates(objective.model) else attempt(objective, ends[0])
        return infeasibility.short_of_limit(limited, top)
    nearest = min(result.candidates, key=lambda each: each.violation, default=None)
    result = replace(result, candidates=with_candidates(result.candidates, *(attempt(objective, end) for end in tried)))
    if not any(outcome.feasible for outcome in result.candidates):
        result = replace(result, candidates=with_candidates(result.candidates, *_between_the_ends(objective, ends)))
    if feasible := [outcome for outcome in result.candidates if outcome.feasible]:  # the search stopped short of them
        best = min(feasible, key=lambda outcome: _cost(objective, outcome))
        best = _or_today(objective, _towards(objective, nearest.choice if nearest else ends[1], best))
        return recommend(replace(result, status="best_found", proof=""), objective, best)
    candidates = result.candidates or [objective(ends[0])]
    closest = min(candidates, key=lambda each: (not each.lacks_only_a_value, each.violation))
    result = infeasibility.by_closest(result, closest)
    return replace(result, warnings=(*result.warnings, *deciding_events(result, objective, result.closest)))


def _between_the_ends(objective: Objective, ends: Sequence[Choice]) -> list[Outcome]:
    """Bounds can rule everything out unsolved, and the best that can be had need not be at either end of the ranges."""
    space = objective.space
    if space.continuous or objective.simulates(space.model) or space.model.effort() > _CHEAP:
        return []
    session = Session(objective, trials=_MOST_MISSES)
    counts = [path for path, domain in space.domains.items() if isinstance(domain, IntegerRange) and domain.step == 1]
    with suppress(Stop, *UNSOLVABLE):
        for share in np.linspace(0, 1, 12).tolist():
            between = {path: round(ends[1][path] + share * (ends[0][path] - ends[1][path])) for path in counts}
            session.outcome(ends[0] | between)
        polish(session, lambda outcome: _cost(objective, outcome) if outcome.feasible else 0.0)
    return list(session.outcomes.values())


def _towards(objective: Objective, nearest: Choice, ample: Outcome) -> Outcome:
    """The top of an automatic range is far too much, so try a little of the way there from the nearest miss."""
    counts = [path for path in objective.space.auto if isinstance(objective.space.domains[path], IntegerRange)]
    for share in (1 / 32, 1 / 8, 1 / 2) if counts else ():
        moved = {path: nearest[path] + math.ceil(share * (ample.choice[path] - nearest[path])) for path in counts}
        outcome = attempt(objective, ample.choice | moved)
        if outcome and outcome.feasible and _cost(objective, outcome) < _cost(objective, ample):
            return outcome
    return ample


def with_current(result: ResultData, objective: Objective) -> ResultData:
    """`result` beside the model as it was given."""
    space = objective.space
    if result.interrupted or not space.domains:
        return result
    today = space.of(space.model)
    outcome = attempt(objective, today)
    written = space.model.to_data()
    given = any(paths.written_value(written, path) is not None for path in space.domains)
    return replace(result, current=outcome, current_label="now" if given else "by default")
