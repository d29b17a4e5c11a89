"""The fluid backlog that overloads leave, carried from each stretch of a history into the next."""

import math
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.models.cluster.transient.replay.timeline import area
from optimiser.simulation.compilation import compiled

_MOST_PIECES, _USUAL_PIECES = 200_000, 16
_LONG = 20  # times the time that a queue takes to fill
_PLAINLY = 5  # times a queue's own random swings


class Stretches(NamedTuple):
    """Times in which neither the arrival rate nor the capacity changes. Both are in jobs a second."""

    starts: Floats
    lengths: Floats
    arrivals: Floats
    capacity: Floats


class Backlog(NamedTuple):
    """`held` is the time at the start of each stretch that has a backlog. The rest describe pieces of those times."""

    held: Floats
    stretch: np.ndarray
    starts: Floats
    lengths: Floats
    queue: Floats
    """The mean number of jobs waiting."""
    waits: Floats
    """Of a job that arrives at the start of the piece (row 0) and at its end (row 1), if it stays."""
    dropped: Floats
    """The share of its jobs."""


def carry(stretches: Stretches, room: float, abandon: float, full_capacity: float) -> Backlog:
    """The queue follows q' = arrivals - capacity - `abandon` q, between 0 and `room`. Afterwards all servers work."""
    starts, lengths, arrivals, capacity = stretches
    drift = arrivals - capacity
    opening, held = np.empty(len(starts)), np.empty(len(starts))
    _follow(lengths, drift, room, abandon, opening, held)
    held[_settles(stretches, room, abandon)] = 0.0
    count = max(1, min(_USUAL_PIECES, _MOST_PIECES // max(1, int(np.count_nonzero(held)))))
    stretch = np.repeat(np.flatnonzero(held), count)
    step = held[stretch] / count
    offsets = step * (np.arange(len(stretch)) % count + np.array([[0.0], [1.0]]))
    aged = -np.expm1(-abandon * offsets) / abandon if abandon else offsets
    free = opening[stretch] * np.exp(-abandon * offsets) + drift[stretch] * aged
    # At the very edge of overload nothing builds up on average, but the queue still wanders as a random walk does.
    wander = np.where(drift[stretch] >= 0, 0.75 * np.sqrt(arrivals[stretch] * aged.max(axis=0, initial=0.0)), 0.0)
    queue = np.minimum(np.maximum(free, wander), room)
    past = np.clip((free.max(axis=0, initial=0.0) - room) / np.maximum(np.abs(free[1] - free[0]), 1e-300), 0, 1)
    spilled = np.maximum(drift[stretch] - abandon * queue[1], 0) / np.maximum(arrivals[stretch], 1e-300)
    serving = np.where(capacity > 0, capacity, full_capacity)[stretch]
    ahead = serving * np.log1p(abandon * queue / serving) / abandon if abandon else queue
    waits = _time_to_serve(stretches, full_capacity, starts[stretch] + offsets, ahead)
    return Backlog(held, stretch, starts[stretch] + offsets[0], step, queue.mean(axis=0), waits, past * spilled)


def _settles(stretches: Stretches, room: float, abandon: float) -> Mask:
    """The overloads that a room or impatience soon brings to a steady state, which then describes them better."""
    _, lengths, arrivals, capacity = stretches
    drift = np.maximum(arrivals - capacity, 1e-300)
    if room == math.inf and not abandon:
        return np.zeros(len(drift), dtype=bool)
    with np.errstate(over="ignore"):
        level = np.minimum(room, drift / abandon if abandon else math.inf)
        swings = np.minimum(arrivals / drift, np.sqrt(arrivals / abandon) if abandon else math.inf)
        return np.asarray((arrivals >= capacity) & ((lengths > _LONG * level / drift) | (level < _PLAINLY * swings)))


def _time_to_serve(stretches: Stretches, full_capacity: float, moments: Floats, jobs: Floats) -> Floats:
    edges = np.append(stretches.starts, stretches.starts[-1] + stretches.lengths[-1])
    rates = np.append(stretches.capacity, full_capacity)
    served = area(edges, rates, edges)
    wanted = area(edges, rates, moments) + jobs
    place = np.searchsorted(served, wanted, "right") - 1  # past any stretch in which nothing is served
    return np.asarray(np.maximum(edges[place] + (wanted - served[place]) / rates[place] - moments, 0.0))


@compiled
def _follow(lengths: Floats, drift: Floats, room: float, abandon: float, opening: Floats, held: Floats) -> None:
    queue = 0.0
    for place in range(len(lengths)):
        opening[place], time = queue, lengths[place]
        if drift[place] < 0:
            emptying = math.log1p(-abandon * queue / drift[place]) / abandon if abandon else -queue / drift[place]
            time = min(time, emptying)
        held[place] = time
        aged = -math.expm1(-abandon * time) / abandon if abandon else time
        queue = 0.0 if time < lengths[place] else min(room, queue * math.exp(-abandon * time) + drift[place] * aged)
