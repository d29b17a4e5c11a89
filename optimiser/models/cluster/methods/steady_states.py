"""The steady state of a cluster while a fixed number of its servers work, by the best method that is quick."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from optimiser.arrays import Floats
from optimiser.markov.environment import Environment
from optimiser.markov.qbd.solver import Expansion, Solver
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import queue
from optimiser.models.cluster.methods.two_scale.solution import performance
from optimiser.models.cluster.theory import erlang_c, impatience
from optimiser.models.cluster.theory.performance import Performance, mix
from optimiser.models.delays import Delay
from optimiser.models.queue_metrics import QueueMetrics

_MOST_SLOTS = 2000  # for an exact solve with traffic
_MOST_STATES = 12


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
    if impatience.suits_each_state(model):
        return impatience.performance(model, working, rate)
    environment = Environment.steady(working) * model.traffic.environment
    if not is_markov(model):
        return performance(model, environment, rate / model.rate)
    rates = queue.level_rates(model)
    solver = Solver(replace(rates, arrival=rates.arrival * rate / model.rate))
    step = next(solver.steps([Expansion(len(environment), lambda: environment)]))
    return _exact(QueueMetrics(step.state.checked())).shared_among(model.jobs)


def over_the_fleet(model: ClusterDescription, fewest: int = 0) -> Performance:
    """The steady states with `fewest` or more servers working, each weighed by its chance."""
    states = _representatives(model.capacity.distribution, fewest, _MOST_STATES)
    total = sum(chance for _, chance in states)
    return mix([(chance / total, steady_state(model, working, model.rate)) for working, chance in states])


def _representatives(chances: Floats, fewest: int, most: int) -> list[tuple[int, float]]:
    """Up to `most` numbers of working servers, from `fewest` up, each with the chance of those that it stands for.

    Delays fall steeply as servers are added, so the numbers are closest together at the low end.
    """
    above = chances[fewest:]
    likely = np.flatnonzero(above > 1e-12 * above.max())
    offsets = np.arange(likely[0], likely[-1] + 1)
    bands = offsets - offsets[0]
    if len(offsets) > most:
        bands = np.minimum(np.sqrt(bands / len(offsets)) * most, bands).astype(int)
    weights, totals = np.bincount(bands, above[offsets]), np.bincount(bands, above[offsets] * offsets)
    return [
        (fewest + round(total / weight), weight)
        for weight, total in zip(weights.tolist(), totals.tolist(), strict=True)
        if weight
    ]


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
