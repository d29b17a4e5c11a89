"""A law that only stands in for the real one never decides what is stable, exact or proved."""

import math

import pytest

import optimiser
from optimiser import Cluster, evaluate

SHOP = {
    "kind": "cluster",
    "servers": 10,
    "arrival_rate": "0.5/min",
    "service_time": "10 min",
    "uptime": "300 min",
    "repair_time": {"distribution": "constant", "mean": "30 min"},
    "repair_crews": 1,
}


def takacs_working(machines, ratio):
    """The mean number working, with one crew and a constant repair time that is `ratio` of the mean uptime."""
    products = [math.prod(math.expm1(each * ratio) for each in range(1, down + 1)) for down in range(machines)]
    total = sum(math.comb(machines - 1, down) * product for down, product in enumerate(products))
    return (1 - 1 / (1 + machines * ratio * total)) / ratio


def run(objective, vary, model=SHOP, **options):
    return optimiser.run({"model": model, "objective": objective, "vary": vary}, analyse=False, **options)


@pytest.mark.parametrize("method", [None, "simulation"])
def test_availability_with_one_crew_and_constant_repairs_is_that_of_takacs(method):
    assert takacs_working(10, 0.1) / 10 == pytest.approx(0.8210, abs=5e-5)
    found = evaluate(Cluster(**SHOP), "availability", method, max_events=10**6)
    assert found["availability"] == pytest.approx(takacs_working(10, 0.1) / 10, rel=1e-9 if method is None else 3e-3)


def test_a_load_that_only_the_stand_in_cannot_carry_is_stable():
    def stable(erlangs):
        return Cluster(**SHOP | {"arrival_rate": f"{erlangs / 10}/min"}).stability().stable

    assert stable(8.15)
    assert not stable(8.25)


def test_one_crew_is_enough_for_the_availability_that_it_really_gives():
    found = run({"minimise": "repair_crews", "require": "availability >= 81.5%"}, {"repair_crews": "auto"})
    assert found.choice == {"repair_crews": 1}


def test_the_error_that_the_check_saw_decides_whether_fewer_servers_are_tried():
    found = run({"minimise": "servers", "require": "mean_wait <= 2 min"}, {"servers": "auto"})
    assert (found.choice, found.verification.replaced) == ({"servers": 10}, {"servers": 11})


@pytest.mark.parametrize(("servers", "crews", "scv"), [(200, 6, 3), (120, 4, 2), (300, 8, 0.5)])
def test_a_half_loaded_pool_with_crews_and_phased_repairs_passes_its_balance_check(servers, crews, scv):
    repairs = {"uptime": "30 d", "repair_time": {"mean": "8 h", "scv": scv}, "repair_crews": crews}
    found = evaluate(Cluster(servers=servers, arrival_rate=servers / 2, service_time=1, **repairs))
    assert found["mean_response"] == pytest.approx(1, abs=1e-5)


def test_a_search_with_a_budget_keeps_the_feasible_point_that_it_solved():
    desk = {"kind": "cluster", "arrival_rate": "200/h", "service_time": "3 min", "patience": "2 min"}
    objective = {"minimise": "servers", "require": ["abandon_probability <= 1%", "utilisation >= 40%"]}
    found = run(objective, {"servers": {"min": 1, "max": 60}}, desk, trials=3)
    assert 16 <= found.choice["servers"] <= 25


def test_an_infinite_percentile_says_that_lost_jobs_caused_it():
    found = evaluate(Cluster(servers=2, arrival_rate=2, service_time=1, waiting_room=0), "wait_p99")
    assert found["wait_p99"] == math.inf
    assert "jobs are lost (drop_probability is 40%)" in " ".join(found.notes)
