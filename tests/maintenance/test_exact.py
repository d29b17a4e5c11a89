import math

import numpy as np
import pytest

from optimiser import Cluster, NumericalError, UnsupportedError, evaluate
from optimiser.models.maintenance import vacations
from tests.maintenance.truth import RULES, PlainChain, paper, plan

TAILS = ["wait_within(0.7)", "response_within(2)"]


def assert_matches_the_plain_chain(model):
    chain, found = PlainChain(model), evaluate(model, TAILS)
    jobs, c = np.arange(chain.levels), model.servers
    queue = sum(row @ np.maximum(jobs - places, 0) for row, places in zip(chain.chances, chain.places, strict=True))
    crowded, away = chain.chances[1, c + 1 :], chain.chances[0].sum()
    expected = {
        "mean_jobs": chain.chances.sum(axis=0) @ jobs,
        "mean_queue": queue,
        "mean_busy_servers": chain.chances.sum(axis=0) @ jobs - queue,
        "wait_probability": chain.late(0)[0],
        "vacation_probability": away,
        "maintenance_cycle": c / (model.vacation_size * chain.theta * away),
        "conditional_queue": crowded @ jobs[: len(crowded)] / crowded.sum(),
        "wait_within(0.7)": 1 - chain.late(0.7)[0],
        "response_within(2)": 1 - chain.late(2)[1],
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-8)


@pytest.mark.parametrize("start", RULES)
@pytest.mark.parametrize(
    "shape",
    [
        (1, 1, 0.5, 1, 0.4, 1),
        (4, 4, 0.4, 2, 0, 0.9),
        (7, 3, 0.6, 1.5, 0, 0.7),
        (12, 5, 0.7, 1.25, 0.5, 0.3),
        (6, 1, 0.5, 3, 2, 5),
    ],
)
def test_every_metric_matches_the_plain_chain(shape, start):
    assert_matches_the_plain_chain(plan(*shape, start))


@pytest.mark.parametrize("offset", [0, 1e-13, -1e-9, 1e-6])
def test_the_two_roots_may_meet(offset):
    # With single arrivals x₁ = x₃ = ρ exactly when θ = d(μ - μᵥ)(1 - ρ).
    model = plan(8, 4, 0.75, back=4 * 0.5 * 0.25 + offset)
    assert evaluate(model).details["eigenvalues"] == pytest.approx([0.75, 0.75], abs=1e-14 + abs(offset))
    assert_matches_the_plain_chain(model)


def test_percentiles_invert_the_plain_distribution():
    model = plan(7, 3, 0.6, 1.5, 0.2, 0.7)
    found, chain = evaluate(model, ["wait_p95", "response_p99", "wait_p10"]), PlainChain(model)
    assert chain.late(found["wait_p95"])[0] == pytest.approx(0.05, rel=1e-7)
    assert chain.late(found["response_p99"])[1] == pytest.approx(0.01, rel=1e-6)
    assert found["wait_p10"] == 0


def test_the_papers_first_figure():
    found = evaluate(paper(10), method="spectral")
    assert found.method == "spectral"
    assert (found["mean_queue"], found["maintenance_rate"]) == pytest.approx((6.040358012875821, 7.8554129786984035))
    assert evaluate(paper(10, slow=0))["mean_queue"] == pytest.approx(17.31168670887924)


def test_the_conditional_queue_splits_into_its_vacation_free_part_and_the_rest():
    found, free = evaluate(paper(30)), evaluate(paper(30, slow=5))
    assert found["conditional_queue_vacation_free"] == pytest.approx(0.92 / 0.08)
    assert found["conditional_queue"] == pytest.approx(0.92 / 0.08 + found["conditional_queue_added"])
    assert found["conditional_queue_added"] > free["conditional_queue_added"]


@pytest.mark.parametrize("group", [1, 300, 100_000])
def test_a_hundred_thousand_unslowed_servers_give_erlang_c(group):
    found = evaluate(plan(100_000, group, 0.997, slow=1), "wait_p99")
    expected = evaluate(Cluster(servers=100_000, arrival_rate=99_700, service_time=1), "wait_p99")
    for name in ("mean_jobs", "mean_queue", "wait_probability", "wait_p99"):
        assert found[name] == pytest.approx(expected[name], rel=1e-8)


@pytest.mark.parametrize("start", RULES)
@pytest.mark.parametrize(("servers", "group"), [(100_000, 10_000), (1000, 1000), (1000, 1)])
@pytest.mark.parametrize(("load", "back"), [(0.9, 1e-10), (1e-6, 1e6), (1 - 1e-8, 1.0)])
def test_stiff_plans_conserve_work(servers, group, load, back, start):
    found = evaluate(plan(servers, group, load, 3, 0, back, start), "wait_p99")
    assert found["mean_busy_servers"] == pytest.approx(load * servers, rel=1e-8)
    assert math.isfinite(found["wait_p99"])


def test_one_server_that_stops_has_the_textbook_decomposition():
    # With multiple vacations, M/M/1 gains the jobs that arrive in the rest of one vacation.
    found = evaluate(plan(1, 1, 0.6, slow=0, back=1e-9, start="when-idle"))
    assert found["mean_jobs"] == pytest.approx(0.6 / 0.4 + 0.6e9, rel=1e-12)
    assert found["vacation_probability"] == pytest.approx(0.4, rel=1e-12)


def test_a_wrong_solution_is_refused(monkeypatch):
    steps = vacations._away_steps
    monkeypatch.setattr(vacations, "_away_steps", lambda *given: [1.001 * each for each in steps(*given)])
    with pytest.raises(NumericalError):
        evaluate(paper(10))


def test_geometric_keeps_the_larger_root_and_warns_outside_its_range():
    found = evaluate(paper(30), method="geometric")
    root = max(np.roots([425, -(360 + 425 + 85 + 1), 360 + 85 + 0.2]).min(), 0.92)
    assert found["mean_jobs"] == pytest.approx(root / (1 - root))
    assert found.quality == "approximate"
    assert "spare capacity" in found.warnings[0]
    with pytest.raises(UnsupportedError, match="exact"):
        evaluate(paper(30), "maintenance_rate", "geometric")


def test_geometric_is_close_in_heavy_traffic_unless_both_roots_matter():
    heavy = plan(4, 1, 0.998)
    found, exact = (evaluate(heavy, "wait_p95", method) for method in ("geometric", "exact"))
    assert not found.warnings
    assert (found["mean_jobs"], found["wait_p95"]) == pytest.approx((exact["mean_jobs"], exact["wait_p95"]), rel=0.02)
    assert "two rates" in evaluate(plan(4, 4, 0.99, slow=0, back=0.04), method="geometric").warnings[0]
