"""Proofs fail closed: each declaration names the fields for which it is proved, and any other switches it off."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, wraps
from typing import Any, TypeVar, cast

from optimiser.models import paths
from optimiser.models.base import Model
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.table import Table

_F = TypeVar("_F", bound=Callable[..., Any])


def proved_for(*names: str) -> Callable[[_F], _F]:
    """Marks `trend`, `load_trend`, `enclosure`, `limit`, `convex` or `auto_domain` as proved for these fields.

    If any other field is away from its default, or is among those that the question moves, the declaration is not
    used: nothing is claimed, and an "auto" range is left open. The fields of nested tables go by their own names.
    """

    def guard(declaration: _F) -> _F:
        @wraps(declaration)
        def guarded(model: Model, *question: Any) -> Any:
            if holds_for(model, names, _moved(question)):
                return declaration(model, *question)
            if declaration.__name__ == "auto_domain":
                return _opened(declaration(model, *question), model, question[0])
            if declaration.__name__ == "load_trend":
                return None
            return getattr(Model, declaration.__name__)(model, *question)

        return cast("_F", guarded)

    return guard


def holds_for(model: Model, names: tuple[str, ...], moved: Collection[str] = ()) -> bool:
    """Whether a result that is proved for the fields `names` applies to `model` while the `moved` paths change."""
    unproved = _unproved(type(model), names)
    return not unproved or (
        unproved.isdisjoint(model.fields_in_use) and all(unproved.isdisjoint(path.split(".")) for path in moved)
    )


def _moved(question: tuple[Any, ...]) -> list[str]:
    """The paths among a declaration's arguments, which are paths, collections of them, and metrics."""
    groups = ([part] if isinstance(part, str) else part for part in question if isinstance(part, Collection))
    return [path for group in groups for path in group]


@cache
def _unproved(kind: type[Table], names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(paths.field_names(kind) - set(names))


def _opened(domain: Domain, model: Model, path: str) -> Domain:
    """A range that claims nothing of where the optimum is."""
    if isinstance(domain, IntegerRange):
        return IntegerRange(int(paths.lookup(model, path)[1].least), domain.high, open_ended=True)
    if isinstance(domain, RealRange) and not domain.open_ended:
        return replace(domain, high=100 * domain.high, open_ended=True)
    return domain
