import math

import numpy as np
import pytest
from scipy import stats

from optimiser import InputError, LimitError, Objective, evaluate, optimise
from tests.conftest import ROOT
from tests.network.truth import network, stepped_missions

LIFETIMES = {
    "exponential": (1.0, stats.expon()),
    "weibull": ({"distribution": "weibull", "shape": 3, "scale": 1}, stats.weibull_min(3)),
    "gamma": ({"distribution": "gamma", "mean": 1, "scv": 0.5}, stats.gamma(2, scale=0.5)),
    "lognormal": (
        {"distribution": "lognormal", "mean": 1, "scv": 1},
        stats.lognorm(math.sqrt(math.log(2)), scale=math.sqrt(0.5)),
    ),
}


def test_the_papers_example():
    found = evaluate(network())
    assert found["alarm_level"] == pytest.approx(0.024375, abs=5e-7)
    assert found["safe_horizon"] == pytest.approx(0.1265480916, rel=1e-9)
    assert (found.method, found.quality) == ("fluid", "approximate")


def test_the_answer_reads_as_an_operating_rule():
    found = evaluate(network(time_unit="h"))
    assert found.notes[0] == (
        "Raise the alarm when 24 of the 1,000 units are queued. With 95% confidence the network is safe for 7.6 min."
    )


@pytest.mark.parametrize("law", LIFETIMES)
@pytest.mark.parametrize(("stations", "speed"), [(2, 3.0), (2, 1.8), (5, 2.5), (6, 1.1)])
def test_agrees_with_missions_stepped_through_one_by_one(law, stations, speed):
    written, drawn = LIFETIMES[law]
    model = network(stations, speed, lifetime=written, risk_level=0.45, confidence=0.8)
    lifetimes = drawn.rvs((20_000, stations), random_state=stations)
    unsafe, last, watched = stepped_missions(lifetimes, speed, 0.45, watch=0.9)
    found, noise = evaluate(model), 4 * math.sqrt(0.25 / len(lifetimes))
    assert np.mean(unsafe > found["safe_horizon"]) == pytest.approx(0.8, abs=noise)
    reached = np.mean(last >= found["alarm_level"])
    assert reached > 0.8 - noise if found["alarm_level"] == 0.45 else reached == pytest.approx(0.8, abs=noise)
    levels = np.array([0.0, 0.05, 0.2, 0.4])
    chances = model.backlog_distribution(0.9, levels).chances
    assert chances == pytest.approx((watched[:, None] <= levels).mean(axis=0), abs=noise)


def test_a_thousand_stations_are_sampled_from_a_seed_with_an_error():
    model = network(1000, 0.008, 10**6, lifetime=1.0)
    found = evaluate(model, "safe_horizon")
    unsafe, *_ = stepped_missions(np.random.default_rng(0).exponential(size=(200, 1000)), 0.008, 0.2)
    low, high = found.intervals["safe_horizon"]
    assert np.quantile(unsafe, 0.01) < low <= found["safe_horizon"] <= high < np.quantile(unsafe, 0.12)
    assert 0 < found.error < 0.01
    assert evaluate(model, "safe_horizon").metrics == found.metrics
    assert evaluate(model, "safe_horizon", seed=1)["safe_horizon"] == pytest.approx(found["safe_horizon"], rel=0.01)


def test_the_path_through_given_failures():
    path = network(3, 1.5).backlog_path([2.0, 1.0, 3.0], [0.5, 1.5, 2.5, 3.5])
    second = 0.25 * (1 - math.exp(-4))
    assert path == pytest.approx([0, 0.25 * (1 - math.exp(-2)), 0.625 - (0.625 - second) * math.exp(-2), 1])
    assert network().backlog_path([], [0.05, 5.0], initial=0.5) == pytest.approx([math.exp(-0.2) - 0.5, 0])


def test_a_bottleneck_from_the_start():
    found = evaluate(network(speed=1.0, lifetime="never"))
    assert found["safe_horizon"] == pytest.approx(math.log(0.5 / 0.3) / 4)
    assert found["alarm_level"] == 0.2
    assert "bottleneck from the start" in found.notes[1]


def test_a_network_that_never_becomes_a_bottleneck():
    found = evaluate(network(3, speed=5.0))
    assert found["safe_horizon"] == pytest.approx(-0.5 * math.log(1 - 0.05 ** (1 / 3)))
    assert found["alarm_level"] == 0
    assert "never becomes a bottleneck" in found.notes[1]
    assert evaluate(network(lifetime="never"))["safe_horizon"] == math.inf


def test_few_units_draw_a_warning():
    assert "too few" in evaluate(network(units=30)).warnings[0]
    assert not evaluate(network(units=100_000)).warnings


@pytest.mark.parametrize("field", ["confidence", "risk_level"])
@pytest.mark.parametrize("value", [0, 1, 95, -0.1])
def test_a_share_outside_the_open_interval_names_its_field(field, value):
    with pytest.raises(InputError, match=f"^{field} is"):
        network(**{field: value})


def test_too_long_a_backlog_is_refused():
    with pytest.raises(LimitError, match="stations"):
        evaluate(network(100_000, 1e-4, 10**8))


@pytest.mark.parametrize("seed", range(6))
def test_what_searches_rely_on_holds(seed):
    rng = np.random.default_rng(seed)
    written = list(LIFETIMES.values())[seed % 4][0]
    model = network(int(rng.integers(2, 12)), rng.uniform(0.5, 3), lifetime=written, risk_level=rng.uniform(0.1, 0.6))
    found = evaluate(model)
    assert evaluate(model.in_unit("min"))["safe_horizon"] * 60 == pytest.approx(found["safe_horizon"], rel=1e-6)
    moves = {"stations": model.stations + 1, "service_time": 1.2 * model.service_time.mean, "confidence": 0.99}
    for name in ("safe_horizon", "alarm_level"):
        low, high = model.enclosure(model.metric(name))
        assert low <= found[name] <= high
        for path, value in moves.items():
            change = evaluate(model.with_changes({path: value}))[name] - found[name]
            assert (model.trend(model.metric(name), path) or 0) * change >= -0.005 * found[name]


def test_the_fewest_stations_and_the_slowest_speed_for_a_mission():
    model, mission = network(3, 1.5, lifetime=10.0), {"require": "safe_horizon >= 5"}
    fewest = optimise(
        Objective(model, minimise="stations", vary={"stations": "auto"}, **mission), verify=False, analyse=False
    )
    assert (fewest.choice, fewest.status) == ({"stations": 8}, "best_found")
    eight = model.with_changes(fewest.choice)
    speed = Objective(eight, maximise="service_time", vary={"service_time": "auto"}, **mission)
    slowest = optimise(speed, verify=False, analyse=False).choice["service_time"]
    assert speed(service_time=slowest).feasible
    assert not speed(service_time=1.01 * slowest).feasible


def test_the_ready_study_prints_its_rule(cli):
    assert (
        "Raise the alarm when 1,500 of the 6,000" in cli("run", ROOT / "studies/safe-horizon.toml", "--no-verify").out
    )
