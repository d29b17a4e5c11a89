"""The steady state of a cluster while a fixed number of its servers work, and mixtures of such states."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import UnsupportedError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd.solver import Expansion, Solver
from optimiser.models.cluster import erlang_c, priorities, queue
from optimiser.models.cluster.description import ClusterDescription, Jobs
from optimiser.models.cluster.metrics import class_of, measure_of, of_the_whole, prefix
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.durations import Duration
from optimiser.models.metrics import Metric, means
from optimiser.models.queue_metrics import QueueMetrics

_EDGES = (1 - np.cos(np.linspace(0, math.pi, 65))) / 2


@dataclass(frozen=True, kw_only=True)
class Performance:
    """What becomes of the jobs. The flows are rates, so that states add up by their shares of the time."""

    offered: float
    jobs: float
    queue: float
    dropped: float
    abandoned: float
    delayed: float
    wait: Delay
    response: Delay
    first_waits: Callable[[], tuple[float, float]]
    """The rate of jobs that start, and that times their mean wait."""
    abandoned_by: Callable[[float], float]
    """The rate of jobs that leave within a time, without having started."""
    classes: Mapping[str, "Performance"] = field(default_factory=dict)

    def values(self, metrics: Sequence[Metric]) -> dict[str, float]:
        """The means, and those of `metrics` that follow a job."""
        admitted = max(self.offered - self.dropped, 1e-300)
        found = means(self.jobs, self.queue, admitted) | {
            "wait_probability": min(1.0, self.delayed / admitted),
            "drop_probability": self.dropped / self.offered,
            "abandon_probability": self.abandoned / self.offered,
            "throughput": admitted - self.abandoned,
        }
        own = [metric for metric in metrics if not class_of(metric)]
        found |= delay_metrics(own, {"wait": self.wait, "response": self.response})
        for metric in own:
            if metric.name == "asa":
                starts, waited = self.first_waits()
                found["asa"] = waited / starts if starts else 0.0
            elif measure_of(metric) == "abandon_within":
                found[metric.name] = self.abandoned_by(metric.argument) / self.offered
        for name, part in self.classes.items():
            asked = [of_the_whole(metric) for metric in metrics if class_of(metric) == name]
            found |= {prefix(name) + key: value for key, value in part.values(asked).items()}
        return found

    def shared_among(self, jobs: Sequence[Jobs]) -> "Performance":
        """With classes that all fare alike."""
        total = sum(each.share for each in jobs)
        return replace(self, classes={each.name: mix([(each.share / total, self)]) for each in jobs if each.name})


def mix(parts: Sequence[tuple[float, Performance]]) -> Performance:
    """Each state for its share of the time."""

    def total(read: Callable[[Performance], float]) -> float:
        return float(sum(share * read(part) for share, part in parts))

    def delay(read: Callable[[Performance], Delay]) -> Delay:
        return Delay.mixture([(share * part.offered / offered, read(part)) for share, part in parts])

    offered = total(lambda part: part.offered)
    return Performance(
        offered=offered,
        jobs=total(lambda part: part.jobs),
        queue=total(lambda part: part.queue),
        dropped=total(lambda part: part.dropped),
        abandoned=total(lambda part: part.abandoned),
        delayed=total(lambda part: part.delayed),
        wait=delay(lambda part: part.wait),
        response=delay(lambda part: part.response),
        first_waits=lambda: (total(lambda part: part.first_waits()[0]), total(lambda part: part.first_waits()[1])),
        abandoned_by=lambda time: total(lambda part: part.abandoned_by(time)),
        classes={name: mix([(share, part.classes[name]) for share, part in parts]) for name in parts[0][1].classes},
    )


def plus_service(wait: Delay, service: Duration) -> Delay:
    """A wait and then an independent service time."""

    def late(time: float) -> float:
        if not service.scv:
            return 1.0 if time < service.mean else wait.late(time - service.mean)
        # Services much longer than usual add nothing that the survival function does not.
        reach = min(time, service.mean * (1 + 30 * math.sqrt(service.scv)))
        edges = np.unique(np.append(reach * _EDGES, time))
        longer = service.survival(edges)
        waits = [wait.late(time - middle) for middle in ((edges[1:] + edges[:-1]) / 2).tolist()]
        return float(longer[-1] - np.diff(longer) @ waits)

    return Delay(late, wait.scale + service.mean, wait.lost)


def simplification(model: ClusterDescription) -> str:
    """How `steady_state` departs from the model, to follow "it"; or nothing."""
    patience = model.jobs[0].patience
    if not model.jobs_are_alike:
        return "gives every class the mean service time, and the patience of the first"
    if not (patience.never or patience.is_exponential) or (model.sheds_load and not model.service.is_exponential):
        return "takes service_time and patience to be exponential here"
    return "" if model.service.is_exponential else "knows service_time only by its mean and variance"


def representatives(chances: Floats, fewest: int, most: int) -> list[tuple[int, float]]:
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


def steady_state(model: ClusterDescription, working: int, rate: float) -> Performance:
    """With `working` servers up and jobs arriving at `rate`. It must be stable, or be able to shed load."""
    if not working:
        return _stopped(model, rate).shared_among(model.jobs)
    rates = queue.level_rates(model)
    rates = replace(rates, arrival=rates.arrival * rate / model.rate)
    if rates.repeats and not (rates.follow or rates.stretches or model.traffic.varies):
        found = _erlang(working * model.slots, rate, model.service.mean)
    else:
        environment = Environment.steady(working) * model.traffic.environment
        expansion = Expansion(len(environment), lambda: environment)
        step = next(Solver(rates, "Use --method simulation.").steps([expansion]))
        found = performance_of(QueueMetrics(step.state.checked()), model.service)
    if not (model.service.is_exponential or model.sheds_load or model.users):
        found = _stretched(found, model, working * model.slots, rate)
    return with_classes(found, model, working * model.slots)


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


def performance_of(solved: QueueMetrics, service: Duration) -> Performance:
    state, times, wait = solved.state, solved.times, solved.delays["wait"]
    slowed = service.with_mean((state.mean_jobs - state.mean_queue) / state.throughput)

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
        response=plus_service(wait, slowed) if state.rates.stretches else solved.delays["response"],
        first_waits=first_waits,
        abandoned_by=lambda time: state.offered * times.abandoned(time),
    )


def _stretched(found: Performance, model: ClusterDescription, slots: int, rate: float) -> Performance:
    """The two-moment correction for a service time that is not exponential."""
    load = rate * model.server_time * model.slots / slots
    extra = (erlang_c.queue_factor(slots, load, model.service.scv) - 1) * erlang_c.mean_queue(slots, load * slots)
    stretch = max(0.5, 1 + extra / found.queue) if found.queue else 1.0
    wait = Delay(lambda time: found.wait.late(time / stretch), found.wait.scale * stretch)
    return replace(
        found,
        jobs=found.jobs + (stretch - 1) * found.queue,
        queue=stretch * found.queue,
        wait=wait,
        response=plus_service(wait, model.service.with_mean((found.jobs - found.queue) / rate)),
        first_waits=lambda: (rate, stretch * found.queue),
    )


def with_classes(whole: Performance, model: ClusterDescription, slots: int) -> Performance:
    if not model.has_priorities:
        return whole.shared_among(model.jobs)
    if model.preempt or model.sheds_load or model.users:
        raise UnsupportedError("Only simulation can follow these priorities. Use the simulation method.")
    service, waiting = (whole.jobs - whole.queue) / whole.offered, whole.delayed / whole.offered
    load = whole.offered * model.server_time * model.slots / slots
    # Cobham's formula shares the queue out, whatever made it as long as it is.
    capacity = whole.delayed / (whole.queue * (1 - load)) if whole.queue else slots / service
    parts, classes = [], dict[str, Performance]()
    for group, before, through in priorities.ranks(model):
        delays = priorities.class_delays(waiting, capacity, before * load, through * load, service)
        length = whole.delayed * delays["wait"].scale
        own = replace(
            whole,
            jobs=whole.offered * service + length,
            queue=length,
            wait=delays["wait"],
            response=delays["response"]
            if model.service.is_exponential
            else plus_service(delays["wait"], model.service),
            first_waits=lambda length=length: (whole.offered, length),  # type: ignore[misc]
        )
        parts.append((through - before, own))
        classes |= mix([(through - before, own)]).shared_among(group).classes
    return replace(mix(parts), classes=classes)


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
