"""What the methods that solve a cluster's chain share: the cases that need no solve, and how an answer is labelled."""

from collections.abc import Mapping, Sequence

from optimiser.models.base import STABLE_BELOW
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import OVERLOAD, needs_jobs
from optimiser.models.cluster.methods import coverage, queue
from optimiser.models.cluster.theory import formulas
from optimiser.models.evaluation import Evaluation, Request
from optimiser.notices import Notice, stand_in

STILL_EXACT = 1e-6
_UNKNOWN_FLEET = stand_in("The number of servers working, and so availability and utilisation, is approximate too.")


def without_a_queue(method: str, model: ClusterDescription, request: Request) -> Evaluation | None:
    """The answer, if there is no queue to solve."""
    asked = [metric for metric in request.metrics if needs_jobs(metric) or metric.name in OVERLOAD[1:]]
    if not model.has_load or (model.lacks_repair_time and not asked):
        warnings = () if _fleet_is_known(model, request) else coverage.substitutions(model) or (_UNKNOWN_FLEET,)
        quality = "approximate" if warnings else "exact"
        return Evaluation(method, quality, fleet_values(model, request), error=0.0, warnings=warnings)  # type: ignore[arg-type]
    return _overloaded_stand_in(method, model, request)


def _overloaded_stand_in(method: str, model: ClusterDescription, request: Request) -> Evaluation | None:
    """The worst of everything, if the chain that stands in for the model is unstable though the model may not be."""
    if model.sheds_load or model.users or model.offered < STABLE_BELOW * model.capacity.analytic_mean:
        return None
    shown = [*(each for each in model.plain_metrics().values() if not each.on_request), *request.metrics]
    worst = {metric.name: metric.pessimistic(metric.span) for metric in shown}
    values = worst | fleet_values(model, request) | model.known(request.metrics)
    doubt = stand_in("With that stand-in the pool is overloaded, but the real one may just keep up.")
    return Evaluation(method, "approximate", values, warnings=(*coverage.substitutions(model), doubt))


def _fleet_is_known(model: ClusterDescription, request: Request) -> bool:
    known = model.known(request.metrics)
    return model.capacity.mean is not None and all(needs_jobs(each) or each.name in known for each in request.metrics)


def fleet_values(model: ClusterDescription, request: Request) -> dict[str, float]:
    """The metrics that need no queue, from the stand-in where the truth is not known."""
    found = formulas.of_the_mean(model, model.mean_working)
    if model.has_load and not (model.sheds_load or model.users):
        found["throughput"] = model.rate / max(1.0, model.load)
    for metric in request.metrics:
        if (value := formulas.formula(model, metric, stand_in=True)) is not None:
            found[metric.name] = value
    return found


def evaluation(
    method: str,
    model: ClusterDescription,
    request: Request,
    values: Mapping[str, float],
    error: float,
    doubts: Sequence[str] = (),
) -> Evaluation:
    """`values` as an answer. It is exact unless there are `doubts`, a part was replaced, or it did not converge."""
    warnings = (*doubts, *queue.approximations(model, request))
    if warnings and model.capacity.mean is None:
        warnings += (_UNKNOWN_FLEET,)
    converged = error <= max(STILL_EXACT, queue.tolerance(model, request)) or bool(doubts)
    # Where nothing was replaced, the distance from the exact value is at most a few times the last change.
    known_errors = {} if converged or warnings else dict.fromkeys(values, min(10 * error, 0.9))
    if not converged:
        unconverged = (
            f"The solution stopped with about {error:.1g} of relative error left, so it is labelled "
            "approximate. With fewer up or repair phases it would converge."
        )
        warnings += (Notice("method.not-converged", unconverged),)
    return Evaluation(
        method,
        "approximate" if warnings else "exact",
        {**fleet_values(model, request), **values},
        error=error,
        converged=converged,
        warnings=warnings,
        known_errors=known_errors,
    )
