"""Failures that come once in millions of jobs, simulated and held against the exact solvers."""

import numpy as np
import pytest

from optimiser import Cluster, FlowLine, Mixed, Pipeline, evaluate

WAITS = ("mean_wait", "wait_probability", "wait_p99")
CLASSES = {"a": {"share": 0.3}, "b": {"share": 0.7, "priority": 2}}
OFTEN_DOWN = {"uptime": "7 d", "repair_time": "2 d"}


def pool(**fields):
    return Cluster(**{"service_time": 1, **fields})


CASES = {
    "short outages": (pool(servers=3, arrival_rate=2.2, uptime="30 d", repair_time=20), WAITS),
    "overloads of a day": (pool(servers=10, arrival_rate=7.5, uptime="1 y", repair_time="1 d"), WAITS),
    "jobs of milliseconds": (
        pool(servers=10, arrival_rate=375, service_time="20 ms", uptime="1 y", repair_time="1 d"),
        WAITS,
    ),
    "patience": (
        pool(servers=64, arrival_rate=60, patience=2, uptime="49 d", repair_time="1 d"),
        ("abandon_probability", "mean_wait", "wait_p90"),
    ),
    "a long room": (
        pool(servers=40, arrival_rate=38, waiting_room=3000, uptime="30 d", repair_time="6 h"),
        ("mean_wait", "drop_probability"),
    ),
    "zones": (pool(servers=12, arrival_rate=8.5, zones={"count": 3, "uptime": "1 y", "repair_time": "2 h"}), WAITS),
    "spells and slow traffic": (
        pool(
            servers=44,
            arrival_rate=20,
            uptime="60 d",
            repair_time="6 h",
            bad_spells=[{"down": 0.15, "share": 0.1, "lasts": "5 d"}],
            traffic={"levels": [1, 2.5], "lasts": ["30 min", "3 min"]},
        ),
        ("mean_wait", "wait_probability"),
    ),
    "jobs held in a full room through a total stop": (
        pool(servers=1, slots=8, service_time=0.2, arrival_rate=10, waiting_room=100, uptime="30 d", repair_time="1 h"),
        ("mean_wait", "drop_probability"),
    ),
    "total stops of days, with a room": (
        pool(servers=2, slots=4, service_time=0.005, arrival_rate=1360, waiting_room=500, **OFTEN_DOWN),
        ("mean_wait", "drop_probability"),
    ),
    "backlogs that run into each other": (
        pool(servers=2, slots=4, service_time=180, arrival_rate=0.0311, **OFTEN_DOWN),
        ("mean_wait", "wait_probability"),
    ),
    "users held through a total stop": (
        pool(servers=1, slots=8, service_time=0.2, users=100, think_time=10, uptime="30 d", repair_time="1 h"),
        ("mean_wait", "mean_response"),
    ),
    "a light first class while the second is overloaded": (
        pool(
            servers=4,
            arrival_rate=65,
            service_time=0.05,
            uptime="30 d",
            repair_time="1 d",
            preempt=True,
            classes=CLASSES,
        ),
        ("classes.a.wait_probability", "classes.a.wait_p99", "classes.b.mean_wait"),
    ),
    "priorities without pre-emption, close to capacity": (
        pool(servers=10, arrival_rate=9.9, classes=CLASSES),
        ("classes.a.mean_wait", "classes.a.wait_p90", "classes.b.mean_wait"),
    ),
    "occupancy close to capacity": (
        pool(servers=100, arrival_rate=99, waiting_room=5000, uptime="30 d", repair_time="1 h"),
        ("occupancy", "mean_wait"),
    ),
    "one crew": (pool(servers=20, arrival_rate=15.5, uptime="30 d", repair_time="8 h", repair_crews=1), WAITS),
    "two types of server": (
        Mixed(
            arrival_rate=8,
            policy="random",
            servers={
                "steady": {"count": 5, "service_time": 1, "uptime": "90 d", "repair_time": "1 d"},
                "spot": {"count": 4, "service_time": 1, "uptime": "10 d", "repair_time": "1 h"},
            },
        ),
        WAITS,
    ),
    "a pipeline": (
        Pipeline(
            arrival_rate=1.2,
            strategy="fixed",
            stages=[{"nodes": [{"service_time": 1, "uptime": "30 d", "repair_time": "5 min", "count": 2}]}],
        ),
        ("mean_response", "response_p99"),
    ),
    "a flow line": (
        FlowLine(
            stations=[
                {"service_time": 1, "uptime": "30 d", "repair_time": "1 d"},
                {"service_time": 1, "uptime": "60 d", "repair_time": "8 h", "buffer": 5},
            ]
        ),
        ("throughput", "mean_jobs"),
    ),
}


