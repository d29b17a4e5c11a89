"""The real network, against the fluid limit and against the three formulas that the paper prints wrongly."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from optimiser import evaluate
from tests.network.truth import HUB_RATE, network, real_backlog

LONE_TARGET = 1 - 3 / HUB_RATE


def climb(level):
    """The paper's t_γ in its example."""
    return -math.log(1 - level / LONE_TARGET) / HUB_RATE


def simulated(model, name, events=30_000_000):
    return evaluate(model, name, "simulation", precision=0.015, max_events=events)[name]


def test_equation_3_3_from_a_backlog():
    start, time, rng = 0.4, 0.3, np.random.default_rng(0)
    real = np.mean([real_backlog(2000, 2, 0.5, start, time, rng) for _ in range(8)])
    printed = start + (1 - start - 1 / HUB_RATE) * (1 - math.exp(-(1 - start) * HUB_RATE * time))
    assert network(speed=0.5).backlog_path([], time, initial=start)[0] == pytest.approx(real, abs=0.012)
    assert real - printed > 0.05


def test_equation_4_4_the_distribution_of_the_backlog():
    model = network(units=2000, lifetime=2.0, risk_level=0.15, confidence=0.5)

    def printed(time):
        return math.exp(-time / 2) * math.exp(-(time - climb(0.15)) / 2) - 0.5

    real = simulated(model, "safe_horizon")
    assert evaluate(model)["safe_horizon"] == pytest.approx(real, rel=0.03)
    assert optimize.brentq(printed, climb(0.15), 10) < 0.92 * real


def test_equation_4_6_the_alarm_level_when_stations_wear_out():
    model = network(units=20_000, lifetime={"distribution": "weibull", "shape": 3, "scale": 0.5}, confidence=0.6)
    lasting = stats.weibull_min(3, scale=0.5).sf

    def printed(level):
        both = integrate.quad(lambda time: lasting(time) * lasting(time - climb(level)), 0, 3)[0]
        return both / integrate.quad(lambda time: lasting(time - climb(level)) ** 2, 0, 3)[0] - 0.6

    real = simulated(model, "alarm_level")
    assert evaluate(model)["alarm_level"] == pytest.approx(real, rel=0.05)
    assert optimize.brentq(printed, 0.001, 0.249) > 1.5 * real


def test_it_approaches_the_fluid_limit_as_the_units_grow():
    def error(units):
        model = network(4, 1.5, units, lifetime=1.0, risk_level=0.3, confidence=0.7)
        return abs(simulated(model, "safe_horizon") / evaluate(model)["safe_horizon"] - 1)

    few, some, many = map(error, (20, 100, 3000))
    assert few > some > many
    assert few > 0.2
    assert many < 0.03


def test_a_seed_fixes_the_result():
    one, again, other = (
        evaluate(network(units=100), method="simulation", seed=seed, max_events=300_000) for seed in (1, 1, 2)
    )
    assert one.metrics == again.metrics != other.metrics
    assert one.quality == "simulated"
