from pathlib import Path
from typing import Annotated, Any

import typer

from optimiser.api.sources import Sources
from optimiser.cli import common, log_options


@log_options.takes_logs("outages", "arrivals", "profile")
@common.takes_rules
@common.takes_sampling
def run(
    *,
    study: Annotated[Path, typer.Argument(help="A study file: TOML, YAML or JSON.")],
    logs: Sources,
    settings: common.Settings = None,
    require: Annotated[
        list[str] | None, typer.Option(help="One more requirement. With it, a plain model file is sized. Repeatable.")
    ] = None,
    reports: common.Reports = None,
    carry: Annotated[
        bool | None, typer.Option("--carry/--no-carry", help="Size the profile with its backlog carried.")
    ] = None,
    rules: dict[str, Any],
    method: common.Method = None,
    engine: Annotated[str | None, typer.Option(help="auto, scan, scipy or optuna.")] = None,
    trials: Annotated[int | None, typer.Option(help="The most candidates to solve.")] = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop searching after this, such as 2min.")
    ] = None,
    sampling: dict[str, Any],
    verify: common.Verify = None,
    storage: Annotated[
        str | None, typer.Option(help="A file or Optuna URL in which to keep the search, to resume it.")
    ] = None,
    jobs: Annotated[int, typer.Option(help="Solve on this many local processes.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")] = None,
    as_json: common.Json = False,
) -> None:
    """Search a study and recommend a configuration.

    With --arrivals or --outages, the search is on the logged history itself. With --profile as well, the schedule
    is held against each day of --arrivals.

    \b
    Example:
      optimiser run cluster-size.toml --set arrival_rate=600/min --report report.html
    """
    from optimiser.api.request import RunRequest
    from optimiser.cli.recommendation import decide

    search, schedule = {"method": method, **sampling}, {"carry": carry, **rules}
    request = RunRequest(study, common.read_settings(settings), search, logs, schedule, require or ())
    options = {"engine": engine, "trials": trials, "time_limit": time_limit, "verify": verify}
    decide(request, reports, as_json, logs.files, **options, storage=storage, jobs=jobs, scheduler=scheduler)
