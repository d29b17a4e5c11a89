"""`auto` against plain TPE and differential evolution, on seeded problems whose optimum is known by enumeration.

Run `python -m benchmarks.search [PROBLEMS_PER_KIND]`. All three call the same Objective. An evaluation is a distinct
stable point. `auto` is charged all that it makes, proof included; the others only those before their first hit.
So that 2,000 trials stay affordable, their evaluations are looked up and charged at the problem's mean solve time.
"""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np
import optuna
from scipy.optimize import differential_evolution

from optimiser import Cluster, Maintenance, Mixed, Network, Objective, Outcome, Pipeline, optimise
from optimiser.objectives import adapters

TRIALS = 2000


def span(low: int, high: int) -> dict[str, int]:
    return {"min": low, "max": high}


def cluster(rng: np.random.Generator) -> Objective:
    load = rng.uniform(8, 16)
    model = Cluster(servers=20, arrival_rate=load, service_time=1, uptime=rng.uniform(40, 80), repair_time=3)
    vary = {"servers": span(5, 54), "service_time": np.linspace(0.5, 1.4, 10).round(1).tolist()}
    goal = f"servers * ({rng.uniform(0.5, 2):.2f} + 1 / service_time ^ 2)"
    return Objective(model, minimise=goal, require=f"mean_wait <= {rng.uniform(0.02, 0.1):.3f}", vary=vary)


def crews(rng: np.random.Generator) -> Objective:
    model = Cluster(
        servers=20, arrival_rate=rng.uniform(8, 16), service_time=1, uptime=rng.uniform(20, 40), repair_time=4
    )
    goal = f"{rng.uniform(1, 4):.2f} * mean_jobs + servers + {rng.uniform(0.3, 1.5):.2f} * repair_crews"
    return Objective(model, minimise=goal, vary={"servers": span(5, 54), "repair_crews": span(1, 10)})


def mixed(rng: np.random.Generator) -> Objective:
    types = {
        name: {"count": 4, "service_time": 1 / speed, "server_price": round(speed**1.25 * rng.uniform(0.9, 1.1), 3)}
        for name, speed in (("fast", 4), ("medium", 2), ("slow", 1))
    }
    model = Mixed(arrival_rate=rng.uniform(10, 24), policy="fastest", servers=types)
    vary = {f"servers.{name}.count": span(0, 9) for name in types}
    return Objective(model, minimise="price", require=f"mean_response <= {rng.uniform(0.45, 0.7):.3f}", vary=vary)


def maintenance(rng: np.random.Generator) -> Objective:
    times = {"service_time": 0.2, "vacation_service_time": 0.4, "vacation_time": 1}
    model = Maintenance(servers=60, vacation_size=5, arrival_rate=rng.uniform(170, 210), batch_size=1.25, **times)
    require = [f"maintenance_rate >= {rng.uniform(6, 11):.2f}", f"mean_wait <= {rng.uniform(0.005, 0.02):.4f}"]
    vary = {"servers": span(35, 64), "vacation_size": span(1, 30)}
    return Objective(model, minimise="servers + vacation_size / 100", require=require, vary=vary)


def pipeline(rng: np.random.Generator) -> Objective:
    nodes = [
        {
            "service_time": 1 / speed,
            "uptime": rng.uniform(50, 150),
            "repair_time": 2,
            "server_price": round(speed**0.9 * rng.uniform(0.9, 1.1), 3),
        }
        for speed in (4, 2, 1)
    ]
    model = Pipeline(arrival_rate=rng.uniform(14, 22), strategy="fixed", stages=[{"nodes": nodes}])
    vary = {f"stages.1.nodes.{node}.count": span(1, 8) for node in (1, 2, 3)}
    return Objective(model, minimise="price", require=f"mean_response <= {rng.uniform(1.4, 2):.3f}", vary=vary)


def network(rng: np.random.Generator) -> Objective:
    model = Network(
        stations=3, units=1000, hub_time=0.25, service_time=1 / 1500, lifetime=10, risk_level=0.2, confidence=0.95
    )
    vary = {"stations": span(2, 26), "service_time": (np.arange(4, 24) * 5e-5).round(6).tolist()}
    goal = f"stations * ({rng.uniform(0.5, 2):.2f} + (0.0005 / service_time) ^ 2)"
    return Objective(model, minimise=goal, require=f"safe_horizon >= {rng.uniform(3, 9):.2f}", vary=vary)


class Done(Exception):
    pass


class Rival:
    """Counts what a search spends until it first hits the optimum."""

    def __init__(self, objective: Objective, optimum: float) -> None:
        self.objective, self.optimum = objective, optimum
        self.seen: set[str] = set()
        self.best, self.calls = math.inf, 0

    def outcome(self, choice: dict) -> Outcome:
        outcome = self.objective(choice)
        self.calls += 1
        if outcome.stable:
            self.seen.add(repr(outcome.choice))
        if outcome.feasible:
            self.best = min(self.best, outcome.value)
        if self.best <= self.optimum * (1 + 1e-12) or self.calls >= TRIALS:
            raise Done
        return outcome

    def tpe(self, seed: int) -> None:
        study, goals = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)), self.objective.criteria.goals
        study.optimize(
            lambda trial: adapters.report(trial, self.outcome(adapters.suggest(trial, self.objective.space)), goals)
        )

    def evolution(self, seed: int) -> None:
        def cost(vector: np.ndarray) -> float:
            return adapters.penalised(self.outcome(self.objective.decode(vector)), self.objective.criteria.goals)

        bounds = self.objective.bounds
        differential_evolution(cost, bounds, integrality=[True] * len(bounds), seed=seed, tol=0, polish=False)


def compare(make: Callable[[np.random.Generator], Objective], seed: int) -> tuple[bool, float]:
    known, start = make(np.random.default_rng(seed)), time.perf_counter()
    domains = known.space.domains
    points = [
        known(dict(zip(domains, values, strict=True))) for values in product(*(d.values for d in domains.values()))
    ]
    solve_time = (time.perf_counter() - start) / sum(point.stable for point in points)
    optimum = min(point.value for point in points if point.feasible)
    start = time.perf_counter()
    result = optimise(make(np.random.default_rng(seed)), analyse=False, verify=False)
    cells = [f"{result.objective / optimum - 1:.1%} / {result.evaluations} / {time.perf_counter() - start:.1f}"]
    counts = []
    for search in (Rival.tpe, Rival.evolution):
        rival, start = Rival(known, optimum), time.perf_counter()
        with suppress(Done):
            search(rival, seed)
        seconds = time.perf_counter() - start + len(rival.seen) * solve_time
        cells.append(f"{rival.best / optimum - 1:.1%} / {len(rival.seen)} / {seconds:.1f}")
        counts.append((rival.best > optimum * (1 + 1e-12), len(rival.seen)))
    share = result.evaluations / min(counts)[1]
    print(f"| {make.__name__} {seed} | {len(points)} | {' | '.join(cells)} | {share:.2f} |", flush=True)
    return result.objective <= optimum * (1 + 1e-12), share


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print("Each cell is: gap to the optimum / exact evaluations / seconds.\n")
    print("| problem | points | auto | TPE | differential evolution | auto ÷ the better |\n|---|---|---|---|---|---|")
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 4)
    found, shares = zip(
        *(compare(make, seed) for make in (cluster, crews, mixed, maintenance, pipeline, network) for seed in seeds),
        strict=True,
    )
    print(f"\n`auto` found {sum(found)} of {len(found)} optima. The median ratio is {np.median(shares):.2f}.")
