"""A cluster as the core sees it: the rates of its levels, and its environment."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from optimiser.errors import InputError
from optimiser.markov.qbd.rates import LevelRates
from optimiser.markov.qbd.refinement import Refined
from optimiser.markov.qbd.repeating import TailSolver, by_reduction
from optimiser.markov.qbd.solver import MOST_WORK, Expansion, Solver
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import coverage, environments
from optimiser.models.cluster.methods.environments import SMALL, Stakes
from optimiser.models.evaluation import Request
from optimiser.models.queue_metrics import QueueMetrics, solve_queue
from optimiser.notices import stand_in

_ROUGH = 1e-4  # enough when a stand-in for some duration costs far more than that


def require_times(model: ClusterDescription) -> None:
    if model.lacks_repair_time:
        raise InputError(
            'is missing: how long jobs wait depends on how long servers stay down. Write a time, such as "4 h".',
            "repair_time",
        )


def level_rates(model: ClusterDescription) -> LevelRates:
    """With exponential service, patience and think times."""
    fixed, room = model.has_fixed_batches, model.waiting_room
    return LevelRates(
        arrival=model.think_time.rate if model.users and model.think_time else model.rate,
        service=model.service.rate,
        abandon=model.jobs[0].patience.rate,
        follow=0.0 if fixed else 1 - 1 / model.mean_batch,
        fixed_batch=int(model.mean_batch) if fixed else 1,
        users=model.users,
        places=None if room is None else model.capacity.servers * model.slots + room,
        slots=model.slots,
        stretches=model.stretches,
    )


def stakes(model: ClusterDescription) -> Stakes:
    return Stakes(
        needed=model.offered,
        service_rate=1 / model.server_time,
        patience=model.jobs[0].patience.mean,
        load=model.load,
    )


def with_traffic(model: ClusterDescription, expansions: Iterable[Expansion]) -> Iterator[Expansion]:
    traffic = model.traffic.environment
    for each in expansions:
        if len(traffic) > 1:
            each = each._replace(size=each.size * len(traffic), build=lambda fleet=each.build: fleet() * traffic)  # type: ignore[misc]
        yield each


def solve(
    model: ClusterDescription,
    request: Request,
    *,
    rates: LevelRates | None = None,
    tail_solver: TailSolver = by_reduction,
    small: int = SMALL,
    most_work: float = MOST_WORK,
) -> Refined[QueueMetrics]:
    """The steady state, with the model's own `rates` by default. A chain of up to `small` modes is solved whole."""
    require_times(model)
    most_work = min(most_work, request.share_of_limits * MOST_WORK)
    solver = Solver(rates or level_rates(model), tail_solver=tail_solver, most_work=most_work)
    expansions = with_traffic(model, environments.expansions(model.capacity, stakes(model), small))
    return solve_queue(solver, expansions, replace(request, tolerance=tolerance(model, request)))


def approximations(model: ClusterDescription, request: Request) -> Iterator[str]:
    """A warning for each way in which the chain that is solved differs from the model."""
    yield from coverage.substitutions(model)
    if environments.spreads_at_random(model.capacity, stakes(model)):
        yield stand_in(
            "The servers that are down by themselves are taken to be spread at random over the zones. That leaves "
            "the chance of each number working exact, and delays close."
        )
    if model.stretches and model.impatient and model.capacity.varies and any(each.delay for each in request.metrics):
        yield stand_in("Under a slowdown, the chance that a job is interrupted and then gives up is approximate.")


def tolerance(model: ClusterDescription, request: Request) -> float:
    """A numerical error that is not worth reducing."""
    return max(request.tolerance, _ROUGH if coverage.substitutions(model) else 0.0)
