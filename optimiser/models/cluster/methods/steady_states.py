"""The steady state of a cluster while a fixed number of its servers work, by the best method that is quick."""

import math
from dataclasses import replace
from functools import cache

from optimiser.markov.environment import Environment
from optimiser.markov.qbd.solver import Expansion, Solver
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import queue
from optimiser.models.cluster.methods.two_scale.solution import performance
from optimiser.models.cluster.theory import erlang_c, impatience
from optimiser.models.cluster.theory.performance import Performance
from optimiser.models.delays import Delay
from optimiser.models.queue_metrics import QueueMetrics

_MOST_SLOTS = 2000  # for an exact solve with traffic


def is_markov(model: ClusterDescription) -> bool:
    """Whether its steady states are exact."""
    patience = model.jobs[0].patience
    times = model.service.is_exponential and (patience.never or patience.is_exponential) and model.jobs_are_alike
    small = not model.traffic.varies or model.servers * model.slots <= _MOST_SLOTS
    return times and small and not (model.has_priorities or model.stretches)


def steady_state(model: ClusterDescription, working: int, rate: float) -> Performance:
    """With `working` servers up and jobs arriving at `rate`. It must be stable, or be able to shed load."""
    if not working:
        return _stopped(model, rate).shared_among(model.jobs)
    if not (model.sheds_load or model.users or model.traffic.varies or model.mean_batch > 1) and is_markov(model):
        return _erlang(working * model.slots, rate, model.service.mean).shared_among(model.jobs)
    if impatience.holds_in_each_state(model) and not is_markov(model):
        return impatience.performance(model, working, rate)
    environment = Environment.steady(working) * model.traffic.environment
    if not is_markov(model):
        return performance(model, environment, rate / model.rate)
    rates = queue.level_rates(model)
    solver = Solver(replace(rates, arrival=rates.arrival * rate / model.rate))
    step = next(solver.steps([Expansion(len(environment), lambda: environment)]))
    return _exact(QueueMetrics(step.state.checked())).shared_among(model.jobs)


def _erlang(slots: int, rate: float, service: float) -> Performance:
    waiting, length = erlang_c.erlang_c(slots, rate * service), erlang_c.mean_queue(slots, rate * service)
    delays = erlang_c.delays(slots, rate, service)
    return Performance(
        offered=rate,
        jobs=rate * service + length,
        queue=length,
        dropped=0.0,
        abandoned=0.0,
        delayed=rate * waiting,
        wait=delays["wait"],
        response=delays["response"],
        first_waits=lambda: (rate, length),
        abandoned_by=lambda time: 0.0,
    )


def _exact(solved: QueueMetrics) -> Performance:
    state, times, wait = solved.state, solved.times, solved.delays["wait"]

    @cache
    def first_waits() -> tuple[float, float]:
        return state.throughput, state.throughput * times.mean_first_wait()

    return Performance(
        offered=state.offered,
        jobs=state.mean_jobs,
        queue=state.mean_queue,
        dropped=state.refused,
        abandoned=state.rates.abandon * state.mean_queue,
        delayed=state.delayed,
        wait=wait,
        response=solved.delays["response"],
        first_waits=first_waits,
        abandoned_by=lambda time: state.offered * times.abandoned(time),
    )


def _stopped(model: ClusterDescription, rate: float) -> Performance:
    """With no server working, every job is late, and leaves only if the room is full or it gives up."""
    patience, rates = model.jobs[0].patience, queue.level_rates(model)
    present = min(rates.last_level or math.inf, rate * patience.mean)
    gave_up, never = present * patience.rate, Delay(lambda time: 1.0, model.service.mean, 1.0)
    offered = max(gave_up, 1e-300) if model.users and model.waiting_room is None else rate
    return Performance(
        offered=offered,
        jobs=present,
        queue=present,
        dropped=max(0.0, offered - gave_up),
        abandoned=gave_up,
        delayed=gave_up,
        wait=never,
        response=never,
        first_waits=lambda: (0.0, 0.0),
        abandoned_by=lambda time: -gave_up * math.expm1(-patience.rate * time),
    )
