"""Pools whose servers fail, against a chain of named servers, the cluster and simulation."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from optimiser import Cluster, LimitError, Mixed, Objective, UnsupportedError, evaluate, optimise
from tests.mixed.truth import POLICIES, random_failing_pool

TAILS = ["wait_p90", "wait_within(0.2)", "response_p80", "response_within(1.5)"]
STEADY = {"count": 3, "service_time": 1, "uptime": 200, "repair_time": 2}
SPOT = {"count": 3, "service_time": 1, "uptime": 60, "repair_time": 5, "fail_together": True}


def mix(arrival_rate=3.4, policy="fastest", waiting_room=None, **changes):
    servers = {"steady": STEADY | changes.get("steady", {}), "spot": SPOT | changes.get("spot", {})}
    return Mixed(arrival_rate=arrival_rate, policy=policy, waiting_room=waiting_room, servers=servers)


def named_servers(model):
    """The means under `fastest` with a finite room. A state is each server's condition, and the queue."""
    kinds = sorted(model.in_use.values(), key=lambda each: each.service_time.mean)
    servers = [each for each in kinds for _ in range(each.count)]
    units = [[place for place, server in enumerate(servers) if server is each] for each in kinds]
    units = [part for unit in units for part in ([unit] if servers[unit[0]].fail_together else [[one] for one in unit])]
    places = len(servers) + model.waiting_room

    def settled(conditions, queue, changed=(), to=""):
        conditions = [to if place in changed else each for place, each in enumerate(conditions)]
        while queue and "idle" in conditions:
            conditions[conditions.index("idle")], queue = "busy", queue - 1
        return tuple(conditions), queue

    def moves(conditions, queue):
        if conditions.count("busy") + queue < places:
            yield settled(conditions, queue + 1), model.arrival_rate
        for place, each in enumerate(servers):
            if conditions[place] == "busy":
                yield settled(conditions, queue, [place], "idle"), each.service_time.rate
        for unit in units:
            each = servers[unit[0]]
            if conditions[unit[0]] == "down":
                yield settled(conditions, queue, unit, "idle"), each.repair_time.rate
            elif each.fails:
                evicted = sum(conditions[place] == "busy" for place in unit)
                yield settled(conditions, queue + evicted, unit, "down"), each.up_period.rate

    states = [(("idle",) * len(servers), 0)]
    index, entries = {states[0]: 0}, []
    for source, state in enumerate(states):
        for target, rate in moves(*state):
            if index.setdefault(target, len(states)) == len(states):
                states.append(target)
            entries += [(rate, index[target], source), (-rate, source, source)]
    rates, rows, columns = zip(*entries, strict=True)
    balance = sparse.csc_matrix((rates, (rows, columns)))
    chances = np.append(1, spsolve(balance[1:, 1:], -balance[1:, 0].toarray().ravel()))
    chances /= chances.sum()
    queue, busy, free = np.array([(queue, each.count("busy"), "idle" in each) for each, queue in states]).T
    dropped = chances @ (busy + queue == places)
    return {
        "mean_jobs": chances @ (busy + queue),
        "mean_wait": chances @ queue / (model.arrival_rate * (1 - dropped)),
        "wait_probability": 1 - chances @ free / (1 - dropped),
        "drop_probability": dropped,
    }


def test_spot_beside_on_demand():
    found = evaluate(mix(), "wait_within(1 s)")
    assert found.quality == "exact"
    expected = {"mean_jobs": 4.0685775184, "wait_probability": 0.2309026194, "wait_within(1 s)": 0.9408896549}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7)
    assert found["availability"] == pytest.approx((200 / 202 + 60 / 65) / 2)


