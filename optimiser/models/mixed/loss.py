"""Loss systems of unlike exponential servers under Poisson arrivals.

Type k has `counts[k]` servers of rate `rates[k]`. Both arrays have one entry for each type, and no count is zero.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import NumericalError
from optimiser.markov import birth_death

_STEP_OVERHEAD = 1500  # one pass over an array costs as much as this many of its entries
_NEGLIGIBLE = -50.0
_PANELS = 8


class Loss(NamedTuple):
    log_blocking: float
    """The logarithm of the chance that every server is busy."""
    busy: Floats
    """The mean number of busy servers of each type."""


def log_blocking(ratios: Floats) -> float:
    """-log(1 + r₁ + r₁r₂ + ...): the top state of a chain whose weights change by these ratios on the way down."""
    return -float(np.logaddexp.reduce(np.log(ratios).cumsum(), initial=0.0))


def packed_speeds(rates: Floats, counts: Integers) -> Floats:
    """The speed of 1, 2, ... busy servers, if the busy ones are always the first in this order."""
    return rates.repeat(counts).cumsum()


def packed(arrival_rate: float, rates: Floats, counts: Integers) -> tuple[float, float]:
    """The log blocking and mean number busy if jobs always move up to the first servers: a birth-death chain."""
    speeds = packed_speeds(rates, counts)
    busy = birth_death.stationary(arrival_rate, speeds) @ np.arange(len(speeds) + 1)
    return log_blocking(speeds[::-1] / arrival_rate), float(busy)


def ordered_cost(counts: Integers) -> tuple[float, float]:
    """The entries that `ordered` holds at once, and the number that it computes in all."""
    entries, work = 1.0, 0.0
    for place, count in reversed(list(enumerate(counts.tolist()))):
        entries *= count + 1 if place else 1
        if place < len(counts) - 1:
            work += count * (entries + _STEP_OVERHEAD)
    return max(entries, float(counts[0])), work


def ordered(arrival_rate: float, rates: Floats, counts: Integers) -> Loss:
    """A job takes an idle server of the first type that has one.

    When a job passes the first k servers they are all busy, so the jobs that pass form a renewal stream. If φ is
    the transform of its gaps and r = 1/φ - 1, Palm's recurrence for one more server of rate μ reads
    r'(s) = r(s)·(1 + r(s + μ))/(1 + r(s)), and Takács's formula for n of them gives their blocking as
    1/Σⱼ C(n, j)·r(μ)···r(jμ). So r is needed only at sums of the later types' rates, and nothing is subtracted.
    """
    points = np.zeros(1)
    for rate, count in zip(rates[1:], counts[1:], strict=True):
        points = np.add.outer(points, rate / arrival_rate * np.arange(count + 1)).ravel()
    first = rates[0] / arrival_rate * np.arange(1, counts[0] + 1)
    passing = [log_blocking(first[::-1])]
    odds = points.copy()
    # The first type sees Poisson arrivals, so its gaps are the passage times of a birth-death chain.
    for speed in first if len(counts) > 1 else ():
        odds /= 1 + odds
        odds *= speed
        odds += points
    for place, count in enumerate(counts[1:].tolist(), 2):
        table, taken = odds.reshape(count + 1, -1), np.arange(1, count + 1)
        passing.append(log_blocking(table[1:, 0] * taken[::-1] / taken))
        for _ in range(count if place < len(counts) else 0):
            plus_one = 1 + table
            table = table[:-1] / plus_one[:-1] * plus_one[1:]
        odds = table[0]
    reaching = np.concatenate([[0.0], np.cumsum(passing)])
    return Loss(float(reaching[-1]), arrival_rate / rates * np.exp(reaching[:-1]) * -np.expm1(passing))


def at_random(arrival_rate: float, rates: Floats, counts: Integers) -> Loss:
    """A job takes any idle server with equal chance, or the one idle longest: the two share a product form.

    A set of m idle servers has weight m!·Π μ/λ. With m! = ∫ tᵐ e⁻ᵗ dt the weights sum to ∫ e⁻ᵗ Π (1 + tμ/λ)ⁿ dt,
    and given t the servers are independent. The integrand is log-concave, so quadrature around its peak suffices.
    """
    speeds, peak = rates / arrival_rate, 0.0
    for _ in range(200):
        pull = speeds / (1 + peak * speeds)
        slope = float(counts @ pull)
        if slope < 1 + 1e-12:
            break
        peak += slope * (slope - 1) / float(counts @ pull**2)  # Newton on 1/slope, which is concave: no overshoot

    def log_height(offsets: Floats) -> Floats:
        return np.asarray(np.log1p(np.outer(offsets, pull)) @ counts - offsets)

    reaches = 2.0 ** np.arange(32)
    right = reaches[np.argmax(log_height(reaches) < _NEGLIGIBLE)]
    inside = reaches[reaches < peak * (1 - 1e-9)]
    left = min(inside[log_height(-inside) < _NEGLIGIBLE], default=peak)
    nodes, weights = _quadrature()
    offsets = np.concatenate([-left * nodes, right * nodes])
    masses = np.concatenate([left * weights, right * weights]) * np.exp(log_height(offsets))
    busy = counts * (masses @ (1 / (1 + np.outer(peak + offsets, speeds)))) / masses.sum()
    blocked = peak - float(counts @ np.log1p(peak * speeds)) - math.log(masses.sum())
    carried = float(speeds @ busy)
    if not abs(carried + math.exp(blocked) - 1) < 1e-9:
        raise NumericalError("The product form failed its check of flow balance. Use the bounds method.")
    return Loss(math.log1p(-carried) if carried < 0.5 else blocked, busy)


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Gauss-Legendre panels on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    return np.add.outer(np.arange(_PANELS), (nodes + 1) / 2).ravel() / _PANELS, np.tile(weights / 2, _PANELS) / _PANELS
