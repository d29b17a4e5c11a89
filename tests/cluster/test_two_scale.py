"""The two-scale method, and the promise that a cluster with no method named always gets an answer."""

import re

import numpy as np
import pytest

import optimiser
from optimiser import Cluster, InputError, evaluate
from optimiser.markov.qbd import low_levels
from tests.cluster.random_pools import random_fields

RARE = {"uptime": "50 d", "repair_time": "1 d", "service_time": 1}
LOGNORMAL = {"distribution": "lognormal", "mean": "50 ms", "scv": 2}
NAMES = ["mean_response", "mean_wait", "wait_p99", "response_p99", "drop_probability", "abandon_probability"]


def size(fields, target, **options):
    objective = {"minimise": "servers", "require": target}
    study = {"model": {"kind": "cluster", **fields}, "objective": objective, "vary": {"servers": "auto"}}
    return optimiser.run(study, **{"analyse": False} | options)


@pytest.mark.parametrize(
    "fields",
    [
        {"servers": 300, "arrival_rate": 280},
        {"servers": 12, "arrival_rate": 10.5, "waiting_room": 40},
        {"servers": 12, "arrival_rate": 10.5, "patience": 20},
        {"servers": 6, "slots": 8, "arrival_rate": 36},
        {"servers": 40, "arrival_rate": 30, "bad_spells": [{"down": 0.2, "share": 0.02, "lasts": "2 d"}]},
        {"servers": 40, "arrival_rate": 25, "traffic": {"levels": [1, 1.5], "lasts": ["4 h", "1 h"]}},
    ],
    ids=lambda fields: list(fields)[-1],
)
def test_it_is_close_to_the_exact_answer_where_outages_are_long(fields):
    model = Cluster(**fields, **RARE)
    names = [name.replace("p99", "p99.9") for name in NAMES]  # two of these overload for 1% of the time, on p99's edge
    exact, estimate = evaluate(model, names, "exact"), evaluate(model, names, "two-scale")
    assert (exact.quality, estimate.quality) == ("exact", "approximate")
    assert [estimate[name] for name in names] == pytest.approx([exact[name] for name in names], rel=0.08, abs=1e-9)


@pytest.mark.parametrize("load", [0.97, 0.995, 0.9999])
def test_close_to_capacity_it_is_within_the_factor_that_it_warns_of(load):
    model = Cluster(servers=20, arrival_rate=load * 20, service_time=1, traffic={"levels": [2, 5], "lasts": [600, 200]})
    exact, estimate = (evaluate(model, "wait_p99", method) for method in ("exact", "two-scale"))
    assert all(0.5 < estimate[name] / exact[name] < 2 for name in ("mean_wait", "wait_p99"))
    assert "factor of two" in estimate.warnings[0]


@pytest.mark.parametrize("seed", range(25))
def test_it_takes_every_field_and_gives_values_in_range(seed):
    model = Cluster(**random_fields(np.random.default_rng(seed), classes=True))
    names = [*NAMES, "asa", "occupancy", "abandon_within(1)", "wait_within(1)"]
    found = evaluate(model, names, "two-scale")
    for name in names:
        low, high = model.metric(name).span
        assert low <= found[name] <= high, name


def test_a_pool_past_the_exact_limit_is_answered_and_says_by_what():
    model = Cluster(servers=100_000, arrival_rate=97_700, **RARE)
    found = evaluate(model, "wait_p99")
    assert (found.method, found.quality) == ("two-scale", "approximate")
    assert "exact method gave way" in " ".join(found.notes)
    assert 0 < found["wait_p99"] < 1


@pytest.mark.parametrize("method", ["exact", "spectral", "two-moment", "bounds", "geometric"])
def test_a_refusal_names_only_methods_that_answer(method):
    model = Cluster(
        servers=4, arrival_rate=60, service_time=LOGNORMAL, uptime="90 d", repair_time="1 d", waiting_room=9
    )
    with pytest.raises(InputError) as refusal:
        evaluate(model, method=method)
    assert re.findall(r"[Uu]se the (.*) method\.$", str(refusal.value)) == ["simulation or the two-scale"]
    assert evaluate(model, precision=0.2).method == "simulation"
    assert evaluate(model, method="two-scale").method == "two-scale"


def test_a_search_of_a_large_pool_is_proved_by_few_exact_solves_and_agrees_with_a_scan():
    fields, target = {"arrival_rate": 600, **RARE}, "wait_p99 <= 0.2"
    found = size(fields, target)
    assert (found.status, found.quality) == ("optimal", "exact")
    assert found.evaluations <= 3
    assert found.choice == size(fields, target, engine="scan").choice


def test_a_search_on_estimates_claims_no_proof():
    assert (
        size({"arrival_rate": 20, **RARE}, "wait_p99 <= 0.2", method="two-scale", verify=False).status == "best_found"
    )


def test_rare_failures_are_no_obstacle_to_a_check():
    found = size({**RARE, "arrival_rate": 300, "service_time": LOGNORMAL}, "wait_p95 <= 50 ms")
    assert found.verification.verdict == "confirmed"


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"patience": 3},
        {"repair_time": {"mean": 30, "scv": 3}},
        {"repair_time": {"mean": "1 d", "scv": 0.5}, "uptime": "20 d"},
    ],
    ids=["plain", "patience", "phases", "stiff"],
)
def test_solving_the_low_levels_together_changes_no_answer(fields, monkeypatch):
    model = Cluster(
        **{"servers": 260, "arrival_rate": 215, "service_time": 1, "uptime": 600, "repair_time": 30} | fields
    )
    solve, used = low_levels.solve, []
    monkeypatch.setattr(low_levels, "solve", lambda *given: used.append(solve(*given)) or used[-1])
    together = evaluate(model, "wait_within(0.01)", "exact")
    monkeypatch.setattr(low_levels, "solve", lambda *given: None)
    assert any(used)
    assert together.metrics == pytest.approx(evaluate(model, "wait_within(0.01)", "exact").metrics, rel=1e-8)
