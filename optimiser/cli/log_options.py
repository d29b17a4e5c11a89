"""The flags that say how to read a log, which `fit` and `replay` share, and how both finish."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimiser.cli.common import given
from optimiser.errors import InputError, quote

if TYPE_CHECKING:
    from optimiser.models.exhibits import Page

Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook, by name or number.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="ROLE=NAME", help="Use this column for a role, or none for it. Repeatable."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="CONDITION", help='Keep only rows that meet this, as in "impact!=maintenance". Repeatable.'),
]
LogUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The unit of bare numbers in the log: s, min, h, d...")
]
DateOrder = Annotated[
    str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order of day, month and year in 01/02/03.")
]
Decimal = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark, where 1,234 could be either.")
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The zone of times that give none, and of --hours: Europe/London.")
]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="The start of the observation window.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="The end of the observation window.")]
Hours = Annotated[
    str | None, typer.Option(metavar="TIMES", help='Count only operating hours, as in "Mon-Fri 08:00-18:00".')
]
FleetSize = Annotated[
    int | None, typer.Option(metavar="COUNT", help="How many machines there were, with those that never failed.")
]
Down = Annotated[list[str] | None, typer.Option(metavar="VALUE", help="A state that means a failure. Repeatable.")]
Up = Annotated[list[str] | None, typer.Option(metavar="VALUE", help="A state that means a repair. Repeatable.")]

_READING = (
    "sheet",
    "where",
    "log_unit",
    "date_order",
    "decimal",
    "timezone",
    "since",
    "until",
    "hours",
    "fleet_size",
    "down",
    "up",
)


def reading(flags: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `Reading`, from all of a command's parameters."""
    columns = {}
    for setting in flags["columns"] or ():
        role, equals, name = setting.partition("=")
        if not equals:
            raise InputError(f"is {quote(setting)}. Write role=name, such as machine=hostname.", "--column")
        columns[role.strip().lower().replace("_", "-")] = name
    return given(**{name: flags.get(name) for name in _READING}, columns=columns)


def write_reports(
    reports: Sequence[Path] | None, page: Callable[[], "Page"], data: Callable[[], dict[str, Any]]
) -> None:
    if reports:
        from optimiser.reports.writing import write_page

        for path in reports:
            write_page(page(), path, data())
