"""The cluster's solvers and simulator, beside line-solver, Ciw and a bare import, all in one run.

Run `python -m benchmarks.cluster` with the `benchmarks` extra installed. Each time is the best of a few repeats.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import ciw
import numpy as np
from line_solver.api.mam import ldqbd, qbd_R_logred

from benchmarks.timing import best, heading, row
from experiments.cluster import REPAIR, UPTIME, sun
from optimiser import Cluster, evaluate
from optimiser.models.cluster.fields import fleet

WEIGHTS, RATES, REPAIR_RATE = UPTIME["weights"], UPTIME["rates"], 25.0


def full_chain(servers: int) -> tuple[np.ndarray, np.ndarray]:
    modes = [(first, second) for first in range(servers + 1) for second in range(servers + 1 - first)]
    index = {mode: place for place, mode in enumerate(modes)}
    moves = np.zeros((len(modes), len(modes)))
    for (first, second), place in index.items():
        repairs = (servers - first - second) * REPAIR_RATE
        targets = (first - 1, second), (first, second - 1), (first + 1, second), (first, second + 1)
        rates = first * RATES[0], second * RATES[1], repairs * WEIGHTS[0], repairs * WEIGHTS[1]
        for target, rate in zip(targets, rates, strict=True):
            if rate:
                moves[place, index[target]] = rate
    return moves - np.diag(moves.sum(axis=1)), np.array([sum(mode) for mode in modes])


def peer_mean_jobs(generator: np.ndarray, working: np.ndarray, arrival_rate: float) -> float:
    servers, identity = int(working.max()), np.eye(len(working))
    up = arrival_rate * identity
    down = [np.diag(np.minimum(level, working).astype(float)) for level in range(servers + 1)]
    local = [generator - up - each for each in down]
    ratio = qbd_R_logred(down[-1], local[-1], up, tol=1e-10)
    local[-1] = local[-1] + ratio @ down[-1]
    levels = [np.ravel(cell) for cell in ldqbd([up] * servers, local, down[1:]).pi_cells]
    beyond = np.linalg.solve((identity - ratio).T, levels[-1] @ ratio)
    weights = np.array([level.sum() for level in levels])
    jobs = (
        weights @ np.arange(servers + 1) + servers * beyond.sum() + np.linalg.solve((identity - ratio).T, beyond).sum()
    )
    return float(jobs / (weights.sum() + beyond.sum()))


def afresh(model: Cluster, metrics: Sequence[str] = ()) -> None:
    """With nothing remembered from the last repeat."""
    fleet.build.cache_clear()
    evaluate(model, metrics)


def solvers() -> None:
    chain = full_chain(30)
    peer = best(lambda: peer_mean_jobs(*chain, 24), 2)
    ours = best(lambda: afresh(sun(30, 24)), 20)
    gap = abs(evaluate(sun(30, 24))["mean_jobs"] / peer_mean_jobs(*chain, 24) - 1)
    row(
        "30 servers",
        f"{ours * 1e3:.1f} ms",
        f"line-solver {peer:.2f} s",
        f"{peer / ours:.0f}× faster, agreeing to {gap:.0e}",
    )
    large = best(lambda: afresh(sun(1000, 970)))
    tracemalloc.start()
    evaluate(sun(1000, 970))
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    row(
        "1,000 servers at load 0.97",
        f"{large * 1e3:.0f} ms, {memory:.0f} MB of arrays",
        "line-solver on 30",
        f"{peer / large:.0f}× faster",
    )
    small, huge = (best(lambda n=n: evaluate(sun(n, 0.97 * n), method="geometric"), 20) for n in (10, 10**6))
    row(
        "`geometric`, a million servers",
        f"{huge * 1e3:.1f} ms",
        f"10 servers {small * 1e3:.1f} ms",
        f"{huge / small:.1f}× the time",
    )
    mean, tail = (best(lambda names=names: afresh(sun(100, 90), names)) for names in ([], ["response_p99"]))
    row(
        "`response_p99`, 100 servers",
        f"{tail * 1e3:.0f} ms",
        f"the mean {mean * 1e3:.0f} ms",
        f"{tail / mean:.1f}× the time",
    )


def start_up() -> None:
    def command(*words: object) -> float:
        return best(lambda: subprocess.run([sys.executable, *map(str, words)], capture_output=True, check=True), 9)

    study = Path(__file__).parent.parent / "studies" / "cluster-size.toml"
    bare = command("-c", "import scipy.linalg, pydantic, typer")
    ours = command("-m", "optimiser", "evaluate", study, "--set", "servers=10")
    row(
        "`optimiser evaluate`, 10 servers with a percentile",
        f"{ours:.2f} s",
        f"importing scipy.linalg, pydantic, typer {bare:.2f} s",
        f"{ours / bare:.2f}× the time",
    )


def simulators() -> None:
    def with_ciw(horizon: float) -> None:
        laws = {
            "arrival_distributions": [ciw.dists.Exponential(8)],
            "service_distributions": [ciw.dists.Exponential(1)],
        }
        ciw.Simulation(ciw.create_network(number_of_servers=[10], **laws)).simulate_until_max_time(horizon)

    model = Cluster(servers=10, arrival_rate=8, service_time=1)

    def ours() -> int:
        return evaluate(model, method="simulation", precision=1e-9, max_events=40_000_000).details["events"] // 2

    peer, rate = 8 * 8000 / best(lambda: with_ciw(8000), 2), ours() / best(ours, 2)
    row("simulating M/M/10 at load 0.8", f"{rate:,.0f} jobs/s", f"Ciw {peer:,.0f} jobs/s", f"{rate / peer:.0f}× faster")


def compilation() -> None:
    """A first simulation with an empty cache, beside the same command once the loop is cached."""
    study = Path(__file__).parent.parent / "studies" / "cluster-size.toml"
    words = [sys.executable, "-m", "optimiser", "evaluate", study, "--method", "simulation", "--max-events", "1e5"]
    with tempfile.TemporaryDirectory() as cache:
        simulate = partial(
            subprocess.run, words, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
        )
        first, later = best(simulate, 1), best(simulate, 2)
    row("compiling the simulator", f"{first - later:.1f} s", f"a cached run {later:.1f} s", "once")


def hard_cases() -> None:
    gpus = {
        "service_time": "10 min",
        "uptime": {"mean": "5600 h", "scv": 3},
        "repair_time": {"mean": "133 h", "scv": 6.6},
    }
    cases = {
        "slow repair (rate 0.2), 100 servers, arrival rate 80": sun(100, 80, repair_time=5),
        "two up and two repair phases, 400 servers, arrival rate 380": sun(400, 380, repair_time=REPAIR),
        "the same phases but stiff: 10 min jobs, 133 h repairs, load 0.95": Cluster(
            servers=400, arrival_rate=370 / 600, **gpus
        ),
        "the same at load 0.985": Cluster(servers=400, arrival_rate=385 / 600, **gpus),
        "10,000 servers at load 0.99": sun(10_000, 9900),
    }
    heading("hard case", "time", "quality", "estimated error")
    for name, model in cases.items():
        start = time.perf_counter()
        found = evaluate(model)
        row(name, f"{time.perf_counter() - start:.2f} s", found.quality, f"{found.error:.0e}")


if __name__ == "__main__":
    heading("case", "ours", "against", "ratio")
    solvers()
    start_up()
    simulators()
    compilation()
    hard_cases()
