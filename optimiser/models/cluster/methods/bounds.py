"""Proved bounds on the means of the basic cluster.

Below: the same pool with no failures. Above: one queue served at the whole working capacity, plus N jobs.
"""

import math
from dataclasses import replace

from optimiser.errors import LimitError
from optimiser.models.cluster.fields import fleet
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import coverage, queue
from optimiser.models.cluster.theory import erlang_c
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import means

_MOST_WORK = 1e9


def bounds(model: ClusterDescription, request: Request) -> Evaluation:
    queue.require_times(model)
    shortest = erlang_c.mean_queue(model.servers, model.offered)
    longest = _pooled_jobs(model) + model.servers - model.offered if model.fails else shortest
    waiting = erlang_c.erlang_c(model.servers, model.offered)
    low, high = (means(model.offered + length, length, model.rate) for length in (shortest, longest))
    intervals = {name: (low[name], high[name]) for name in low}
    intervals["wait_probability"] = waiting, 1.0 if model.fails else waiting
    return Evaluation("bounds", "bound", {name: ends[1] for name, ends in intervals.items()}, intervals)


def _pooled_jobs(model: ClusterDescription) -> float:
    """At least the mean length of the one fast queue: its solution where that is cheap, else a drift bound."""
    ceiling = _drift_bound(model)
    if coverage.substitutions(model):  # the chain would be that of a stand-in
        return ceiling
    try:
        _, values, error = queue.solve(
            model, Request(), rates=replace(queue.level_rates(model), pooled=True), most_work=_MOST_WORK
        )
    except LimitError:
        return ceiling
    return min(ceiling, values["mean_jobs"] * (1 + 10 * error))


def _drift_bound(model: ClusterDescription) -> float:
    """In equilibrium Q²/2 - Q·g has no drift, where g is the fleet's surplus of work to come.

    That gives E[Q] exactly but for the covariance of g with the unused capacity, which Cauchy-Schwarz bounds.
    """
    covariance, variance = fleet.surplus_moments(model.capacity.uptime, model.capacity.repair_time)
    rate, servers = model.service.rate, model.servers
    spare = servers * model.availability - model.offered
    return (model.offered + servers * rate * covariance) / spare + rate * math.sqrt(
        servers * variance * (servers / spare - 1)
    )
