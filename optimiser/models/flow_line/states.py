"""The states of a line's Markov chain: how many there are, what solving it would cost, and the list of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimiser.models.kit import Integers

MOST_STATES = 250_000
HELD, DOWN, BLOCKED = range(3)
"""A station's state: the parts in its buffer and on its machines, the machines down, and the machines blocked."""


class Shape(NamedTuple):
    """What the states of a station depend on."""

    machines: int
    buffer: int
    fails: bool
    always_full: bool
    """It is the first station of a line that never starves."""

    @property
    def room(self) -> int:
        return self.machines + (0 if self.always_full else self.buffer)

    @property
    def levels(self) -> range:
        return range(self.room if self.always_full else 0, self.room + 1)

    def ways(self, loaded: int, may_block: bool) -> int:
        """In how many ways `loaded` machines can be working, down or blocked."""
        return math.comb(loaded + self.fails + may_block, loaded)


def count(shapes: Sequence[Shape]) -> int:
    """From the end of the line backwards. A machine can be blocked only if the next station is full."""
    full, not_full = 0, 1
    for shape in reversed(shapes):
        m, ends = shape.machines, ((full, True), (not_full, False))
        full = sum(tails * shape.ways(m, may_block) for tails, may_block in ends)
        # The ways for 0 to m - 1 loaded machines add up to one binomial coefficient.
        part_loaded = sum(tails * math.comb(m + shape.fails + may_block, m - 1) for tails, may_block in ends)
        not_full = 0 if shape.always_full else part_loaded + shape.buffer * full
    return full + not_full


def is_narrow(shapes: Sequence[Shape]) -> bool:
    """Whether elimination beats iteration. Its cost grows with the states across the longest buffer, not along it."""
    length = max(len(shape.levels) for shape in shapes)
    return count(shapes) / length <= max(150, 12 * length)


def effort(shapes: Sequence[Shape]) -> float:
    """Roughly the milliseconds that an exact solve takes; infinite past the limit."""
    size, length = count(shapes), max(len(shape.levels) for shape in shapes)
    if size > MOST_STATES:
        return math.inf
    return 1.5 + size * (0.003 + (size / length / 45_000 if is_narrow(shapes) else 0.002 + length / 4000))


def enumerate_states(shapes: Sequence[Shape]) -> Integers:
    """Shape (states, stations, 3), in lexicographic order."""
    tails = np.zeros((1, 0, 3), dtype=np.int32)
    next_full = np.zeros(1, dtype=bool)
    for shape in reversed(shapes):
        own = np.array(
            [
                (held, down, blocked)
                for held in shape.levels
                for down in range(min(held, shape.machines) + 1 if shape.fails else 1)
                for blocked in range(min(held, shape.machines) - down + 1 if next_full.any() else 1)
            ],
            dtype=np.int32,
        )
        heads, rests = np.nonzero((own[:, BLOCKED] == 0)[:, None] | next_full)
        tails = np.concatenate([own[heads, None], tails[rests]], axis=1)
        next_full = tails[:, 0, HELD] == shape.room
    return tails
