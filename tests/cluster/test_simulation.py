import numpy as np
import pytest

from optimiser import Cluster, evaluate
from optimiser.durations import parse_duration
from optimiser.models import simulation_kit
from optimiser.models.estimation.driver import _Run
from optimiser.simulation import sampling
from tests.cluster.test_exact import BASE, FEATURES

LAWS = [
    2.0,
    {"mean": 2, "scv": 4},
    {"mean": 2, "scv": 0.3},
    {"weights": [0.2, 0.5, 0.3], "means": [1, 2, 6]},
    {"distribution": "weibull", "shape": 0.8, "scale": 2},
    {"distribution": "lognormal", "mean": 2, "scv": 0.8},
    {"distribution": "gamma", "mean": 2, "scv": 2.5},
    {"distribution": "constant", "mean": 2},
]


def holds(found, name, value):
    """Inside twice the 95% interval, which a right simulator misses about once in 2,000 times."""
    low, high = found.intervals[name]
    return low == high == value or abs(found[name] - value) <= high - low


@pytest.mark.parametrize("name", FEATURES)
def test_agrees_with_the_exact_solver(name):
    model = Cluster(**BASE | FEATURES[name])
    names = ["mean_jobs", "wait_p70", "response_p50", "wait_within(0.5)", "response_within(2)"]
    exact, found = evaluate(model, names), evaluate(model, names, "simulation", max_events=2_000_000)
    assert found.quality == "simulated"
    assert np.ptp(found.intervals["mean_jobs"]) < 0.08 * found["mean_jobs"]
    assert [metric for metric in found.intervals if not holds(found, metric, exact[metric])] == []


def test_intervals_cover_about_as_often_as_they_claim():
    model, names = Cluster(**BASE), ["mean_response", "response_p90"]
    exact = evaluate(model, names)
    runs = [evaluate(model, names, "simulation", seed=seed, precision=0.05) for seed in range(120)]
    for name in names:
        covered = sum(run.intervals[name][0] <= exact[name] <= run.intervals[name][1] for run in runs)
        assert 107 <= covered <= 119  # the central 99% of a binomial with 120 tries at 0.95


@pytest.mark.parametrize("law", LAWS)
def test_every_law_gives_pollaczek_khinchine(law):
    service = parse_duration(law)
    model = Cluster(servers=1, arrival_rate=0.5 / service.mean, service_time=law)
    assert holds(evaluate(model, "mean_queue", "simulation", precision=0.02), "mean_queue", (1 + service.scv) / 4)


@pytest.mark.parametrize("law", LAWS)
def test_draws_and_residuals_follow_the_law(law):
    duration = parse_duration(law)
    laws, streams = sampling.encode([duration]), sampling.make_streams(np.random.SeedSequence(1), 1)
    draws = np.array([simulation_kit.draw(laws, 0, streams, 0) for _ in range(20_000)])
    times = np.array([0.5, 1.5, 3, 6])
    assert (draws[:, None] > times).mean(axis=0) == pytest.approx(duration.survival(times), abs=0.012)
    residuals = sampling.residuals(duration, np.random.default_rng(1), 200_000)
    assert residuals.mean() == pytest.approx(duration.mean * (1 + duration.scv) / 2, rel=0.02)


def test_a_constant_service_time_is_within_itself():
    model = Cluster(servers=30, arrival_rate=2, service_time={"distribution": "constant", "mean": 0.3})
    found = evaluate(model, ["response_within(0.3)", "response_p50"], "simulation")
    assert found["response_within(0.3)"] == 1
    assert found.intervals["response_p50"][0] <= 0.3 <= found.intervals["response_p50"][1]


def test_a_seed_fixes_the_run_and_configurations_share_their_random_numbers():
    def jobs(seed, rate):
        return evaluate(Cluster(**BASE | {"service_time": 1 / rate}), (), "simulation", seed=seed, max_events=200_000)

    assert jobs(3, 1) == jobs(3, 1)
    values = np.array([[jobs(seed, rate)["mean_jobs"] for rate in (1, 1.01)] for seed in range(8)])
    assert np.std(values[:, 0] - values[:, 1]) < np.std(values[:, 0]) / 10


def test_it_says_when_it_has_not_converged():
    found = evaluate(Cluster(**BASE), "mean_queue", "simulation", max_events=100_000)
    assert not found.converged
    assert "not converged" in found.warnings[-1]
    assert found.details["events"] <= 110_000


def test_it_says_when_the_budget_is_too_short_to_trust():
    found = evaluate(Cluster(**BASE | {"uptime": 4000}), (), "simulation", precision=0.5, max_events=100_000)
    assert not found.converged
    assert found.warnings[0].code == "simulation.too-few-failures"


def test_memory_is_flat_and_ctrl_c_gets_through(monkeypatch):
    kept, extend = [], _Run.extend

    def watched(run, until):
        extend(run, until)
        kept.append(len(run.rounds))

    def interrupt(events, budget, width):
        if events > 12_000_000:
            raise KeyboardInterrupt

    monkeypatch.setattr(_Run, "extend", watched)
    with pytest.raises(KeyboardInterrupt):
        evaluate(Cluster(**BASE), (), "simulation", precision=1e-6, progress=interrupt)
    assert len(kept) > 10
    assert max(kept) <= 6


@pytest.mark.parametrize("scv", [0, 0.5, 3])
def test_two_moment_is_close_to_simulation(scv):
    model = Cluster(**BASE | {"service_time": {"distribution": "gamma", "mean": 1, "scv": scv}})
    names = ["mean_response", "response_p90"]
    fast, real = evaluate(model, names, "two-moment"), evaluate(model, names, "simulation")
    assert [fast[name] for name in names] == pytest.approx([real[name] for name in names], rel=0.1)


def test_the_two_moment_tail_counts_interruptions_of_service():
    """A job of 1 h on an idle server is on time if no failure comes, or if its repairs take under a minute."""
    steady = {"distribution": "constant", "mean": "1 h"}
    model = Cluster(servers=1, arrival_rate="0.01/h", service_time=steady, uptime="3 h", repair_time="10 min")
    names = ["response_within(61 min)", "response_p90"]
    fast, real = evaluate(model, names, "two-moment"), evaluate(model, names, "simulation", max_events=3_000_000)
    assert [fast[name] for name in names] == pytest.approx([real[name] for name in names], rel=0.02)
