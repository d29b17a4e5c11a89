"""Which way a cluster's metrics move with its fields. Each result names the fields for which it is proved."""

from optimiser.models.base import Trend
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import measure_of
from optimiser.models.cluster.fields.slowdown import MeasuredTimes
from optimiser.models.cluster.theory.theorems import BURSTS, CLASSES, CLOSED, OPEN, POISSON, least_load
from optimiser.models.metrics import MEANS, Metric
from optimiser.models.proofs import holds_for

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
    unshed = (*POISSON, *BURSTS, "slowdown", *CLASSES)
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
    if path not in _MORE_WORKING or not (memoryless and holds_for(model, OPEN, [path])) or model.mean_batch > 1:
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
    if way is None or not holds_for(model, CLOSED, [path]) or not model.service.is_exponential:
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
    if path == "slots" and least_load(model, any_slots=True) >= 1:
        return 0
    return trend(model, model.plain_metrics()["utilisation"], path) if model.has_load else 0
