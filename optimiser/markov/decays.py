"""Sums of geometric and exponential decays, in forms that keep their digits where two rates meet."""

import math

import numpy as np

from optimiser.arrays import Floats

_TINY = 1e-300


def geometric_sum(terms: Floats | float, log_ratio: Floats | float) -> Floats:
    """The sum of `terms` terms of a geometric series, over the largest of them."""
    step = -np.maximum(np.abs(log_ratio), _TINY)
    return np.asarray(np.expm1(step * terms) / np.expm1(step))


def truncated_mean(top: float, log_ratio: float) -> float:
    """The mean of j on 0..top, weighted by exp(j·log_ratio). `top` may be infinite if the weights fall."""
    size = top + 1
    if abs(size * log_ratio) < 0.01:
        return top / 2 + log_ratio * (size**2 - 1) / 12 - log_ratio**3 * (size**4 - 1) / 720
    if log_ratio > 0:
        return top - truncated_mean(top, -log_ratio)
    beyond = size * math.exp(size * log_ratio) / math.expm1(size * log_ratio) if size < math.inf else 0.0
    return beyond - math.exp(log_ratio) / math.expm1(log_ratio)


def convolved(first: Floats | float, second: float, time: float) -> Floats:
    """The integral of exp(-first·u - second·(time - u)) for u from 0 to `time`."""
    gap = np.maximum(np.abs(first - second) * time, _TINY)
    return np.asarray(np.exp(-np.minimum(first, second) * time) * time * (-np.expm1(-gap) / gap))
