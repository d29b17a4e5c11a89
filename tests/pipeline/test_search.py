import itertools

import numpy as np
import pytest

from optimiser import InputError, Objective, evaluate, load_model, optimise
from optimiser.search import gradient, local
from optimiser.search.session import Session
from tests.conftest import ROOT
from tests.pipeline.lines import TWINS, UNLIKE, figure_6, line, node, random_stage, stage

ROUTING = {"routing": "auto"}
FIRST, SECOND = "stages.1.routing", "stages.2.routing"


def best(model, vary=ROUTING, minimise="mean_response", engine=None, **more):
    return optimise(Objective(model, minimise=minimise, vary=vary, **more), engine=engine, verify=False, analyse=False)


@pytest.mark.parametrize(
    ("model", "path", "share", "response", "status"),
    [
        (line(17, "fixed", stage(*UNLIKE, routing=[1, 1])), FIRST, 0.63480421, 7.42301468291942, "optimal"),
        (line(17, "selective", stage(*UNLIKE, routing=[1, 1])), FIRST, 0.66705351, 4.264257977257063, "best_found"),
        (figure_6("selective"), SECOND, 0.64518575, 1026.884664066168, "best_found"),
        (figure_6("fixed"), SECOND, 0.62608749, 1412.8681225134048, "best_found"),
    ],
)
def test_best_splits_from_an_unstable_start(model, path, share, response, status):
    result = best(model, {path: "auto"})
    assert result.choice[path] == pytest.approx([share, 1 - share], abs=2e-4)
    assert result.objective == pytest.approx(response, rel=1e-8)
    assert result.status == status


@pytest.mark.parametrize("strategy", ["fixed", "selective"])
def test_a_slow_node_gets_exactly_nothing(strategy):
    result = best(line(5, strategy, stage(node(0.05, 0.01, 0.1), *UNLIKE)))
    assert result.choice[FIRST][0] == 0
    assert result.objective == pytest.approx(best(line(5, strategy, stage(*UNLIKE))).objective, rel=1e-7)


def test_a_standby_is_told_from_a_node_that_is_not_used():
    model = line(2, "selective", stage(node(40, 0.01, 0.1), node(4, 0.01, 0.1)))
    result = best(model)
    assert 0 < result.choice[FIRST][1] < 1e-4
    assert result.objective < evaluate(model.with_changes({FIRST: [1, 0]}))["mean_response"] / 2
    assert any("standby" in note for note in result.evaluation.notes)


def test_a_rough_descent_gives_a_split_as_good_and_its_full_value(monkeypatch):
    rng = np.random.default_rng(3)
    model = line(7, "selective", random_stage(rng, 3), random_stage(rng, 3))
    full = best(model, {SECOND: "auto"})
    monkeypatch.setattr(local, "_DEAR", 0)
    rough = best(model, {SECOND: "auto"})
    assert rough.evaluations < full.evaluations / 3
    assert rough.objective == pytest.approx(
        evaluate(model.with_changes(rough.choice), (), "two-stage")["mean_response"], rel=1e-9
    )
    assert rough.objective == pytest.approx(full.objective, rel=1e-3)


def test_a_thin_stable_set_is_found():
    capacity = 14 / 1.1 + 9 * 0.875
    model = line(0.9999 * capacity, "selective", stage(*UNLIKE))
    assert not model.stability().stable
    assert best(model).metrics["max_utilisation"] < 1


def test_no_stable_split_says_what_is_lacking():
    result = best(line(19, "selective", stage(*UNLIKE), TWINS))
    assert result.status == "infeasible"
    assert "No split of stage 2 is stable" in result.reason
    assert "lacks 0.818/s" in result.reason


def test_a_requirement_holds_the_split_at_its_limit():
    result = best(line(15, "fixed", stage(*UNLIKE)), require="stages.1.nodes.1.utilisation <= 70%")
    assert result.choice[FIRST][0] == pytest.approx(0.7 * 14 / 1.1 / 15, rel=1e-6)


@pytest.mark.parametrize("count", [1, 2])
def test_per_state_beats_both_strategies_and_prints_a_table(count):
    model = line(17, "fixed", stage({**UNLIKE[0], "count": count}, UNLIKE[1]))
    simple = min(best(model.with_changes({"strategy": name})).objective for name in ("fixed", "selective"))
    result = best(model, ROUTING | {"strategy": "auto"})
    assert result.choice["strategy"] == "per-state"
    assert result.objective < simple
    table = result.evaluation.listings[-1]
    assert len(table.rows) == 2 * (count + 1)
    assert sum(row[-1] for row in table.rows) == pytest.approx(1)
    assert evaluate(model.with_changes(result.choice))["mean_response"] == pytest.approx(result.objective)


def test_counts_match_brute_force():
    model = line(
        12, "selective", stage(node(10, 0.1, 1)), stage(node(14, 0.1, 1, server_price=3), node(5, server_price=1.3))
    )
    paths = "stages.1.nodes.1.count", "stages.2.nodes.1.count", "stages.2.nodes.2.count"
    choices = [dict(zip(paths, counts, strict=True)) for counts in itertools.product((2, 3, 4), (0, 1, 2), range(5))]
    found = [evaluate(model.with_changes(choice), (), "two-stage") for choice in choices]
    result = best(model, dict.fromkeys(paths, "auto"), "price", require="mean_response <= 0.6")
    assert result.objective == pytest.approx(min(each["price"] for each in found if each["mean_response"] <= 0.6))
    assert (result.status, result.quality) == ("best_found", "approximate")


