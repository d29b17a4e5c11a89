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
from optimiser.models.cluster import erlang_c, queue
from optimiser.models.cluster.exact import require_markov
from optimiser.models.cluster.model import Cluster
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import means

_ENOUGH = 1e-5  # the approximation itself errs by a thousand times more
_MIDPOINTS = (np.arange(24) + 0.5) / 24


def two_moment(model: Cluster, request: Request) -> Evaluation:
    require_markov(model, "two-moment")
    if model.service_time.is_exponential:
        return model.method("exact").solve(model, request)
    exponential = model.with_changes({"service_time": model.service_time.mean})
    solution, values, error = queue.solve(exponential, Request(tolerance=_ENOUGH))
    length = max(values["mean_queue"] + _correction(model), values["mean_queue"] / 2)
    stretch = length / values["mean_queue"] if values["mean_queue"] else 1.0
    values |= means(model.offered + length, length, model.arrival_rate)
    if any(metric.delay for metric in request.metrics):
        first = solution.delays["wait"]
        wait = Delay(lambda time: first.late(time / stretch), first.scale * stretch)
        response = Delay(_with_service(wait, model), 3 * values["mean_response"])
        values |= delay_metrics(request.metrics, {"wait": wait, "response": response})
    warning = (
        f"service_time ({model.service_time.family}) is not exponential, so this is an approximation from its mean and "
        "variance. The simulation method gives the real answer."
    )
    return Evaluation("two-moment", "approximate", values, error=error, warnings=(warning, *model.approximated))


def _correction(model: Cluster) -> float:
    servers, load, scv = model.servers, model.load, model.service_time.scv
    gain = (1 - load) * (servers - 1) * (math.sqrt(4 + 5 * servers) - 2) / (16 * load * servers)
    constant = min(1.0, (1 + gain) / 2)
    factor = (1 + scv) / (2 * scv + (1 - scv) / constant)
    return (factor - 1) * erlang_c.mean_queue(servers, load * servers)


def _interruptions(model: Cluster, crowded: float) -> tuple[float, float]:
    """How often a job in service is interrupted, and for how long: until a repair, or until another job finishes."""
    if not model.fails:
        return 0.0, 0.0
    others, working = model.servers - 1, model.servers * model.availability
    repairs = min(model.crews, 1 + others * (1 - model.availability)) * model.repair_time.rate
    # A failure interrupts a job only if no other server is free, as is always so with one server.
    rate = min(1.0, crowded * working / model.offered) * model.uptime.rate
    return rate, 1 / (repairs + others * model.availability * model.service_time.rate)


def _with_service(wait: Delay, model: Cluster) -> Callable[[float], float]:
    """The tail of the wait, plus an independent service time, plus the interruptions of that service."""
    service_time, at_once = model.service_time, 1 - wait.late(0.0)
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
