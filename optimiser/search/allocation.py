"""The `allocation` engine, for counts that a kind lists as `allocated`, such as the buffers of a line."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.models.domains import IntegerRange
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.objectives.space import key
from optimiser.search.bisection import UNBOUNDED
from optimiser.search.marginal import Allocator
from optimiser.search.scan import Outgrown, confirm
from optimiser.search.session import UNSOLVABLE, Session, Verdict

_MOST_TO_PROVE, _PROOF_EFFORT = 30_000, 15_000.0
_CORRECTIONS = 5
_SIMULATED_POINTS = 12
_BLENDS = 14
_FRONT_EFFORT, _MOST_FRONT_SOLVES = 8000.0, 1500


def suits(session: Session) -> bool:
    """One count alone is better bisected."""
    domains, names = session.space.domains, session.objective.model.allocated
    return len(domains) > 1 and all(
        isinstance(domain, IntegerRange) and path.rpartition(".")[2] in names for path, domain in domains.items()
    )


def allocate(session: Session, near: Choice | None = None) -> Verdict:
    """Finds a good choice, or front. Where there are few others, it goes on to prove that none is better."""
    guide = session.objective.variant(method=None)
    if session.simulated and not guide.simulates(guide.model):
        _guided(session, session.side_search(guide), near)
    elif len(session.objective.criteria.goals) > 1:
        _trace_front(session)
    else:
        allocator = Allocator(session, partial(_cost, session))
        if (best := allocator.best_of([near] if near else _starts(allocator))) and session.front:
            session.prefer(best)
    if len(session.objective.criteria.goals) == 1 and session.front and (unbounded := _unbounded(session)):
        return Verdict(caveat=UNBOUNDED.format(unbounded[0]))
    if session.space.likely_size <= _MOST_TO_PROVE and not session.simulated:
        with suppress(Outgrown):
            return Verdict(confirm(session, _PROOF_EFFORT).proof)
    return Verdict()


def _cost(session: Session, outcome: Outcome) -> float:
    return session.costs(outcome)[0]


def _unbounded(session: Session) -> list[str]:
    """The paths with no top that the goal wants more of, and that no requirement holds back."""
    best, criteria = session.front[0], session.objective.criteria
    prospect, goal = Prospect(session.objective.variant(method=None), best.choice), criteria.goals[0]
    return [
        path
        for path, domain in session.space.domains.items()
        if isinstance(domain, IntegerRange) and domain.open_ended
        if best.choice[path] >= domain.high
        or (
            prospect.trend(goal.expression, path) == -goal.sign
            and all(prospect.trend(rule.slack, path) in (0, 1) for rule in criteria.requirements)
        )
    ]


def _starts(allocator: Allocator) -> list[Choice]:
    """The least of everything, and the best of the model's suggestions, which can cross a plateau of single steps."""
    session, lowest = allocator.session, allocator.lowest
    best = None
    for start in session.space.model.starts(session.space.domains):
        choice = {
            path: min(each.values, key=lambda value: abs(value - start[path])) if path in start else each.low
            for path, each in allocator.ranges.items()
        }
        if session.promising(Prospect(session.objective, choice)) and (found := allocator.outcome(choice)):
            best = min(best or found, found, key=allocator.rank)
    return [lowest, best.choice] if best and best.choice != lowest else [lowest]


def _trace_front(session: Session) -> None:
    """Each goal alone, then blends of them, and then the neighbours of the points that these leave on the front."""
    count = len(session.objective.criteria.goals)
    for goal in range(count):
        allocator = Allocator(session, lambda outcome, goal=goal: session.costs(outcome)[goal])  # type: ignore[misc]
        for start in filter(None, map(allocator.outcome, _starts(allocator))):
            allocator.descend(start)
    if len(session.front) < 2:
        return
    ideal, spread = np.min([session.costs(outcome) for outcome in session.front], axis=0), session.spread
    odds = np.geomspace(0.03, 300, _BLENDS)
    pairs = np.column_stack([np.ones(_BLENDS), odds])
    for blend in [*pairs, *pairs[:, ::-1]] if count == 2 else np.random.default_rng(session.seed).random((30, count)):

        def blended(outcome: Outcome, blend: np.ndarray = blend) -> float:
            return float(blend @ ((session.costs(outcome) - ideal) / spread))

        Allocator(session, blended).descend(min(session.front, key=blended))
    enough = session.evaluations + min(_MOST_FRONT_SOLVES, _FRONT_EFFORT / session.space.model.effort())
    explored: set[str] = set()
    while session.evaluations < enough and (fresh := [o for o in session.front if key(o.choice) not in explored]):
        centre = np.array(session.costs(session.knee))
        point = min(fresh, key=lambda outcome: float(np.abs((session.costs(outcome) - centre) / spread).sum()))
        explored.add(key(point.choice))
        for move in allocator.moves:
            if (choice := allocator.moved(point.choice, move)) and session.promising(
                Prospect(session.objective, choice)
            ):
                session.outcome(choice)


def _guided(session: Session, guide: Session, near: Choice | None) -> None:
    """Searches the analytic `guide`, simulates its answer, shifts its requirements by the difference, and repeats."""
    if len(session.objective.criteria.goals) > 1:
        _trace_front(guide)
        front = sorted(guide.front, key=guide.costs)
        for place in np.unique(np.linspace(0, len(front) - 1, _SIMULATED_POINTS if front else 0).round()):
            session.outcome(front[int(place)].choice)
        return
    allocator = Allocator(guide, partial(_cost, guide))
    predicted = guide.outcome(near) if near else allocator.best_of(_starts(allocator))
    for _ in range(_CORRECTIONS):
        if not predicted or key(predicted.choice) in session.outcomes or not session.outcome(predicted.choice):
            break
        with suppress(*UNSOLVABLE):
            allocator.adjust = partial(_shifted, _errors(session.objective, guide.objective(predicted.choice)))
        predicted = allocator.best_of([predicted.choice])


def _errors(simulated: Objective, predicted: Outcome) -> list[float]:
    """For each check, what to add to its predicted slack to get the least that simulation allows."""
    slacks = [
        rule.slack.interval(simulated.ranges(model, simulated.evaluation(model).intervals))[0]
        for model in simulated.configurations(predicted.choice).values()
        for rule in simulated.criteria.requirements
    ]
    return np.nan_to_num(np.subtract(slacks, [check.slack for check in predicted.checks]), posinf=0, neginf=0).tolist()


def _shifted(errors: list[float], outcome: Outcome) -> Outcome:
    checks = tuple(
        replace(check, slack=(slack := check.slack + error), margin=slack / (abs(check.limit) or 1), met=slack >= 0)
        if error
        else check
        for check, error in zip(outcome.checks, errors, strict=False)
    )
    return replace(outcome, checks=checks, feasible=not outcome.problem and all(check.met for check in checks))
