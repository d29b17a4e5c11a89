"""Everything that a search takes on trust."""

import numpy as np
import pytest

from optimiser import evaluate
from tests.maintenance.truth import random_plan
from tests.mixed.test_declarations import TAILS, inside


@pytest.mark.parametrize("seed", range(60))
def test_enclosures_hold(seed):
    model = random_plan(np.random.default_rng(seed))
    for name, value in evaluate(model, TAILS).metrics.items():
        assert inside(value, *model.enclosure(model.metric(name))), name


@pytest.mark.parametrize("seed", range(15))
def test_limits_and_trends_hold(seed):
    model = random_plan(np.random.default_rng(100 + seed))
    before = evaluate(model, TAILS)
    for growing in (["servers"], ["servers", "vacation_size"]):
        after = evaluate(model.with_changes({path: model.written(path) + 3 for path in growing}), TAILS)
        for name, value in after.metrics.items():
            if limit := model.limit(metric := model.metric(name), growing):
                assert inside(value, *limit.interval(metric)), name
    steps = {
        "servers": model.servers + 1,
        "arrival_rate": model.arrival_rate * 1.02,
        "service_time": 1.02,
        "server_price": 2,
        "vacation_time": 1000,
    }
    for path, value in steps.items():
        for name, new in evaluate(model.with_changes({path: value})).metrics.items():
            trend, old = model.trend(model.metric(name), path), before[name]
            assert inside(new, old if trend in (0, 1) else 0, old if trend in (0, -1) else np.inf), (path, name)
