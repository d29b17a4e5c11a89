import pytest

from optimiser import LimitError, UnsupportedError, evaluate
from tests.maintenance.truth import RULES, paper, plan

TAILS = ["wait_p95", "response_p95", "wait_within(0.5)", "response_within(1)", "maintenance_rate"]


@pytest.mark.parametrize("start", RULES)
@pytest.mark.parametrize(
    "shape", [(6, 3, 0.6, 2, 0.4, 0.3), (6, 2, 0.7, 1, 0, 0.5), (3, 3, 0.5, 1.5, 0, 1), (4, 1, 0.7, 1, 2, 1)]
)
def test_simulation_agrees_with_the_exact_solution(shape, start):
    model = plan(*shape, start)
    exact, simulated = evaluate(model, TAILS), evaluate(model, TAILS, "simulation", precision=0.02)
    assert simulated.converged
    assert len(simulated.intervals) == 14
    for name, (low, high) in simulated.intervals.items():
        assert simulated[name] == pytest.approx(exact[name], abs=high - low), name


def test_other_durations_are_simulated_by_default():
    constant = {"distribution": "constant", "mean": 1}
    model = plan(1, 1, 0.5, slow=0, start="when-idle").with_changes(
        {"service_time": constant, "vacation_time": constant | {"mean": 3}}
    )
    found = evaluate(model, "mean_wait")
    assert found.quality == "simulated"
    assert found["mean_wait"] == pytest.approx(0.5 + 1.5, rel=0.02)  # M/D/1, plus half a vacation


def test_vacations_too_rare_to_see_are_doubted_only_when_asked_about():
    model = paper(80, back=1e-3)
    queue = evaluate(model, "mean_response", "simulation")
    assert queue.converged
    assert queue["mean_response"] == pytest.approx(evaluate(model)["mean_response"], rel=0.02)
    rate = evaluate(model, "maintenance_rate", "simulation", max_events=10**6)
    assert not rate.converged
    assert "too few vacations" in rate.warnings[0]


def test_the_simulator_says_what_it_cannot_do():
    with pytest.raises(LimitError, match=r"servers .* exact"):
        evaluate(plan(200_000, 5, 0.5), method="simulation")
    with pytest.raises(UnsupportedError, match="exact"):
        evaluate(paper(10), "conditional_queue", "simulation")
