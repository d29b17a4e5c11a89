"""Solving y (D - A) = b for many diagonal matrices D at once, where A is an ordered environment's generator."""

import numpy as np
from scipy.linalg import lapack

from optimiser.arrays import Complexes
from optimiser.markov.environment import Environment


class Resolvent:
    """A is banded but for its redraws, which have low rank and are put back by the Woodbury identity."""

    def __init__(self, modes: Environment) -> None:
        banded, self._redraws = modes.generator, modes.redraws
        if self._redraws:
            jumps = self._redraws[0] @ self._redraws[1]
            banded = np.where(np.isclose(banded, jumps, rtol=1e-12, atol=0.0), 0.0, banded - jumps)
        rows, columns = np.nonzero(banded)
        self.width = int(np.abs(rows - columns).max(initial=0))
        self.band = np.zeros((2 * self.width + 1, len(banded)))
        self.band[self.width + columns - rows, rows] = -banded[rows, columns]  # of the transpose
        self._stacked: tuple[tuple[int, int], Complexes] = (0, 0), np.empty(0, dtype=complex)

    @property
    def work(self) -> int:
        """Of one solve, in multiplications."""
        return self.band.size * (self.width + 1 + (len(self._redraws[1]) if self._redraws else 0))

    def solve(self, start: int, diagonal: Complexes, right: Complexes) -> Complexes:
        """y on the modes from `start`. `diagonal` and `right` have a row for each system."""
        if not self._redraws:
            return np.asarray(self._banded(start, diagonal, right[None])[0])
        leaving, landing = self._redraws[0][start:], self._redraws[1][:, start:]
        sides = np.concatenate([right[None], np.broadcast_to(landing[:, None], (len(landing), *right.shape))])
        solved = self._banded(start, diagonal, sides)
        direct, landed = solved[0], solved[1:].transpose(1, 0, 2)
        again = np.eye(len(landing)) - landed @ leaving
        redrawn = np.linalg.solve(again.transpose(0, 2, 1), (direct @ leaving)[:, :, None])
        return np.asarray(direct + (redrawn.transpose(0, 2, 1) @ landed)[:, 0])

    def _banded(self, start: int, diagonal: Complexes, sides: Complexes) -> Complexes:
        """The systems are laid end to end as one, with a column for each of `sides`."""
        if not self.width or diagonal.shape[1] == 1:
            return sides / (diagonal + self.band[self.width, start:])
        if self._stacked[0] != (shape := (start, len(diagonal))):
            band = self.band[:, start:].astype(complex)
            for row in range(self.width):
                band[row, : self.width - row] = 0
            self._stacked = shape, np.tile(band, len(diagonal))
        stacked, width, columns = self._stacked[1], self.width, sides.reshape(len(sides), -1).T
        middle = stacked[width] + diagonal.ravel()
        # LAPACK is called directly because, on a few modes, the checks of solve_banded cost more than the solve.
        if width == 1:
            *_, solved, failed = lapack.zgtsv(stacked[2, :-1], middle, stacked[0, 1:], columns)
        else:
            room = np.empty((3 * width + 1, len(middle)), dtype=complex, order="F")
            room[width:], room[2 * width] = stacked, middle
            *_, solved, failed = lapack.zgbsv(width, width, room, columns, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("singular matrix")
        return np.asarray(solved.T.reshape(sides.shape))
