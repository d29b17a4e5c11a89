"""How far the total queue of a closed network strays, with a fixed number of stations and exponential times.

With N units, l stations and c = λ/μ, the product form (Gordon and Newell 1967) gives n units at the stations a
stationary chance in proportion to C(n + l − 1, n) · N!/(N − n)! · (c/(N·l))^n. That is log-concave in n.
"""

from bisect import bisect

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from optimiser.arrays import Floats


def rarity(count: ArrayLike, units: int, alive: ArrayLike, demand: float) -> Floats:
    """The logarithm of how much less likely `count` is than the likeliest count, or 0 if it is not above that."""
    stations = np.asarray(alive, dtype=float)
    ratio = demand / (units * stations)

    def log_weight(n: Floats) -> Floats:
        return np.asarray(gammaln(n + stations) - gammaln(n + 1) - gammaln(units - n + 1) + n * np.log(ratio))

    # The weights rise while (n + l)(N − n)·ratio > n + 1. With c ≤ 1 they only fall.
    slope, rise = 1 / ratio - units + stations, max(demand - 1, 0.0) / ratio
    root = np.sqrt(slope**2 + 4 * rise)
    turn = np.where(slope > 0, 2 * rise / np.maximum(root + slope, 1e-300), (root - slope) / 2)
    likeliest = np.minimum(np.ceil(turn), units)
    return np.maximum(log_weight(likeliest) - log_weight(np.maximum(count, likeliest)), 0.0)


def reach(odds: float, units: int, alive: int, demand: float) -> int:
    """The largest count that the likeliest one is at most `odds` times as likely as."""
    return bisect(range(1, units + 1), np.log(odds), key=lambda count: rarity(count, units, alive, demand))
