"""Whether seeded sizings are right and quick, when jobs are not exponential and failures range from daily to yearly.

The target is that none of 100 is too small against an independent simulation, that none is more than 3% or one server
too large (whichever allows more), and that the median takes under 3 s. All times are of the processor.

Run `python -m benchmarks.sizings [FIRST_SEED [COUNT]]`. With `--reference` it sizes nothing, and lists the least count
that the independent simulation finds enough. That simulation's estimates are kept in `build/`, so a second run is
quicker.
"""

import argparse
import json
import math
import time
from collections import Counter
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

import optimiser
from benchmarks import reference_pool
from benchmarks.reference_pool import Estimate, Pool, Target
from benchmarks.timing import heading, row

SAVED = Path(__file__).resolve().parent.parent / "build" / "sizings-reference.jsonl"
MINUTE, HOUR, DAY, YEAR = 60.0, 3600.0, 86400.0, 365 * 86400.0
UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1.0, "ms": 0.001}
OUTCOMES = ("right", "too small", "too large", "too close to tell", "not answered")


class Sizing(NamedTuple):
    """One question, as the independent simulation takes it, with the requirement that a user would type for it."""

    pool: Pool
    target: Target
    requirement: str


def unit_of(seconds: float) -> str:
    """Return the largest unit in which a time is at least 1."""
    return next((unit for unit, size in UNITS.items() if seconds >= size), "ms")


def rounded(seconds: float) -> float:
    """Round a time to two figures in its own unit."""
    size = UNITS[unit_of(seconds)]
    return round(float(f"{seconds / size:.2g}") * size, 9)


def typed(seconds: float) -> str:
    """Write a time with its unit, as in "250 ms"."""
    unit = unit_of(seconds)
    return f"{seconds / UNITS[unit]:.12g} {unit}"


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def some_jobs(rng: np.random.Generator, job: float, low: float, high: float) -> float:
    """Draw a time of `low` to `high` jobs' lengths.

    It is never a whole number of them. Constant jobs in batches wait exactly that long, and rounding would decide.
    """
    while True:
        seconds = rounded(job * spread(rng, low, high))
        if not math.isclose(seconds / job, round(seconds / job)):
            return seconds


def draw_pool(rng: np.random.Generator) -> Pool:
    """Draw a load of 3 to 200 servers, and at most 400 slots, with repairs of up to a tenth of the uptime."""
    job, uptime = rounded(spread(rng, 0.02, 5 * MINUTE)), rounded(spread(rng, DAY, 0.99 * YEAR))
    repair = rounded(spread(rng, 10 * MINUTE, min(DAY, uptime / 10)))
    slots = int(rng.choice([1, 2, 4, 8, 16], p=[0.8, 0.05, 0.05, 0.05, 0.05]))
    rate = float(f"{spread(rng, 3, min(200, 400 / slots)) * slots / job:.3g}")
    law = str(rng.choice(["constant", "lognormal", "exponential"], p=[0.42, 0.48, 0.1]))
    scv = {"constant": 0.0, "exponential": 1.0, "lognormal": float(rng.choice([0.5, 1, 2, 4, 7]))}[law]
    pool = Pool(rate, job, law, uptime, repair, scv, slots)

    patience = "fixed" if law == "exponential" else str(rng.choice(["none", "fixed", "exponential"], p=[0.4, 0.3, 0.3]))
    if patience != "none":
        pool = pool._replace(patience=some_jobs(rng, job, 0.5, 30), fixed_patience=patience == "fixed")
    batch = rng.choice(["none", "fixed", "geometric"], p=[0.65, 0.2, 0.15])
    if batch == "fixed":
        pool = pool._replace(batch=round(spread(rng, 2, 20)), fixed_batch=True)
    elif batch == "geometric":
        pool = pool._replace(batch=round(spread(rng, 1.5, 10), 1))
    if rng.random() < 0.35:
        burst = spread(rng, 1, 10)
        stays = rounded(job * spread(rng, 2 * burst, 30)), rounded(job * burst)
        pool = pool._replace(burst=round(spread(rng, 1.3, 3.5), 1), stays=stays)
    return pool


