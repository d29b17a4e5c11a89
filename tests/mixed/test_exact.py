import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optimiser import Cluster, LimitError, NumericalError, evaluate
from optimiser.models.mixed import loss
from tests.mixed.truth import POLICIES, PlainChain, pool

SLIDES = [(1, 1), (1, 2), (1, 3)]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("load", "room"), [(0.3, 0), (0.8, 4), (1.0, 6), (1.7, 5), (0.5, None)])
def test_every_metric_matches_the_plain_chain(policy, load, room):
    types = [(1, 0.4), (2, 3.0), (1, 1.1), (1, 0.4)]
    rates = [rate for count, rate in types for _ in range(count)]
    offered, places = load * sum(rates), 60 if room is None else room
    chain = PlainChain(offered, rates, policy, places)
    found = evaluate(pool(offered, types, policy, waiting_room=room), ["wait_within(0.3)", "response_within(1.2)"])
    dropped = chain.mean(lambda idle, queue: not idle and queue == places)
    jobs, queue = chain.mean(lambda idle, queue: 5 - len(idle) + queue), chain.mean(lambda idle, queue: queue)
    expected = {
        "mean_jobs": jobs,
        "mean_queue": queue,
        "mean_response": jobs / (offered * (1 - dropped)),
        "mean_wait": queue / (offered * (1 - dropped)),
        "wait_probability": (chain.mean(lambda idle, queue: not idle) - dropped) / (1 - dropped),
        "drop_probability": dropped,
        "throughput": offered * (1 - dropped),
        "wait_within(0.3)": chain.within(0.3)[0],
        "response_within(1.2)": chain.within(1.2)[1],
    }
    for place, server in enumerate((0, 1, 3, 4), 1):
        expected[f"servers.t{place}.utilisation"] = chain.mean(lambda idle, queue, server=server: server not in idle)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=1e-13)
    assert found.quality == "exact"


@pytest.mark.parametrize("room", [None, 8])
def test_percentiles_invert_the_plain_distribution(room):
    found = evaluate(pool(4, SLIDES, waiting_room=room), ["wait_p95", "response_p99", "wait_p20"])
    chain = PlainChain(4, [1, 2, 3], "fastest", room or 80)
    assert chain.within(found["wait_p95"])[0] == pytest.approx(0.95, rel=1e-8)
    assert chain.within(found["response_p99"])[1] == pytest.approx(0.99, rel=1e-8)
    assert found["wait_p20"] == 0


def test_a_slow_servers_long_tail_outlasts_the_room():
    found = evaluate(pool(30, [(1, 0.01), (1, 20)], waiting_room=3), "response_within(400)")
    assert found["response_within(400)"] == pytest.approx(
        PlainChain(30, [0.01, 20], "fastest", 3).within(400)[1], 1e-10
    )


def test_dropped_jobs_are_infinitely_late():
    found = evaluate(pool(9, SLIDES, waiting_room=5), ["wait_p95", "wait_within(1e6)"])
    assert found["drop_probability"] == pytest.approx(0.3483768133678309)
    assert found["wait_p95"] == math.inf
    assert found["wait_within(1e6)"] == pytest.approx(1 - found["drop_probability"])


@pytest.mark.parametrize("counts", [(5, 4, 6), (2, 3, 1, 2, 2), (1,) * 9])
def test_the_recurrence_matches_a_sparse_solve(counts):
    rates = np.random.default_rng(1).uniform(0.2, 4, len(counts))
    offered = 0.8 * rates @ counts
    states = {state: place for place, state in enumerate(itertools.product(*(range(n + 1) for n in counts)))}
    generator = sparse.dok_array((len(states),) * 2)
    for state, place in states.items():
        first = next((kind for kind, n in enumerate(counts) if state[kind] < n), None)
        steps = [(kind, -1, busy * rates[kind]) for kind, busy in enumerate(state) if busy]
        for kind, step, rate in steps + ([] if first is None else [(first, 1, offered)]):
            generator[states[(*state[:kind], state[kind] + step, *state[kind + 1 :])], place] += rate
            generator[place, place] -= rate
    generator = generator.tocsc()
    chances = np.append(spsolve(generator[:-1, :-1], -generator[:-1, [-1]].toarray().ravel()), 1)
    found = loss.ordered(offered, rates, np.array(counts))
    assert found.log_blocking == pytest.approx(-math.log(chances.sum()), rel=1e-9)
    assert found.busy == pytest.approx(chances @ np.array(list(states)) / chances.sum(), rel=1e-9)


