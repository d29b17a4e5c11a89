"""The `scipy` engine: SLSQP on continuous fields, for each discrete choice if they are few, else evolution first."""

from collections.abc import Sequence
from typing import Any

from optimiser.arrays import Floats
from optimiser.models.domains import Domain
from optimiser.objectives import adapters
from optimiser.objectives.screening import Prospect
from optimiser.search import local
from optimiser.search.descent import Score, rank
from optimiser.search.session import Session, Verdict

MOST_COMBINATIONS = 64


def enumerable(session: Session) -> bool:
    space = session.space
    return not space.open_counts and space.count(space.discrete) <= MOST_COMBINATIONS


def scipy_engine(session: Session) -> Verdict:
    proved = enumerable(session)
    for score in local.scores(session):
        if enumerable(session):
            proved &= _each_combination(session, score)
        else:
            _evolve(session, score)
            local.polish(session, score)
    if not proved or (session.space.continuous and len(session.objective.criteria.goals) > 1):
        return Verdict()
    if not session.space.continuous:
        return Verdict("enumeration")
    each = ", for each choice of the others" if session.space.discrete else ""
    return Verdict(f"monotonicity or convexity in the continuous fields{each}")


def _each_combination(session: Session, score: Score) -> bool:
    def values(path: str, domain: Domain) -> Sequence[Any]:
        return getattr(domain, "values", ())

    def least_cost(prospect: Prospect) -> tuple[float, ...]:
        return prospect.least_costs(prospect.rough) if prospect.models else ()

    prospects = [Prospect(session.objective, fixed) for fixed in session.space.grid(session.space.discrete, values, {})]
    results = [
        local.tune(session, prospect.choice, score)
        for prospect in sorted(prospects, key=least_cost)
        if local.worth_tuning(session, prospect.choice)
    ]
    return all(results)


def _evolve(session: Session, score: Score) -> None:
    from scipy.optimize import differential_evolution

    space = session.space

    def costs(function: Any, vectors: Sequence[Floats]) -> list[float]:
        """A whole generation at once. A choice whose bounds show that it cannot win is scored by those alone."""
        prospects = [Prospect(session.objective, adapters.decode(space, vector)) for vector in vectors]
        floors = [_beaten_floor(session, prospect) for prospect in prospects]
        session.prefetch(each.choice for each, floor in zip(prospects, floors, strict=True) if floor is None)
        return [function(vector) if floor is None else floor for vector, floor in zip(vectors, floors, strict=True)]

    def cost(vector: Floats) -> float:
        violation, value = rank(session.outcome(adapters.decode(space, vector)), score)
        return adapters.BARRIER * (1 + min(violation, 1e6)) if violation else value

    bounds = adapters.bounds(space)
    generations = 30 if session.trials is None else max(1, min(30, session.trials // (20 * len(bounds))))
    whole = [path in space.discrete for path, domain in space.domains.items() for _ in range(domain.size)]
    differential_evolution(
        cost, bounds, integrality=whole, seed=session.seed % 2**32, popsize=10, maxiter=generations,
        tol=1e-6, polish=False, updating="deferred", workers=costs,
    )  # fmt: skip


def _beaten_floor(session: Session, prospect: Prospect) -> float | None:
    if len(session.objective.criteria.goals) > 1 or not prospect.stable:
        return None
    least = prospect.least_costs(prospect.bounded)
    return least[0] if session.beaten(least) else None
