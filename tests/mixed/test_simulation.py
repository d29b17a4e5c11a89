import pytest

from optimiser import LimitError, Mixed, evaluate
from tests.mixed.truth import POLICIES, pool

TAILS = ["wait_p80", "response_p80", "wait_within(0.1)", "response_within(1)"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("load", "room"), [(0.75, None), (0.9, 3), (0.5, 0)])
def test_simulation_agrees_with_the_exact_solution(policy, load, room):
    model = pool(load * 9, [(2, 0.5), (0, 9), (2, 3), (1, 1.5), (1, 0.5)], policy, waiting_room=room)
    exact, simulated = evaluate(model, TAILS), evaluate(model, TAILS, "simulation", precision=0.02, seed=2)
    assert simulated.converged
    assert simulated.metrics.keys() == exact.metrics.keys()
    for name, (low, high) in simulated.intervals.items():
        assert simulated[name] == pytest.approx(exact[name], abs=high - low + 1e-12), name


def test_other_service_times_are_simulated_by_default():
    servers = {"only": {"count": 1, "service_time": {"distribution": "constant", "mean": 1}}}
    found = evaluate(Mixed(arrival_rate=0.6, policy="fastest", servers=servers), "mean_wait")
    assert found.quality == "simulated"
    assert found["mean_wait"] == pytest.approx(0.6 / (2 * 0.4), rel=0.02)  # Pollaczek and Khinchine


def test_the_simulator_states_its_limit_and_takes_any_room():
    with pytest.raises(LimitError, match=r"200,000 servers .* bounds"):
        evaluate(pool(1, [(200_000, 1)]), method="simulation")
    found = evaluate(pool(1, [(2, 1)], waiting_room=10**8), method="simulation")
    assert found["mean_jobs"] == pytest.approx(4 / 3, rel=0.02)
