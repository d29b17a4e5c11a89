"""Judging and sizing a schedule with its backlog, and a week's shifts beside pyworkforce."""

import math
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import optimiser
from benchmarks.timing import best, heading, row
from optimiser.logs.arrivals.profiles import read_profile
from optimiser.studies.schedule.covering import Covering
from optimiser.studies.staffing import Shift

LEVEL = "wait_within(20 s)"
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
STUDY = {
    "model": {"kind": "cluster", "arrival_rate": 1, "service_time": "3 min"},
    "objective": {"minimise": "servers", "require": f"{LEVEL} >= 80%"},
    "vary": {"servers": "auto"},
}
HOURS_AND_PRICES = {8: 160, 6: 130, 4: 95}


def write_profile(folder: Path, days: int) -> tuple[Path, np.ndarray]:
    """Quarter hours at a mean of about 100 erlangs, each day a little lighter, with square-root staffing."""
    quarters = np.arange(96 * days)
    loads = (100 - 60 * np.cos(2 * math.pi * quarters / 96)) * (1 - 0.03 * (quarters // 96))
    servers = np.ceil(loads + 0.7 * np.sqrt(loads)).astype(int)
    rows = [
        f"{DAYS[at // 96]} {at % 96 // 4:02}:{at % 4 * 15:02},{5 * load:.1f},{count}"
        for at, load, count in zip(quarters, loads, servers, strict=True)
    ]
    path = folder / f"{days}.csv"
    path.write_text("\n".join(["start,arrivals,servers", *rows]))
    return path, servers


def backlog(folder: Path) -> None:
    heading("intervals", "judged", "sized for each interval", "sized for the whole")
    for days in (1, 7):
        path = write_profile(folder, days)[0]
        judged = best(partial(optimiser.evaluate_schedule, STUDY, path), 3)
        size = partial(optimiser.run, STUDY, profile=path, carry=True)
        sized = [best(partial(size, target=target), 2 if days == 1 else 1) for target in ("each-interval", "whole-day")]
        row(96 * days, f"{judged:.2f} s", *(f"{seconds:.1f} s" for seconds in sized))


def shifts(folder: Path) -> None:
    """pyworkforce plans each day apart, so both are given shifts that end by midnight."""
    from pyworkforce.scheduling import MinRequiredResources

    path, need = write_profile(folder, 7)
    profile, prices = read_profile(path, "s")[0], list(HOURS_AND_PRICES.values())
    costs = {}

    def ours(label: str, *, by_midnight: bool, breaks: list[dict[str, object]]) -> None:
        kinds = [
            Shift(
                name=f"{hours} h",
                length=f"{hours} h",
                breaks=breaks if hours > 4 else [],
                **({"starts": f"00:00-{24 - hours}:00"} if by_midnight else {}),
            )
            for hours in HOURS_AND_PRICES
        ]
        covering = Covering(kinds, prices, profile, None if by_midnight else 7 * 86400, 1.0)
        cover = covering.cheapest(need, 10.0)
        costs[label] = float(covering.prices @ cover.counts), cover.bound

    def theirs(label: str) -> None:
        starts = {f"{hours} h at {at}": (hours, at) for hours in HOURS_AND_PRICES for at in range(97 - 4 * hours)}
        found = MinRequiredResources(
            num_days=7,
            periods=96,
            shifts_coverage={
                name: [int(at <= q < at + 4 * hours) for q in range(96)] for name, (hours, at) in starts.items()
            },
            required_resources=need.reshape(7, 96).tolist(),
            max_period_concurrency=1000,
            max_shift_concurrency=1000,
            cost_dict={name: HOURS_AND_PRICES[hours] for name, (hours, _) in starts.items()},
            max_search_time=60.0,
        ).solve()
        costs[label] = found["cost"], found["cost"] if found["status"] == "OPTIMAL" else math.nan

    lunch = [{"after": ["3 h", "3.5 h", "4 h"], "length": "30 min"}]
    runs = {
        "optimiser, shifts that end by midnight": partial(ours, by_midnight=True, breaks=[]),
        "pyworkforce, the same": theirs,
        "optimiser, wrapped, with a choice of three breaks": partial(ours, by_midnight=False, breaks=lunch),
    }
    heading("a week of 672 intervals", "time", "cost", "least possible")
    for label, run in runs.items():
        seconds = best(partial(run, label), 1)
        row(label, f"{seconds:.2f} s", *(f"{cost:,.0f}" for cost in costs[label]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        backlog(Path(name))
        shifts(Path(name))
