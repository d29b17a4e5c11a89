"""What becomes of a cluster's jobs, and of each class, in any environment of ordinary modes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.markov.environment import Environment
from optimiser.markov.many_servers import queue_factor
from optimiser.models.cluster.fields.description import ClusterDescription, Jobs
from optimiser.models.cluster.methods import priorities, queue
from optimiser.models.cluster.methods.two_scale import grid
from optimiser.models.cluster.methods.two_scale.grid import GridSolution, Stream
from optimiser.models.cluster.methods.two_scale.waits import Waits
from optimiser.models.cluster.theory.performance import Performance, mix, plus_service
from optimiser.models.delays import Delay


class _Pool(NamedTuple):
    """The classes down to one priority, as a pool of their own."""

    solution: GridSolution
    share: float


def performance(model: ClusterDescription, environment: Environment, load: float = 1.0) -> Performance:
    """With `load` times the model's arrivals. The environment has the traffic in it."""
    whole = grid.solve(_stream(model, model.jobs, environment, load), environment)
    higher: _Pool | None = None
    parts, classes, taken = [], dict[str, Performance](), list[Jobs]()
    for group, _, through in priorities.ranks(model):
        taken += group
        is_last = len(taken) == len(model.jobs)
        own = whole if is_last else grid.solve(_stream(model, taken, environment, load), environment)
        by_class = {each.name: _of_class(model, each, _Pool(own, through), higher, whole) for each in group}
        parts += [(1.0, each) for each in by_class.values()]
        classes |= by_class if model.classes else {}
        higher = _Pool(own, through)
    return replace(mix(parts), classes=classes)


def _stream(model: ClusterDescription, jobs: Sequence[Jobs], environment: Environment, load: float) -> Stream:
    """These classes together, known by the mean and variance of their service and by their mean patience."""
    share = sum(each.share for each in jobs)
    mean = sum(each.share * each.service.mean for each in jobs) / share
    scv = max(
        0.0, sum(each.share * each.service.mean**2 * (1 + each.service.scv) for each in jobs) / share / mean**2 - 1
    )
    abandon = sum(each.share * each.patience.rate for each in jobs) / share
    rates = queue.level_rates(model)
    rates = replace(rates, arrival=rates.arrival * share * load, service=1 / mean, abandon=abandon)
    slots = max(1.0, environment.mean(environment.capacity) * model.slots)
    busy = model.rate * share * load / (rates.saturated.service * slots)
    # Impatient jobs feel little of the service time beyond its mean (Whitt 2005).
    uneven = 1.0 if abandon else float(queue_factor(slots, busy, scv))
    batch = (model.mean_batch + 1) / 2 if model.has_fixed_batches else model.mean_batch
    return Stream(rates, batch, batch - 1 + uneven)


def _held_back(model: ClusterDescription, pool: _Pool, whole: GridSolution) -> tuple[Floats, Floats]:
    """Without pre-emption, jobs also wait while lower classes fill the slots.

    For each mode: the rate of such jobs, and the mean number of quanta that they find queued.
    """
    own = pool.solution
    if model.preempt or own is whole:
        return np.zeros(len(own.slots)), np.zeros(len(own.slots))
    offered, rates = own.arrivals.sum(axis=0), own.stream.rates
    waiting = whole.delayed.sum(axis=0) / np.maximum(whole.arrivals.sum(axis=0), 1e-300)
    load = offered / own.environment.chances / np.maximum(own.slots * _speed(whole), 1e-300)
    queued = np.minimum(load, 0.99) / (1 - np.minimum(load, 0.99))
    if rates.abandon:
        queued = np.minimum(queued, offered / own.environment.chances / rates.abandon / own.stream.quantum)
    return np.maximum(waiting * offered - own.delayed.sum(axis=0), 0.0), queued


def _speed(solution: GridSolution) -> float:
    return solution.stream.rates.saturated.service


def _queue(model: ClusterDescription, pool: _Pool | None, whole: GridSolution) -> float:
    """The mean number waiting, of the classes in `pool`."""
    if pool is None:
        return 0.0
    flows, queued = _held_back(model, pool, whole)
    own = pool.solution
    shares = flows / np.maximum(own.arrivals.sum(axis=0), 1e-300) * own.environment.chances
    return own.mean_queue + whole.stream.quantum * float(shares @ queued)


def _waits(model: ClusterDescription, jobs: Jobs, pool: _Pool, higher: _Pool | None, whole: GridSolution) -> Waits:
    own, environment = pool.solution, whole.environment
    serving = own if model.preempt else whole  # the jobs that are found in service
    departures = own.slots * _speed(serving)
    overtaking = 0 * departures
    if higher:
        admitted = higher.solution.arrivals.sum(axis=0) / environment.chances
        overtaking = np.minimum(admitted * _speed(serving) / _speed(higher.solution), departures)
    # Each departure that a job needs lasts a busy period of the higher classes, which is this uneven.
    unevenness = np.minimum((departures + overtaking + 1e-300) / (departures - overtaking + 1e-300), 50.0)
    modes = np.broadcast_to(np.arange(len(environment)), own.delayed.shape).ravel()
    work = np.maximum(own.positions, 0).ravel() + 1
    flows, queued = _held_back(model, pool, whole)
    return Waits(
        environment=environment,
        speeds=(departures - overtaking) / serving.stream.quantum,
        abandon=jobs.patience.rate,
        flows=np.concatenate([own.delayed.ravel(), flows]) * jobs.share / pool.share,
        modes=np.concatenate([modes, np.arange(len(environment))]),
        work=np.concatenate([work, queued + 1]),
        shapes=np.concatenate([work / unevenness[modes], (queued + 1) / (queued + unevenness)]),
    )


def _of_class(
    model: ClusterDescription, jobs: Jobs, pool: _Pool, higher: _Pool | None, whole: GridSolution
) -> Performance:
    offered, dropped = jobs.share * float(whole.arrivals.sum()), jobs.share * float(whole.dropped.sum())
    rank_share = pool.share - (higher.share if higher else 0.0)
    length = max(0.0, _queue(model, pool, whole) - _queue(model, higher, whole)) * jobs.share / rank_share
    waits = _waits(model, jobs, pool, higher, whole)
    delayed = min(waits.longer(0.0), offered - dropped)
    abandoned = min(jobs.patience.rate * length, delayed)
    served, service = offered - dropped - abandoned, jobs.service
    if model.stretches:
        finishing = float(whole.arrivals.sum() - whole.dropped.sum()) - whole.stream.rates.abandon * whole.mean_queue
        stretch = np.clip(whole.mean_busy / (max(finishing, 1e-300) * model.service.mean), 1, model.stretches[-1])
        service = service.with_mean(service.mean * float(stretch))
    wait: Delay = waits.delay(offered, dropped, abandoned)
    return Performance(
        offered=offered,
        jobs=length + served * service.mean,
        queue=length,
        dropped=dropped,
        abandoned=abandoned,
        delayed=delayed,
        wait=wait,
        response=plus_service(wait, service),
        first_waits=lambda: (served, waits.total_first_wait(abandoned) if waits.abandon else length),
        abandoned_by=lambda time: abandoned * waits.share_gone_by(time) if waits.abandon else 0.0,
    )
