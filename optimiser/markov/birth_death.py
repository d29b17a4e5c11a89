"""Birth-death chains, in ratios and logarithms so that no size overflows."""

import numpy as np

from optimiser.arrays import Floats


def stationary(births: Floats | float, deaths: Floats) -> Floats:
    """The distribution on 0..n, where `births[j]` leads from j to j + 1 and `deaths[j]` leads back."""
    with np.errstate(divide="ignore"):
        steps = np.log(births / deaths)
    # Summing outwards from the mode keeps the rounding of far-off states out of the likely ones.
    peak = int(np.argmax(np.concatenate([[0.0], np.cumsum(steps)])))
    weights = np.exp(np.concatenate([-np.cumsum(steps[:peak][::-1])[::-1], [0.0], np.cumsum(steps[peak:])]))
    return np.asarray(weights / weights.sum())


def binomial(count: int, chance: float) -> Floats:
    """The distribution of the number down, among `count` that are each down with this chance."""
    if chance in (0, 1):
        return np.asarray(np.eye(1, count + 1, int(count * chance))[0])
    steps = np.arange(1.0, count + 1)
    return stationary(steps[::-1] * chance, steps * (1 - chance))
