"""The description of a cluster, and what is known about it without a solve."""

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from optimiser.errors import InputError, LimitError
from optimiser.models import fields, paths
from optimiser.models.base import STABLE_BELOW, Limit, Model, Stability, Trend
from optimiser.models.cluster import erlang_c, fleet
from optimiser.models.cluster.krawtchouk import Fleet
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.durations import NEVER, Duration
from optimiser.models.fields import described
from optimiser.models.methods import Method
from optimiser.models.metrics import COMMON, MEANS, Interval, Metric, means
from optimiser.models.proofs import proved_for
from optimiser.units import Dimension, format_number, format_quantity

_METRICS = {**COMMON, "paid_servers": Metric("paid_servers", Dimension.NUMBER)}
_LOSSES = ("drop_probability", "abandon_probability")
_CLOSED_TRENDS: dict[str, dict[str, Trend]] = {
    "price": {"servers": 1, "server_price": 1, "shrinkage": 1},
    "paid_servers": {"servers": 1, "shrinkage": 1},
}
_BASIC = ("servers", "arrival_rate", "service_time", "uptime", "repair_time", "server_price", "shrinkage")
"""The fields of the paper's model, and those that change only its price."""
_PROVED = (*_BASIC, "repair_crews", "waiting_room", "patience", "batch_size")
"""The fields that the declarations below take into account."""
_Shrinkage = fields.real(Dimension.SHARE, lambda share: 0 <= share < 1, 'a share from 0 to below 1, such as "30%"')


