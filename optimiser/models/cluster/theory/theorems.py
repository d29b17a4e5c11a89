"""A cluster's stability, bounds and limits, which need no solve. Each result names the fields for which it holds."""

import math
from collections.abc import Collection

from optimiser.errors import LimitError
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import class_of, measure_of, of_the_whole
from optimiser.models.cluster.fields.slowdown import MOST_SLOTS, MeasuredTimes
from optimiser.models.cluster.theory import erlang_c
from optimiser.models.delays import Delay
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.metrics import MEANS, Interval, Metric, means
from optimiser.models.proofs import holds_for
from optimiser.models.uptime import availability_of
from optimiser.units import Dimension, format_number, format_quantity

BASIC = ("servers", "arrival_rate", "service_time", "uptime", "repair_time", "server_price", "shrinkage")
"""The fields of the paper's model, and those that change only its price."""
_FLEET = ("repair_crews", "bad_spells", "down", "share", "lasts", "zones", "count", "lost_zones", "lost_servers")
BURSTS = ("batch_size", "fixed", "traffic", "levels", "lasts", "next", "bin")
POISSON = (*BASIC, *_FLEET, "slots")
OPEN = (*POISSON, *BURSTS, "waiting_room", "patience")
CLOSED = (*POISSON, "users", "think_time")
CLASSES = ("classes", "priority", "preempt")
EVERY_FIELD = (*OPEN, *CLOSED, *CLASSES, "slowdown")

_SERVICE = "a job cannot finish sooner than its own service time"


def least_load(model: ClusterDescription, *, any_slots: bool = False) -> float:
    """A floor under the load, with each server at its best number of jobs. With `any_slots`, that may be any number."""
    working = model.capacity.most_working
    each = min((stretch / jobs for jobs, stretch in enumerate(model.stretches, 1)), default=1 / model.slots)
    if any_slots:
        table = model.slowdown
        if isinstance(table, MeasuredTimes):
            each = min(time / jobs for jobs, time in zip(table.jobs, table.times, strict=True)) / table.times[0]

        else:
            each = min(table, 1.0)
    return model.rate * model.service.mean * each / working if working else math.inf


def is_unstable(model: ClusterDescription) -> bool:
    """Where the true mean number working is not known, only a load past its ceiling is called unstable."""
    if not model.has_load:
        return False
    if not model.patient_work:
        return not model.capacity.servers
    return model.patient_work >= STABLE_BELOW * model.capacity.most_working


def enclosure(model: ClusterDescription, metric: Metric) -> Interval:
    low, high = metric.span
    if not model.has_load:
        return low, high
    for theorem in (_without_failures, _by_capacity, _by_population, _by_blackouts):
        if (best := theorem(model, metric)) is not None:
            low, high = (max(low, best), high) if metric.higher_is_worse else (low, min(high, best))
    return low, high


def _without_failures(model: ClusterDescription, metric: Metric) -> float | None:
    """The same pool with no failures and no slowdown is M/M/c."""
    if not (holds_for(model, (*POISSON, "slowdown")) and model.service.is_exponential):
        return None
    return erlang_c.best_case(model.capacity.servers * model.slots, model.rate, model.service.mean, metric)


def _by_capacity(model: ClusterDescription, metric: Metric) -> float | None:
    """Work beyond capacity is lost, and work close to it queues."""
    if not holds_for(model, (*OPEN, "slowdown")):
        return None
    if metric.name in MEANS and not model.sheds_load:
        # Every job is present while it is served; and no pool beats one steady server with all of its capacity.
        load, in_service = least_load(model), model.rate * model.service.mean
        pooled = load / (1 - load) if model.service.is_exponential and not model.traffic.varies else 0.0
        queue = 0.0 if model.stretches else max(0.0, pooled - in_service)
        return means(max(in_service, pooled), queue, model.rate)[metric.name]
    lost = _least_lost(model)
    if metric.form == "within":
        return 1 - lost
    if metric.form == "percentile" and lost > 1 - metric.argument:
        return math.inf
    if metric.name == "throughput":
        return model.rate * (1 - lost)
    if metric.name == "drop_probability" and model.patience.never:
        return lost
    return _least_by_abandoning(model, metric.name, lost) if model.waiting_room is None and lost else None


def _least_lost(model: ClusterDescription) -> float:
    """Work beyond capacity is lost. That is the same share of jobs, unless failures make the long ones leave."""
    biased = model.capacity.varies and model.impatient and not model.service.is_exponential
    return 0.0 if biased else max(0.0, 1 - 1 / least_load(model))


