"""The surroundings of a queue: a Markov chain of modes, each with a capacity and an arrival rate.

Failures, repairs and changes of traffic are all moves between modes. The solvers in `qbd` take any environment, so
independent causes combine by multiplying their environments.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimiser.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Environment:
    """Every array has one entry, or one row and column, for each of the m modes.

    The modes may be written in another basis than the states themselves, such as orthogonal polynomials. Then only
    some modes carry probability, which is what `ones` and `anchors` record.
    """

    generator: Floats
    chances: Floats
    """The stationary chance of each mode's anchor."""
    capacity: NDArray[Any]
    """The servers that work."""
    arrivals: Floats
    """The factor on the arrival rate."""
    ones: Floats
    """The vector that sums a distribution: all ones in an ordinary chain."""
    anchors: Integers
    """For each mode, the one that carries probability for it: itself in an ordinary chain."""
    factors: tuple["Environment", "Environment"] | None = None
    """The two environments whose product this is."""
    redraws: tuple[Floats, Floats] | None = None
    """L (m, r) and R (r, m), where L R is the part of the generator that jumps far: a move that forgets the mode.
    What is left is banded, which makes waiting times far quicker.
    """

    @classmethod
    def chain(cls, moves: Floats, chances: Floats, capacity: ArrayLike = 1, arrivals: ArrayLike = 1.0) -> "Environment":
        """An ordinary chain, from the rates of its `moves`. Their diagonal is ignored."""
        size = len(chances)
        environment = cls(
            generator=np.array(moves, dtype=float),
            chances=chances,
            capacity=np.full(size, capacity),
            arrivals=np.full(size, arrivals, dtype=float),
            ones=np.ones(size),
            anchors=np.arange(size),
        )
        environment.conserve(environment.generator)
        return environment

    @classmethod
    def steady(cls, capacity: int = 1) -> "Environment":
        """One mode that never ends."""
        return cls.chain(np.zeros((1, 1)), np.ones(1), capacity)

    @classmethod
    def birth_death(cls, rising: Floats, falling: Floats, chances: Floats, capacity: ArrayLike = 1) -> "Environment":
        """`rising[k]` leads from mode k to k + 1, and `falling[k]` back."""
        return cls.chain(np.diag(rising, 1) + np.diag(falling, -1), chances, capacity)

    def __len__(self) -> int:
        return len(self.chances)

    def __mul__(self, other: "Environment") -> "Environment":
        """Two independent chains as one, whose capacities and arrival factors multiply.

        The mode of `other` changes fastest along the result.
        """
        a, b = len(self), len(other)
        generator = np.zeros((a, b, a, b))
        generator[:, range(b), :, range(b)] = self.generator
        generator[range(a), :, range(a), :] += other.generator
        return Environment(
            generator=generator.reshape(a * b, a * b),
            chances=np.outer(self.chances, other.chances).ravel(),
            capacity=np.outer(self.capacity, other.capacity).ravel(),
            arrivals=np.outer(self.arrivals, other.arrivals).ravel(),
            ones=np.outer(self.ones, other.ones).ravel(),
            anchors=np.add.outer(b * self.anchors, other.anchors).ravel(),
            factors=(self, other),
        )

    def with_rates(self, capacity: ArrayLike, arrivals: ArrayLike) -> "Environment":
        """The same chain with another capacity and arrival factor in each mode."""
        size = len(self)
        return replace(self, capacity=np.full(size, capacity), arrivals=np.full(size, arrivals), factors=None)

    def mean(self, values: NDArray[Any]) -> float:
        """The long-run average of a quantity that has these values in the modes."""
        return float((self.chances * values) @ self.ones)

    def conserve(self, matrix: Floats) -> Floats:
        """Make `matrix @ ones` exactly zero, in place. In an ordinary chain this takes the diagonal from row sums."""
        rows = np.arange(len(matrix))
        matrix[rows, self.anchors] = 0.0
        matrix[rows, self.anchors] = -(matrix @ self.ones)
        return matrix

    def null_vector(self, matrix: Floats) -> Floats:
        """The distribution v with v `matrix` = 0, for a matrix that conserves probability."""
        pivot, system = self.anchors[np.argmax(self.chances)], matrix.copy()
        system[:, pivot] = self.ones
        return np.linalg.solve(system.T, np.eye(1, len(self), pivot)[0])

    @cached_property
    def service_side(self) -> tuple["Environment", Integers]:
        """All that a job depends on once it has arrived, in order of falling capacity, and each mode's place in it.

        A factor that changes only the arrivals is left out.
        """
        kept, places = self._without_traffic()
        order = np.argsort(-kept.capacity, kind="stable")
        rank = np.argsort(order)
        ordered = Environment(
            generator=kept.generator[np.ix_(order, order)],
            chances=kept.chances[order],
            capacity=kept.capacity[order],
            arrivals=kept.arrivals[order],
            ones=kept.ones[order],
            anchors=rank[kept.anchors[order]],
            redraws=kept.redraws and (kept.redraws[0][order], kept.redraws[1][:, order]),
        )
        return ordered, rank[places]

    @cached_property
    def service_generator(self) -> Floats:
        """The generator with every factor that changes only the arrivals held still."""
        if self._only_traffic:
            return np.zeros_like(self.generator)
        if self.factors is None:
            return self.generator
        first, second = (replace(factor, generator=factor.service_generator) for factor in self.factors)
        return (first * second).generator

    @property
    def _only_traffic(self) -> bool:
        return not np.ptp(self.capacity) and bool(self.ones.all())

    def _without_traffic(self) -> tuple["Environment", Integers]:
        if self._only_traffic:
            return Environment.steady(self.capacity[0]), np.zeros(len(self), dtype=int)
        if self.factors is None:
            return self, np.arange(len(self))
        (first, rows), (second, columns) = (factor._without_traffic() for factor in self.factors)
        both = first * second
        if 1 in (len(first), len(second)):
            both = replace(both, redraws=first.redraws or second.redraws)
        return both, np.add.outer(len(second) * rows, columns).ravel()
