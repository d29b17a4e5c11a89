"""A user's own function as a model, so that the engines, stores and reports work on it as on any other."""

import hashlib
import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Self

from optimiser.errors import InputError, NumericalError, located, quote, suggest
from optimiser.models import fields
from optimiser.models.base import Model
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.fields import Role
from optimiser.models.methods import Method
from optimiser.models.metrics import Metric
from optimiser.units import Dimension, parse_quantity, read_typed

Function = Callable[..., Mapping[str, float]]
_COMPARISON = re.compile(r"[<>≤≥]=?")


class FunctionModel(Model):
    """Its fields are the function's varied keywords. Nothing is known of its metrics but their values."""

    kind: str = "function"
    function: Function
    vary: dict[str, Any]
    values: dict[str, Any]
    dimensions: dict[str, Dimension]
    """Of the metrics that a requirement compares with a time, a rate or a share."""

    delays = ()

    @classmethod
    def wrap(cls, function: Function, vary: Mapping[str, Any], require: object, unit: str) -> Self:
        if not vary:
            raise InputError("is missing. Give a range or a list of choices for each keyword of the function.", "vary")
        values = {}
        for name, spec in vary.items():
            with located(f"vary.{name}"):
                values[name] = _role(spec).parse(_written_values(spec)[0], unit)
        model = cls(function=function, vary=dict(vary), values=values, dimensions=_dimensions(require), time_unit=unit)
        model._check_keywords()
        return model

    @cached_property
    def _signature(self) -> inspect.Signature | None:
        with suppress(TypeError, ValueError):
            return inspect.signature(self.function)
        return None

    @property
    def is_random(self) -> bool:
        """A function that takes a seed is a simulator."""
        return bool(self._signature and "seed" in self._signature.parameters and "seed" not in self.vary)

    def keywords(self, seed: int) -> dict[str, Any]:
        return self.values | ({"seed": seed} if self.is_random else {})

    def _check_keywords(self) -> None:
        try:
            if self._signature:
                self._signature.bind(**self.keywords(0))
        except TypeError as error:
            raise InputError(f"does not fit the function's keywords: {error}.", "vary") from None

    def parts(self) -> dict[str, tuple[Any, Role]]:
        return {name: (value, _role(self.vary[name])) for name, value in self.values.items()}

    def available_methods(self) -> Mapping[str, Method]:
        return {"function": Method(_call, name="function", random=self.is_random)}

    def plain_metrics(self) -> Mapping[str, Metric]:
        return {}

    def metric(self, name: str) -> Metric:
        return Metric(name, self.dimensions.get(name, Dimension.NUMBER), signed=True)

    def effort(self) -> float:
        """One call may take hours, so none is made that the search did not need."""
        return math.inf

    def assumptions(self) -> tuple[str, ...]:
        if self.is_random:
            return ("Every choice was simulated with the same seed. The function gives no sampling error.",)
        return ("The function's values are taken as exact. If it simulates, give it a keyword called seed.",)

    def to_data(self, unit: str | None = None) -> dict[str, Any]:
        return {"kind": self.kind, "function": self._identity, **self.values, "time_unit": self.time_unit}

    @cached_property
    def _identity(self) -> str:
        """The function's name, with a digest of its source and of the plain values bound to it."""
        function: Any = self.function
        bound: list[Any] = []
        while isinstance(function, partial):
            function, bound = function.func, [*bound, *function.args, *function.keywords.items()]
        if inspect.isfunction(function):
            bound += inspect.getclosurevars(function).nonlocals.values()
        else:
            bound += getattr(getattr(function, "__self__", function), "__dict__", {}).items()
        described = function if inspect.isroutine(function) else type(function)
        text = repr([value for value in bound if _is_constant(value)])
        with suppress(OSError, TypeError):
            text += inspect.getsource(described)
        return f"{described.__qualname__} ({hashlib.sha256(text.encode()).hexdigest()[:12]})"

    def written(self, path: str) -> Any:
        return self.values[path]

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        parts, values = self.parts(), dict(self.values)
        for name, value in changes.items():
            with located(name):
                if name not in parts:
                    raise InputError(f"is not a varied keyword of the function. {suggest(name, parts)}")
                values[name] = parts[name][1].parse(value, self.time_unit)
        return self.model_copy(update={"values": values})


def _is_constant(value: object) -> bool:
    """Lists and other objects are left out of a function's identity: they may be its own tallies."""
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, numbers.Number | str | None)


def _call(model: FunctionModel, request: Request) -> Evaluation:
    found = model.function(**model.keywords(request.seed))
    if not isinstance(found, Mapping):
        raise InputError(f'The function returned {quote(found)}. Return a mapping of metrics, such as {{"cost": 3.5}}.')
    metrics = {str(name): float(value) for name, value in found.items() if isinstance(value, numbers.Real)}
    for metric in request.metrics:
        if metric.name not in metrics:
            raise InputError(
                f"The function gave no number called {quote(metric.name)}. {suggest(metric.name, metrics)}"
            )
        if math.isnan(metrics[metric.name]):
            raise NumericalError(f"The function gave NaN for {metric.name} at {quote(model.values)}.")
    metrics = {name: value for name, value in metrics.items() if not math.isnan(value)}
    return Evaluation("function", "simulated" if model.is_random else "exact", metrics)


def _written_values(spec: object) -> list[Any]:
    if isinstance(spec, Mapping) and {"min", "max"} <= spec.keys():
        return list(spec.values())
    if isinstance(spec, Iterable) and not isinstance(spec, str | Mapping) and (listed := list(spec)):
        return listed
    raise InputError(f'is {quote(spec)}. Write {{"min": ..., "max": ...}} or a list of choices.')


def _role(spec: object) -> Role:
    """Whole numbers if every value is written as one; real numbers, perhaps with a unit; or else a list of choices."""
    values = _written_values(spec)
    if all(isinstance(value, numbers.Integral) and not isinstance(value, bool) for value in values):
        return fields.integer(-fields.MAX_COUNT)
    if isinstance(spec, Mapping) or all(
        isinstance(value, numbers.Real) and not isinstance(value, bool) for value in values
    ):
        marked = (read[1] for value in values if isinstance(value, str) and (read := read_typed(value, "s")))
        dimension = next(filter(None, marked), Dimension.NUMBER)
        return Role("real", lambda value, unit: parse_quantity(value, dimension, unit), {}, dimension, least=-math.inf)
    return Role("choice", lambda value, unit: value, {})


def _dimensions(require: object) -> dict[str, Dimension]:
    """A metric has the dimension of the quantity that it is compared with, as in "latency <= 200 ms"."""
    found = {}
    for text in require if isinstance(require, list | tuple) else [require]:
        sides = [side.strip() for side in _COMPARISON.split(str(text))]
        for name, limit in zip(sides, reversed(sides), strict=True):
            with suppress(InputError):
                if (read := read_typed(limit, "s")) and read[1]:
                    found[name] = read[1]
    return found
