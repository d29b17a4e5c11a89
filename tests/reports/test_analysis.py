import math
from dataclasses import replace

import pytest
from scipy.optimize import brentq

import optimiser
from optimiser.reports import robustness
from optimiser.studies.analysis import budget
from optimiser.studies.findings import Analysis
from tests.conftest import ROOT
from tests.reports.cases import mean_wait, study, wait_chance

FAILING = {"uptime": 40, "repair_time": 10}


def highest_load(servers):
    return brentq(lambda load: mean_wait(servers, load) - 0.1, 1, servers - 1e-6)


def assert_just_inside(factor, truth):
    assert 0.99 <= math.log(factor) / math.log(truth) <= 1 + 1e-9


def test_headroom_sensitivity_and_range_match_erlang():
    result = optimiser.run(study())
    assert result.choice == {"servers": 11}
    (room,) = result.analysis.headroom
    assert_just_inside(room.edge.factor, highest_load(11) / 8)
    inputs = {each.path: each for each in result.analysis.sensitivity.inputs}
    assert list(inputs) == ["service_time", "arrival_rate", "server_price"]
    assert inputs["arrival_rate"].higher.result == pytest.approx(mean_wait(11, 8.8))
    low, high = inputs["arrival_rate"].holds
    assert_just_inside(low.factor, highest_load(10) / 8)
    assert (low.rival, high.requirement) == ({"servers": 10}, "mean_wait <= 0.1 s")
    assert [edge.cause for edge in inputs["server_price"].holds] == ["none", "none"]
    assert result.analysis.left_out == ()


def test_headroom_of_a_percentile_in_the_scenario_that_binds():
    objective = {"minimise": "price", "require": ["wait_p90 <= 0.5 s"]}
    result = optimiser.run(study(objective=objective, scenarios={"launch": {"arrival_rate": 10}}))
    servers, (room,) = result.choice["servers"], result.analysis.headroom
    truth = brentq(lambda load: wait_chance(servers, load) * math.exp((load - servers) / 2) - 0.1, 1, servers)
    assert_just_inside(room.edge.factor, truth / 10)
    assert (room.value, room.edge.scenario, room.edge.requirement) == (10, "launch", "wait_p90 <= 0.5 s")


def test_a_cost_objective_changes_its_choice_just_outside_each_range():
    written = study(objective={"minimise": "4 * mean_jobs + servers"})
    result = optimiser.run(written)
    assert_just_inside(result.analysis.headroom[0].edge.factor, result.choice["servers"] / 8)
    load = next(each for each in result.analysis.sensitivity.inputs if each.path == "arrival_rate")
    for edge in load.holds:
        for power, choice in ((1, result.choice), (1.02, edge.rival)):
            assert optimiser.run(written, {"arrival_rate": 8 * edge.factor**power}, analyse=False).choice == choice


def test_naive_advice_is_judged_on_the_real_model():
    result = optimiser.run(study(FAILING, scenarios={"fragile": {"uptime": 35}}))
    (advice,) = result.analysis.naive
    assert advice.promised.choice == {"servers": 11}
    real = optimiser.evaluate(optimiser.Cluster(servers=11, arrival_rate=8, service_time=1, **FAILING))
    assert advice.delivered.metrics["mean_wait"] == pytest.approx(real["mean_wait"])
    assert not advice.delivered.feasible


def test_an_infeasible_result_says_what_load_would_work():
    result = optimiser.run(study(vary={"servers": {"min": 5, "max": 10}}))
    assert result.analysis.headroom[0].edge.factor == pytest.approx(highest_load(10) / 8, rel=1e-3)
    assert "would have to fall" in repr(result)


def test_a_decision_on_its_limit_has_no_headroom():
    objective = {"maximise": "arrival_rate", "require": ["mean_wait <= 0.1 s"]}
    result = optimiser.run(study(objective=objective, vary={"arrival_rate": "auto"}))
    assert result.analysis.headroom[0].edge.factor == 1


def test_what_the_budget_leaves_out_is_named(monkeypatch):
    monkeypatch.setattr(optimiser.Cluster, "effort", lambda self: 4 * budget.ALLOWANCE)
    monkeypatch.setattr(optimiser.Cluster, "estimator", None)
    analysis = optimiser.run(study()).analysis
    assert analysis.headroom[0].stability_only
    assert_just_inside(analysis.headroom[0].edge.factor, 11 / 8)
    assert analysis.sensitivity is None
    assert "sensitivity" in " ".join(analysis.left_out)
    assert {"headroom", "sensitivity"} <= set(analysis.omitted)


