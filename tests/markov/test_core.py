"""The one core, on environments that no model would build: unordered, irreversible and with silent modes."""

import numpy as np
import pytest
from scipy.linalg import null_space

from optimiser import NumericalError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import repeating, single_server, stationary
from optimiser.markov.qbd.rates import LevelRates
from optimiser.markov.qbd.waiting import WaitingTimes
from optimiser.models.queue_metrics import QueueMetrics
from tests.markov.truth import TruncatedQueue, geometric_batches


def random_chain(rng, **rates):
    size = len(next(iter(rates.values())))
    moves = rng.uniform(0.05, 0.6, (size, size))
    chances = null_space((moves - np.diag(moves.sum(axis=1))).T)[:, 0]
    return Environment.chain(moves, chances / chances.sum(), **rates)


@pytest.mark.parametrize("seed", range(12))
def test_a_product_of_capacity_and_traffic_agrees_with_a_plain_chain(seed):
    rng = np.random.default_rng(seed)
    fleet = random_chain(rng, capacity=rng.permutation([0, 2, 3, 5]))
    traffic = random_chain(rng, arrivals=rng.permutation([0.0 if seed % 2 else 0.5, 1.0, 3.0]))
    environment = fleet * traffic if seed % 4 < 2 else traffic * fleet
    batch, abandon, places = [(1, 0, None), (1.4, 0, None), (1, 0.3, 12), (1.5, 0, 9)][seed // 3]
    arrival = 0.35 * environment.mean(environment.capacity) / environment.mean(environment.arrivals)
    rates = LevelRates(arrival=arrival, service=1.0, abandon=abandon, follow=1 - 1 / batch, places=places)
    state = stationary.solve(rates, environment, places or 5).checked()
    truth = TruncatedQueue(
        environment.generator,
        environment.capacity,
        lambda jobs, mode: arrival / batch * environment.arrivals[mode],
        lambda jobs, mode: min(jobs, environment.capacity[mode]),
        places or 160,
        abandon,
        geometric_batches(batch),
    )
    found, expected = QueueMetrics(state).means, truth.metrics()
    shared = found.keys() & expected.keys()
    assert {name: found[name] for name in shared} == pytest.approx({name: expected[name] for name in shared}, rel=1e-8)
    assert state.distribution(200)[:9] == pytest.approx(truth.chances.sum(axis=1)[:9], rel=1e-8)
    for whole in (False, True):
        assert 1 - WaitingTimes(state).late(1.5, whole) == pytest.approx(truth.within(1.5, 1.0, whole), rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_single_server_fast_path_agrees_with_the_general_solver(seed):
    rng = np.random.default_rng(seed)
    speeds, arrivals = rng.uniform(1, 4, 5) * [0, 1, 1, seed % 2, 1], rng.uniform(0, 1, 5) * [1, 1, 0, 1, 1]
    environment = random_chain(rng, capacity=speeds)
    environment = environment.with_rates(speeds, 0.8 * arrivals * environment.mean(speeds) / environment.mean(arrivals))
    fast = single_server.solve(environment)
    general = stationary.solve(LevelRates(arrival=1.0, service=1.0, pooled=True), environment, 1).checked()
    assert fast.mean == pytest.approx(general.mean_jobs, rel=1e-9)
    assert fast.lengths(20, 1e-12) == pytest.approx(general.distribution(20)[:20], rel=1e-8)


def test_waiting_times_are_refused_where_arrivals_follow_the_capacity():
    environment = random_chain(np.random.default_rng(0), capacity=[1, 3], arrivals=[0.2, 1.0])
    state = stationary.solve(LevelRates(arrival=1.0, service=1.0), environment, 3).checked()
    with pytest.raises(ValueError, match="independent"):
        WaitingTimes(state).late(1.0, whole_response=False)


def test_a_wrong_solution_fails_its_own_check():
    environment = Environment.birth_death(np.array([0.1]), np.array([0.5]), np.array([5, 1]) / 6, capacity=[1, 0])
    rates = LevelRates(arrival=0.5, service=1.0)
    stationary.solve(rates, environment, 1).checked()
    with pytest.raises(NumericalError):
        stationary.solve(rates, environment, 1, lambda *blocks: 1.001 * repeating.by_reduction(*blocks)).checked()
