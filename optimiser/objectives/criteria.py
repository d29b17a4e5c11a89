"""What an objective asks for: goals to minimise or maximise, and requirements to meet."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from optimiser.durations import Duration
from optimiser.errors import InputError, located, quote, suggest
from optimiser.models import paths
from optimiser.models.base import Model
from optimiser.models.metrics import Interval, Metric
from optimiser.objectives.expressions import Expression
from optimiser.objectives.outcome import Check
from optimiser.objectives.parser import Parser
from optimiser.units import Dimension

MAX_GOALS = 4
MAX_REQUIREMENTS = 50
_ROUNDING = 1e-12
_MOST_OVERLOAD = 5  # a utilisation above this was meant as a percentage


@dataclass(frozen=True)
class Goal:
    text: str
    sense: Literal["minimise", "maximise"]
    expression: Expression
    dimension: Dimension

    @property
    def sign(self) -> int:
        """Times the goal's value, this gives a cost: lower is always better."""
        return 1 if self.sense == "minimise" else -1

    def least_cost(self, ranges: Mapping[str, Interval]) -> float:
        return min(self.sign * end for end in self.expression.interval(ranges))


@dataclass(frozen=True)
class Requirement:
    """`subject relation limit`, with the side that names metrics as the subject."""

    text: str
    subject: Expression
    relation: str
    limit: Expression
    dimension: Dimension

    @property
    def slack(self) -> Expression:
        """Above 0 when the requirement is met with room to spare."""
        return Expression("-", (self.limit, self.subject) if "<" in self.relation else (self.subject, self.limit))

    def _holds(self, value: float, limit: float) -> bool:
        slack = limit - value if "<" in self.relation else value - limit
        # A price of exactly the budget meets it, whatever the order in which it was summed.
        rounding = _ROUNDING * abs(limit) if math.isfinite(limit) else 0.0
        return slack >= -rounding if "=" in self.relation else slack > rounding

    def check(self, values: Mapping[str, float], scenario: str | None) -> Check:
        value, limit, slack = self.subject.value(values), self.limit.value(values), self.slack.value(values)
        slack = -math.inf if math.isnan(slack) else slack
        margin = slack / abs(limit) if 0 < abs(limit) < math.inf else slack
        return Check(self.text, scenario, value, limit, self._holds(value, limit), slack, margin, self.dimension)

    def judge(self, ranges: Mapping[str, Interval]) -> bool | None:
        """True if it holds throughout the ranges, False if nowhere in them, None if that depends."""
        values, limits = self.subject.interval(ranges), self.limit.interval(ranges)
        best = "<" not in self.relation
        if not self._holds(values[best], limits[not best]):
            return False
        return True if self._holds(values[not best], limits[best]) else None


class Criteria:
    """The goals and requirements of an objective, and the metrics and fields that they name."""

    def __init__(self, model: Model, minimise: object, maximise: object, require: object, unit: str) -> None:
        self._model, self._unit = model, unit
        self._numeric = [path for path, _, role in paths.leaves(model) if role.kind != "choice"]
        self._least: dict[str, float] = {}
        self.metrics: dict[str, Metric] = {}
        self.fields: list[str] = []
        self.goals = (*self._goals("minimise", minimise), *self._goals("maximise", maximise))
        if not 1 <= len(self.goals) <= MAX_GOALS:
            raise InputError(
                f'must give from 1 to {MAX_GOALS} things to minimise or maximise, such as "price".', "minimise"
            )
        texts = _listed(require)
        if len(texts) > MAX_REQUIREMENTS:
            raise InputError(f"has {len(texts)} entries, past the limit of {MAX_REQUIREMENTS}.", "require")
        self.requirements = tuple(self._requirement(text, place) for place, text in enumerate(texts, 1))

    def values(self, model: Model, metrics: Mapping[str, float]) -> dict[str, float]:
        """`metrics` with the fields that the expressions name. A duration counts as its mean."""
        found = dict(metrics)
        for path in self.fields:
            value = paths.lookup(model, path)[0]
            found[path] = value.mean if isinstance(value, Duration) else math.inf if value is None else float(value)
        return found

    def span(self, name: str) -> Interval:
        """Every value that a metric or field could take."""
        return self.metrics[name].span if name in self.metrics else (self._least.get(name, 0.0), math.inf)

    def _parser(self, text: object) -> Parser:
        known = [*self._model.plain_metrics(), *self._numeric]
        return Parser(text, self._resolve, known, self._unit, self._model.time_unit)

    def _goals(self, sense: Literal["minimise", "maximise"], texts: object) -> list[Goal]:
        goals = []
        for text in _listed(texts):
            with located(sense):
                term = self._parser(text).goal()
            goals.append(Goal(str(text).strip(), sense, term.expression, term.dimension or Dimension.NUMBER))
        return goals

    def _requirement(self, text: object, place: int) -> Requirement:
        with located(f"require.{place}"):
            left, relation, right = self._parser(text).requirement()
            subject, limit = left.expression, right.expression
            if not any(subject.names()):
                subject, limit, relation = limit, subject, relation.translate(str.maketrans("<>", "><"))
            if not any(subject.names()):
                raise InputError(f"is {quote(text)}, which names no metric or field. Put a limit on one.")
            metric = self.metrics.get(subject.name)
            share = metric and metric.dimension is Dimension.SHARE and limit.operation == "number"
            if metric and share and limit.number > min(metric.span[1], _MOST_OVERLOAD):
                raise InputError(f'is {quote(text)}, but {metric.name} is a share. Write "{limit.number:g}%".')
        return Requirement(str(text).strip(), subject, relation, limit, left.dimension or Dimension.NUMBER)

    def _resolve(self, name: str) -> Dimension:
        owner = paths.split_duration_part(name)
        if name in self._numeric or (owner and owner[0] in self._numeric):
            if name not in self.fields:
                self.fields.append(name)
            role = paths.lookup(self._model, name)[1]
            self._least[name] = min(0.0, role.least)
            return role.dimension
        try:
            self.metrics[name] = self._model.metric(name)
        except InputError as error:
            # The model's own message says more of a missing field, a percentile or a metric with an argument.
            if error.field or re.search(r"_p[0-9]|\(", name):
                raise
            known = [*self._model.plain_metrics(), *self._numeric, *(f"{delay}_p95" for delay in self._model.delays)]
            raise InputError(f"{quote(name)} is not a metric or numeric field. {suggest(name, known)}") from None
        return self.metrics[name].dimension


def _listed(texts: object) -> Sequence[object]:
    return () if texts is None else texts if isinstance(texts, list | tuple) else (texts,)
