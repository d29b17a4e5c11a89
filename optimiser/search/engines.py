"""The one way into every engine, and the choice among them."""

import math
from contextlib import suppress
from dataclasses import dataclass

from optimiser.errors import UNSOLVABLE, InputError, quote, suggest
from optimiser.models.domains import RealRange
from optimiser.notices import Notice
from optimiser.objectives.effort import DEAR, effort
from optimiser.objectives.outcome import Choice
from optimiser.search import allocation, local
from optimiser.search.bisection import UNBOUNDED, bisect_likely, find_only_line
from optimiser.search.scan import Outgrown, scan
from optimiser.search.scipy_engine import enumerable, scipy_engine
from optimiser.search.session import Outage, Session, Stop, Verdict
from optimiser.units import format_count

ENGINES = ("scan", "scipy", "optuna")
SMALL_SPACE = 30_000
_FEW_SIMULATIONS = 20


@dataclass(frozen=True)
class Conclusion:
    engine: str
    proof: str
    warnings: tuple[str, ...]
    interrupted: bool


def choose(session: Session) -> str:
    space = session.space
    if space.continuous:
        single = len(session.objective.criteria.goals) == 1
        return "scipy" if enumerable(session) and (single or not space.discrete) else "optuna"
    if space.likely_size <= SMALL_SPACE:
        return "scan"
    return "scan" if find_only_line(session, likely=True) else "optuna"


def _optuna(session: Session) -> Verdict:
    from optimiser.search.optuna_engine import optuna_engine  # Optuna is slow to import

    return optuna_engine(session)


def _is_dear(session: Session) -> bool:
    """Whether a solve of a pool that is just large enough costs several estimates."""
    model = session.objective.model
    if model.capacity_field in session.space.domains and 1 <= (load := model.stability().load) < math.inf:
        with suppress(InputError):
            model = model.with_changes({model.capacity_field: int(load * model.written(model.capacity_field)) + 1})
    return effort(session.objective, model) > DEAR


def _likely_answer(session: Session) -> Choice | None:
    """Where to start a slow search: the answer of a quick method, or else the model's suggestion."""
    objective, space = session.objective, session.space
    if not space.discrete or len(objective.criteria.goals) > 1:
        return None
    quick = objective.estimated()
    first = next((method for method in objective.model.available_methods().values() if not method.random), None)
    if first is None or (objective.model.estimator and not quick):  # there is nothing quicker to ask
        start = next(iter(objective.model.starts(space.domains)), None)
        guess = {**space.of(objective.model), **start} if start else None
        return space.parse(guess) if guess and (first is None or space.holds(guess)) else None
    if not session.simulated and not (quick and find_only_line(session, likely=True) and _is_dear(session)):
        return None
    with suppress(*UNSOLVABLE):  # the first method takes times as exponential where it has to
        analytic = session.side_search(quick or objective.variant(method=first))
        if search(analytic).interrupted:
            raise KeyboardInterrupt
        return analytic.best.choice if analytic.best else None
    return None


def _walk(session: Session, near: Choice | None) -> bool:
    """Simulating every candidate would take hours, so walk from a likely answer. True if that found one."""
    objective, space = session.objective, session.space
    if not (near and session.simulated and space.discrete) or len(objective.criteria.goals) > 1:
        return False
    if find_only_line(session) or (space.likely_size <= _FEW_SIMULATIONS and choose(session) != "optuna"):
        return False
    local.walk(session, near)
    return bool(session.front)


def search(session: Session, engine: str = "auto", near: Choice | None = None) -> Conclusion:
    """Run an engine to its end, its budget or Ctrl-C. What it found is in the session.

    It may start from `near`, a likely answer.
    """
    if engine not in ("auto", *ENGINES):
        raise InputError(f"is {quote(engine)}. {suggest(engine, ['auto', *ENGINES])}", "engine")
    name = "scan" if not session.space.domains else choose(session) if engine == "auto" else engine
    interrupted = False
    try:
        allocating = engine == "auto" and allocation.suits(session)
        near = near or (_likely_answer(session) if engine == "auto" and not allocating else None)
        if allocating:
            name = "allocation"
            verdict = allocation.allocate(session, near)
        elif engine == "auto" and _walk(session, near):
            name, verdict = "local", Verdict()
        elif name == "scan":
            try:
                likely = bisect_likely(session, near) if engine == "auto" else None
                verdict = likely or scan(session, near, patient=engine == "scan")
            except Outgrown:
                name = "optuna"
        if name in ("scipy", "optuna"):
            verdict = scipy_engine(session) if name == "scipy" else _optuna(session)
        with suppress(Stop, *UNSOLVABLE):
            local.widen_margins(session)
    except Stop as stop:
        verdict = Verdict(caveat=f"The search stopped at {stop}, so a better answer may exist.")
    except Outage as outage:
        verdict, interrupted = Verdict(caveat=Notice("search.outage", str(outage))), True
    except KeyboardInterrupt:
        verdict, interrupted = Verdict(caveat="The search was interrupted. This is the best found so far."), True
    except UNSOLVABLE:
        if not session.front:
            raise
        verdict = Verdict()
    proof, warnings = verdict.proof, [verdict.caveat] if verdict.caveat else []
    if not (warnings or proof) and len(session.front) == 1:
        warnings = [
            UNBOUNDED.format(path)
            for path, domain in session.space.domains.items()
            if isinstance(domain, RealRange)
            and domain.open_ended
            and domain.to_unit(session.front[0].choice[path])[0] in (0, 1)
        ]
    if doubts := session.doubts() if session.front else list(session.failures.values()):
        first = doubts[0]
        if not session.front and not interrupted:
            raise first
        proof = ""
        warnings.append(f"{format_count(len(doubts), 'candidate')} could not be solved and might be better: {first}")
    valueless = not session.front and any(outcome.lacks_only_a_value for outcome in session.outcomes.values())
    methods = session.objective.model.available_methods().values()
    inexact = {method.name for method in methods if method.random or method.estimates}
    if valueless or session.simulated or any(outcome.method in inexact for outcome in session.outcomes.values()):
        proof = ""
    return Conclusion(name, proof, (*session.warnings, *warnings), interrupted)
