"""The values that a sweep gives a field, and the model at one of its points."""

from collections.abc import Iterable, Mapping
from typing import Any

from optimiser.documents import plain
from optimiser.errors import InputError, quote
from optimiser.models import fields, paths
from optimiser.models.base import Model
from optimiser.models.durations import Duration
from optimiser.models.fields import Role
from optimiser.objectives.outcome import Choice
from optimiser.objectives.space import check_count, in_steps, key, read_range
from optimiser.units import Dimension

_STEPS = 10
_ONE_SHARE = fields.real(Dimension.SHARE, lambda share: 0 <= share <= 1, 'a share from 0 to 1, such as "30%"')
_FORMS = "Write a range, such as 9..20, or a list, such as 8,12,16."


def _shares(model: Model, path: str) -> list[float] | None:
    """If `path` is one entry of a list of shares, such as `stages.1.routing.2`: that list."""
    above, _, last = path.rpartition(".")
    written = model.written(above) if above and last.isdecimal() else None
    return written if isinstance(written, list) and all(isinstance(each, int | float) for each in written) else None


def role_of(model: Model, path: str) -> Role:
    role = paths.lookup(model, path)[1]
    return _ONE_SHARE if _shares(model, path) else role


def moved(model: Model, choice: Choice) -> Model:
    """A plain time moves a duration's mean and keeps its shape. Moving one share scales the others to fit."""
    changes = {}
    for path, value in choice.items():
        if shares := _shares(model, path):
            above, _, last = path.rpartition(".")
            others = [each for place, each in enumerate(shares, 1) if place != int(last)]
            rest = [(1 - value) * (each / sum(others) if sum(others) else 1 / len(others)) for each in others]
            changes[above] = [*rest[: int(last) - 1], value, *rest[int(last) - 1 :]]
        else:
            of_mean = isinstance(paths.lookup(model, path)[0], Duration) and isinstance(value, float)
            changes[f"{path}.mean" if of_mean else path] = value
    return model.with_changes(changes)


def stand_in(spec: object) -> Any:
    """One of the values, to complete a model that leaves the swept field out."""
    return spec.get("max") if isinstance(spec, Mapping) else _listed(spec)[-1]


def read_values(spec: object, role: Role, unit: str) -> list[Any]:
    """Each value once, as a file in `unit` would hold it."""
    written = _range(spec, role, unit) if isinstance(spec, Mapping) else _listed(spec)
    values = (plain(role.write(role.parse(value, unit))) for value in written)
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
