"""The one way into every evaluator: check the question, test stability, solve, and check the answer."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from numpy.linalg import LinAlgError

from optimiser.errors import (
    UNSOLVABLE,
    InputError,
    NumericalError,
    OptimiserError,
    UnsupportedError,
    located,
    quote,
    with_advice,
)
from optimiser.interpretations import warns_of_interpretations
from optimiser.models import planning
from optimiser.models.base import Model
from optimiser.models.evaluation import DEFAULT_PRECISION, Evaluation, Request
from optimiser.models.fields import EVENTS, PRECISION, SEED, Role
from optimiser.models.methods import Method
from optimiser.models.metrics import Metric
from optimiser.notices import Notice
from optimiser.units import Dimension, format_quantity

_OF_ONE_ANSWER, _OF_A_CANDIDATE = 1 / 3, 1 / 20
"""The share of its limits that the default method may use, before the kind's estimator takes over."""


@warns_of_interpretations
def evaluate(
    model: Model,
    metrics: Iterable[str] | str = (),
    method: str | Method | None = None,
    *,
    seed: int = 0,
    precision: float = DEFAULT_PRECISION,
    max_events: int | None = None,
    progress: Callable[[int, int, float], None] | None = None,
) -> Evaluation:
    """The metrics of one configuration: those named, and any others that come free.

    With no `method`, the planner takes the most trustworthy one that gives them. The rest steer simulation, which runs
    until each named metric is within `precision` or `max_events` have passed.
    """
    model = check_model(model)
    if isinstance(method, Method):
        model = method.prepare(model)
    request = make_request(
        model, metrics, seed=seed, precision=precision, max_events=max_events, named=method is not None
    )
    return answer(model, replace(request, progress=progress), method)


def make_request(
    model: Model, metrics: Iterable[str] | str, *, seed: object, precision: object, max_events: object, named: bool
) -> Request:
    """With no `max_events`, the budget depends on whether a method is `named`."""

    def read(name: str, role: Role, value: object) -> Any:
        with located(name):
            return role.parse(value, model.time_unit)

    names = [metrics] if isinstance(metrics, str) else metrics
    return Request(
        tuple(model.metric(name) for name in dict.fromkeys(names)),
        seed=read("seed", SEED, seed),
        precision=read("precision", PRECISION, precision),
        max_events=planning.usual_events(model, named=named)
        if max_events is None
        else read("max_events", EVENTS, max_events),
        has_budget=max_events is not None,
    )


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"is {quote(model)}. Give one such as Cluster(...), or read one with load_model.", "model")
    return model


def first_choice(model: Model, request: Request, *, guiding: bool = False) -> Method:
    """The method that `answer` tries first when none is named."""
    return next(_choices(model, planning.Plan(model, request.metrics, request.max_events, guiding=guiding)))


def _choices(model: Model, plan: planning.Plan) -> Iterator[Method]:
    """The plan's methods, after the kind's own choice if it makes one."""
    if type(model).default_method is Model.default_method:
        yield from plan
        return
    own = model.method(None, plan.metrics)
    yield own
    yield from (method for method in plan if method != own)


def answer(model: Model, request: Request, method: str | Method | None = None, *, guiding: bool = False) -> Evaluation:
    """`evaluate`, for a request that is already parsed. If it is only `guiding`, an approximation comes early."""
    plan = planning.Plan(model, request.metrics, request.max_events, guiding=guiding)
    if method is None:
        return _as_planned(model, request, plan)
    named = model.method(method)
    try:
        return _by(named, model, request)
    except UNSOLVABLE as refusal:
        if isinstance(refusal, UnsupportedError) and (deferred := sorted(model.fields_in_use & {*named.defers_on})):
            found = _as_planned(model, request, plan)
            fields = " and ".join(deferred)
            text = f"The {named.name} method does not cover {fields}, so the {found.method} method answered."
            return replace(found, warnings=(Notice("method.handed-over", text), *found.warnings))
        others = [each.name for each in _choices(model, plan)]
        advice = "Name no method, or use" if others[0] != named.name else "Use"
        if names := " or the ".join(name for name in others if name != named.name):
            raise with_advice(refusal, f"{advice} the {names} method.") from None
        raise


def _as_planned(model: Model, request: Request, plan: planning.Plan) -> Evaluation:
    """The answer of the first method that does not refuse, with what has to be said of the choice."""
    if model.estimator:
        request = replace(request, share_of_limits=_OF_A_CANDIDATE if plan.guiding else _OF_ONE_ANSWER)
    refusals: dict[str, OptimiserError] = {}
    for method in _choices(model, plan):
        try:
            found = _by(method, model, request)
        except UNSOLVABLE as refusal:
            if not (method.accuracy or model.estimator):  # the kind has not said that another method could do
                raise
            refusals[method.name] = refusal
            continue
        notes = [
            Notice("method.gave-way", f"The {name} method gave way to another. {why}") for name, why in refusals.items()
        ]
        warnings = []
        if method in plan.rough and found.quality == "approximate" and model.simulator and not plan.guiding:
            why = plan.passed_over.get(model.simulator.name, "The simulation could not run.")
            warnings.append(Notice("method.rough", f"These values are approximate, and were not simulated. {why}"))
        passed_over = {name: why for name, why in plan.passed_over.items() if name != method.name}
        details = found.details | ({"passed_over": passed_over} if passed_over and request.details else {})
        return replace(found, warnings=(*found.warnings, *warnings), notes=(*found.notes, *notes), details=details)
    raise next(iter(refusals.values()))


def _by(chosen: Method, model: Model, request: Request) -> Evaluation:
    known = {**model.plain_metrics(), **{metric.name: metric for metric in request.metrics}}
    if fields := planning.uncovered(model, chosen):
        planning.covering(model)
        raise UnsupportedError(f"The {chosen.name} method does not cover {' and '.join(fields)}.")
    stability, formulas = model.stability(), model.known(request.metrics)
    accuracy = planning.accuracy_of(model, chosen, request.metrics)
    if stability.stable:
        if accuracy.quality is None:
            raise UnsupportedError(f"The {chosen.name} method has no route to {accuracy.cause}.")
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
        found = Evaluation(
            chosen.name, "exact", worst | formulas, error=0.0, notes=(Notice("model.unstable", stability.reason),)
        )
    values = formulas | found.metrics
    for metric in request.metrics:
        if metric.name not in values:
            raise UnsupportedError(f"The {chosen.name} method does not give {metric.name} for this model.")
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
        known_errors={
            name: error for name, error in {**accuracy.errors, **found.known_errors}.items() if name in values
        },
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
                yield Notice(
                    "metric.infinite",
                    f"{name} is infinite because more than {allowed} of the jobs are lost ({' and '.join(causes)}), "
                    "and a lost job counts as never served.",
                )
