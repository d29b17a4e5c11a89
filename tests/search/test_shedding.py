"""Pools that lose jobs are stable at any size, so their searches start far below the answer."""

import numpy as np
import pytest
from scipy import optimize, stats

from optimiser import Cluster, Objective, evaluate, optimise
from tests.search.problems import TYPES, feasible_points, mix


def centre(**fields):
    return Cluster(servers=1, arrival_rate="1200/h", service_time="3 min", **fields)


def search(objective):
    return optimise(objective, analyse=False)


@pytest.mark.parametrize(
    ("fields", "rule"),
    [
        ({"patience": "2 min"}, "wait_probability <= 20%"),
        ({"waiting_room": 20}, "wait_probability <= 5%"),
        ({"patience": "2 min", "uptime": "2 h", "repair_time": "5 min"}, "mean_wait <= 5 s"),
    ],
)
def test_the_scan_crosses_the_flat_ground_of_overload(fields, rule):
    objective = Objective(centre(**fields), minimise="servers", require=rule, vary={"servers": "auto"})
    result, truth = search(objective), feasible_points(objective.variant(), servers=range(40, 80))
    assert (result.status, result.choice) == ("optimal", truth[0].choice)
    assert truth[0].choice["servers"] > 55


def test_two_open_ranges_grow_only_where_the_answer_could_be():
    objective = Objective(
        centre(waiting_room=0),
        minimise="servers + waiting_room / 3",
        require=["drop_probability <= 1%", "wait_p95 <= 30 s"],
        vary={"servers": "auto", "waiting_room": "auto"},
    )
    truth = feasible_points(objective.variant(), servers=range(58, 76), waiting_room=range(30))
    result = search(objective)
    assert (result.status, result.objective) == ("optimal", min(outcome.value for outcome in truth))


@pytest.mark.parametrize("seed", range(12))
def test_the_floors_of_an_overloaded_pool_hold(seed):
    rng = np.random.default_rng(seed)
    shedding = [{"patience": rng.uniform(0.1, 3)}, {"waiting_room": 3}, {"waiting_room": 2, "patience": 1}][seed % 3]
    failing = {"uptime": rng.uniform(0.5, 9), "repair_time": rng.uniform(0.1, 2)} if seed % 2 else {}
    model = Cluster(
        servers=3, arrival_rate=rng.uniform(3, 20), service_time=1, batch_size=1 + seed // 6, **shedding, **failing
    )
    names = ["wait_p50", "wait_within(2)", "response_within(9)"]
    here, roomier = evaluate(model, names), evaluate(model.with_changes({"waiting_room": 12}), names)
    for name, value in here.metrics.items():
        low, high = model.enclosure(metric := model.metric(name))
        assert low * (1 - 1e-9) <= value <= high * (1 + 1e-9), name
        if model.waiting_room and (limit := model.limit(metric, ["waiting_room"])):
            low, high = limit.interval(metric)
            assert low * (1 - 1e-9) <= roomier[name] <= high * (1 + 1e-9), name


def test_meeting_a_mean_by_losing_jobs_draws_a_warning():
    asked = {"minimise": "servers", "vary": {"servers": "auto"}}
    flattered = search(Objective(centre(patience="2 min"), require="mean_response <= 3.2 min", **asked))
    assert "loses 98.3% of the jobs" in flattered.warnings[0]
    assert not search(Objective(centre(patience="2 min"), require="abandon_probability <= 9%", **asked)).warnings


def test_a_room_that_costs_nothing_is_cut_to_what_saves_most():
    asked = {"minimise": "price", "require": ["drop_probability <= 1%", "mean_response <= 0.8"]}
    vary = {f"servers.{name}.count": {"min": 0, "max": 8} for name in TYPES} | {"waiting_room": {"min": 0, "max": 30}}
    objective = mix(**asked).variant(vary=vary)
    proved, found = (optimise(objective, engine=engine, analyse=False) for engine in ("scan", "optuna"))
    assert proved.status == "optimal"
    assert found.objective == proved.objective
    assert not objective(found.choice | {"waiting_room": found.choice["waiting_room"] - 1}).feasible


@pytest.mark.parametrize("today", [0.01, 3, 8, 30])
@pytest.mark.parametrize("span", ["auto", {"min": 0.005, "max": 40}])
def test_the_highest_load_of_a_loss_system_is_erlang_b(today, span):
    def blocked(load):
        return stats.poisson.pmf(12, load) / stats.poisson.cdf(12, load)

    pool = Cluster(servers=12, arrival_rate=today, service_time=1, waiting_room=0)
    objective = Objective(pool, maximise="arrival_rate", require="drop_probability <= 1%", vary={"arrival_rate": span})
    expected = optimize.brentq(lambda load: blocked(load) - 0.01, 1, 12)
    assert optimise(objective, analyse=False).objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("today", [0.1, 8, 200])
def test_two_open_real_ranges_reach_the_edge_of_the_requirement(today):
    pool = Cluster(servers=12, arrival_rate=today, service_time=1, waiting_room=0)
    vary = {"arrival_rate": "auto", "service_time": "auto"}
    asked = {"minimise": "5.876 / arrival_rate + 4 / service_time", "require": "drop_probability <= 1%"}
    # The requirement holds their product to 5.876, so the cost is t + 4 / t.
    assert optimise(Objective(pool, vary=vary, **asked), analyse=False).objective == pytest.approx(4, rel=1e-3)


def test_a_load_that_nothing_limits_is_warned_of():
    pool = Cluster(servers=2, arrival_rate=1, service_time=1, waiting_room=0)
    result = optimise(Objective(pool, maximise="arrival_rate", vary={"arrival_rate": "auto"}), analyse=False)
    assert any("still improves" in warning for warning in result.warnings)
