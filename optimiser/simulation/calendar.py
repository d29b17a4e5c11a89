"""A fixed set of timers that always knows which rings first, for event loops with many servers.

It is a tournament tree: `times[timer]` is when each rings, and `winners[1]` is the earliest timer.
"""

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.simulation.compilation import compiled


def make_calendar(first_times: Floats) -> tuple[Floats, Integers]:
    """`times` and `winners` for these timers. A timer that is not running is at infinity."""
    size = 1 << max(1, (len(first_times) - 1).bit_length())
    times = np.full(size, np.inf)
    times[: len(first_times)] = first_times
    winners = np.concatenate([np.zeros(size, dtype=np.int32), np.arange(size, dtype=np.int32)])
    while size > 1:
        left, right = winners[size : 2 * size : 2], winners[size + 1 : 2 * size : 2]
        winners[size // 2 : size] = np.where(times[right] < times[left], right, left)
        size //= 2
    return times, winners


@compiled
def schedule(times: Floats, winners: Integers, timer: int, time: float) -> None:
    times[timer] = time
    node = timer + len(times)
    while node > 1:
        rival = winners[node ^ 1]
        timer = rival if times[rival] < time else timer
        time = times[timer]
        node >>= 1
        winners[node] = timer
