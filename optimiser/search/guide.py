"""A quick analytic stand-in for a simulated objective. It steers a search, and simulation judges what it finds."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from optimiser.models.base import Model
from optimiser.models.evaluate import answer, first_choice
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.methods import Method
from optimiser.objectives.objective import Objective

_NEVER_QUITE = 1e-6


def analytic_guide(simulated: Objective) -> Objective | None:
    """Where only simulation gives the tail of a delay, the tail keeps the shape that it has in the model as given."""
    guide, model, metrics = simulated.variant(method=None), simulated.model, simulated.request.metrics
    if not guide.simulates(model):
        return guide
    means = {metric.name: f"mean_{metric.delay}" for metric in metrics if metric.delay}
    if first_choice(model, _without_tails(guide.request), guiding=True).random or not model.stability().stable:
        return None
    today = simulated.evaluation(model).metrics
    if not all(today.get(mean) for mean in means.values()):
        return None
    return simulated.variant(method=Method(partial(_with_tails, today), name="scaled means"))


def _without_tails(request: Request) -> Request:
    return replace(request, metrics=tuple(each for each in request.metrics if not each.delay))


def _with_tails(today: Mapping[str, float], model: Model, request: Request) -> Evaluation:
    found = answer(model, _without_tails(request), guiding=True)
    tails = {}
    for metric in (each for each in request.metrics if each.delay):
        stretch = found[f"mean_{metric.delay}"] / today[f"mean_{metric.delay}"]
        if metric.form == "percentile":
            tails[metric.name] = today[metric.name] * stretch
        else:  # as if the tail were exponential
            late = min(max(1 - today[metric.name], _NEVER_QUITE), 1 - _NEVER_QUITE)
            tails[metric.name] = -math.expm1(math.log(late) / stretch)
    return replace(found, quality="approximate", metrics=found.metrics | tails)
