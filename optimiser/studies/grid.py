"""The values that a sweep gives a field, and the model at one of its points."""

from collections.abc import Iterable, Mapping
from typing import Any

from optimiser.documents import jsonable
from optimiser.durations import Duration
from optimiser.errors import InputError, quote
from optimiser.models import paths
from optimiser.models.base import Model
from optimiser.models.fields import Role
from optimiser.objectives.outcome import Choice
from optimiser.objectives.space import check_count, in_steps, key, read_range

_STEPS = 10
_FORMS = "Write a range, such as 9..20, or a list, such as 8,12,16."


def moved(model: Model, choice: Choice) -> Model:
    """A plain time moves a duration's mean and keeps its shape."""
    changes = {}
    for path, value in choice.items():
        of_mean = isinstance(paths.lookup(model, path)[0], Duration) and isinstance(value, float)
        changes[f"{path}.mean" if of_mean else path] = value
    return model.with_changes(changes)


def stand_in(spec: object) -> Any:
    """One of the values, to complete a model that leaves the swept field out."""
    return spec.get("max") if isinstance(spec, Mapping) else _listed(spec)[-1]


def read_values(spec: object, role: Role, unit: str) -> list[Any]:
    """Each value once, as a file in `unit` would hold it."""
    written = _range(spec, role, unit) if isinstance(spec, Mapping) else _listed(spec)
    values = (jsonable(role.write(role.parse(value, unit))) for value in written)
    return list({key(value): value for value in values}.values())


def _listed(spec: object) -> list[Any]:
    if isinstance(spec, range):
        check_count(len(spec))
    values = list(spec) if isinstance(spec, Iterable) and not isinstance(spec, str) else []
    if not values:
        raise InputError(f"is {quote(spec)}. {_FORMS}")
    return values


def _range(spec: Mapping[str, Any], role: Role, unit: str) -> list[float]:
    if role.kind in ("choice", "other"):
        raise InputError(
            f"is not a number, so it has no range. Write a list, such as {','.join(role.choices or 'ab')}."
        )
    low, high, step = read_range(spec, role, unit)
    return in_steps(low, high, step or (1 if role.kind == "integer" else (high - low) / _STEPS or 1.0))
