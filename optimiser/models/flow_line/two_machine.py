"""The continuous-flow line of two machines, each with several modes of failure.

A machine takes a time τ for each part, and fails in mode j f_j times a part, for an exponential time with rate r_j.
Inside the buffer the density is a sum of terms exp(λx), one for each root a of

    τ_up + Σ f_j / (r_j + a) = τ_down + Σ g_k / (s_k − a) = T,    with λ = −aT.

The roots are real, and lie between the poles. So the cost does not depend on the size of the buffer. See Gershwin,
"Manufacturing Systems Engineering", for one mode, and Levantesi, Matta and Tolio for several.

A machine is an array of shape (2, 1 + modes). Row LOST has τ and then each mode's time down per part, f_j / r_j. Row
LENGTH has each of those times the root of a stop's mean length, so that adding two machines merges their modes.
"""

import math
from typing import NamedTuple

import numpy as np

from optimiser.models.kit import Floats, Integers
from optimiser.models.simulation_kit import compiled

LOST, LENGTH = range(2)
UP, DOWN = range(2)
CYCLE, STARVED, BLOCKED = range(3)
"""What is found of a two-machine line: its time per part, and each machine's idle time per part."""
_NEGLIGIBLE = 1e-13
_LEAST_GAP = 1e-9
_POLE, _WEIGHT, _ORIGIN, _OFFSET, _AT_EMPTY, _AT_FULL, _EXPONENT, _AREA, _DENSITY = range(9)


class Workspace(NamedTuple):
    """Compiled code may not allocate."""

    terms: Floats
    slots: Integers
    matrix: Floats
    idle: Floats
    """For UP the downstream machine's starving, and for DOWN the upstream one's blocking, laid out as a machine."""
    full: Floats
    """The chance that the buffer is full."""

    @classmethod
    def of(cls, modes: int) -> "Workspace":
        most = 2 * modes
        return cls(
            terms=np.zeros((9, most)),
            slots=np.zeros(most, dtype=np.int64),
            matrix=np.zeros((most + 1, most + 2)),
            idle=np.zeros((2, 2, 1 + modes)),
            full=np.zeros(1),
        )


@compiled
def solve(up: Floats, down: Floats, size: float, found: Floats, work: Workspace) -> None:
    """Fills `found` and `work.idle`. Everything is scaled so that one part flows, which makes each mass a time."""
    terms, matrix = work.terms, work.matrix
    scale = up[LOST].sum() + down[LOST].sum()
    ups = _add_poles(up, UP, 0, _NEGLIGIBLE * scale, work)
    count = _add_poles(down, DOWN, ups, _NEGLIGIBLE * scale, work)
    gap = up[LOST, 0] - down[LOST, 0]
    gap = math.copysign(max(abs(gap), _LEAST_GAP * scale), gap)  # equal speeds are the limit of unequal ones
    for term in range(count):
        origin, offset = _root(terms, count, term, gap)
        # T is taken from the side whose poles are further from the root, where less cancels.
        period = down[LOST, 0] if origin < 0 else up[LOST, 0]
        for pole in range(count):
            if (terms[_POLE, pole] < 0) != (origin < 0):
                share = terms[_WEIGHT, pole] / (origin - terms[_POLE, pole] + offset)
                period += share if pole < ups else -share
        terms[_EXPONENT, term] = -(origin + offset) * period
        at_empty, at_full, area = _integrals(terms[_EXPONENT, term], size)
        for pole in range(count):
            edge = at_full if pole < ups else -at_empty
            matrix[pole, term] = edge * offset / (origin - terms[_POLE, pole] + offset)
        matrix[count, term] = offset * period * area
        terms[_ORIGIN, term], terms[_OFFSET, term] = origin, offset
        terms[_AT_EMPTY, term], terms[_AT_FULL, term] = at_empty, at_full
        terms[_AREA, term], terms[_DENSITY, term] = area, offset * period**2
    # The last unknown is the flow while the faster machine is held to the pace of the slower, at one end of the buffer.
    for pole in range(count):
        matrix[pole, count] = -1.0 if (pole >= ups) == (gap > 0) else 0.0
        matrix[pole, count + 1] = 0.0
    matrix[count, count] = matrix[count, count + 1] = 1.0
    _eliminate(matrix, count + 1)
    paced = max(0.0, matrix[count, count + 1])
    _idle_times(ups, count, paced, gap, work)
    found[STARVED], found[BLOCKED] = work.idle[UP, LOST].sum(), work.idle[DOWN, LOST].sum()
    at_pace = paced * min(up[LOST, 0], down[LOST, 0])
    found[CYCLE] = at_pace + found[STARVED] + found[BLOCKED]
    for term in range(count):
        terms[_DENSITY, term] *= matrix[term, count + 1]
        found[CYCLE] += terms[_DENSITY, term] * terms[_AREA, term]
    for term in range(terms.shape[1]):
        terms[_DENSITY, term] = terms[_DENSITY, term] / found[CYCLE] if term < count else 0.0
    work.full[0] = (found[BLOCKED] + (at_pace if gap < 0 else 0.0)) / found[CYCLE]


