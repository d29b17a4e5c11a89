"""Refining a choice of continuous fields on the slope that simulation finds."""

import math

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import UNSOLVABLE
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.descent import Box
from optimiser.search.session import Session

_MOST_REFINED = 8
_RISE = 0.05
_LEAST_GAIN = 0.001
_REACHES = 0.1 / 2.0 ** np.arange(8)


def refine(session: Session, approximate: Objective, choice: Choice) -> Outcome | None:
    """A nearby choice of the continuous fields that the session's simulation finds better, if there is one.

    Each coordinate is simulated a step either side, on common random numbers, so that the difference is far less
    noisy than either value. That gives the true slope. The approximation gives the curvature, which noise would ruin.
    """
    simulated, space, goal = session.objective, session.space, approximate.criteria.goals[0]
    box = Box(session.side_search(approximate), choice)
    run = simulated.evaluation(space.apply(choice))
    if not box.size or "events" not in run.details:
        return None
    centre, here = box.point(choice), goal.sign * approximate(choice).value
    steps = _telling_steps(box, centre, here)
    if not steps:
        return None

    def short_runs(count: int, seed: int) -> Objective:
        events = max(1000, min(run.details["events"], simulated.request.max_events // (3 * count)))
        return simulated.brief(events, precision=1e-9, require=(), scenarios={}, seed=seed)

    def cost(objective: Objective, point: Floats) -> float:
        """NaN if the run was too short to trust."""
        session.check_clock()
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
        return session.outcome(moved.choice)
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
                if bend > 2 * _LEAST_GAIN * abs(here):
                    found.append((bend, reach * direction))
                break
    return sorted(found, key=lambda pair: pair[0], reverse=True)[:_MOST_REFINED]
