"""What the analysis adds to each ready study, beside the search itself. Neither has a simulation check."""

from functools import partial
from pathlib import Path

import optimiser
from benchmarks.timing import best, heading, row

if __name__ == "__main__":
    heading("study", "search", "headroom adds", "the whole analysis adds")
    for path in sorted((Path(__file__).parent.parent / "studies").glob("*.toml")):
        run = partial(optimiser.run, path, verify=False)
        run(analyse=False)  # imports are paid once
        whole, headroom, search = (best(partial(run, analyse=part), 1) for part in (True, "headroom", False))
        row(path.stem, *(f"{max(seconds, 0):.1f} s" for seconds in (search, headroom - search, whole - search)))
