"""A steady pool with exponential jobs and any law of patience: M/M/c+G (Baccelli and Hebuterne 1981).

The offered wait V is how long a job would wait if it never gave up. Above 0 its density is proportional to
exp(λ H(v) - cμ v), where H(v) is the mean of the lesser of v and the patience. Every metric is an integral against it.
"""

import math
from collections.abc import Callable

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import Duration
from optimiser.markov.roots import root
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.theory.performance import Performance
from optimiser.models.delays import Delay

ERROR = 1e-8
"""Of the quadrature, relative. It was measured against Erlang A and the closed form for a constant patience."""
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_STEPS = 2.0 ** (np.arange(-24, 80) / 2)
"""Panels widen in these steps on both sides of each place where an integrand changes quickly."""


def applies(model: ClusterDescription) -> bool:
    """Whether the model is M/M/c+G, with a patience that the chain of the exact method cannot hold."""
    return suits_each_state(model) and model.service.is_exponential and not model.capacity.varies


def suits_each_state(model: ClusterDescription) -> bool:
    """Whether it is M/G/c+G, with such a patience, for as long as a fixed number of its servers work.

    The law of the patience then matters far more than that of the service time (Whitt 2005), so M/M/c+G is close.
    """
    patience = model.jobs[0].patience
    poisson = not (model.traffic.varies or model.users or model.mean_batch > 1)
    in_order = model.jobs_are_alike and not model.has_priorities
    plain = model.waiting_room is None and not model.stretches
    return poisson and in_order and plain and not (patience.never or patience.is_exponential)


class _OfferedWait:
    def __init__(self, slots: int, rate: float, service: float, patience: Duration) -> None:
        self.rate, self.capacity, self.patience = rate, slots / service, patience
        self.mode = 0.0
        if rate > self.capacity:  # the queue stands where the jobs that would stay just fill the servers
            far = patience.mean * rate / self.capacity
            self.mode = root(lambda time: rate * float(patience.survival(time)) - self.capacity, 0.0, far, rtol=1e-12)
        offsets = _STEPS / max(rate, self.capacity)
        spread = patience.mean * (1 + math.sqrt(patience.scv) * np.linspace(-8, 8, 65))
        places = [centre + side * offsets for centre in (0.0, self.mode, patience.mean) for side in (-1, 1)]
        self.edges = np.unique(np.maximum(np.concatenate([*places, spread, [self.mode]]), 0.0))
        # The weight of V = 0 is that of fewer than c jobs, over λ times that of c - 1 jobs.
        terms = np.cumsum(np.log(np.arange(slots - 1, 0, -1) / (rate * service)))
        idle = float(np.logaddexp.reduce(terms, initial=0.0)) - math.log(rate)
        self._shift = max(idle, float(self._exponent(np.array(self.mode))))
        self._total = 1.0
        self._total = math.exp(idle - self._shift) + self.expect(np.ones_like)
        self.at_once = math.exp(idle - self._shift) / self._total

    def _exponent(self, times: Floats) -> Floats:
        return np.asarray(self.rate * self.patience.limited_mean(times) - self.capacity * times)

    def expect(self, function: Callable[[Floats], Floats], cut: float = 0.0) -> float:
        """E[function(V); V > 0], where the function is smooth except at `cut`."""
        edges = np.union1d(self.edges, np.maximum(cut + np.concatenate([-_STEPS, [0.0]]) / self.capacity, 0.0))
        halves = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + halves * (1 + _POINTS)
        density = np.exp(self._exponent(times) - self._shift) / self._total
        return float(np.sum(halves * _WEIGHTS * density * function(times)))


def performance(model: ClusterDescription, working: int, rate: float) -> Performance:
    """With `working` servers up, and jobs arriving at `rate`."""
    service, patience = model.service.mean, model.jobs[0].patience
    offered, stays = _OfferedWait(working * model.slots, rate, service, patience), patience.survival
    lost = offered.expect(lambda wait: 1 - stays(wait))
    queue = rate * offered.expect(patience.limited_mean)

    def waits_longer(time: float) -> float:
        return lost + offered.expect(lambda wait: stays(wait) * (wait > time), time)

    def stays_longer(time: float) -> float:
        waited = offered.expect(lambda wait: stays(wait) * np.exp(-np.maximum(time - wait, 0.0) / service), time)
        return lost + waited + offered.at_once * math.exp(-time / service)

    typical = max(offered.mode, 1 / offered.capacity)
    return Performance(
        offered=rate,
        jobs=queue + rate * (1 - lost) * service,
        queue=queue,
        dropped=0.0,
        abandoned=rate * lost,
        delayed=rate * offered.expect(np.ones_like),
        wait=Delay(waits_longer, typical, lost),
        response=Delay(stays_longer, typical + service, lost),
        first_waits=lambda: (rate * (1 - lost), rate * offered.expect(lambda wait: wait * stays(wait))),
        abandoned_by=lambda time: rate * offered.expect(lambda wait: 1 - stays(np.minimum(wait, time)), time),
    ).shared_among(model.jobs)
