"""What is said when a search has no proof, no answer or no sensible question."""

import pytest

from optimiser import Cluster, InputError, Objective, evaluate, load_model, optimise
from tests.conftest import ROOT
from tests.search.problems import POOL, crews

AUTO = {"servers": "auto"}
FLEET, GROUPS = load_model(ROOT / "models" / "patched-fleet.toml"), {"vacation_size": "auto"}


def search(objective, **options):
    return optimise(objective, analyse=False, **options)


def test_a_stopped_search_is_never_worse_than_today():
    objective = crews().variant(POOL.with_changes({"servers": 11, "repair_crews": 3}))
    assert search(objective, trials=1).objective <= objective(servers=11, repair_crews=3).value


def test_a_goal_on_an_unlimited_field_is_refused_and_one_with_no_value_proves_nothing():
    with pytest.raises(InputError, match="leaves repair_crews unlimited"):
        Objective(POOL, minimise="servers + repair_crews", vary=AUTO)
    result = search(Objective(POOL, minimise="servers / 0", require="mean_wait <= 0.1", vary=AUTO))
    assert (result.status, result.proof) == ("infeasible", "")
    assert "finite value" in result.reason


def test_a_bound_is_called_attainable_only_if_it_is():
    model = POOL.with_changes({"arrival_rate": 4, "repair_crews": 1})
    result = search(Objective(model, minimise="servers", require="mean_response <= 0.9", vary=AUTO))
    assert result.attainable == {"mean_response <= 0.9": pytest.approx(13.1, abs=0.05)}


def test_no_pool_serves_every_job_in_time():
    result = search(Objective(POOL, minimise="servers", require="wait_within(1) >= 100%", vary=AUTO))
    assert result.status == "infeasible"


def test_stability_and_not_a_met_requirement_binds():
    asked = {"require": "abandon_probability <= 2%", "scenarios": {"peak": {"arrival_rate": 8}}}
    result = search(Objective(POOL, minimise="servers", vary=AUTO, **asked))
    assert result.binding is None
    assert result.headline.endswith("9 would be unstable in peak.")


def test_the_knee_of_a_continuous_front_keeps_away_from_full_load():
    model = Cluster(servers=10, arrival_rate=5, service_time=1)
    result = search(Objective(model, maximise="arrival_rate", minimise="mean_wait", vary={"arrival_rate": "auto"}))
    assert 6 < result.choice["arrival_rate"] < 9
    assert result.front[result.knee].choice == result.choice


def test_the_knee_is_not_a_group_that_never_leaves():
    result = search(Objective(FLEET, minimise=["maintenance_cycle", "mean_wait"], vary=GROUPS))
    assert max(point.metrics["maintenance_cycle"] for point in result.front) > 1e20
    assert result.metrics["vacation_probability"] > 0.9


def test_the_closest_miss_is_found_inside_a_range_that_bounds_rule_out():
    objective = Objective(FLEET, minimise="mean_wait", require="maintenance_cycle <= 5 min", vary=GROUPS)
    result = search(objective)
    shortest = min(objective(vacation_size=size).metrics["maintenance_cycle"] for size in range(1, 101))
    assert result.attainable == {"maintenance_cycle <= 5 min": pytest.approx(shortest)}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: evaluate("pool.toml"), "load_model"),
        (lambda: optimise(POOL), "Give an Objective"),
        (lambda: Objective(POOL, minimise="price", vary="servers"), "vary is"),
        (lambda: Objective(POOL, minimise="price", vary={"servers": (9, 20)}), "for a range"),
        (lambda: Objective(POOL, minimise="price", require="utilisation <= 85"), 'Write "85%"'),
    ],
)
def test_easy_mistakes_are_explained(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
