"""Bisection and scans against trying every point."""

import numpy as np
import pytest

from optimiser import Cluster, Mixed, Objective, optimise
from tests.cluster.test_exact import random_basic, sun
from tests.search.problems import POOL, TYPES, crews, feasible_points, mix

AUTO = {"servers": "auto"}


def search(objective, **options):
    return optimise(objective, analyse=False, **options)


@pytest.mark.parametrize(("rate", "servers", "cost"), [(7, 11, 39.859172), (8, 12, 45.133952), (8.5, 13, 47.854961)])
def test_the_papers_figure_5(rate, servers, cost):
    result = search(Objective(sun(16, rate), minimise="4 * mean_jobs + servers", vary=AUTO))
    assert (result.status, result.choice) == ("optimal", {"servers": servers})
    assert result.objective == pytest.approx(cost)


def test_the_papers_figure_9_names_what_binds_and_what_one_fewer_does():
    require = ["utilisation <= 99%", "mean_response <= 1.5"]
    result = search(Objective(sun(20, 7.5), minimise="servers", require=require, vary=AUTO))
    assert (result.status, result.choice, result.current.choice) == ("optimal", {"servers": 9}, {"servers": 20})
    assert result.binding.requirement == "mean_response <= 1.5"
    assert result.next_cheaper.choice == {"servers": 8}
    assert not result.next_cheaper.feasible


def test_bisection_on_a_large_pool_needs_few_solves():
    model = Cluster(servers=1, arrival_rate=50_000, service_time=1)
    objective = Objective(model, minimise="price", require="wait_probability <= 1%", vary=AUTO)
    result = search(objective)
    assert result.evaluations <= 2
    assert not objective(servers=result.choice["servers"] - 1).feasible


@pytest.mark.parametrize("seed", range(10))
def test_random_pools_get_the_enumerated_optimum(seed):
    rng = np.random.default_rng(seed)
    feature = [{}, {"patience": 3}, {"waiting_room": 4}, {"batch_size": 2}, {"repair_crews": 2}][seed % 5]
    model = random_basic(seed).with_changes({"repair_time.scv": 1, "uptime.scv": 1} | feature)
    goal = "servers" if seed < 5 else f"{rng.uniform(1, 9):.2f} * mean_jobs + servers"
    require = f"wait_within({0.3 * model.service_time.mean}) >= {rng.uniform(0.6, 0.95)}"
    objective = Objective(model, minimise=goal, require=require, vary=AUTO)
    best = min(feasible_points(objective.variant(), servers=range(1, 36)), key=lambda outcome: outcome.value)
    assert search(objective).choice == best.choice


def test_two_monotone_fields_are_pruned_without_losing_the_optimum():
    vary = {"servers": {"min": 1, "max": 24}, "service_time": [0.4, 0.6, 0.8, 1.0, 1.3, 1.6]}
    objective = Objective(POOL, minimise="servers * (0.3 + 1 / service_time)", require="mean_wait <= 0.02", vary=vary)
    result = search(objective)
    assert result.objective == min(outcome.value for outcome in feasible_points(objective.variant()))
    assert result.status == "optimal"
    assert result.evaluations < 24


def test_bounds_spare_most_exact_solves():
    result = search(mix(8))
    assert (result.status, list(result.choice.values())) == ("optimal", [1, 6, 2])
    assert result.evaluations < 30


def test_open_ranges_in_several_fields_end_with_a_proof():
    objective = mix()
    result = search(objective.variant(vary=dict.fromkeys(objective.space.domains, "auto")))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(outcome.value for outcome in feasible_points(mix(14))))


def test_a_large_space_goes_to_optuna_and_is_polished():
    result = search(mix(60), trials=120)
    assert (result.engine, result.status) == ("optuna", "best_found")
    assert result.objective <= 23.16 * 1.03


@pytest.mark.parametrize("target", ["mean_response <= 0.9", "mean_response <= 1", "response_p95 <= 2.9"])
def test_a_target_below_the_service_time_is_explained(target):
    result = search(Objective(POOL, minimise="servers", require=target, vary=AUTO))
    assert result.status == "infeasible"
    assert "its own service time" in result.reason
    assert result.attainable[target] == pytest.approx(1 if "mean" in target else np.log(20))


def test_a_search_with_limited_crews_ends_without_claiming_a_proof():
    model = Cluster(servers=10, arrival_rate=4, service_time=1, uptime=20, repair_time=4, repair_crews=1)
    result = search(Objective(model, minimise="servers", require="mean_response <= 5", vary=AUTO))
    assert (result.status, result.proof) == ("infeasible", "")
    assert result.attainable["mean_response <= 5"] == pytest.approx(13.1, abs=0.05)


def test_crews_that_can_never_keep_up_are_named():
    model = POOL.with_changes({"repair_crews": 1, "arrival_rate": 6})
    assert "add crews" in search(Objective(model, minimise="servers", vary=AUTO)).reason


def test_a_budget_caps_a_goal_that_wants_more_servers():
    result = search(Objective(POOL, minimise="mean_response", require="price <= 15", vary=AUTO))
    assert (result.status, result.choice) == ("optimal", {"servers": 15})


