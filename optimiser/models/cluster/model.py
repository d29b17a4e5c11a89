"""The cluster as searches and reports know it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

from optimiser.durations import Duration
from optimiser.errors import InputError, UnsupportedError
from optimiser.models import planning
from optimiser.models.base import RareEvents, Stability, Trend
from optimiser.models.cluster.fields import metrics, notes
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.layout import layout_of
from optimiser.models.cluster.methods import coverage
from optimiser.models.cluster.theory import erlang_c, formulas, theorems, trends
from optimiser.models.cluster.theory.theorems import BASIC, BURSTS, EVERY_FIELD, POISSON
from optimiser.models.domains import Domain
from optimiser.models.methods import Method
from optimiser.models.metrics import Metric
from optimiser.models.proofs import proved_for
from optimiser.simulation.layout import Layout

_METHODS = "optimiser.models.cluster.methods"
_OF_THE_PAPER = Method("", covers=BASIC, cost=math.inf, defers_on=("traffic", "bad_spells"))
"""A method of the paper's model. It defers on the fields that a fit may add to a file which names it."""


class Cluster(ClusterDescription):
    """Identical servers behind one queue. Servers break down, alone or together, and are repaired."""

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method(f"{_METHODS}.exact:exact", covers=EVERY_FIELD, accuracy=coverage.exact, proves=True),
        "spectral": Method(
            f"{_METHODS}.exact:spectral",
            covers=(*POISSON, *BURSTS, "slowdown"),
            accuracy=coverage.spectral,
            cost=math.inf,
            defers_on=("traffic",),
            proves=True,
            details=True,
        ),
        "geometric": replace(
            _OF_THE_PAPER, solver=f"{_METHODS}.geometric:geometric", accuracy=coverage.geometric, details=True
        ),
        "bounds": replace(_OF_THE_PAPER, solver=f"{_METHODS}.bounds:bounds", accuracy=coverage.bounds),
        "two-moment": Method(f"{_METHODS}.exact:exact", covers=EVERY_FIELD, accuracy=coverage.two_moment, cost=2),
        "two-scale": Method(f"{_METHODS}.estimator:two_scale", covers=EVERY_FIELD, cost=3, estimates=True),
        "simulation": Method(f"{_METHODS}.simulation:simulation", covers=EVERY_FIELD, random=True),
    }
    counted = ("servers", "repair_crews", "slots", "users", "lost_servers", "lost_zones")
    load_field = "arrival_rate"
    capacity_field = "servers"

    premise = notes.premise
    trend = proved_for(*EVERY_FIELD)(trends.trend)
    load_trend = proved_for(*EVERY_FIELD)(trends.load_trend)
    enclosure = proved_for(*EVERY_FIELD)(theorems.enclosure)
    limit = proved_for(*EVERY_FIELD)(theorems.limit)

    def plain_metrics(self) -> Mapping[str, Metric]:
        return metrics.plain(tuple(self.classes), has_load=self.has_load)

    def metric(self, name: str) -> Metric:
        metric = metrics.parse(name, self.classes, self.time_unit)
        if metrics.measure_of(metric) in metrics.OF_THE_FLEET:
            return metric
        if missing := self.missing():
            raise InputError(f"is missing, and {name} needs it. Add it.", missing[0])
        if not self.has_load:
            raise UnsupportedError(f"is 0, so there are no jobs to give {name} for.", "arrival_rate")
        return metric

    def closed_forms(self) -> dict[str, float]:
        return dict(self._closed_forms)

    @cached_property
    def _closed_forms(self) -> dict[str, float]:
        return formulas.closed_forms(self)

    def formula(self, metric: Metric) -> float | None:
        if self.lacks_repair_time and metric.name in metrics.OVERLOAD[1:]:
            return None
        return formulas.formula(self, metric) if metric.on_request or metric.form == "call" else None

    def stability(self) -> Stability:
        if theorems.is_unstable(self):
            return notes.instability(self)
        return Stability(self.load if self.has_load else 0.0, True)

    def assumptions(self) -> tuple[str, ...]:
        return tuple(notes.assumptions(self))

    def cautions(self) -> tuple[str, ...]:
        return tuple(notes.cautions(self))

    def remarks(self) -> tuple[str, ...]:
        return tuple(notes.remarks(self, self._closed_forms["paid_servers"]))

    @classmethod
    def usually_needed(cls, given: Collection[str]) -> Sequence[str]:
        load = ("users", "think_time") if {"users", "think_time"} & {*given} else ("arrival_rate",)
        return ("servers", *load, *(() if "classes" in given else ("service_time",)))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self)

    def simulation_obstacle(self, max_events: int) -> str:
        return super().simulation_obstacle(max_events) if self.mean_working else "No server works."

    @proved_for(*EVERY_FIELD)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        return theorems.auto_domain(self, path, varied) or super().auto_domain(path, varied)

    def likely_trend(self, metric: Metric, path: str) -> Trend:
        proved = Cluster.trend(self, metric, path)
        return trends.likely_trend(self, metric, path) if proved is None else proved

    def estimate(self, metric: Metric) -> float | None:
        if not 0 < self.load < 1:
            return None
        job = self.server_time * self.slots
        slots = max(math.floor(self.rate * job) + 1, round(self.mean_working * self.slots))
        return erlang_c.best_case(slots, self.rate, job, metrics.of_the_whole(metric))

    def starts(self, varied: Collection[str]) -> Sequence[Mapping[str, Any]]:
        """With bursts, about enough for the highest level. That spares a search the slow solves close to capacity."""
        if "servers" not in varied or not (self.has_load and self.traffic.varies):
            return ()
        return [{"servers": math.ceil(1.05 * self.offered * float(self.traffic.environment.arrivals.max()))}]

    def effort(self) -> float:
        capacity, levels = self.capacity, len(self.traffic.environment)
        if not (self.has_load and (capacity.varies or levels > 1)):
            return 10.0 if self.impatient or self.mean_batch > 1 else 1.0
        own = () if capacity.correlated or not self.fails else (capacity.uptime, capacity.repair_time)
        phased = sum(not period.is_exponential for period in own)
        down = self.servers - self.mean_working  # their spread sets the number of modes
        size = max(1.0, self.servers * self.slots / 30) ** 0.65
        regimes = (1 + len(self.bad_spells)) * (self.zones.count if self.zones.fail else 1)
        modes = (regimes * (levels if capacity.varies else 1)) ** 2
        queueing = 3 if phased and capacity.queues_for_repair else 1
        return float(6 * queueing * 3.3**phased * size * modes * (1 + down) ** (0.8 if phased else 0))

    def stresses(self) -> Mapping[str, Sequence[str]]:
        found = {"load": ("arrival_rate",)} if self.arrival_rate else {}
        if self.users:
            found["load from each user"] = ("think_time.rate",)
        repaired = self.fails and isinstance(self.uptime, Duration)
        return found | ({"repair time": ("repair_time",)} if repaired else {})

    def outside_rare_events(self, metrics: Sequence[Metric]) -> RareEvents | None:
        from optimiser.models.cluster.methods.rare_overloads import outside_overloads  # it loads the solvers

        return outside_overloads(self, metrics)

    def schedule_metrics(self) -> Sequence[str]:
        return ("paid_servers", "utilisation") if self.shrinkage else ("utilisation",)

    def naive_models(self) -> Mapping[str, Self]:
        alone: dict[str, Any] = {"bad_spells": [], "zones.uptime": "never"}
        changes: dict[str, dict[str, Any]] = {}
        if self.capacity.varies:
            changes["no failures"] = {"uptime": "never", **alone}
        if self.capacity.correlated and self.capacity.servers and not self.repair_time.never:
            up = self.capacity.without_crews / self.capacity.servers
            changes["independent failures"] = {"uptime": self.repair_time.mean * up / (1 - up), **alone}
        if self.traffic.varies:
            changes["steady traffic"] = {"traffic": None}
        periods = {
            name: period.mean
            for name in ("service_time", "patience", *(("uptime", "repair_time") if self.fails else ()))
            if isinstance(period := getattr(self, name), Duration) and not (period.never or period.is_exponential)
        }
        if periods:
            changes["exponential periods"] = periods
        return {name: self.with_changes(each) for name, each in changes.items()}


def require_covered(model: Cluster) -> None:
    """Replays and schedules allow for the same fields as the simulation method."""
    if fields := planning.uncovered(model, Cluster.methods["simulation"]):
        raise UnsupportedError("is in use, but no replay or schedule covers it.", fields[0])
