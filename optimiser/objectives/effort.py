"""Roughly what a solve costs, in units of about a millisecond. It is counted and not timed, so machines agree."""

import math

from optimiser.models.base import Model
from optimiser.objectives.objective import Objective

SHORT_SIMULATION = 500_000
"""Events."""
DEAR = 120.0
"""Past this, it pays to ask a kind's estimator first."""
_SIMULATION, _ESTIMATE = 120.0, 10.0
_FORMS = {"plain": 0.0, "within": 0.5, "call": 0.5, "percentile": 2.0}


def effort(objective: Objective, model: Model) -> float:
    if objective.criteria.metrics.keys() <= objective.closed_forms(model).keys() or not model.stability().stable:
        return 0.0
    method = objective.method_for(model)
    if method.random and model.effort() < math.inf:
        return _SIMULATION if objective.request.max_events <= SHORT_SIMULATION else math.inf
    tails = sum(_FORMS[metric.form] for metric in objective.request.metrics)
    return (_ESTIMATE if method.estimates else model.effort()) * (1 + tails)
