from typing import Annotated, Any

import typer

from optimiser.api.sources import Sources
from optimiser.cli import common
from optimiser.cli.common import flag
from optimiser.documents import given, read_value
from optimiser.errors import InputError, quote

_FLAGS = {
    "zones.uptime": "zone-uptime",
    "zones.repair_time": "zone-repair-time",
    "traffic": "bursts",
    "bad_spells": "bad-spell",
}
"""The fields whose flags have other names."""
_POOL = {
    "uptime": flag(str, "TIME", "How long a server works between failures, or its availability: 95%."),
    "repair_time": flag(str, "TIME", "How long a repair takes."),
    "repair_crews": flag(str, "COUNT", "Repairs that can go on at once."),
    "waiting_room": flag(str, "COUNT", "Places beyond the servers."),
    "patience": flag(str, "TIME", "How long a job waits before it leaves."),
    "batch_size": flag(str, "MEAN", "Jobs that arrive together."),
    "slots": flag(str, "COUNT", "Jobs that one server works on at once."),
    "slowdown": flag(str, "SHARE", "How much each other job on a server slows one."),
    "users": flag(str, "COUNT", "A fixed population, in place of --arrival-rate."),
    "think_time": flag(str, "TIME", "A user's time between jobs."),
    "bursts": flag(str, "FACTOR,LENGTH,GAP", "Bursts of load: 5,5min,30min is five times as high for 5 min, after 30."),
    "bad_spells": flag(
        list[str],
        "DOWN,SHARE,LENGTH",
        "6%,18%,21d is 6% of servers down for 18% of the time. Repeatable.",
        "--bad-spell",
    ),
    "zones": flag(str, "COUNT", "The zones that the servers are spread over."),
    "zone_uptime": flag(str, "TIME", "How long a zone works between failures."),
    "zone_repair_time": flag(str, "TIME", "How long a zone is out."),
    "lost_zones": flag(str, "COUNT", "Meet the target with this many zones lost."),
    "lost_servers": flag(str, "COUNT", "Meet it with this many servers lost: N + k."),
    "shrinkage": flag(str, "SHARE", "Paid servers that are not on duty."),
    "server_price": flag(str, "PRICE", "The price of one server."),
    "servers": flag(str, "COUNT", "What runs today, to compare with."),
}
_OF_ZONES = {"zones": "count", "zone_uptime": "uptime", "zone_repair_time": "repair_time"}


@common.flag_group("pool", _POOL, dict)
def size(
    *,
    arrival_rate: Annotated[str | None, typer.Option(metavar="RATE", help="Jobs that arrive, such as 200/h.")] = None,
    service_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="The mean time to serve one, such as 3min.")
    ] = None,
    require: Annotated[list[str] | None, typer.Option(help='A target, such as "wait_p80 <= 20s". Repeatable.')] = None,
    minimise: Annotated[str, typer.Option("--minimise", "--minimize", help="What to minimise.")] = "servers",
    pool: dict[str, Any],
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

    model = _model(given({"arrival_rate": arrival_rate, "service_time": service_time, **pool}))
    written = {
        "time_unit": time_unit,
        "model": {"kind": "cluster", **model},
        "objective": {"minimise": minimise, "require": require or []},
        "vary": {"servers": "auto"},
        "search": given({"method": method, "seed": seed}),
    }
    try:
        request = RunRequest(written, common.read_settings(settings), {}, Sources(), {})
    except InputError as error:
        if not error.file:  # there is no file, so name the flag
            path = error.field.partition(".")[2] or error.field
            name = next((name for field, name in _FLAGS.items() if path.startswith(field)), path.partition(".")[0])
            error.field = "--" + name.replace("_", "-")
        raise
    decide(request, reports, as_json, verify=verify)


def _model(flags: dict[str, Any]) -> dict[str, Any]:
    """The fields of the cluster that the flags describe."""
    bursts, bad_spells = flags.pop("bursts", None), flags.pop("bad_spells", None)
    model = {name: read_value(text) for name, text in flags.items()}
    if zones := {field: model.pop(name) for name, field in _OF_ZONES.items() if name in model}:
        model["zones"] = zones
    if bursts:
        factor, length, gap = _three("--bursts", bursts, "5,5min,30min")
        model["traffic"] = {"levels": [1, factor], "lasts": [gap, length]}
    if bad_spells:
        spells = (_three("--bad-spell", text, "6%,18%,21d") for text in bad_spells)
        model["bad_spells"] = [{"down": down, "share": share, "lasts": lasts} for down, share, lasts in spells]
    return model


def _three(name: str, text: str, example: str) -> list[str]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 3:
        raise InputError(f"is {quote(text)}. Write three values, such as {example}.", name)
    return parts
