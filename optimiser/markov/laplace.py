"""Numerical inversion of Laplace transforms, by Abate and Whitt's Euler summation.

The points lie on a vertical line in the right half-plane, where the transform of a distribution is always
bounded. So stiff rates, and the many-fold poles of long queues, do not upset it as they do contour methods.
"""

import math
from collections.abc import Callable

import numpy as np

from optimiser.arrays import Complexes
from optimiser.errors import NumericalError

_DAMPING = 22.0  # aliasing adds exp(-22) f(3t); rounding is magnified by exp(11)
_AVERAGED = 12
_BINOMIAL = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)])
_FEWEST_TERMS, _MOST_TERMS = 42, 5000
REACH = 1.18


class Inverse:
    """A bounded function near `centre` > 0, from its transform, which is evaluated on arrays of points.

    One set of points serves every time within a factor of REACH, which is what makes a root cheap to find.
    """

    def __init__(self, transform: Callable[[Complexes], Complexes], centre: float) -> None:
        self._transform, self._centre = transform, centre
        self._values = np.empty(0, dtype=complex)

    def __call__(self, time: float, rtol: float = 1e-8, atol: float = 1e-12) -> float:
        """Terms are added until successive Euler sums agree; if they never do, this raises."""
        count, ratio = max(len(self._values), _FEWEST_TERMS), time / self._centre
        # Euler's averaging, for terms that turn by this angle at each step. At the centre they simply alternate.
        turn = np.exp(1j * np.pi * (ratio - 1))
        weights = _BINOMIAL * turn ** np.arange(_AVERAGED + 1) / (1 + turn) ** _AVERAGED
        while count <= _MOST_TERMS:
            k = np.arange(count)
            if fresh := len(k[len(self._values) :]):
                points = (_DAMPING + 2j * np.pi * k[-fresh:]) / (2 * self._centre)
                self._values = np.concatenate([self._values, self._transform(points)])
            terms = self._values * np.where(k == 0, 0.5, (-1.0) ** k) * np.exp(1j * np.pi * k * (ratio - 1))
            averaged = np.convolve(np.cumsum(terms), weights, "valid")[-3:].real
            sums = averaged * math.exp(_DAMPING * ratio / 2) / self._centre
            # Stiff transforms carry rounding noise that more terms cannot remove, so a long series may keep some.
            allowed = atol * math.exp(_DAMPING * max(ratio - 1, 0)) + rtol * abs(sums[-1])
            if np.ptp(sums) <= allowed * (100 if count > 60 else 1):
                return float(sums[-1])
            count += count // 2
        raise NumericalError("The distribution of the delay could not be inverted accurately.")


def invert(transform: Callable[[Complexes], Complexes], time: float, rtol: float = 1e-8, atol: float = 1e-12) -> float:
    """The function at one time."""
    return Inverse(transform, time)(time, rtol, atol)
