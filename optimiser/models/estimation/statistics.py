"""Estimates with 95% intervals from independent replications. Each array has one row for each replication.

Late jobs come in clusters, and a few long ones hold much of a tail. A run that happens to lack those finds both the
tail and its variance too small, so a symmetric interval misses on the side that confirms a target. The intervals
therefore allow for the skew that was seen, and for one long episode that was not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from optimiser.arrays import Floats
from optimiser.simulation import histogram

_ATOM = 0.02
_TAIL_LEVEL = 0.985
"""Of each side. It is above 0.975 because a run stops when its interval is narrow, which favours runs that missed."""


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def relative_half_width(self) -> float:
        if self.low == self.high:
            return 0.0
        return (self.high - self.low) / (2 * self.value) if 0 < self.value < math.inf else math.inf


def ratio(tops: Floats, bottoms: Floats, episode: float = 0.0, worst: float = 0.0) -> Estimate:
    """The ratio of two totals, with its interval by the delta method.

    Drops and long waits come in clusters. The interval allows for one more cluster of the size that the spread between
    the replications implies. If none was seen, it allows for three bad episodes, each of which takes the share
    `episode` of the run and gives the ratio its `worst` value.
    """
    count, total = len(tops), float(bottoms.sum())
    if total <= 0:
        return Estimate(math.inf, 0.0, math.inf)
    value = float(tops.sum()) / total
    if not value:
        return Estimate(0.0, 0.0, worst and worst * min(1.0, 3 * max(episode, 1 / total)))
    if count == 1:
        return Estimate(value, value, value)
    error, skew = _error_and_skew(tops, bottoms)
    cluster = error**2 / value
    low = value - _critical_value(-skew, count) * error
    high = value + _critical_value(skew, count) * math.hypot(error, cluster) + cluster
    return Estimate(value, max(0.0, low), high)


def service_level(within: Floats, totals: Floats, episode: float = 0.0) -> Estimate:
    """The share of the jobs within a time. `episode` is the share that one more bad episode could make late."""
    if not totals.sum():
        return Estimate(0.0, 0.0, 1.0)
    value = float(within.sum() / totals.sum())
    fewer, more = _margins(within, totals, value, episode)
    return Estimate(value, max(0.0, value - fewer), min(1.0, value + more))


def percentile(counts: Floats, share: float, scale: float, stratified: bool = False, episode: float = 0.0) -> Estimate:
    """A percentile of the pooled histograms. Its interval inverts that of the share within it (Woodruff's method)."""
    pooled, totals = counts.sum(axis=0), counts[:, : histogram.WIDTH].sum(axis=1)
    if not totals.sum():
        return Estimate(math.inf, 0.0, math.inf)
    value, column = histogram.quantile(pooled, share)
    within = counts[:, : min(column + 1, histogram.LOST)].sum(axis=1)
    fewer, more = _margins(within, totals, share, episode, stratified)
    if stratified:  # either edge of the bin may be the uncertain one
        other = _margins(counts[:, :column].sum(axis=1), totals, share, episode, stratified)
        fewer, more = max(fewer, other[0]), max(more, other[1])
    # The margins were measured at the estimate, and the share beyond a lower value is larger and varies more.
    more = (1 - share) * math.expm1(min(more / (1 - share), 50.0))
    low = histogram.quantile(pooled, max(share - more, 0.0))[0]
    high = histogram.quantile(pooled, share + fewer)[0] if share + fewer < 1 else math.inf
    if 0 < column < histogram.LOST and pooled[column] > _ATOM * totals.sum():
        # Constant times pile up on one value, which could be anywhere in its bin. It is often the upper edge.
        value = float(histogram.EDGES[column])
        low, high = min(low, histogram.EDGES[column - 1]), max(high, value)
    return Estimate(value * scale, float(low * scale), float(high * scale))


def _margins(
    within: Floats, totals: Floats, share: float, episode: float, stratified: bool = False
) -> tuple[float, float]:
    """How far below and how far above the share seen `within` the true one may be. It is about `share`.

    The unseen episode adds to both the mean and the variance, as in the gamma intervals of Fay and Feuer.
    """
    count, jobs = len(totals), float(totals.sum())
    error, skew = _error_and_skew(within, totals)
    # Replications may agree by luck. Their error is at least binomial or, if stratified, that of one count in each.
    error = max(error, math.sqrt(count if stratified else jobs * share * (1 - share)) / jobs)
    unseen = max(episode, 1 / jobs)
    fewer = _critical_value(-skew, count) * math.hypot(error, unseen) + unseen
    return fewer, _critical_value(skew, count) * math.hypot(error, 1 / jobs) + 1 / jobs


def _error_and_skew(tops: Floats, bottoms: Floats) -> tuple[float, float]:
    """The standard error of a ratio of totals, and the skewness of the replications about it."""
    count, total = len(tops), float(bottoms.sum())
    deviations = (tops - bottoms * tops.sum() / total) * count / total
    spread = float(np.std(deviations, ddof=1)) if count > 1 else 0.0
    if count < 3 or not spread:
        return spread / math.sqrt(count), 0.0
    return spread / math.sqrt(count), count * float(np.sum((deviations / spread) ** 3)) / ((count - 1) * (count - 2))


def _critical_value(skew: float, count: int) -> float:
    """Student's, moved out by Hall's cubic transformation if the replications are skewed towards this side."""
    plain, bend = float(stdtrit(max(count - 1, 1), _TAIL_LEVEL)), skew / (6 * math.sqrt(count))
    return plain if bend < 1e-9 else (1 - math.cbrt(1 - 6 * bend * (plain + bend))) / (2 * bend)
