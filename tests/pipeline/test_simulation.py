import numpy as np
import pytest

from optimiser import evaluate
from tests.pipeline.lines import figure_6, line, node, stage

NODES = node(3, 0.2, 1, count=2), node(5, 0.1, 0.4), node(2)
TABLE = [
    {"working": [1, 2, 3], "shares": [4, 4, 1]},
    {"working": [1, 1, 3], "shares": [5, 1, 2]},
    {"working": [3], "shares": [1, 0, 1]},
]


def agrees(run, truth):
    """Within twice the 95% half-width, since many metrics are compared."""
    for name, (low, high) in run.intervals.items():
        if name in truth:
            assert truth[name] == pytest.approx(run[name], abs=high - low), name


@pytest.mark.parametrize(
    ("strategy", "routing"), [("fixed", [3, 2, 1]), ("selective", [4, 3, 1]), ("per-state", TABLE)]
)
def test_one_stage_agrees_with_the_exact_method(strategy, routing):
    model = line(5, strategy, stage(*NODES, routing=routing))
    metrics = ["mean_response", "response_p95", "wait_p80", "response_within(1)"]
    run, exact = evaluate(model, metrics, "simulation"), evaluate(model, metrics)
    assert run.converged
    agrees(run, exact.metrics)
    for path, chances in exact.details["queue_length_distributions"].items():
        assert run.details["queue_length_distributions"][path][:5] == pytest.approx(chances[:5], abs=0.005)


def test_end_to_end_percentiles_of_a_reliable_tandem():
    # The times in the two stages are independent and exponential with rate 1, and each wait is 0 half the time.
    run = evaluate(line(1, "fixed", stage(node(2)), stage(node(2))), ["response_p95", "response_within(2)"])
    assert run.method == "simulation"
    agrees(run, {"response_p95": 4.743864518, "response_within(2)": 1 - 3 * np.exp(-2), "stages.2.mean_wait": 0.5})


def test_constant_service_resumes_after_a_failure():
    # An M/G/1 queue of completion times, with the repair that a job may find in progress as a set-up.
    rate, service, failure, repair = 0.4, 1.0, 0.5, 0.5
    mean = service * (1 + failure * repair)
    second = mean**2 + 2 * failure * service * repair**2
    down = failure * repair / (1 + failure * repair)
    truth = mean + rate * second / (2 * (1 - rate * mean)) + down * repair
    machine = {"service_time": {"mean": service, "scv": 0}, "uptime": 1 / failure, "repair_time": repair}
    agrees(evaluate(line(rate, "fixed", stage(machine))), {"mean_response": truth})


def test_a_seed_fixes_the_result_and_nearby_splits_share_their_luck():
    def response(share, seed):
        model = line(5, "fixed", stage(*NODES[:2], routing=[share, 1 - share]))
        return evaluate(model, method="simulation", seed=seed, max_events=100_000)["mean_response"]

    near, far = ([response(0.55, seed) - response(0.551, seed + shift) for seed in range(4)] for shift in (0, 9))
    assert response(0.55, 0) == response(0.55, 0)
    assert np.abs(near).mean() < np.abs(far).mean() / 2


def test_a_run_that_is_too_short_says_so():
    run = evaluate(figure_6("fixed").with_changes({"stages.2.routing": [63, 37]}), method="simulation", max_events=1e6)
    assert not run.converged
    assert not run.details["trusted"]
