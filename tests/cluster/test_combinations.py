"""Random combinations of every field, against a plain chain and against the simulator."""

import numpy as np
import pytest

from optimiser import Cluster, evaluate
from tests.cluster.random_pools import PlainFleet, plain_queue, random_fields

OVERLOAD = ["overload_probability", "overload_interval", "overload_length"]


def small_pool(rng):
    """The plain chain of one with many modes takes many seconds."""
    while True:
        fields = random_fields(rng)
        if "zones" in fields or "bad_spells" in fields:
            fields.pop("repair_crews", None)
        if len((fleet := PlainFleet(fields)).chances) <= 50:
            return fields, fleet


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_method_agrees_with_a_plain_chain(seed):
    fields, fleet = small_pool(np.random.default_rng(seed))
    model = Cluster(**fields)
    tails = ["wait_within(0.4)", *([] if "slowdown" in fields else ["response_within(1.5)"])]
    found = evaluate(model, [*tails, *OVERLOAD, "up_at_least(2)", "occupancy"], "exact")
    truth = plain_queue(fields, fleet, top=200 if found.quality == "exact" else 70)
    expected = truth.metrics() | {"wait_within(0.4)": truth.within(0.4, 1.0)}
    expected |= {} if "slowdown" in fields else {"response_within(1.5)": truth.within(1.5, 1.0, whole_response=True)}
    expected["occupancy"] = (expected["mean_jobs"] - expected["mean_queue"]) / (fleet.chances @ truth.slots)
    rel, least = (1e-6, 1e-8) if found.quality == "exact" else (0.02, 1e-3)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=rel, abs=least)
    assert found.quality == "exact" or {"zones", "bad_spells"} <= fields.keys() or "slowdown" in fields

    overloaded = fleet.working <= model.offered * fleet.factors
    overloaded &= fleet.factors > 0
    starts = fleet.chances[~overloaded] @ fleet.generator[np.ix_(~overloaded, overloaded)].sum(axis=1)
    assert found["up_at_least(2)"] == pytest.approx(fleet.chances @ (fleet.working >= 2))
    assert found["availability"] == pytest.approx(fleet.chances @ fleet.working / fields["servers"])
    assert found["overload_probability"] == pytest.approx(fleet.chances @ overloaded)
    assert 1 / found["overload_interval"] == pytest.approx(starts)


@pytest.mark.parametrize("seed", range(40))
def test_the_simulator_agrees_with_the_analytic_answer(seed):
    model = Cluster(**random_fields(np.random.default_rng(1000 + seed), classes=True))
    wanted = ["mean_jobs", "asa", "wait_within(0.4)", "abandon_within(0.3)", "response_within(2)", "occupancy"]
    wanted += [f"classes.{name}.{each}" for name in model.classes for each in ("mean_wait", "wait_within(0.4)")]
    wanted = [name for name in wanted if Cluster.methods["exact"].accuracy(model, [model.metric(name)]).quality]
    analytic = evaluate(model, wanted, "exact")
    simulated = evaluate(model, wanted, "simulation", seed=seed, precision=1e-9, max_events=1_500_000)
    assert analytic.quality != "simulated"
    slack = 0.0 if analytic.quality == "exact" else 0.03
    for name in simulated.intervals.keys() & analytic.metrics.keys():
        low, high = simulated.intervals[name]
        assert simulated[name] == pytest.approx(
            analytic[name], abs=1.2 * (high - low) + slack * analytic[name] + 1e-5
        ), name
