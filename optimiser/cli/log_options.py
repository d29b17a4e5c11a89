"""The flags that name a log and say how to read it, declared once for every command that takes one."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from optimiser.api.sources import Sources
from optimiser.cli.common import Command, flag, flag_group, given
from optimiser.errors import InputError, quote

Kind = Literal["outages", "arrivals", "profile"]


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
_OF_OUTAGES = {
    "fleet_size": flag(int, "COUNT", "How many machines there were, with those that never failed."),
    "down": flag(list[str], "VALUE", "A state that means a failure. Repeatable."),
    "up": flag(list[str], "VALUE", "A state that means a repair. Repeatable."),
}
_OF_ANY_LOG = {
    "log_unit": flag(str, "UNIT", "The unit of bare numbers in the log: s, min, h, d..."),
    "since": flag(str, "TIME", "The start of the observation window."),
    "until": flag(str, "TIME", "The end of the observation window."),
    "hours": flag(str, "TIMES", 'Count only operating hours, as in "Mon-Fri 08:00-18:00".'),
    "skip_idle_days": flag(bool, "", "Count only the days on which the log shows something.", "--skip-idle-days"),
    "where": flag(list[str], "CONDITION", 'Keep only rows that meet this, as in "impact!=maintenance". Repeatable.'),
    "columns": flag(list[str], "ROLE=NAME", "Use this column for a role; A+B joins two. Repeatable.", "--column"),
    "sheet": flag(str, "NAME", "The sheet of a workbook, by name or number."),
    "date_order": flag(str, "dmy|mdy|ymd", "The order of day, month and year in 01/02/03."),
    "timezone": flag(str, "ZONE", "The zone of times that give none, and of --hours: Europe/London."),
    "decimal": flag(str, "point|comma", "The decimal mark, where 1,234 could be either."),
    "encoding": flag(str, "NAME", "The code page of a file that is not UTF-8: cp1250, cp1251, gbk..."),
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


def takes_logs(*kinds: Kind) -> Callable[[Command], Command]:
    """Put the log flags in the place of a command's parameter `logs`, through which it receives them as `Sources`.

    A command that takes one kind of log has it as an argument. One that takes several has a flag for each.
    """
    flags = reading_flags(*kinds)
    added = ({"log": _LOG} if len(kinds) == 1 else {kind: _LOGS[kind] for kind in kinds}) | flags | _OF_A_SERVER

    def gather(taken: dict[str, Any]) -> Sources:
        files = {kind: taken.pop("log" if len(kinds) == 1 else kind) for kind in kinds}
        sources = _sources(files, *map(taken.pop, _OF_A_SERVER))
        return Sources(_reading(taken), **sources)

    return flag_group("logs", added, gather)


def _sources(files: dict[Kind, Any], url: str | None, queries: list[str] | None, step: str | None) -> dict[str, Any]:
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
        sources[kind] = Prometheus(str(url), query, **given(step=step))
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
    return given(**flags | {"columns": columns or None})


def reading_flags(*kinds: str) -> dict[str, Any]:
    """The annotation of each flag that says how to read files of these kinds, by its keyword."""
    return (_OF_OUTAGES if "outages" in kinds else {}) | _OF_ANY_LOG
