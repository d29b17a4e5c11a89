"""Local improvement: SciPy over the continuous fields, and single steps and swaps over the discrete ones."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from optimiser.markov.arrays import Floats
from optimiser.models.domains import Integers, Reals
from optimiser.objectives.knowledge import Prospect
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.bisection import bisect, find_line
from optimiser.search.session import Session

Score = Callable[[Outcome], float]
"""One number to minimise."""
_STEP = 1e-6
_INSIDE = 1e-9  # SLSQP ends on its constraints, to within rounding on either side


def rank(outcome: Outcome | None, score: Score) -> tuple[float, float]:
    return (math.inf, math.inf) if outcome is None else (outcome.violation, score(outcome))


class Box:
    """The continuous fields as a unit box, with the discrete ones held at `fixed`."""

    def __init__(self, session: Session, fixed: Choice) -> None:
        self.session, self.fixed = session, fixed
        self.domains = {path: session.space.domain(path, fixed) for path in session.space.continuous}
        self.size = sum(domain.size for domain in self.domains.values())

    def choice(self, point: Sequence[float] | Floats) -> Choice:
        # Rounding lets a share reach exactly zero, and makes a point that is met twice look the same.
        rest = np.round(point, 12).tolist()
        chosen = {path: each.from_unit([rest.pop(0) for _ in range(each.size)]) for path, each in self.domains.items()}
        return {**self.fixed, **chosen}

    def point(self, choice: Mapping[str, Any]) -> Floats:
        def coordinates(path: str) -> list[float]:
            unusable = choice[path] is None or (
                isinstance(self.domains[path], Reals) and not isinstance(choice[path], int | float)
            )
            return [0.5] * self.domains[path].size if unusable else self.domains[path].to_unit(choice[path])

        return np.array([x for path in self.domains for x in coordinates(path)])

    def outcome(self, point: Sequence[float] | Floats) -> Outcome | None:
        return self.session.outcome(self.choice(point))


def tune(session: Session, fixed: Choice, score: Score, hints: Sequence[Choice] = ()) -> bool:
    """Optimise the continuous fields with the discrete ones `fixed`. True if the result is proved best for those."""
    space, box = session.space, Box(session, fixed)
    prospect = Prospect(session.objective, fixed)
    if not box.size:
        return box.outcome([]) is not None
    if len(box.domains) == 1 and (line := find_line(session, space.continuous[0], fixed)):
        return bool(bisect(line).proof)
    model = prospect.models.get(None, space.model)
    here = space.of(model)
    starts = [*hints, *({**here, **start} for start in model.starts(box.domains)), here]
    for simpler in model.special_cases(box.domains):
        other = session.side_search(session.objective.variant(simpler, fixed=fixed))
        tune(other, {}, score)
        if other.front:
            best = other.space.apply(min(other.front, key=score).choice)
            starts.append({**here, **model.adopt(best, box.domains)})
    points = [box.point(start) for start in starts]
    if any(isinstance(domain, Reals) for domain in box.domains.values()) and not hints:
        count = (2 if session.simulated else 12) * box.size
        rng = np.random.default_rng(session.seed)
        points += list((rng.permuted(np.tile(np.arange(count), (box.size, 1)), axis=1).T + 0.5) / count)
    session.prefetch(map(box.choice, points))
    start = min(points, key=lambda point: rank(box.outcome(point), score))
    return _descend(box, start, score) and _convex(prospect, list(box.domains))


def _descend(box: Box, start: Floats, score: Score) -> bool:
    """True if it converged."""
    from scipy import optimize

    limits = [(0.0, 1.0)] * box.size
    first = box.outcome(start)
    if first is None or not first.stable or not all(math.isfinite(check.margin) for check in first.checks):
        options = {"maxfev": 100 * box.size, "xatol": 1e-4}

        def violation(point: Floats) -> float:
            return min(rank(box.outcome(point), score)[0], 1e6)

        def stop_once_stable(intermediate_result: Any) -> None:
            if intermediate_result.fun < 0.9:
                raise StopIteration

        start = optimize.minimize(
            violation, start, method="Nelder-Mead", bounds=limits, options=options, callback=stop_once_stable
        ).x
        first = box.outcome(start)
        if first is None or not first.stable:
            return False
    scale = abs(score(first)) if 0 < abs(score(first)) < math.inf else 1.0

    def measures(point: Floats) -> Floats:
        """The cost and then each margin, flattened so that the cliff at instability does not throw the steps."""
        outcome = box.outcome(point)
        if outcome is None or not outcome.stable:
            return np.array([100 + (outcome.violation if outcome else 1e3), *[-100.0] * len(first.checks)])
        values = [score(outcome) / scale, *(check.margin - _INSIDE for check in outcome.checks)]
        return np.asarray(np.arcsinh(np.clip(values, -1e30, 1e30)))

    def slopes(point: Floats) -> Floats:
        steps = np.diag(np.where(point + _STEP <= 1, _STEP, -_STEP))
        box.session.prefetch(box.choice(point + step) for step in steps)
        for step in steps:
            if not (outcome := box.outcome(point + step)) or not outcome.stable:
                step *= -1
        return np.array([(measures(point + step) - measures(point)) / step.sum() for step in steps]).T

    constraints = (
        [{"type": "ineq", "fun": lambda x: measures(x)[1:], "jac": lambda x: slopes(x)[1:]}] if first.checks else []
    )
    settings: dict[str, Any] = {
        "method": "SLSQP",
        "jac": lambda x: slopes(x)[0].copy(),
        "options": {"ftol": 1e-12, "maxiter": 200},
    }
    if box.session.simulated:  # differences over tiny steps would be all noise
        options = {"initial_tr_radius": 0.05, "final_tr_radius": 0.005, "maxfev": 8 * box.size + 4}
        settings = {"method": "COBYQA", "options": options}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = optimize.minimize(lambda x: measures(x)[0], start, bounds=limits, constraints=constraints, **settings)
    last = box.outcome(found.x)
    if last and first.feasible and not last.feasible:
        for back in (1e-8, 1e-6, 1e-4, 1e-2):
            if (inside := box.outcome(found.x + back * (start - found.x))) and inside.feasible:
                break
    return bool(found.success and last and last.feasible)


def _convex(prospect: Prospect, varied: Sequence[str]) -> bool:
    criteria = prospect.objective.criteria
    if not (prospect.models and prospect.declares) or len(criteria.goals) > 1 or criteria.goals[0].sign < 0:
        return False

    def convex(name: str) -> bool:
        return name in criteria.metrics and all(
            model.convex(criteria.metrics[name], varied) for model in prospect.models.values()
        )

    def fixed(name: str) -> bool:
        return all(prospect.name_trend(name, path) == 0 for path in varied)

    return criteria.goals[0].expression.is_convex(convex, fixed) and all(
        all(map(fixed, rule.limit.names())) and rule.subject.is_convex(convex if "<" in rule.relation else fixed, fixed)
        for rule in criteria.requirements
    )


def worth_tuning(session: Session, fixed: Choice) -> bool:
    """False if, whatever the continuous fields are, this discrete choice must miss a requirement or cost too much."""
    prospect = Prospect(session.objective, fixed)
    if not prospect.models:
        return True
    ranges = prospect.beyond((), prospect.rough, free=session.space.continuous)
    return prospect.may_meet(ranges) and not session.beaten(prospect.least_costs(ranges))


def polish(session: Session, score: Score) -> None:
    """From the best outcome so far, move while any neighbour is better."""
    space = session.space

    def leader() -> Outcome | None:
        return min(session.outcomes.values(), key=lambda outcome: rank(outcome, score), default=None)

    visited = None
    while (best := leader()) and best is not visited:
        visited, here = best, {path: best.choice[path] for path in space.discrete}
        if space.continuous:
            tune(session, here, score, [best.choice])
            visited = leader()
        for fixed in _moves(session, here):
            if not space.continuous:
                if session.promising(Prospect(session.objective, fixed)) or not session.front:
                    session.outcome(fixed)
            elif worth_tuning(session, fixed):
                reals = {path: best.choice[path] for path in space.continuous if isinstance(space.domains[path], Reals)}
                model = Prospect(session.objective, fixed).models.get(None)
                tune(session, fixed, score, [{**space.of(model), **reals}] if model else [])
            if leader() is not visited:
                break


def _moves(session: Session, here: Choice) -> Iterator[Choice]:
    """One step in one field; then trades, which is how a search moves along a binding requirement."""
    space = session.space
    for path in space.discrete:
        yield from space.neighbours(here, path)
    counts = {path: domain for path, domain in space.domains.items() if isinstance(domain, Integers)}
    for given, taken in (
        ((1, 1),) if space.continuous else ((1, 1), (1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2), (1, 4), (4, 1))
    ):
        for down, up in permutations(counts, 2):
            moved = {**here, down: here[down] - given * counts[down].step, up: here[up] + taken * counts[up].step}
            if moved[down] >= counts[down].low and moved[up] <= counts[up].high:
                yield moved


def scores(session: Session) -> Iterator[Score]:
    """Each goal alone; then, for a front, Chebyshev blends of them, scaled by the spread found so far."""
    count = len(session.objective.criteria.goals)
    for goal in range(count):
        yield lambda outcome, goal=goal: session.costs(outcome)[goal]  # type: ignore[misc]
    if count == 1 or len(session.front) < 2:
        return
    costs = np.array([session.costs(outcome) for outcome in session.front])
    ideal, spread = costs.min(axis=0), np.maximum(np.ptp(costs, axis=0), 1e-300)
    shares = np.linspace(0.1, 0.9, 9)
    blends = (
        np.column_stack([shares, 1 - shares])
        if count == 2
        else np.random.default_rng(session.seed).dirichlet([1] * count, 12)
    )
    for blend in blends:
        yield lambda outcome, blend=blend: float(np.max(blend * (session.costs(outcome) - ideal) / spread))  # type: ignore[misc]
