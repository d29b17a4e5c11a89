"""Failures that come once in millions of jobs, simulated and held against the exact solvers."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from optimiser import Cluster, FlowLine, Mixed, Pipeline, evaluate
from optimiser.models.estimation import run_length

WAITS = ("mean_wait", "wait_probability", "wait_p99")
CLASSES = {"a": {"share": 0.3}, "b": {"share": 0.7, "priority": 2}}
OFTEN_DOWN = {"uptime": "7 d", "repair_time": "2 d"}


def pool(**fields):
    return Cluster(**{"service_time": 1, **fields})


def line(arrival_rate, strategy, *stages):
    return Pipeline(arrival_rate=arrival_rate, strategy=strategy, stages=[{"nodes": nodes} for nodes in stages])


def node(service_time, uptime="never", repair_time="never", count=1):
    return {"service_time": service_time, "uptime": uptime, "repair_time": repair_time, "count": count}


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
    "a pipeline": (line(1.2, "fixed", [node(1, "30 d", "5 min", 2)]), ("mean_response", "response_p99")),
    "a pipeline with short outages": (line(1.2, "fixed", [node(1, "30 d", 30, 2)]), ("mean_response", "response_p99")),
    "a pipeline whose outages hold millions of jobs": (line(60, "fixed", [node("20 ms", "90 d", "1 d", 2)]), WAITS),
    "a pipeline that one failure leaves exactly full": (
        line(100, "selective", [node("20 ms", "90 d", "1 d", 3)]),
        (*WAITS, "response_p50"),
    ),
    "jobs caught in a machine as it fails": (
        line(60, "selective", [node("20 ms", "10 d", "6 h", 8)]),
        ("mean_wait", "response_p99"),
    ),
    "waits of a hundred million jobs": (line(1100, "fixed", [node("5 ms", "7 d", "1 d", 7)]), ("wait_p90", "wait_p99")),
    "jams beside breakdowns": (
        line(1, "fixed", [node(1, "90 d", "1 d"), node(1, 300, 10)]),
        ("mean_response", "response_p95", "stages.1.nodes.2.mean_wait"),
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
    """Twice a 95% interval is four standard errors, which none of these fifty values should pass."""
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


def test_a_backlog_drains_through_the_slowest_machine_after_it():
    """An outage of length R delays the jobs by λ R² / 2(1 - ρ) in all, where ρ is the highest load that they meet."""
    steady = [{"mean": time, "scv": 0} for time in (0.01, 0.012)]
    model = line(60, "fixed", [node(steady[0], "10 y", "1 d")], [node(steady[0])], [node(steady[1])])
    found = evaluate(model, ["mean_wait", "stages.1.mean_wait"], "simulation")
    outage = 86400 * (1 - found["stages.1.availability"])
    assert found.details["sampling"] == "fluid"
    assert found["stages.1.mean_wait"] == pytest.approx(outage / (1 - 0.6), rel=0.02)
    assert found["mean_wait"] == pytest.approx(outage / (1 - 0.72), rel=0.02)
    assert found["stages.2.mean_wait"] == pytest.approx(0, abs=1e-9)
    assert found["stages.2.wait_probability"] < 0.001


def test_the_queue_lengths_of_a_line_count_its_backlogs():
    model = line(60, "fixed", [node("20 ms", "90 d", "1 d", 2)])
    exact, found = (
        evaluate(model, "mean_wait", method).details["queue_length_distributions"]["stages.1.nodes.1"]
        for method in ("exact", "simulation")
    )
    assert found[:3] == pytest.approx(exact[:3], rel=0.03)
    assert 1 - sum(found[:1000]) == pytest.approx(1 - sum(exact[:1000]), rel=0.05)


def test_the_fluid_agrees_with_a_run_of_every_job_on_two_stages(monkeypatch):
    uneven = {"distribution": "lognormal", "mean": 1, "scv": 2}
    model = line(1.2, "selective", [node(uneven, 9000, 300, 2)], [node({"mean": 1, "scv": 0}, 6000, 200, 2)])
    names = ("mean_response", "stages.2.mean_wait", "response_p50", "response_p99")
    monkeypatch.setattr(run_length, "plan_run", lambda layout, *_: run_length.plain_run(layout))
    truth = evaluate(model, names, "simulation", max_events=50_000_000)
    monkeypatch.undo()
    monkeypatch.setattr(run_length, "plain_run", partial(slow_run, run_length.plain_run))
    found = evaluate(model, names, "simulation", max_events=20_000_000)
    assert (truth.details["sampling"], found.details["sampling"]) == ("every job", "fluid")
    for name in names:
        assert found.intervals[name][0] < truth.intervals[name][1], name
        assert found.intervals[name][1] > truth.intervals[name][0], name


def slow_run(plain_run, layout):
    return replace(plain_run(layout), least_time=1e15)


def test_failures_during_a_drain_do_not_make_a_line_overrun_its_budget():
    model = line(0.0611, "fixed", [node(30, "1 y", "1 h"), node(30, "1 d", "5 min")])
    found = evaluate(model, "mean_response", "simulation", max_events=10_000_000)
    assert found.details["sampling"] == "skips"
    assert found.details["events"] <= 20_000_000


def test_long_outages_that_the_fluid_cannot_follow_are_not_trusted():
    model = line(30, "selective", [node("20 ms", "90 d", "1 d"), node("20 ms", "10 s", "100 ms")])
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
