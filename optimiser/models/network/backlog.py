"""The fluid backlog of a closed network: q' = (target − q) / hub, held at or above 0.

With l stations alive the target is 1 − lμ/λ and hub is 1/λ (Abramov 2007, section 3). The paper restarts the equation
from a backlog β at the rate (1 − β)λ. The equation is linear, so the rate is λ wherever it starts.

Failures only raise the target, so a backlog that starts at 0 never falls. `peak`, `passage` and `level_at` need that.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats

_EMPTY: Floats = np.zeros(1)


class Stretch(NamedTuple):
    """The time between two failures, in each of n missions. Stretches come in order; the last ends the network."""

    target: float
    start: Floats
    end: Floats


def relax(backlog: ArrayLike, target: ArrayLike, elapsed: ArrayLike, hub: float) -> Floats:
    """The backlog after `elapsed` under one target. Below 0 it means that the queues have emptied."""
    return np.asarray(backlog - np.subtract(target, backlog) * np.expm1(np.divide(elapsed, -hub)))


def climb(backlog: ArrayLike, target: ArrayLike, level: float, hub: float) -> Floats:
    """The time to pass `level` under one target: 0 if it is passed already, infinite if the target is not above it."""
    room = np.subtract(target, level)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(room > 0, hub * np.log1p(np.maximum(np.subtract(level, backlog), 0.0) / room), np.inf)


def path(starts: Floats, targets: Floats, initial: float, times: Floats, hub: float) -> Floats:
    """The backlog at `times` in one mission, from `initial`, with `targets[i]` in force from `starts[i]` on."""
    corners = np.full(len(starts), initial)
    for place, elapsed in enumerate(np.diff(starts)):
        corners[place + 1] = max(0.0, float(relax(corners[place], targets[place], elapsed, hub)))
    place_of = np.searchsorted(starts, times, side="right") - 1
    return np.maximum(relax(corners[place_of], targets[place_of], times - starts[place_of], hub), 0.0)


def peak(stretches: Iterable[Stretch], hub: float) -> tuple[Floats, Floats]:
    """The backlog as the last station fails, and how long that station was alone."""
    backlog = alone = _EMPTY
    for target, start, end in stretches:
        alone = end - start
        backlog = relax(backlog, target, alone, hub)
    return backlog, alone


def passage(stretches: Iterable[Stretch], level: float, hub: float) -> tuple[Floats, Floats]:
    """When the backlog passes `level` or the last station fails, and when the first stretch ended."""
    backlog, passed, first = _EMPTY, _EMPTY + np.inf, None
    for target, start, end in stretches:
        first = end if first is None else first
        if target > level:
            # Later failures only hasten it, so each stretch gives a time that is too late unless it is the true one.
            passed = np.minimum(passed, start + climb(backlog, target, level, hub))
            if (passed <= end).all():
                break
        backlog = relax(backlog, target, end - start, hub)
    assert first is not None
    return np.minimum(passed, end), first


def level_at(stretches: Iterable[Stretch], time: float, hub: float) -> Floats:
    """The backlog at `time`, which is 1 once the last station has failed."""
    backlog = _EMPTY
    for target, start, end in stretches:
        backlog = relax(backlog, target, np.minimum(end, time) - np.minimum(start, time), hub)
        if (end > time).all():
            break
    return np.where(end > time, backlog, 1.0)