def job_p95(pool: Pool) -> float:
    """Return the 95th percentile of a job's length in means, which no number of servers can bring a response below."""
    if pool.law == "exponential":
        return math.log(20)
    variance = math.log1p(pool.scv)
    return math.exp(NormalDist().inv_cdf(0.95) * math.sqrt(variance) - variance / 2)


def draw(seed: int) -> Sizing:
    """Draw a pool, and a requirement that enough servers can meet."""
    rng = np.random.default_rng(seed)
    pool = draw_pool(rng)
    metrics = ["wait_p90", "wait_p95", "wait_p99", "wait_within", "response_p95"]
    if pool.patience < math.inf:
        metrics += 2 * ["abandon_probability"]
    metric = str(rng.choice(metrics))

    if metric == "abandon_probability":
        percent = float(rng.choice([0.1, 0.5, 1, 2, 5]))
        return Sizing(pool, Target("wait", math.inf, percent / 100), f"{metric} <= {percent:g}%")
    if metric == "response_p95":
        limit = some_jobs(rng, pool.job, 1.15 * job_p95(pool), 2.5 * job_p95(pool))
        return Sizing(pool, Target("response", limit, 0.05), f"{metric} <= {typed(limit)}")
    limit = some_jobs(rng, pool.job, 0.05, 2)
    if metric == "wait_within":
        percent = int(rng.choice([80, 90, 95, 99]))
        return Sizing(pool, Target("wait", limit, (100 - percent) / 100), f"{metric}({typed(limit)}) >= {percent}%")
    percent = int(metric.removeprefix("wait_p"))
    return Sizing(pool, Target("wait", limit, (100 - percent) / 100), f"{metric} <= {typed(limit)}")


def fields(pool: Pool) -> dict[str, Any]:
    """Return the fields that a user would type for a pool."""
    service = {
        "constant": {"distribution": "constant", "mean": typed(pool.job)},
        "lognormal": {"distribution": "lognormal", "mean": typed(pool.job), "scv": pool.scv},
        "exponential": typed(pool.job),
    }
    written: dict[str, Any] = {
        "arrival_rate": f"{pool.rate:g}/s",
        "service_time": service[pool.law],
        "uptime": typed(pool.uptime),
        "repair_time": typed(pool.repair),
    }
    if pool.slots > 1:
        written["slots"] = pool.slots
    if pool.fixed_patience:
        written["patience"] = {"distribution": "constant", "mean": typed(pool.patience)}
    elif pool.patience < math.inf:
        written["patience"] = typed(pool.patience)
    if pool.fixed_batch:
        written["batch_size"] = {"fixed": pool.batch}
    elif pool.batch > 1:
        written["batch_size"] = pool.batch
    if pool.burst > 1:
        written["traffic"] = {"levels": [1, pool.burst], "lasts": [typed(stay) for stay in pool.stays]}
    return written


