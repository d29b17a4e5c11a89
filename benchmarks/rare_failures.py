"""Simulation against independent values, where failures are too rare to wait for.

Run `python -m benchmarks.rare_failures`. Times are of the processor.
"""

import time
from collections.abc import Mapping, Sequence
from unittest import mock

import numpy as np

from benchmarks.timing import heading, row
from optimiser import Cluster, FlowLine, Model, Pipeline, evaluate
from optimiser.models.estimation import run_length
from optimiser.simulation.rare import states

SEEDS, MAX_EVENTS = 20, 20_000_000
WAITS = ("mean_wait", "wait_probability", "wait_p99")
CONSTANT = {"distribution": "constant", "mean": 1}
YEARLY = {"uptime": "1 y", "repair_time": "1 d"}
NODE = {"service_time": 1, "uptime": "30 d", "repair_time": "30 s", "count": 2}
QUICK_NODE = {"service_time": "20 ms", "uptime": "90 d", "repair_time": "1 d", "count": 3}
STATION = {"service_time": 1, "uptime": "30 d", "repair_time": "1 d"}
SOLVABLE: dict[str, tuple[Model, Sequence[str]]] = {
    "10 servers, yearly failures, a day to repair": (
        Cluster(servers=10, arrival_rate=7.5, service_time=1, **YEARLY),
        WAITS,
    ),
    "the same with jobs of 20 ms": (Cluster(servers=10, arrival_rate=375, service_time="20 ms", **YEARLY), WAITS),
    "103 servers for a load of 100": (
        Cluster(servers=103, arrival_rate=100, service_time=1, uptime="90 d", repair_time="10 min"),
        WAITS,
    ),
    "a yearly loss of a zone, which overloads": (
        Cluster(servers=12, arrival_rate=8.5, service_time=1, zones={"count": 3, **YEARLY}),
        WAITS,
    ),
    "64 servers with patience": (
        Cluster(servers=64, arrival_rate=60, service_time=1, patience=2, uptime="49 d", repair_time="1 d"),
        ("mean_wait", "abandon_probability", "wait_p90"),
    ),
    "a pipeline with repairs of 30 s": (
        Pipeline(arrival_rate=1.2, strategy="fixed", stages=[{"nodes": [NODE]}]),
        ("mean_response", "response_p99"),
    ),
    "a pipeline with jobs of 20 ms and repairs of a day": (
        Pipeline(arrival_rate=100, strategy="selective", stages=[{"nodes": [QUICK_NODE]}]),
        WAITS,
    ),
    "the shortest repairs that are followed as a fluid": (
        Pipeline(
            arrival_rate=1.2, strategy="fixed", stages=[{"nodes": [NODE | {"uptime": "12 h", "repair_time": 150}]}]
        ),
        WAITS,
    ),
    "a flow line": (FlowLine(stations=[STATION, STATION | {"buffer": 5}]), ("throughput", "mean_jobs")),
}
STRAINED = {
    "constant jobs": {"arrival_rate": 96, "service_time": CONSTANT},
    "lognormal, scv 2": {"arrival_rate": 96, "service_time": {"distribution": "lognormal", "mean": 1, "scv": 2}},
    "constant jobs in batches of 8": {"arrival_rate": 92, "service_time": CONSTANT, "batch_size": {"fixed": 8}},
    "bursts": {"arrival_rate": 92, "service_time": 1, "traffic": {"levels": [1, 1.5], "lasts": [3, 1]}},
}
"""Pools of 100 servers with about as much to spare as any that the diffusion is used for. It is closer with less."""


def against_exact() -> None:
    heading("model", "largest bias", "median half-width", "intervals that miss", "time of a run")
    for label, (model, names) in SOLVABLE.items():
        exact, start = evaluate(model, names, "exact"), time.process_time()
        runs = [evaluate(model, names, "simulation", seed=seed, max_events=MAX_EVENTS) for seed in range(SEEDS)]
        seconds = (time.process_time() - start) / SEEDS
        errors = np.array([[run[name] / exact[name] - 1 for name in names] for run in runs])
        lows, highs = np.array([[np.divide(run.intervals[name], exact[name]) for name in names] for run in runs]).T
        bias, missed = max(errors.mean(axis=0), key=abs), np.sum((lows > 1) | (highs < 1))
        row(label, f"{bias:+.1%}", f"{np.median(highs - lows) / 2:.1%}", f"{missed} of {lows.size}", f"{seconds:.1f} s")


def of_the_diffusion(fields: Mapping[str, object], names: Sequence[str]) -> list[str]:
    """Its errors against a long run of every job, on a pool that never fails and so can be simulated both ways."""
    model = Cluster(servers=100, **fields)
    with mock.patch.object(run_length, "_QUICK", np.inf):
        truth = evaluate(model, names, "simulation")
    with (
        mock.patch.object(run_length, "plain_run", return_value=run_length.RunPlan(np.inf, 1.0)),
        mock.patch.object(states.States, "most_simulated", return_value=0.0),
    ):
        found = evaluate(model, names, "simulation", max_events=8_000_000)
    assert found.details["sampling"] == "windows"
    return [f"{found[name] / truth[name] - 1:+.0%}" for name in names]


if __name__ == "__main__":
    against_exact()
    shown = ("mean_wait", "wait_probability", "wait_p90")
    heading("the diffusion against every job", *shown)
    for label, fields in STRAINED.items():
        row(label, *of_the_diffusion(fields, shown))
