"""Quantiles and distributions of a function of independent standard normals, by randomised quasi-Monte Carlo.

Each replicate is a separately scrambled Sobol' sequence, so their spread is an honest measure of the error. For a
quantile the points are moved to where it is decided, by the cross-entropy method (Rubinstein 1997), and weighted back.
A one-in-a-million quantile then costs little more than a median. Two proposals, fitted from different starts, share the
points (Veach's balance heuristic), because a rare outcome may have two quite different causes.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import qmc

from optimiser.arrays import Floats

_REPLICATES = 8
_LEAST_POINTS, _MOST_POINTS = 2**11, 2**21
_LEAST_WORK, _MOST_WORK = 2**17, 2**27
_CHUNK_WORK = 2**25
_PILOT_POINTS, _PILOT_ROUNDS, _ELITE = 512, 25, 0.15
_WORTH_WIDENING = 1.3  # a smaller spread among the pilot's best points may be only noise


@dataclass(frozen=True)
class Experiment:
    outcome: Callable[[Floats, np.random.Generator], tuple[Floats, Floats]]
    """From normals of shape (size, n), and a source of any further chance, to n values and n keys that order ties."""
    size: int
    cost: int
    """The work of one outcome, in random numbers."""
    seed: int

    def run(self, normals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        chunk = min(2**14, max(2 * _PILOT_POINTS, _CHUNK_WORK // self.cost))
        parts = [self.outcome(normals[:, at : at + chunk], rng) for at in range(0, normals.shape[1], chunk)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def quantile(
    experiment: Experiment, share: float, bounds: tuple[float, float], tolerance: float
) -> tuple[float, float, float]:
    """The value that `share` of outcomes are below, and its 95% interval, all within the known `bounds`.

    Points double until the interval is within `tolerance` of the value or the budget is spent. The caller checks which.
    """
    sign, tail = (1, share) if share <= 0.5 else (-1, 1 - share)
    rng = np.random.default_rng(experiment.seed)
    proposals = _aim(experiment, sign, tail, rng)
    values = weights = np.empty((_REPLICATES, 0))
    for normals in _rounds(experiment, len(proposals) * _REPLICATES):
        moved, fresh = _mix(proposals, normals)
        shape = len(proposals), _REPLICATES, -1
        values = np.hstack([values, *(sign * experiment.run(moved, rng)[0].reshape(shape))])
        weights = np.hstack([weights, *fresh.reshape(shape)])
        value = sign * _lower_quantile(values.ravel(), weights.ravel(), tail)
        half = _half_width(np.array([_lower_quantile(*each, tail) for each in zip(values, weights, strict=True)]))
        value, low, high = np.clip([value, value - half, value + half], *bounds).tolist()
        if high - low <= 2 * tolerance * value:
            break
    return value, low, high


def distribution(experiment: Experiment, levels: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The chance that an outcome is at most each level, and its 95% half-width, which aims to be within `tolerance`."""
    rng = np.random.default_rng(experiment.seed)
    counts, points = np.zeros((_REPLICATES, len(levels))), 0
    for normals in _rounds(experiment, _REPLICATES):
        values = np.sort(experiment.run(normals, rng)[0].reshape(_REPLICATES, -1))
        counts += [np.searchsorted(each, levels, side="right") for each in values]
        points += values.shape[1]
        # What has not been seen in n points may still have a chance of 3 / n.
        half = np.maximum(_half_width(counts / points), 3 / (_REPLICATES * points))
        if (half <= tolerance).all():
            break
    return counts.mean(axis=0) / points, half


def _half_width(replicates: Floats) -> Floats:
    return np.asarray(stdtrit(_REPLICATES - 1, 0.975) * replicates.std(axis=0, ddof=1) / math.sqrt(_REPLICATES))


def _sequences(size: int, count: int, seed: int) -> Callable[[int], Floats]:
    """Gives the next n points of each of `count` fresh sequences, as normals of shape (size, count · n)."""
    engines = copy.deepcopy(_scrambled(size, count, seed))
    return lambda points: np.asarray(ndtri(np.hstack([engine.random(points).T for engine in engines]) + 2.0**-31))


