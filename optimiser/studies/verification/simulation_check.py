"""The verdict of a simulation on one choice, in words."""

from collections.abc import Iterator, Mapping
from typing import Literal

from optimiser.models.evaluation import Evaluation
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.checking import is_usable
from optimiser.studies.result import Verification
from optimiser.units import format_quantity

_MOST_COMPARED = 4
"""A sentence holds no more figures than this. The report's table has the rest."""


def verdict_on(simulated: Objective, outcome: Outcome, run: Evaluation, predicted: Mapping[str, float]) -> Verification:
    """A requirement is confirmed, or refuted, only if its whole 95% interval is on one side of the limit.

    `run` is the outcome's base model in full, and `predicted` what another method said of it, if any did.
    """
    refuted = [check for check in outcome.checks if check.certain and not check.met]
    usable = is_usable(run, simulated) or run.converged or bool(refuted)
    unsure = [check for check in outcome.checks if not check.certain]
    found = [
        f"{format_quantity(check.value, check.dimension, run.time_unit)} for {check.label}"
        for check in refuted or unsure
    ]
    converged = outcome.converged and run.converged
    verdict: Literal["confirmed", "refuted", "inconclusive"]
    if refuted:
        verdict, summary = "refuted", f"Simulation refutes this: it gives {found[0]}."
    elif unsure and converged:
        verdict, summary = "inconclusive", f"Simulation gives {found[0]}, too close to the limit to tell."
    elif unsure:
        verdict, summary = "inconclusive", f"Simulation gives {found[0]}, but its run was too short to tell."
    elif outcome.checks:
        verdict, summary = "confirmed", "Simulating this model confirms that every requirement is met in it."
    elif usable:
        verdict, summary = "confirmed", "Simulation has checked this."
    else:
        verdict, summary = "inconclusive", "The simulation was too short to check this."
    if verdict == "inconclusive" and not converged:
        summary += " Raise max_events."
    if pairs := list(_comparisons(simulated, run, predicted)):
        doubt = "" if run.details.get("trusted", True) else " (unreliably)"
        summary += f" Simulated{doubt} against predicted: {'; '.join(pairs)}."
    return Verification(verdict, summary, run.metrics, run.intervals, dict(predicted), outcome.checks, converged)


def out_of_reach(objective: Objective, choice: Choice, *, insist: bool) -> str:
    """Why a choice cannot be checked within the budget, with the way out; or nothing."""
    simulated, longest = objective.simulated(insist=insist), objective.simulated(insist=True)
    if simulated is None or longest is None:
        return f"This answer was not checked by simulation, because the {objective.model.kind} model has no simulator."
    if not (cause := simulated.simulation_obstacle(choice)):
        return ""
    way_out = "Ask for it with --verify."
    if longest.simulation_obstacle(choice):
        way_out = f"That is past max_events ({longest.request.max_events:,})."
    return f"This answer was not checked by simulation. {cause} {way_out}"


def _comparisons(simulated: Objective, run: Evaluation, predicted: Mapping[str, float]) -> Iterator[str]:
    shared = [name for name in run.intervals if name in predicted]
    named = [name for name in simulated.criteria.metrics if name in shared]
    for name in named[:_MOST_COMPARED] or [name for name in shared if name == "mean_response"]:
        low, high = run.intervals[name]
        yield f"{name} {run.show(name)} ± {run.show(name, (high - low) / 2)} against {run.show(name, predicted[name])}"
