"""Unless a study names its method, simulation has the last word over an approximation, whichever way it errs."""

import math
from collections.abc import Callable
from dataclasses import replace

from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.studies import recommendation
from optimiser.studies.choices import show_choice
from optimiser.studies.result import ResultData, Verification
from optimiser.studies.verification import gradient, simulation_check
from optimiser.units import Dimension

Search = Callable[[Objective, Objective | None, Choice], ResultData]
"""Searches a simulated objective, skipping whatever the second finds infeasible. The choice is a likely start."""

_USUAL_ERROR = 1.25
"""Whatever its check showed, an approximation may be wrong by this factor at another choice."""


def checked(result: ResultData, objective: Objective, search: Search, *, insist: bool = False) -> ResultData:
    already = result.quality == "simulated"
    simulated = objective if already else objective.simulated()
    if simulated is None:
        unchecked = f"This answer was not checked by simulation, because the {result.kind} model has no simulator."
        return _concluded(result, Verification("inconclusive", unchecked))
    judged = result.closest or result
    wanted = not already and judged.metrics and (judged is result or judged.quality == "approximate")
    if wanted and (distant := simulation_check.out_of_reach(simulated, judged.choice, judged.metrics, insist=insist)):
        return _concluded(result, distant)
    if result.status == "infeasible":
        return _checked_failure(result, objective, simulated, search)
    first = result.choice
    check = simulation_check.verify(simulated, first, {} if already else result.metrics)
    if objective.method is not None or result.quality != "approximate":
        return _concluded(result, check)
    chose = f"The {result.method} approximation chose {show_choice(first, result) or 'this'}"
    if check.verdict == "refuted":
        why = f"{chose}. {check.summary}"
        result = _search_again(result, simulated, search, why, screen=objective)
        if result.status == "infeasible" or result.interrupted:
            return replace(result, verification=check)
        return _concluded(result, replace(_compared(result.choice, simulated, objective), replaced=first))
    if result.front:
        return _concluded(result, check)
    if better := gradient.refine(objective, simulated, first):
        why = f"{chose}, and simulation refined that."
    elif better := _cheaper_in_truth(result, simulated, objective):
        why = f"{chose}, but simulation shows that less is enough."
    else:
        return _concluded(result, check)
    result = recommendation.recommend(replace(result, status="best_found", proof="", warnings=()), simulated, better)
    result = recommendation.with_current(result, simulated) if result.current else result
    check = _compared(result.choice, simulated, objective)
    return _concluded(result, replace(check, summary=f"{why} {check.summary}", replaced=first))


def _compared(choice: Choice, simulated: Objective, approximate: Objective) -> Verification:
    return simulation_check.verify(simulated, choice, approximate(choice).metrics)


def _concluded(result: ResultData, check: Verification) -> ResultData:
    doubt = () if check.verdict == "confirmed" else (check.summary,)
    return replace(result, verification=check, warnings=(*result.warnings, *doubt))


def _cheaper_in_truth(result: ResultData, simulated: Objective, approximate: Objective) -> Outcome | None:
    """Steps down from the recommendation for as long as simulation confirms a choice that the approximation missed."""
    found, cheaper, choice = None, result.next_cheaper, result.choice
    sign, value = simulated.criteria.goals[0].sign, simulated(choice).value
    while cheaper and cheaper.stable and _may_be_enough(cheaper, approximate(choice), simulated(choice)):
        if simulation_check.verify(simulated, cheaper.choice, {}).verdict != "confirmed":
            break
        if sign * simulated(cheaper.choice).value >= sign * value:
            break
        found, choice = simulated(cheaper.choice), cheaper.choice
        value, cheaper = found.value, recommendation.next_cheaper(approximate, cheaper, ())
    return found


def _may_be_enough(cheaper: Outcome, predicted: Outcome, seen: Outcome) -> bool:
    """Whether `cheaper` misses by less than the approximation was seen to err at the choice next to it.

    Errors grow as capacity shrinks, so the one that was seen is allowed for twice.
    """
    missed = [trio for trio in zip(cheaper.checks, predicted.checks, seen.checks, strict=True) if not trio[0].met]
    return bool(missed) and all(
        not math.isfinite(miss.value) or _times_limit(miss) <= _USUAL_ERROR * _overstated(said, real) ** 2
        for miss, said, real in missed
    )


def _allowance(check: Check) -> float:
    """How bad the limit lets things be. For a service level of 95%, that is the 5% of jobs that may be late."""
    at_least = (check.value - check.limit) * check.slack > 0
    return 1 - check.limit if at_least and check.dimension is Dimension.SHARE and check.limit < 1 else abs(check.limit)


def _times_limit(check: Check) -> float:
    """How bad it is, as a multiple of what is allowed."""
    return max(0.0, 1 - check.slack / allowed) if (allowed := _allowance(check)) else math.inf


def _overstated(predicted: Check, seen: Check) -> float:
    """The factor by which the approximation was too pessimistic; 1 if it was not."""
    said, real = _times_limit(predicted), _times_limit(seen)
    return 1.0 if said <= real else said / real if real else math.inf


def _checked_failure(result: ResultData, objective: Objective, simulated: Objective, search: Search) -> ResultData:
    """An approximation that finds nothing feasible may be wrong about its closest choice."""
    closest = result.closest
    if not (closest and closest.stable and closest.quality == "approximate"):
        return result
    check = simulation_check.verify(simulated, closest.choice, closest.metrics)
    why = f"The {result.method} approximation found nothing feasible. Of its closest choice: {check.summary}"
    if check.verdict != "confirmed" or objective.method is not None:
        return replace(
            result, verification=check, warnings=(*result.warnings, *([] if check.verdict == "refuted" else [why]))
        )
    again = _search_again(result, simulated, search, why)
    if again.status == "infeasible":
        again = recommendation.recommend(
            replace(again, status="best_found", reason=""), simulated, simulated(closest.choice)
        )
    return _concluded(again, _compared(again.choice, simulated, objective))


def _search_again(
    result: ResultData, simulated: Objective, search: Search, why: str, screen: Objective | None = None
) -> ResultData:
    again = search(simulated, screen, result.closest.choice if result.closest else result.choice)
    again = replace(
        again,
        title=result.title,
        study=result.study,
        evaluations=result.evaluations + again.evaluations,
        warnings=(f"{why} The search went on with simulated values.", *again.warnings),
    )
    return recommendation.with_current(again, simulated) if result.current else again