def test_three_large_groups():
    assert evaluate(pool(148.5, [(20, 4), (30, 2), (25, 1)]))["mean_jobs"] == pytest.approx(65.6806828456363, 1e-9)


@pytest.mark.parametrize("policy", POLICIES)
def test_nearly_equal_speeds_give_erlang_c(policy):
    metrics = ["mean_jobs", "mean_wait", "wait_p99", "response_p99"]
    found = evaluate(pool(140, [(50, 1), (50, 1 + 1e-11), (50, 1 - 1e-11)], policy), metrics)
    expected = evaluate(Cluster(servers=150, arrival_rate=140, service_time=1), metrics)
    assert [found[name] for name in metrics] == pytest.approx([expected[name] for name in metrics], rel=1e-6)


def test_the_product_form_for_ten_thousand_servers_matches_its_sum():
    from scipy.special import gammaln, logsumexp

    offered, idle = 0.99 * 22_000, np.arange(1500)
    fast, slow = (
        gammaln(n + 1) - gammaln(n - idle + 1) - gammaln(idle + 1) + idle * math.log(rate / offered)
        for n, rate in ((4000, 4), (6000, 1))
    )
    blocking = math.exp(-logsumexp(np.add.outer(fast, slow) + gammaln(np.add.outer(idle, idle) + 1)))
    found = evaluate(pool(offered, [(4000, 4), (6000, 1)], "random"))
    assert found["wait_probability"] == pytest.approx(blocking / (1 - 0.99 * (1 - blocking)), rel=1e-8)


def test_ten_thousand_servers_may_all_differ():
    rates = np.linspace(1, 3, 10_000)
    model = pool(0.99 * rates.sum(), [(1, rate) for rate in rates], "random")
    low, high = evaluate(model, method="bounds").intervals["mean_queue"]
    assert low < evaluate(model)["mean_queue"] < high


@pytest.mark.parametrize("policy", ["fastest", "slowest", "random"])
@pytest.mark.parametrize(("load", "room"), [(1e-9, None), (1 - 1e-9, None), (1, 10**6), (1e6, 10**6), (0.5, 10**9)])
def test_extreme_loads_rooms_and_speeds_keep_flow_balance(policy, load, room):
    types = [(200, 50.0), (3, 1e-6), (40, 1.0)]
    found = evaluate(pool(load * 10_040.000003, types, policy, waiting_room=room), ["wait_p50", "response_p50"])
    finished = sum(n * rate * found[f"servers.t{k}.utilisation"] for k, (n, rate) in enumerate(types, 1))
    assert finished == pytest.approx(found["throughput"], rel=1e-8)
    assert found["wait_p50"] <= found["response_p50"]


def test_one_more_slow_server_can_raise_the_response_time():
    assert evaluate(pool(1, [(1, 10), (1, 0.1)]))["mean_response"] > evaluate(pool(1, [(1, 10)]))["mean_response"]


@pytest.mark.parametrize("types", [[(1, 1 + k / 10) for k in range(40)], [(3000, 1), (3000, 2), (3000, 3)]])
def test_past_the_limit_it_points_to_methods_that_cope(types):
    with pytest.raises(LimitError, match=r"servers has .* simulation .* bounds"):
        evaluate(pool(10, types), method="exact")
    assert evaluate(pool(10, types), method="bounds").quality == "bound"


def test_a_wrong_solution_is_refused(monkeypatch):
    monkeypatch.setattr(loss, "ordered", lambda *_: loss.Loss(-20.0, np.full(3, 0.5)))
    with pytest.raises(NumericalError):
        evaluate(pool(4, SLIDES), method="exact")
