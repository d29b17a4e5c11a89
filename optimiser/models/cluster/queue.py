"""A cluster as the core sees it: the rates of its levels, and its environment."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.markov.environment import Environment
from optimiser.markov.qbd.rates import LevelRates
from optimiser.markov.qbd.refinement import Refined
from optimiser.markov.qbd.repeating import TailSolver, by_reduction
from optimiser.markov.qbd.solver import MOST_WORK, Expansion, Solver
from optimiser.models.cluster.model import Cluster
from optimiser.models.evaluation import Request
from optimiser.models.queue_metrics import QueueMetrics, solve_queue

_NEGLIGIBLE_OUTAGE = 1e-12
_SMALL = 36  # a full chain of this many modes is cheaper than comparing several bases
_MOST_DEGREES = 20
_ROUGH = 1e-4  # enough when a stand-in for some duration costs far more than that


def solve(
    model: Cluster,
    request: Request,
    *,
    tail_solver: TailSolver = by_reduction,
    pooled: bool = False,
    small: int = _SMALL,
    most_work: float = MOST_WORK,
) -> Refined[QueueMetrics]:
    """The steady state with exponential service and patience.

    `pooled` lets one job use every working server. A chain of up to `small` modes is solved whole.
    """
    rates = LevelRates(
        arrival=model.arrival_rate,
        service=model.service_time.rate,
        abandon=model.patience.rate,
        follow=1 - 1 / model.batch_size,
        places=None if model.waiting_room is None else model.servers + model.waiting_room,
        pooled=pooled,
    )
    way_out = "Use the simulation method." if model.beyond_basic else "Use the bounds or the simulation method."
    solver = Solver(rates, way_out, tail_solver=tail_solver, most_work=most_work)
    return solve_queue(solver, _failures(model, small), replace(request, tolerance=tolerance(model, request)))


def tolerance(model: Cluster, request: Request) -> float:
    """A numerical error that is not worth reducing."""
    return max(request.tolerance, _ROUGH if model.approximated else 0.0)


def _failures(model: Cluster, small: int) -> Iterator[Expansion]:
    """The servers' own failures and repairs, in bases of rising degree."""
    if not model.fails:
        yield Expansion(1, partial(Environment.steady, model.servers))
        return
    fleet, importance = model.fleet, _importance(model, small)
    full = dict.fromkeys(importance, fleet.full_degree)
    if not fleet.full_degree or (fleet.full_degree < small and fleet.size(full) <= small):
        yield Expansion(fleet.size(full), partial(fleet.environment, full))
        return
    degrees, previous = fleet.degrees(), 0
    reaches_full = len(degrees) <= _MOST_DEGREES
    # Unlikely outages need fewer digits, so they get a lower degree. Still it rises with the rest.
    bases = [
        {down: math.ceil(degree * max(share, 0.2)) for down, share in importance.items()}
        for degree in degrees[:_MOST_DEGREES]
    ]
    for basis in [*bases, full] if reaches_full else bases:
        if (size := fleet.size(basis)) > previous:
            yield Expansion(size, partial(fleet.environment, basis), reaches_full and size == fleet.size(full))
        previous = size


def _importance(model: Cluster, small: int) -> dict[int, float]:
    """For each number of servers down that matters: how much, from 0 to 1 on a logarithmic scale.

    A rare outage that overloads the pool matters by the backlog it leaves as well as by its chance.
    """
    fleet, down = model.fleet, np.arange(model.servers + 1)
    if model.servers < small and fleet.size(dict.fromkeys(range(len(down)), fleet.full_degree)) <= small:
        return dict.fromkeys(np.flatnonzero(fleet.down_chances > 1e-60).tolist(), 1.0)
    stay = min(fleet.repair.slowest, model.patience.mean)
    backlog = np.where(model.servers - down < model.offered + 1, 1 + model.service_time.rate * stay, 1.0)
    weight = fleet.down_chances * backlog / max(abs(1 - model.load), 1e-9)
    scale = np.minimum(1.0, 1 - np.log(np.maximum(weight, 1e-300)) / math.log(_NEGLIGIBLE_OUTAGE))
    kept = np.flatnonzero(scale > 0)
    return {k: max(0.0, float(scale[k])) for k in range(kept[0], kept[-1] + 1)}
