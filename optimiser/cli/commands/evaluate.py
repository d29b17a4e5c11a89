from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimiser.cli import common, log_options

if TYPE_CHECKING:
    from optimiser.studies.reading import StudyReader


@log_options.takes_logs("profile", "arrivals")
def evaluate(
    file: Annotated[Path, typer.Argument(help="A model or study file.")],
    logs: log_options.Logs,
    method: common.Method = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metric", metavar="NAME", help='Also give this, such as response_p99 or "wait_within(20 s)". Repeatable.'
        ),
    ] = None,
    settings: common.Settings = None,
    target: common.Target = None,
    shift_end: common.ShiftEnd = None,
    wrap: common.Wrap = None,
    reports: common.Reports = None,
    seed: common.Seed = None,
    precision: common.Precision = None,
    max_events: common.MaxEvents = None,
    as_json: common.Json = False,
) -> None:
    """Give the metrics of one configuration.

    With --profile, judge its column of servers with the backlog carried, and against each day of any --arrivals.

    \b
    Example:
      optimiser evaluate cluster-size.toml --set servers=10 --metric response_p99
    """
    from optimiser.cli.progress import Meter
    from optimiser.errors import InputError, located
    from optimiser.models.evaluate import evaluate
    from optimiser.reports.evaluation_page import evaluation_page
    from optimiser.studies.reading import StudyReader, doubts_of

    overrides = common.given(method=method, seed=seed, precision=precision, max_events=max_events)
    reader = StudyReader(file, common.read_settings(settings), overrides)
    rules = common.given(target=target, shift_end=shift_end, wrap=wrap)
    if logs.profile is not None:
        _evaluate_schedule(reader, logs, rules, metrics or [], reports, as_json)
        return
    if unused := [*rules, *common.given(arrivals=logs.arrivals, report=reports or None), *logs.reading]:
        flag = "column" if unused[0] == "columns" else unused[0].replace("_", "-")
        raise InputError("is for a varying load. Give --profile too.", f"--{flag}")
    model, search = reader.model(), reader.search
    # A method named here may not give what the study's objective asks for, and should still give what it can.
    wanted = metrics or ([] if method else reader.wanted_metrics())
    with Meter() as meter, located(file=str(file)):
        found = evaluate(
            model,
            wanted,
            search.method,
            seed=search.seed,
            precision=search.precision,
            max_events=search.max_events,
            progress=meter.simulation,
        )
    found = replace(found, warnings=(*found.warnings, *doubts_of(reader.fitted)))
    common.show(found.to_dict, lambda: evaluation_page(found, reader.file.title, wanted), found.warnings, as_json)


def _evaluate_schedule(
    reader: "StudyReader",
    logs: log_options.Logs,
    rules: dict[str, Any],
    metrics: list[str],
    reports: list[Path] | None,
    as_json: bool,
) -> None:
    from optimiser.logs.reading import Reading
    from optimiser.reports.schedule_evaluation import ScheduleEvaluation
    from optimiser.reports.writing import write_page
    from optimiser.studies.schedule.evaluation import evaluate_given
    from optimiser.studies.schedule.load import read_load

    assert logs.profile is not None
    common.check_outputs(reports, [*reader.sources(), *logs.files])
    load = read_load(logs.profile, logs.arrivals, reader.file.time_unit, Reading(**logs.reading))
    found = ScheduleEvaluation(**vars(evaluate_given(reader, load, reader.file.schedule.overridden(**rules), metrics)))
    common.show(found.to_dict, found.page, found.warnings, as_json)
    for path in reports or ():
        write_page(found.page(), path, found.to_dict(), found.schedule.rows(), "Schedule")


def register(app: typer.Typer) -> None:
    app.command()(evaluate)
