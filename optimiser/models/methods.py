"""A way to evaluate a model, with what searches and reports may assume of it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pkgutil import resolve_name
from typing import Any, TypeVar

from optimiser.models.evaluation import Evaluation, Request

_M = TypeVar("_M")


@dataclass(frozen=True)
class Method:
    """A kind lists its methods by name, as in `methods = {"exact": Method(solve, proves=True)}`."""

    solver: Callable[[Any, Request], Evaluation] | str
    """A function of the model and the `Request`, or "package.module:function" to import it on first use."""
    _: KW_ONLY
    proves: bool = False
    """Its values are those of which the model's trends, bounds and limits speak, so a search on them can prove."""
    random: bool = False
    """Its values are sampled, and take long. A search on them proves nothing, and the first such method is the
    simulator that checks the kind's approximations.
    """
    estimates: bool = False
    """It approximates any model of its kind, quickly. The first such method answers when the default cannot, and shows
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
