"""Numerical inversion of Laplace transforms, by Abate and Whitt's Euler summation.

The points lie on a vertical line in the right half-plane, where the transform of a distribution is always
bounded. So stiff rates, and the many-fold poles of long queues, do not upset it as they do contour methods.
"""

import math
from collections.abc import Callable

import numpy as np

from optimiser.errors import NumericalError
from optimiser.markov.arrays import Complexes

_DAMPING = 22.0  # aliasing adds exp(-22) f(3t); rounding is magnified by exp(11)
_AVERAGED = 12
_WEIGHTS = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2.0**_AVERAGED
_MOST_TERMS = 5000


def invert(transform: Callable[[Complexes], Complexes], time: float, rtol: float = 1e-8, atol: float = 1e-12) -> float:
    """f(time), for time > 0 and a bounded f whose transform is evaluated on arrays of points.

    Terms are added until successive Euler sums agree; if they never do, this raises.
    """
    terms = np.empty(0)
    count = 2 * _AVERAGED + 4
    while count <= _MOST_TERMS:
        k = np.arange(len(terms), count)
        values = transform((_DAMPING + 2j * np.pi * k) / (2 * time)).real
        terms = np.concatenate([terms, np.where(k == 0, 0.5, (-1.0) ** k) * values])
        sums = np.convolve(np.cumsum(terms), _WEIGHTS, "valid")[-3:] * math.exp(_DAMPING / 2) / time
        if np.ptp(sums) <= atol + rtol * abs(sums[-1]):
            return float(sums[-1])
        count += count // 2
    raise NumericalError("The distribution of the delay could not be inverted accurately. Use the simulation method.")
