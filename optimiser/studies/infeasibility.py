"""Why nothing meets the requirements, and the best that can be attained."""

import math
from dataclasses import replace
from typing import Any

from optimiser.models.domains import Choices, Domain, IntegerRange, RealRange
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.studies.choices import show_choice
from optimiser.studies.result import ResultData
from optimiser.units import format_quantity

_ATTAINABLE = " The best attainable value is "


def corners(objective: Objective) -> list[Choice]:
    """Where the best attainable value usually is: every field at one end or the other of its range."""
    space = objective.space

    def corner(end: int) -> Choice:
        def pick(path: str, domain: Domain) -> Any:
            if isinstance(domain, RealRange) and domain.open_ended:
                return space.of(space.model)[path]
            return (
                domain.values[-end]
                if isinstance(domain, IntegerRange | Choices)
                else domain.from_unit([end] * domain.size)
            )

        choice = space.build(pick)
        model = Prospect(objective, {path: choice[path] for path in space.discrete}).models.get(None)
        return {**choice, **next(iter(model.starts(space.continuous)), {})} if model and space.continuous else choice

    return [corner(1), corner(0)]


def by_limit(result: ResultData, objective: Objective, choice: Choice) -> ResultData | None:
    """The explanation, if a requirement is beyond what the model says that any amount of spending could reach."""
    prospect, growing = Prospect(objective, choice), list(objective.space.domains)
    for scenario in prospect.models if growing else ():
        limits = prospect.limits(growing, scenario)
        for rule in objective.criteria.requirements:
            name = rule.subject.name
            if name not in limits or any(rule.limit.names()):
                continue
            limit = limits[name]
            if rule.judge({name: limit.interval(objective.criteria.metrics[name])}) is False:
                label = rule.check({name: limit.value}, scenario).label
                value = format_quantity(limit.value, rule.dimension, result.time_unit)
                value += "" if limit.reached else ", which is approached but never reached"
                reason = f"Nothing can meet {label}: {limit.reason}.{_ATTAINABLE}{value}."
                return replace(result, reason=reason, attainable={label: limit.value})
    return None


def short_of_limit(limited: ResultData, top: Outcome | None) -> ResultData:
    """A limit is only a bound. Where the `top` of the ranges falls well short of it, that is what can be had."""
    ((label, bound),) = limited.attainable.items()
    check = next((each for each in top.checks if each.label == label), None) if top else None
    if top is None or check is None or math.isclose(check.value, bound, rel_tol=0.01, abs_tol=1e-6):
        return limited
    value = format_quantity(check.value, check.dimension, limited.time_unit)
    found = f"{show_choice(top.choice, limited)} would " + (f"attain {value}" if top.stable else "be unstable")
    reason = f"{limited.reason.rpartition(_ATTAINABLE)[0]} At the top of the range tried, {found}."
    return replace(limited, reason=reason, attainable={label: check.value})


def by_closest(result: ResultData, closest: Outcome) -> ResultData:
    opening = "Nothing meets the requirements." if result.proof else "Nothing was found that meets the requirements."
    if closest.lacks_only_a_value:
        opening = "Nothing was found that meets the requirements and gives the objective a finite value."
    if not closest.method:
        return replace(result, reason=f"{opening} {closest.problem}")
    result = replace(result, closest=closest, method=closest.method, quality=closest.quality)
    where = f"The closest is {show_choice(closest.choice, result) or 'the model as given'}"
    missed = [check for check in closest.checks if not check.met]
    if not closest.stable or not missed:
        return replace(result, reason=f"{opening} {where}. {closest.problem}")
    values = (
        f"{format_quantity(check.value, check.dimension, result.time_unit)} for {check.label}" for check in missed
    )
    return replace(
        result,
        reason=f"{opening} {where}, which attains {' and '.join(values)}.",
        attainable={check.label: check.value for check in missed},
        requirements=closest.checks,
        binding=closest.tightest,
    )