@compiled
def excess(level: float, size: float, work: Workspace) -> float:
    """The mean amount by which the buffer is above `level`, in the line that was solved last."""
    above = max(0.0, size - level)
    found = above * work.full[0]
    for term in range(work.terms.shape[1]):
        exponent = work.terms[_EXPONENT, term]
        z = abs(exponent) * above
        moment = above**2 * (0.5 - z / 3 if z < 1e-4 else (-math.expm1(-z) - z * math.exp(-z)) / z**2)
        if exponent < 0:
            found += work.terms[_DENSITY, term] * math.exp(exponent * level) * moment
        else:
            found += work.terms[_DENSITY, term] * (above * _integrals(exponent, above)[2] - moment)
    return float(found)


@compiled
def _add_poles(machine: Floats, side: int, count: int, least: float, work: Workspace) -> int:
    """Appends −r_j or s_k in rising order. The modes come shortest first."""
    modes = machine.shape[1] - 1
    for place in range(modes):
        slot = 1 + place if side == UP else modes - place
        if machine[LOST, slot] > least:
            rate = (machine[LOST, slot] / machine[LENGTH, slot]) ** 2
            work.terms[_POLE, count] = -rate if side == UP else rate
            work.terms[_WEIGHT, count] = machine[LOST, slot] * rate
            work.slots[count] = slot
            count += 1
    return count


@compiled
def _root(terms: Floats, count: int, term: int, gap: float) -> tuple[float, float]:
    """A root of gap + Σ w / (a − pole), as its nearest pole and the offset from it, which keeps a tiny offset exact.

    The offset times the function is concave, so Newton's method closes in from the far side without fail.
    """
    if term == count - 1:
        nearest = 0 if gap > 0 else term
        offset = -terms[_WEIGHT, :count].sum() / gap
    else:
        offset = (terms[_POLE, term + 1] - terms[_POLE, term]) / 2
        halfway = gap
        for pole in range(count):
            halfway += terms[_WEIGHT, pole] / (terms[_POLE, term] - terms[_POLE, pole] + offset)
        nearest, offset = (term, offset) if halfway < 0 else (term + 1, -offset)
    origin = terms[_POLE, nearest]
    for _ in range(200):
        rest, slope = gap, 0.0
        for pole in range(count):
            if pole != nearest:
                inverse = 1 / (origin - terms[_POLE, pole] + offset)
                rest += terms[_WEIGHT, pole] * inverse
                slope -= terms[_WEIGHT, pole] * inverse * inverse
        before, offset = offset, (offset * offset * slope - terms[_WEIGHT, nearest]) / (rest + offset * slope)
        if abs(offset - before) <= 1e-7 * abs(offset):  # the next step would be about the square of this
            break
    return origin, offset


@compiled
def _integrals(exponent: float, size: float) -> tuple[float, float, float]:
    """Of exp(exponent × x) scaled to peak at 1: its values at 0 and at `size`, and its area."""
    z = abs(exponent) * size
    far = math.exp(-z)
    area = size * (1 - z / 2 + z * z / 6) if z < 1e-4 else (1 - far) / abs(exponent)
    return (1.0, far, area) if exponent < 0 else (far, 1.0, area)


@compiled
def _eliminate(matrix: Floats, size: int) -> None:
    """Gaussian elimination with partial pivoting. Column `size` is the right-hand side, and becomes the solution."""
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        for other in range(column, size + 1):
            matrix[column, other], matrix[pivot, other] = matrix[pivot, other], matrix[column, other]
        for row in range(column + 1, size):
            factor = matrix[row, column] / matrix[column, column]
            for other in range(column + 1, size + 1):
                matrix[row, other] -= factor * matrix[column, other]
    for row in range(size - 1, -1, -1):
        for other in range(row + 1, size):
            matrix[row, size] -= matrix[row, other] * matrix[other, size]
        matrix[row, size] /= matrix[row, row]


@compiled
def _idle_times(ups: int, count: int, paced: float, gap: float, work: Workspace) -> None:
    """The masses at the ends of the buffer. Each is the flow into it times the mean length of the stop."""
    terms = work.terms
    work.idle[:] = 0.0
    work.idle[UP if gap > 0 else DOWN, LOST, 0] = paced * abs(gap)
    for pole in range(count):
        side = UP if pole < ups else DOWN
        flow = paced if (side == UP) == (gap > 0) else 0.0
        for term in range(count):
            edge = terms[_AT_EMPTY, term] if side == UP else -terms[_AT_FULL, term]
            distance = terms[_ORIGIN, term] - terms[_POLE, pole] + terms[_OFFSET, term]
            flow += work.matrix[term, count + 1] * edge * terms[_OFFSET, term] / distance
        length = 1 / abs(terms[_POLE, pole])
        lost = max(0.0, flow) * terms[_WEIGHT, pole] * length
        work.idle[side, LOST, work.slots[pole]] = lost
        work.idle[side, LENGTH, work.slots[pole]] = lost * math.sqrt(length)
