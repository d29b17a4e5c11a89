"""The one way into every evaluator: check the question, test stability, solve, and check the answer."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from numpy.linalg import LinAlgError

from optimiser.errors import InputError, NumericalError, UnsupportedError, located, quote, suggest
from optimiser.models.base import Model
from optimiser.models.evaluation import DEFAULT_EVENTS, DEFAULT_PRECISION, Evaluation, Request
from optimiser.models.fields import EVENTS, PRECISION, SEED, Role


def evaluate(
    model: Model,
    metrics: Iterable[str] | str = (),
    method: str | None = None,
    *,
    seed: int = 0,
    precision: float = DEFAULT_PRECISION,
    max_events: int = DEFAULT_EVENTS,
    progress: Callable[[int, int, float], None] | None = None,
) -> Evaluation:
    """The metrics of one configuration: those named, and any others that come free.

    `method` defaults to the most trustworthy one that gives them. The rest steer simulation, which runs until each
    named metric is within `precision` or `max_events` have passed.
    """
    request = make_request(check_model(model), metrics, seed=seed, precision=precision, max_events=max_events)
    return answer(model, replace(request, progress=progress), method)


def make_request(
    model: Model, metrics: Iterable[str] | str, *, seed: object, precision: object, max_events: object
) -> Request:
    def read(name: str, role: Role, value: object) -> Any:
        with located(name):
            return role.parse(value, model.time_unit)

    names = [metrics] if isinstance(metrics, str) else metrics
    return Request(
        tuple(model.metric(name) for name in dict.fromkeys(names)),
        seed=read("seed", SEED, seed),
        precision=read("precision", PRECISION, precision),
        max_events=read("max_events", EVENTS, max_events),
    )


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"is {quote(model)}. Give one such as Cluster(...), or read one with load_model.", "model")
    return model


def check_method(model: Model, method: str) -> str:
    if method not in model.methods:
        raise InputError(f"is {quote(method)}, not one for a {model.kind}. {suggest(method, model.methods)}", "method")
    return method


def answer(model: Model, request: Request, method: str | None = None) -> Evaluation:
    """`evaluate`, for a request that is already parsed."""
    method = check_method(model, method) if method is not None else model.default_method(request.metrics)
    known = {**model.plain_metrics(), **{metric.name: metric for metric in request.metrics}}
    stability = model.stability()
    if stability.stable:
        try:
            found = model.evaluator(method)(model, request)
        except (LinAlgError, OverflowError, ZeroDivisionError, FloatingPointError) as error:
            raise NumericalError(
                f"The {method} method broke down ({error}): the model's rates are too far apart, or its load is too "
                "close to capacity."
            ) from error
    else:
        worst = {name: metric.pessimistic(metric.span) for name, metric in known.items()}
        found = Evaluation(method, "exact", worst | model.closed_forms(), error=0.0, notes=(stability.reason,))
    values = model.closed_forms() | found.metrics
    for metric in request.metrics:
        if metric.name not in values:
            able = model.default_method(request.metrics)
            raise UnsupportedError(
                f"The {method} method does not give {metric.name} for this model. "
                f"Use the {'simulation' if able == method else able} method."
            )
    values = {name: float(values[name]) for name in known if name in values}
    if broken := [name for name, value in values.items() if math.isnan(value)]:
        raise NumericalError(f"The {method} method gave no number for {broken[0]}. Try the simulation method.")
    return replace(
        found,
        metrics=values,
        intervals={name: (float(low), float(high)) for name, (low, high) in found.intervals.items() if name in values},
        warnings=(*model.cautions(), *found.warnings),
        notes=(*found.notes, *model.remarks()),
        stable=stability.stable,
        load=stability.load,
        time_unit=model.time_unit,
        dimensions={name: known[name].dimension for name in values},
    )
