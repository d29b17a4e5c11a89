"""Approximations guide, and do not decide. The errors of a `Desk` are known, so every answer is too."""

from dataclasses import replace

import pytest

from optimiser import Cluster, Objective, optimise
from optimiser.models.methods import Accuracy
from optimiser.reports.sentences import grounds
from optimiser.search.moves import gallop, gallop_from
from tests.search.problems import NEEDED, SIMULATED, Desk, sizing

UNCONFIRMED = "This rests on an approximation that simulation has not confirmed."


def search(objective, **options):
    return optimise(objective, analyse=False, **options)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("bias", [0.5, 0.9, 0.99, 1.01, 1.1, 3])
def test_simulation_moves_the_advice_either_way_in_few_runs(bias):
    result = search(sizing(bias=bias))
    assert (result.choice, result.quality, result.status) == ({"servers": NEEDED}, "simulated", "best_found")
    assert (result.next_cheaper.choice, result.next_cheaper.quality) == ({"servers": NEEDED - 1}, "simulated")
    first = result.verification.replaced["servers"]
    assert (result.verification.verdict, SIMULATED[0]) == ("confirmed", first)
    assert len(set(SIMULATED)) == len(SIMULATED) <= 4 + 2 * abs(first - NEEDED).bit_length()
    assert codes(result) == (["check.overruled"] if bias < 1 else [])


def test_a_kind_that_declares_no_trend_is_galloped_too(monkeypatch):
    monkeypatch.setattr(Desk, "trend", lambda *asked: None)
    assert search(sizing(bias=0.7)).choice == {"servers": NEEDED}
    assert len(set(SIMULATED)) == len(SIMULATED) < 16


def test_advice_that_is_right_costs_two_runs():
    result = search(sizing())
    assert SIMULATED == [NEEDED, NEEDED - 1]
    assert (result.verification.verdict, result.verification.replaced, result.warnings) == ("confirmed", None, ())


def test_a_known_error_decides_only_where_it_is_less_than_both_margins():
    result = search(sizing(known_error=0.002))
    assert (SIMULATED, result.verification, result.quality, result.status) == ([], None, "approximate", "best_found")
    assert search(sizing(known_error=0.02)).quality == "simulated"


@pytest.mark.parametrize(("exact_from", "runs"), [(NEEDED, [NEEDED - 1]), (NEEDED + 1, [NEEDED, NEEDED - 1])])
def test_an_exact_choice_does_not_rest_on_an_approximate_neighbour(exact_from, runs):
    result = search(sizing(bias=1.5, exact_from=exact_from))
    assert (result.choice, result.quality, result.proof) == ({"servers": NEEDED}, "simulated", "")
    assert (SIMULATED[: len(runs)], result.verification.verdict) == (runs, "confirmed")


def test_nothing_feasible_is_not_taken_from_an_approximation():
    assert search(sizing(bias=2, most=120)).choice == {"servers": NEEDED}
    result = search(sizing(most=90))
    assert (result.status, result.proof, result.verification.verdict) == ("infeasible", "", "refuted")
    assert search(sizing(bias=0.5, most=90)).status == "infeasible"


@pytest.mark.parametrize("desk", [{}, {"exact_from": NEEDED}, {"most": 90}])
def test_the_headline_says_when_nothing_bears_the_approximation_out(desk):
    result = search(sizing(obstacle="It is too large.", **desk))
    assert result.headline.endswith(UNCONFIRMED)
    assert (SIMULATED, result.quality, codes(result)) == ([], "approximate", ["check.undecided"])
    assert "Proved" not in grounds(result)


def test_a_named_method_or_no_verify_leaves_the_advice_alone():
    named = search(sizing("formula", bias=0.5))
    assert (named.choice, named.verification.verdict, codes(named)) == ({"servers": 50}, "refuted", ["check.refuted"])
    unchecked = search(sizing(bias=0.5), verify=False)
    assert (unchecked.choice, unchecked.verification, unchecked.proof, SIMULATED) == ({"servers": 50}, None, "", [])


def test_a_neighbour_that_is_too_close_to_tell_is_worded_so_and_its_doubts_are_passed_on():
    result = search(sizing(noise=0.01, short_up_to=NEEDED))
    assert result.headline.endswith("100 is too close to the limit of mean_wait <= 1 to tell.")
    assert result.choice == {"servers": NEEDED + 1}
    assert (result.warnings[-1], codes(result)[-1]) == (
        "With servers = 100: The run was short.",
        "simulation.not-converged",
    )
    assert search(sizing(short_up_to=NEEDED - 1)).warnings == ()
    assert codes(search(sizing(noise=0.01, short_up_to=400))).count("simulation.not-converged") == 1


