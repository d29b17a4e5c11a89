from pathlib import Path
from typing import Annotated

import typer


def init(name: Annotated[str | None, typer.Argument(help="A ready file. Leave it out to list them.")] = None) -> None:
    """List the ready studies, or write one out.

    \b
    Example:
      optimiser init cluster-size
    """
    from optimiser.studies import ready

    if name is not None:
        written = ready.write_out(name, Path())
        is_study = written.stem in ready.catalogue("studies")
        print(f"Wrote {written}. " + (f"Edit it, then: optimiser run {written}" if is_study else "Name it in a study."))
        return
    for folder in ready.FOLDERS:
        print(f"Ready {folder}:")
        for stem, summary in ready.catalogue(folder).items():
            print(f"  {stem:<24}{summary}")
    print("Write one into this folder with: optimiser init NAME")


def register(app: typer.Typer) -> None:
    app.command()(init)