@lru_cache(maxsize=64)
def _scrambled(size: int, count: int, seed: int) -> list[qmc.Sobol]:
    """Scrambling costs as much as all the sampling, and a search asks for the same sequences again and again."""
    rng = np.random.default_rng([seed, count])
    return [qmc.Sobol(size, seed=rng) for _ in range(count)]


def _rounds(experiment: Experiment, count: int) -> Iterator[Floats]:
    """Further points of `count` sequences, side by side. Each round doubles the total, which keeps them balanced."""
    further = _sequences(experiment.size, count, experiment.seed)
    most = min(_MOST_POINTS, _MOST_WORK // max(experiment.cost, 16 * experiment.size))
    total = 0
    while 2 * total <= most:
        points = total or max(_LEAST_POINTS, _LEAST_WORK >> (experiment.cost - 1).bit_length())
        total += points
        yield further(points // count)


def _lower_quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    place = int(np.searchsorted(np.cumsum(weights[order]), share * len(values)))
    return float(values[order[min(place, len(values) - 1)]])


@dataclass(frozen=True)
class _Proposal:
    """Independent normals with these means and standard deviations."""

    centre: Floats
    spread: Floats

    def move(self, normals: Floats) -> Floats:
        # A reflection turns the first coordinate, the most even one of a Sobol' sequence, towards the centre.
        mirror = self.centre.copy()
        mirror[0] += math.copysign(float(np.linalg.norm(self.centre)) or 1.0, mirror[0])
        turned = normals - np.outer(2 * mirror / (mirror @ mirror), mirror @ normals)
        return self.centre[:, None] + self.spread[:, None] * turned

    def density(self, points: Floats) -> Floats:
        """Relative to that of standard normals."""
        own = (points - self.centre[:, None]) / self.spread[:, None]
        return np.asarray(np.exp(np.minimum((points**2 - own**2).sum(axis=0) / 2, 600.0)) / self.spread.prod())


def _mix(proposals: Sequence[_Proposal], normals: Floats) -> tuple[Floats, Floats]:
    """An equal part of the points moved to each proposal, and their likelihood ratios."""
    parts = np.hsplit(normals, len(proposals))
    moved = np.hstack([proposal.move(part) for proposal, part in zip(proposals, parts, strict=True)])
    return moved, 1 / np.mean([proposal.density(moved) for proposal in proposals], axis=0)


def _aim(experiment: Experiment, sign: int, tail: float, rng: np.random.Generator) -> list[_Proposal]:
    """Fit each proposal to its own lowest outcomes, again and again, until those are about as rare as `tail`.

    One starts at the origin, and one where every normal is on the side of the tail.
    """
    ones = np.ones(experiment.size)
    proposals = [_Proposal(reach * ones, ones) for reach in (0.0, sign * ndtri(tail) / math.sqrt(experiment.size))]
    further = _sequences(experiment.size, len(proposals), experiment.seed)
    for attempt in range(_PILOT_ROUNDS):
        moved, weights = _mix(proposals, further(_PILOT_POINTS))
        values, ties = experiment.run(moved, rng)
        order = np.lexsort((sign * ties, sign * values))
        chances = np.cumsum(weights[order]) / len(order)
        arrived = attempt > 0
        for place in range(len(proposals)):
            own = np.flatnonzero(order // _PILOT_POINTS == place)
            best = order[own[: max(int(_ELITE * _PILOT_POINTS), int((chances[own] <= tail).sum()))]]
            centre = np.average(moved[:, best], axis=1, weights=weights[best])
            spread = np.sqrt(np.average((moved[:, best] - centre[:, None]) ** 2, axis=1, weights=weights[best]))
            proposals[place] = _Proposal(centre, np.where(spread > _WORTH_WIDENING, spread, 1.0))
            arrived &= bool(weights[best].sum() <= 2 * tail * len(order))
        if arrived:
            break
    return proposals
