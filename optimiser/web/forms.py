"""The form for a study, worked out from the fields' own types and descriptions."""

import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import tomlkit
from pydantic.fields import FieldInfo

from optimiser.documents import read_value
from optimiser.models import fields, paths
from optimiser.models.base import Model
from optimiser.models.metrics import Metric
from optimiser.models.registry import model_class
from optimiser.models.table import Table
from optimiser.studies.reading import StudyFile
from optimiser.units import Dimension

OWN_EDITORS = ("format", "model", "objective", "vary", "scenarios", "fitted")
"""The keys of a study file that are not drawn from their description."""
_EXAMPLE_LIMITS = {Dimension.TIME: "20 s", Dimension.RATE: "50/h", Dimension.SHARE: "5%"}
_METRIC_LABELS = {
    "mean_jobs": "Mean jobs present",
    "mean_queue": "Mean jobs queueing",
    "mean_response": "Mean response time",
    "wait_probability": "Share that wait",
    "drop_probability": "Share turned away",
    "abandon_probability": "Share that give up",
    "asa": "Average speed of answer",
}
_DELAY_WORDS = {"wait": ("wait", "started"), "response": ("response time", "finished")}


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    shape: Literal["value", "text", "table", "list", "named"]
    """A "text" is taken as typed. A "list" holds tables, and a "named" holds them by name."""
    help: str = ""
    dimension: Dimension = Dimension.NUMBER
    example: str = ""
    required: bool = False
    choices: tuple[str, ...] = ()
    fields: tuple["Field", ...] = ()
    """Those of the table, or of each table."""


def study_form(kind: object) -> dict[str, tuple[Field, ...]]:
    """The fields of a model of this kind, and the study's own settings."""
    return {
        "model": tuple(field for field in _fields_of(model_class(kind)) if field.name not in ("kind", "time_unit")),
        "settings": tuple(field for field in _fields_of(StudyFile) if field.name not in OWN_EDITORS),
    }


def as_typed(value: Any) -> str:
    """The text that `read_value` reads as `value`."""
    if value is None:
        return ""
    return value if isinstance(value, str) and read_value(value) == value else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(str(key)).as_string()} = {_toml(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return tomlkit.item("unlimited" if value is None else value).as_string()


def label(name: str) -> str:
    return name.replace("_", " ").capitalize()


@cache
def _fields_of(table: type[Table]) -> tuple[Field, ...]:
    return tuple(_field(name, info) for name, info in table.model_fields.items())


def _field(name: str, info: FieldInfo) -> Field:
    role = next((item for item in info.metadata if isinstance(item, fields.Role)), None)
    shape, inner = _shape(info.annotation)
    if role in get_args(fields.Text):
        shape = "text"
    choices = role.choices if role else ()
    if info.annotation in (bool, bool | None):
        choices = (True, False)
    return Field(
        name=name,
        label=label(name),
        shape=shape,
        help=info.description or "",
        dimension=role.dimension if role else Dimension.NUMBER,
        example=as_typed(info.examples[0]) if info.examples else "",
        required=info.is_required(),
        choices=tuple(map(as_typed, choices)),
        fields=_fields_of(inner) if inner else (),
    )


def _shape(annotation: Any) -> tuple[Literal["value", "text", "table", "list", "named"], type[Table] | None]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated or (origin in (Union, types.UnionType) and arguments[1:] == (types.NoneType,)):
        return _shape(arguments[0])
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Table):
        return "table", annotation
    if origin in (tuple, list) and arguments and (entry := _shape(arguments[0]))[0] == "table":
        return "list", entry[1]
    if origin is dict and arguments and (entry := _shape(arguments[1]))[0] == "table":
        return "named", entry[1]
    return "value", None


def suggestions(model: Model) -> dict[str, list[dict[str, Any]]]:
    """What the lists offer for this model: metrics for goals and targets, and paths to vary or to change."""
    leaves = [
        {
            "name": path,
            "label": label(path.replace(".", " › ")),
            "example": _EXAMPLE_LIMITS.get(role.dimension, ""),
            "numeric": role.kind != "choice",
        }
        for path, _, role in paths.leaves(model)
    ]
    metrics = [
        {
            "name": metric.name.partition("(")[0],
            "label": words,
            "example": _EXAMPLE_LIMITS.get(metric.dimension, "") if metric.form != "within" else "80%",
            "relation": "<=" if metric.higher_is_worse else ">=",
            "timed": metric.form == "within",
        }
        for metric, words in _metrics(model)
    ]
    return {"metrics": metrics, "paths": leaves}


def _metrics(model: Model) -> Iterator[tuple[Metric, str]]:
    for delay in model.delays:
        noun, verb = _DELAY_WORDS.get(delay, (delay, f"with a {delay}"))
        yield model.metric(f"{delay}_within(1 s)"), f"Share {verb} within"
        for percent in (50, 90, 95, 99):
            yield model.metric(f"{delay}_p{percent}"), f"{percent}th percentile of {noun}"
    for name, metric in model.plain_metrics().items():
        yield metric, _METRIC_LABELS.get(name) or label(name.replace(".", " › "))
