"""The traffic levels of a log: a Markov-modulated Poisson process, fitted to its counts in short bins.

Bursts matter to a pool on the scale of one job, so a bin is one mean service time long.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.logs import notation
from optimiser.logs.arrivals.log import ArrivalLog

MOST_LEVELS = 8
_FEWEST_BINS = 20
_RUNS, _RUN_LENGTH = 100, 500  # a longer log is sampled in this many runs of this many bins
_SLIGHT = 0.03  # levels whose standard deviation is a smaller share of their mean are not worth having
_LEAST_MOVES = 0.05


class Bins(NamedTuple):
    """Only those that the log covers. Times are operating seconds from the start of its window."""

    width: float
    starts: Floats
    counts: Floats
    covered: Floats
    work: Floats | None
    """The service time of each bin's jobs, over the mean of the whole log. None if it is not known."""
    sampled: bool


@dataclass(frozen=True)
class Levels:
    """In rising order."""

    factors: Floats
    """On the mean rate."""
    lasts: Floats
    onward: Floats
    """The chance of each next level."""
    shares: Floats
    """Of the time."""
    bins: Bins
    path: Floats
    """The factor of the likeliest level in each bin."""
    suits_jobs: bool
    """False if the log is too coarse for the bins to be as short as a job."""

    def to_data(self) -> dict[str, Any]:
        """The `traffic` table of a cluster."""
        data: dict[str, Any] = {
            "levels": [float(f"{factor:.4g}") if factor > 1e-4 else 0.0 for factor in self.factors],
            "lasts": [notation.time(time, 4) for time in self.lasts],
        }
        if len(self.factors) > 2:
            data["next"] = [notation.shares(row.tolist(), digits=3) for row in self.onward]
        return data | ({"bin": notation.time(self.bins.width, 4)} if self.suits_jobs else {})


def cut(log: ArrivalLog, job: float) -> Bins:
    """Bins of about `job` seconds, in whole ticks of the log's clock or whole rows of its counts."""
    tick = log.resolution if log.length is None else float(np.median(log.length))
    width = max(1, round(job / tick)) * tick if tick > job / 1000 else job
    count = max(1, int(log.window.length / width + 1e-9))
    sampled = count > _RUNS * _RUN_LENGTH
    places = np.arange(0 if sampled else count)
    if sampled:
        places = np.add.outer(np.linspace(0, count - _RUN_LENGTH, _RUNS).astype(int), np.arange(_RUN_LENGTH)).ravel()
    times = log.window.elapsed(log.times)
    # Half a tick keeps the times of a coarse clock off the edges.
    edges = width * np.array([places, places + 1]) + (-tick / 2 if log.length is None else times[0] % width)

    def within(amounts: Floats) -> Floats:
        totals = np.concatenate([[0.0], np.cumsum(amounts)])
        if log.length is None:
            return np.asarray(np.diff(totals[np.searchsorted(times, edges)], axis=0)[0])
        corners = np.maximum.accumulate(np.column_stack([times, times + log.length]).ravel())
        return np.asarray(np.diff(np.interp(edges, corners, np.repeat(totals, 2)[1:-1]), axis=0)[0])

    covered = np.full(len(places), width) if log.length is None else within(log.length)
    mean, kept = log.mean_service, covered > 0.01 * width
    work = within(log.count * np.where(np.isnan(log.service), 1.0, log.service / mean))[kept] if mean else None
    return Bins(width, edges[0][kept], within(log.count)[kept], covered[kept], work, sampled)


def fit_levels(bins: Bins, expected: Floats, dispersion: float, job: float) -> Levels | None:
    """None if one level explains the counts as well. `expected` is each bin's count with no bursts.

    `dispersion` is the variance of a count over its mean that batches alone would give.
    """
    seen = expected > 0
    counts, exposures = bins.counts[seen] / dispersion, expected[seen] / dispersion
    if len(counts) < _FEWEST_BINS or not _may_vary(counts, exposures):
        return None
    from optimiser.logs.arrivals import baum_welch  # it loads the compiler

    best, worse = baum_welch.fit(counts, exposures, 1), 0
    for count in range(2, MOST_LEVELS + 1):
        trial = baum_welch.fit(counts, exposures, count)
        best, worse = (trial, 0) if trial.criterion < best.criterion else (best, worse + 1)
        if worse == 2:
            break
    used = np.flatnonzero(best.states.sum(axis=0) > 0.5)
    states, factors = best.states[:, used], best.levels[used]
    if bins.work is not None:  # a level whose jobs are long loads the pool as a higher one would
        factors = bins.work[seen] @ states / (expected[seen] @ states)
    order = np.argsort(factors)
    states, factors, moves = states[:, order], factors[order], best.moves[np.ix_(used[order], used[order])]
    shares = states.mean(axis=0)
    factors = factors / (shares @ factors)
    if math.sqrt(shares @ (factors - 1) ** 2) < _SLIGHT:
        return None
    moves = _connected(moves)
    leaving, path = moves.sum(axis=1), np.ones(len(seen))
    path[seen] = factors[states.argmax(axis=1)]
    lasts = bins.width * states.sum(axis=0) / leaving
    return Levels(factors, lasts, moves / leaving[:, None], shares, bins, path, bins.width <= 2 * job)


def _may_vary(counts: Floats, exposures: Floats) -> bool:
    """Whether, in bins of any length, the counts vary more than Poisson ones could. It spares steady logs the fit."""
    while len(counts) >= _FEWEST_BINS // 2:
        excess = (counts - exposures) ** 2 - counts
        if excess.sum() > 3 * math.sqrt(2 * exposures @ exposures):
            return True
        even = len(counts) // 2 * 2
        counts, exposures = (each[:even].reshape(-1, 2).sum(axis=1) for each in (counts, exposures))
    return False


def _connected(moves: Floats) -> Floats:
    """The moves between different levels, without those that all but never happen, so long as none is then cut off."""
    moves = moves * (1 - np.eye(len(moves)))
    usual = np.where(moves >= _LEAST_MOVES, moves, 0.0)
    reached = np.linalg.matrix_power((usual + np.eye(len(moves))) > 0, len(moves))
    return usual if reached.all() else moves + _LEAST_MOVES * (1 - np.eye(len(moves)))
