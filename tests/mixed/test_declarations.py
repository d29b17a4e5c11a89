"""The bounds, and everything else that a search takes on trust."""

import numpy as np
import pytest

from optimiser import evaluate
from tests.mixed.truth import POLICIES, pool, random_pool

TAILS = ["wait_p90", "wait_within(0.2)", "response_p90", "response_within(1.5)"]


def inside(value, low, high):
    return low * (1 - 1e-8) - 1e-14 <= value <= high * (1 + 1e-8) + 1e-14


@pytest.mark.parametrize("seed", range(40))
def test_the_bounds_enclose_every_policy(seed):
    model = random_pool(np.random.default_rng(seed))
    bounds = evaluate(model, [*TAILS, "servers.t1.utilisation"], "bounds")
    assert len(bounds.intervals) == 12
    for policy in POLICIES:
        each = model.with_changes({"policy": policy})
        found = evaluate(each, TAILS)
        for name, value in found.metrics.items():
            assert inside(value, *each.enclosure(each.metric(name))), (policy, name)
        for name, ends in bounds.intervals.items():
            assert inside(found[name], *ends), (policy, name)


def test_the_bounds_are_the_slides_chains_and_report_the_pessimistic_side():
    found = evaluate(pool(4, [(1, 1), (1, 2), (1, 3)], waiting_room=5), "wait_within(1)", "bounds")
    assert found.intervals["mean_queue"] == pytest.approx((0.5178330111702218, 0.6898972173477061))
    assert found.intervals["drop_probability"] == pytest.approx((0.017516550060726322, 0.023336903758061935))
    assert found["mean_queue"] == found.intervals["mean_queue"][1]
    for name in ("throughput", "wait_within(1)"):
        assert found[name] == found.intervals[name][0] < found.intervals[name][1]
