"""Running a study: search, check by simulation, explain, analyse."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any, Literal

from optimiser.documents import given, jsonable
from optimiser.errors import located
from optimiser.interrupts import clean_interrupts
from optimiser.models import fields, paths
from optimiser.notices import Notice
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice
from optimiser.search.engines import search
from optimiser.search.session import SIMULATED_TRIALS, Keeper, Session, UnreachableError
from optimiser.studies import recommendation, verification
from optimiser.studies.reading import TIME_LIMIT, TRIALS, Study, doubts_of
from optimiser.studies.result import ResultData
from optimiser.version import FORMAT

MOST_JOBS = 256


@dataclass(frozen=True)
class Options:
    """How to search. None takes the study file's setting, or else the default."""

    engine: str | None = None
    trials: int | None = None
    time_limit: float | str | None = None
    """In seconds, or with a unit."""
    verify: bool | None = None
    """Whether to check the answer by simulation. By default, only if an approximation could be wrong about it."""
    analyse: bool | Literal["headroom"] = True
    """Whether to work out headroom, sensitivity and naive advice; or the headroom alone."""
    storage: str | PathLike[str] | None = None
    jobs: int = 1
    scheduler: str | None = None
    progress: Callable[[Session], None] | None = None


def solve(study: Study, options: Options, name: str = "optimiser", near: Choice | None = None) -> ResultData:
    """`name` is that of the search within its store, and `near` a likely answer."""
    objective, options = study.objective, _with_defaults(study, options)
    with clean_interrupts(), ExitStack() as stack:
        session = search(_open_session(stack, objective, options, name), options.engine or "auto", near)
        result = recommendation.explain(session)
        try:
            if not study.unset:
                result = recommendation.with_current(result, session)
            if options.verify is not False and not result.interrupted:
                follow_up = partial(_follow_up, stack, session, options)
                result = verification.checked(result, session, follow_up, insist=bool(options.verify))
            stack.close()
            if options.analyse and not result.interrupted:
                from optimiser.studies.analysis import analyse

                result = analyse(result, objective, whole=options.analyse != "headroom")
        except KeyboardInterrupt:
            text = "The run was interrupted after the search, so its simulation check or analysis is missing."
            result = replace(result, interrupted=True, warnings=(*result.warnings, Notice("check.interrupted", text)))
    warnings = tuple(dict.fromkeys((*result.warnings, *doubts_of(study.fitted))))
    return replace(result, title=study.title, study=inputs_of(study, options), warnings=warnings)


def _with_defaults(study: Study, options: Options) -> Options:
    """The options with the study's settings in their gaps, and their numbers checked."""
    gaps = {
        name: getattr(study.search, name)
        for name in ("engine", "trials", "time_limit", "verify")
        if getattr(options, name) is None
    }
    options = replace(options, **gaps)
    for name, role in (("trials", TRIALS), ("time_limit", TIME_LIMIT), ("jobs", fields.integer(1, MOST_JOBS))):
        if (value := getattr(options, name)) is not None:
            with located(name):
                options = replace(options, **{name: role.parse(value, "s")})
    return options


def _open_session(stack: ExitStack, objective: Objective, options: Options, name: str) -> Session:
    """The store and the workers stay open until the `stack` is closed."""
    store = _open_store(stack, objective, options, name)
    seconds, workers = None if options.time_limit is None else float(options.time_limit), None
    if options.jobs > 1 or options.scheduler:
        from optimiser.search.workers import open_workers

        workers = stack.enter_context(open_workers(options.jobs, options.scheduler, seconds))
    session = Session(
        objective, trials=options.trials, seconds=seconds, store=store, workers=workers, progress=options.progress
    )
    if session.simulated and objective.method is None and objective.guide():  # it starts as a follow-up does
        session.grace = SIMULATED_TRIALS
    return session


def _open_store(stack: ExitStack, objective: Objective, options: Options, name: str) -> Keeper | None:
    if options.storage is None:
        return None
    from optimiser.search.store import Store

    return stack.enter_context(closing(Store(options.storage, objective, name)))


def _follow_up(stack: ExitStack, session: Session, options: Options, simulated: Objective) -> Session:
    """Simulated values are kept apart from the others in the store."""
    request = simulated.request
    name = f"optimiser-simulated-{request.seed}-{request.precision}-{request.max_events}"
    trials = options.trials or SIMULATED_TRIALS
    try:
        return session.follow_up(simulated, trials, _open_store(stack, simulated, options, name))
    except UnreachableError as error:  # it was there for the first search
        other = session.follow_up(simulated, trials)
        other.warn(Notice("search.no-store", f"{error} The search went on with no store."))
        return other


def inputs_of(study: Study, options: Options) -> dict[str, Any]:
    """The study as one table. The store and the workers do not change the answer, and may hold passwords."""
    objective = study.objective
    data = objective.to_data()
    for path in study.unset:
        above, _, last = path.rpartition(".")
        (paths.written_value(data["model"], above) if above else data["model"]).pop(last, None)
    request = objective.request
    settings = {
        "method": objective.method,
        "engine": options.engine,
        "seed": request.seed,
        "trials": options.trials,
        "time_limit": options.time_limit and f"{options.time_limit} s",
        "precision": request.precision,
        "max_events": request.max_events,
        "verify": options.verify,
    }
    optional = {
        "schedule": study.schedule.model_dump(mode="json", exclude_defaults=True),
        "shifts": [shift.model_dump(mode="json", exclude_defaults=True) for shift in study.shifts],
        "fitted": {kind: each.model_dump(mode="json", exclude_defaults=True) for kind, each in study.fitted.items()},
    }
    tables = {name: table for name, table in optional.items() if table}
    return {"format": FORMAT, "title": study.title, **jsonable(data), "search": given(settings), **tables}
