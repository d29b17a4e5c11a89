"""The two written forms of a stage's routing: a list of weights, or a table with a row for each state."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from optimiser.errors import InputError, located, quote
from optimiser.models import fields
from optimiser.models.pipeline.layout import Counts, Layout, configurations, normalised
from optimiser.units import Dimension, parse_quantity

_NODE_NUMBER = fields.integer(1)
_LEAST_SHARE = 1e-100  # anything smaller would overflow when divided into


def _weights(value: Any) -> list[float]:
    if not isinstance(value, list | tuple | np.ndarray) or not len(value):
        raise InputError(f"is {quote(value)}. Write a list with a weight for each node, such as [3, 1].")
    weights = []
    for place, item in enumerate(value, 1):
        if not (isinstance(item, float) and math.isfinite(item)):  # a search reads thousands of its own tables
            with located(str(place)):
                item = parse_quantity(item, Dimension.SHARE)
        weights.append(float(item))
    if min(weights) < 0:
        raise InputError(f"is {quote(list(value))}, with a negative share. Write weights of 0 or more.")
    if not any(weights):
        raise InputError(f"is {quote(list(value))}, all zero. Give at least one node a weight above 0.")
    if max(weights) > 1e100:
        weights = [weight / max(weights) for weight in weights]
    return [share and max(share, _LEAST_SHARE) for share in normalised(weights)]


def _row(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or set(value) != {"working", "shares"}:
        raise InputError(f"is {quote(value)}. Write a row such as {{ working = [1, 3], shares = [0.6, 0, 0.4] }}.")
    with located("working"):
        if not isinstance(value["working"], list | tuple):
            raise InputError(f"is {quote(value['working'])}. Write a list of node numbers, counted from 1.")
        working = sorted(_NODE_NUMBER.parse(number, "s") for number in value["working"])
    with located("shares"):
        return {"working": working, "shares": _weights(value["shares"])}


def is_table(routing: object) -> bool:
    return isinstance(routing, list | tuple) and any(isinstance(item, Mapping) for item in routing)


def parse_routing(value: Any, unit: str = "s") -> list[Any] | None:
    if not is_table(value):
        return None if value is None else _weights(value)
    rows: dict[tuple[int, ...], dict[str, Any]] = {}
    for place, written in enumerate(value, 1):
        with located(str(place)):
            row = _row(written)
            if rows.setdefault(tuple(row["working"]), row) is not row:
                raise InputError(f"is {quote(row['working'])}, as in an earlier row. Keep one of them.", "working")
    return list(rows.values())


def check_fit(routing: Sequence[Any], nodes: int, stage: str) -> None:
    """Raise unless a parsed routing suits a stage of this many nodes."""
    table = is_table(routing)
    for place, row in enumerate(routing if table else [{"working": [], "shares": routing}], 1):
        has = f"but {stage} has {nodes} node{'s' if nodes > 1 else ''}"
        if len(row["shares"]) != nodes:
            raise InputError(
                f"has {len(row['shares'])} shares, {has}. Give one to each node, whatever its count.",
                f"{place}.shares" if table else "",
            )
        if max(row["working"], default=0) > nodes:
            raise InputError(f"is {quote(row['working'])}, {has}. Count them from 1.", f"{place}.working")


def numbered(working: Counts) -> list[int]:
    """A row's `working`: each node's number, once for each of its machines that works."""
    return [number for number, count in enumerate(working, 1) for _ in range(count)]


def states(layout: Layout) -> list[Counts]:
    """The configurations in the order of a table: everything working first."""
    return sorted(configurations(layout.groups), key=lambda working: (sum(working), working), reverse=True)


def as_table(layout: Layout) -> list[dict[str, Any]]:
    return [{"working": numbered(working), "shares": list(layout.split(working))} for working in states(layout)]


_WEIGHTS = {"type": "array", "items": {"type": ["number", "string"]}}
_ROW = {
    "type": "object",
    "properties": {"working": {"type": "array", "items": _NODE_NUMBER.schema}, "shares": _WEIGHTS},
    "required": ["working", "shares"],
    "additionalProperties": False,
}
_SCHEMA = {"anyOf": [_WEIGHTS, {"type": "array", "items": _ROW}, {"type": "null"}]}
Routing = Annotated[list[Any] | None, fields.Role("other", parse_routing, _SCHEMA)]