def _least_by_abandoning(model: ClusterDescription, name: str, lost: float) -> float | None:
    if name == "wait_probability":  # a job that starts at once ends that spell of service, or a failure does
        capacity = model.capacity
        failures = capacity.without_crews * model.slots * capacity.uptime.rate / model.rate
        return None if capacity.correlated else max(0.0, lost - failures)
    # Jobs abandon at a rate of the queue over the mean patience.
    queue = model.rate * lost * model.patience.mean if model.patience.is_exponential else 0.0
    return (means(queue, queue, model.rate) | {"abandon_probability": lost}).get(name)


def _by_population(model: ClusterDescription, metric: Metric) -> float | None:
    """Users cannot be answered faster than the servers work, so by Little's law they spend the rest waiting."""
    if not (model.users and model.think_time and holds_for(model, (*CLOSED, "slowdown"))):
        return None
    most = model.rate / max(1.0, least_load(model))
    response = max(model.service.mean, model.users / most - model.think_time.mean)
    slowest = model.service.mean * (model.stretches[-1] if model.stretches else 1.0)
    jobs = model.users - most * model.think_time.mean
    found = {
        "throughput": most,
        "mean_jobs": jobs,
        "mean_response": response,
        "mean_wait": max(0.0, response - slowest),
    }
    return found.get(metric.name)


def _blackouts(model: ClusterDescription) -> list[tuple[float, float]]:
    """The share of time, and the mean length, of each kind of outage that no number of servers helps against."""
    found = [(spell.share, spell.lasts) for spell in model.bad_spells if spell.down == 1]
    zones, left = model.zones, model.zones.count - model.lost_zones
    if zones.fail and zones.repair_time.is_exponential and left:
        share = (1 - availability_of(zones.uptime, zones.repair_time)) ** left
        found.append((share * (1 - sum(each for each, _ in found)), zones.repair_time.mean / left))
    return [each for each in found if each[0]]


def _by_blackouts(model: ClusterDescription, metric: Metric) -> float | None:
    """A job that arrives while the whole pool is out waits at least until that ends."""
    if not (outages := _blackouts(model)) or not holds_for(model, (*OPEN, *CLASSES, "slowdown")):
        return None
    total, whole = sum(share for share, _ in outages), of_the_whole(metric)
    if whole.delay:
        wait = Delay(lambda time: sum(share * math.exp(-time / mean) for share, mean in outages), outages[0][1])
        return wait.value(whole)
    if measure_of(metric) == "up_at_least":
        return 1 - total if metric.argument else None
    if whole.name == "overload_probability":
        traffic = model.traffic.environment
        return total * traffic.mean(traffic.arrivals > 0)
    waited = sum(share * mean for share, mean in outages)
    found = {"mean_wait": waited, "mean_response": waited, "asa": waited, "wait_probability": total}
    return None if model.sheds_load else found.get(whole.name)


def limit(model: ClusterDescription, metric: Metric, growing: Collection[str]) -> Limit | None:
    if set(growing) == {"users"}:
        best = _by_population(model, metric) if metric.higher_is_worse else None
        return None if best is None else Limit(best, "the servers cannot answer more users any faster")
    if not set(growing) <= {"servers", "repair_crews", "waiting_room", "slots"}:
        return None
    if metric.name == "availability":
        capacity = model.capacity
        each = capacity.with_outages(availability_of(capacity.uptime, capacity.repair_time), 1)
        return Limit(each, "it is set by uptime and repair_time")
    found = [_limit_of_service(model, metric, growing)] if model.has_load else []
    if (best := _by_blackouts(model, metric)) is not None:
        share = format_quantity(sum(share for share, _ in _blackouts(model)), Dimension.SHARE)
        found.append(Limit(best, f"the whole pool is out for {share} of the time, and more servers do not help then"))
    tightest = max if metric.higher_is_worse else min
    return tightest(filter(None, found), key=lambda each: each.value, default=None)


