"""The choices that could take a decision's place when an input moves."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from optimiser.models.domains import RealRange
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice
from optimiser.objectives.screening import Prospect
from optimiser.objectives.space import key
from optimiser.search.descent import Box
from optimiser.search.session import Session
from optimiser.studies.result import ResultData

NUDGES = (0.03, 0.1)
WORTH = 0.01
"""The best value of a continuous field moves with every input, so it has changed only when a nudge gains this much."""
_MOST_RIVALS = 70
_MOST_SEARCHED = 200
_MOST_NEARBY = 800
_FURTHEST = 6
_OF_EACH = 30


def searchable(result: ResultData, objective: Objective) -> bool:
    """Whether the whole search is light enough to run again at the end of every range."""
    space = objective.space
    if result.status != "optimal" or result.front or space.continuous or not space.domains:
        return False
    return space.likely_size <= _MOST_SEARCHED or result.proof.startswith("bisection")


def rivals(result: ResultData, objective: Objective, *, searching: bool) -> list[Choice]:
    """Single steps; and, unless a search will find the rest, the likeliest of the other choices."""
    space, choice = objective.space, result.choice
    found = [step for path in space.discrete for step in space.neighbours(choice, path)[:_MOST_RIVALS]]
    if not searching:
        found += [*_nudges(objective, choice), *_trades(objective, choice)]
        if not space.continuous:
            found += [outcome.choice for outcome in sorted(result.candidates, key=lambda each: each.violation)]
    unique = {key(parsed): parsed for parsed in map(space.parse, found) if parsed != choice}
    return list(unique.values())[:_MOST_RIVALS]


def _trades(objective: Objective, choice: Choice) -> list[Choice]:
    """Of the mixes of counts nearby: the fullest that cost less, and the cheapest dearer ones that might work."""
    counts = objective.space.counts
    reach = min(_FURTHEST, int((_MOST_NEARBY ** (1 / len(counts)) - 1) / 2)) if len(counts) > 1 else 0
    lines = []
    for path, each in counts.items():
        around = (choice[path] + steps * each.step for steps in range(-reach, reach + 1))
        lines.append([value for value in around if each.low <= value <= each.high])
    mixes = (Prospect(objective, {**choice, **dict(zip(counts, mix, strict=True))}) for mix in product(*lines))
    costed = [(each.least_costs(each.rough), each) for each in mixes if each.stable]
    own = (decision := Prospect(objective, choice)).least_costs(decision.rough)
    affordable = {key(each.choice): each for cost, each in costed if cost < own}
    fullest = (
        each
        for each in affordable.values()
        if not any(key({**each.choice, path: each.choice[path] + counts[path].step}) in affordable for path in counts)
    )
    cheaper = sorted(fullest, key=lambda each: each.models[None].stability().load)
    dearer = (each for cost, each in sorted(costed, key=lambda pair: pair[0]) if cost >= own)
    hopeful = (each for each in dearer if each.may_meet(each.bounded))
    return [each.choice for each in (*cheaper[:_OF_EACH], *islice(hopeful, _OF_EACH))]


def _nudges(objective: Objective, choice: Choice) -> Iterator[Choice]:
    box = Box(Session(objective), choice)
    centre = box.point(choice)
    for path, domain in box.domains.items():
        if isinstance(domain, RealRange):
            for size, sign in product((1.2 * WORTH, *NUDGES), (-1, 1)):
                yield {**choice, path: min(domain.high, max(domain.low, choice[path] * (1 + sign * size)))}
        else:
            for size, sign, axis in product(NUDGES, (-1, 1), np.eye(box.size)[box.mask([path])]):
                yield {**choice, path: box.choice(np.clip(centre + sign * size * axis, 0, 1))[path]}
