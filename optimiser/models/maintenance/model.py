"""The description of a pool under rolling maintenance, and what is known about it without a solve."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from optimiser.errors import InputError, LimitError
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit, Model, Stability, Trend
from optimiser.models.delays import Delay
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Chart, Mark, Phrase, Series
from optimiser.models.fields import described
from optimiser.models.maintenance import measures
from optimiser.models.maintenance.vacations import VacationChain
from optimiser.models.methods import Accuracy, Method
from optimiser.models.metrics import MEANS, Interval, Metric, catalogue, common
from optimiser.models.proofs import proved_for
from optimiser.units import Dimension, format_number

MOST_SERVERS = 1_000_000
_CHARTED_LEVELS = 500_000
_PERIODS = ("service_time", "vacation_service_time", "vacation_time")
_CONGESTION = (*MEANS, "wait_probability")
_PROGRESS = catalogue(
    Metric("vacation_probability", Dimension.SHARE, higher_is_worse=False),
    Metric("maintenance_rate", Dimension.RATE, higher_is_worse=False),
    Metric("maintenance_cycle", Dimension.TIME, runs_away=True),
)
_METRICS = {
    **common(*_CONGESTION),
    **_PROGRESS,
    **common("utilisation", "availability", "throughput", "price"),
    **catalogue(*(Metric(name, Dimension.NUMBER) for name in ("mean_busy_servers", *measures.CONDITIONAL))),
}
_PROVED = (
    "servers",
    "vacation_size",
    "arrival_rate",
    "service_time",
    "vacation_service_time",
    "vacation_time",
    "batch_size",
    "vacation_start",
    "server_price",
)
"""The fields for which the declarations below are proved."""
_CLOSED_TRENDS: dict[str, dict[str, Trend]] = {
    "price": {"servers": 1, "server_price": 1},
    "utilisation": {"servers": -1, "arrival_rate": 1, "service_time": 1},
    "throughput": {"servers": 1, "arrival_rate": 1, "service_time": -1},
}


def _exact(model: "Maintenance", metrics: Sequence[Metric]) -> Accuracy:
    return Accuracy("approximate", "times that are not exponential") if model.uneven_periods else Accuracy()


class Maintenance(Model):
    """Identical servers behind one queue. Groups of idle servers leave for maintenance, one group at a time."""

    kind: Literal["maintenance"] = "maintenance"
    servers: fields.Count = described("The number of servers, with those that are away.", example=100)
    vacation_size: fields.Count = described("How many servers leave for maintenance together.", example=10)
    arrival_rate: fields.Rate = described("The mean rate at which jobs arrive.", example="480/min")
    service_time: fields.Period = described("The time that one job needs on a normal server.", example="1 s")
    vacation_service_time: fields.PeriodOrNever = described(
        'The time that one job needs on a server under maintenance, or "never" if it does no work.', example="3 s"
    )
    vacation_time: fields.Period = described("How long a group is away.", example="15 min")
    batch_size: fields.BatchSize = described(
        "The mean number of jobs that arrive together. Sizes are geometric.", example=4, default=1.0
    )
    vacation_start: Annotated[str, fields.choice("on-departure", "when-idle")] = described(
        'When a group leaves: "on-departure", as a finished job leaves exactly enough servers idle, or "when-'
        'idle", whenever enough are.',
        example="when-idle",
        default="on-departure",
    )
    server_price: fields.ServerPrice = 1.0

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method("optimiser.models.maintenance.analytic:exact", accuracy=_exact, proves=True, details=True),
        "spectral": Method("optimiser.models.maintenance.analytic:spectral", proves=True, details=True),
        "geometric": Method("optimiser.models.maintenance.analytic:geometric", details=True),
        "simulation": Method("optimiser.models.maintenance.simulation:simulation", random=True),
    }
    counted = ("servers",)
    load_field = "arrival_rate"
    capacity_field = "servers"

    def assumptions(self) -> tuple[str, ...]:
        return (
            "Jobs (or geometric batches of them) arrive as a Poisson stream at a steady rate.",
            "One group is away at a time, its servers leave and return together, and groups take turns.",
            "The oldest job on a slowed server moves to a normal one as soon as one is free, at no cost.",
            "Servers do not fail.",
        )

    @model_validator(mode="after")
    def _group_fits(self) -> Self:
        if self.vacation_size > self.servers:
            raise InputError(
                f"is {self.vacation_size}, but servers is only {self.servers}. "
                f"Write a whole number from 1 to {self.servers:,}.",
                "vacation_size",
            )
        return self

    @cached_property
    def chain(self) -> VacationChain:
        """The Markov chain with these means."""
        return VacationChain(
            self.servers,
            self.vacation_size,
            self.arrival_rate,
            self.batch_size,
            self.service_time.rate,
            self.vacation_service_time.rate,
            self.vacation_time.rate,
            self.vacation_start == "when-idle",
        )

    @cached_property
    def uneven_periods(self) -> list[str]:
        """The durations that only simulation takes as they are."""
        return [name for name in _PERIODS if not ((period := getattr(self, name)).never or period.is_exponential)]

    @property
    def vacation_unevenness(self) -> float:
        """At least 1. A vacation's backlog grows with second moments, which are this many times the exponential's."""
        return math.prod(max(1.0, (1 + period.scv) / 2) for period in (self.vacation_time, self.vacation_service_time))

    @property
    def offered(self) -> float:
        """The normal servers' worth of work that arrives."""
        return self.arrival_rate * self.service_time.mean

    @property
    def load(self) -> float:
        return self.offered / self.servers

    def plain_metrics(self) -> Mapping[str, Metric]:
        return _METRICS

    def closed_forms(self) -> dict[str, float]:
        known = {
            "price": self.servers * self.server_price,
            "utilisation": self.load,
            "throughput": self.arrival_rate / max(1.0, self.load),
        }
        return known if self.stability().stable else known | {"availability": 1.0, "mean_busy_servers": self.servers}

    def stability(self) -> Stability:
        if self.load < STABLE_BELOW:
            return Stability(self.load, True)
        figures = f"{format_number(self.offered)} servers' worth of work for {self.servers:,}"
        return Stability.overloaded(self.load, figures, ", and no group ever leaves.")

    @classmethod
    def placeholder(cls, path: str, data: Mapping[str, Any]) -> Any:
        if path == "servers":
            with suppress(InputError):
                return fields.integer(1).parse(data.get("vacation_size"), "s")
        return super().placeholder(path, data)

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        if path == "vacation_size" and "servers" not in varied:
            return IntegerRange(1, self.servers)
        if path in ("servers", "vacation_size"):
            if self.offered > MOST_SERVERS:
                raise LimitError(f"would have to be above {format_number(self.offered)}, past the limit.", "servers")
            group = 1 if "vacation_size" in varied else self.vacation_size
            steady = not any(other.startswith(("arrival_rate", "service_time")) for other in varied)
            least = max(group, int(self.offered) if steady and path == "servers" else 1)
            return IntegerRange(least, math.ceil(2 * self.offered + 100 * self.batch_size) + group, open_ended=True)
        if path == "arrival_rate" and not any(other.startswith(("servers", "service_time")) for other in varied):
            return RealRange(self.chain.capacity * 1e-6, self.chain.capacity)
        return super().auto_domain(path, varied)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        """Nothing that needs a solve has one: a larger group, or a larger pool, changes how often groups leave."""
        if metric.name in _CLOSED_TRENDS:
            return _CLOSED_TRENDS[metric.name].get(path, 0)
        return 0 if path == "server_price" else None

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        chain, (low, high) = self.chain, metric.span
        provable = not self.uneven_periods and chain.away_rate <= chain.rate and self.servers <= MOST_SERVERS
        if metric.name in _PROGRESS:
            best = measures.progress(chain, measures.most_away(chain) if provable else 1.0)[metric.name]
        elif provable and (metric.delay or metric.name in _CONGESTION):
            best = measures.best_case(chain, metric)
        else:
            return low, high
        return (best, high) if metric.higher_is_worse else (low, best)

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        if not set(growing) <= {"servers", "vacation_size"}:
            return None
        if metric.name == "throughput":
            return Limit(self.arrival_rate, "no more jobs can finish than arrive")
        if metric.name in ("maintenance_rate", "maintenance_cycle") and "vacation_size" not in growing:
            return Limit(measures.progress(self.chain, 1.0)[metric.name], "only one group is away at a time")
        if metric.name == "maintenance_cycle":
            return Limit(self.vacation_time.mean, "every server has to be away for one vacation_time")
        if self.uneven_periods:
            return None
        quickest = min(self.service_time.mean, self.vacation_service_time.mean)
        service = "a job cannot finish sooner than its own service time"
        if metric.delay == "response":
            return Limit(Delay.exponential(quickest).value(metric), service, reached=False)
        if metric.name not in _CONGESTION:
            return None
        least = {"mean_response": quickest, "mean_jobs": self.arrival_rate * quickest}.get(metric.name, 0.0)
        return Limit(least, service if least else "some jobs have to wait in any finite pool", reached=False)

    def phrase(self, path: str) -> Phrase:
        return Phrase("groups of ") if path == "vacation_size" else super().phrase(path)

    def stresses(self) -> Mapping[str, Sequence[str]]:
        return {"load": ("arrival_rate",), "vacation time": ("vacation_time",)}

    def naive_models(self) -> Mapping[str, Self]:
        changes: dict[str, dict[str, Any]] = {
            "no slowing during maintenance": {"vacation_service_time": self.written("service_time")},
            "single arrivals": {"batch_size": 1},
            "exponential periods": {name: getattr(self, name).mean for name in self.uneven_periods},
        }
        naive = {name: self.with_changes(change) for name, change in changes.items()}
        return {name: model for name, model in naive.items() if model.to_data() != self.to_data()}

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        count = min(self.servers, 100, _CHARTED_LEVELS // self.servers)
        if count < 2 or self.uneven_periods or not evaluation.stable:
            return ()
        # Groups much larger than the spare capacity never leave, so they would only add a flat line.
        top = self.servers - self.offered + 5 * math.sqrt(self.offered * self.batch_size)
        top = min(self.servers, max(top, self.vacation_size))
        sizes = tuple(sorted({self.vacation_size, *np.linspace(1, top, count).round().astype(int).tolist()}))
        found = [measures.measure(self.chain._replace(group=size), ()) for size in sizes]
        return [
            Chart(
                f"{name} for each size of group",
                Axis("vacation_size"),
                Axis(name, _METRICS[name].dimension),
                (Series(self.vacation_start, sizes, tuple(each[name] for each in found)),),
                (Mark("this plan", x=self.vacation_size),),
            )
            for name in ("maintenance_rate", "mean_wait")
        ]