@pytest.mark.parametrize("seed", range(16))
def test_the_chain_of_named_servers_is_matched_at_one_speed_and_enclosed_at_several(seed):
    model = random_failing_pool(np.random.default_rng(seed), one_speed=seed % 2, most_count=2)
    model = model.with_changes({"policy": "fastest", "waiting_room": seed % 5})
    truth, bounds = named_servers(model), evaluate(model, method="bounds")
    for name, value in truth.items():
        low, high = bounds.intervals[name]
        assert low - 1e-9 <= value <= high + 1e-9, name
    if seed % 2:
        found = evaluate(model)
        assert {name: found[name] for name in truth} == pytest.approx(truth, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize(
    ("servers", "fields"),
    [
        (60, {"arrival_rate": 50, "uptime": 100, "repair_time": 5}),
        (8, {"arrival_rate": 6.5, "uptime": "1 y", "repair_time": "1 d"}),
        (6, {"arrival_rate": 4, "uptime": {"mean": 90, "scv": 4}, "repair_time": {"mean": 4, "scv": 0.5}}),
        (6, {"arrival_rate": 7, "uptime": "90%", "repair_time": 20, "waiting_room": 9}),
    ],
)
def test_like_types_are_a_cluster(servers, fields):
    half = {"count": servers // 2, "service_time": 1, "uptime": fields["uptime"], "repair_time": fields["repair_time"]}
    model = mix(fields["arrival_rate"], "random", fields.get("waiting_room"))
    found = evaluate(model.with_changes({"servers.steady": half, "servers.spot": half}), TAILS)
    expected = evaluate(Cluster(servers=servers, service_time=1, **fields), TAILS)
    assert found.quality == "exact"
    for name in found.metrics.keys() & expected.metrics.keys():
        assert found[name] == pytest.approx(expected[name], rel=2e-6), name


@pytest.mark.parametrize("count", [3, 70])
def test_the_bounds_close_in_on_the_exact_answer_as_the_speeds_meet(count):
    sizes = {"steady": {"count": count, "repair_time": 8}, "spot": {"count": 2}}
    model = mix(0.75 * count, **sizes)
    exact = evaluate(model, TAILS)
    bounds = evaluate(model.with_changes({"servers.spot.service_time": 1 + 1e-7}), TAILS, "bounds")
    for name, ends in bounds.intervals.items():
        assert ends == pytest.approx((exact[name], exact[name]), rel=1e-5), name


def test_with_next_to_no_failures_the_bounds_are_those_of_the_pool_that_never_fails():
    rare = {"uptime": 1e11, "repair_time": 1}
    model = mix(4, steady=rare, spot=rare | {"service_time": 0.4})
    never = model.with_changes({"servers.steady.uptime": "never", "servers.spot.uptime": "never"})
    found, expected = (evaluate(each, TAILS, "bounds").intervals for each in (model, never))
    for name, ends in found.items():
        assert ends == pytest.approx(expected[name], rel=1e-6), name


@pytest.mark.parametrize(("policy", "room"), [("fastest", None), ("random", 2)])
def test_simulation_agrees_with_the_exact_solution(policy, room):
    model = mix(3, policy, room, steady={"uptime": 12}, spot={"uptime": {"mean": 8, "scv": 3}, "repair_time": 3})
    exact, simulated = evaluate(model, TAILS), evaluate(model, TAILS, "simulation", precision=0.03)
    assert simulated.converged
    for name in simulated.intervals.keys() & exact.metrics.keys():
        low, high = simulated.intervals[name]
        assert simulated[name] == pytest.approx(exact[name], abs=high - low + 1e-12), name


def test_simulation_of_unlike_speeds_agrees_with_the_chain_of_named_servers():
    model = mix(4, waiting_room=3, steady={"count": 2, "uptime": 9}, spot={"service_time": 0.4, "uptime": 6})
    simulated = evaluate(model, "mean_wait", precision=0.02)
    assert simulated.quality == "simulated"
    for name, value in named_servers(model).items():
        low, high = simulated.intervals[name]
        assert simulated[name] == pytest.approx(value, abs=high - low), name


@pytest.mark.parametrize("policy", POLICIES)
def test_the_bounds_enclose_the_simulated_delays(policy):
    model = mix(3, policy, steady={"uptime": 20}, spot={"service_time": 0.5, "uptime": 8, "repair_time": 2})
    metrics = [*TAILS, "servers.spot.utilisation"]
    simulated = evaluate(model, metrics, "simulation", max_events=600_000)
    for name, (low, high) in evaluate(model, metrics, "bounds").intervals.items():
        assert simulated.intervals[name][0] <= high, name
        assert low <= simulated.intervals[name][1], name


def test_each_pool_gets_a_method_that_can_be_trusted():
    rare = mix(spot={"service_time": 0.5, "uptime": "30 d"})
    assert evaluate(rare, "wait_p99", precision=0.2).quality == "simulated"
    assert evaluate(rare, "wait_p99", max_events=1000).quality == "bound"
    with pytest.raises(UnsupportedError, match=r"same speed.*bounds"):
        evaluate(rare, method="exact")
    constant = evaluate(mix(spot={"repair_time": {"distribution": "constant", "mean": 5}}), method="exact")
    assert constant.quality == "approximate"
    assert "servers.spot.repair_time had to be taken as exponential" in constant.warnings[0]
    assert evaluate(mix(), method="homogeneous")["mean_jobs"] == pytest.approx(4.0685775184)


def test_failures_count_against_stability():
    found = evaluate(mix(5.8))
    assert not found.stable
    assert found["utilisation"] == pytest.approx(5.8 / (3 * 200 / 202 + 3 * 60 / 65))


def test_too_many_modes_are_refused():
    servers = {f"t{place}": STEADY | {"count": 40, "uptime": 30 + place} for place in range(4)}
    with pytest.raises(LimitError, match="servers can be up and down in more than"):
        evaluate(Mixed(arrival_rate=100, policy="fastest", servers=servers), method="exact")


def test_a_search_finds_the_cheapest_mix_and_proves_it():
    model = mix(steady={"server_price": 10}, spot={"server_price": 3})
    paths = ["servers.steady.count", "servers.spot.count"]
    question = {"minimise": "price", "require": "wait_within(1) >= 97%", "vary": dict.fromkeys(paths, "auto")}
    found = optimise(Objective(model, **question), analyse=False)
    every = (model.with_changes(dict(zip(paths, each, strict=True))) for each in product(range(1, 7), range(13)))
    answers = [evaluate(each, "wait_within(1)") for each in every]
    assert found.status == "optimal"
    assert found.objective == min(each["price"] for each in answers if each["wait_within(1)"] >= 0.97)
    assert all(found.choice.values())


def test_a_search_on_bounds_claims_no_proof():
    model = mix(steady={"server_price": 10}, spot={"server_price": 3, "service_time": 1.5, "uptime": "30 d"})
    vary = {"servers.steady.count": {"min": 1, "max": 6}, "servers.spot.count": {"min": 1, "max": 8}}
    found = optimise(
        Objective(model, minimise="price", require="wait_p95 <= 1", vary=vary, max_events=1000), analyse=False
    )
    assert (found.status, found.quality) == ("best_found", "bound")


@pytest.mark.parametrize("steady", [0, 2, 4, 7])
@pytest.mark.parametrize("name", ["wait_within(0.5)", "mean_wait", "wait_probability"])
def test_the_limit_that_an_outage_sets_is_nearly_reached_by_very_many_spot_servers(steady, name):
    model = mix(steady={"count": steady, "uptime": "never"}, spot={"count": 200, "uptime": 9000, "repair_time": 1000})
    true, limit = evaluate(model, name)[name], model.limit(model.metric(name), ["servers.spot.count"]).value
    if "within" in name:
        true, limit = 1 - true, 1 - limit
    assert 0.97 * true < limit <= true * (1 + 1e-7)


def test_a_target_that_no_number_of_spot_servers_meets_is_proved_out_of_reach():
    question = {"minimise": "price", "require": "wait_p99 <= 0.5", "vary": {"servers.spot.count": "auto"}}
    found = optimise(Objective(mix(), **question), analyse=False)
    assert (found.status, bool(found.proof)) == ("infeasible", True)
    assert "fail together" in found.reason
