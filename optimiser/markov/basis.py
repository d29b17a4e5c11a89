"""What conserves probability in a chain of modes, whichever basis the modes are written in."""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers


@dataclass(frozen=True)
class Basis:
    ones: Floats
    """The vector that sums a distribution."""
    anchors: Integers
    """For each mode, a mode that carries probability and stands for it."""

    @staticmethod
    def plain(size: int) -> "Basis":
        return Basis(np.ones(size), np.arange(size))

    def conserve(self, matrix: Floats) -> Floats:
        """Make `matrix @ ones` exactly zero, in place. In a plain chain this takes the diagonal from the row sums."""
        rows = np.arange(len(matrix))
        matrix[rows, self.anchors] = 0.0
        matrix[rows, self.anchors] = -(matrix @ self.ones)
        return matrix
