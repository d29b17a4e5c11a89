"""What is proved of a cluster without a solve. Each result names the fields for which it holds."""

import math
from collections.abc import Collection

from optimiser.errors import LimitError
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit, Trend
from optimiser.models.cluster import erlang_c
from optimiser.models.cluster.description import ClusterDescription
from optimiser.models.cluster.metrics import class_of, measure_of, of_the_whole
from optimiser.models.cluster.slowdown import MOST_SLOTS, MeasuredTimes
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.metrics import MEANS, Interval, Metric, means
from optimiser.models.proofs import holds_for
from optimiser.models.uptime import availability_of
from optimiser.units import Dimension, format_number, format_quantity

BASIC = ("servers", "arrival_rate", "service_time", "uptime", "repair_time", "server_price", "shrinkage")
"""The fields of the paper's model, and those that change only its price."""
_FLEET = ("repair_crews", "bad_spells", "down", "share", "lasts", "zones", "count", "lost_zones", "lost_servers")
_BURSTS = ("batch_size", "fixed", "traffic", "levels", "lasts", "next", "bin")
_POISSON = (*BASIC, *_FLEET, "slots")
_OPEN = (*_POISSON, *_BURSTS, "waiting_room", "patience")
_CLOSED = (*_POISSON, "users", "think_time")
_CLASSES = ("classes", "priority", "preempt")
EVERY_FIELD = (*_OPEN, *_CLOSED, *_CLASSES, "slowdown")

_PRICE_TRENDS: dict[str, dict[str, Trend]] = {
    "price": {"servers": 1, "server_price": 1, "shrinkage": 1},
    "paid_servers": {"servers": 1, "shrinkage": 1},
}
_MORE_WORKING: dict[str, Trend] = {"servers": 1, "repair_crews": 1, "lost_servers": -1, "lost_zones": -1}
_WORSE = {
    "arrival_rate": 1,
    "service_time": 1,
    "slots": -1,
    **{path: -(way or 0) for path, way in _MORE_WORKING.items()},
}
_CONGESTION = (*MEANS, "wait_probability", "asa")
_SERVICE = "a job cannot finish sooner than its own service time"


def _signed(way: int, metric: Metric) -> Trend:
    """The trend of `metric` when things get worse (1) or better (-1)."""
    return 1 if (way > 0) == metric.higher_is_worse else -1


def trend(model: ClusterDescription, metric: Metric, path: str) -> Trend:
    if metric.name in _PRICE_TRENDS:
        return _PRICE_TRENDS[metric.name].get(path, 0)
    if path in ("server_price", "shrinkage"):
        return 0
    if path in _MORE_WORKING and not _couples(model, path):
        return None
    if measure_of(metric) in ("availability", "mean_down", "up_at_least", "crew_utilisation"):
        return _fleet_trend(model, metric, path)
    if path == "slots" and model.slowdown and not _output_rises(model):
        return None
    if metric.name in ("utilisation", "overload_probability") and not model.users:
        return (
            _signed(_WORSE[path], metric) if path in _WORSE and not (path == "service_time" and model.classes) else None
        )
    if model.users:
        return _closed_trend(model, metric, path)
    return _open_trend(model, metric, path)


def _couples(model: ClusterDescription, path: str) -> bool:
    """Whether two fleets that differ in `path` can be run side by side, the better always with as many working.

    With limited crews that needs memoryless periods: the number working is then a birth-death chain.
    """
    if not model.fails or (model.repair_crews is None and path != "repair_crews"):
        return True
    capacity = model.capacity
    return capacity.uptime.is_exponential and capacity.repair_time.is_exponential and not capacity.correlated


def _fleet_trend(model: ClusterDescription, metric: Metric, path: str) -> Trend:
    if path in ("arrival_rate", "service_time", "slots", "waiting_room", "patience", "users", "think_time"):
        return 0
    if measure_of(metric) == "up_at_least" or (
        path in _MORE_WORKING and path != "servers" and metric.name != "crew_utilisation"
    ):
        return _signed(_WORSE[path], metric) if path in _MORE_WORKING else None
    independent = model.repair_crews is None or not model.fails
    whole = not (model.lost_servers or model.lost_zones)
    return {"availability": 0, "mean_down": 1}.get(metric.name) if path == "servers" and independent and whole else None  # type: ignore[return-value]


