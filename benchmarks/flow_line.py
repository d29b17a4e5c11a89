"""The flow line's decomposition against simulation, and its speed. Run `python -m benchmarks.flow_line`."""

import time
from collections.abc import Callable
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np

from benchmarks.timing import heading, row
from optimiser import FlowLine, Objective, evaluate, optimise
from optimiser.models.kit import Request
from tests.flow_line.lines import CYCLES, random_line

FAMILIES = list(product(CYCLES, (False, True)))
LINES = 10
"""Of each family. Every line has its own seed, from 0 up; the constants were fitted on seeds from 1,000 up."""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    found = work()
    return time.process_time() - start, found


def errors(line: FlowLine) -> list[float]:
    ours = evaluate(line, method="decomposition")
    real = evaluate(line, "throughput", "simulation", precision=0.003)
    assert real.converged
    shares = [abs(ours[name] - real[name]) for name in real.metrics if name.endswith(("starved", "blocked"))]
    return [ours["throughput"] / real["throughput"] - 1, ours["mean_jobs"] / real["mean_jobs"] - 1, max(shares)]


def accuracy() -> None:
    def summary(table: list[list[float]]) -> list[str]:
        *signed, shares = np.transpose(table)
        spans = [f"{np.median(np.abs(each)):.1%} ({each.min():+.1%} to {each.max():+.1%})" for each in signed]
        return [*spans, f"{100 * np.median(shares):.1f} ({100 * shares.max():.1f})"]

    heading("cycle times", "machines at a station", "`throughput`", "`mean_jobs`", "a line's worst share, in points")
    whole = []
    for family, (cycles, parallel) in enumerate(FAMILIES):
        table = [errors(random_line(LINES * family + seed, cycles, parallel=parallel)) for seed in range(LINES)]
        row(cycles, "1 to 4" if parallel else 1, *summary(table))
        whole += table
    row(f"all {len(whole)} lines", "", *summary(whole))


def share_out(line: FlowLine, places: int) -> tuple[float, float]:
    """The time that the search takes, and what it gains over an even share."""
    objective = Objective(line, maximise="throughput", require=f"buffer_places <= {places}", vary={"buffers": "auto"})
    seconds, result = timed(partial(optimise, objective, analyse=False, verify=False))
    even = np.diff(np.linspace(0, places, len(line.stations)).round()).astype(int).tolist()
    return seconds, result.objective / objective(dict(zip(result.choice, even, strict=True))).value - 1


def speed() -> None:
    def lines(length: int, count: int) -> list[FlowLine]:
        families = zip(range(count), cycle(FAMILIES))
        return [random_line(seed, cycles, parallel=parallel, length=length) for seed, (cycles, parallel) in families]

    heading("task", "lines", "median", "worst")
    decomposition = FlowLine.methods["decomposition"]
    tasks = {
        "30 stations: the decomposition, as in a search": lambda line: decomposition.solve(
            line, Request(details=False)
        ),
        "30 stations: `evaluate` by it, which also solves up to 60 improved lines for the bottleneck": partial(
            evaluate, method=decomposition
        ),
    }
    for task in tasks.values():
        task(lines(5, 1)[0])  # loads the compiled code
    for name, task in tasks.items():
        times = [timed(partial(task, line))[0] for line in lines(30, 30)]
        row(name, len(times), f"{1000 * np.median(times):.0f} ms", f"{1000 * max(times):.0f} ms")
    evaluate(lines(5, 1)[0])
    times = [timed(partial(evaluate, line))[0] for line in lines(30, 6)]
    row(
        "30 stations: `evaluate` by default, which simulates",
        len(times),
        f"{np.median(times):.0f} s",
        f"{max(times):.0f} s",
    )
    for places, length, count in ((200, 10, 12), (400, 30, 2)):
        times, gains = np.transpose([share_out(line, places) for line in lines(length, count)])
        name = (
            f"{places} places among {length} stations, for {gains.min():.1%} to {gains.max():.1%} more than even shares"
        )
        row(name, len(times), f"{np.median(times):.1f} s", f"{times.max():.1f} s")


if __name__ == "__main__":
    accuracy()
    speed()
