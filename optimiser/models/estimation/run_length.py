"""How long a queue remembers its state. A simulation or an interval must be longer, to reach a steady state."""

import math

from optimiser.durations import Duration

REPLICATIONS = 20
MIN_FAILURES = 1000
RELAXATION_TIMES = 50
RARE_FAILURES = "Failures are so rare or so long beside jobs"


def mean_residual(period: Duration) -> float:
    """What is left, on average, of a period that is found in progress."""
    return period.mean * (1 + period.scv) / 2


def queue_relaxation(step: float, load: float, room: float | None = None) -> float:
    """Of a queue that moves by one job in each `step` of time while it is busy, with `room` places to wait in."""
    steps = 1 / (1 - math.sqrt(load)) ** 2 if load < 1 else math.inf
    if room is not None:
        steps = min(steps, (room + 1) / max(abs(1 - load), 1 / (room + 1)))
    return step * steps


def trusted_length(relaxation_time: float, failure_rate: float) -> float:
    """The simulated time that each replication needs, to forget its start and to see its share of enough failures."""
    for_failures = 1.5 * MIN_FAILURES / (REPLICATIONS * failure_rate) if failure_rate else 0.0
    return max(RELAXATION_TIMES * relaxation_time, for_failures)


def events_needed(event_rate: float, relaxation_time: float, failure_rate: float) -> float:
    return REPLICATIONS * event_rate * trusted_length(relaxation_time, failure_rate)


def too_many_events(needed: float, max_events: int, cause: str = RARE_FAILURES) -> str:
    """A sentence that says how many events are `needed` and why; or nothing, if `max_events` are enough."""
    if needed <= max_events:
        return ""
    rounded = float(f"{needed:.1e}")
    return f"{cause} that a simulation would need about {rounded:,.0f} events."
