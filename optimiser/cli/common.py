"""The options and the output that commands share."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimiser.documents import read_value, to_json
from optimiser.errors import InputError, quote
from optimiser.files import check_writable, is_same_file
from optimiser.reports.text import printable

if TYPE_CHECKING:
    from optimiser.models.exhibits import Page

Command = Callable[..., None]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON alone on standard output.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Override a model field, as in --set servers=12. Repeatable."),
]
Method = Annotated[str | None, typer.Option(help="The evaluator: exact, bounds, simulation and so on.")]
Seed = Annotated[int | None, typer.Option(help="The seed of anything random. [default: 0]")]
Reports = Annotated[
    list[Path] | None,
    typer.Option("--report", metavar="FILE", help="Write a report: .html, .md, .csv, .xlsx or .json. Repeatable."),
]
Verify = Annotated[
    bool | None,
    typer.Option("--verify/--no-verify", help="Check the answer by simulation. [default: if it is approximate]"),
]


def flag(kind: Any, metavar: str, text: str, *names: str) -> Any:
    """The annotation of an optional flag, for a `flag_group`."""
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text)]


def flag_group(
    parameter: str, flags: Mapping[str, Any], gather: Callable[[dict[str, Any]], object]
) -> Callable[[Command], Command]:
    """Put `flags` in the place of a command's `parameter`, which receives what `gather` makes of their values."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**values: Any) -> None:
            gathered = gather({name: values.pop(name) for name in flags})
            command(**values, **{parameter: gathered})

        parameters = []
        for own in inspect.signature(command).parameters.values():
            if own.name != parameter:
                parameters.append(own.replace(kind=own.KEYWORD_ONLY))
                continue
            for name, annotation in flags.items():
                parameters.append(inspect.Parameter(name, own.KEYWORD_ONLY, default=None, annotation=annotation))
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


_SAMPLING = {
    "seed": Seed,
    "precision": flag(str, "SHARE", "Simulate until the 95% intervals are this narrow. [default: 1%]"),
    "max_events": flag(str, "COUNT", "The event budget of one simulation. [default: 4e7 or 3e8]"),
}
_RULES = {
    "target": flag(str, "each-interval|whole-day", "Where a schedule must meet the requirements."),
    "shift_end": flag(str, "finish|hand-over", "What a busy server does with its job when it leaves."),
    "wrap": flag(bool, "", "The profile repeats: its end runs into its start.", "--wrap/--no-wrap"),
}
takes_sampling = flag_group("sampling", _SAMPLING, dict)
takes_rules = flag_group("rules", _RULES, dict)


def read_settings(settings: Sequence[str] | None) -> dict[str, Any]:
    changes = {}
    for setting in settings or ():
        path, equals, value = setting.partition("=")
        if not equals or not path.strip():
            raise InputError(f"is {quote(setting)}. Write path=value, such as servers=12.", "--set")
        changes[path.strip()] = read_value(value)
    return changes


def check_outputs(
    reports: Sequence[Path] | None, inputs: Sequence[Path | None], *outputs: Path | None, pictures: bool = False
) -> None:
    """Refuse, before any work, to write over an input or to write one file twice."""
    taken = [path for path in inputs if path]
    for path in filter(None, (*outputs, *(reports or ()))):
        check_writable(path)
        if any(is_same_file(path, other) for other in taken):
            raise InputError(
                "is also an input or another output, and would be replaced. Choose another path.", file=str(path)
            )
        taken.append(path)
    if reports:
        from optimiser.reports.writing import check_report_path

        for path in reports:
            check_report_path(path, pictures=pictures)


def show(data: Callable[[], object], page: Callable[[], "Page"], warnings: Iterable[str], as_json: bool) -> None:
    """The answer on standard output, in one form or the other, and its warnings on standard error."""
    if as_json:
        print(to_json(data()), flush=True)
    else:
        from optimiser.reports.terminal import print_page

        print_page(page())
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
