"""The fluid limit's answers, each by the cheapest route that is sound: bounds that meet, quadrature, or sampling."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import LimitError, NumericalError, quote
from optimiser.models.metrics import Interval
from optimiser.models.network import backlog, quadrature
from optimiser.models.network.fluid_limit import FluidLimit

LEAST_TAIL = 1e-9
_CLOSE_BOUNDS = 1e-6
_TOLERANCE, _WORST_ERROR = 0.002, 0.01
_CHANCE_TOLERANCE = 5e-4


@dataclass(frozen=True)
class FluidSolution:
    value: float
    route: Literal["closed form", "quadrature", "sampling"]
    error: float = 0.0
    """Relative."""
    interval: Interval | None = None
    """The 95% interval of a sampled value."""


@dataclass(frozen=True)
class BacklogDistribution:
    """At one time, the chance that the backlog is at most each level. It is 1 once no station is left."""

    levels: Floats
    chances: Floats
    errors: Floats
    """The half-width of each chance's 95% interval, or 0 where it has a closed form."""


@lru_cache(maxsize=256)
def safe_horizon(limit: FluidLimit, risk: float, confidence: float, seed: int) -> FluidSolution:
    _check_confidence(limit, confidence)
    low, high = limit.horizon_bounds(risk, confidence)
    if low >= high:
        return FluidSolution(high, "closed form")
    if quadrature.applies(limit):
        found = quadrature.largest(
            lambda time: quadrature.unsafe_chance(limit, time, risk) <= 1 - confidence, low, high
        )
        return FluidSolution(found, "closed form")
    passage = partial(backlog.passage, level=risk, hub=limit.hub)
    return _between("safe_horizon", (low, high), limit, risk, confidence, seed, passage)


@lru_cache(maxsize=256)
def alarm_level(limit: FluidLimit, risk: float, confidence: float, seed: int) -> FluidSolution:
    _check_confidence(limit, confidence)
    ceiling = min(risk, float(limit.target(1)))
    if not limit.random or limit.stations == 1 or not ceiling:
        end = limit.left_by(0, confidence)
        return FluidSolution(
            min(risk, float(backlog.relax(0.0, limit.target(limit.stations), end, limit.hub))), "closed form"
        )
    level, rougher = quadrature.alarm_level(limit, ceiling, confidence)
    if quadrature.applies(limit):
        return _checked("alarm_level", FluidSolution(level, "quadrature", _spread(level, level, rougher)))
    peak = partial(backlog.peak, hub=limit.hub)
    return _between("alarm_level", (min(level, rougher), ceiling), limit, 0.0, confidence, seed, peak)


def backlog_distribution(limit: FluidLimit, time: float, levels: Floats, seed: int) -> BacklogDistribution:
    errors: Floats = np.zeros(len(levels))
    if not limit.random:
        level = backlog.relax(0.0, limit.target(limit.stations), time, limit.hub) if time < limit.lifetime.mean else 1
        chances = np.asarray(level <= levels, dtype=float)
    elif quadrature.applies(limit):
        chances = np.array([1 - quadrature.unsafe_chance(limit, time, level) for level in levels])
    else:
        from optimiser.models.network import failures, quasi_random

        experiment = failures.experiment(limit, 0.0, seed, lambda each: (backlog.level_at(each, time, limit.hub),) * 2)
        chances, errors = quasi_random.distribution(experiment, levels, _CHANCE_TOLERANCE)
    return BacklogDistribution(levels, np.where(levels < 1, chances, 1.0), np.where(levels < 1, errors, 0.0))


def _between(
    name: str,
    bounds: Interval,
    limit: FluidLimit,
    level: float,
    confidence: float,
    seed: int,
    outcome: Callable[[Iterable[backlog.Stretch]], tuple[Floats, Floats]],
) -> FluidSolution:
    """The value that `outcome` reaches with this confidence. The lower bound is the safe one to give."""
    low, high = bounds
    if high - low <= _CLOSE_BOUNDS * high:
        return FluidSolution(low, "closed form", _spread(low, low, high))
    from optimiser.models.network import failures, quasi_random

    experiment = failures.experiment(limit, level, seed, outcome)
    value, low, high = quasi_random.quantile(experiment, 1 - confidence, bounds, _TOLERANCE)
    return _checked(name, FluidSolution(value, "sampling", _spread(value, low, high) / 2, (low, high)))


def _spread(value: float, one: float, other: float) -> float:
    return abs(one - other) / max(value, 1e-300)


def _checked(name: str, solution: FluidSolution) -> FluidSolution:
    if not solution.error <= _WORST_ERROR:
        raise NumericalError(
            f"The fluid method found {name} only to ±{solution.error:.1%}, because lifetimes vary so widely that it "
            "swings with the least change in confidence. Try another confidence, or a lifetime with a smaller scv."
        )
    return solution


def _check_confidence(limit: FluidLimit, confidence: float) -> None:
    if limit.random and min(confidence, 1 - confidence) < LEAST_TAIL * 0.999:
        raise LimitError(
            f"is {quote(confidence)}, past the fluid method's limit. Keep it at least {LEAST_TAIL:g} from 0 and 1.",
            "confidence",
        )
