"""Maximum likelihood for the law of a period, from periods that a window may have cut at either end.

With density f, survival S and mean m, a period of which a length x was seen contributes:
f(x) if it is whole; S(x) if it is unfinished; S(x)/m if it began before the window (a residual life); the integral
of S/m from x on if both. A whole period of length 0 contributes the chance of being under half a tick of the clock.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from optimiser.arrays import Floats, Integers, Mask
from optimiser.durations import SCV_RANGE, Duration
from optimiser.errors import NumericalError

WHOLE, UNFINISHED, RESIDUAL, SPANNING, SHORT = range(5)
MEAN_LEEWAY = 0.01
"""How far a fit's mean may stray from time seen over periods ended. Beyond the window the data say nothing, and a
free fit can put there any mean at all, which would lose the log's availability."""
_BINS_PER_E = 50
_LONGEST_PHASE = 10
_FEW_CUT = 0.05


@dataclass(frozen=True)
class Periods:
    lengths: Floats
    begun: Mask
    """Began before the window."""
    unfinished: Mask
    tick: float

    @classmethod
    def complete(cls, lengths: Floats, tick: float) -> "Periods":
        return cls(lengths, np.zeros(len(lengths), dtype=bool), np.zeros(len(lengths), dtype=bool), tick)

    @cached_property
    def whole(self) -> Floats:
        return self.lengths[~(self.begun | self.unfinished)]

    @property
    def ended(self) -> int:
        return int(np.sum(~self.unfinished))

    @property
    def mean(self) -> float:
        """Time seen over periods ended, which is consistent for any law in a fleet that is already running."""
        return float(self.lengths.sum()) / max(self.ended, 1)

    @cached_property
    def binned(self) -> tuple[Floats, Floats, Integers]:
        """The mean length, count and kind in bins 2% wide, so that a fit costs the same for any number of periods."""
        kinds = self.unfinished + 2 * self.begun
        kinds = np.where((kinds == WHOLE) & (self.lengths < self.tick / 2), SHORT, kinds)
        lengths = np.where(kinds == SHORT, self.tick / 2, self.lengths) / self.mean
        slots = np.round(np.log(np.maximum(lengths, 1e-30)) * _BINS_PER_E).astype(np.int64)
        keys, place, counts = np.unique(5 * slots + kinds, return_inverse=True, return_counts=True)
        return np.bincount(place, lengths) / counts, counts.astype(float), keys % 5


@dataclass(frozen=True)
class Candidate:
    law: Duration
    parameters: int
    log_likelihood: float
    criterion: float
    """The Bayesian information criterion: lower is better."""

    @property
    def phases(self) -> int:
        return len(self.law.weights)


