"""Checking a recommendation by simulation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from optimiser.errors import UNSOLVABLE
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import DEFAULT_EVENTS, UNASKED_EVENTS, Evaluation
from optimiser.objectives.objective import CLOSED_FORM, Objective
from optimiser.objectives.outcome import Choice
from optimiser.studies.result import Verification
from optimiser.units import format_quantity

_USABLE_PRECISION = 0.05
_USUAL_STATE_EVENTS = 3_000_000


def verify(simulated: Objective, choice: Choice, predicted: dict[str, float]) -> Verification:
    """A requirement is confirmed, or refuted, only if its whole 95% interval is on one side of the limit."""
    try:
        outcome, models = simulated(choice), simulated.configurations(choice)
        runs = {name: simulated.evaluation(model) for name, model in models.items()}
        if runs[None].method == CLOSED_FORM:  # the criteria need no run, but the metrics shown beside them do
            runs[None] = answer(
                models[None], replace(simulated.request, details=True), simulated.method_for(models[None])
            )
    except UNSOLVABLE as error:
        return Verification("inconclusive", f"The simulation check could not run. {error}", predicted=predicted)
    judged = [
        rule.judge(simulated.ranges(models[name], run.intervals)) if run.details.get("trusted", True) else None
        for name, run in runs.items()
        for rule in simulated.criteria.requirements
    ]
    doubts = list(dict.fromkeys(warning for run in runs.values() if not run.converged for warning in run.warnings))
    base = runs[None]
    usable = is_usable(base, simulated) or base.converged
    verdict: Literal["confirmed", "refuted", "inconclusive"]
    if False in judged or None in judged:
        check = outcome.checks[judged.index(False if False in judged else None)]
        found = f"{format_quantity(check.value, check.dimension, simulated.model.time_unit)} for {check.label}"
        verdict = "refuted" if False in judged else "inconclusive"
        close = " ".join(doubts) or f"It gives {found}, too close to the limit to tell."
        summary = (
            f"Simulation refutes this: it gives {found}."
            if False in judged
            else f"The simulation check is inconclusive. {close}"
        )
    elif judged or usable:
        verdict, summary = (
            "confirmed",
            "Simulating this model confirms that every requirement is met in it."
            if judged
            else "Simulation has checked this.",
        )
    else:
        verdict, summary = "inconclusive", f"The simulation check is inconclusive. {' '.join(doubts)}"
    if pairs := list(_comparisons(simulated, base, predicted)):
        summary += f" Simulated{'' if usable else ' (unreliably)'} against predicted: {'; '.join(pairs)}."
    converged = outcome.converged and base.converged
    return Verification(verdict, summary, base.metrics, base.intervals, predicted, outcome.checks, converged)


def out_of_reach(
    simulated: Objective, choice: Choice, predicted: dict[str, float], *, insist: bool
) -> Verification | None:
    """If a check would take too long: says so at once, and tries the approximation on the system's usual state.

    Unless the user insists, or has set max_events, a check has to fit UNASKED_EVENTS.
    """
    models, limit = simulated.configurations(choice), simulated.request.max_events

    def obstacle(events: int) -> str:
        return next(filter(None, (each.simulation_obstacle(events) for each in models.values())), "")

    if not (cause := obstacle(limit if insist or limit != DEFAULT_EVENTS else UNASKED_EVENTS)):
        return None
    way_out = f"That is past max_events ({limit:,})." if obstacle(limit) else "Ask for it with --verify."
    summary = f"This answer was not checked by simulation. {cause} {way_out}"
    return Verification("inconclusive", summary, predicted=predicted)


def is_usable(run: Evaluation, simulated: Objective) -> bool:
    allowed = max(_USABLE_PRECISION, simulated.request.precision)
    return bool(run.details.get("trusted", True)) and (run.error or 0.0) <= allowed


def _comparisons(simulated: Objective, run: Evaluation, predicted: dict[str, float]) -> Iterator[str]:
    shared = [name for name in run.intervals if name in predicted]
    named = [name for name in simulated.criteria.metrics if name in shared]
    for name in named[:4] or [name for name in shared if name == "mean_response"]:
        low, high = run.intervals[name]
        yield f"{name} {run.show(name)} ± {run.show(name, (high - low) / 2)} against {run.show(name, predicted[name])}"
