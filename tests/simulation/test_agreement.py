"""A steady state, a flat schedule and the replay of steady arrivals describe one system, so every metric must agree."""

import numpy as np
import pandas as pd
import pytest

import optimiser
from optimiser import Cluster, evaluate

OF_JOBS = [
    "mean_jobs",
    "mean_queue",
    "mean_wait",
    "mean_response",
    "wait_probability",
    "asa",
    "wait_p80",
    "response_p70",
    "wait_within(0.5)",
    "response_within(2)",
    "abandon_within(0.5)",
    "abandon_probability",
    "drop_probability",
    "throughput",
]
OF_SERVERS = ["occupancy", "utilisation", "availability"]
TWO_CLASSES = {"a": {"share": 0.4}, "b": {"share": 0.6, "priority": 2}}
POOLS = {
    "failures and patience": {"servers": 2, "arrival_rate": 2 / 3, "patience": 1, "uptime": 3, "repair_time": 1},
    "a room, slots and a slowdown": {
        "servers": 2,
        "arrival_rate": 2.4,
        "slots": 2,
        "slowdown": 0.3,
        "waiting_room": 3,
        "uptime": 40,
        "repair_time": 4,
    },
    "constant jobs and a fixed timeout": {
        "servers": 3,
        "arrival_rate": 2.7,
        "service_time": {"distribution": "constant", "mean": 1},
        "patience": {"distribution": "constant", "mean": 1.2},
        "uptime": 20,
        "repair_time": 2,
    },
    "priorities": {"servers": 3, "arrival_rate": 2.4, "patience": 3, "classes": TWO_CLASSES, "preempt": True},
}


def flat_schedule(model, names):
    table = pd.DataFrame({"start": ["00:00", "12:00"], "length": "12 h", "arrival_rate": f"{model.arrival_rate}/s"})
    return optimiser.evaluate_schedule(model, table, names, wrap=True, method="simulation").metrics


def replay(model, names):
    gaps = np.random.default_rng(1).exponential(1 / model.arrival_rate, 300_000)
    log = pd.DataFrame({"time": pd.Timestamp("2025-01-06") + pd.to_timedelta(np.cumsum(gaps), unit="s")})
    return optimiser.replay(model, arrivals=log, require=[f"{name} >= 0" for name in names]).observed


@pytest.mark.parametrize("transient", [flat_schedule, replay])
@pytest.mark.parametrize("fields", POOLS.values(), ids=list(POOLS))
def test_every_metric_agrees_with_the_steady_state(fields, transient):
    model = Cluster(**{"service_time": 1, **fields})
    of_classes = [f"classes.{each}.{name}" for each in model.classes or () for name in OF_JOBS[2:]]
    names = [*OF_JOBS, *OF_SERVERS, *of_classes]
    steady, found = evaluate(model, names), transient(model, names)
    assert {name: found[name] for name in names} == pytest.approx(
        {name: steady[name] for name in names}, rel=0.04, abs=0.003
    )


def test_a_job_that_gives_up_after_a_failure_has_abandoned():
    """The exact chain gives 19.4%. Counting only those that never started gives 13%."""
    model = Cluster(service_time=1, **POOLS["failures and patience"])
    assert evaluate(model, "abandon_probability", "exact")["abandon_probability"] == pytest.approx(0.194, abs=5e-4)
    assert flat_schedule(model, ["abandon_probability"])["abandon_probability"] == pytest.approx(0.194, rel=0.02)


def test_a_batch_is_of_one_class_in_a_schedule():
    model = Cluster(
        servers=3, arrival_rate=1.33, service_time=1, batch_size={"fixed": 4}, preempt=True, classes=TWO_CLASSES
    )
    name = "classes.a.wait_probability"
    assert flat_schedule(model, [name])[name] == pytest.approx(evaluate(model, name, "exact")[name], rel=0.02)
