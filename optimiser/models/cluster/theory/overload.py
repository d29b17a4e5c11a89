"""Overload: the times in which the working capacity is no more than the load then offered."""

import math

import numpy as np

from optimiser.markov.environment import Environment
from optimiser.models.cluster.fields.capacity import Capacity


def most_overloaded(offered: float) -> int:
    """The most working servers that `offered` servers' worth of work overloads. No load overloads none."""
    return math.floor(offered * (1 + 1e-12)) if offered else -1


def overload_metrics(capacity: Capacity, offered: float, traffic: Environment) -> dict[str, float]:
    """The share of time overloaded, the mean time from one start of it to the next, and its mean length."""
    edges = [most_overloaded(offered * factor) for factor in traffic.arrivals.tolist()]
    short = np.array([capacity.distribution[: edge + 1].sum() for edge in edges])
    by_failures = traffic.chances @ [capacity.falls_to(edge) for edge in edges]
    by_traffic = traffic.chances @ (traffic.generator * np.maximum(short - short[:, None], 0)).sum(axis=1)
    share, starts = min(1.0, float(traffic.chances @ short)), float(by_failures + by_traffic)
    return {
        "overload_probability": share,
        "overload_interval": 1 / starts if starts > 0 else math.inf,
        "overload_length": share / starts if starts > 0 else math.inf if share > 0.5 else 0.0,
    }