def _limit_of_service(model: ClusterDescription, metric: Metric, growing: Collection[str]) -> Limit | None:
    if job_class := class_of(metric):
        service, metric = next(each.service for each in model.jobs if each.name == job_class), of_the_whole(metric)
    elif model.jobs_are_alike:
        service = model.service
    else:
        return None
    reached = model.sheds_load or bool(model.users)
    only_room = set(growing) == {"waiting_room"} and holds_for(model, (*OPEN, "slowdown"))
    lost, overload = _least_lost(model) if only_room else 0.0, "the load is above capacity, so some jobs are lost"
    if lost and (metric.form == "within" or (metric.form == "percentile" and lost > 1 - metric.argument)):
        return Limit(1 - lost if metric.form == "within" else math.inf, overload)
    if metric.delay == "response":
        return Limit(erlang_c.service_only(service, metric), _SERVICE, reached or not service.scv)
    if metric.name == "mean_response" and not model.impatient:
        return _shared_servers(model, growing) or Limit(service.mean, _SERVICE, reached)
    if job_class or model.users:
        return None
    if metric.name == "throughput":
        return Limit(model.rate, "no more jobs can finish than arrive")
    if metric.name == "drop_probability" and model.waiting_room is not None:
        lost = 0.0 if model.impatient else lost
        return Limit(lost, overload if lost else "a finite room is sometimes full", reached=False)
    if metric.name == "mean_jobs" and not model.sheds_load:
        return Limit(model.rate * service.mean, "every job is present for at least its own service time", reached)
    patience = model.jobs[0].patience
    if metric.name == "mean_jobs" and model.waiting_room is None and service.is_exponential and patience.is_exponential:
        return Limit(
            model.rate * min(service.mean, patience.mean), "a job stays until it is served or runs out of patience"
        )
    if metric.name in (*MEANS, "wait_probability") and not model.sheds_load:
        return Limit(0.0, "some jobs have to wait in any finite pool", reached)
    return None


def _shared_servers(model: ClusterDescription, growing: Collection[str]) -> Limit | None:
    """With k jobs a server finishes at most k / (1 + s (k - 1)) in a service time, which is concave in k from 1 up."""
    share, is_proved = model.slowdown, holds_for(model, (*POISSON, *BURSTS, "slowdown"))
    if set(growing) != {"slots"} or not isinstance(share, float) or not is_proved:
        return None
    each = model.rate * model.service.mean / model.capacity.servers if model.capacity.servers else math.inf
    if not (0 < share < 1 <= each and each * share < 1):
        return None
    return Limit(
        model.service.mean * (1 - share) / (1 - each * share), "more slots only share the same servers more thinly"
    )


def auto_domain(model: ClusterDescription, path: str, varied: Collection[str]) -> Domain | None:
    capacity = model.capacity
    each = capacity.with_outages(availability_of(capacity.uptime, capacity.repair_time), 1)
    needed = model.offered / each
    if needed > fields.MAX_COUNT / 10:
        raise LimitError(f"would have to be above {format_number(needed)}, which is past the limit.", path)
    spread = model.zones.count / max(1, model.zones.count - model.lost_zones)
    peak = needed * spread * float(model.traffic.environment.arrivals.max())
    enough = math.ceil(2 * peak + 100 * max(1.0, model.mean_batch / model.slots) / each) + model.lost_servers
    unbounded = model.sheds_load or bool(model.users)
    if path == "servers":
        alone = not set(varied) - {path, "server_price", "shrinkage", "repair_crews"}
        return IntegerRange(max(1, int(needed)) if alone and not unbounded else 1, enough, open_ended=True)
    if path == "repair_crews":
        return IntegerRange(1, enough, open_ended=True) if "servers" in varied else IntegerRange(1, model.servers)
    if path == "waiting_room":
        return IntegerRange(0, 2000 + enough * model.slots, open_ended=True)
    if path == "slots":
        last = model.slowdown.jobs[-1] if isinstance(model.slowdown, MeasuredTimes) else None
        return IntegerRange(1, last or min(MOST_SLOTS // 64, 256 + 4 * enough * model.slots), open_ended=last is None)
    if path in ("lost_servers", "lost_zones"):
        return IntegerRange(
            0, model.zones.count - 1 if path == "lost_zones" else model.servers, open_ended=len(varied) > 1
        )
    if path == "users" and model.users and model.load:
        return IntegerRange(
            1, min(fields.MAX_COUNT // 64, 100 + math.ceil(4 * model.users / model.load)), open_ended=True
        )
    if path == "arrival_rate" and set(varied) == {path} and capacity.servers:
        most = capacity.most_working / model.server_time
        return RealRange(most * 1e-6, most * (100 if unbounded else 1), open_ended=unbounded)
    return None
