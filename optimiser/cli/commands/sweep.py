from pathlib import Path
from typing import Annotated, Any

import typer

from optimiser.cli import common
from optimiser.cli.sweep_values import read_over
from optimiser.errors import InputError


@common.takes_sampling
def sweep(
    *,
    file: Annotated[Path, typer.Argument(help="A model or study file.")],
    over: Annotated[
        list[str],
        typer.Option(
            metavar="PATH=VALUES",
            help="A range (servers=9..20), one with a step (servers=10..50:5) or a list (servers=8,12). Once or twice.",
        ),
    ],
    methods: Annotated[
        list[str] | None, typer.Option("--method", metavar="NAME", help="The evaluator. Repeat it to compare several.")
    ] = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metric", metavar="NAME", help="What to show. Repeatable. [default: what the study names]"),
    ] = None,
    settings: common.Settings = None,
    outs: Annotated[
        list[Path] | None,
        typer.Option(
            "--report", "--out", metavar="FILE", help="Write .html, .md, .csv, .xlsx, .json, .png or .svg. Repeatable."
        ),
    ] = None,
    sampling: dict[str, Any],
    as_json: common.Json = False,
) -> None:
    """Tabulate and chart metrics over one or two fields.

    \b
    Example:
      optimiser sweep cluster-size.toml --over servers=8..14 --method exact --method bounds --report sweep.html
    """
    from optimiser.api.sweep import sweep
    from optimiser.cli.progress import Meter
    from optimiser.reports.sweep_page import sweep_page
    from optimiser.reports.writing import write_page

    grid = dict(map(read_over, over))
    if len(grid) < len(over) or len(grid) > 2:
        raise InputError(f"is given {len(over)} times. Give one field, or two different ones.", "--over")
    common.check_outputs(outs, [file], pictures=True)
    with Meter() as meter:
        found = sweep(
            file,
            grid,
            metrics or (),
            [name.strip() for listed in methods or () for name in listed.split(",")],
            changes=common.read_settings(settings),
            progress=lambda done, total: meter.update(f"Sweeping: {done:,} of {total:,} points", done, total),
            **sampling,
        )
    common.show(found.to_dict, lambda: sweep_page(found, terminal=True), found.warnings, as_json)
    for path in outs or ():
        write_page(sweep_page(found), path, found.to_dict(), found.rows(), "Sweep")
