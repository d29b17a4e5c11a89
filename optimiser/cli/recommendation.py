"""What `run` and `size` share: run a study, write its reports, print it and set the exit status."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from optimiser.cli.common import check_outputs, show
from optimiser.cli.progress import Meter

if TYPE_CHECKING:
    from optimiser.studies.reading import Study


def decide(study: "Study", reports: Sequence[Path] | None, as_json: bool, **options: Any) -> None:
    from optimiser.api.optimise import run
    from optimiser.reports.pages import summary_page

    check_outputs(
        reports, [*study.files, *(Path(options[name]) for name in ("profile", "storage") if options.get(name))]
    )
    with Meter() as meter:
        study.objective.watch(meter.simulation)
        result = run(study, progress=meter.search, analyse=bool(reports or as_json) or "headroom", **options)
    show(result.to_dict, lambda: summary_page(result), result.warnings, as_json)
    for path in reports or ():
        from optimiser.reports.writing import write_report

        write_report(result, path)
    if result.status == "infeasible":
        raise typer.Exit(1 if result.interrupted else 3)
