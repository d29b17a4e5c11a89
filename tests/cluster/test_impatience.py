"""Exponential jobs with any law of patience (M/M/c+G)."""

import math

import pytest
from scipy import stats

import optimiser
from optimiser import Cluster, evaluate

NAMES = ["abandon_probability", "wait_probability", "mean_wait", "asa", "wait_within(0.4)", "response_within(2)"]


def fixed(time):
    return {"distribution": "constant", "mean": time}


@pytest.mark.parametrize(("servers", "rate", "timeout"), [(1, 0.8, 2), (10, 12, 0.5), (100, 99, 10), (96, 100, 10)])
def test_a_fixed_timeout_gives_barrers_formula(servers, rate, timeout):
    idle = stats.poisson.cdf(servers - 1, rate) / stats.poisson.pmf(servers - 1, rate) / rate
    at_timeout = math.exp((rate - servers) * timeout)
    served_late, lost = (1 - at_timeout) / (servers - rate), at_timeout / servers
    found = evaluate(Cluster(servers=servers, arrival_rate=rate, service_time=1, patience=fixed(timeout)), NAMES)
    assert found.quality == "exact"
    assert found["abandon_probability"] == pytest.approx(lost / (idle + served_late + lost), rel=1e-7)
    assert found["wait_probability"] == pytest.approx(1 - idle / (idle + served_late + lost), rel=1e-7)


@pytest.mark.parametrize(
    "patience", [fixed(0.7), {"distribution": "lognormal", "mean": 1, "scv": 3}, {"mean": 1, "scv": 4}]
)
def test_it_agrees_with_simulation(patience):
    model = Cluster(servers=3, slots=2, arrival_rate=6.5, service_time=1, patience=patience)
    exact, simulated = evaluate(model, NAMES), evaluate(model, NAMES, "simulation", precision=0.005)
    assert exact.quality == "exact"
    assert [exact[name] for name in NAMES] == pytest.approx([simulated[name] for name in NAMES], rel=0.01)


def test_a_fixed_timeout_with_rare_failures_gets_more_servers_than_its_load():
    """An exponential patience of the same mean would make do with 96."""
    model = Cluster(servers=100, arrival_rate=100, service_time=1, patience=fixed(10), uptime="90 d", repair_time=600)
    objective = optimiser.Objective(model, minimise="servers", require="wait_p90 <= 1", vary={"servers": "auto"})
    result = optimiser.optimise(objective, analyse="headroom")
    assert result.choice == {"servers": 103}
    assert result.verification.verdict == "confirmed"
    assert 1 < result.analysis.headroom[0].edge.factor < 103 / 102


def test_a_replay_by_periods_keeps_a_fixed_timeout_fixed(write):
    """An overloaded pool's queue stands at the timeout. With an exponential patience, waits would be about 1 s."""
    model = Cluster(servers=312, arrival_rate=320, service_time=fixed(1), patience=fixed(10))
    log = write("outages.csv", "start,end,machine\n2025-01-01,2025-01-02,a\n2025-01-20,2025-01-21,b\n")
    found = optimiser.replay(model, outages=log, fleet_size=312, require="wait_p90 <= 5 s", method="per-period")
    assert found.observed["wait_p90"] == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize(("servers", "stable"), [(4, False), (5, True)])
def test_the_classes_that_never_give_up_must_fit(servers, stable):
    classes = {"live": {"share": 0.6, "patience": 2}, "callback": {"share": 0.4, "patience": "never"}}
    model = Cluster(servers=servers, arrival_rate=10, service_time=1, classes=classes)
    assert model.stability().stable is stable
