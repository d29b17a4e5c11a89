"""The description of a mixed pool, and what is known about it without a solve."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from optimiser.errors import InputError, LimitError, quote
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit, Model, Stability, Trend
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Chart, Phrase, Series
from optimiser.models.fields import described
from optimiser.models.methods import Method
from optimiser.models.metrics import MEANS, Interval, Metric, catalogue, common
from optimiser.models.mixed.enclosures import MOST_SERVERS, Enclosure
from optimiser.models.mixed.pool import Pool
from optimiser.models.proofs import proved_for
from optimiser.models.table import Table
from optimiser.units import Dimension, format_quantity

MOST_TYPES = 10_000
_MOST_BARS = 30
_WAITING = ("mean_queue", "mean_wait", "wait_probability", "drop_probability")
_SOLVED = (*MEANS, "wait_probability", "drop_probability", "throughput")
_METRICS = common(*_SOLVED, "utilisation", "price") | catalogue(Metric("gini", Dimension.NUMBER))
_PROVED = ("arrival_rate", "policy", "servers", "waiting_room", "count", "service_time", "server_price")
"""The fields for which the declarations below are proved."""
_CLOSED_TRENDS: dict[str, dict[str, Trend]] = {
    "price": {"count": 1, "server_price": 1},
    "utilisation": {"count": -1, "arrival_rate": 1, "service_time": 1},
    "gini": {"count": None, "service_time": None},
}
_ROOM_TRENDS: dict[str, Trend] = {
    **dict.fromkeys(("mean_jobs", "mean_queue", "mean_wait", "wait_probability", "throughput"), 1),
    "drop_probability": -1,
}


def utilisation_of(name: str) -> str:
    """The metric that is the share of time for which a server of this type is busy."""
    return f"servers.{name}.utilisation"


class ServerType(Table):
    """Servers that are all alike."""

    count: fields.CountOrZero = described("The number of servers of this type.", example=4)
    service_time: fields.Period = described("The time that one job needs on this type.", example="1 s")
    server_price: fields.Price = described(
        "The price of one server, in any currency and for any period.", example=180, default=1.0
    )


class Mixed(Model):
    """Servers of several speeds and prices behind one first-come, first-served queue."""

    kind: Literal["mixed"] = "mixed"
    arrival_rate: fields.Rate = described("The mean rate at which jobs arrive.", example="480/min")
    policy: Annotated[str, fields.choice("fastest", "slowest", "random", "longest-idle")] = described(
        "Which idle server a new job goes to.", example="fastest"
    )
    servers: dict[str, ServerType] = described(
        "The types of server, by name.", example={"large": {"count": 4, "service_time": "1 s"}}
    )
    waiting_room: fields.Room = described(
        "Places for jobs beyond the servers. A job that finds them full is dropped. By default there is no limit.",
        example=50,
        default=None,
    )

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method("optimiser.models.mixed.analytic:exact", proves=True, details=True),
        "bounds": Method("optimiser.models.mixed.analytic:bounds", details=True),
        "homogeneous": Method("optimiser.models.mixed.analytic:homogeneous", details=True),
        "simulation": Method("optimiser.models.mixed.simulation:simulation", random=True),
    }
    load_field = "arrival_rate"
    capacity_field = "servers"

    def assumptions(self) -> tuple[str, ...]:
        return (
            "Jobs arrive one at a time, as a Poisson stream at a steady rate.",
            "Any server can take any job, and no server idles while a job waits.",
            "A job stays on the server where it starts, and servers do not fail.",
        )

    @model_validator(mode="after")
    def _has_servers(self) -> Self:
        if len(self.servers) > MOST_TYPES:
            raise LimitError(
                f"has {len(self.servers):,} types, past the limit of {MOST_TYPES:,}. Merge similar ones.", "servers"
            )
        for name in self.servers:
            if "." in name or not name.strip():
                raise InputError(
                    f'has a type named {quote(name)}, which a path cannot address. Use a name with no ".".', "servers"
                )
        if not self.servers:
            raise InputError('is empty. Add a type, such as fast = { count = 4, service_time = "1 s" }.', "servers")
        if not any(each.count for each in self.servers.values()):
            raise InputError("has no servers: every count is 0. Give one type a count of 1 or more.", "servers")
        return self

    @cached_property
    def in_use(self) -> dict[str, ServerType]:
        return {name: each for name, each in self.servers.items() if each.count}

    @cached_property
    def is_exponential(self) -> bool:
        """Of the unused types too, so that one search compares like with like."""
        return all(each.service_time.is_exponential for each in self.servers.values())

    @cached_property
    def uneven_types(self) -> list[str]:
        """The types in use whose service times only simulation takes as they are."""
        return [name for name, each in self.in_use.items() if not each.service_time.is_exponential]

    @cached_property
    def pool(self) -> Pool:
        counts: Counter[float] = Counter()
        for each in self.in_use.values():
            counts[each.service_time.rate] += each.count
        rates = sorted(counts, reverse=True)
        room = math.inf if self.waiting_room is None else self.waiting_room
        return Pool(self.arrival_rate, np.array(rates), np.array([counts[rate] for rate in rates]), room)

    @cached_property
    def _enclosure(self) -> Enclosure:
        return Enclosure(self.pool, self.policy)

    @cached_property
    def _metrics(self) -> dict[str, Metric]:
        return _METRICS | catalogue(*(Metric(utilisation_of(name), Dimension.SHARE) for name in self.servers))

    def plain_metrics(self) -> Mapping[str, Metric]:
        return self._metrics

    def closed_forms(self) -> dict[str, float]:
        known = {
            "price": math.fsum(each.count * each.server_price for each in self.servers.values()),
            "utilisation": self.pool.load,
            "gini": self.pool.gini,
        }
        if self.waiting_room is None:
            known |= {"drop_probability": 0.0, "throughput": min(self.arrival_rate, self.pool.capacity)}
        if not self.stability().stable:
            known |= {utilisation_of(name): 1.0 for name in self.in_use}
        return known | {utilisation_of(name): 0.0 for name in self.servers if name not in self.in_use}

    def stability(self) -> Stability:
        load = self.pool.load
        if self.waiting_room is not None or load < STABLE_BELOW:
            return Stability(load, True)
        offered, capacity = (
            format_quantity(rate, Dimension.RATE, self.time_unit) for rate in (self.arrival_rate, self.pool.capacity)
        )
        return Stability(
            load,
            False,
            f"The queue grows without end: the load is {format_quantity(load, Dimension.SHARE)} of capacity "
            f"(jobs arrive at {offered}, and all the servers together finish {capacity}).",
        )

    def default_method(self, metrics: Sequence[Metric]) -> str:
        return "simulation" if self.uneven_types else "exact"

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        if _field(path) == "count":
            needed = self.arrival_rate * self.servers[path.split(".")[1]].service_time.mean
            return IntegerRange(0, min(math.ceil(2 * needed) + 100, fields.MAX_COUNT), open_ended=True)
        if path == "waiting_room":
            return IntegerRange(0, 100_000, open_ended=True)
        if path == "arrival_rate" and set(varied) <= {path, "policy"} and self.waiting_room is None:
            return RealRange(self.pool.capacity * 1e-6, self.pool.capacity)
        return super().auto_domain(path, varied)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        field = _field(path)
        if metric.name in _CLOSED_TRENDS:
            return _CLOSED_TRENDS[metric.name].get(field, 0)
        if field == "server_price":
            return 0
        if not self.is_exponential:
            return None
        if field == "waiting_room":
            return _ROOM_TRENDS.get(metric.name)
        if field == "arrival_rate" and metric.name in ("mean_jobs", "throughput"):
            return 1
        # Waiting depends only on the load and on the loss system's blocking, and both fall with any added speed.
        # The time in service does not: one more slow server can raise it.
        waiting = metric.name in (*_WAITING, "throughput") or metric.delay == "wait"
        if waiting and field in ("count", "arrival_rate", "service_time"):
            return 1 if metric.higher_is_worse == (field != "count") else -1
        return None

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        if self.uneven_types or self.pool.servers > MOST_SERVERS or not (metric.delay or metric.name in _SOLVED):
            return metric.span
        return self._enclosure.interval(metric)

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        if not (self.is_exponential and {_field(path) for path in growing} <= {"count", "waiting_room"}):
            return None
        usable = [each for name, each in self.servers.items() if each.count or f"servers.{name}.count" in growing]
        quickest = min(each.service_time.mean for each in usable)
        service = "no job is served faster than the fastest server allows"
        only_room = set(growing) == {"waiting_room"}
        lost = max(0.0, 1 - 1 / self.pool.load) if only_room else 0.0
        if metric.delay == "response":
            alone = Delay.exponential(quickest)
            return Limit(delay_metrics([metric], {"response": alone})[metric.name], service)
        if metric.name == "mean_response":
            if only_room and (wait := self.enclosure(_METRICS["mean_wait"])[0]):
                return Limit(quickest + wait * (1 - 1e-9), f"more room only lengthens the wait, and {service}")
            return Limit(quickest, service)
        if metric.name == "throughput":
            return Limit(self.arrival_rate * (1 - lost), "no more jobs can finish than arrive and can be served")
        if self.waiting_room is not None:
            why = "the load is above capacity" if lost else "a finite room is sometimes full"
            return Limit(lost, why, reached=False) if metric.name == "drop_probability" else None
        if metric.name == "mean_jobs":
            return Limit(self.arrival_rate * quickest, service)
        if metric.name in ("mean_queue", "mean_wait", "wait_probability"):
            return Limit(0.0, "some jobs have to wait in any finite pool", reached=False)
        return None

    def estimate(self, metric: Metric) -> float | None:
        ends = self.enclosure(metric)
        return None if ends == metric.span else sum(ends) / 2

    def phrase(self, path: str) -> Phrase:
        if _field(path) == "count":
            return Phrase(after=f" × {path.split('.')[1]}")
        return Phrase("the ", " policy") if path == "policy" else super().phrase(path)

    def stresses(self) -> Mapping[str, Sequence[str]]:
        return {"load": ("arrival_rate",), "service time": [f"servers.{name}.service_time" for name in self.servers]}

    def naive_models(self) -> Mapping[str, Self]:
        if self.is_exponential:
            return {}
        changes: dict[str, Any] = {
            f"servers.{name}.service_time": each.service_time.mean for name, each in self.servers.items()
        }
        return {"exponential service times": self.with_changes(changes)}

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        names = tuple(name for name in self.in_use if utilisation_of(name) in evaluation.metrics)
        if not 0 < len(names) <= _MOST_BARS or evaluation.quality == "bound":
            return ()
        busy = Series(self.policy, names, tuple(evaluation[utilisation_of(name)] for name in names), "bars")
        return (Chart("How busy each type is", Axis("Server type"), Axis("Time busy", Dimension.SHARE), (busy,)),)


def _field(path: str) -> str:
    """`count` for `servers.fast.count`, and `service_time` for that field or its mean."""
    return path.split(".", 2)[-1].removesuffix(".mean")
