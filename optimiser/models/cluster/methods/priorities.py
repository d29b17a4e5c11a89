"""Each class's metrics, when all classes have one exponential service time.

With pre-emption, the first so many classes are a pool of their own, whatever the failures. Without it, in M/M/c, a job
that has to wait does so until a queue fed by the higher classes first empties (Cobham 1954, Davis 1966).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from optimiser.arrays import Complexes
from optimiser.markov.laplace import invert
from optimiser.models.cluster.fields.description import ClusterDescription, Jobs
from optimiser.models.cluster.fields.metrics import OF_A_CLASS, class_of, of_the_whole, prefix
from optimiser.models.cluster.methods import coverage, queue
from optimiser.models.cluster.theory import erlang_c
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.evaluation import Request
from optimiser.models.metrics import Metric, means

_TOTALS = ("mean_jobs", "mean_queue", "throughput")
"""The metrics that add up over classes. The rest are averages over jobs."""


def solve(model: ClusterDescription, request: Request) -> tuple[dict[str, float], float]:
    """The metrics of the whole and of each class that has a route, and their error."""
    if not model.has_priorities:
        _, whole, error = queue.solve(model, _of_the_whole(request.metrics, request))
        return whole | shared_out(model.jobs, whole), error
    if coverage.is_cobham(model):
        return _without_preemption(model, request), 1e-8
    if coverage.is_nested(model):
        return _with_preemption(model, request)
    _, whole, error = queue.solve(model, replace(request, metrics=()))
    return {name: value for name, value in whole.items() if not (model.preempt and name == "wait_probability")}, error


def ranks(model: ClusterDescription) -> Iterator[tuple[list[Jobs], float, float]]:
    """The classes of each priority, with the share of the jobs that go before them, and of those and themselves."""
    before = 0.0
    for _, members in groupby(model.jobs, key=lambda each: each.priority):
        group = list(members)
        yield group, before, (before := before + sum(each.share for each in group))


def _of_the_whole(metrics: Sequence[Metric], request: Request) -> Request:
    own = any(map(class_of, metrics))
    return replace(request, metrics=tuple(map(of_the_whole, metrics)), hopeless=None if own else request.hopeless)


def shared_out(group: Sequence[Jobs], values: Mapping[str, float]) -> dict[str, float]:
    """Classes of one priority fare alike."""
    total = sum(each.share for each in group)
    return {
        prefix(each.name) + name: value * each.share / total if name in _TOTALS else value
        for each in group
        for name, value in values.items()
        if each.name and (name in OF_A_CLASS or name.startswith(("wait_", "response_", "abandon_")))
    }


def _with_preemption(model: ClusterDescription, request: Request) -> tuple[dict[str, float], float]:
    rates, found, error = queue.level_rates(model), dict[str, float](), 0.0
    higher, delayed = dict.fromkeys(_TOTALS, 0.0), 0.0
    for group, before, through in ranks(model):
        names = {each.name for each in group}
        asked = _of_the_whole([each for each in request.metrics if not before and class_of(each) in names], request)
        pool = replace(rates, arrival=through * rates.arrival)
        measures, values, own_error = queue.solve(model, replace(asked, hopeless=None), rates=pool)
        totals = {name: values.get(name, measures.state.throughput) for name in _TOTALS}
        own, rate = {name: totals[name] - higher[name] for name in _TOTALS}, (through - before) * model.rate
        # A class's share of a total is a difference, which magnifies the error of both.
        error, higher = max(error, own_error * totals["mean_jobs"] / own["mean_jobs"]), totals
        delayed += (through - before) * values["wait_probability"]
        own |= means(own["mean_jobs"], max(0.0, own["mean_queue"]), rate)
        if model.impatient:
            own["abandon_probability"] = rates.abandon * own["mean_queue"] / rate
        found |= shared_out(group, values | own)
    return found | measures.means | {"wait_probability": delayed}, error


def _without_preemption(model: ClusterDescription, request: Request) -> dict[str, float]:
    slots, service = model.capacity.servers * model.slots, model.service.mean
    waiting = erlang_c.erlang_c(slots, model.rate * service)
    found, delays, waited = dict[str, float](), dict[str, Delay](), 0.0
    parts: list[tuple[float, dict[str, Delay]]] = []
    for group, before, through in ranks(model):
        own = class_delays(waiting, slots / service, before * model.load, through * model.load, service)
        wait, rate = waiting * own["wait"].scale, (through - before) * model.rate
        values = means(rate * (wait + service), rate * wait, rate) | {"wait_probability": waiting, "asa": wait}
        found |= shared_out(group, values)
        delays |= {prefix(each.name) + name: delay for each in group for name, delay in own.items()}
        parts.append((through - before, own))
        waited += (through - before) * wait
    delays |= {name: Delay.mixture([(share, own[name]) for share, own in parts]) for name in ("wait", "response")}
    whole = means(model.rate * (waited + service), model.rate * waited, model.rate)
    return found | whole | {"wait_probability": waiting, "asa": waited} | delay_metrics(request.metrics, delays)


def class_delays(waiting: float, capacity: float, before: float, through: float, service: float) -> dict[str, Delay]:
    """For a class that has to wait with chance `waiting`, in a pool that finishes jobs at the rate `capacity`.

    `before` is the load of the higher classes, and `through` that with its own. It finds a geometric number of them
    queued, and each of those, and one more departure, lasts a busy period of the higher classes.
    """

    def wait_tail(points: Complexes) -> Complexes:
        # 1 - b(s) = s h(s) for the busy period's transform b, with no cancellation at small s.
        spare = capacity * (1 - before)
        root = np.sqrt(spare**2 + points * (points + 2 * capacity * (1 + before)))
        total = points + capacity * (1 + before) + root
        tail = (1 + (points + 2 * capacity * (1 + before)) / (root + spare)) / total
        return np.asarray(waiting * tail / (1 - through + through * points * tail))

    def response_tail(points: Complexes) -> Complexes:
        return np.asarray((service + wait_tail(points)) / (1 + service * points))

    def late(transform: partial[Complexes], at_zero: float, time: float) -> float:
        return max(0.0, invert(transform, time)) if time > 0 else at_zero

    delayed = 1 / (capacity * (1 - before) * (1 - through))
    return {
        "wait": Delay(partial(late, partial(wait_tail), waiting), delayed),
        "response": Delay(partial(late, partial(response_tail), 1.0), service + waiting * delayed),
    }
