"""The interface of a model kind. Searches and reports know a model only through what it declares here."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

from optimiser.durations import Duration, parse_duration
from optimiser.errors import InputError, located, quote, suggest
from optimiser.interpretations import keeps_interpretations
from optimiser.models import paths, planning
from optimiser.models.domains import Choices, Domain, RealRange
from optimiser.models.estimation import run_length
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Chart, Phrase
from optimiser.models.fields import Role, TimeUnit, described, reading_in
from optimiser.models.methods import Method
from optimiser.models.metrics import Interval, Metric, parse_metric
from optimiser.models.table import Table, explained
from optimiser.models.uptime import AVAILABILITY, Availability
from optimiser.simulation.layout import Layout
from optimiser.units import Dimension, conversion, format_quantity, parse_unit

Trend = Literal[-1, 0, 1] | None
"""As a field rises, a metric never rises (-1), does not change (0), never falls (1), or nothing is known (None)."""

STABLE_BELOW = 1 - 1e-12
"""A load of exactly 1 must not pass for stable through the rounding of a change of unit."""


@dataclass(frozen=True)
class Stability:
    load: float
    """Work offered over the capacity for it, at the busiest part. Searches follow it towards stability."""
    stable: bool
    reason: str = ""
    """When unstable, a sentence that names what is overloaded and by how much."""

    @classmethod
    def overloaded(cls, load: float, figures: str, ending: str = ".") -> "Stability":
        """Of one queue. The `figures` are those behind its `load`, and the `ending` completes the sentence."""
        share = format_quantity(load, Dimension.SHARE)
        return cls(load, False, f"The queue grows without end: the load is {share} of capacity ({figures}){ending}")


@dataclass(frozen=True)
class Limit:
    """A value that a metric never gets better than, however large some fields grow."""

    value: float
    reason: str
    """A clause such as "a job cannot finish sooner than its own service time"."""
    reached: bool = True
    """False if the metric only comes ever closer to it."""

    def interval(self, metric: Metric) -> Interval:
        """The values that remain possible. A limit that is never reached rules out a target that equals it."""
        step = 0.0 if self.reached else max(1e-10 * self.value, 1e-300)
        return (self.value + step, metric.span[1]) if metric.higher_is_worse else (0.0, self.value - step)


@dataclass(frozen=True)
class RareEvents:
    """Something that seldom happens, and the metrics that the system has the rest of the time."""

    name: str
    """A plural, such as "overloads"."""
    description: str
    """A clause that says how often they come, and for how long."""
    values: Mapping[str, float]


class Model(Table):
    """One configuration of a system. Its times, rates and results are all in its `time_unit`.

    A kind gives its `kind`, its fields, `methods`, `plain_metrics` and, if it can be overloaded, `stability`. The rest
    have safe defaults: overriding one lets searches prove more with fewer solves, or lets reports say more. What is
    declared must hold for the true metric, so mark each declaration with the fields that it is `proved_for`.
    """

    kind: str
    time_unit: TimeUnit = described("The unit of bare numbers and of results.", example="min", default="s")

    methods: ClassVar[Mapping[str, Method]] = {}
    """The ways to evaluate it, by name. The planner chooses among them by what each declares."""
    neutral_fields: ClassVar[tuple[str, ...]] = ()
    """Fields that a subclass adds and that change no method's values, such as a discount on the price."""
    encloses_simulation: ClassVar[bool] = True
    """False if `enclosure` bounds only a limit of the system, from which the simulated one may stray."""
    delays: ClassVar[tuple[str, ...]] = ("wait", "response")
    """The delays that have percentiles and service levels."""
    counted: ClassVar[tuple[str, ...]] = ()
    """The fields whose names are the plural of what they count."""
    allocated: ClassVar[tuple[str, ...]] = ()
    """The names of counts that are shared out with diminishing returns, as marginal allocation suits."""
    load_field: ClassVar[str | None] = None
    """The rate that a load profile sets."""
    capacity_field: ClassVar[str | None] = None
    """The count that a schedule may bring down to none in an interval with no load."""

    @abstractmethod
    def plain_metrics(self) -> Mapping[str, Metric]:
        """Every metric other than percentiles and service levels, in the order in which to show them."""

    def closed_forms(self) -> dict[str, float]:
        """The metrics that need no solve, such as price. They are right for an unstable model too."""
        return {}

    def formula(self, metric: Metric) -> float | None:
        """Like a closed form, for a metric that takes an argument or is worth working out only when asked for."""
        return None

    def missing(self) -> tuple[str, ...]:
        """The fields that are left out, and that most questions need."""
        return ()

    def stability(self) -> Stability:
        """Whether queues stay finite, from a closed form. A kind that can be overloaded must override this."""
        return Stability(0.0, True)

    def assumptions(self) -> tuple[str, ...]:
        """What the model takes for granted of the real system, in whole sentences."""
        return ()

    def premise(self) -> str:
        """The assumptions that a proof rests on most, in a few words, such as "steady Poisson arrivals"."""
        return ""

    def cautions(self) -> tuple[str, ...]:
        """Warnings about the model itself, whatever the method."""
        return ()

    def remarks(self) -> tuple[str, ...]:
        """What every answer should say of this configuration."""
        return ()

    # For searches

    def default_method(self, metrics: Sequence[Metric]) -> str:
        """The planner's choice for these metrics. A kind that overrides this makes the choice itself."""
        return planning.Plan(self, metrics, planning.usual_events(self, named=False)).first.name

    def simulation_obstacle(self, max_events: int) -> str:
        """Why so many events could not give a simulation that can be trusted, as a sentence; or nothing."""
        return run_length.simulation_obstacle(self.layout, max_events) if self.layout else ""

    @cached_property
    def layout(self) -> Layout | None:
        """The model in the terms of the shared simulator, for a kind that uses it."""
        return None

    @classmethod
    def usually_needed(cls, given: Collection[str]) -> Sequence[str]:
        """The fields that a model which has the `given` ones needs, before it can say how long jobs take."""
        return [name for name, field in cls.model_fields.items() if field.is_required()]

    @classmethod
    def placeholder(cls, path: str, data: Mapping[str, Any]) -> Any:
        """A valid value for a field that is "auto" and needed, but missing from the written model `data`."""
        role = paths.roles(cls).get(path)
        return role.choices[0] if role and role.choices else 1

    def expand_path(self, path: str) -> Sequence[str]:
        """The paths that a key of `[vary]` stands for."""
        return (path,)

    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        """The range behind "auto". It must hold the optimum whatever values the other `varied` paths take.

        Searches ask again once the earlier fields are chosen, with fewer paths in `varied`, to narrow it.
        """
        value, role = paths.lookup(self, path)
        if role.kind == "choice":
            return Choices(role.choices)
        if role.dimension.power and 0 < (size := value.mean if isinstance(value, Duration) else value) < 1e24:
            return RealRange(size * 1e-6, size * 1e6, open_ended=True)
        raise InputError('has no "auto" range. Give { min = ..., max = ... } or a list of choices.', path)

    def trend(self, metric: Metric, path: str) -> Trend:
        """How `metric` moves as the field at `path` rises, where that is proved.

        A duration stands for its mean, so the only part of one that `path` may name is its scv.
        Searches ask of every configuration that they compare, and use a trend only where all of them agree.
        """
        return None

    def likely_trend(self, metric: Metric, path: str) -> Trend:
        """Like `trend`, where it is only expected. It guides a search that could prove nothing anyway."""
        return self.trend(metric, path)

    def load_trend(self, path: str) -> Trend:
        """Like `trend`, for being unstable: -1 if raising the field can only help."""
        utilisation = self.plain_metrics().get("utilisation")
        return self.trend(utilisation, path) if utilisation else None

    def enclosure(self, metric: Metric) -> Interval:
        """Proved bounds on `metric` for this stable configuration, far cheaper than its default method."""
        return metric.span

    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        """The best that `metric` could be however far the `growing` fields rise, the others staying as they are."""
        return None

    def estimate(self, metric: Metric) -> float | None:
        """A cheap guess at `metric` for this stable configuration. It orders candidates and never decides."""
        return None

    def convex(self, metric: Metric, varied: Collection[str]) -> bool:
        """Whether `metric` is convex in the `varied` fields together, so that a local minimum is the minimum."""
        return False

    def starts(self, varied: Collection[str]) -> Sequence[Mapping[str, Any]]:
        """Promising values for some of the `varied` paths, stable ones if there are any, to start a search from."""
        return ()

    def special_cases(self, varied: Collection[str]) -> Sequence[Self]:
        """Simpler models that this one can imitate through `varied`. Their optima, once adopted, are starts."""
        return ()

    def adopt(self, other: Self, varied: Collection[str]) -> Mapping[str, Any]:
        """Values of the `varied` paths with which this model behaves as the special case `other` does."""
        return {path: other.written(path) for path in varied}

    # For reports

    def effort(self) -> float:
        """Roughly the milliseconds that one analytic solve for the means takes. It rations the analysis of a result."""
        size = sum(value for _, value, role in paths.leaves(self) if role.kind == "integer" and value)
        return 3 * math.sqrt(max(1.0, size / 40))

    def phrase(self, path: str) -> Phrase:
        """How a sentence says the value of a varied field."""
        return Phrase.counting(path.replace("_", " ")) if path in self.counted else Phrase(f"{path} = ")

    def stresses(self) -> Mapping[str, Sequence[str]]:
        """What could get worse, such as "load", each with the paths that grow together when it does."""
        return {}

    def naive_models(self) -> Mapping[str, Self]:
        """What a simpler analysis would assume, such as "no failures", where it differs from this model."""
        return {}

    def outside_rare_events(self, metrics: Sequence[Metric]) -> RareEvents | None:
        """Lets an answer say when it is decided by something that hardly ever happens."""
        return None

    def schedule_metrics(self) -> Sequence[str]:
        """The metrics that a schedule shows beside those that the study names."""
        return [name for name in ("utilisation",) if name in self.plain_metrics()]

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        """Charts that only this kind can describe, of this configuration. They must take under a second."""
        return ()

    # The same for every kind

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        own = frozenset(paths.field_names(cls))
        cls.methods = {
            name: replace(method, name=name, covers=own if method.covers is None else method.covers)
            for name, method in cls.methods.items()
        }

    @keeps_interpretations
    def __init__(self, /, **data: Any) -> None:
        with located("time_unit"):
            unit = parse_unit(data.get("time_unit", "s"))
        with reading_in(unit), explained():
            super().__init__(**data)

    def metric(self, name: str) -> Metric:
        return parse_metric(name, self.plain_metrics(), self.delays, self.time_unit)

    def known(self, metrics: Iterable[Metric]) -> dict[str, float]:
        """The closed forms, and those of `metrics` that have a formula."""
        found = self.closed_forms()
        asked = {metric.name: self.formula(metric) for metric in metrics if metric.name not in found}
        return found | {name: value for name, value in asked.items() if value is not None}

    def unknown(self, metrics: Sequence[Metric]) -> tuple[list[Metric], dict[str, Metric]]:
        """What is left for a method to give: of these `metrics`, and of the plain ones that are given unasked."""
        known = self.known(metrics)
        usual = {name: each for name, each in self.plain_metrics().items() if not (each.on_request or name in known)}
        return [metric for metric in metrics if metric.name not in known], usual

    def available_methods(self) -> Mapping[str, Method]:
        return self.methods

    def method(self, method: str | Method | None = None, metrics: Sequence[Metric] = ()) -> Method:
        """The method of this name or, with none, the default for `metrics`."""
        if isinstance(method, Method):
            return method
        name, known = self.default_method(metrics) if method is None else method, self.available_methods()
        if name not in known:
            raise InputError(f"is {quote(name)}, not one for a {self.kind}. {suggest(name, known)}", "method")
        return known[name]

    @property
    def simulator(self) -> Method | None:
        return planning.simulator(self)

    @property
    def estimator(self) -> Method | None:
        return planning.estimator(self)

    @cached_property
    def fields_in_use(self) -> frozenset[str]:
        """The names of the fields that a method, or a proof about this model, has to cover."""
        return frozenset(paths.in_use(self))

    def parts(self) -> dict[str, tuple[Any, Role]]:
        """The value and the role of each field that a path can name."""
        return paths.table_parts(self)

    def rebuilt(self, data: Mapping[str, Any]) -> Self:
        """A model like this one, from a written table."""
        return type(self)(**data)

    def to_data(self, unit: str | None = None) -> dict[str, Any]:
        """The table that a file would hold, with bare numbers in `unit` (the model's own by default)."""
        unit = unit or self.time_unit
        data = self.model_dump(mode="json", exclude_defaults=True, context={"scale": conversion(self.time_unit, unit)})
        return {"kind": self.kind, **data, "time_unit": unit}

    @keeps_interpretations
    def in_unit(self, unit: str) -> Self:
        return self if parse_unit(unit) == self.time_unit else self.rebuilt(self.to_data(parse_unit(unit)))

    def written(self, path: str) -> Any:
        """The value at `path`, as a file would hold it."""
        value, role = paths.lookup(self, path)
        if role.kind != "other":
            return role.write(value)
        return paths.written_value(self.model_dump(mode="json"), path)

    @keeps_interpretations
    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """A copy with the value at each dotted path replaced. `uptime.mean` changes a mean and keeps the shape."""
        if not changes:
            return self
        data = self.model_dump(mode="json")
        shares: dict[str, dict[int, float]] = {}
        for path, value in changes.items():
            role = paths.lookup(self, path)[1]
            if role is AVAILABILITY and isinstance(value, float) and value <= 1:
                value = Availability(value)  # while an uptime is an availability, a bare number for it is one too
            if role is paths.ONE_SHARE:
                above, _, place = path.rpartition(".")
                with located(path):
                    shares.setdefault(above, {})[int(place)] = paths.ONE_SHARE.parse(value, self.time_unit)
                continue
            owner = paths.split_duration_part(path)
            if owner and isinstance(paths.lookup(self, owner[0])[0], Duration):
                path, part = owner
                with located(path):
                    duration = parse_duration(paths.written_value(data, path), self.time_unit)
                    value = paths.with_part(duration, part, value, self.time_unit)
            paths.assign(data, path, value)
        for path, given in shares.items():
            with located(path):
                paths.assign(data, path, paths.with_shares(paths.lookup(self, path)[0], given))
        return self.rebuilt(data)