def test_a_dear_model_still_gets_its_headroom(monkeypatch):
    usual = optimiser.run(study()).analysis.headroom[0]
    monkeypatch.setattr(optimiser.Cluster, "effort", lambda self: budget.ALLOWANCE / 2)
    estimated = optimiser.run(study()).analysis
    assert estimated.quality == "approximate"
    assert estimated.headroom[0].edge.factor - 1 == pytest.approx(usual.edge.factor - 1, rel=0.01)
    monkeypatch.setattr(optimiser.Cluster, "estimator", None)
    assert optimiser.run(study()).analysis.headroom[0] == usual


def test_a_fault_in_the_analysis_does_not_spoil_the_answer(monkeypatch):
    monkeypatch.setattr(optimiser.Cluster, "charts", lambda self, evaluation: 1 / 0)
    result = optimiser.run(study())
    assert result.choice == {"servers": 11}
    assert result.analysis.headroom
    assert "ZeroDivisionError" in result.analysis.left_out[0]
    assert result.analysis.omitted == ()


def test_the_analysis_is_repeatable():
    assert optimiser.run(study()).to_dict() == optimiser.run(study()).to_dict()


def test_failures_that_only_a_scenario_has_show_in_the_advice_and_the_tables(tmp_path):
    model = {"kind": "cluster", "servers": 12, "arrival_rate": 8, "service_time": 1, "shrinkage": "30%"}
    asked = {"objective": {"minimise": "servers", "require": "mean_wait <= 0.25"}, "vary": {"servers": "auto"}}
    result = optimiser.run(
        {"model": model, **asked, "scenarios": {"bad": {"uptime": 1200, "repair_time": 100}}}, seed=3
    )
    advice = result.analysis.naive[0]
    assert (advice.promised.choice, advice.delivered.feasible, result.seed) == ({"servers": 10}, False, 3)
    optimiser.write_report(result, tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert text.count("| mean_wait <= 0.25 in bad |") == 2  # beside the next cheaper choice, and beside the naive one
    assert f"{result.metrics['paid_servers']:.0f} have to be paid for" in text


def test_the_range_of_a_highest_load_ends_when_it_could_gain_over_a_per_cent():
    path = ROOT / "studies" / "highest-load.toml"
    result = optimiser.run(path)
    repair = next(each for each in result.analysis.sensitivity.inputs if each.path == "repair_time")
    quicker = optimiser.run(path, {"repair_time.mean": repair.value * repair.holds[0].factor}, analyse=False)
    assert quicker.objective / result.objective == pytest.approx(1.012, abs=0.001)


def test_the_budget_records_which_parts_it_omitted():
    spending = budget.Budget()
    with spending.part("the advice of a chart"):
        spending.spend(math.inf)
    assert spending.omitted == ()
    with spending.part("something else", of=["sensitivity"]):
        spending.spend(math.inf)
    assert spending.omitted == ("sensitivity",)


@pytest.mark.parametrize("omitted", [(), ("headroom",), ("sensitivity",), ("naive",), None])
def test_a_report_goes_by_the_record_of_what_was_omitted_and_not_by_its_words(omitted):
    analysis = Analysis(left_out=("Left out: sensitivity, the advice, and the load at which",), omitted=omitted)
    result = replace(optimiser.run(study(), analyse=False), analysis=analysis)
    for part in ("headroom", "sensitivity", "naive"):
        (said,) = getattr(robustness, part)(result).paragraphs
        assert ("not worked out" in said) == (omitted is None or part in omitted)


def test_the_headroom_of_a_simulated_answer_ends_near_the_limit():
    jobs = {"distribution": "lognormal", "mean": 1, "scv": 3}
    pool = optimiser.Cluster(servers=30, arrival_rate=8, service_time=jobs, waiting_room=5)
    wanted = optimiser.Objective(pool, minimise="servers", require="drop_probability <= 2%", vary={"servers": "auto"})
    result = optimiser.optimise(wanted, analyse="headroom")
    assert (result.quality, result.analysis.quality) == ("simulated", "approximate")
    at_the_edge = pool.with_changes({**result.choice, "arrival_rate": 8 * result.analysis.headroom[0].edge.factor})
    found = optimiser.evaluate(at_the_edge, "drop_probability", "simulation", precision=0.03)
    assert found["drop_probability"] == pytest.approx(0.02, rel=0.15)
