from typing import Annotated

import typer

from optimiser.cli import common
from optimiser.errors import InputError


def size(
    arrival_rate: Annotated[str, typer.Option(metavar="RATE", help="Jobs that arrive, such as 200/h.")],
    service_time: Annotated[str, typer.Option(metavar="TIME", help="The mean time to serve one, such as 3min.")],
    require: Annotated[list[str] | None, typer.Option(help='A target, such as "wait_p80 <= 20s". Repeatable.')] = None,
    minimise: Annotated[str, typer.Option("--minimise", "--minimize", help="What to minimise.")] = "servers",
    uptime: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long a server works between failures.")
    ] = None,
    repair_time: Annotated[str | None, typer.Option(metavar="TIME", help="How long a repair takes.")] = None,
    repair_crews: Annotated[str | None, typer.Option(metavar="COUNT", help="Repairs that can go on at once.")] = None,
    waiting_room: Annotated[str | None, typer.Option(metavar="COUNT", help="Places beyond the servers.")] = None,
    patience: Annotated[str | None, typer.Option(metavar="TIME", help="How long a job waits before it leaves.")] = None,
    batch_size: Annotated[str | None, typer.Option(metavar="MEAN", help="Jobs that arrive together.")] = None,
    shrinkage: Annotated[str | None, typer.Option(metavar="SHARE", help="Paid servers that are not on duty.")] = None,
    server_price: Annotated[str | None, typer.Option(metavar="PRICE", help="The price of one server.")] = None,
    servers: Annotated[str | None, typer.Option(metavar="COUNT", help="What runs today, to compare with.")] = None,
    time_unit: Annotated[str, typer.Option(metavar="UNIT", help="The unit of bare numbers and of results.")] = "s",
    settings: common.Settings = None,
    method: common.Method = None,
    seed: common.Seed = None,
    verify: common.Verify = None,
    reports: common.Reports = None,
    as_json: common.Json = False,
) -> None:
    """Size a cluster with no file.

    \b
    Example:
      optimiser size --arrival-rate 200/h --service-time 3min --require "wait_p80 <= 20s"
    """
    from optimiser.cli.recommendation import decide
    from optimiser.studies.reading import load_study

    fields = common.given(
        arrival_rate=arrival_rate,
        service_time=service_time,
        uptime=uptime,
        repair_time=repair_time,
        repair_crews=repair_crews,
        waiting_room=waiting_room,
        patience=patience,
        batch_size=batch_size,
        shrinkage=shrinkage,
        server_price=server_price,
        servers=servers,
    )
    written = {
        "time_unit": time_unit,
        "model": {"kind": "cluster", **{name: common.read_value(text) for name, text in fields.items()}},
        "objective": {"minimise": minimise, "require": require or []},
        "vary": {"servers": "auto"},
        "search": common.given(method=method, seed=seed),
    }
    try:
        study = load_study(written, common.read_settings(settings))
    except InputError as error:
        if not error.file:  # there is no file, so name the flag
            error.field = "--" + error.field.split(".")[min(1, error.field.count("."))].replace("_", "-")
        raise
    decide(study, reports, as_json, verify=verify)


def register(app: typer.Typer) -> None:
    app.command()(size)
