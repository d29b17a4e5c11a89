from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from optimiser.cli import common, log_options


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
    changes = common.read_settings(settings)
    reader = StudyReader(file, changes, overrides)
    rules = common.given(target=target, shift_end=shift_end, wrap=wrap)
    if logs.profile is not None:
        from optimiser.api.schedule import evaluate_schedule
        from optimiser.reports.writing import write_page

        common.check_outputs(reports, [*reader.sources(), *logs.files])
        keywords = overrides | rules | logs.reading
        judged = evaluate_schedule(
            file, logs.profile, metrics or (), changes=changes, arrivals=logs.arrivals, **keywords
        )
        common.show(judged.to_dict, judged.page, judged.warnings, as_json)
        for path in reports or ():
            write_page(judged.page(), path, judged.to_dict(), judged.schedule.rows(), "Schedule")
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
