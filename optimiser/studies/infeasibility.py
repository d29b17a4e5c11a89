"""Why nothing meets the requirements, and the best that can be attained."""

import math
from dataclasses import replace

from optimiser.models.base import Limit
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.search.session import Session
from optimiser.studies.choices import show_choice
from optimiser.studies.result import ResultData

_NEAR = 0.5
"""A value that is further than this share from its limit is not called close, however wide its interval."""


def by_limit(result: ResultData, session: Session, top: Choice) -> ResultData | None:
    """The explanation, if a requirement is beyond what the model says that any amount of spending could reach."""
    objective = session.objective
    prospect, growing = Prospect(objective, top), list(objective.space.domains)
    for scenario in prospect.models if growing else ():
        limits = prospect.limits(growing, scenario)
        for rule in objective.criteria.requirements:
            name = rule.subject.name
            if name not in limits or any(rule.limit.names()):
                continue
            limit = limits[name]
            if rule.judge({name: limit.interval(objective.criteria.metrics[name])}) is False:
                outcome = None if session.simulated else session.aside(top)
                if objective.method is None and not result.proof:
                    result = replace(result, proof=f"a bound on {name} that holds for every choice")
                return _past_limit(result, rule.check({name: limit.value}, scenario), limit, outcome)
    return None


def _past_limit(result: ResultData, bound: Check, limit: Limit, top: Outcome | None) -> ResultData:
    """A limit is only a bound. Where the `top` of the ranges falls well short of it, that is what can be had."""
    best = next((each for each in top.checks if each.label == bound.label), bound) if top else bound
    if math.isclose(best.value, bound.value, rel_tol=0.01, abs_tol=1e-6):
        best, top = bound, None
    value = best.show(result.time_unit)
    if top:
        fate = f"attain {value}" if top.stable else "be unstable"
        ending = f"At the top of the range tried, {show_choice(top.choice, result)} would {fate}."
    elif limit.reached:
        ending = f"The best attainable value is {value}."
    else:
        ending = f"The best attainable value is {value}, which is approached but never reached."
    reason = f"Nothing can meet {bound.label}: {limit.reason}. {ending}"
    return replace(result, reason=reason, attainable={bound.label: best.value})


def is_too_close(outcome: Outcome) -> bool:
    """Whether an outcome counts as a miss only because its simulation could not tell it from the limit."""
    if outcome.quality != "simulated" or not (outcome.missed and outcome.intervals):
        return False
    return all(not check.certain and check.margin > -_NEAR for check in outcome.missed)


def by_closest(result: ResultData, closest: Outcome) -> ResultData:
    opening = "Nothing meets the requirements." if result.proof else "Nothing was found that meets the requirements."
    if closest.lacks_only_a_value:
        opening = "Nothing was found that meets the requirements and gives the objective a finite value."
    if not closest.method:
        return replace(result, reason=f"{opening} {closest.problem}")
    result = replace(result, closest=closest, method=closest.method, quality=closest.quality)
    where = f"The closest is {show_choice(closest.choice, result) or 'the model as given'}"
    if not closest.stable or not closest.missed:
        return replace(result, reason=f"{opening} {where}. {closest.problem}")
    values = (f"{check.show(result.time_unit)} for {check.label}" for check in closest.missed)
    doubt = ", too close to the limit to tell" if is_too_close(closest) else ""
    return replace(
        result,
        reason=f"{opening} {where}, which attains {' and '.join(values)}{doubt}.",
        attainable={check.label: check.value for check in closest.missed},
        requirements=closest.checks,
        binding=closest.tightest,
    )
