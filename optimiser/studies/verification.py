"""Checking a recommendation by simulation, and refining a continuous one on simulated values."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from optimiser.markov.arrays import Floats
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.descent import Box
from optimiser.search.session import UNSOLVABLE, Session
from optimiser.studies.result import Verification
from optimiser.units import format_quantity

_USABLE_PRECISION = 0.05
_MOST_REFINED = 12
_RISE = 0.05


def verify(simulated: Objective, choice: Choice, predicted: dict[str, float]) -> Verification:
    """A requirement is confirmed, or refuted, only if its whole 95% interval is on one side of the limit."""
    try:
        outcome = simulated(choice)
    except UNSOLVABLE as error:
        return Verification("inconclusive", f"The simulation check could not run. {error}", predicted=predicted)
    models = simulated.configurations(choice)
    runs = {name: simulated.evaluation(model) for name, model in models.items()}
    judged = [
        rule.judge(simulated.ranges(models[name], run.intervals)) if run.details.get("trusted", True) else None
        for name, run in runs.items()
        for rule in simulated.criteria.requirements
    ]
    doubts = list(dict.fromkeys(warning for run in runs.values() if not run.converged for warning in run.warnings))
    base = runs[None]
    usable = base.details.get("trusted", True) and (base.error or 0.0) <= max(
        _USABLE_PRECISION, simulated.request.precision
    )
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
            "Simulation confirms that every requirement is met." if judged else "Simulation has checked this.",
        )
    else:
        verdict, summary = "inconclusive", f"The simulation check is inconclusive. {' '.join(doubts)}"
    if usable and (pairs := list(_comparisons(simulated, outcome, predicted))):
        summary += f" Simulated against predicted: {'; '.join(pairs)}."
    return Verification(
        verdict, summary, outcome.metrics, outcome.intervals, predicted, outcome.checks, outcome.converged
    )


def _comparisons(simulated: Objective, outcome: Outcome, predicted: dict[str, float]) -> Iterator[str]:
    for name, metric in list(simulated.criteria.metrics.items())[:4]:
        if name in outcome.intervals and name in predicted:
            low, high = outcome.intervals[name]
            numbers = outcome.metrics[name], (high - low) / 2, predicted[name]
            value, spread, expected = (
                format_quantity(each, metric.dimension, simulated.model.time_unit) for each in numbers
            )
            yield f"{name} {value} ± {spread} against {expected}"


def refine(approximate: Objective, simulated: Objective, choice: Choice) -> Outcome | None:
    """A nearby choice of the continuous fields that simulation finds better, if there is one.

    Each coordinate is simulated a step either side, on common random numbers, so that the difference is far less
    noisy than either value. That gives the true slope. The approximation gives the curvature, which noise would ruin.
    """
    space, goal = approximate.space, approximate.criteria.goals[0]
    box = Box(Session(approximate), {path: choice[path] for path in space.discrete})
    run = simulated.evaluation(space.apply(choice))
    if not 0 < box.size <= _MOST_REFINED or "events" not in run.details or not (run.error or 0.0) <= _USABLE_PRECISION:
        return None
    events = max(1000, min(run.details["events"], simulated.request.max_events // (2 * box.size)))
    probe = simulated.variant(max_events=events, precision=1e-9, require=())
    centre, here = box.point(choice), goal.sign * approximate(choice).value

    def costs(objective: Objective, step: Floats) -> list[float]:
        outcomes = [objective(box.choice(point)) for point in (centre - step, centre + step)]
        return [goal.sign * outcome.value if outcome.stable else math.inf for outcome in outcomes]

    move = np.zeros(box.size)
    for axis, direction in enumerate(np.eye(box.size)):
        for reach in 0.1 / 2.0 ** np.arange(8):
            inside = reach <= centre[axis] <= 1 - reach
            if inside and 0 < (bend := sum(costs(approximate, reach * direction)) - 2 * here) <= 2 * _RISE * abs(here):
                below, above = costs(probe, reach * direction)
                trusted = probe.evaluation(space.apply(box.choice(centre + reach * direction))).details["trusted"]
                move[axis] = reach * np.clip((below - above) / (2 * bend), -1, 1) if trusted else 0.0
                break
    if not move.any():
        return None
    # Judged on fresh random numbers, which both choices share, so that the move has not just fitted the noise.
    judge = simulated.variant(
        max_events=max(1000, run.details["events"] // 2), precision=1e-9, require=(), seed=simulated.request.seed + 1
    )
    better = box.choice(centre + move)
    if goal.sign * judge(better).value >= goal.sign * judge(choice).value:
        return None
    return outcome if (outcome := simulated(better)).feasible else None


def replacing(verification: Verification, choice: Choice, why: str) -> Verification:
    return replace(verification, summary=f"{why} {verification.summary}", replaced=choice)