def test_counts_and_routing_together():
    model = line(12, "fixed", stage(node(14, 0.1, 1, server_price=3), node(5, 0.1, 1)))
    path, goal = "stages.1.nodes.2.count", "price + mean_jobs"
    each = [best(model.with_changes({path: count}), minimise=goal).objective for count in range(8)]
    for counts, engine in (({"min": 0, "max": 7}, None), ("auto", "scipy")):
        assert best(model, ROUTING | {path: counts}, goal, engine).objective == pytest.approx(min(each), rel=1e-7)


def test_real_valued_fields_reach_a_known_optimum():
    # With spare rates a and b, the cost is 1/a + 4/b + a + b + 2: least at a = 1 and b = 2, or on a limit.
    model = line(1, "fixed", stage(node(9)), stage(node(9)))
    one, two = (f"stages.{place}.nodes.1.service_time" for place in (1, 2))
    vary = dict.fromkeys((one, two), {"min": 0.05, "max": 5})  # noqa: RUF024
    goal = f"stages.1.mean_jobs + 4 * stages.2.mean_jobs + 1 / {one} + 1 / {two}"
    assert list(best(model, vary, goal).choice.values()) == pytest.approx([1 / 2, 1 / 3], rel=1e-3)
    held = best(model, vary, goal, require="stages.1.mean_jobs <= 0.5")
    assert list(held.choice.values()) == pytest.approx([1 / 3, 1 / 3], rel=1e-3)


QUICK = stage(node(6, 0.1, 1), node(3, 0.1, 1))


def test_a_split_is_searched_on_simulated_percentiles():
    model = line(4, "fixed", stage(node(6), node(3), routing=[1, 1]), stage(node(50)))
    result = best(model, {FIRST: "auto"}, "response_p95", precision=0.02)
    alone = best(line(4, "fixed", stage(node(6), node(3))), minimise="response_p95")
    assert result.quality == "simulated"
    assert result.choice[FIRST] == pytest.approx(alone.choice[FIRST], abs=0.03)


def test_refining_moves_towards_the_true_optimum():
    objective = Objective(line(5, "fixed", QUICK), minimise="mean_response", vary=ROUTING)
    optimum = optimise(objective, analyse=False).choice[FIRST][0]
    simulated = objective.variant(method="simulation", precision=0.02)
    refined = gradient.refine(Session(simulated), objective, {FIRST: [optimum - 0.04, 1.04 - optimum]})
    assert refined.choice[FIRST][0] == pytest.approx(optimum, abs=0.02)


@pytest.mark.parametrize(("goal", "method"), [("mean_response", "two-stage"), ("mean_response", None), ("price", None)])
def test_a_line_is_checked_by_simulation(goal, method):
    objective = Objective(
        line(4, "selective", QUICK, QUICK), minimise=goal, vary=ROUTING, method=method, precision=0.03
    )
    result = optimise(objective, analyse=False)
    check = result.verification
    assert check.verdict == "confirmed"
    assert check.metrics["mean_response"] == pytest.approx(check.predicted["mean_response"], rel=0.1)
    assert "Simulated against predicted: mean_response" in check.summary
    assert method is None or (result.method, check.replaced) == (method, None)


def test_the_ready_study_recommends_a_split_for_three_stages(cli):
    result = cli("run", ROOT / "studies" / "line-routing.toml", "--json").json
    assert np.shape(list(result["choice"].values())) == (3, 2)
    assert result["objective"] < 0.8 * result["current"]["values"][0]
    assert result["verification"]["verdict"] == "confirmed"
    assert not result["warnings"]


def test_a_split_that_the_goal_ignores_leaves_most_to_spare():
    model = line(17, "fixed", stage(UNLIKE[0] | {"count": 1}, UNLIKE[1]))
    vary = ROUTING | {"stages.1.nodes.1.count": {"min": 1, "max": 3}}
    result = best(model, vary, "price", require="mean_response <= 30")
    assert result.choice["stages.1.nodes.1.count"] == 1
    assert result.metrics["mean_response"] == pytest.approx(7.42301468, rel=1e-6)


def test_one_entry_of_a_routing_is_a_share_wherever_it_is_set():
    model = line(5, "fixed", stage(*UNLIKE, UNLIKE[0], routing=[2, 1, 3]))
    assert model.with_changes({f"{FIRST}.1": "60%"}).written(FIRST) == pytest.approx([0.6, 0.1, 0.3])
    written = {"model": model.to_data() | {"stages": [stage(*UNLIKE, UNLIKE[0], routing=[2, 1, 3])]}}
    changes = {f"{FIRST}.1": 0.6, f"{FIRST}.2": 0.3}
    assert load_model(written, changes).written(FIRST) == pytest.approx([0.6, 0.3, 0.1])
    with pytest.raises(InputError, match="share from 0 to 1"):
        load_model(written, {f"{FIRST}.1": 3})
    result = best(line(17, "fixed", stage(*UNLIKE, routing=[1, 1])), {f"{FIRST}.1": {"min": 0, "max": 1}})
    assert result.choice[f"{FIRST}.1"] == pytest.approx(0.63480421, abs=2e-4)


def test_a_split_at_the_edge_of_a_scenario_is_warned_of():
    result = best(line(5, "selective", stage(*UNLIKE)), scenarios={"peak": {"arrival_rate": 19.5}})
    assert any("In peak this is only just stable" in warning for warning in result.warnings)
