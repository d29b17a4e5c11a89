"""Something quick that can take the place of a slow method in the analysis, because it agrees with the answer."""

import math
from dataclasses import replace
from functools import partial

from optimiser.models.base import Model
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.methods import Method
from optimiser.objectives.objective import Objective
from optimiser.search.session import surely_misses
from optimiser.studies.analysis.budget import Budget, Spent
from optimiser.studies.analysis.edges import closeness, crossing
from optimiser.studies.analysis.questions import size_of
from optimiser.studies.result import ResultData

_AGREEMENT = 0.1
_USABLE_NOISE = 0.05
"""Unlike a check of the answer, this does not grow with the precision that the user asks for."""
_FURTHEST = 3.0
"""An approximation is no guide if it needs more than this factor on the spare capacity to agree with simulation."""
_LEAST_LOAD = 0.01


def agrees(quick: Objective, result: ResultData, budget: Budget) -> bool:
    """Whether a quicker method says nearly the same of the decision."""
    outcome = budget.judge(quick, result.choice)
    return outcome.feasible and all(
        math.isclose(one.value, other.value, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT * abs(other.limit))
        and abs(one.slack - other.slack) <= other.slack / 3
        for one, other in zip(outcome.checks, result.requirements, strict=True)
    )


def for_simulation(result: ResultData, objective: Objective, short: Objective, budget: Budget) -> Objective:
    """For an answer that took long simulations: an analytic method that agrees with it, or else `short` ones."""
    analytic: Objective | None = objective.variant(method=None)
    models = objective.configurations(result.choice).values()
    if analytic and any(map(analytic.simulates, models)):
        analytic = objective.estimated()
    if analytic:
        close = analytic if agrees(analytic, result, budget) else _matched(analytic, result, budget)
        if close and _rejects_neighbour(close, result, budget) is not False:
            return close
        if budget.judge(analytic, result.choice).feasible and _rejects_neighbour(analytic, result, budget):
            return analytic
        budget.approximate = False
    if agrees(short, result, budget):
        runs = [short.evaluation(model) for model in models]
        if all(run.is_trusted and (run.error or 0.0) <= _USABLE_NOISE for run in runs):
            return short
    raise Spent("it would need long simulations")


def _rejects_neighbour(quick: Objective, result: ResultData, budget: Budget) -> bool | None:
    """None if simulation rejected none for certain. A method that advises alike errs by less than that one step."""
    cheaper = result.next_cheaper
    if cheaper is None or (cheaper.stable and not surely_misses(cheaper)):
        return None
    return not budget.judge(quick, cheaper.choice).feasible


def _matched(analytic: Objective, result: ResultData, budget: Budget) -> Objective | None:
    """The analytic method, given so much more or less spare capacity that it finds the margin which simulation found.

    An approximation mostly misjudges the variability, and in heavy traffic a delay is that over the spare capacity.
    """
    if not (getattr(analytic.model, "arrival_rate", None) and result.requirements):
        return None
    estimates = analytic.method_for(analytic.model).estimates

    def at(factor: float) -> Objective:
        solver = partial(_with_spare, analytic.method, factor)
        return analytic.variant(method=Method(solver, estimates=estimates, name=f"with {factor!r} of the spare"))

    def excess(factor: float) -> float:
        checks = budget.judge(at(factor), result.choice).checks
        return min(map(closeness, checks)) - min(map(closeness, result.requirements))

    worse, better = sorted([1 / _FURTHEST, _FURTHEST], key=excess)
    return at(crossing(excess, better, worse, 0.02)[0]) if excess(worse) < 0 < excess(better) else None


def _with_spare(method: str | None, factor: float, model: Model, request: Request) -> Evaluation:
    load = model.stability().load
    rate = size_of(model, "arrival_rate") * max(1 - factor * (1 - load), _LEAST_LOAD) / load
    found = answer(model.with_changes({"arrival_rate": rate}), request, method, guiding=True)
    return replace(found, quality="approximate", metrics=found.metrics | model.known(request.metrics))
