"""The levels at which no job waits in any mode, solved for all modes at once.

There the rates b (up) and c (down) are the same in every mode, so each matrix is a function of the generator A, and
A's eigenvectors turn the elimination into one recursion of numbers for each eigenvalue a. Working upward, the defect
of the passage from level r to the next is

    D_r = (c_r D_{r-1} - a) / (b_r + c_r D_{r-1} - a).
"""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Complexes, Floats
from optimiser.markov.environment import Environment
from optimiser.markov.qbd.rates import LevelRates

_FEWEST_MODES, _FEWEST_LEVELS = 30, 40  # below either, the eigenvectors cost more than they save
_WORST_CONDITION = 1e5


def count(rates: LevelRates, environment: Environment, lowest: int, top: int) -> int:
    """How many levels from `lowest` up are worth solving in this way."""
    alike = not (rates.follow or rates.fixed_batch > 1 or rates.depends_on_mode or np.ptp(environment.arrivals))
    levels = min(top, int(environment.capacity.min()) * rates.slots) - lowest
    return levels if alike and levels >= _FEWEST_LEVELS and len(environment) >= _FEWEST_MODES else 0


@dataclass(frozen=True)
class LowLevels:
    right: Floats | Complexes
    left: Floats | Complexes
    returning: Floats
    """c D(A) of the level above them: what a spell below it does to the mode."""
    shapes: Complexes
    """For each level and eigenvalue: its part of the level above them, as a multiple of the part of eigenvalue 0."""
    logs: Floats
    """Of each level's chance, over that of the level above them."""

    def chances(self, above: Floats) -> tuple[Floats, float]:
        """Their chances, given those of the level `above`; and the factor that `above` needs, so that
        none overflows.
        """
        largest = max(0.0, float(self.logs.max()))
        found = ((above @ self.right) * self.shapes @ self.left).real
        return found * np.exp(self.logs - largest)[:, None], float(np.exp(-largest))


def solve(environment: Environment, rising: Floats, falling: Floats) -> LowLevels | None:
    """`rising` has each level's rate up, and `falling` that of the level above it down. None if A is
    ill-conditioned.
    """
    balance = np.sqrt(np.maximum(environment.chances, 1e-30))
    generator = environment.generator * balance[:, None] / balance
    if np.allclose(generator, generator.T, rtol=1e-11, atol=0.0):
        values, right = np.linalg.eigh(generator)
        left = right.T
    else:
        values, right = np.linalg.eig(generator)
        left = np.linalg.inv(right)
        if not np.linalg.norm(left, 1) * np.linalg.norm(right, 1) < _WORST_CONDITION * len(values):
            return None
    values[np.argmin(np.abs(values))] = 0.0
    right, left = right / balance[:, None], left * balance
    away = np.zeros_like(values)
    ratios = np.empty((len(rising), len(values)), dtype=values.dtype)
    for row, (up, down) in enumerate(zip(rising.tolist(), falling.tolist(), strict=True)):
        ratios[row] = up / (up + away - values)
        away = down * (away - values) / (up + away - values)
    shapes = np.cumprod(ratios[::-1], axis=0)[::-1]
    return LowLevels(
        right=np.asarray(right),
        left=np.asarray(left),
        returning=environment.conserve(np.ascontiguousarray((right * away @ left).real)),
        shapes=np.where(np.abs(shapes) > 1e-100, shapes, 0.0),
        logs=np.cumsum(np.log(falling / rising)[::-1])[::-1],
    )