class Reference:
    """The independent simulation's estimates, each made once and then kept in a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.known: dict[str, Estimate] = {}
        if path.exists():
            for line in path.read_text().splitlines():
                key, values = json.loads(line)
                self.known[key] = Estimate(*values)

    def estimate(self, sizing: Sizing, servers: int) -> Estimate:
        """Return the share of jobs that are late or lost with this many servers."""
        key = repr((reference_pool.REVISION, tuple(sizing.pool), tuple(sizing.target), servers))
        if key not in self.known:
            self.known[key] = reference_pool.estimate(sizing.pool, sizing.target, servers)
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("a") as file:
                print(json.dumps([key, self.known[key]]), file=file)
        return self.known[key]

    def verdict(self, sizing: Sizing, servers: int) -> reference_pool.Verdict:
        """Say whether this many servers are enough."""
        return self.estimate(sizing, servers).verdict(sizing.target.bound)


def oversized_from(servers: int) -> int:
    """Return the largest count that `servers` exceeds by more than one server and by more than 3%."""
    return max(0, min(servers - 2, (100 * servers - 1) // 103))


def judge(reference: Reference, sizing: Sizing, servers: int) -> tuple[str, int]:
    """Return the outcome of advising this many servers, and the count whose estimate decides it."""
    own = reference.verdict(sizing, servers)
    if own == "short":
        return "too small", servers
    fewer = oversized_from(servers)
    other = reference.verdict(sizing, fewer)
    if other == "enough":
        return "too large", fewer
    if own == "unsure":
        return "too close to tell", servers
    if other == "unsure":
        return "too close to tell", fewer
    return "right", servers


def size(sizing: Sizing) -> int:
    """Return the package's advice, with no method named. It comes with its headroom, as in the terminal."""
    model = optimiser.Cluster(servers=1, **fields(sizing.pool))
    objective = optimiser.Objective(model, minimise="servers", require=sizing.requirement, vary={"servers": "auto"})
    result = optimiser.optimise(objective, analyse="headroom")
    if not result.choice:
        raise optimiser.OptimiserError(result.headline)
    return int(result.choice["servers"])


def compare(reference: Reference, seeds: range) -> None:
    """Size and judge each case, and print a line for each that is not plainly right and then a summary."""
    warm_up = Pool(5, 1, "lognormal", uptime=DAY, repair=HOUR, scv=2, patience=5, fixed_patience=True)
    size(Sizing(warm_up, Target("wait", 1, 0.1), "wait_p90 <= 1 s"))  # compiles the simulator
    outcomes: Counter[str] = Counter()
    times = []
    for seed in seeds:
        sizing, start = draw(seed), time.process_time()
        try:
            servers = size(sizing)
        except optimiser.OptimiserError as error:
            times.append(time.process_time() - start)
            outcome, evidence = "not answered", str(error)
        else:
            times.append(time.process_time() - start)
            outcome, count = judge(reference, sizing, servers)
            evidence = (
                f"{servers} advised; with {count}, {reference.estimate(sizing, count)} are late or lost, "
                f"and {sizing.target.bound:.1%} may be."
            )
        outcomes[outcome] += 1
        if outcome != "right":
            print(f"seed {seed}, {outcome}: {evidence} {sizing.requirement} for {fields(sizing.pool)}", flush=True)
    heading("sizings", *OUTCOMES, "median", "90th percentile", "slowest")
    figures = (f"{each:.1f} s" for each in np.percentile(times, [50, 90, 100]))
    row(len(seeds), *(outcomes[outcome] for outcome in OUTCOMES), *figures)


def list_reference(reference: Reference, seeds: range) -> None:
    """Print the independent simulation's own answers, with the share that is late or lost on each side of them."""
    heading("seed", "requirement", "method", "least count", "share there", "with one fewer", "both plain")
    for seed in seeds:
        sizing = draw(seed)
        least = reference_pool.least_enough(
            sizing.pool, sizing.target, lambda servers, sizing=sizing: reference.estimate(sizing, servers).share
        )
        counts = least, least - 1
        plain = all(reference.verdict(sizing, servers) != "unsure" for servers in counts)
        shares = (reference.estimate(sizing, servers) for servers in counts)
        row(seed, sizing.requirement, reference.estimate(sizing, least).method, least, *shares, plain)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--reference", action="store_true", help="list the independent simulation's own answers")
    arguments = parser.parse_args()
    if arguments.first_seed < 0 or arguments.count < 1:
        parser.error("The first seed must be 0 or more, and the count 1 or more.")
    task = list_reference if arguments.reference else compare
    task(Reference(SAVED), range(arguments.first_seed, arguments.first_seed + arguments.count))