def test_a_goal_with_no_optimum_is_not_called_optimal():
    result = search(Objective(POOL.with_changes({"uptime": "never"}), minimise="mean_response", vary=AUTO))
    assert result.status == "best_found"
    assert "Add a limit" in result.warnings[0]


def test_a_named_approximation_is_not_held_to_the_true_bounds():
    objective = Objective(
        sun(20, 7.5), minimise="servers", require="mean_response <= 0.9", vary=AUTO, method="geometric"
    )
    best = min(feasible_points(objective.variant(), servers=range(1, 20)), key=lambda outcome: outcome.value)
    assert search(objective, verify=False).choice == best.choice


def test_an_enumerated_front_is_exact():
    objective = crews(minimise=["servers + 0.6 * repair_crews", "mean_response"])
    points = [outcome.values for outcome in feasible_points(objective.variant())]
    front = [a for a in points if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in points)]
    result = search(objective)
    assert (result.status, [point.values for point in result.front]) == ("optimal", sorted(front))
    assert 0 < result.knee < len(front) - 1


def test_scenarios_add_requirements_and_the_binding_one_is_named():
    scenarios = {"quiet": {"arrival_rate": 1}, "launch": {"arrival_rate": 9}}
    asked = {"minimise": "servers + mean_jobs / 100", "require": "mean_wait <= 0.1", "vary": AUTO}
    result = search(Objective(POOL, scenarios=scenarios, **asked))
    alone = search(Objective(POOL.with_changes(scenarios["launch"]), **asked))
    assert (result.choice, result.binding.scenario) == (alone.choice, "launch")
    assert result.objective == Objective(POOL, **asked)(result.choice).value


def test_a_range_on_a_duration_keeps_its_shape():
    model = POOL.with_changes({"servers": 8, "repair_time": {"mean": 1, "scv": 3}})
    vary = {"repair_time": {"min": "0.1 s", "max": "1 min"}}
    result = search(Objective(model, maximise="repair_time", require="mean_wait <= 0.2", vary=vary))
    same = model.with_changes({"repair_time": {"mean": result.choice["repair_time"], "scv": 3}})
    assert Objective(same, minimise="mean_wait")().value == pytest.approx(0.2, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "path", "machines"),
    [
        (Cluster(servers=4, arrival_rate=6, service_time=1), "service_time.rate", 4),
        (
            Mixed(arrival_rate=6, policy="random", servers={"a": {"count": 3, "service_time": 1}}),
            "servers.a.service_time.rate",
            3,
        ),
    ],
)
def test_a_rate_moves_metrics_the_other_way_from_its_mean(model, path, machines):
    result = search(Objective(model, minimise=path, require="utilisation <= 80%", vary={path: {"min": 0.1, "max": 9}}))
    assert (result.status, result.choice[path]) == ("optimal", pytest.approx(6 / 0.8 / machines, rel=1e-6))


def test_a_dear_solve_stops_early_only_for_a_candidate_that_plainly_fails(monkeypatch):
    def objective():
        model = POOL.with_changes({"servers": 30, "arrival_rate": 20, "uptime": {"mean": 40, "scv": 2}})
        return Objective(model, minimise="servers", require="wait_p90 <= 0.2", vary=AUTO)

    truth = objective()
    monkeypatch.setattr("optimiser.markov.qbd.refinement._DEAR", 0)
    result = search(objective())
    monkeypatch.undo()
    assert (result.choice, result.status, result.quality) == (search(truth).choice, "optimal", "exact")
    early = [outcome for outcome in result.candidates if not outcome.converged]
    assert early
    for outcome in early:
        assert (outcome.quality, outcome.feasible, truth(outcome.choice).feasible) == ("approximate", False, False)
        assert outcome.metrics == pytest.approx(truth(outcome.choice).metrics, rel=0.01)


def test_open_ranges_too_large_to_scan_go_to_optuna_and_end_near_the_least_price():
    vary = {f"servers.{name}.count": "auto" for name in TYPES}
    pool = Mixed(arrival_rate=700, policy="fastest", servers=TYPES)
    result = optimise(Objective(pool, minimise="price", require="mean_response <= 0.6", vary=vary), analyse=False)
    assert (result.engine, result.status) == ("optuna", "best_found")
    # With no waiting at all, 280 medium and 140 slow servers would give exactly 0.6.
    floor = 280 * 2.5 + 140 * 1.03
    assert floor < result.objective < 1.05 * floor


def test_a_front_that_a_price_ends_is_proved_over_open_ranges():
    asked = {"minimise": ["price", "mean_response"], "require": "price <= 25"}
    vary = {f"servers.{name}.count": "auto" for name in TYPES}
    result = optimise(mix(**asked).variant(vary=vary), analyse=False)
    assert result.status == "optimal"
    ranges = {"servers.fast.count": range(5), "servers.medium.count": range(11), "servers.slow.count": range(25)}
    points = [each.values for each in feasible_points(mix(24, **asked), **ranges)]
    front = {a for a in points if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in points)}
    assert {point.values for point in result.front} == front
