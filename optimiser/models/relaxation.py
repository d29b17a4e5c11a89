"""How long a queue remembers its state. A simulation or an interval must be longer, to reach a steady state."""

import math

from optimiser.models.durations import Duration


def mean_residual(period: Duration) -> float:
    """What is left, on average, of a period that is found in progress."""
    return period.mean * (1 + period.scv) / 2


def queue_relaxation(step: float, load: float, room: float | None = None) -> float:
    """Of a queue that moves by one job in each `step` of time while it is busy, with `room` places to wait in."""
    steps = 1 / (1 - math.sqrt(load)) ** 2 if load < 1 else math.inf
    if room is not None:
        steps = min(steps, (room + 1) / max(abs(1 - load), 1 / (room + 1)))
    return step * steps
