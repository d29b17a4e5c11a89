"""A hidden Markov model of Poisson counts, fitted by the Baum-Welch algorithm.

In each bin the count is Poisson, with a mean of the bin's exposure times the level of the hidden state. The last bin
is joined to the first, so that no state is transient and the fitted mean is that of the counts.
"""

import math
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.simulation.compilation import compiled

_FEWEST_ROUNDS, _MOST_ROUNDS = 12, 200
_WORK = 3e7  # bins times squared states times rounds
_CONVERGED = 0.02  # of the log likelihood


class HiddenLevels(NamedTuple):
    levels: Floats
    moves: Floats
    """The expected number of moves from each state (rows) to each (columns), staying put included."""
    states: Floats
    """The chance of each state (columns) in each bin (rows)."""
    log_likelihood: float

    @property
    def criterion(self) -> float:
        """BIC."""
        bins, count = self.states.shape
        return float(count**2 * math.log(bins) - 2 * self.log_likelihood)


def fit(counts: Floats, exposures: Floats, count: int) -> HiddenLevels:
    """With `count` states, started from levels that are evenly spaced in their square roots."""
    low, high = np.sqrt(np.quantile(counts / exposures, [0.02, 0.998]))
    high = max(high, math.sqrt(float(np.max(counts / exposures))) / 2)
    levels = (low + (high - low) * (np.arange(count) + 0.5) / count) ** 2
    transitions, start = 0.9 * np.eye(count) + 0.1 / count, np.full(count, 1 / count)
    # Few bins differ in both count and exposure, so each likelihood is worked out once.
    kinds, kind = np.unique(counts + 1j * exposures, return_inverse=True)
    states, scales, moves = np.empty((len(counts), count)), np.empty(len(counts)), np.empty((count, count))
    repeats, previous = np.bincount(kind), -math.inf
    for _ in range(int(np.clip(_WORK / (len(counts) * count**2), _FEWEST_ROUNDS, _MOST_ROUNDS))):
        logs = kinds.real[:, None] * np.log(np.maximum(levels, 1e-300)) - kinds.imag[:, None] * levels
        peaks = logs.max(axis=1)
        emissions = np.maximum(np.exp(logs - peaks[:, None]), 1e-200)
        _smooth(emissions, kind, transitions, start, states, scales, moves, np.empty((2, count)))
        likelihood = float(np.log(scales).sum() + repeats @ peaks)
        moves += np.outer(states[-1], states[0])
        levels = counts @ states / np.maximum(exposures @ states, 1e-300)
        transitions = (moves + 1e-12) / (moves + 1e-12).sum(axis=1, keepdims=True)
        start = states[-1] @ transitions
        if abs(likelihood - previous) < _CONVERGED:
            break
        previous = likelihood
    return HiddenLevels(levels, moves, states, likelihood)


@compiled
def _smooth(
    emissions: Floats,
    kind: np.ndarray,
    transitions: Floats,
    start: Floats,
    states: Floats,
    scales: Floats,
    moves: Floats,
    scratch: Floats,
) -> None:
    """The forward and backward passes, scaled. They fill `states`, `scales` and `moves`."""
    bins, count = states.shape
    for step in range(bins):
        total = 0.0
        for to in range(count):
            chance = 0.0 if step else start[to]
            for origin in range(count if step else 0):
                chance += states[step - 1, origin] * transitions[origin, to]
            states[step, to] = chance * emissions[kind[step], to]
            total += states[step, to]
        scales[step] = total
        for to in range(count):
            states[step, to] /= total
    for origin in range(count):
        scratch[0, origin] = 1.0
        for to in range(count):
            moves[origin, to] = 0.0
    for step in range(bins - 2, -1, -1):
        for to in range(count):
            scratch[1, to] = scratch[0, to] * emissions[kind[step + 1], to] / scales[step + 1]
        for origin in range(count):
            later = 0.0
            for to in range(count):
                onward = transitions[origin, to] * scratch[1, to]
                moves[origin, to] += states[step, origin] * onward
                later += onward
            scratch[0, origin] = later
            states[step, origin] *= later
