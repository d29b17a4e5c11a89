from pathlib import Path
from typing import Annotated

import typer

from optimiser.api.sources import Sources
from optimiser.cli import common, log_options


@log_options.takes_logs("outages", "arrivals")
def replay(
    file: Annotated[Path, typer.Argument(help="A model or study file that describes a cluster.")],
    logs: Sources,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="RULE", help='A target in place of the file\'s, as in "wait_p95 <= 1 s". Repeatable.'),
    ] = None,
    settings: common.Settings = None,
    method: Annotated[str, typer.Option(help="auto, simulation or per-period.")] = "auto",
    interval: Annotated[
        str | None, typer.Option(metavar="TIME", help="Judge a simulation in periods of this length.")
    ] = None,
    seed: common.Seed = None,
    reports: common.Reports = None,
    as_json: common.Json = False,
) -> None:
    """Hold a configuration against recorded outages, arrivals or both.

    With both logs, --where, --column and --sheet are for the outages unless they start with "arrivals.", as in
    --where arrivals.queue=sales.

    \b
    Example:
      optimiser replay study.toml --outages outages.csv --fleet-size 24 --set servers=20
    """
    from optimiser.api.replay import replay
    from optimiser.reports.replay_page import replay_page
    from optimiser.reports.writing import write_page

    common.check_outputs(reports, [file, *logs.files])
    found = replay(
        file,
        common.read_settings(settings),
        outages=logs.outages,
        arrivals=logs.arrivals,
        require=require or (),
        method=method,
        interval=interval,
        seed=seed,
        **logs.reading,
    )
    common.show(found.to_dict, lambda: replay_page(found), found.warnings, as_json)
    for path in reports or ():
        write_page(replay_page(found), path, found.to_dict())
