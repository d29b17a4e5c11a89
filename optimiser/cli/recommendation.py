"""What `run` and `size` share: run a study, write its reports, print it and set the exit status."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from optimiser.cli.common import check_outputs, show
from optimiser.cli.progress import Meter

if TYPE_CHECKING:
    from optimiser.api.request import RunRequest


def decide(
    request: "RunRequest",
    reports: Sequence[Path] | None,
    as_json: bool,
    inputs: Sequence[Path | None] = (),
    **options: Any,
) -> None:
    """`inputs` are the files, besides the study's own, that no report may replace."""
    from optimiser.reports.pages import summary_page
    from optimiser.studies.running import Options

    store = Path(options["storage"]) if options.get("storage") else None
    check_outputs(reports, [*request.study.files, *inputs, store])
    with Meter() as meter:
        request.study.objective.watch(meter.simulation)
        result = request.answer(
            Options(progress=meter.search, analyse=bool(reports or as_json) or "headroom", **options)
        )
    show(result.to_dict, lambda: summary_page(result), result.warnings, as_json)
    for path in reports or ():
        from optimiser.reports.writing import write_report

        write_report(result, path)
    if result.status == "infeasible":
        raise typer.Exit(1 if result.interrupted else 3)