def _output_rises(model: ClusterDescription) -> bool:
    """Whether a server never finishes jobs more slowly for having more of them."""
    if not isinstance(table := model.slowdown, MeasuredTimes):
        return table <= 1
    each = [time / jobs for jobs, time in zip(table.jobs, table.times, strict=True)]
    return each == sorted(each, reverse=True)


def _open_trend(model: ClusterDescription, metric: Metric, path: str) -> Trend:
    """On the same arrivals and failures, more or faster slots never leave more jobs ahead of any job."""
    unshed = (*_POISSON, *_BURSTS, "slowdown", *_CLASSES)
    if model.sheds_load:
        return _shedding_trend(model, metric, path)
    if path not in _WORSE or not holds_for(model, unshed, [path]) or not model.jobs_are_alike:
        return None
    measure = measure_of(metric)
    if measure in ("drop_probability", "abandon_probability", "abandon_within"):
        return 0
    if metric.name == "throughput":
        return 1 if path == "arrival_rate" else _signed(_WORSE[path], metric)
    if metric.name == "occupancy" and not model.slowdown:
        return _signed(_WORSE[path], metric)
    # Without pre-emption, a free server may go to a job of low priority just before a high one arrives.
    ordered = metric.name in MEANS and model.service.is_exponential
    if model.has_priorities and not (model.preempt or ordered or _is_steady(model)):
        return None
    if model.slowdown:
        # Only the number of jobs is coupled. More slots end waits sooner, but may lengthen a job's own service.
        in_service = metric.delay.endswith("response") or (path == "slots" and measure == "mean_queue")
        if in_service or not model.service.is_exponential or model.has_priorities or path == "arrival_rate":
            return None
    return _signed(_WORSE[path], metric) if metric.delay or measure in _CONGESTION else None


def _shedding_trend(model: ClusterDescription, metric: Metric, path: str) -> Trend:
    """Three couplings of a pool with a larger one, all with exponential service and patience."""
    patience = model.jobs[0].patience
    memoryless = model.service.is_exponential and (patience.never or patience.is_exponential)
    if path not in _MORE_WORKING or not (memoryless and holds_for(model, _OPEN, [path])) or model.mean_batch > 1:
        return None
    unlimited = model.waiting_room is None
    no_hastier = patience.mean >= model.service.mean  # a job leaves no sooner from the queue than from a server
    of_waiting = metric.delay == "wait" or metric.name == "mean_queue"
    if not model.capacity.varies:  # the larger pool never has more jobs waiting
        coupled = of_waiting or metric.name in ("drop_probability", "abandon_probability", "throughput")
        coupled |= metric.delay == "response" or (unlimited and metric.name in ("mean_wait", "wait_probability"))
    elif unlimited:  # it never has more jobs present
        lost = metric.name in ("abandon_probability", "throughput", "wait_probability")
        coupled = no_hastier and (bool(metric.delay) or lost or metric.name in MEANS)
    else:  # it never has fewer places free
        coupled = patience.never and metric.name in ("drop_probability", "throughput")
    return _signed(_WORSE[path], metric) if coupled else None


def _is_steady(model: ClusterDescription) -> bool:
    """Whether the number of jobs is a birth-death chain."""
    varies = model.capacity.varies or model.traffic.varies or model.mean_batch > 1
    return model.service.is_exponential and not varies


