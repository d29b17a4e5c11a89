from itertools import permutations, product

import numpy as np
import pytest

from optimiser import FlowLine, Objective, optimise
from optimiser.models.flow_line import fluid, model
from optimiser.search import allocation
from tests.flow_line.lines import constant, random_line, three_that_fail

BUFFERS = {"buffers": "auto"}


def best(line, vary=BUFFERS, verify=False, **asked):
    return optimise(Objective(line, vary=vary, **asked), analyse=False, verify=verify)


def every_outcome(objective):
    domains = objective.space.domains
    choices = (
        dict(zip(domains, each, strict=True)) for each in product(*(domain.values for domain in domains.values()))
    )
    return [outcome for outcome in map(objective, choices) if outcome.feasible]


def test_monotonicity_proves_the_best_share_of_a_budget_with_few_solves():
    result = best(three_that_fail(), maximise="throughput", require="buffer_places <= 8")
    assert (result.status, result.quality, list(result.choice.values())) == ("optimal", "exact", [4, 4])
    assert result.objective == pytest.approx(0.6801119259767149)
    assert result.evaluations < 40


def test_no_proof_rests_on_rivals_that_were_only_approximated(monkeypatch):
    monkeypatch.setattr(model, "_QUICK", three_that_fail().exact_effort)
    vary = {"buffers": {"min": 0, "max": 6}}
    objective = Objective(three_that_fail(), minimise="mean_jobs", require="throughput >= 0.6", vary=vary)
    result = optimise(objective, engine="scan", analyse=False)
    assert (result.status, result.quality) == ("best_found", "exact")


def test_the_front_of_a_small_line_is_whole():
    vary = {"buffers": {"min": 0, "max": 5}}
    objective = Objective(three_that_fail(), maximise="throughput", minimise="mean_jobs", vary=vary)
    result, points = optimise(objective, analyse=False), [each.values for each in every_outcome(objective)]
    unbeaten = {one for one in points if not any(two[0] < one[0] and two[1] > one[1] for two in points)}
    assert result.status == "optimal"
    assert {each.values for each in result.front} == unbeaten


@pytest.mark.parametrize(
    "asked",
    [
        {"maximise": "throughput", "require": "price <= 34"},
        {"minimise": "price", "require": "throughput >= 0.95"},
        {"maximise": "60 * stations.3.working * stations.3.machines - price - mean_jobs"},
    ],
)
def test_marginal_allocation_alone_finds_the_best_buffers_and_machines(asked, monkeypatch):
    monkeypatch.setattr(allocation, "_MOST_TO_PROVE", 0)
    line = three_that_fail(buffer_price=1).with_changes({f"stations.{at}.server_price": 7 - at for at in (1, 2, 3)})
    vary = {"buffers": {"min": 0, "max": 6}, "stations.*.machines": {"min": 1, "max": 2}}
    objective = Objective(line, vary=vary, method="decomposition", **asked)
    result = optimise(objective, analyse=False, verify=False)
    assert result.status == "best_found"
    assert result.objective == (min if "minimise" in asked else max)(each.value for each in every_outcome(objective))


def test_on_a_long_line_no_transfer_gains_and_the_target_needs_the_same_places():
    line = random_line(4, "constant", parallel=False, length=11)
    objective = Objective(line, maximise="throughput", require="buffer_places <= 16", vary=BUFFERS)
    result = optimise(objective, analyse=False, verify=False)
    choice = result.choice
    assert list(choice) == [f"stations.{place}.buffer" for place in range(2, 12)]
    assert (result.engine, sum(choice.values())) == ("allocation", 16)
    for giver, taker in permutations(choice, 2):
        if choice[giver]:
            assert objective({**choice, giver: choice[giver] - 1, taker: choice[taker] + 1}).value < result.objective
    assert best(line, minimise="buffer_places", require=f"throughput >= {result.objective - 1e-6}").objective == 16


def test_equal_bottlenecks_are_raised_together():
    line = FlowLine(stations=[{"service_time": constant(1)}] * 4)
    result = best(line, {"machines": "auto", "buffers": "auto"}, minimise="price", require="throughput >= 2.5")
    assert result.objective == 12
    assert result.metrics["buffer_places"] == 0  # they cost nothing, and do nothing


def test_a_target_past_a_station_names_it():
    result = best(three_that_fail(), minimise="buffer_places", require="throughput >= 0.9")
    assert (result.status, result.evaluations) == ("infeasible", 0)
    assert "station 2 (weld) makes no more" in result.reason


def test_a_goal_with_no_budget_asks_for_one():
    result = best(random_line(0, "constant", parallel=False, length=3), maximise="throughput")
    assert result.status == "best_found"
    assert "Add a limit" in result.warnings[0]


def test_simulation_corrects_an_optimistic_decomposition(monkeypatch):
    room = fluid.room
    monkeypatch.setattr(fluid, "room", lambda stations, pace: np.add(room(stations, pace), [2, 0, 0, 0]))
    monkeypatch.setattr(model, "_QUICK", 0)
    asked = {"minimise": "buffer_places", "require": "throughput >= 0.7", "precision": 0.005}
    result = best(three_that_fail(), verify=None, **asked)
    truth = Objective(three_that_fail(), vary=BUFFERS, method="exact", **asked)
    assert (result.quality, result.verification.verdict) == ("simulated", "confirmed")
    assert not truth(result.verification.replaced).feasible
    assert truth(result.choice).feasible
    assert result.objective <= optimise(truth, analyse=False).objective + 2


def test_a_limit_on_a_percentile_takes_few_simulations():
    line, require = three_that_fail(), "response_p90 <= 20"
    result = best(line, {"buffers": {"min": 0, "max": 30}}, maximise="throughput", require=require, precision=0.02)
    assert result.evaluations <= 5
    assert 17 < result.metrics["response_p90"] <= 20
