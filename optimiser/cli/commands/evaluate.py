from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from optimiser.api.sources import Sources
from optimiser.cli import common, log_options
from optimiser.documents import given


@log_options.takes_logs("profile", "arrivals")
@common.takes_rules
@common.takes_sampling
def evaluate(
    *,
    file: Annotated[Path, typer.Argument(help="A model or study file.")],
    logs: Sources,
    method: common.Method = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metric", metavar="NAME", help='Also give this, such as response_p99 or "wait_within(20 s)". Repeatable.'
        ),
    ] = None,
    settings: common.Settings = None,
    rules: dict[str, Any],
    reports: common.Reports = None,
    sampling: dict[str, Any],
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

    overrides = {"method": method, **sampling}
    changes = common.read_settings(settings)
    reader = StudyReader(file, changes, overrides)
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
    if unused := [*given(rules | {"arrivals": logs.arrivals, "report": reports or None}), *logs.reading]:
        flag = "column" if unused[0] == "columns" else unused[0].replace("_", "-")
        raise InputError("is for a varying load. Give --profile too.", f"--{flag}")
    model, search = reader.model(), reader.search
    # A method named here may not give what the study's objective asks for, and should still give what it can.
    wanted = metrics or ([] if method else reader.wanted_metrics())
    with Meter() as meter, located(file=str(file)):
        found = evaluate(model, wanted, search.method, **search.sampling, progress=meter.simulation)
    found = replace(found, warnings=(*found.warnings, *doubts_of(reader.fitted)))
    common.show(found.to_dict, lambda: evaluation_page(found, reader.file.title, wanted), found.warnings, as_json)