def _closed_trend(model: ClusterDescription, metric: Metric, path: str) -> Trend:
    """The number of jobs is coupled, and so the throughput. What an arrival sees is known only in a steady pool."""
    way = 1 if path == "users" else _WORSE.get(path) if path != "service_time" else None
    if way is None or not holds_for(model, _CLOSED, [path]) or not model.service.is_exponential:
        return None
    if not (_is_steady(model) or (model.think_time and model.think_time.is_exponential)):
        return None
    if metric.name == "throughput":
        return 1 if path == "users" else _signed(way, metric)
    coupled = metric.name in (("mean_jobs", "mean_queue") if path == "users" else MEANS)
    congestion = bool(metric.delay) or metric.name in _CONGESTION
    return _signed(way, metric) if coupled or (congestion and _is_steady(model)) else None


def likely_trend(model: ClusterDescription, metric: Metric, path: str) -> Trend:
    """Not a theorem. More capacity nearly always helps, except with the means that losing jobs flatters."""
    measure = measure_of(metric)
    if path not in (*_WORSE, "users") or path == "slots" or (measure == "throughput" and path not in _MORE_WORKING):
        return None
    losses = ("drop_probability", "abandon_probability", "abandon_within", "throughput")
    loads = ("utilisation", "occupancy", "overload_probability")
    flattered = model.sheds_load and measure in ("mean_jobs", "mean_response")
    if flattered or not (metric.delay or measure in (*_CONGESTION, *losses, *loads)):
        return None
    return _signed(_WORSE.get(path, 1), metric)


def load_trend(model: ClusterDescription, path: str) -> Trend:
    if model.sheds_load or model.users:  # it is stable as long as any server is left
        return {"servers": -1, "lost_servers": 1, "lost_zones": 1, "zones.count": None}.get(path, 0)
    if path == "slots" and _least_load(model, any_slots=True) >= 1:
        return 0
    return trend(model, model.plain_metrics()["utilisation"], path) if model.has_load else 0


def _least_load(model: ClusterDescription, *, any_slots: bool = False) -> float:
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
    if model.sheds_load or model.users:
        return not model.capacity.servers
    return model.offered >= STABLE_BELOW * model.capacity.most_working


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
    if not (holds_for(model, (*_POISSON, "slowdown")) and model.service.is_exponential):
        return None
    return erlang_c.best_case(model.capacity.servers * model.slots, model.rate, model.service.mean, metric)


def _by_capacity(model: ClusterDescription, metric: Metric) -> float | None:
    """Work beyond capacity is lost, and work close to it queues."""
    if not holds_for(model, (*_OPEN, "slowdown")):
        return None
    if metric.name in MEANS and not model.sheds_load:
        # Every job is present while it is served; and no pool beats one steady server with all of its capacity.
        load, in_service = _least_load(model), model.rate * model.service.mean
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
    return 0.0 if biased else max(0.0, 1 - 1 / _least_load(model))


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
    if not (model.users and model.think_time and holds_for(model, (*_CLOSED, "slowdown"))):
        return None
    most = model.rate / max(1.0, _least_load(model))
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
    if not (outages := _blackouts(model)) or not holds_for(model, (*_OPEN, *_CLASSES, "slowdown")):
        return None
    total, whole = sum(share for share, _ in outages), of_the_whole(metric)
    if whole.delay:
        wait = Delay(lambda time: sum(share * math.exp(-time / mean) for share, mean in outages), outages[0][1])
        return delay_metrics([whole], {whole.delay: wait})[whole.name]
    if measure_of(metric) == "up_at_least":
        return 1 - total if metric.argument else None
    traffic = model.traffic.environment
    waited = sum(share * mean for share, mean in outages)
    unshed = (
        {}
        if model.sheds_load
        else {"mean_wait": waited, "mean_response": waited, "asa": waited, "wait_probability": total}
    )
    return ({"overload_probability": total * traffic.mean(traffic.arrivals > 0)} | unshed).get(whole.name)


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
    only_room = set(growing) == {"waiting_room"} and holds_for(model, (*_OPEN, "slowdown"))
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
    share = model.slowdown
    if (
        set(growing) != {"slots"}
        or not isinstance(share, float)
        or not holds_for(model, (*_POISSON, *_BURSTS, "slowdown"))
    ):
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
