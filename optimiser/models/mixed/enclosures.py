"""Proved bounds on a pool's metrics, in time that grows with the sum of its counts and not with their product."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.metrics import Interval, Metric
from optimiser.models.mixed import loss
from optimiser.models.mixed.pool import Pool, Service, WaitingLine
from optimiser.notices import Notice

MOST_SERVERS = 5_000_000
ORDERS = {"fastest": slice(None), "slowest": slice(None, None, -1)}
"""The policies that rank the servers, each with the order in which it tries a pool's speeds."""
BOUNDS_NOTE = Notice(
    "method.bounds", "These bounds hold under every policy. Each value is the pessimistic side of its interval."
)
_MOST_RANKED_SPEEDS = 32
_VANISHING = -200.0


def hull(ends: Iterable[dict[str, float]]) -> dict[str, Interval]:
    found = list(ends)
    return {name: (min(end[name] for end in found), max(end[name] for end in found)) for name in found[0]}


class Bounds:
    """Jobs that always sit on the fastest servers, or on the slowest, bound every work-conserving policy."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.chains = [loss.packed(pool.arrival_rate, pool.rates[way], pool.counts[way]) for way in ORDERS.values()]

    def intervals(self, metrics: Sequence[Metric]) -> dict[str, Interval]:
        return hull(
            WaitingLine(self.pool, blocking).measures(busy, Service.at(rate), metrics)
            for (blocking, busy), rate in zip(self.chains, self.pool.rates[[0, -1]], strict=True)
        )

    def utilisation(self, rate: float, count: int) -> Interval:
        """Servers are busy whenever all are, and cannot finish more jobs than the pool admits."""
        best = WaitingLine(self.pool, self.chains[0][0])
        admitted = self.pool.arrival_rate * (best.at_once + best.waits)
        return best.waits + best.dropped, min(1.0, admitted / (rate * count))


def best_case(pool: Pool, metric: Metric) -> float:
    """With jobs always on the fastest servers."""
    blocking, busy = loss.packed(pool.arrival_rate, pool.rates, pool.counts)
    return WaitingLine(pool, blocking).measures(busy, Service.at(pool.rates[0]), [metric])[metric.name]


class Enclosure:
    """Tighter bounds, from what one policy is known to do.

    Each metric is a ratio of linear forms in the loss system's blocking, and rises with the time that jobs spend
    in service. So it is extreme at a corner of the region that holds those two.
    """

    def __init__(self, pool: Pool, policy: str) -> None:
        self.pool, self.way = pool, ORDERS.get(policy)

    def interval(self, metric: Metric) -> Interval:
        if self.way and len(self.pool.rates) > _MOST_RANKED_SPEEDS:
            return Bounds(self.pool).intervals([metric])[metric.name]
        corners = []
        for blocking in dict.fromkeys(reaching[-1] for reaching in self._reaching):
            queue = WaitingLine(self.pool, blocking)
            if metric.delay == "response":
                corners += [queue.measures(0.0, service, [metric]) for service in self._services]
            else:
                busies = self._busy(blocking) if metric.name in ("mean_jobs", "mean_response") else [0.0]
                corners += [queue.measures(busy, Service.at(1.0), [metric]) for busy in busies]
        return hull(corners)[metric.name]

    @cached_property
    def _reaching(self) -> tuple[Floats, Floats]:
        """The least and the most log share of jobs that reach each speed in turn. The last entry is the blocking.

        Under a ranking, the first k speeds are a loss system of their own, bounded by its own two chains. It also
        blocks more than it would if every overflow were Poisson. The product form blocks least if speeds are equal.
        """
        pool, arrival_rate = self.pool, self.pool.arrival_rate
        types = tuple(zip(pool.rates.tolist(), pool.counts.tolist(), strict=True))
        if not self.way:
            even = ((pool.capacity / pool.servers, pool.servers),)
            return np.array([_chain(arrival_rate, even)]), np.array([_chain(arrival_rate, types[::-1])])
        types, lows, highs, smooth = types[self.way], [0.0], [0.0], 0.0
        for k in range(1, len(types) + 1):
            passing = arrival_rate * math.exp(smooth)
            smooth = smooth + _chain(passing, types[k - 1 : k]) if smooth > _VANISHING else -math.inf
            chains = _chain(arrival_rate, types[:k]), _chain(arrival_rate, types[:k][::-1])
            lows.append(max(min(chains), smooth))
            highs.append(max(chains))
        return np.array(lows), np.array(highs)

    def _busy(self, blocking: float) -> list[float]:
        """The two extremes of the number busy, given the blocking."""
        pool = self.pool
        carried = -pool.arrival_rate * math.expm1(blocking)
        if not self.way:
            return [carried * float(service.at_once @ (1 / service.rates)) for service in self._services]
        times = 1 / pool.rates[self.way]
        steps = (times[1:] - times[:-1]) * pool.arrival_rate
        return [carried * times[-1] + float(np.expm1(reaching[1:-1]) @ steps) for reaching in self._reaching]

    @cached_property
    def _services(self) -> list[Service]:
        """The two extremes of where a job starts if it does so at once."""
        pool = self.pool
        if not self.way:  # slow servers are the busier ones, so they take more than their share of the capacity
            return [Service(pool.rates, pool.shares, pool.shares), Service.at(pool.rates[-1])]
        lows, highs = self._reaching
        services = []
        for reaching, blocking in ((lows, highs[-1]), (highs, lows[-1])):
            placed = np.minimum(np.maximum.accumulate(np.expm1(reaching[:-1]) / math.expm1(blocking)), 1.0)
            services.append(Service(pool.rates, np.diff(placed, append=1.0)[self.way], pool.shares))
        return services


@lru_cache(maxsize=2**14)
def _chain(arrival_rate: float, types: tuple[tuple[float, int], ...]) -> float:
    """The log blocking of `loss.packed`. The candidates of a search share most of their leading types."""
    rates, counts = map(np.array, zip(*types, strict=True))
    return loss.log_blocking(loss.packed_speeds(rates, counts)[::-1] / arrival_rate)
