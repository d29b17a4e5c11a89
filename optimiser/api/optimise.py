"""`optimise` and `run`."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from optimiser.api.request import RunRequest
from optimiser.api.sources import Sources
from optimiser.errors import InputError, quote
from optimiser.interpretations import warns_of_interpretations
from optimiser.objectives.objective import Objective
from optimiser.reports.result import Result
from optimiser.search.session import Session
from optimiser.studies.reading import Source, Study
from optimiser.studies.running import Options, solve

if TYPE_CHECKING:
    from optimiser.tables.table import Source as LogSource


@warns_of_interpretations
def optimise(
    objective: Objective,
    *,
    engine: str | None = None,
    trials: int | None = None,
    time_limit: float | str | None = None,
    verify: bool | None = None,
    analyse: bool | Literal["headroom"] = True,
    storage: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Session], None] | None = None,
) -> Result:
    """The best choice for `objective`, with the evidence for it.

    Args:
        objective: The model or function, what to ask of it, and what may change.
        engine: "auto" (the default), "scan", "scipy" or "optuna".
        trials: The most candidates to solve.
        time_limit: When to stop searching, in seconds or with a unit, such as "2 min".
        verify: Whether to check the answer by simulation. By default, only if it rests on an approximation.
        analyse: Whether to work out headroom, sensitivity and naive advice. "headroom" asks for that alone.
        storage: A file or an Optuna URL in which to keep the search, so that it can resume.
        jobs: The number of local processes to solve on. A script that sets it must make the call under
            `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to solve on.
        progress: Called with the search's session after each candidate.
    """
    if not isinstance(objective, Objective):
        raise InputError(f"is {quote(objective)}. Give an Objective, or a study to `run`.", "objective")
    options = Options(engine, trials, time_limit, verify, analyse, storage, jobs, scheduler, progress)
    return Result.of(solve(Study(objective, unset=objective.unset), options))


def run(
    study: Source | Mapping[str, Any] | Study,
    changes: Mapping[str, Any] | None = None,
    *,
    profile: "LogSource | None" = None,
    outages: "LogSource | None" = None,
    arrivals: "LogSource | None" = None,
    carry: bool | None = None,
    target: str | None = None,
    shift_end: str | None = None,
    wrap: bool | None = None,
    method: str | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    max_events: int | str | None = None,
    engine: str | None = None,
    trials: int | None = None,
    time_limit: float | str | None = None,
    verify: bool | None = None,
    analyse: bool | Literal["headroom"] = True,
    storage: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Session], None] | None = None,
    **reading: Any,
) -> Result:
    """Search a study and recommend a configuration. An argument that is None takes the study's own setting.

    Args:
        study: The path of a study file, a table of the same form, or a `Study` from `load_study`.
        changes: Values for dotted paths of the model, such as {"arrival_rate": "600/min"}.
        profile: A table of the load in each interval. It asks for a schedule.
        outages: A log of outages. With it or with `arrivals`, the search is on the history itself.
        arrivals: A log of requests, or of counts. With `profile`, the schedule is held against each of its days.
        carry: Whether to size a profile with its backlog carried, and not as a steady state in each interval.
        target, shift_end, wrap: As for `evaluate_schedule`.
        method: The name of the method that evaluates each candidate, such as "exact" or "simulation". With logs it
            is "simulation" or "per-period".
        seed: The seed of anything random.
        precision: The relative half-width of the 95% intervals at which a simulation stops, such as "1%".
        max_events: The event budget of one simulation.
        engine, trials, time_limit, verify, analyse, storage, jobs, scheduler, progress: As for `optimise`.
        reading: The log flags, such as `fleet_size=24`.
    """
    search = {"method": method, "seed": seed, "precision": precision, "max_events": max_events}
    rules = {"carry": carry, "target": target, "shift_end": shift_end, "wrap": wrap}
    options = Options(engine, trials, time_limit, verify, analyse, storage, jobs, scheduler, progress)
    if reading and profile is None and outages is None and arrivals is None:
        raise TypeError(f"run() got an unexpected keyword argument {next(iter(reading))!r}")
    logs = Sources(reading, outages, arrivals, profile)
    return RunRequest(study, changes or {}, search, logs, rules).answer(options)
