"""The flags that name a log and say how to read it, declared once for every command that takes one."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from optimiser.cli.common import given
from optimiser.errors import InputError, quote

if TYPE_CHECKING:
    from optimiser.models.exhibits import Page
    from optimiser.tables.table import Source

Command = Callable[..., None]
Kind = Literal["outages", "arrivals"]


def _flag(kind: Any, metavar: str, text: str, *names: str) -> Any:
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text)]


_LOG = Annotated[Path, typer.Argument(help="CSV, TSV, xlsx, JSON or JSON Lines, perhaps gzipped.")]
_LOGS = {
    "outages": _flag(Path, "LOG", "A log of outages."),
    "arrivals": _flag(Path, "LOG", "A log of requests, or of counts."),
}
_OF_OUTAGES = {
    "fleet_size": _flag(int, "COUNT", "How many machines there were, with those that never failed."),
    "down": _flag(list[str], "VALUE", "A state that means a failure. Repeatable."),
    "up": _flag(list[str], "VALUE", "A state that means a repair. Repeatable."),
}
_OF_ANY_LOG = {
    "log_unit": _flag(str, "UNIT", "The unit of bare numbers in the log: s, min, h, d..."),
    "since": _flag(str, "TIME", "The start of the observation window."),
    "until": _flag(str, "TIME", "The end of the observation window."),
    "hours": _flag(str, "TIMES", 'Count only operating hours, as in "Mon-Fri 08:00-18:00".'),
    "where": _flag(list[str], "CONDITION", 'Keep only rows that meet this, as in "impact!=maintenance". Repeatable.'),
    "columns": _flag(list[str], "ROLE=NAME", "Use this column for a role, or none for it. Repeatable.", "--column"),
    "sheet": _flag(str, "NAME", "The sheet of a workbook, by name or number."),
    "date_order": _flag(str, "dmy|mdy|ymd", "The order of day, month and year in 01/02/03."),
    "timezone": _flag(str, "ZONE", "The zone of times that give none, and of --hours: Europe/London."),
    "decimal": _flag(str, "point|comma", "The decimal mark, where 1,234 could be either."),
}


@dataclass(frozen=True)
class Logs:
    """The logs that a command was given."""

    reading: dict[str, Any]
    """The keywords of `Reading` that the user gave."""
    outages: "Source | None" = None
    arrivals: "Source | None" = None

    @property
    def files(self) -> list[Path]:
        """Those that are files, and so must not be written over."""
        return [log for log in (self.outages, self.arrivals) if isinstance(log, Path)]


def takes_logs(*kinds: Kind) -> Callable[[Command], Command]:
    """Put the log flags in the place of a command's parameter `logs`, through which it receives them as `Logs`.

    A command that takes one kind of log has it as an argument. One that takes both has --outages and --arrivals.
    """
    flags = (_OF_OUTAGES if "outages" in kinds else {}) | _OF_ANY_LOG
    added = ({"log": _LOG} if len(kinds) == 1 else _LOGS) | flags

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_logs(**values: Any) -> None:
            taken = {name: values.pop(name) for name in added}
            sources = {kind: taken.pop("log" if len(kinds) == 1 else kind) for kind in kinds}
            command(logs=Logs(_reading(taken), **sources), **values)

        parameters = []
        for own in inspect.signature(command).parameters.values():
            if own.name != "logs":
                parameters.append(own.replace(kind=own.KEYWORD_ONLY))
                continue
            for name, annotation in added.items():
                default = own.empty if name == "log" else None
                parameters.append(inspect.Parameter(name, own.KEYWORD_ONLY, default=default, annotation=annotation))
        with_logs.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_logs.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_logs

    return decorate


def _reading(flags: dict[str, Any]) -> dict[str, Any]:
    columns = {}
    for setting in flags["columns"] or ():
        role, equals, name = setting.partition("=")
        if not equals:
            raise InputError(f"is {quote(setting)}. Write role=name, such as machine=hostname.", "--column")
        columns[role.strip().lower().replace("_", "-")] = name
    return given(**flags | {"columns": columns or None})


def write_reports(
    reports: Sequence[Path] | None, page: Callable[[], "Page"], data: Callable[[], dict[str, Any]]
) -> None:
    if reports:
        from optimiser.reports.writing import write_page

        for path in reports:
            write_page(page(), path, data())
