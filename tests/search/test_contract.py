"""What every engine promises."""

import pytest

from optimiser import Objective, optimise
from optimiser.objectives import objective as objective_module
from optimiser.objectives.space import key
from tests.search.problems import POOL, crews, feasible_points, mix

pytestmark = pytest.mark.parametrize("engine", ["scan", "scipy", "optuna", "auto"])


def search(objective, engine, **options):
    return optimise(objective, engine=engine, analyse=False, **{"trials": 60} | options)


def test_finds_the_optimum_of_a_small_grid(engine):
    best = min(feasible_points(crews()), key=lambda outcome: outcome.value)
    result = search(crews(), engine)
    assert (result.choice, result.objective) == (best.choice, best.value)
    assert result.engine == ("scan" if engine == "auto" else engine)
    assert (result.status, bool(result.proof)) == (("best_found", False) if engine == "optuna" else ("optimal", True))


def test_finds_the_boundary_of_a_continuous_field(engine):
    model = POOL.with_changes({"servers": 1, "uptime": "never"})
    vary = {"arrival_rate": {"min": 0.1, "max": 20}}
    result = search(Objective(model, maximise="arrival_rate", require="mean_response <= 4", vary=vary), engine)
    assert result.objective == pytest.approx(0.75, rel=1e-6)
    assert result.metrics["mean_response"] <= 4 * (1 + 1e-12)
    assert result.binding.requirement == "mean_response <= 4"


def test_finds_an_inner_optimum_of_a_continuous_field(engine):
    model = POOL.with_changes({"servers": 1, "uptime": "never", "arrival_rate": 1})
    vary = {"service_time": {"min": 0.05, "max": 2}}
    result = search(Objective(model, minimise="4 * mean_jobs + 1 / service_time", vary=vary), engine, trials=150)
    assert result.objective == pytest.approx(5, rel=1e-3 if engine == "scan" else 1e-8)  # at a service rate of 3
    assert result.status == "best_found"


def test_never_recommends_an_infeasible_point(engine):
    result = search(crews(require="mean_wait <= 1e-4"), engine)
    assert (result.status, result.choice, result.objective) == ("infeasible", {}, None)
    assert result.closest.choice == {"servers": 12, "repair_crews": 4}


def test_solves_no_point_twice_and_keeps_to_its_budget(engine, monkeypatch):
    solved, answer = [], objective_module.answer

    def counted(model, *rest, **more):
        solved.append(key(model.to_data()))
        return answer(model, *rest, **more)

    monkeypatch.setattr(objective_module, "answer", counted)
    result = search(crews(), engine, trials=5)
    assert len(solved) == len(set(solved))
    assert result.evaluations <= 5
    assert result.status == "best_found"


def test_the_same_seed_and_budget_give_the_same_answer(engine):
    first, second = (search(mix(seed=5), engine, trials=25) for _ in range(2))
    assert first.to_dict() == second.to_dict()


def test_a_front_holds_only_feasible_points_that_nothing_found_beats(engine):
    result = search(crews(minimise=["servers + repair_crews", "mean_response"]), engine)
    assert len(result.front) > 2
    assert result.choice == result.front[result.knee].choice
    for point in result.front:
        assert point.feasible
        for other in filter(lambda outcome: outcome.feasible, result.candidates):
            assert other.values == point.values or not all(map(float.__le__, other.values, point.values))


def test_ctrl_c_gives_the_best_so_far(engine):
    def interrupt(session):
        if session.best:
            raise KeyboardInterrupt

    result = search(crews(), engine, progress=interrupt)
    assert (result.status, result.interrupted) == ("best_found", True)
    assert crews()(result.choice).feasible


def test_a_time_limit_ends_the_search(engine):
    result = search(crews(), engine, time_limit="1 us")
    assert result.evaluations == 1
    assert "time limit" in result.warnings[0]
