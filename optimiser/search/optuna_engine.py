"""The `optuna` engine: TPE proposes, bounds dismiss what they can without a solve, and the best is polished."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import optuna

from optimiser.objectives import adapters
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.search import local
from optimiser.search.session import Session, Verdict

DEFAULT_TRIALS = 200
_BATCH = 4  # asked at a time even with one worker, so that up to this many workers get the same answer
_POLISH_SHARE = 0.25


@contextmanager
def quiet() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(level)


def optuna_engine(session: Session) -> Verdict:
    objective = session.objective
    asks = DEFAULT_TRIALS if session.trials is None else math.ceil(session.trials * (1 - _POLISH_SHARE))
    with quiet():
        sampler = optuna.samplers.TPESampler(seed=session.seed % 2**32)
        study = optuna.create_study(sampler=sampler, directions=objective.directions)
        while asks > 0:
            trials = [study.ask() for _ in range(min(asks, max(_BATCH, session.width)))]
            asks -= len(trials)
            prospects = [
                Prospect(objective, _stabilised(session, adapters.suggest(trial, session.space))) for trial in trials
            ]
            wanted = [not prospect.stable or session.promising(prospect) for prospect in prospects]
            session.prefetch(prospect.choice for prospect, solve in zip(prospects, wanted, strict=True) if solve)
            for trial, prospect, solve in zip(trials, prospects, wanted, strict=True):
                session.check_clock()
                outcome = session.outcome(prospect.choice) if solve else _dismissed(session, prospect)
                if outcome is None:
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)
                else:
                    study.tell(trial, adapters.report(trial, outcome, objective.criteria.goals))
    for score in local.scores(session):
        local.polish(session, score)
    return Verdict()


def _stabilised(session: Session, choice: Choice) -> Choice:
    """The stable set of routing shares can be too thin to hit by chance, so an unstable one takes the model's own."""
    prospect = Prospect(session.objective, choice)
    if not session.space.continuous or not prospect.models or prospect.stable:
        return choice
    return {**choice, **next(iter(prospect.models[None].starts(session.space.continuous)), {})}


def _dismissed(session: Session, prospect: Prospect) -> Outcome:
    """What the sampler is told of a choice that its bounds rule out. It never reaches the session."""
    if known := session.known(session.space.parse(prospect.choice)):
        return known
    criteria, ranges = session.objective.criteria, prospect.guessed
    values = tuple(goal.sign * cost for goal, cost in zip(criteria.goals, prospect.least_costs(ranges), strict=True))
    better_high = {name for name, metric in criteria.metrics.items() if not metric.higher_is_worse}
    checks: list[Check] = []
    for scenario, each in ranges.items():
        at_best = {name: ends[name in better_high] for name, ends in each.items()}
        checks += [rule.check(at_best, scenario) for rule in criteria.requirements]
    feasible = all(check.met for check in checks)
    return Outcome(prospect.choice, values, feasible, stable=True, load=0.0, checks=tuple(checks))
