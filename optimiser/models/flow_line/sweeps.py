"""The iteration of a decomposition: sweeps along a row of two-machine lines, until they agree."""

import math
from typing import NamedTuple

import numpy as np

from optimiser.models.flow_line.two_machine import CYCLE, DOWN, LENGTH, LOST, UP, Workspace, excess, solve
from optimiser.models.kit import Floats
from optimiser.models.simulation_kit import compiled

PLACES, UNEVEN, SPARE, SPARE_AHEAD = range(4)
"""The columns of `fluid.room`."""
_PLACES_SHRINK, _UNEVEN_SHRINK, _SPARE_SHRINK, _TRAVEL = 0.58, 0.17, 0.4, 0.17
"""Fitted, as in `fluid`. Idle time that is passed along the line comes in clusters, against which a buffer does less
than against stops at random. It also takes a cycle to pass each station, which acts as a little more room."""
_STRIDE, _PATIENCE = 3, 60
LOOSEST = 1e-4
"""A slow iteration settles for ever less than its tolerance, but never for a spread above this."""


class Row(NamedTuple):
    """Buffer i lies between `ups[i]`, which stands for `own[i]` and all before it, and `downs[i]`, which stands for
    `own[i + 1]` and all after it.
    """

    own: Floats
    room: Floats
    ups: Floats
    downs: Floats
    found: Floats

    @classmethod
    def of(cls, own: Floats, room: Floats) -> "Row":
        return cls(own, room, own[:-1].copy(), own[1:].copy(), np.zeros((len(room), 3)))


def converge(row: Row, work: Workspace, most: int, tolerance: float) -> float:
    """Returns the relative spread of the throughputs that is left.

    Between two bottlenecks that are nearly alike the sweeps creep along one direction, so this leaps ahead along it.
    """
    lost, reach, leapt_at = row.downs[:, LOST], 4.0, math.inf
    before, last_step = lost.copy(), np.zeros_like(lost)
    for done in range(0, most, _STRIDE):
        enough = max(tolerance, min(LOOSEST, tolerance * (done / _PATIENCE) ** 2))
        if not (spread := repeat(row, work, _STRIDE, enough)) > enough:
            break
        step = lost - before
        along, size, last_size = (float(np.vdot(*pair)) for pair in ((step, last_step), (step,) * 2, (last_step,) * 2))
        last_step = step
        if along > 0.97 * math.sqrt(size * last_size):
            if spread > 1.01 * leapt_at:  # the last leap did harm
                reach = max(1.0, reach / 8)
            decay, leapt_at = along / last_size, spread
            leap = min(reach, decay / (1 - decay)) if decay < 1 else reach
            reach *= 2 if leap == reach else 1
            ahead = np.maximum(lost + leap * step, (lost + row.own[1:, LOST]) / 2)
            row.downs[:, LENGTH] *= ahead / np.maximum(lost, 1e-300)
            lost[:], last_step = ahead, np.zeros_like(lost)
        before = lost.copy()
    return spread


@compiled
def repeat(row: Row, work: Workspace, most: int, tolerance: float) -> float:
    """Down the line and back, `most` times. Each machine takes on the idle time that its other neighbour causes it."""
    last, spread = len(row.room) - 1, math.inf
    for _ in range(most):
        for step in range(2 * last + 1):
            line = min(step, 2 * last - step)
            solve(row.ups[line], row.downs[line], sum(_sizes(row, line)), row.found[line], work)
            for part in range(2):
                for slot in range(row.own.shape[2]):
                    if step < last:
                        row.ups[line + 1, part, slot] = row.own[line + 1, part, slot] + work.idle[UP, part, slot]
                    elif line:
                        row.downs[line - 1, part, slot] = row.own[line, part, slot] + work.idle[DOWN, part, slot]
        shortest, longest = math.inf, 0.0
        for cycle in row.found[:, CYCLE]:
            shortest, longest = np.minimum(shortest, cycle), np.maximum(longest, cycle)  # these pass a NaN on
        spread = 1 - shortest / longest
        if not spread > tolerance:
            break
    return spread


@compiled
def fill(row: Row, work: Workspace, buffers: Floats, queues: Floats) -> None:
    """The mean parts in each buffer, of `buffers` places. The bottom of the level stands for parts on machines."""
    for line in range(len(queues)):
        if buffers[line]:
            places, uneven, spare = _sizes(row, line)
            size, span = places + uneven + spare, places + buffers[line] - row.room[line, PLACES]
            solve(row.ups[line], row.downs[line], size, row.found[line], work)
            bottom = uneven * (1 - excess(0.0, size, work) / size)
            bottom += spare * row.room[line, SPARE_AHEAD] / max(row.room[line, SPARE], 1e-300)
            share = (excess(bottom, size, work) - excess(bottom + span, size, work)) / span
            queues[line] = buffers[line] * min(1.0, max(0.0, share))


@compiled
def _sizes(row: Row, line: int) -> tuple[float, float, float]:
    """The room that its places, its uneven cycles and its spare machines give, in the middle of this line."""
    starved = 1 - row.own[line, LOST].sum() / row.ups[line, LOST].sum()
    blocked = 1 - row.own[line + 1, LOST].sum() / row.downs[line, LOST].sum()
    idle, uneven = starved + blocked, row.room[line, UNEVEN]
    places = row.room[line, PLACES] * math.exp(-_PLACES_SHRINK * idle)
    uneven = uneven * math.exp(-_UNEVEN_SHRINK * idle - starved * blocked) + _TRAVEL * idle * (1 - uneven)
    spare = row.room[line, SPARE] * math.exp(-_SPARE_SHRINK * idle)
    return max(places, -uneven - spare), uneven, spare
