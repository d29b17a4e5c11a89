"""What is known in closed form, or by one integral, when only the last two failures matter.

That is so with two stations, and with any number if two can keep up. Here S = 1 − G is a station's survival, and t_γ
the time that the last station takes, alone, to bring the backlog to γ.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import Duration
from optimiser.models.network import backlog, lifetimes
from optimiser.models.network.fluid_limit import FluidLimit

_SCORES = np.linspace(-8.0, 8.0, 1025)


def applies(limit: FluidLimit) -> bool:
    return limit.too_few() <= 1 or limit.stations == 2


def unsafe_chance(limit: FluidLimit, time: float, level: float) -> float:
    """The chance that by `time` the backlog has passed `level` or no station is left.

    Either all k have failed, or one is left and the others failed before t − t_γ: G(t)^k + k·S(t)·G(t − t_γ)^(k − 1).
    For k = 2 that is 1 − [2·S(t)·S(t − t_γ) − S(t)²], which corrects the paper's equation 4.4.
    """
    alone, pair = limit.target([1, min(2, limit.stations)], level)
    unaided = float(backlog.relax(0.0, pair, time, limit.hub))
    if unaided > level:
        return 1.0
    # The equation is linear, so the extra backlog of a lone station adds to what a pair would have built.
    lead = float(backlog.climb(0.0, alone - pair, level - unaided, limit.hub))
    now, before = limit.lifetime.survival([time, time - lead])
    with np.errstate(divide="ignore"):
        failed, failed_before = np.log1p(-np.minimum([now, before], 1.0))
    lone = limit.stations * now * np.exp((limit.stations - 1) * failed_before) if lead < time else 0.0
    return min(1.0, float(np.exp(limit.stations * failed) + lone))


def alarm_level(limit: FluidLimit, ceiling: float, confidence: float) -> tuple[float, float]:
    """The largest level up to `ceiling` that is reached with this confidence, and what half the nodes make of it.

    The chance of reaching γ is the mean of S(u + t_γ) / S(u), over the time u from which one station is alone. For two
    stations that is 2∫ g(u)·S(u + t_γ) du, which corrects the paper's equation 4.6. Where the quadrature does not
    apply this ignores any backlog before u, and so is a lower bound.
    """
    starts, surviving = _lone_starts(limit.lifetime, limit.stations)
    built = backlog.relax(0.0, limit.target(2), starts, limit.hub) if limit.stations == 2 else np.zeros(len(starts))
    target = float(limit.target(1))

    def level_from(nodes: slice) -> float:
        weights = np.exp(-(_SCORES[nodes] ** 2) / 2)

        def is_reached(level: float) -> bool:
            lasting = limit.lifetime.survival(starts[nodes] + backlog.climb(built[nodes], target, level, limit.hub))
            return bool(np.average(1 - lasting / surviving[nodes], weights=weights) <= 1 - confidence)

        return largest(is_reached, 0.0, ceiling)

    return level_from(slice(None)), level_from(slice(None, None, 2))


def largest(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The last value from `low` to `high` at which a condition holds, to 12 digits however small it is."""
    if holds(high):
        return high
    floor = max(low, 1e-200 * high)
    if not holds(floor):
        return low
    while high - floor > 1e-13 * high:
        middle = floor * (high / floor) ** 0.5
        floor, high = (middle, high) if holds(middle) else (floor, middle)
    return floor


@lru_cache(maxsize=16)
def _lone_starts(lifetime: Duration, stations: int) -> tuple[Floats, Floats]:
    starts = lifetimes.time_at(lifetime, lifetimes.order_hazard(stations, 1, _SCORES))
    return starts, lifetime.survival(starts)
