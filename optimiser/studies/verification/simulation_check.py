"""Checking a recommendation by simulation, and refining a continuous one on simulated values."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import Evaluation
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.descent import Box
from optimiser.search.session import UNSOLVABLE, Session
from optimiser.studies.result import Verification
from optimiser.units import format_quantity

_USABLE_PRECISION = 0.05
_MOST_REFINED = 8
_RISE = 0.05
_LEAST_GAIN = 0.001
_REACHES = 0.1 / 2.0 ** np.arange(8)


def verify(simulated: Objective, choice: Choice, predicted: dict[str, float]) -> Verification:
    """A requirement is confirmed, or refuted, only if its whole 95% interval is on one side of the limit."""
    try:
        outcome, models = simulated(choice), simulated.configurations(choice)
        runs = {name: simulated.evaluation(model) for name, model in models.items()}
        if runs[None].method == "closed form":  # the criteria need no run, but the metrics shown beside them do
            runs[None] = answer(models[None], replace(simulated.request, details=True), "simulation")
    except UNSOLVABLE as error:
        return Verification("inconclusive", f"The simulation check could not run. {error}", predicted=predicted)
    judged = [
        rule.judge(simulated.ranges(models[name], run.intervals)) if run.details.get("trusted", True) else None
        for name, run in runs.items()
        for rule in simulated.criteria.requirements
    ]
    doubts = list(dict.fromkeys(warning for run in runs.values() if not run.converged for warning in run.warnings))
    base = runs[None]
    usable = _usable(base, simulated)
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
    if pairs := list(_comparisons(simulated, base, predicted)):
        summary += f" Simulated{'' if usable else ' (unreliably)'} against predicted: {'; '.join(pairs)}."
    converged = outcome.converged and base.converged
    return Verification(verdict, summary, base.metrics, base.intervals, predicted, outcome.checks, converged)


def _usable(run: Evaluation, simulated: Objective) -> bool:
    allowed = max(_USABLE_PRECISION, simulated.request.precision)
    return bool(run.details.get("trusted", True)) and (run.error or 0.0) <= allowed


def _comparisons(simulated: Objective, run: Evaluation, predicted: dict[str, float]) -> Iterator[str]:
    shared = [name for name in run.intervals if name in predicted]
    named = [name for name in simulated.criteria.metrics if name in shared]
    for name in named[:4] or [name for name in shared if name == "mean_response"]:
        low, high = run.intervals[name]
        yield f"{name} {run.show(name)} ± {run.show(name, (high - low) / 2)} against {run.show(name, predicted[name])}"


def refine(approximate: Objective, simulated: Objective, choice: Choice) -> Outcome | None:
    """A nearby choice of the continuous fields that simulation finds better, if there is one.

    Each coordinate is simulated a step either side, on common random numbers, so that the difference is far less
    noisy than either value. That gives the true slope. The approximation gives the curvature, which noise would ruin.
    """
    space, goal = approximate.space, approximate.criteria.goals[0]
    box = Box(Session(approximate), {path: choice[path] for path in space.discrete})
    run = simulated.evaluation(space.apply(choice))
    if not box.size or "events" not in run.details or not _usable(run, simulated):
        return None
    centre, here = box.point(choice), goal.sign * approximate(choice).value
    steps = _telling_steps(box, centre, here)
    if not steps:
        return None

    def short_runs(count: int, seed: int) -> Objective:
        events = max(1000, min(run.details["events"], simulated.request.max_events // (3 * count)))
        return simulated.variant(max_events=events, precision=1e-9, require=(), scenarios={}, seed=seed)

    def cost(objective: Objective, point: Floats) -> float:
        """NaN if the run was too short to trust."""
        near = box.choice(point)
        trusted = objective.evaluation(space.apply(near)).details.get("trusted")
        return goal.sign * objective(near).value if trusted else math.nan

    probe, move = short_runs(2 * len(steps), simulated.request.seed), np.zeros(box.size)
    try:
        for bend, step in steps:
            fall = cost(probe, centre - step) - cost(probe, centre + step)
            move += step * np.clip(np.nan_to_num(fall / (2 * bend)), -1, 1)
        moved = box.outcome(centre + move)
        if not (move.any() and moved and moved.feasible):
            return None
        # Judged on fresh random numbers, which both choices share, so that the move has not just fitted the noise.
        judge = short_runs(2, simulated.request.seed ^ 1)
        if not cost(judge, centre) - cost(judge, centre + move) > _LEAST_GAIN * abs(here):
            return None
        return outcome if (outcome := simulated(moved.choice)).feasible else None
    except UNSOLVABLE:
        return None


def _telling_steps(box: Box, centre: Floats, here: float) -> list[tuple[float, Floats]]:
    """For the coordinates that matter most: a step that costs a few per cent each way, and its second difference."""
    found = []
    for axis, direction in enumerate(np.eye(box.size)):
        for reach in _REACHES[min(centre[axis], 1 - centre[axis]) > _REACHES]:
            outcomes = [box.outcome(centre + side * reach * direction) for side in (-1, 1)]
            costs = [box.session.costs(each)[0] if each and each.stable else math.inf for each in outcomes]
            if (bend := sum(costs) - 2 * here) <= 2 * _RISE * abs(here):
                found += [(bend, reach * direction)] * bool(bend > 2 * _LEAST_GAIN * abs(here))
                break
    return sorted(found, key=lambda pair: pair[0], reverse=True)[:_MOST_REFINED]
