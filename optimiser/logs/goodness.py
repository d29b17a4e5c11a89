"""Checks on a fitted law: the moment matching and Kolmogorov-Smirnov test of Palmer and Mitrani, and survival."""

import math
from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import Duration
from optimiser.logs.likelihood import Periods

_KOLMOGOROV_5_PERCENT = 1.358


@dataclass(frozen=True)
class Survival:
    """The Kaplan-Meier estimate, from the periods whose start was seen."""

    times: Floats
    shares: Floats
    """Of periods longer than each time."""
    tick: float
    count: int

    @classmethod
    def of(cls, periods: Periods) -> "Survival":
        lengths, unfinished = periods.lengths[~periods.begun], periods.unfinished[~periods.begun]
        times, ended = np.unique(lengths[~unfinished], return_counts=True)
        at_risk = len(lengths) - np.searchsorted(np.sort(lengths), times)
        return cls(times, np.cumprod(1 - ended / at_risk), periods.tick, int(ended.sum()))

    @property
    def critical(self) -> float:
        """The distance that a true law exceeds one time in twenty."""
        return _KOLMOGOROV_5_PERCENT / math.sqrt(self.count) if self.count else math.inf

    def distance(self, law: Duration) -> float:
        """The Kolmogorov-Smirnov statistic. A recorded length stands for anything within half a tick of it."""
        before = np.concatenate([[1.0], self.shares])[:-1]
        gaps = law.survival(self.times + self.tick / 2) - self.shares, law.survival(self.times - self.tick / 2) - before
        return float(np.abs(gaps).max(initial=0.0))


def scv(values: Floats) -> float | None:
    return float(values.var() / values.mean() ** 2) if len(values) > 1 and values.mean() > 0 else None


def match_moments(values: Floats) -> Duration | None:
    """The two-phase hyperexponential with the first three moments of `values`, or else a law with the first two."""
    variability = scv(values)
    if variability is None:
        return None
    mean = float(values.mean())
    second, third = (float(np.mean((values / mean) ** k)) / math.factorial(k) for k in (2, 3))
    if variability > 1 + 1e-6 and third > second**2 * (1 + 1e-9):
        # The reduced moments are those of a two-point law on the phase means, which are the roots of a quadratic.
        total, product = (third - second) / (second - 1), (third - second**2) / (second - 1)
        long = total / 2 + math.sqrt(total**2 / 4 - product)
        short = product / long
        rare = (1 - short) / (long - short)
        return Duration.mixture([1 - rare, rare], [short * mean, long * mean])
    return Duration.two_moment(mean, variability if variability > 1e-6 else 0.0)
