"""The one way into every evaluator: check the question, test stability, solve, and check the answer."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from numpy.linalg import LinAlgError

from optimiser.errors import UNSOLVABLE, InputError, NumericalError, UnsupportedError, located, quote, with_advice
from optimiser.interpretations import warns_of_interpretations
from optimiser.models.base import Model
from optimiser.models.evaluation import DEFAULT_EVENTS, DEFAULT_PRECISION, UNASKED_EVENTS, Evaluation, Request
from optimiser.models.fields import EVENTS, PRECISION, SEED, Role
from optimiser.models.methods import Method
from optimiser.models.metrics import Metric
from optimiser.units import Dimension, format_quantity

OF_ONE_ANSWER, _OF_A_CANDIDATE = 1 / 3, 1 / 20
"""The share of its limits that the default method may use, before the kind's estimator takes over."""


@warns_of_interpretations
def evaluate(
    model: Model,
    metrics: Iterable[str] | str = (),
    method: str | Method | None = None,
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
    model = check_model(model)
    if isinstance(method, Method):
        model = method.prepare(model)
    request = make_request(model, metrics, seed=seed, precision=precision, max_events=max_events)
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


def answer(model: Model, request: Request, method: str | Method | None = None) -> Evaluation:
    """`evaluate`, for a request that is already parsed."""
    chosen = model.method(method, request.metrics)
    if method is None and model.estimator:
        request = replace(request, share_of_limits=OF_ONE_ANSWER if request.details else _OF_A_CANDIDATE)
    try:
        return _by(chosen, model, request)
    except UNSOLVABLE as refusal:
        others = [each for each in _sure_methods(model, request, refusal) if each.name != chosen.name]
        if not others:
            raise
        if method is not None or not model.estimator:
            names = " or the ".join(each.name for each in others)
            is_default = chosen.name == model.default_method(request.metrics)
            advice = f"Use the {names} method." if is_default else f"Name no method, or use the {names} method."
            raise with_advice(refusal, advice) from None
        note = f"The {chosen.name} method gave way to a quicker one. {refusal}"
    # A search is checked by simulation at its end, so its candidates need only the estimate.
    for other in others if request.details else others[-1:]:
        found = _by(other, model, request)
        if found.converged:
            break
    return replace(found, notes=(*found.notes, note))


def _sure_methods(model: Model, request: Request, refusal: Exception) -> list[Method]:
    """Those that would not refuse in their turn, the most trustworthy first.

    A kind with no estimator words the way out of its own limits, but not out of the shared solvers' failures.
    """
    if not (model.estimator or isinstance(refusal, NumericalError)):
        return []
    events = UNASKED_EVENTS if request.is_unasked else request.max_events
    simulator = None if model.simulation_obstacle(events) else model.simulator
    return [each for each in (simulator, model.estimator) if each]


def _by(chosen: Method, model: Model, request: Request) -> Evaluation:
    known = {**model.plain_metrics(), **{metric.name: metric for metric in request.metrics}}
    stability, formulas = model.stability(), model.known(request.metrics)
    if stability.stable:
        try:
            found = chosen.solve(model, request)
        except (LinAlgError, OverflowError, ZeroDivisionError, FloatingPointError) as error:
            raise NumericalError(
                f"The {chosen.name} method broke down ({error}): the model's rates are too far apart, or its load is "
                "too close to capacity."
            ) from error
    else:
        worst = {
            name: metric.pessimistic(metric.span)
            for name, metric in known.items()
            if metric in request.metrics or not metric.on_request
        }
        found = Evaluation(chosen.name, "exact", worst | formulas, error=0.0, notes=(stability.reason,))
    values = formulas | found.metrics
    for metric in request.metrics:
        if metric.name not in values:
            others = () if model.estimator else (model.method(None, request.metrics), model.simulator)
            way_out = next((f" Use the {other.name} method." for other in others if other and other != chosen), "")
            raise UnsupportedError(f"The {chosen.name} method does not give {metric.name} for this model.{way_out}")
    # A kind with no list of metrics gives whichever its method does.
    known |= {} if model.plain_metrics() else {name: model.metric(name) for name in values}
    values = {name: float(values[name]) for name in known if name in values}
    if broken := [name for name, value in values.items() if math.isnan(value)]:
        raise NumericalError(f"The {chosen.name} method gave no number for {broken[0]}.")
    return replace(
        found,
        metrics=values,
        intervals={name: (float(low), float(high)) for name, (low, high) in found.intervals.items() if name in values},
        warnings=(*model.cautions(), *found.warnings),
        notes=(*found.notes, *(_losses(known, values) if stability.stable else ()), *model.remarks()),
        stable=stability.stable,
        load=stability.load,
        time_unit=model.time_unit,
        dimensions={name: known[name].dimension for name in values},
    )


def _losses(metrics: Mapping[str, Metric], values: Mapping[str, float]) -> Iterator[str]:
    """Why a percentile of a stable system is infinite."""
    for name, value in values.items():
        if metrics[name].form == "percentile" and value == math.inf:
            part = metrics[name].delay.rpartition(".")[0]
            causes = [
                f"{other} is {format_quantity(share, Dimension.SHARE)}"
                for other, share in values.items()
                if metrics[other].loss and share and other.rpartition(".")[0] == part
            ]
            if causes:
                allowed = format_quantity(1 - metrics[name].argument, Dimension.SHARE)
                yield (
                    f"{name} is infinite because more than {allowed} of the jobs are lost ({' and '.join(causes)}), "
                    "and a lost job counts as never served."
                )
