"""A fixed set of timers that always knows which rings first, for event loops with many servers.

It is a tournament tree: `times[timer]` is when each rings, and `winners[1]` is the earliest timer.
"""

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.simulation.compilation import compiled, inner


def make_calendar(first_times: Floats) -> tuple[Floats, Integers]:
    """`times` and `winners` for these timers. A timer that is not running is at infinity."""
    size = 1 << max(1, (len(first_times) - 1).bit_length())
    times = np.full(size, np.inf)
    times[: len(first_times)] = first_times
    winners = np.concatenate([np.zeros(size, dtype=np.int64), np.arange(size, dtype=np.int64)])
    while size > 1:
        left, right = winners[size : 2 * size : 2], winners[size + 1 : 2 * size : 2]
        winners[size // 2 : size] = np.where(times[right] < times[left], right, left)
        size //= 2
    return times, winners


@inner
def reschedule(times: Floats, winners: Integers, first: int, size: int, timer: int, time: float) -> None:
    """For one of several calendars that lie end to end. Its `size` timers start at `first`."""
    times[first + timer] = time
    node = timer + size
    while node > 1:
        rival = winners[2 * first + (node ^ 1)]
        rival_time = times[first + rival]
        timer = rival if rival_time < time else timer
        time = min(time, rival_time)
        node >>= 1
        winners[2 * first + node] = timer


@compiled
def schedule(times: Floats, winners: Integers, timer: int, time: float) -> None:
    reschedule(times, winners, 0, len(times), timer, time)