class Cluster(Model):
    """Identical servers behind one first-come, first-served queue. Servers break down and are repaired."""

    kind: Literal["cluster"] = "cluster"
    servers: fields.Count = described("The number of servers, working or not.", example=10)
    arrival_rate: fields.Rate = described("The mean rate at which jobs arrive.", example="480/min")
    service_time: fields.Period = described("The time that one job needs (AHT, in a call centre).", example="1 s")
    uptime: fields.PeriodOrNever = described(
        "How long a server works between failures (MTBF). By default it never fails.", example="30 d", default=NEVER
    )
    repair_time: fields.PeriodOrNever = described("How long a repair takes (MTTR).", example="4 h", default=NEVER)
    repair_crews: Annotated[int | None, fields.integer(1, unlimited=True)] = described(
        "How many repairs can go on at once. By default there is no limit.", example=2, default=None
    )
    waiting_room: fields.Room = described(
        "Places for jobs beyond the servers. A job that finds them full is dropped. By default there is no limit.",
        example=50,
        default=None,
    )
    patience: fields.PeriodOrNever = described(
        "How long a job waits before it gives up. By default it never does.", example="2 min", default=NEVER
    )
    batch_size: fields.BatchSize = described(
        "The mean number of jobs that arrive together. Sizes are geometric.", example=4, default=1.0
    )
    server_price: fields.Price = described(
        "The price of one server, in any currency and for any period.", example=180, default=1.0
    )
    shrinkage: Annotated[float, _Shrinkage] = described(
        "The share of paid servers that are not on duty, through breaks, leave or training.", example="30%", default=0.0
    )

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method("optimiser.models.cluster.exact:exact", proves=True),
        "spectral": Method("optimiser.models.cluster.exact:spectral", proves=True, details=True),
        "geometric": Method("optimiser.models.cluster.geometric:geometric", details=True),
        "bounds": Method("optimiser.models.cluster.bounds:bounds"),
        "two-moment": Method("optimiser.models.cluster.two_moment:two_moment"),
        "simulation": Method("optimiser.models.cluster.simulation:simulation", random=True),
    }
    counted = ("servers", "repair_crews")
    load_field = "arrival_rate"
    capacity_field = "servers"

    def assumptions(self) -> tuple[str, ...]:
        return (
            "Jobs (or batches) arrive as a Poisson stream at a steady rate.",
            "Servers fail independently of each other, busy or idle.",
            "The oldest jobs hold the working servers, and an interrupted job resumes where it stopped.",
        )

    @model_validator(mode="after")
    def _failures_are_repaired(self) -> Self:
        if self.fails and self.repair_time.never:
            raise InputError(
                'is needed, because uptime says that servers fail. Write a time, such as "4 h".', "repair_time"
            )
        return self

    @property
    def fails(self) -> bool:
        return not self.uptime.never

    @property
    def crews(self) -> int:
        return min(self.servers, self.repair_crews or self.servers)

    @property
    def sheds_load(self) -> bool:
        return self.waiting_room is not None or not self.patience.never

    @cached_property
    def fields_in_use(self) -> frozenset[str]:
        idle = set() if self.fails else {"repair_crews"}
        return frozenset(paths.in_use(self)) - idle

    @property
    def beyond_basic(self) -> str:
        """Something that takes this cluster beyond the basic model, for which alone most proofs hold; or nothing."""
        extra = [name for name in type(self).model_fields if name in self.fields_in_use and name not in _BASIC]
        uneven = "" if self.service_time.is_exponential else "a service_time that is not exponential"
        return extra[0] if extra else uneven

    @property
    def approximated(self) -> tuple[str, ...]:
        """A warning for each of the up and repair times that analytic methods have to replace."""
        return fleet.substitutions(self.uptime, self.repair_time, self.servers, self.crews) if self.fails else ()

    @property
    def offered(self) -> float:
        """The servers' worth of work that arrives."""
        return self.arrival_rate * self.service_time.mean

    @cached_property
    def fleet(self) -> Fleet:
        return fleet.build(self.servers, self.uptime, self.repair_time, self.crews)

    @property
    def availability(self) -> float:
        if self.fails and self.crews < self.servers:
            return fleet.availability(self.fleet)
        return self._own_availability

    @property
    def _own_availability(self) -> float:
        """Of a server that never waits for a crew."""
        return 1 / (1 + self.repair_time.mean / self.uptime.mean) if self.fails else 1.0

    @property
    def _crew_ceiling(self) -> float:
        """The most servers that the crews can keep working, however many there are."""
        return (
            self.repair_crews * self.uptime.mean / self.repair_time.mean
            if self.fails and self.repair_crews
            else math.inf
        )

    @property
    def load(self) -> float:
        return self.offered / (self.servers * self.availability)

    def plain_metrics(self) -> Mapping[str, Metric]:
        return _METRICS

    def closed_forms(self) -> dict[str, float]:
        # In floats, 21 / (1 - 0.3) is a hair above 30 and would round up to 31.
        paid = math.ceil(self.servers / (1 - Fraction(self.shrinkage).limit_denominator(10**12)))
        known = {"price": paid * self.server_price, "paid_servers": paid}
        if self.waiting_room is None:
            known["drop_probability"] = 0.0
        if self.patience.never:
            known["abandon_probability"] = 0.0
        if not self.sheds_load:
            known["throughput"] = self.arrival_rate / max(1.0, self.load)
        return known | {"availability": self.availability, "utilisation": self.load}

    def stability(self) -> Stability:
        if self.sheds_load or self.load < STABLE_BELOW:
            return Stability(self.load, True)
        reason = (
            f"The queue grows without end: the load is {format_quantity(self.load, Dimension.SHARE)} of capacity "
            f"({format_number(self.offered)} servers' worth of work for {format_number(self.offered / self.load)} up)."
        )
        if self._crew_ceiling <= self.offered:
            reason += (
                f" The repair crews can keep at most {format_number(self._crew_ceiling)} servers working, "
                "so more servers will not help: add crews or shorten repairs."
            )
        return Stability(self.load, False, reason)

    def cautions(self) -> tuple[str, ...]:
        if self.fails or self.repair_time.never:
            return ()
        return ("repair_time has no effect, because servers never fail. Give uptime as well, or leave both out.",)

    def remarks(self) -> tuple[str, ...]:
        if not self.shrinkage:
            return ()
        share, paid = format_quantity(self.shrinkage, Dimension.SHARE), self.closed_forms()["paid_servers"]
        return (f"With {share} shrinkage, {paid:,} have to be paid for to keep {self.servers:,} on duty.",)

    @property
    def only_simulated(self) -> str:
        """What no analytic method can take; or nothing."""
        if not (self.patience.never or self.patience.is_exponential):
            return "a patience that is not exponential"
        if self.sheds_load and not self.service_time.is_exponential:
            return "a service_time that is not exponential together with waiting_room or patience"
        return ""

    def default_method(self, metrics: Sequence[Metric]) -> str:
        if self.only_simulated:
            return "simulation"
        return "exact" if self.service_time.is_exponential else "two-moment"

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        alone = not set(varied) - {path, "server_price", "shrinkage", "repair_crews"}
        needed = self.offered / self._own_availability
        if needed > fields.MAX_COUNT / 10:
            raise LimitError(f"would have to be above {format_number(needed)}, which is past the limit.", path)
        enough = math.ceil(2 * needed + 100 * self.batch_size / self._own_availability)
        if path == "servers":
            return IntegerRange(max(1, int(needed)) if alone and not self.sheds_load else 1, enough, open_ended=True)
        if path == "repair_crews":
            return IntegerRange(1, enough, open_ended=True) if "servers" in varied else IntegerRange(1, self.servers)
        if path == "waiting_room":
            return IntegerRange(0, 2000 + enough, open_ended=True)
        if path == "arrival_rate" and set(varied) == {path}:
            capacity = self.arrival_rate / self.load
            return RealRange(capacity * 1e-6, capacity * (100 if self.sheds_load else 1), open_ended=self.sheds_load)
        return super().auto_domain(path, varied)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        if metric.name in _CLOSED_TRENDS:
            return _CLOSED_TRENDS[metric.name].get(path, 0)
        if path in ("server_price", "shrinkage"):
            return 0
        if self.beyond_basic or path not in ("servers", "arrival_rate", "service_time"):
            return None
        if metric.name in ("availability", *_LOSSES):
            return 0
        if metric.name == "throughput":
            return -1 if path == "service_time" else 1
        # By coupling: on the same arrivals and failures, an extra or a faster server never leaves more jobs ahead.
        return 1 if metric.higher_is_worse == (path != "servers") else -1

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        low, high = metric.span
        if not self.beyond_basic:
            best = erlang_c.best_case(self.servers, self.arrival_rate, self.service_time.mean, metric)
            if best is None:
                return low, high
            return (best, high) if metric.higher_is_worse else (low, best)
        if metric.name in MEANS and not self.sheds_load:
            # Every job is present while it is served; and no pool beats one steady server with all of its capacity.
            pooled = self.load / (1 - self.load) if self.service_time.is_exponential else 0.0
            jobs = max(self.offered, pooled)
            return means(jobs, jobs - self.offered, self.arrival_rate)[metric.name], high
        lost = self._least_lost
        if metric.form == "within":
            return 0.0, 1 - lost
        if metric.form == "percentile" and lost > 1 - metric.argument:
            return math.inf, math.inf
        if metric.name == "throughput":
            return 0.0, self.arrival_rate * (1 - lost)
        if metric.name == "drop_probability" and self.patience.never:
            return lost, high
        return (self._least_by_abandoning(metric.name) if self.waiting_room is None and lost else low), high

    @property
    def _least_lost(self) -> float:
        """Work beyond capacity is lost. That is the same share of jobs, unless failures make the long ones leave."""
        biased = self.fails and not self.patience.never and not self.service_time.is_exponential
        return 0.0 if biased else max(0.0, 1 - 1 / self.load)

    def _least_by_abandoning(self, name: str) -> float:
        """A floor under a metric when impatience alone sheds the overload."""
        if name == "wait_probability":  # a job that starts at once ends that spell of service, or a failure does
            failures = self.servers * self.availability * self.uptime.rate / self.arrival_rate
            return max(0.0, self._least_lost - failures)
        # Jobs abandon at a rate of the queue over the mean patience.
        queue = self.arrival_rate * self._least_lost * self.patience.mean if self.patience.is_exponential else 0.0
        return (means(queue, queue, self.arrival_rate) | {"abandon_probability": self._least_lost}).get(name, 0.0)

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        if not set(growing) <= {"servers", "repair_crews", "waiting_room"}:
            return None
        reached, lost = self.sheds_load, self._least_lost if set(growing) == {"waiting_room"} else 0.0
        overload = "the load is above capacity, so some jobs are lost"
        if lost and (metric.form == "within" or (metric.form == "percentile" and lost > 1 - metric.argument)):
            return Limit(1 - lost if metric.form == "within" else math.inf, overload)
        service = "a job cannot finish sooner than its own service time"
        if metric.delay == "response":
            return Limit(
                erlang_c.service_only(self.service_time, metric), service, reached or not self.service_time.scv
            )
        if metric.name == "availability":
            return Limit(self._own_availability, "it is set by uptime and repair_time")
        if metric.name == "throughput":
            return Limit(self.arrival_rate, "no more jobs can finish than arrive")
        if metric.name == "mean_response" and self.patience.never:
            return Limit(self.service_time.mean, service, reached)
        if metric.name == "drop_probability" and self.waiting_room is not None:
            lost *= self.patience.never
            return Limit(lost, overload if lost else "a finite room is sometimes full", reached=False)
        if metric.name == "mean_jobs" and not self.sheds_load:
            return Limit(self.offered, "every job is present for at least its own service time", reached)
        if metric.name == "mean_jobs" and self.waiting_room is None and not self.only_simulated:
            stay = min(self.service_time.mean, self.patience.mean)
            return Limit(self.arrival_rate * stay, "a job stays until it is served or runs out of patience")
        if metric.name in (*MEANS, "wait_probability") and not self.sheds_load:
            return Limit(0.0, "some jobs have to wait in any finite pool", reached)
        return None

    def estimate(self, metric: Metric) -> float | None:
        if self.load >= 1:
            return None
        working = max(math.floor(self.offered) + 1, round(self.servers * self.availability))
        return erlang_c.best_case(working, self.arrival_rate, self.service_time.mean, metric)

    def effort(self) -> float:
        if not self.fails:
            return 1.0 if self.patience.never else 10.0
        phased = sum(not period.is_exponential for period in (self.uptime, self.repair_time))
        down = self.servers * (1 - self._own_availability)  # their spread sets the number of modes
        return float(6 * 3.3**phased * max(1.0, self.servers / 30) ** 0.65 * (1 + down) ** (0.8 * bool(phased)))

    def stresses(self) -> Mapping[str, Sequence[str]]:
        return {"load": ("arrival_rate",)} | ({"repair time": ("repair_time",)} if self.fails else {})

    def schedule_metrics(self) -> Sequence[str]:
        return ("paid_servers", "utilisation") if self.shrinkage else ("utilisation",)

    def naive_models(self) -> Mapping[str, Self]:
        naive = {"no failures": self.with_changes({"uptime": "never"})} if self.fails else {}
        periods: dict[str, Any] = {
            name: period.mean
            for name in ("service_time", "patience", *(("uptime", "repair_time") if self.fails else ()))
            if isinstance(period := getattr(self, name), Duration) and not (period.never or period.is_exponential)
        }
        return naive | ({"exponential periods": self.with_changes(periods)} if periods else {})
