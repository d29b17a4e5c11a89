"""The pipeline's speed, and the error of its approximations and reductions.

Usage: python -m benchmarks.pipeline [speed] [approximations] [reduction]
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

import optimiser
from benchmarks import timing
from experiments.pipeline import after_long_repairs, figure_8, line, twins
from optimiser.models.evaluation import Request
from optimiser.models.pipeline.analytic import progressive
from optimiser.models.pipeline.stage import FULL_MODES


def table(heading: str, rows: Iterable[Iterable[object]]) -> None:
    timing.heading(*heading.split(" | "))
    for cells in rows:
        timing.row(*cells)


def unlike_line(
    widths: Iterable[int], strategy: str, load: float, spread: float = 3, seed: int = 0
) -> optimiser.Pipeline:
    """Speeds differ by up to 2 times, and repair times by up to `spread` times. Each node is 90 to 97% available."""
    rng, stages = np.random.default_rng(seed), []
    for width in widths:
        speeds, repairs = rng.uniform(1, 2, width), 0.2 * spread ** rng.uniform(-0.5, 0.5, width)
        ups = rng.uniform(0.9, 0.97, width)
        speeds *= 20 / (speeds @ ups)
        stages.append(list(zip(speeds, repairs * (1 - ups) / ups, repairs, strict=True)))
    return line(20 * load, strategy, *stages)


def speed() -> None:
    def seconds(work: Callable[[], object]) -> str:
        first = timing.best(work, 1)
        return f"{timing.best(work) if first < 0.1 else first:.3g} s"

    def best_split(model: optimiser.Pipeline) -> None:
        objective = optimiser.Objective(model, minimise="mean_response", vary={"routing": "auto"})
        optimiser.optimise(objective, verify=False, analyse=False)

    # Imports and compilation are paid once, and are not what is measured.
    best_split(twins(10, "fixed", 0.01, 0.1))
    optimiser.evaluate(figure_8(0.6), method="simulation", max_events=1000)
    model = figure_8(0.62)
    tasks = {
        "figure 8: evaluate by two-stage": partial(optimiser.evaluate, model, method="two-stage"),
        "figure 8: optimise all three splits": partial(best_split, model),
        "figure 8: optimise all three per-state tables": partial(
            best_split, model.with_changes({"strategy": "per-state"})
        ),
        "figure 8: simulate to ±2%": partial(optimiser.evaluate, model, "mean_response", "simulation", precision=0.02),
    }
    for count in (5, 10, 20):
        wide = unlike_line([8] * count, "selective", 0.7)
        tasks[f"{count} stages of 8 unlike nodes: evaluate by two-stage"] = partial(
            optimiser.evaluate, wide, method="two-stage"
        )
    table("task | time", ((name, seconds(work)) for name, work in tasks.items()))


def approximations() -> None:
    quick, slow = [(15, 0.01, 0.1)] * 2, [(8, 0.01, 0.2)] * 2
    lines = {
        "figure 2, arrival rate 10": twins(10, "fixed", 0.01, 0.1),
        "figure 3, arrival rate 10": twins(10, "selective", 0.01, 0.1),
        "figure 4, arrival rate 4": twins(4, "fixed", 0.01, 0.01),
        "figure 4, arrival rate 8": twins(8, "fixed", 0.01, 0.01),
        "figure 5, repair rate 0.01": twins(2, "selective", 0.001, 0.01),
        "figure 6, share 0.65": after_long_repairs("selective", 0.65),
        "figure 7, share 0.63": after_long_repairs("fixed", 0.63),
        "figure 8, share 0.62": figure_8(0.62),
        "bottleneck last of 2, fixed": line(12, "fixed", quick, slow),
        "bottleneck last of 2, selective": line(12, "selective", quick, slow),
        "bottleneck last of 3, fixed": line(12, "fixed", quick, quick, slow),
        "bottleneck last of 3, selective": line(12, "selective", quick, quick, slow),
    }

    def row(name: str, model: optimiser.Pipeline) -> list[str]:
        run = optimiser.evaluate(model, "mean_response", "simulation", precision=0.02, max_events=150_000_000)
        found = [optimiser.evaluate(model, method=method)["mean_response"] for method in ("isolated", "two-stage")]
        truth, trusted = run["mean_response"], run.details["trusted"]
        errors = [f"{value:.4g} ({value / truth - 1:+.1%})" if trusted else f"{value:.4g}" for value in found]
        return [name, f"{truth:.4g} ± {run.error:.1%}" + ", not converged" * (not trusted), *errors]

    table("line | simulated mean_response | isolated | two-stage", (row(*pair) for pair in lines.items()))


def reduction() -> None:
    def errors(widths: tuple[int, ...], strategy: str, spread: float, budget: int) -> Iterator[float]:
        for seed, load in enumerate((0.5, 0.7, 0.85)):
            model = unlike_line(widths, strategy, load, spread, seed)
            reduced, full = (
                progressive(model, Request(details=False), "two-stage", modes)["mean_response"]
                for modes in (budget, 512)
            )
            yield reduced / full - 1

    cases = [
        ((4, 5), "selective", "stage before", FULL_MODES),
        ((2, 7), "selective", "same stage", FULL_MODES),
        ((8, 2), "fixed", "stage before", FULL_MODES),
        ((4, 4), "selective", "both, forced", 4),
        ((8,), "selective", "same stage, forced", 4),
    ]
    rows = (
        [" + ".join(map(str, widths)), strategy, counted]
        + [f"{max(errors(widths, strategy, spread, budget), key=abs):+.2%}" for spread in (3, 100)]
        for widths, strategy, counted, budget in cases
    )
    table("unlike nodes | strategy | counted | repair times within 3× | within 100×", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, approximations, reduction)}
    for name in sys.argv[1:] or parts:
        parts[name]()
