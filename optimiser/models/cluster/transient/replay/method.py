"""Replay as a method: it is bound to a history, and the ordinary engines search it as they do any other."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import PrivateAttr

from optimiser.arrays import Floats, Integers
from optimiser.durations import NEVER
from optimiser.errors import InputError, LimitError, UnsupportedError
from optimiser.models.base import Model, Stability, Trend
from optimiser.models.cluster.fields.layout import layout_of
from optimiser.models.cluster.fields.metrics import OVERLOAD, measure_of
from optimiser.models.cluster.methods import queue, steady_states
from optimiser.models.cluster.model import Cluster, require_covered
from optimiser.models.cluster.theory import impatience
from optimiser.models.cluster.transient.replay.history import MOST_OUTAGES, Course, History
from optimiser.models.cluster.transient.replay.job_by_job import MOST_PERIODS, JobByJob
from optimiser.models.cluster.transient.replay.per_period import PerPeriod
from optimiser.models.cluster.transient.replay.timeline import Timeline, fleet_metrics
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.methods import Method
from optimiser.models.metrics import Metric
from optimiser.notices import Notice, stand_in, without
from optimiser.simulation import paths
from optimiser.simulation.layout import STEADY
from optimiser.units import Dimension, conversion, format_number, format_quantity

Style = Literal["auto", "simulation", "per-period"]
STYLES: tuple[Style, ...] = ("auto", "simulation", "per-period")
MISSED_SHARE = Metric("missed_share", Dimension.SHARE, on_request=True)
"""The share of the time that is in periods which miss the method's `target`."""
_USUAL_JOBS, _MOST_JOBS = 3_000_000, 20_000_000
_ENOUGH_JOBS, _MOST_COURSES = 400_000, 8
_ENOUGH_FAILURES, _FEWEST_DRAWN = 30, 3
_JOBS_IN_A_MILLISECOND = 3000


@dataclass(frozen=True)
class Target:
    """What each period is held to."""

    metrics: tuple[Metric, ...]
    is_met: Callable[[Cluster, Mapping[str, float]], bool]


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay(Method):
    """The log is played as it is for a model with this `rate` and `service_time`, and is scaled for any other.

    Both are in seconds. Whatever the history does not record is drawn from the model.
    """

    history: History
    rate: float
    service_time: float
    style: Style = "auto"
    period: float | None = None
    target: Target | None = None

    @classmethod
    def of(cls, model: Cluster, history: History, style: Style = "auto", period: float | None = None) -> Self:
        """`model` must have a load. The style is settled here, so that every candidate is judged in one way."""
        seconds, demand = model.in_unit("s"), history.demand
        if demand and model.users:
            raise InputError(
                "cannot be replayed against recorded arrivals, which no pool can slow. Remove one.", "model.users"
            )
        jobs = (demand.rate if demand else seconds.rate) * history.length
        if style == "simulation" and jobs > _MOST_JOBS:
            raise LimitError(
                f"This history has {format_number(jobs)} jobs, too many to follow one by one. "
                "Use --method per-period, or a shorter window."
            )
        if style == "auto":
            recorded = demand is not None and demand.times is not None and demand.cycle >= history.length * (1 - 1e-9)
            most = _MOST_JOBS if recorded or model.has_priorities else _USUAL_JOBS
            style = "simulation" if jobs <= most else "per-period"
        if period and style != "per-period" and history.length / period > MOST_PERIODS:
            raise LimitError(
                f"would cut the history into more than {MOST_PERIODS:,} periods. Give a longer one.", "--interval"
            )
        return cls(
            _evaluate,
            name="replay",
            covers=Cluster.methods["simulation"].covers,
            random=True,
            history=history,
            rate=seconds.rate,
            service_time=seconds.service.mean,
            style=style,
            period=period,
        )

    @property
    def follows_jobs(self) -> bool:
        return self.style == "simulation"

    def prepare(self, model: Any) -> Any:
        if not isinstance(model, Cluster):
            raise UnsupportedError(f"is {model.kind}, but only a cluster can be replayed.", "model.kind")
        require_covered(model)
        replayed = ReplayedCluster(**model.to_data())
        replayed._replay = self
        return replayed

    def fingerprint(self) -> str:
        return f"{self.name} {self.style} {self.history.digest} {self.rate:.12g} {self.service_time:.12g}"

    def jobs(self, model: Cluster) -> float:
        """About how many arrive, for a model in seconds."""
        demand = self.history.demand
        return (demand.rate * model.rate / self.rate if demand else model.rate) * self.history.length

    def play(self, model: Cluster, seed: int) -> JobByJob | PerPeriod:
        """`model` is in seconds. Small histories are played several times, with other draws and other machines."""
        history, demand = self.history, self.history.demand
        if demand:
            demand = demand.scaled(model.rate / self.rate, model.service.mean / self.service_time)
            model = Cluster(**model.to_data() | {"traffic": None})
        if history.outages is None:
            queue.require_times(model)
        if self.follows_jobs and self.jobs(model) > 2 * _MOST_JOBS:
            raise LimitError(f"This load makes {format_number(self.jobs(model))} jobs, too many to follow one by one.")
        enough = math.ceil(_ENOUGH_JOBS / max(1.0, self.jobs(model)))
        count = min(_MOST_COURSES, enough) if self.follows_jobs else _MOST_COURSES
        servers, courses = model.capacity.servers, []
        sampled = servers % history.outages.machines if history.outages else model.capacity.varies
        for place, own in enumerate(np.random.SeedSequence(seed).spawn(count if sampled or self.follows_jobs else 1)):
            if history.outages:
                path = history.outages.working(servers, place / count)
            else:
                path = _drawn_path(model, history.length, own.spawn(1)[0])
            courses.append(Course(history.length, *path, demand, own))
        return JobByJob(model, courses, self.period) if self.follows_jobs else PerPeriod(model, courses)


