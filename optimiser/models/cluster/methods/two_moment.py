"""Service times that are not exponential, from their mean and variance.

The exact solution for exponential service is corrected by what the service time's variance would add to a pool
that never fails, at the same load. The backlog that outages leave does not depend on that variance, so it is left
alone. The correction is Kimura's interpolation between M/M/c and Cosmetatos's M/D/c. One server is exact.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from optimiser.arrays import Floats
from optimiser.markov.many_servers import queue_factor
from optimiser.models.base import STABLE_BELOW
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import of_the_whole
from optimiser.models.cluster.methods import analytic, queue
from optimiser.models.cluster.methods.priorities import shared_out
from optimiser.models.cluster.theory import erlang_c
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import means
from optimiser.notices import stand_in

_ENOUGH = 1e-4  # the approximation itself errs by a hundred times more
_MIDPOINTS = (np.arange(24) + 0.5) / 24


def two_moment(model: ClusterDescription, request: Request) -> Evaluation:
    asked = [of_the_whole(metric) for metric in request.metrics]
    first_wait = tuple(metric for metric in asked if metric.name == "asa")
    rough = Request(first_wait, tolerance=max(_ENOUGH, request.tolerance), share_of_limits=request.share_of_limits)
    solution, values, error = queue.solve(model, rough)
    exponential, working = values["mean_queue"], model.capacity.servers * model.slots
    steady = erlang_c.mean_queue(working, min(model.load, STABLE_BELOW) * working)
    length = max(
        exponential + (float(queue_factor(working, model.load, model.service.scv)) - 1) * steady, exponential / 2
    )
    stretch = length / exponential if exponential else 1.0
    values |= means(values["mean_jobs"] - exponential + length, length, model.rate)
    values |= {metric.name: stretch * values[metric.name] for metric in first_wait}
    if any(metric.delay for metric in asked):
        first = solution.delays["wait"]
        wait = Delay(lambda time: first.late(time / stretch), first.scale * stretch)
        response = Delay(with_service(wait, model), 3 * values["mean_response"])
        values |= delay_metrics(asked, {"wait": wait, "response": response})
    warning = stand_in(
        f"service_time ({model.service.family}) is not exponential, so this is an approximation from its mean and "
        "variance. The simulation method gives the real answer."
    )
    return analytic.evaluation("two-moment", model, request, values | shared_out(model.jobs, values), error, [warning])


def _interruptions(model: ClusterDescription, crowded: float) -> tuple[float, float]:
    """How often a job in service is interrupted, and for how long: until a repair, or until another job finishes."""
    if not model.fails:
        return 0.0, 0.0
    capacity = model.capacity
    others, up = capacity.servers - 1, model.mean_working / capacity.servers
    repairs = min(model.crews, 1 + others * (1 - up)) * capacity.repair_time.rate
    # A failure interrupts a job only if no other server is free, as is always so with one server.
    rate = min(1.0, crowded / model.load) * capacity.uptime.rate
    return rate, 1 / (repairs + others * up / model.server_time)


def with_service(wait: Delay, model: ClusterDescription) -> Callable[[float], float]:
    """The tail of the wait, plus an independent service time, plus the interruptions of that service."""
    service_time, at_once = model.service, 1 - wait.late(0.0)
    rate, pause = _interruptions(model, 1 - at_once)

    @cache
    def log_late(step: int) -> float:
        return math.log(max(wait.late(wait.scale * 2.0**step), 1e-300))

    def waiting(times: Floats) -> Floats:
        steps = range(-3, max(-2, math.ceil(math.log2(times.max() / wait.scale)) + 1))
        grid, logs = [0.0], [math.log(max(1 - at_once, 1e-300))]
        for step in steps:
            grid.append(wait.scale * 2.0**step)
            logs.append(log_late(step) if logs[-1] > -25 else logs[-1] - 25)
        return np.asarray(np.exp(np.interp(times, grid, logs)))

    def held_up(services: Floats, time: float) -> Floats:
        """The chance of being late, for each service time below `time`. Its pauses count as one exponential time."""
        spare, hit = np.maximum(time - services, 1e-300), -np.expm1(-rate * services)
        if not hit.any():
            return waiting(spare)
        lengths = pause * rate * services / hit
        fitting = -np.expm1(-spare / lengths)
        pauses = -lengths[:, None] * np.log1p(-np.outer(fitting, _MIDPOINTS))
        paused = 1 - fitting + fitting * waiting(spare[:, None] - pauses).mean(axis=1)
        return np.asarray((1 - hit) * waiting(spare) + hit * paused)

    def late(time: float) -> float:
        if time <= 0:
            return 1.0
        if not service_time.scv:
            return 1.0 if time < service_time.mean else float(held_up(np.array([service_time.mean]), time)[0])
        edges = time * (1 - np.cos(np.linspace(0, math.pi, 801))) / 2
        longer = service_time.survival(edges)
        return float(longer[-1] - np.diff(longer) @ held_up((edges[1:] + edges[:-1]) / 2, time))

    return late
