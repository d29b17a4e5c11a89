"""Timing, and tables in Markdown."""

import time
from collections.abc import Callable


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """The least time in seconds, which is the one least disturbed by other work on the machine."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")
