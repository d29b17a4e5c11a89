"""The fast path for one server: every level but the first repeats, so none has to be eliminated.

With U and D the diagonal arrival and service rates, A the generator and G the first-passage matrix, the vector of
probabilities of n jobs is π₀Rⁿ, where R = U N⁻¹ and N = D + U - U G - A. Summed over n it is the modes' own p.
"""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Complexes, Floats
from optimiser.errors import NumericalError
from optimiser.markov.environment import Environment

_TOLERANCE = 1e-3
_EPSILON = 1e-15
_MOST_DOUBLINGS = 80
_UNSOLVED = (
    "A queue could not be solved accurately: its load is too close to capacity, or its time scales are too far apart."
)


@dataclass(frozen=True)
class SingleServerQueue:
    mean: float
    error: float
    """Estimated relative error of the mean."""
    busy: Floats
    """The chance of each mode with at least one job."""
    empty: Floats
    gap: Floats
    """I - R, which keeps its digits when the queue is very long."""

    def lengths(self, most: int, negligible: float) -> Floats:
        """The chances of 0, 1, ... jobs, until the rest is `negligible` or there are `most`."""
        levels, leap = self.empty[None, :], np.eye(len(self.gap)) - self.gap
        while len(levels) < most and 1 - levels.sum() > negligible:
            levels, leap = np.vstack([levels, levels @ leap]), leap @ leap
        chances = np.maximum(levels.sum(axis=1), 0.0)
        return np.asarray(chances[: min(most, 1 + int(np.searchsorted(np.cumsum(chances), 1 - negligible)))])

    def generating(self, shortfalls: Complexes) -> Complexes:
        """Σ π₀Rⁿzⁿ at each z = 1 - shortfall, as rows."""
        systems = self.gap.T + shortfalls[:, None, None] * (np.eye(len(self.gap)) - self.gap.T)
        return np.asarray(np.linalg.solve(systems, self.empty[None, :, None])[..., 0], dtype=complex)


def _conserving(rates: Floats, leaving: Floats | float = 0.0) -> Floats:
    """Minus the generator with these rates. Its diagonal is a sum of one sign, so it loses no digits."""
    matrix = -rates
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, leaving - matrix.sum(axis=1))
    return matrix


def _returns(generator: Floats, arrivals: Floats, services: Floats) -> Floats:
    """Off its diagonal, A + U G: the rates at which the mode changes as seen from one level, excursions included.

    This is cyclic reduction, as in `repeating`. Here every block holds true rates, so diagonals can come from row sums,
    which keeps full accuracy on stiff input with no Newton steps. A level is left downwards only in a serving mode.
    """
    serving = np.flatnonzero(services)
    width = len(serving)
    seen, local = generator.copy(), generator.copy()
    if width == 1:
        seen[:, serving[0]] += arrivals
        return seen
    rising, falling = np.diag(arrivals), np.diag(services)[:, serving]
    for _ in range(_MOST_DOUBLINGS):
        moves = np.hstack([falling, rising])
        solved = np.linalg.solve(_conserving(local, moves.sum(axis=1)), moves)
        above, below = rising @ solved, falling @ solved[serving]
        seen[:, serving] += above[:, :width]
        local[:, serving] += above[:, :width]
        local += below[:, width:]
        rising, falling = above[:, width:], below[:, :width]
        if (rising.sum(axis=1) <= 1e-16 * np.abs(generator.diagonal())).all():
            return seen
    raise NumericalError(_UNSOLVED)


def solve(environment: Environment) -> SingleServerQueue:
    """The steady state of a stable queue, whose service and arrival rates are the environment's own."""
    generator, chances = environment.generator, environment.chances
    arrivals, services = environment.arrivals, environment.capacity.astype(float)
    returning = _conserving(_returns(generator, arrivals, services))
    surplus, inflow = returning + np.diag(services - arrivals), chances * arrivals
    inverse = np.linalg.inv(returning + np.diag(services))
    busy = np.clip(inflow @ inverse, 0.0, chances)
    mean = float(np.linalg.solve(surplus.T, inflow).sum())
    second, rounding = _mean_from_balance(environment, busy)
    error = max((abs(second - mean) - rounding) / abs(mean), abs(busy @ services / inflow.sum() - 1), _EPSILON)
    if not (mean > 0 and error < _TOLERANCE):
        raise NumericalError(_UNSOLVED)
    return SingleServerQueue(
        second if rounding < abs(second - mean) else mean, float(error), busy, chances - busy, surplus @ inverse
    )


def _mean_from_balance(environment: Environment, busy: Floats) -> tuple[float, float]:
    """The mean by another route, and how far rounding alone could move it.

    The vector m of mean jobs in each mode balances its first two moments: m A = busy D - p U, and m (d - u) = p u.
    """
    chances, arrivals, services = environment.chances, environment.arrivals, environment.capacity
    system, target = environment.generator.copy(), busy * services - chances * arrivals
    commonest = chances.argmax()
    system[:, commonest], target[commonest] = services - arrivals, chances @ arrivals
    weights = np.linalg.solve(system, np.ones(len(chances)))
    return float(target @ weights), float(_EPSILON * (chances * (arrivals + services)) @ np.abs(weights))