def candidates(periods: Periods, most_phases: int) -> list[Candidate]:
    """The exponential, a steadier law if the data are, and hyperexponentials for as long as another phase pays."""

    def scored(law: Duration, parameters: int, cost: float) -> Candidate:
        _, counts, kinds = periods.binned
        value = -cost * counts.sum() - counts[np.isin(kinds, (WHOLE, RESIDUAL))].sum() * math.log(periods.mean)
        penalty = parameters * math.log(max(periods.ended, 8))
        return Candidate(law.with_mean(law.mean * periods.mean), parameters, float(value), float(penalty - 2 * value))

    found = [scored(Duration.exponential(1.0), 1, _mixture_cost(np.zeros(3), periods)[0])]
    mixture = found[0]
    if len(periods.whole) >= 5 and (steady := _steady(periods)):
        found.append(scored(steady[0], 2, steady[1]))
    for phases in range(2, min(most_phases, (periods.ended + 1) // 4) + 1):
        law, cost = _mixture(periods, mixture.law)
        if len(law.weights) < phases:
            break
        found.append(scored(law, 2 * phases - 1, cost))
        if found[-1].criterion >= mixture.criterion:
            break
        mixture = found[-1]
    return found


def _unpack(point: Floats) -> tuple[Floats, Floats]:
    """Weights and phase means from the log of the mean, then each phase's log weight, then its log scale."""
    logits, scales = np.split(point[1:], 2)
    weights = np.exp(logits - logits.max())
    weights /= weights.sum()
    return weights, np.exp(scales + point[0]) / (weights @ np.exp(scales))


def _mixture_cost(point: Floats, periods: Periods) -> tuple[float, Floats]:
    """Minus the mean log likelihood, and its gradient."""
    lengths, counts, kinds = periods.binned
    weights, means = _unpack(point)
    ratios = lengths[:, None] / means
    power = np.array([-1.0, 0.0, 0.0, 1.0, 0.0])[kinds, None]
    logs, slopes = power * np.log(means) - ratios, power + ratios
    if (short := kinds == SHORT).any():
        chances = -np.expm1(-ratios[short])
        logs[short], slopes[short] = np.log(chances), -ratios[short] * np.exp(-ratios[short]) / chances
    top = logs.max(axis=1)
    parts = weights * np.exp(logs - top[:, None])
    totals = parts.sum(axis=1)
    shares = parts * (counts / totals)[:, None]
    residuals = counts[(kinds == RESIDUAL) | (kinds == SPANNING)].sum()
    value = counts @ (top + np.log(totals)) - residuals * point[0]
    by_mean = (shares * slopes).sum(axis=0)
    times = weights * means / math.exp(point[0])
    by_weight = shares.sum(axis=0) - counts.sum() * weights - by_mean.sum() * (times - weights)
    gradient = np.concatenate([[by_mean.sum() - residuals], by_weight, by_mean - by_mean.sum() * times])
    return float(-value / counts.sum()), -gradient / counts.sum()


def _mixture(periods: Periods, simpler: Duration) -> tuple[Duration, float]:
    """The best law with one more phase than `simpler`, from starts that split each phase or add a rare one."""
    lengths, _, kinds = periods.binned
    shortest = math.log(max(periods.tick / 4 / periods.mean, 1e-12, lengths[kinds != UNFINISHED].min(initial=1) / 4))
    longest = math.log(_LONGEST_PHASE * max(lengths.max(), 1.0))
    shortest = min(shortest, -1.0)
    logits, scales = np.log(simpler.weights), np.log(simpler.spreads)
    starts = [
        (np.append(logits, logits[phase] - 1), np.append(scales - (np.arange(len(scales)) == phase), scales[phase] + 1))
        for phase in range(len(scales))
    ]
    starts += [(np.append(logits, -2.5), np.append(scales, scales.min() - 4))]
    starts += [(np.append(logits, -4.5), np.append(scales, scales.max() + 2.5))]
    bounds = [
        (-MEAN_LEEWAY, MEAN_LEEWAY),
        *[(-16.0, 4.0)] * (len(scales) + 1),
        *[(shortest, longest)] * (len(scales) + 1),
    ]
    runs = [
        optimize.minimize(
            _mixture_cost,
            np.clip(np.concatenate([[0.0], *start]), *np.transpose(bounds)),
            args=(periods,),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-12, "gtol": 1e-7, "maxiter": 2000},
        )
        for start in starts
    ]
    best = min(runs, key=lambda run: run.fun)
    if best.status == 1 or not math.isfinite(best.fun):
        raise NumericalError(f"The fit with {len(scales) + 1} phases did not converge. Give a smaller --phases.")
    weights, means = _unpack(best.x)
    return Duration.mixture(weights[np.argsort(means)], np.sort(means)), float(best.fun)


def _gamma_cost(log_shape: float, periods: Periods) -> float:
    lengths, counts, kinds = periods.binned
    shape = math.exp(log_shape)
    x = np.maximum(shape * lengths, 1e-300)
    survival = special.gammaincc(shape, x)
    beyond = special.gammaincc(shape + 1, x) - lengths * survival
    logs = np.log(
        np.maximum(np.choose(kinds, [survival, survival, survival, beyond, special.gammainc(shape, x)]), 1e-300)
    )
    logs = np.where(kinds == WHOLE, log_shape + (shape - 1) * np.log(x) - x - special.gammaln(shape), logs)
    return float(-(counts @ logs) / counts.sum())


def _steady(periods: Periods) -> tuple[Duration, float] | None:
    """A law of scv below 1, judged by the gamma likelihood and written as the Erlang mixture that solvers take."""
    best = optimize.minimize_scalar(_gamma_cost, bounds=(0.0, math.log(1e4)), args=(periods,), method="bounded")
    scv, whole = math.exp(-best.x), periods.whole
    if len(whole) >= (1 - _FEW_CUT) * len(periods.lengths) and whole.any():
        scv = float(whole.var() / whole.mean() ** 2)  # queues feel the variance, which a gamma fit can misjudge
    if scv > 0.95:
        return None
    return Duration.two_moment(1.0, scv if scv >= 200 * SCV_RANGE[0] else 0.0), float(best.fun)
