"""The study's question, put again with inputs scaled or with less to solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optimiser.durations import Duration
from optimiser.models import paths
from optimiser.models.base import Model
from optimiser.objectives.criteria import Requirement
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice

NO_GOAL: Mapping[str, Any] = {"minimise": "0", "maximise": None}
"""An objective needs a goal, and this one costs nothing to work out."""


def size_of(model: Model, path: str) -> float:
    """The number at `path`, or the mean of a duration."""
    value = paths.lookup(model, path)[0]
    return float(value.mean if isinstance(value, Duration) else value)


def _times(model: Model, moved: Sequence[str], factor: float) -> dict[str, float]:
    found = {path: paths.lookup(model, path)[0] for path in moved}
    return {
        f"{path}.mean" if isinstance(value, Duration) else path: size_of(model, path) * factor
        for path, value in found.items()
        if not (isinstance(value, Duration) and value.never)
    }


@dataclass(frozen=True)
class Lever:
    """Fields that are scaled together, in the base model (None) and the scenarios that `places` names."""

    moved: tuple[str, ...]
    places: tuple[str | None, ...]

    def pull(self, objective: Objective, factor: float) -> Objective:
        base = objective.model
        scenarios = {
            name: {**changes, **_times(base.with_changes(changes), self.moved, factor)}
            if name in self.places
            else changes
            for name, changes in objective.scenarios.items()
        }
        model = base.with_changes(_times(base, self.moved, factor)) if None in self.places else base
        return objective.variant(model, scenarios=scenarios)


def decided(objective: Objective, choice: Choice, **changes: Any) -> Objective:
    """With the choice made and nothing left to vary."""
    return objective.variant(objective.space.apply(choice), fixed=list(objective.space.domains), **changes)


def quick_requirements(objective: Objective) -> dict[str, str]:
    """Each requirement in the form that is quickest to test, with the form in which it was written.

    A percentile is within a limit exactly when enough jobs are: one value of the tail, in place of a search along it.
    """

    def quick(rule: Requirement) -> str:
        metric = objective.criteria.metrics.get(rule.subject.name)
        if metric and metric.form == "percentile" and rule.relation == "<=" and not any(rule.limit.names()):
            limit = rule.limit.value({})
            if 0 < limit < 1e24:
                return f"{metric.delay}_within({limit!r} {objective.model.time_unit}) >= {metric.argument!r}"
        return rule.text

    return {quick(rule): rule.text for rule in objective.criteria.requirements}
