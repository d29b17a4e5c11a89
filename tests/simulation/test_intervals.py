"""The intervals of tails must cover the exact value on both sides, although a run stops when they are narrow."""

import numpy as np
import pytest

from optimiser import Cluster, evaluate
from optimiser.models.estimation import statistics

RARE_LONG_REPAIRS = Cluster(servers=4, arrival_rate=2, service_time=1, uptime=100, repair_time={"mean": 5, "scv": 6})


def test_a_tail_made_of_rare_long_repairs_is_covered():
    """A symmetric interval lies below this p99 in about one run of seven."""
    names = ["response_p99", "response_within(6)"]
    exact = evaluate(RARE_LONG_REPAIRS, names)
    runs = [evaluate(RARE_LONG_REPAIRS, names, "simulation", seed=seed, precision=0.15) for seed in range(40)]
    assert all(run.converged for run in runs)
    for name in names:
        lows, highs = np.transpose([run.intervals[name] for run in runs])
        assert max(np.sum(highs < exact[name]), np.sum(lows > exact[name])) <= 2
        assert np.median(highs - lows) < 0.3 * exact[name]


@pytest.mark.parametrize("clusters", [0.2, 1, 10, 100])
def test_each_side_misses_at_most_one_time_in_forty(clusters):
    """In each replication, a Poisson number of clusters of late jobs, whose sizes are exponential."""
    rng, jobs, size, tries = np.random.default_rng(1), 1e6, 100.0, 1500
    late = rng.gamma(rng.poisson(clusters, (tries, 20)), size)
    found = [statistics.service_level(jobs - each, np.full(20, jobs), episode=2 * size / (20 * jobs)) for each in late]
    exact = 1 - clusters * size / jobs
    too_hopeful, too_gloomy = sum(each.low > exact for each in found), sum(each.high < exact for each in found)
    assert max(too_hopeful, too_gloomy) <= tries / 40
    assert clusters < 100 or too_hopeful + too_gloomy >= tries / 100  # with enough data it is not needlessly wide


def test_a_run_too_short_for_a_percentile_does_not_bound_it():
    found = evaluate(RARE_LONG_REPAIRS, "response_p99.99", "simulation", max_events=400_000)
    assert found.intervals["response_p99.99"][1] == np.inf
    assert not found.converged
