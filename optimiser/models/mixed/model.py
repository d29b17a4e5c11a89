"""The mixed pool as searches and reports know it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

from optimiser.durations import Duration
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit, Stability, Trend
from optimiser.models.delays import Delay
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Chart, Phrase, Series
from optimiser.models.methods import Accuracy, Method
from optimiser.models.metrics import MEANS, Interval, Metric, catalogue, common
from optimiser.models.mixed import outage_bound
from optimiser.models.mixed.description import MixedDescription
from optimiser.models.mixed.enclosures import MOST_SERVERS, Enclosure, best_case
from optimiser.models.proofs import proved_for
from optimiser.notices import Notice
from optimiser.units import Dimension, format_quantity

_MOST_BARS = _MOST_NAMED = 30
_WAITING = ("mean_queue", "mean_wait", "wait_probability", "drop_probability")
_SOLVED = (*MEANS, "wait_probability", "drop_probability", "throughput")
_METRICS = common(*_SOLVED, "utilisation", "availability", "price") | catalogue(Metric("gini", Dimension.NUMBER))
_FAILURES = ("uptime", "repair_time", "fail_together")
_PROVED = ("arrival_rate", "policy", "servers", "waiting_room", "count", "service_time", "server_price", *_FAILURES)
"""The fields for which the declarations below are proved."""
_CLOSED_TRENDS: dict[str, dict[str, Trend]] = {
    "price": {"count": 1, "server_price": 1},
    "utilisation": {"count": -1, "arrival_rate": 1, "service_time": 1, "uptime": -1, "repair_time": 1},
    "availability": {"count": None, "uptime": 1, "repair_time": -1},
    "gini": {"count": None, "service_time": None},
}
_ROOM_TRENDS: dict[str, Trend] = {
    **dict.fromkeys(("mean_jobs", "mean_queue", "mean_wait", "wait_probability", "throughput"), 1),
    "drop_probability": -1,
}
_WITH_FAILURES = (
    "Types fail independently of each other, busy or idle. So do the servers of a type, unless they fail together.",
    "A job whose server fails resumes on another. If none is idle, the youngest job in service goes back to the queue.",
)


def utilisation_of(name: str) -> str:
    """The metric that is the share of time for which a server of this type is busy."""
    return f"servers.{name}.utilisation"


def _exact(model: "Mixed", metrics: Sequence[Metric]) -> Accuracy:
    if model.failing and len(model.pool.rates) > 1:
        return Accuracy(None, "failures, unless every type has the same speed")
    by_type = {utilisation_of(name) for name in model.in_use}
    if model.failing and len(by_type) > 1 and any(metric.name in by_type for metric in metrics):
        return Accuracy(None, "the utilisation of one type, when servers fail")
    if model.uneven_types:
        return Accuracy("approximate", "service times that are not exponential")
    periods = [period for each in model.failing.values() for period in (each.up_period, each.repair_time)]
    if not all(period.phases().faithful for period in periods):
        return Accuracy("approximate", "these up and repair times", guides=True)
    return Accuracy()


def _bounds(model: "Mixed", metrics: Sequence[Metric]) -> Accuracy:
    if model.uneven_types:
        return Accuracy(None, f"servers.{model.uneven_types[0]}.service_time, which is not exponential")
    return Accuracy("bound", "the metrics")


class Mixed(MixedDescription):
    """Servers of several speeds and prices behind one first-come, first-served queue."""

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method("optimiser.models.mixed.analytic:exact", accuracy=_exact, proves=True, details=True),
        "bounds": Method("optimiser.models.mixed.analytic:bounds", accuracy=_bounds, cost=2, details=True),
        "homogeneous": Method("optimiser.models.mixed.analytic:homogeneous", details=True),
        "simulation": Method("optimiser.models.mixed.simulation:simulation", random=True),
    }
    load_field = "arrival_rate"
    capacity_field = "servers"

    def assumptions(self) -> tuple[str, ...]:
        return (
            "Jobs arrive one at a time, as a Poisson stream at a steady rate.",
            "Any server can take any job, and no server idles while a job waits.",
            *(
                _WITH_FAILURES
                if self.may_fail
                else ["A job stays on the server where it starts, and servers do not fail."]
            ),
        )

    def premise(self) -> str:
        return "steady Poisson arrivals, types that fail independently of each other" if self.may_fail else ""

    def cautions(self) -> tuple[str, ...]:
        return tuple(
            Notice(
                "failures.no-effect",
                f"servers.{name}.{'fail_together' if each.fail_together else 'repair_time'} has no effect, because "
                "this type never fails. Give it an uptime as well.",
            )
            for name, each in self.in_use.items()
            if not each.fails and (each.fail_together or not each.repair_time.never)
        )[:_MOST_NAMED]

    def available_methods(self) -> Mapping[str, Method]:
        """Where failures leave no exact method, the bounds are the quick answer that a search starts from."""
        if self.may_fail and self.is_exponential and not self.has_one_speed:
            return {**self.methods, "bounds": replace(self.methods["bounds"], estimates=True)}
        return self.methods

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
            "utilisation": self.load,
            "availability": math.fsum(each.count * each.availability for each in self.in_use.values())
            / self.pool.servers,
            "gini": self.pool.gini,
        }
        if self.waiting_room is None:
            known |= {"drop_probability": 0.0, "throughput": min(self.arrival_rate, self.capacity)}
        if not self.stability().stable:
            known |= {utilisation_of(name): each.availability for name, each in self.in_use.items()}
        return known | {utilisation_of(name): 0.0 for name in self.servers if name not in self.in_use}

    def stability(self) -> Stability:
        load = self.load
        if self.waiting_room is not None or load < STABLE_BELOW:
            return Stability(load, True)
        servers = "working servers" if self.failing else "servers"
        offered, capacity = (
            format_quantity(rate, Dimension.RATE, self.time_unit) for rate in (self.arrival_rate, self.capacity)
        )
        return Stability.overloaded(load, f"jobs arrive at {offered}, and all the {servers} together finish {capacity}")

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        if _field(path) == "count":
            own = self.servers[path.split(".")[1]]
            needed = self.arrival_rate * own.service_time.mean / own.availability
            return IntegerRange(0, min(math.ceil(2 * needed) + 100, fields.MAX_COUNT), open_ended=True)
        if path == "waiting_room":
            return IntegerRange(0, 100_000, open_ended=True)
        if path == "arrival_rate" and set(varied) <= {path, "policy"} and self.waiting_room is None:
            return RealRange(self.capacity * 1e-6, self.capacity)
        return super().auto_domain(path, varied)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        field = _field(path)
        if metric.name in _CLOSED_TRENDS:
            return _CLOSED_TRENDS[metric.name].get(field, 0)
        if field == "server_price":
            return 0
        if not self.is_exponential or field.partition(".")[0] in _FAILURES:
            return None
        if self.may_fail:
            return self._trend_with_failures(metric, field) if self.has_one_speed else None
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

    def _trend_with_failures(self, metric: Metric, field: str) -> Trend:
        """With one speed, on the same arrivals and failures, one more server never leaves more jobs ahead of any job.

        It also adds a place, so with a finite room all that follows is that there are never fewer places free.
        """
        if self.waiting_room is None:
            coupled = bool(metric.delay) or metric.name in _SOLVED
        else:
            coupled = metric.name in ("drop_probability", "throughput")
        if field == "arrival_rate" and metric.name == "throughput":
            return 1
        if coupled and field in ("count", "arrival_rate"):
            return 1 if metric.higher_is_worse == (field != "count") else -1
        return None

    def likely_trend(self, metric: Metric, path: str) -> Trend:
        """One more server nearly always shortens the wait, whatever its speed and its failures."""
        proved = self.trend(metric, path)
        waiting = metric.name in (*_WAITING, "throughput") or metric.delay == "wait"
        if proved is None and self.may_fail and waiting and _field(path) == "count":
            return -1 if metric.higher_is_worse else 1
        return proved

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        if self.uneven_types or self.pool.servers > MOST_SERVERS or not (metric.delay or metric.name in _SOLVED):
            return metric.span
        if not self.failing:
            return self._enclosure.interval(metric)
        # No pool beats one that never fails and keeps its jobs on its fastest servers. The share of admitted jobs
        # that wait is the exception: failures can fill a finite room, and those that it refuses do not count.
        if metric.name == "wait_probability" and self.waiting_room is not None:
            return metric.span
        outages = (outage_bound.best_case(self, name, metric) for name in list(self.failing)[:_MOST_NAMED])
        found = [best_case(self.pool, metric), *(each for each in outages if each is not None)]
        return (max(found), metric.span[1]) if metric.higher_is_worse else (0.0, min(found))

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        if not (self.is_exponential and {_field(path) for path in growing} <= {"count", "waiting_room"}):
            return None
        found = [self._limit_of_service(metric, growing)]
        if len(growing) == 1 and (path := next(iter(growing))) != "waiting_room":
            name = path.split(".")[1]
            if best := outage_bound.best_case(self, name, metric):
                found.append(Limit(best, f"the {name} servers fail together, and more of them do not help then"))
        tightest = max if metric.higher_is_worse else min
        return tightest(filter(None, found), key=lambda each: each.value, default=None)

    def _limit_of_service(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        usable = [each for name, each in self.servers.items() if each.count or f"servers.{name}.count" in growing]
        quickest = min(each.service_time.mean for each in usable)
        service = "no job is served faster than the fastest server allows"
        only_room = set(growing) == {"waiting_room"}
        lost = max(0.0, 1 - 1 / self.load) if only_room else 0.0
        if metric.delay == "response":
            return Limit(Delay.exponential(quickest).value(metric), service)
        if metric.name == "mean_response":
            if only_room and not self.failing and (wait := self.enclosure(_METRICS["mean_wait"])[0]):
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
        if ends == metric.span:
            return None
        return ends[not metric.higher_is_worse] if self.failing else sum(ends) / 2

    def effort(self) -> float:
        down = [each.units * (1 - each.availability) for each in self.failing.values()]
        modes = math.prod(
            min(each.units + 1, 6 + 12 * math.sqrt(mean))
            for each, mean in zip(self.failing.values(), down, strict=True)
        )
        return super().effort() * (1 + min(modes, 1000) / 40) ** 2 if down else super().effort()

    def phrase(self, path: str) -> Phrase:
        if _field(path) == "count":
            return Phrase(after=f" × {path.split('.')[1]}")
        return Phrase("the ", " policy") if path == "policy" else super().phrase(path)

    def stresses(self) -> Mapping[str, Sequence[str]]:
        found = {"load": ["arrival_rate"], "service time": [f"servers.{name}.service_time" for name in self.servers]}
        repairs = [
            f"servers.{name}.repair_time" for name, each in self.failing.items() if isinstance(each.uptime, Duration)
        ]
        return found | ({"repair time": repairs} if repairs else {})

    def naive_models(self) -> Mapping[str, Self]:
        changes: dict[str, dict[str, Any]] = {}
        if failing := [name for name, each in self.servers.items() if each.fails]:
            changes["no failures"] = {f"servers.{name}.uptime": "never" for name in failing}
        if together := [name for name in failing if self.servers[name].fail_together]:
            changes["independent failures"] = {f"servers.{name}.fail_together": False for name in together}
        if not self.is_exponential:
            changes["exponential service times"] = {
                f"servers.{name}.service_time": each.service_time.mean for name, each in self.servers.items()
            }
        return {name: self.with_changes(each) for name, each in changes.items()}

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        names = tuple(name for name in self.in_use if utilisation_of(name) in evaluation.metrics)
        if not 0 < len(names) <= _MOST_BARS or evaluation.quality == "bound":
            return ()
        busy = Series(self.policy, names, tuple(evaluation[utilisation_of(name)] for name in names), "bars")
        return (Chart("How busy each type is", Axis("Server type"), Axis("Time busy", Dimension.SHARE), (busy,)),)


def _field(path: str) -> str:
    """`count` for `servers.fast.count`, and `service_time` for that field or its mean."""
    return path.split(".", 2)[-1].removesuffix(".mean")