class ReplayedCluster(Cluster):
    """A cluster that meets one finite history. Nothing that is proved of its steady state holds there."""

    _replay: Replay = PrivateAttr()
    encloses_simulation: ClassVar[bool] = False

    # Of these it declares no more than any model does.
    formula = Model.formula
    premise = Model.premise
    enclosure = Model.enclosure
    limit = Model.limit
    outside_rare_events = Model.outside_rare_events
    naive_models = Model.naive_models

    def rebuilt(self, data: Mapping[str, Any]) -> Self:
        other = super().rebuilt(data)
        other._replay = self._replay
        return other

    def available_methods(self) -> Mapping[str, Method]:
        return {self._replay.name: self._replay}

    def plain_metrics(self) -> Mapping[str, Metric]:
        return {**super().plain_metrics(), **({MISSED_SHARE.name: MISSED_SHARE} if self._replay.target else {})}

    def metric(self, name: str) -> Metric:
        return MISSED_SHARE if self._replay.target and name == MISSED_SHARE.name else super().metric(name)

    def closed_forms(self) -> dict[str, float]:
        return {name: value for name, value in super().closed_forms().items() if name in ("price", "paid_servers")}

    def stability(self) -> Stability:
        """Any backlog is cleared after the history ends."""
        return Stability(self.load, True) if self.capacity.servers else super().stability()

    def assumptions(self) -> tuple[str, ...]:
        history = self._replay.history
        return (
            "The future is like the logged past. One log is not a forecast.",
            *(["A higher load keeps the log's pattern, and raises it in proportion."] if history.demand else []),
            *history.notes,
            *without(super().assumptions(), *history.topics),
        )

    def simulation_obstacle(self, max_events: int) -> str:
        return ""

    def cautions(self) -> tuple[str, ...]:
        return without(super().cautions(), *self._replay.history.topics)

    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        domain = super().auto_domain(path, varied)
        if isinstance(domain, IntegerRange) and path == "servers":
            return IntegerRange(1, domain.high, open_ended=True)
        if isinstance(domain, RealRange) and path == "arrival_rate":
            return RealRange(domain.high / 1000, 4 * domain.high, open_ended=True)
        return domain

    def trend(self, metric: Metric, path: str) -> Trend:
        return super().trend(metric, path) if metric.name in self.closed_forms() else None

    def likely_trend(self, metric: Metric, path: str) -> Trend:
        if metric == MISSED_SHARE:
            return -1 if path == "servers" else None
        return Cluster.likely_trend(self, metric, path)

    def load_trend(self, path: str) -> Trend:
        return 0 if self.capacity.servers else -1 if path == "servers" else None

    def starts(self, varied: Collection[str]) -> Sequence[Mapping[str, Any]]:
        if "servers" in varied and self.load < math.inf:
            return [{"servers": math.ceil(self.load * self.servers) + 1}]
        return ()

    def effort(self) -> float:
        replay = self._replay
        return (
            max(_ENOUGH_JOBS, replay.jobs(self.in_unit("s"))) / _JOBS_IN_A_MILLISECOND if replay.follows_jobs else 150.0
        )

    def stresses(self) -> Mapping[str, Sequence[str]]:
        return {name: paths for name, paths in super().stresses().items() if name == "load"}

    def parts(self) -> dict[str, Any]:
        """The fields that a log replaces are no inputs, so a path cannot name them."""
        return {name: part for name, part in super().parts().items() if name not in self._replay.history.replaces}


