"""Proved bounds on a pool's metrics, in time that grows with the sum of its counts and not with their product."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from optimiser.markov import loss
from optimiser.markov.arrays import Floats, Integers
from optimiser.models.metrics import Interval, Metric
from optimiser.models.mixed.pool import Pool, Queue, Service

MOST_SERVERS = 5_000_000
ORDERS = {"fastest": slice(None), "slowest": slice(None, None, -1)}
"""The policies that rank the servers, each with the order in which it tries a pool's speeds."""
_MOST_REFINED_SPEEDS = 32


def hull(ends: Iterable[dict[str, float]]) -> dict[str, Interval]:
    found = list(ends)
    return {name: (min(end[name] for end in found), max(end[name] for end in found)) for name in found[0]}


class Enclosure:
    """Jobs that always sit on the fastest servers, or on the slowest, bound every work-conserving policy."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.chains = [loss.packed(pool.arrival_rate, pool.rates[way], pool.counts[way]) for way in ORDERS.values()]
        self.services = Service.at(pool.rates[0]), Service.at(pool.rates[-1])

    def of_every_policy(self, metrics: Sequence[Metric]) -> dict[str, Interval]:
        return hull(
            Queue(self.pool, blocking).measures(busy, service, metrics)
            for (blocking, busy), service in zip(self.chains, self.services, strict=True)
        )

    def utilisation(self, rate: float, count: int) -> Interval:
        """Servers are busy whenever all are, and cannot finish more jobs than the pool admits."""
        best = Queue(self.pool, self.chains[0][0])
        return best.waits + best.dropped, min(1.0, self.pool.arrival_rate * (1 - best.dropped) / (rate * count))

    def of_policy(self, policy: str, metric: Metric) -> Interval:
        """Tighter bounds, from what one policy is known to do.

        Each metric is a ratio of linear forms in the blocking probability and the number busy, so it is extreme
        at a corner of the region that holds those two.
        """
        wide = self.of_every_policy([metric])[metric.name]
        if not 1 < len(self.pool.rates) <= _MOST_REFINED_SPEEDS:
            return wide
        corners = self._ranked(ORDERS[policy]) if policy in ORDERS else self._unranked()
        low, high = hull(
            Queue(self.pool, blocking).measures(busy, service, [metric])
            for (blocking, busies), service in zip(corners, self.services, strict=True)
            for busy in busies
        )[metric.name]
        return max(low, wide[0]), min(high, wide[1])

    def _unranked(self) -> list[tuple[float, Interval]]:
        """The product form blocks least when all speeds are equal, and keeps slow servers busier than fast ones."""
        pool, even = self.pool, self.pool.averaged()
        ends = _chain(pool.arrival_rate, even.rates, even.counts), self.chains[1][0]
        carried = [-pool.arrival_rate * math.expm1(end) for end in ends]
        return [(end, (flow / even.rates[0], flow / pool.rates[-1])) for end, flow in zip(ends, carried, strict=True)]

    def _ranked(self, way: slice) -> list[tuple[float, Interval]]:
        """The first k speeds are a loss system of their own, and what each of those blocks sets the number busy.

        Each is bounded by its own two chains. It also blocks more than it would if every overflow were Poisson.
        """
        arrival_rate, rates, counts = self.pool.arrival_rate, self.pool.rates[way], self.pool.counts[way]
        lows, highs, smooth = [0.0], [0.0], 0.0
        for k in range(1, len(rates) + 1):
            passing = arrival_rate * math.exp(smooth)
            smooth = smooth + _chain(passing, rates[k - 1 : k], counts[k - 1 : k]) if smooth > -200 else -math.inf
            chains = [_chain(arrival_rate, rates[:k][each], counts[:k][each]) for each in ORDERS.values()]
            lows.append(max(min(chains), smooth))
            highs.append(max(chains))

        def busy(reaching: list[float], blocking: float) -> float:
            return float(np.diff(-np.expm1([*reaching[:-1], blocking])) @ (arrival_rate / rates))

        return [(end, (busy(lows, end), busy(highs, end))) for end in (lows[-1], highs[-1])]


def _chain(arrival_rate: float, rates: Floats, counts: Integers) -> float:
    return loss.log_blocking(loss.packed_speeds(rates, counts)[::-1] / arrival_rate)
