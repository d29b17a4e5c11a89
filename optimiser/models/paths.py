"""Dotted paths into a model, such as `stages.2.routing`. Lists count from 1."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, get_args

from optimiser.durations import NAMED, Duration, parse_duration
from optimiser.errors import InputError, located, suggest
from optimiser.models.fields import Role, positive, real
from optimiser.models.table import Table
from optimiser.units import Dimension

_FIXED = ("kind", "time_unit")
_DURATION_PARTS = {
    "mean": positive(Dimension.TIME),
    "rate": positive(Dimension.RATE),
    "scv": real(Dimension.NUMBER, lambda scv: scv >= 0, "variance over squared mean, from 0 up"),
}
ONE_SHARE = real(
    Dimension.SHARE,
    lambda share: 0 <= share <= 1,
    'a share from 0 to 1, such as "30%", or set the whole list of weights',
)
_UNTYPED = Role("other", lambda value, unit: value, {})


@cache
def roles(table: type[Table]) -> dict[str, Role]:
    return {
        name: next((item for item in info.metadata if isinstance(item, Role)), _UNTYPED)
        for name, info in table.model_fields.items()
        if name not in _FIXED
    }


def table_parts(table: Table) -> dict[str, tuple[Any, Role]]:
    """A value in its field's second form, such as an uptime that is an availability, gives its own role."""
    found = {name: (getattr(table, name), role) for name, role in roles(type(table)).items()}
    return found | {name: value.as_part() for name, (value, _) in found.items() if hasattr(value, "as_part")}


def field_names(annotation: Any) -> set[str]:
    """The name of every field of a table, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        own = roles(annotation)
        return set(own).union(*(field_names(annotation.model_fields[name].annotation) for name in own))
    return set().union(*map(field_names, get_args(annotation)))


def in_use(node: object) -> Iterator[str]:
    """The name of every field, at any depth, that is required or is away from its default."""
    if isinstance(node, Table):
        declared = type(node).model_fields
        for name in roles(type(node)):
            if (value := getattr(node, name)) != declared[name].default:
                yield name
                yield from in_use(value)
    elif isinstance(node, Mapping | list | tuple):
        for item in node.values() if isinstance(node, Mapping) else node:
            yield from in_use(item)


def _children(node: object, own: Role = _UNTYPED) -> dict[str, tuple[Any, Role]]:
    if hasattr(node, "parts"):
        return dict(node.parts())
    if isinstance(node, Table):
        return table_parts(node)
    if isinstance(node, Duration):
        return {name: (getattr(node, name), role) for name, role in _DURATION_PARTS.items()}
    if isinstance(node, Mapping):
        return {name: (value, _UNTYPED) for name, value in node.items()}
    if isinstance(node, list | tuple):
        role = own.item or (ONE_SHARE if all(isinstance(value, int | float) for value in node) else _UNTYPED)
        return {str(place): (value, role) for place, value in enumerate(node, 1)}
    return {}


def lookup(root: Table, path: str) -> tuple[Any, Role]:
    """The value at `path`, and its role."""
    node: Any = root
    role = _UNTYPED
    parts = path.split(".")
    for depth, part in enumerate(parts):
        children = _children(node, role)
        if part not in children:
            above = "".join(f"{name}." for name in parts[:depth])
            way_out = suggest(above + part, [above + name for name in children or ()] or [above[:-1]])
            raise InputError(f"is not a field of this model. {way_out}", path[:200])
        node, role = children[part]
    return node, role


def expand(root: Table, path: str) -> list[str]:
    """The paths that `stations.*.machines` stands for."""
    above, star, below = path.partition(".*.")
    names = _children(lookup(root, above)[0]) if star else {}
    return [each for name in names for each in expand(root, f"{above}.{name}.{below}")] or [path]


def leaves(root: object, prefix: str = "", own: Role = _UNTYPED) -> Iterator[tuple[str, Any, Role]]:
    """The path, value and role of every field that holds a number, a duration or a choice."""
    for name, (value, role) in _children(root, own).items():
        if role.kind == "other":
            yield from leaves(value, f"{prefix}{name}.", role)
        elif role is not ONE_SHARE:
            yield prefix + name, value, role


def assign(data: dict[str, Any], path: str, value: object) -> bool:
    """Set `path` in the written form of a model, if all that leads to it is there; say whether it was."""
    above, _, last = path.rpartition(".")
    node = written_value(data, above) if above else data
    if isinstance(node, dict):
        node[last] = value
    elif _written_child(node, last) is not None:
        node[int(last) - 1] = value
    else:
        return False
    return True


def written_value(data: Mapping[str, Any], path: str) -> Any:
    """What the written form of a model holds at `path`; None if nothing."""
    node: Any = data
    for part in path.split("."):
        node = _written_child(node, part)
    return node


def _written_child(node: object, part: str) -> Any:
    if isinstance(node, list):
        return node[int(part) - 1] if part.isdecimal() and len(part) < 9 and 1 <= int(part) <= len(node) else None
    return node.get(part) if isinstance(node, dict) else None


def with_shares(shares: Sequence[float], given: Mapping[int, float]) -> list[float]:
    """`shares` with those at the `given` places, counted from 1, replaced. The others are scaled to fit."""
    others = {place: share for place, share in enumerate(shares, 1) if place not in given}
    rest, total = 1 - sum(given.values()), sum(others.values())
    if rest < -1e-9 or (rest > 1e-9 and not others):
        raise InputError(f"is given shares that add up to {1 - rest:g}. Make that 1, or set the whole list of weights.")
    scaled = {place: max(rest, 0.0) * (share / total if total else 1 / len(others)) for place, share in others.items()}
    return [share for _, share in sorted({**scaled, **given}.items())]


def split_duration_part(path: str) -> tuple[str, str] | None:
    """("uptime", "scv") for `uptime.scv`; None for a path that cannot be part of a duration."""
    above, _, last = path.rpartition(".")
    return (above, last) if above and last in _DURATION_PARTS else None


def with_part(duration: Duration, part: str, value: object, unit: str) -> Duration:
    """`duration` with its mean, rate or scv changed and the rest kept."""
    with located(part):
        number = _DURATION_PARTS[part].parse(value, unit)
        if part == "scv" and duration.never:
            raise InputError('cannot be set while the duration is "never". Give it a mean first.')
    if part != "scv":
        return duration.with_mean(number if part == "mean" else 1 / number)
    family = {"distribution": duration.family} if duration.family in NAMED[:-1] else {}
    return replace(parse_duration({"mean": 1.0, "scv": number, **family}), mean=duration.mean)
