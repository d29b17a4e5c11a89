from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args, get_origin

import typer

from optimiser.cli import log_options
from optimiser.errors import OptimiserError

if TYPE_CHECKING:
    from optimiser.web.log_flags import Flag, LogKind


def serve(
    study: Annotated[Path | None, typer.Argument(help="A study file to start from. It is never written to.")] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="The port. [default: 8765, or any that is free]")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Print the address, and open nothing.")] = False,
) -> None:
    """Ask "what if?" on a page in your browser. Only this machine can reach it.

    \b
    Example:
      optimiser serve call-centre.toml
    """
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise OptimiserError('The page needs FastAPI and uvicorn. Install the extra: pip install ".[web]"')
    from optimiser.web import server
    from optimiser.web.log_flags import LogKind

    server.serve(study, port=port, browser=not no_browser, flags={kind: _flags(kind) for kind in get_args(LogKind)})


def _flags(kind: "LogKind") -> "list[Flag]":
    """The page reads a log with the same flags, and the same help, as the commands."""
    from optimiser.web.log_flags import Flag

    flags = []
    for name, annotation in log_options.reading_flags(kind).items():
        optional, option = get_args(annotation)
        flags.append(
            Flag(
                name=name,
                flag=option.default if isinstance(option.default, str) else f"--{name.replace('_', '-')}",
                help=option.help,
                metavar=option.metavar,
                repeatable=get_origin(get_args(optional)[0]) is list,
            )
        )
    return flags