def _drawn_path(model: Cluster, length: float, seed: np.random.SeedSequence) -> tuple[Floats, Integers]:
    """Moments from 0 until `length`, and how many servers work from each until the next.

    Spells and zone failures that are too rare for a history this long are left out: one would decide it by chance.
    """
    capacity = model.capacity
    spells = tuple(spell for spell in capacity.spells if length * spell.share / spell.lasts >= _FEWEST_DRAWN)
    often = length * capacity.zones.count * capacity.zones.uptime.rate >= _FEWEST_DRAWN
    zones = capacity.zones if often else capacity.zones.model_copy(update={"uptime": NEVER})
    layout = layout_of(model, replace(capacity, spells=spells, zones=zones)).with_source(traffic=STEADY)
    path = paths.follow(paths.started(layout, seed), length, 2 * MOST_OUTAGES)
    if len(path.steps) > 2 * MOST_OUTAGES:
        raise LimitError(
            f"The model would have more than {MOST_OUTAGES:,} outages in this time. Replay a shorter window with "
            "--since and --until, or give --set uptime=never."
        )
    return path.times, path.available[:, 0]


def _evaluate(model: ReplayedCluster, request: Request) -> Evaluation:
    replay, scale = model._replay, conversion("s", model.time_unit)
    seconds = cast("Cluster", model.in_unit("s"))

    def in_seconds(metrics: Sequence[Metric]) -> list[Metric]:
        timed = {each for each in metrics if each.form == "within" or measure_of(each) == "abandon_within"}
        return [replace(each, argument=each.argument / scale) if each in timed else each for each in metrics]

    def in_unit(values: Mapping[str, float], metrics: Sequence[Metric]) -> dict[str, float]:
        usual = (each for each in model.plain_metrics().values() if not each.on_request or each.name == "occupancy")
        known = {each.name: each for each in (*usual, *metrics)}
        return {name: value * scale ** known[name].dimension.power for name, value in values.items() if name in known}

    named = [*request.metrics, *(replay.target.metrics if replay.target else ())]
    if any(each.name == "crew_utilisation" for each in named):
        raise UnsupportedError(
            "A replay cannot give crew_utilisation, since a log does not say who repairs. Leave it out."
        )
    played, asked = replay.play(seconds, request.seed), in_seconds(request.metrics)
    # No period has these of its own, so each is held to those of the whole history.
    of_the_fleet = [each for each in named if measure_of(each) in ("mean_down", "up_at_least", *OVERLOAD)]
    values = in_unit(played.overall(asked) | fleet_metrics(seconds, played.courses, of_the_fleet), named)
    details: dict[str, Any] = {}
    if (target := replay.target) and MISSED_SHARE in request.metrics:
        prices = model.closed_forms()
        timeline = Timeline.judged(
            played.periods(in_seconds(target.metrics)),
            lambda found: target.is_met(model, values | in_unit(found, target.metrics) | prices),
        )
        values[MISSED_SHARE.name] = timeline.missed_share
        details = {"timeline": timeline, "period": played.period, "course": played.courses[0]}
    return Evaluation(
        replay.name,
        "simulated" if replay.follows_jobs else "approximate",
        values,
        warnings=(*replay.history.warnings, *_doubts(replay, seconds, values)),
        details=details,
    )


def _doubts(replay: Replay, model: Cluster, values: Mapping[str, float]) -> Iterator[str]:
    history, capacity = replay.history, model.capacity
    if values["utilisation"] >= 1 and not (model.sheds_load or model.users):
        yield Notice(
            "replay.overloaded",
            "More work arrived than this pool could do, so its backlog was cleared only after the log ended.",
        )
    cycles = history.length / (capacity.uptime.mean + capacity.repair_time.mean) if model.fails else math.inf
    rare = [history.length * spell.share / spell.lasts for spell in capacity.spells]
    rare += [history.length * model.zones.count * model.zones.uptime.rate] if model.zones.fail else []
    if history.outages is None and min(cycles * model.servers, *rare, math.inf) < _ENOUGH_FAILURES:
        yield Notice(
            "replay.few-failures",
            "This log is too short to meet many failures, so the replay allows for the traffic but not for "
            "outages. Replay those with --outages.",
        )
    if not replay.follows_jobs:
        if not steady_states.is_markov(model):
            yield Notice(
                "replay.approximate", "The per-period method has only approximate steady states for this model."
            )
        patience = model.jobs[0].patience
        if not (patience.never or patience.is_exponential or impatience.suits_each_state(model)):
            yield stand_in(
                "The per-period method takes this patience as exponential, so in an overload its waits can be far too "
                "short. Use --method simulation, on a shorter window if need be."
            )
        if history.demand and history.demand.times is not None:
            step = format_quantity(float(history.demand.edges[1]), Dimension.TIME)
            yield Notice(
                "replay.misses-bursts",
                f"The per-period method sees only the arrival rate in each {step}, so it misses shorter bursts.",
            )
