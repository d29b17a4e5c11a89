"""A way to evaluate a model, with what the planner, searches and reports may assume of it."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pkgutil import resolve_name
from typing import Any, TypeVar

from optimiser.models.evaluation import Evaluation, Quality, Request
from optimiser.models.metrics import MEANS, Metric

_M = TypeVar("_M")


@dataclass(frozen=True)
class Accuracy:
    """What a method says, without solving, of its answer to one question."""

    quality: Quality | None = "exact"
    """None if it has no route to the model or to one of the metrics."""
    cause: str = ""
    """What it approximates or has no route to, such as "a patience that is not exponential"."""
    errors: Mapping[str, float] = field(default_factory=dict)
    """For each metric that has one, the largest relative error that was measured on models like this one."""
    guides: bool = False
    """Whether it is close enough for a search to run on, leaving simulation to judge only the answer."""
    drawback: str = ""
    """Why it should answer this question only if it is named, such as "would be slow for this line"."""

    def worst_error(self, metrics: Sequence[Metric]) -> float:
        """The largest known error among `metrics`, or else among the means. It is infinite if one has none."""
        if self.quality == "exact":
            return 0.0
        return max(self.errors.get(name, math.inf) for name in [metric.name for metric in metrics] or MEANS)


@dataclass(frozen=True)
class Method:
    """A kind lists its methods by name, as in `methods = {"exact": Method(solve, proves=True)}`."""

    solver: Callable[[Any, Request], Evaluation] | str
    """A function of the model and the `Request`, or "package.module:function" to import it on first use."""
    _: KW_ONLY
    covers: Collection[str] | None = None
    """The fields that it allows for, with those of nested tables. By default, those of the class that lists it."""
    accuracy: Callable[[Any, Sequence[Metric]], Accuracy] | None = None
    """How well it gives these metrics of this model. With none, the kind's first method is taken on trust."""
    cost: float = 1.0
    """The work of one solve, beside that of the kind's other methods. It is infinite for one used only by name."""
    defers_on: Collection[str] = ()
    """Fields with which, if it is named and cannot answer, the planner's choice answers in its place."""
    proves: bool = False
    """Its values are those of which the model's trends, bounds and limits speak, so a search on them can prove."""
    random: bool = False
    """Its values are sampled, and take long. A search on them proves nothing, and the first such method is the
    simulator that checks the kind's approximations.
    """
    estimates: bool = False
    """It approximates any model of its kind, quickly. The first such method answers when the others cannot, and shows
    a slower search where to start. A search on its values follows the likely trends, and proves nothing.
    """
    details: bool = False
    """It has tables or distributions to add when `Request.details` is set, so the recommendation is solved again."""
    name: str = "custom"
    """A kind fills this in from its `methods`."""

    def solve(self, model: Any, request: Request) -> Evaluation:
        solver: Callable[[Any, Request], Evaluation] = (
            resolve_name(self.solver) if isinstance(self.solver, str) else self.solver
        )
        return solver(model, request)

    def prepare(self, model: _M) -> _M:
        """The model as this method sees it. A method that answers another question replaces its declarations here."""
        return model

    def fingerprint(self) -> str:
        """Differs between methods whose values differ, so that a store never mixes them."""
        return self.name
