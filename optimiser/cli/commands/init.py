from pathlib import Path
from typing import Annotated

import typer


def init(
    name: Annotated[
        str | None,
        typer.Argument(
            help="A ready file, or a whole folder: studies, models, objectives or examples. Leave it out to list them."
        ),
    ] = None,
) -> None:
    """List the ready studies, or write one out.

    \b
    Example:
      optimiser init cluster-size
    """
    from optimiser.studies import ready

    if name is not None:
        written = ready.write_out(name, Path())
        if written.is_dir():
            print(f"Wrote the folder {written}. Any file that was already in it is as it was.")
            return
        is_study = written.stem in ready.catalogue("studies")
        print(f"Wrote {written}. " + (f"Edit it, then: optimiser run {written}" if is_study else "Name it in a study."))
        return
    for folder in ready.FOLDERS:
        print(f"Ready {folder}:")
        for stem, summary in ready.catalogue(folder).items():
            print(f"  {stem:<24}{summary}")
    print("Write one into this folder with: optimiser init NAME")
    print("`optimiser init examples` writes the made-up logs that the guides use.")
