"""The levels of a queue whose batches all have k jobs, up to a last level that admits as much of a batch as fits.

A batch skips levels, but the way down passes through each. With G_j the first-passage matrix from level j to j - 1,
Λ the rates of batches, C_j the departure rates and A the generator of the modes:

    P_j = G_{j+k} ... G_{j+1},   N_j = C_j + Λ (I - P_j) - A,   G_j = N_j⁻¹ C_j
    v_j N_j = Σ v_i Λ G_{i+k} ... G_{j+1},   over j - k ≤ i < j

Every run of k matrices is cut at a multiple of k into a head and a tail, so a level costs a few products whatever k is.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optimiser.arrays import Floats
from optimiser.markov.environment import Environment
from optimiser.markov.qbd.rates import LevelRates

_HUGE = 1e100


def eliminate(rates: LevelRates, environment: Environment, top: int) -> tuple[Floats, Floats]:
    """The chances and flows of levels 0 .. `top`, up to a factor. The last flow is that of the refused jobs."""
    size, batches = rates.fixed_batch, rates.batches * environment.arrivals
    departures = rates.departures(np.arange(top + 1)[:, None], environment.capacity)
    if len(environment) == 1:
        chances = _single_mode(float(batches[0]), departures[:, 0], size)[:, None]
    else:
        chances = _many_modes(environment, batches, departures, size)
    windows = sliding_window_view(np.pad(chances * batches, ((size - 1, 0), (0, 0))), size, axis=0)
    flows = windows.sum(axis=2)
    flows[-1] = windows[-1] @ np.arange(1, size + 1)
    return chances, flows


def _single_mode(batches: float, departures: Floats, size: int) -> Floats:
    chances = np.ones(len(departures))
    for level in range(1, len(chances)):
        chances[level] = batches * chances[max(0, level - size) : level].sum() / departures[level]
        if chances[level] > _HUGE:
            chances[: level + 1] /= _HUGE
    return chances


def _many_modes(environment: Environment, batches: Floats, departures: Floats, size: int) -> Floats:
    top, identity = len(departures) - 1, np.eye(len(environment))
    passage, inverse = (np.empty((top + 1, *identity.shape)) for _ in range(2))
    # For level j of the block that starts at b: G_j ... G_b, and the product from the block's end down to G_{j+1}.
    heads, tails = np.empty_like(passage), np.empty_like(passage)

    def head(level: int) -> Floats:
        """Above the last level, the way down is no way at all."""
        return np.asarray(heads[min(level, top)] if level - level % size <= top else identity)

    for level in range(top, -1, -1):
        tails[level] = identity if level == top or (level + 1) % size == 0 else tails[level + 1] @ passage[level + 1]
        change = environment.conserve(identity - head(level + size) @ tails[level])
        outflow = batches[:, None] * change - environment.generator
        if level:
            inverse[level] = np.linalg.inv(outflow + np.diag(departures[level]))
            passage[level] = identity - environment.conserve(inverse[level] @ outflow)
        if level and level % size == 0:
            heads[level] = passage[level]
            for above in range(level + 1, min(level + size, top + 1)):
                heads[above] = passage[above] @ heads[above - 1]
    chances = np.zeros((top + 1, len(identity)))
    chances[0] = environment.null_vector(outflow)
    for start in range(0, top + 1, size):
        end = min(start + size, top + 1)
        # Batches from the block below have all been sent, so they are brought down through this one in one pass.
        landed = np.zeros((end - start, len(identity)))
        if start:
            sent = chances[start - size : start] * batches
            landed[-1] = sent[end - start - 1 :].sum(axis=0)
            for place in range(end - start - 2, -1, -1):
                landed[place] = sent[place] + landed[place + 1] @ passage[start + place + 1]
        overshot = np.zeros(len(identity))
        for level in range(start, end):
            if level:
                chances[level] = (landed[level - start] + overshot @ tails[level]) @ inverse[level]
            overshot += (chances[level] * batches) @ head(level + size)
        chances[:end] /= max(1.0, np.abs(chances[start:end]).max())
    return chances
