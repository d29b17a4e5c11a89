"""Something quick that can take the place of a slow method in the analysis, because it agrees with the answer."""

import math
from dataclasses import replace
from functools import partial

from optimiser.models.base import Model
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.methods import Method
from optimiser.objectives.objective import Objective
from optimiser.studies.analysis.budget import Budget, Spent
from optimiser.studies.analysis.edges import closeness, crossing
from optimiser.studies.analysis.questions import size_of
from optimiser.studies.result import ResultData

_AGREEMENT = 0.1
_USABLE_NOISE = 0.05
_FURTHEST_LOAD = 1.2
"""An approximation that agrees with the simulation only at a load further off than this factor is no guide."""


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
        if agrees(analytic, result, budget):
            return analytic
        if matched := _matched(analytic, result, budget):
            return matched
        if _advises_alike(analytic, result, budget):
            return analytic
        budget.approximate = False
    if agrees(short, result, budget):
        runs = [short.evaluation(model) for model in models]
        if all(run.details.get("trusted", True) and (run.error or 0.0) <= _USABLE_NOISE for run in runs):
            return short
    raise Spent("it would need long simulations")


def _advises_alike(quick: Objective, result: ResultData, budget: Budget) -> bool:
    """Whether a quicker method accepts the choice and rejects its neighbour, and so errs by less than that step."""
    cheaper = result.next_cheaper
    if cheaper is None or cheaper.feasible:
        return False
    return budget.judge(quick, result.choice).feasible and not budget.judge(quick, cheaper.choice).feasible


def _matched(analytic: Objective, result: ResultData, budget: Budget) -> Objective | None:
    """The analytic method, given the higher or lower load at which it finds the margin that simulation found."""
    if not (getattr(analytic.model, "arrival_rate", None) and result.requirements):
        return None
    estimates = analytic.method_for(analytic.model).estimates

    def at(factor: float) -> Objective:
        solver = partial(_at_load, analytic.method, factor)
        return analytic.variant(method=Method(solver, estimates=estimates, name=f"at {factor!r} of the load"))

    def excess(factor: float) -> float:
        checks = budget.judge(at(factor), result.choice).checks
        return min(map(closeness, checks)) - min(map(closeness, result.requirements))

    if not excess(1 / _FURTHEST_LOAD) > 0 > excess(_FURTHEST_LOAD):
        return None
    return at(crossing(excess, 1 / _FURTHEST_LOAD, _FURTHEST_LOAD, 0.02)[0])


def _at_load(method: str | None, factor: float, model: Model, request: Request) -> Evaluation:
    loaded = model.with_changes({"arrival_rate": factor * size_of(model, "arrival_rate")})
    found = answer(loaded, request, method, guiding=True)
    return replace(found, quality="approximate", metrics=found.metrics | model.known(request.metrics))