def test_a_search_that_was_simulated_is_its_own_check():
    result = search(sizing("simulation"))
    assert (result.choice, result.verification.verdict) == ({"servers": NEEDED}, "confirmed")
    assert len(set(SIMULATED)) == len(SIMULATED)


def test_several_counts_end_with_no_cheaper_feasible_neighbour():
    vary = {"servers": {"min": 60, "max": 80}, "temps": {"min": 15, "max": 45}}
    objective = Objective(Desk(bias=1.2), minimise="servers + 2 * temps", require="mean_wait <= 1", vary=vary)
    assert search(objective).choice == {"servers": 80, "temps": 20}


@pytest.mark.parametrize("bias", [0.7, 1.4])
def test_a_real_field_follows_the_simulated_limit(bias):
    vary = {"work": {"min": 10.0, "max": 400.0}}
    result = search(Objective(Desk(bias=bias), maximise="work", require="mean_wait <= 1", vary=vary))
    assert 147 < result.choice["work"] <= 150


def test_a_front_whose_knee_misses_keeps_only_what_simulation_passes():
    vary = {"servers": {"min": 40, "max": 130}}
    objective = Objective(Desk(bias=0.5), minimise=["servers", "mean_wait"], require="mean_wait <= 1", vary=vary)
    front = search(objective).front
    assert len(front) > 2
    assert all(each.quality == "simulated" and each.choice["servers"] >= NEEDED for each in front)


def test_one_session_counts_reports_and_stops_the_search_on_simulation():
    counts = []
    result = search(sizing(bias=0.5), progress=lambda session: counts.append(session.evaluations))
    assert counts == list(range(1, result.evaluations + 1))

    def interrupt(session):
        if session.simulated and session.best:
            raise KeyboardInterrupt

    result = search(sizing(bias=0.5), progress=interrupt)
    assert (result.interrupted, result.choice["servers"] >= NEEDED) == (True, True)
    assert "search.interrupted" in codes(result)


def test_a_search_on_simulation_says_when_its_budget_ran_out():
    result = search(sizing(bias=3), trials=15)
    assert result.choice == {"servers": NEEDED} or "search.budget" in codes(result)
    assert "search.budget" in codes(search(sizing(bias=3), time_limit="1 us"))


@pytest.mark.parametrize("length", [1, 2, 9])
def test_galloping_finds_the_first_value_that_is_enough(length):
    for first in range(length + 1):
        assert gallop(range(length), first.__le__) == first
        assert {gallop_from(range(length), guess, first.__le__) for guess in range(length)} == {first}


@pytest.mark.parametrize("budget", [{"trials": 2}, {"time_limit": "1 us"}])
def test_a_small_budget_waits_for_a_feasible_choice(monkeypatch, budget):
    formula = replace(Desk.methods["formula"], accuracy=lambda desk, metrics: Accuracy("approximate", "a desk"))
    monkeypatch.setitem(Desk.methods, "formula", formula)
    result = search(sizing(bias=0.5), **budget)
    assert (result.choice["servers"] >= NEEDED, result.quality) == (True, "simulated")
    assert "search.budget" in codes(result)
    assert search(sizing("simulation", bias=0.5), trials=2).evaluations == 2


def test_a_sequel_waits_for_a_feasible_choice_too():
    assert search(sizing(bias=0.02), trials=3).choice["servers"] >= NEEDED


def test_a_real_field_that_stays_put_carries_simulated_values():
    result = search(Objective(Desk(bias=1.1), minimise="mean_wait", vary={"work": {"min": 15.0, "max": 400.0}}))
    assert (result.quality, result.objective) == ("simulated", pytest.approx(0.1, rel=0.01))


@pytest.mark.parametrize(
    ("require", "vary"), [("response_p99 <= 0.4", "auto"), (["wait_p90 <= 1", "servers <= 0"], {"min": 22, "max": 24})]
)
def test_a_proof_that_needs_no_simulated_value_stands(require, vary):
    service = {"distribution": "constant", "mean": 0.5}
    pool = Cluster(servers=24, arrival_rate=40, service_time=service, patience=3, uptime="30 d", repair_time="2 h")
    result = search(Objective(pool, minimise="servers", require=require, vary={"servers": vary}, precision=0.2))
    assert grounds(result).startswith("Proved infeasible")
    assert "simulat" not in grounds(result)
