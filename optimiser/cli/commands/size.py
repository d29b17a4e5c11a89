from typing import Annotated

import typer

from optimiser.cli import common
from optimiser.documents import read_value
from optimiser.errors import InputError, quote

_FLAGS = {
    "zones.uptime": "zone-uptime",
    "zones.repair_time": "zone-repair-time",
    "traffic": "bursts",
    "bad_spells": "bad-spell",
}
"""The fields whose flags have other names."""


def size(
    arrival_rate: Annotated[str | None, typer.Option(metavar="RATE", help="Jobs that arrive, such as 200/h.")] = None,
    service_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="The mean time to serve one, such as 3min.")
    ] = None,
    require: Annotated[list[str] | None, typer.Option(help='A target, such as "wait_p80 <= 20s". Repeatable.')] = None,
    minimise: Annotated[str, typer.Option("--minimise", "--minimize", help="What to minimise.")] = "servers",
    uptime: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long a server works between failures, or its availability: 95%."),
    ] = None,
    repair_time: Annotated[str | None, typer.Option(metavar="TIME", help="How long a repair takes.")] = None,
    repair_crews: Annotated[str | None, typer.Option(metavar="COUNT", help="Repairs that can go on at once.")] = None,
    waiting_room: Annotated[str | None, typer.Option(metavar="COUNT", help="Places beyond the servers.")] = None,
    patience: Annotated[str | None, typer.Option(metavar="TIME", help="How long a job waits before it leaves.")] = None,
    batch_size: Annotated[str | None, typer.Option(metavar="MEAN", help="Jobs that arrive together.")] = None,
    slots: Annotated[str | None, typer.Option(metavar="COUNT", help="Jobs that one server works on at once.")] = None,
    slowdown: Annotated[
        str | None, typer.Option(metavar="SHARE", help="How much each other job on a server slows one.")
    ] = None,
    users: Annotated[
        str | None, typer.Option(metavar="COUNT", help="A fixed population, in place of --arrival-rate.")
    ] = None,
    think_time: Annotated[str | None, typer.Option(metavar="TIME", help="A user's time between jobs.")] = None,
    bursts: Annotated[
        str | None,
        typer.Option(
            metavar="FACTOR,LENGTH,GAP", help="Bursts of load: 5,5min,30min is five times as high for 5 min, after 30."
        ),
    ] = None,
    bad_spells: Annotated[
        list[str] | None,
        typer.Option(
            "--bad-spell",
            metavar="DOWN,SHARE,LENGTH",
            help="6%,18%,21d is 6% of servers down for 18% of the time. Repeatable.",
        ),
    ] = None,
    zones: Annotated[
        str | None, typer.Option(metavar="COUNT", help="The zones that the servers are spread over.")
    ] = None,
    zone_uptime: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long a zone works between failures.")
    ] = None,
    zone_repair_time: Annotated[str | None, typer.Option(metavar="TIME", help="How long a zone is out.")] = None,
    lost_zones: Annotated[
        str | None, typer.Option(metavar="COUNT", help="Meet the target with this many zones lost.")
    ] = None,
    lost_servers: Annotated[
        str | None, typer.Option(metavar="COUNT", help="Meet it with this many servers lost: N + k.")
    ] = None,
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
      optimiser size --uptime 95% --require "up_at_least(2) >= 99.9%"
    """
    from optimiser.api.request import RunRequest
    from optimiser.cli.recommendation import decide

    fields = common.given(
        arrival_rate=arrival_rate,
        service_time=service_time,
        uptime=uptime,
        repair_time=repair_time,
        repair_crews=repair_crews,
        waiting_room=waiting_room,
        patience=patience,
        batch_size=batch_size,
        slots=slots,
        slowdown=slowdown,
        users=users,
        think_time=think_time,
        lost_zones=lost_zones,
        lost_servers=lost_servers,
        shrinkage=shrinkage,
        server_price=server_price,
        servers=servers,
    )
    model = {name: read_value(text) for name, text in fields.items()}
    if zoned := common.given(count=zones, uptime=zone_uptime, repair_time=zone_repair_time):
        model["zones"] = {name: read_value(text) for name, text in zoned.items()}
    if bursts:
        factor, length, gap = _three("--bursts", bursts, "5,5min,30min")
        model["traffic"] = {"levels": [1, factor], "lasts": [gap, length]}
    if bad_spells:
        spells = (_three("--bad-spell", text, "6%,18%,21d") for text in bad_spells)
        model["bad_spells"] = [{"down": down, "share": share, "lasts": lasts} for down, share, lasts in spells]
    written = {
        "time_unit": time_unit,
        "model": {"kind": "cluster", **model},
        "objective": {"minimise": minimise, "require": require or []},
        "vary": {"servers": "auto"},
        "search": common.given(method=method, seed=seed),
    }
    try:
        request = RunRequest(written, common.read_settings(settings), {})
    except InputError as error:
        if not error.file:  # there is no file, so name the flag
            path = error.field.partition(".")[2] or error.field
            flag = next((flag for field, flag in _FLAGS.items() if path.startswith(field)), path.partition(".")[0])
            error.field = "--" + flag.replace("_", "-")
        raise
    decide(request, reports, as_json, verify=verify)


def _three(flag: str, text: str, example: str) -> list[str]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 3:
        raise InputError(f"is {quote(text)}. Write three values, such as {example}.", flag)
    return parts


def register(app: typer.Typer) -> None:
    app.command()(size)
