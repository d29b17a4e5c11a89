"""What can be said of a choice without solving it, from the model's declarations."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from optimiser.errors import InputError, LimitError
from optimiser.models import paths
from optimiser.models.base import Limit, Model, Trend
from optimiser.models.methods import Method
from optimiser.models.metrics import Interval, Metric
from optimiser.objectives.expressions import Expression, combine, flip
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice

Ranges = dict[str | None, dict[str, Interval]]
"""An interval for each name in the criteria, for the base model (None) and each scenario."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Prospect:
    """A choice that has not been solved."""

    objective: Objective
    choice: Choice
    likely: bool = False
    """Whether trends that are only expected count too. Nothing that follows from them is proved."""

    @cached_property
    def models(self) -> dict[str | None, Model]:
        """Empty if the choice does not make a valid model."""
        try:
            return self.objective.configurations(self.choice)
        except LimitError:
            raise
        except InputError:
            return {}

    @cached_property
    def stable(self) -> bool:
        return bool(self.models) and all(model.stability().stable for model in self.models.values())

    @property
    def _method(self) -> Method:
        return self.objective.method_for(self.objective.model)

    @property
    def declares(self) -> bool:
        """A named approximation decides alone, and its values need not obey what is proved of the true ones."""
        return self.objective.method is None or self._method.proves or self._method.random

    @property
    def _guesses(self) -> bool:
        """Sampled and estimated values prove nothing in any case, so what is only likely may guide a search on them."""
        return self.likely or self._method.random or self._method.estimates

    @cached_property
    def rough(self) -> Ranges:
        """From closed forms alone."""
        return {name: self.objective.ranges(model, {}) for name, model in self.models.items()}

    @cached_property
    def bounded(self) -> Ranges:
        """With the model's bounds as well, for a stable choice."""
        model = self.objective.model
        if not self.declares or (self._method.random and not model.encloses_simulation):
            return self.rough
        found: Ranges = {name: dict(ranges) for name, ranges in self.rough.items()}
        for name, model in self.models.items():
            for metric in self._open_metrics(name):
                low, high = model.enclosure(metric)
                found[name][metric.name] = (
                    low * (1 - math.copysign(_ROUNDING, low)),
                    high * (1 + math.copysign(_ROUNDING, high)),
                )
        return found

    @cached_property
    def guessed(self) -> Ranges:
        """With the model's estimates in place of bounds, where it has any. Only for ordering."""
        found: Ranges = {name: dict(ranges) for name, ranges in self.bounded.items()}
        for name, model in self.models.items():
            for metric in self._open_metrics(name):
                if (guess := model.estimate(metric)) is not None:
                    found[name][metric.name] = guess, guess
        return found

    def _open_metrics(self, scenario: str | None) -> list[Metric]:
        rough = self.rough[scenario]
        return [metric for name, metric in self.objective.criteria.metrics.items() if rough[name][0] != rough[name][1]]

    def may_meet(self, ranges: Ranges) -> bool:
        return not any(
            rule.judge(each) is False for each in ranges.values() for rule in self.objective.criteria.requirements
        )

    def least_costs(self, ranges: Ranges) -> tuple[float, ...]:
        return tuple(goal.least_cost(ranges[None]) for goal in self.objective.criteria.goals)

    def name_trend(self, name: str, path: str) -> Trend:
        """How a metric or field moves with `path`, in every scenario."""
        metric = self.objective.criteria.metrics.get(name)
        if metric is None:
            if name.removesuffix(".mean") == path.removesuffix(".mean"):
                return 1
            durations = {(paths.split_duration_part(each) or (each,))[0] for each in (name, path)}
            return None if len(durations) == 1 else 0
        if not (self.declares or self._method.estimates or name in self.objective.closed_forms(self.models[None])):
            return None
        if self._guesses:
            return self._declared(lambda model, field: model.likely_trend(metric, field), path)
        return self._declared(lambda model, field: model.trend(metric, field), path)

    def trend(self, expression: Expression, path: str) -> Trend:
        names = set(expression.names())
        spans = {name: self.objective.criteria.span(name) for name in names}
        return expression.trend({name: self.name_trend(name, path) for name in names}, spans)

    def is_free(self, path: str) -> bool:
        """Whether no goal depends on `path`, so that any value that meets the requirements will do."""
        return all(self.trend(goal.expression, path) == 0 for goal in self.objective.criteria.goals)

    def load_trend(self, path: str) -> Trend:
        proved = self._declared(lambda model, field: model.load_trend(field), path)
        utilisation = self.objective.model.plain_metrics().get("utilisation")
        if proved is None and utilisation and self._guesses:
            return self._declared(lambda model, field: model.likely_trend(utilisation, field), path)
        return proved

    def _declared(self, ask: Callable[[Model, str], Trend], path: str) -> Trend:
        """Models speak of a duration by its mean, which falls as its rate rises."""
        owner, part = paths.split_duration_part(path) or (path, "")
        trend = agreed(ask(model, owner if part in ("mean", "rate") else path) for model in self.models.values())
        return flip(trend) if part == "rate" else trend

    def limits(self, growing: Collection[str], scenario: str | None = None) -> dict[str, Limit]:
        model = self.models[scenario]
        found: dict[str, Limit] = {}
        for name, metric in self.objective.criteria.metrics.items():
            limit = model.limit(metric, growing) if self.declares else None
            if metric.form == "within" and (limit is None or limit.value >= 1):
                limit = Limit(1.0, "with arrivals at random, some jobs are late in any finite system", reached=False)
            found |= {name: limit} if limit else {}
        return found

    def beyond(self, growing: Collection[str], known: Ranges, free: Collection[str] = ()) -> Ranges:
        """Ranges that hold however far the `growing` paths rise from here, and whatever the `free` ones are."""
        found: Ranges = {}
        metrics = self.objective.criteria.metrics
        for scenario, ranges in known.items():
            limits = {} if free else self.limits(growing, scenario)
            found[scenario] = {}
            for name in (*metrics, *self.objective.criteria.fields):
                trend = combine(*(self.name_trend(name, path) for path in growing))
                if any(self.name_trend(name, path) != 0 for path in free):
                    trend = None
                low, high = self.objective.criteria.span(name)
                low, high = ranges[name][0] if trend in (0, 1) else low, ranges[name][1] if trend in (0, -1) else high
                if limit := limits.get(name):
                    least, most = limit.interval(metrics[name])
                    low, high = max(low, least), min(high, most)
                found[scenario][name] = low, high
        return found


def agreed(trends: Iterable[Trend]) -> Trend:
    found = set(trends)
    return found.pop() if len(found) == 1 else None


def solved_metrics(objective: Objective) -> set[str]:
    """The metrics of the criteria that have no closed form."""
    return objective.criteria.metrics.keys() - objective.closed_forms(objective.model).keys()


def needs_solve(expression: Expression, objective: Objective) -> bool:
    return not solved_metrics(objective).isdisjoint(expression.names())
