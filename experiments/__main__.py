"""Regenerate the papers' numerical experiments as charts: `python -m experiments [FOLDER [KIND...]]`."""

import sys
from importlib import import_module
from pathlib import Path

from optimiser.models.exhibits import Page
from optimiser.models.registry import BUILT_IN
from optimiser.reports.writing import write_page

if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "build/papers")
    folder.mkdir(parents=True, exist_ok=True)
    for kind in sys.argv[2:] or BUILT_IN:
        module = import_module(f"experiments.{kind}")
        source = " ".join(module.__doc__.partition("\n\n")[0].split())
        write_page(
            Page(f"The {kind} paper's experiments", "s", tuple(module.figures()), source), folder / f"{kind}.html", {}
        )
        print(folder / f"{kind}.html")
