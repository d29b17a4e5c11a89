"""A floor under the wait, from the times when a type that fails together is out. Its own count cannot lift it.

An outage with exponential length, of rate η, has run for an exponential time and has as long again to go. At best it
began with no jobs, and the other servers never fail and take jobs fastest first. The number of jobs is then a
birth-death chain that is sent back to 0 at rate η. Beyond the c other servers its tail is geometric, with the ratio z
that solves C z² - (λ + C + η) z + λ = 0 for their capacity C. So a job that arrives in an outage waits with the chance
of c or more jobs, and then for an exponential time of rate C (1 - z) + η.
"""

import math
from functools import lru_cache

import numpy as np

from optimiser.models.delays import Delay
from optimiser.models.metrics import Metric
from optimiser.models.mixed.description import MixedDescription

_MOST_SERVERS = 100_000


def best_case(model: MixedDescription, name: str, metric: Metric) -> float | None:
    """The best that `metric` can be, however many servers the type `name` has. Service must be exponential."""
    own = model.servers[name]
    if not (own.fails and own.fail_together and own.repair_time.is_exponential and model.waiting_room is None):
        return None
    if model.pool.servers > _MOST_SERVERS:
        return None
    others = ((each.service_time.rate, each.count) for other, each in model.in_use.items() if other != name)
    chance, mean = _wait(model.arrival_rate, tuple(sorted(others, reverse=True)), own.repair_time.rate)
    chance *= 1 - own.availability
    if metric.delay:
        return Delay.exponential(mean, chance).value(metric)
    waited = chance * mean
    queue = model.arrival_rate * waited
    found = {"mean_wait": waited, "mean_response": waited, "mean_queue": queue, "mean_jobs": queue}
    return (found | {"wait_probability": chance}).get(metric.name)


@lru_cache(maxsize=4096)
def _wait(arrival_rate: float, others: tuple[tuple[float, int], ...], ending: float) -> tuple[float, float]:
    """For a job that arrives in an outage: the chance that it waits, and the mean of that wait."""
    speeds = np.repeat([rate for rate, _ in others], [count for _, count in others]).cumsum().tolist()
    capacity = speeds[-1] if speeds else 0.0
    # The gap 1 - z solves C g² + (λ - C + η) g - η = 0, whose root is taken in the form that cancels nothing.
    slope = arrival_rate - capacity + ending
    root = math.sqrt(slope**2 + 4 * capacity * ending)
    gap = 2 * ending / (slope + root) if slope > 0 else (root - slope) / (2 * capacity)
    # Working down, `gap` is the chance of exactly n jobs given n or more. The flows across each cut balance.
    chance, drain = 1.0, capacity * gap + ending
    for speed in reversed(speeds):
        odds = (speed * gap + ending) / arrival_rate
        chance, gap = chance / (1 + odds), odds / (1 + odds)
    return chance, 1 / drain
