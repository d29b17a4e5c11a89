"""The flags that name a log and say how to read it, declared once for every command that takes one."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from optimiser.api.sources import LogKind, Sources, reading_flags
from optimiser.cli.common import Command, flag, flag_group
from optimiser.documents import given
from optimiser.errors import InputError, quote

_LOG = Annotated[
    Path | None,
    typer.Argument(
        help="CSV, xlsx, JSON, Parquet, an access log or SWF, perhaps compressed; or - for standard input.",
        show_default=False,
    ),
]
_LOGS = {
    "outages": flag(Path, "LOG", "A log of outages."),
    "arrivals": flag(Path, "LOG", "A log of requests, or of counts."),
    "profile": flag(Path, "TABLE", "A varying load: a table of intervals, or a log of arrivals."),
}
_OF_A_SERVER = {
    "prometheus": flag(str, "URL", "Read from this Prometheus. A token is taken from PROMETHEUS_TOKEN."),
    "query": flag(list[str], "PROMQL", "What to ask it for. With several logs, write outages=... or arrivals=..."),
    "step": flag(str, "TIME", "The time between its samples. [default: 1 min]"),
}
_PLAINLY = {
    "outages": r"\b(?:up|probe_success|\w+_up)\b",
    "arrivals": r"\b(?:i?rate|increase)\s*\(|_total\b|_count\b",
}


def takes_logs(*kinds: LogKind) -> Callable[[Command], Command]:
    """Put the log flags in the place of a command's parameter `logs`, through which it receives them as `Sources`.

    A command that takes one kind of log has it as an argument. One that takes several has a flag for each.
    """
    flags = {each.name: flag(each.kind, each.metavar, each.help, each.flag) for each in reading_flags(*kinds)}
    added = ({"log": _LOG} if len(kinds) == 1 else {kind: _LOGS[kind] for kind in kinds}) | flags | _OF_A_SERVER

    def gather(taken: dict[str, Any]) -> Sources:
        files = {kind: taken.pop("log" if len(kinds) == 1 else kind) for kind in kinds}
        sources = _sources(files, *map(taken.pop, _OF_A_SERVER))
        return Sources(_reading(taken), **sources)

    return flag_group("logs", added, gather)


def _sources(files: dict[LogKind, Any], url: str | None, queries: list[str] | None, step: str | None) -> dict[str, Any]:
    """The file or the query of each kind of log."""
    sources: dict[str, Any] = {kind: file for kind, file in files.items() if file is not None}
    if sum(str(file) == "-" for file in sources.values()) > 1:
        raise InputError("Only one log can come from standard input. Give the other as a file.")
    if (url is None) != (not queries) or (step is not None and url is None):
        raise InputError("A live server needs both --prometheus URL and --query PROMQL.")
    for text in queries or ():
        from optimiser.tables.prometheus_api import Prometheus

        named = re.fullmatch(rf"\s*({'|'.join(files)})\s*=(?!=)(.*)", text, re.DOTALL)
        kind, query = (named[1], named[2].strip()) if named else (_kind_of(text, list(files)), text)
        if kind in sources:
            raise InputError(f"gives the {kind} a second time. Give one file or one query for them.", "--query")
        sources[kind] = Prometheus(str(url), query, **given({"step": step}))
    if len(files) == 1 and not sources:
        raise InputError("There is no log to read. Give a file, - for standard input, or --prometheus with --query.")
    return sources


def _kind_of(query: str, kinds: Sequence[str]) -> str:
    bare = re.sub(r"\{.*?\}", "", query)
    found = [kind for kind in kinds if len(kinds) == 1 or (kind in _PLAINLY and re.search(_PLAINLY[kind], bare))]
    if len(found) != 1:
        ways = " or ".join(f"--query {kind}=PROMQL" for kind in kinds)
        raise InputError(f"is {quote(query)}, which could be for more than one log. Write {ways}.", "--query")
    return found[0]


def _reading(flags: dict[str, Any]) -> dict[str, Any]:
    columns = {}
    for setting in flags["columns"] or ():
        role, equals, name = setting.partition("=")
        if not equals:
            raise InputError(f"is {quote(setting)}. Write role=name, such as machine=hostname.", "--column")
        columns[role.strip().lower().replace("_", "-")] = name
    return given(flags | {"columns": columns or None})
