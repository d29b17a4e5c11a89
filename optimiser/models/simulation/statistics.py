"""Estimates with 95% intervals from independent replications. Each array has one row for each replication."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from optimiser.arrays import Floats
from optimiser.models.simulation import histogram

_ATOM = 0.02


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def relative_half_width(self) -> float:
        if self.low == self.high:
            return 0.0
        return (self.high - self.low) / (2 * self.value) if 0 < self.value < math.inf else math.inf


def ratio(tops: Floats, bottoms: Floats) -> Estimate:
    """The ratio of two totals, with its interval by the delta method."""
    if bottoms.sum() <= 0:
        return Estimate(math.inf, 0.0, math.inf)
    value = float(tops.sum() / bottoms.sum())
    count = len(tops)
    half = float(stdtrit(count - 1, 0.975) * np.std(tops - value * bottoms, ddof=1) * math.sqrt(count) / bottoms.sum())
    return Estimate(value, max(0.0, value - half), value + half)


def percentile(counts: Floats, share: float, scale: float, stratified: bool = False) -> Estimate:
    """A percentile of the pooled histograms. Its interval inverts that of the share within it (Woodruff's method)."""
    pooled, totals = counts.sum(axis=0), counts[:, : histogram.WIDTH].sum(axis=1)
    if not totals.sum():
        return Estimate(math.inf, 0.0, math.inf)
    value, column = histogram.quantile(pooled, share)
    within = ratio(counts[:, : min(column + 1, histogram.LOST)].sum(axis=1), totals)
    # Where the sample's far end is the percentile, no replication has seen past it: fall back on binomial error.
    half = max(within.high - within.value, 1.96 * math.sqrt(share * (1 - share) / totals.sum()))
    if stratified:  # Either edge of the bin may be the uncertain one, and no replication resolves less than one count.
        edges = within, ratio(counts[:, :column].sum(axis=1), totals)
        half = max(*(edge.high - edge.value for edge in edges), 1.96 * math.sqrt(len(totals)) / totals.sum())
    low = histogram.quantile(pooled, max(share - half, 0.0))[0]
    high = histogram.quantile(pooled, share + half)[0] if share + half < 1 else math.inf
    if 0 < column < histogram.LOST and pooled[column] > _ATOM * totals.sum():
        # Constant times pile up on one value, which could be anywhere in its bin.
        low, high = min(low, histogram.EDGES[column - 1]), max(high, histogram.EDGES[column])
    return Estimate(value * scale, float(low * scale), float(high * scale))