@pytest.mark.parametrize(("model", "names"), CASES.values(), ids=list(CASES))
def test_the_estimate_is_close_to_the_exact_value(model, names):
    """Twice a 95% interval is four standard errors, which none of these forty values should pass."""
    exact = evaluate(model, names, "exact")
    found = evaluate(model, names, "simulation", precision=0.1, max_events=30_000_000)
    assert found.details["trusted"]
    assert found.details["sampling"] != "every job"
    for name in names:
        low, high = found.intervals[name]
        assert 2 * low - found[name] <= exact[name] <= 2 * high - found[name], name
        assert found[name] == pytest.approx(exact[name], rel=0.2), name


def test_intervals_cover_an_overload_about_as_often_as_they_claim():
    model = CASES["overloads of a day"][0]
    exact = evaluate(model, "mean_wait", "exact")["mean_wait"]
    runs = [evaluate(model, "mean_wait", "simulation", seed=seed, precision=0.2) for seed in range(12)]
    lows, highs = np.transpose([run.intervals["mean_wait"] for run in runs])
    assert np.sum((lows > exact) | (highs < exact)) <= 2


def test_a_run_that_sees_no_drop_does_not_rule_drops_out():
    model = pool(servers=12, arrival_rate=2, waiting_room=6)
    exact = evaluate(model, "drop_probability", "exact")["drop_probability"]
    found = evaluate(model, "drop_probability", "simulation", max_events=1_000_000)
    assert found["drop_probability"] == 0 < exact < found.intervals["drop_probability"][1]
    assert not found.converged


def test_a_line_whose_outages_hold_millions_of_jobs_is_not_trusted():
    node = {"service_time": "20 ms", "uptime": "90 d", "repair_time": "1 d", "count": 2}
    model = Pipeline(arrival_rate=60, strategy="fixed", stages=[{"nodes": [node]}])
    found = evaluate(model, "mean_response", "simulation", max_events=2_000_000)
    assert not found.converged
    assert not found.details["trusted"]


def test_a_budget_too_small_for_windows_is_kept():
    jobs = {"distribution": "lognormal", "mean": 2, "scv": 20}
    model = pool(servers=400, slots=16, arrival_rate=2880, service_time=jobs, uptime="1 y", repair_time="1 h")
    found = evaluate(model, "wait_probability", "simulation", max_events=1_000_000)
    assert found.details["events"] <= 2_000_000
    assert not found.details["trusted"]


def test_the_fleet_alone_is_simulated_where_no_formula_gives_it():
    """With one crew the repairs form an M/G/1//2 queue, whose idle share follows from the repair's transform."""
    model = Cluster(servers=2, uptime=10, repair_time={"distribution": "constant", "mean": 3}, repair_crews=1)
    repairs_in_a_row = np.exp(3 / 10)
    both_up = 5 / (5 + 3 * repairs_in_a_row)
    found = evaluate(model, "up_at_least(2)", "simulation")
    assert found.quality == "simulated"
    assert found["up_at_least(2)"] == pytest.approx(both_up, rel=0.02)
