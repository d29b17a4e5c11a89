from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from optimiser.cli import common


def evaluate(
    file: Annotated[Path, typer.Argument(help="A model or study file.")],
    method: common.Method = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metric", metavar="NAME", help='Also give this, such as response_p99 or "wait_within(20 s)". Repeatable.'
        ),
    ] = None,
    settings: common.Settings = None,
    seed: common.Seed = None,
    precision: common.Precision = None,
    max_events: common.MaxEvents = None,
    as_json: common.Json = False,
) -> None:
    """Give the metrics of one configuration.

    \b
    Example:
      optimiser evaluate cluster-size.toml --set servers=10 --metric response_p99
    """
    from optimiser.cli.progress import Meter
    from optimiser.errors import located
    from optimiser.models.evaluate import evaluate
    from optimiser.reports.evaluation_page import evaluation_page
    from optimiser.studies.reading import StudyReader, doubts_of

    overrides = common.given(method=method, seed=seed, precision=precision, max_events=max_events)
    reader = StudyReader(file, common.read_settings(settings), overrides)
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


def register(app: typer.Typer) -> None:
    app.command()(evaluate)
