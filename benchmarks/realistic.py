"""How many realistic pools are answered, how quickly, and how far the two-scale method is from the exact one.

Run `python -m benchmarks.realistic [SIZINGS]` with the `benchmarks` extra installed. P is line-solver's time for 30
servers in the same run. All times are of the processor.
"""

import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.cluster import afresh, full_chain, peer_mean_jobs
from benchmarks.pools_as_typed import Pool, draw
from benchmarks.timing import heading, row
from experiments.cluster import sun
from optimiser import Cluster, OptimiserError, evaluate, run

LARGE = {"service_time": 1, "uptime": "50 d", "repair_time": "1 d"}
HOSTS = {
    "slots": 64,
    "arrival_rate": "1550/s",
    "service_time": "10 s",
    "traffic": {"levels": [0.6, 1, 1.5], "lasts": ["10 min", "5 min", "2 min"]},
    "uptime": "350 d",
    "repair_time": "5.5 d",
    "bad_spells": [{"down": "5.8%", "share": "18%", "lasts": "21 d"}],
}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def size(pool: Pool) -> Any:
    objective = {"minimise": "servers", "require": f"{pool.percentile} <= {pool.limit:.3g} s"}
    study = {"model": {"kind": "cluster", **pool.fields}, "objective": objective, "vary": {"servers": "auto"}}
    return run(study, analyse="headroom")


def measure(pool: Pool) -> Any:
    return evaluate(Cluster(**pool.fields), ["mean_response", pool.percentile])


def drawn(peer: float, sizings: int) -> None:
    heading("pools", "answered", "median", "90th percentile", "slowest")
    for every_field in (False, True):
        for name, task, count in (("evaluations", measure, 3 * sizings), ("sizings", size, sizings)):
            times = []
            for seed in range(count):
                try:
                    times.append(seconds(partial(task, draw(seed, every_field=every_field))))
                except OptimiserError as error:
                    print(f"seed {seed}: {error}", file=sys.stderr)
            figures = (f"{each / peer:.2g} P" for each in np.percentile(times, [50, 90, 100]))
            row(
                f"{name}, {'every field' if every_field else 'independent failures'}",
                f"{len(times)} of {count}",
                *figures,
            )


def single(peer: float) -> None:
    def large(servers: int) -> Any:
        return evaluate(Cluster(servers=servers, arrival_rate=0.96 * servers, **LARGE), "wait_p99")

    heading("work", "method", "time")
    tasks = {
        "`wait_p99`, 10,000 servers at 9,600/s of 1 s, up 50 d, repair 1 d": partial(large, 10_000),
        "the same with 100,000 servers and 96,000/s": partial(large, 100_000),
        "sizing about 400 hosts of 64 slots, with traffic and spells": partial(
            size, Pool({"servers": 400, **HOSTS}, "wait_p99", 2)
        ),
    }
    for name, task in tasks.items():
        start = time.process_time()
        method = task().method
        row(name, method, f"{(time.process_time() - start) / peer:.2g} P")
    row("30 servers", "exact", f"P/{peer / min(seconds(lambda: afresh(sun(30, 24))) for _ in range(20)):.0f}")


def errors(count: int) -> None:
    """Over the pools that have an exact answer. A value too small to matter is compared with a hundredth of a job."""
    found: dict[str, list[float]] = defaultdict(list)
    for seed in range(count):
        pool = draw(seed, every_field=True)
        model, names = Cluster(**pool.fields), ["mean_response", "mean_wait", "wait_p99", "response_p99"]
        if model.method(None, [model.metric(name) for name in names]).name != "exact":
            continue
        exact = evaluate(model, names)
        if exact.quality == "exact" and exact.stable:
            estimate = evaluate(model, names, "two-scale")
            for name in names:
                if estimate[name] != exact[name] or exact[name] < np.inf:
                    found[name].append(
                        min(99.0, abs(estimate[name] - exact[name]) / max(exact[name], 0.01 * model.service.mean))
                    )
    heading("two-scale against exact", "pools", "median error", "90th percentile", "worst")
    for name, gaps in found.items():
        row(
            f"`{name}`",
            len(gaps),
            *(f"{100 * each:.2g}%" if each < 0.1 else f"{each:.0%}" for each in np.percentile(gaps, [50, 90, 100])),
        )


if __name__ == "__main__":
    sizings, chain = int(sys.argv[1]) if sys.argv[1:] else 30, full_chain(30)
    peer = min(seconds(lambda: peer_mean_jobs(*chain, 24)) for _ in range(2))
    evaluate(Cluster(servers=2, arrival_rate=1, service_time=1), method="simulation")  # compiles the simulator
    single(peer)
    print(
        f"\nP is {peer:.2f} s. The peak memory so far is "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB."
    )
    drawn(peer, sizings)
    errors(5 * sizings)
