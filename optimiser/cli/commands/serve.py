from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from optimiser.errors import OptimiserError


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

    server.serve(study, port=port, browser=not no_browser)
