from pathlib import Path
from typing import Annotated

import typer

from optimiser.cli import common
from optimiser.errors import InputError


def report(
    result: Annotated[Path, typer.Argument(help="A result that run saved with --report RESULT.json or --json.")],
    outs: Annotated[
        list[Path] | None,
        typer.Option(
            "--out",
            "--report",
            metavar="FILE",
            help="Write .html, .md, .csv, .xlsx or .json. Repeatable. [default: print the whole report]",
        ),
    ] = None,
) -> None:
    """Render a saved result, without solving anything again.

    \b
    Example:
      optimiser run cluster-size.toml --report result.json
      optimiser report result.json --out report.html --out candidates.csv
    """
    from optimiser.reports.pages import report_page
    from optimiser.reports.result import Result
    from optimiser.reports.terminal import print_page
    from optimiser.reports.text import printable
    from optimiser.reports.writing import write_report

    common.check_outputs(outs, [result])
    saved = Result.load(result)
    try:
        for path in outs or ():
            write_report(saved, path)
            print(f"Wrote {printable(str(path))}")
        if not outs:
            print_page(report_page(saved))
    except (LookupError, ValueError, TypeError, ArithmeticError, AttributeError) as error:
        if isinstance(error, InputError) and error.file:
            raise
        # Loading checks each value's type, but only use shows whether the values fit together.
        raise InputError(
            f"is a damaged result: its parts do not fit together ({error!r}). Run the study again.", file=str(result)
        ) from None
