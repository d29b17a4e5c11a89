"""A pool as numbers, and the queue that forms in front of it.

Jobs wait only while every server is busy, and the queue then rises and falls at rates that no policy affects.
With that time cut out the pool is a loss system, so a solution or a bound of the loss system gives every metric.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError
from optimiser.markov import birth_death
from optimiser.markov.decays import convolved, geometric_sum, truncated_mean
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.metrics import Metric, means

_DEVIATIONS = 12
_MOST_TERMS = 5_000_000


@dataclass(frozen=True, eq=False)
class Pool:
    """`rates` are the distinct speeds, fastest first, and `counts` the servers of each. `room` may be infinite."""

    arrival_rate: float
    rates: Floats
    counts: Integers
    room: float

    @cached_property
    def servers(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def capacity(self) -> float:
        return float(self.rates @ self.counts)

    @property
    def load(self) -> float:
        return self.arrival_rate / self.capacity

    @property
    def shares(self) -> Floats:
        """Each speed's share of the capacity, which is its chance of taking a job that has waited."""
        return np.asarray(self.rates * self.counts / self.capacity)

    @property
    def gini(self) -> float:
        """Half the mean gap between the speeds of two servers, over the mean speed."""
        faster = np.cumsum(self.counts)[:-1].astype(float)
        return float(-np.diff(self.rates) @ (faster * (self.servers - faster))) / (self.servers * self.capacity)

    def averaged(self) -> "Pool":
        """The same number of servers, all at the mean speed."""
        return Pool(self.arrival_rate, np.array([self.capacity / self.servers]), np.array([self.servers]), self.room)


class Service(NamedTuple):
    """The rates at which a job may be served, and their chances if it starts at once and if it has waited."""

    rates: Floats
    at_once: Floats
    later: Floats

    @classmethod
    def at(cls, rate: float) -> "Service":
        return cls(np.array([rate]), np.ones(1), np.ones(1))


class WaitingLine:
    """The stationary state, from the logarithm of the loss system's blocking probability."""

    def __init__(self, pool: Pool, log_blocking: float) -> None:
        self.pool, self.log_load = pool, math.log(pool.load)
        # Weights are taken relative to the likelier end of the room, so that no power of the load overflows.
        far_end = pool.room * self.log_load
        near = math.exp(-max(far_end, 0.0))
        blocking = math.exp(log_blocking)
        free = -math.expm1(log_blocking) * near
        waiting = blocking * float(geometric_sum(pool.room, self.log_load)) / max(pool.load, 1.0)
        full = blocking * math.exp(min(far_end, 0.0))
        total = free + waiting + full
        self.at_once, self.waits, self.dropped = free / total, waiting / total, full / total
        self._empty, self._occupied = near / total, waiting * pool.load / total

    def busy(self, in_loss_system: float, servers: float) -> float:
        """The mean number busy among some `servers`, from that number in the loss system."""
        return self._empty * in_loss_system + self._occupied * servers

    def measures(self, busy: float, service: Service, metrics: Sequence[Metric]) -> dict[str, float]:
        """Every metric of the whole pool, given the mean number `busy` in the loss system."""
        pool, admitted = self.pool, self.at_once + self.waits
        length = truncated_mean(pool.room, self.log_load)
        queue = (self.waits + self.dropped) * length
        throughput = pool.arrival_rate * admitted

        def wait(time: float) -> float:
            return self.dropped + self.waits * self._progress(time, service.rates[:0])[0]

        def response(time: float) -> float:
            queued, served = self._progress(time, service.rates)
            direct = service.at_once @ np.exp(-service.rates * time)
            return float(self.dropped + self.at_once * direct + self.waits * (queued + service.later @ served))

        typical = (1 + length) / pool.capacity
        delays = {
            "wait": Delay(wait, typical, self.dropped),
            "response": Delay(response, self.waits * typical + pool.servers / pool.capacity, self.dropped),
        }
        return {
            **means(self.busy(busy, pool.servers) + queue, queue, throughput),
            "wait_probability": self.waits / admitted,
            "drop_probability": self.dropped,
            "throughput": throughput,
            **delay_metrics(metrics, delays),
        }

    def _progress(self, time: float, rates: Floats) -> tuple[float, Floats]:
        """For a job that had to wait: the chance that it still waits at `time`, and is in service at each rate."""
        pool, room, log_load = self.pool, self.pool.room, self.log_load
        if not room:
            return 0.0, np.zeros(len(rates))
        if room * log_load < -80:
            drain = pool.capacity - pool.arrival_rate
            return math.exp(-drain * time), drain * convolved(rates, drain, time) if len(rates) else rates
        # Count the ticks of a Poisson clock at the pool's whole speed. Each moves the job up one place, and after
        # that ends its service with chance rate/capacity. Once every wait is over, only plain decay is left.
        ticks = min(pool.capacity * time, room + 2 * _DEVIATIONS * (math.sqrt(room) + _DEVIATIONS))
        reach = _DEVIATIONS * (math.sqrt(ticks) + 4)
        k = np.arange(max(0, int(ticks - reach)), int(ticks + reach), dtype=float)
        if len(k) * len(rates) > _MOST_TERMS:
            raise LimitError(
                f"is {room:,.0f}, too large for the response times of {len(rates):,} speeds. Use the bounds method.",
                "waiting_room",
            )
        chances = birth_death.stationary(ticks, k[1:]) / geometric_sum(room, log_load)
        passed = np.minimum(k, room)
        queued = np.exp(passed * min(log_load, 0.0)) * geometric_sum(room - passed, log_load)
        log_stay = np.log1p(-np.minimum(rates / pool.capacity, 1 - 1e-16))[:, None]
        earliest = np.maximum(k - 1, 0) * log_stay
        latest = (k - passed) * log_stay + np.maximum(passed - 1, 0) * log_load
        largest = np.exp(np.maximum(earliest, latest) - max(log_load, 0.0) * (room - 1))
        served = (largest * geometric_sum(passed, log_load - log_stay)) @ chances
        return float(queued @ chances), served * np.exp(-rates * max(0.0, time - ticks / pool.capacity))
