"""How long a mixed pool has to be simulated. It needs no compiler, so a method can be chosen before any is loaded."""

from optimiser.models.estimation.run_length import events_needed, mean_residual, queue_relaxation, too_many_events
from optimiser.models.mixed.description import MixedDescription

MOST_SERVERS = 100_000


def obstacle(model: MixedDescription, max_events: int) -> str:
    """Why so many events are not enough to sample the failures; or nothing."""
    if not model.failing:
        return ""
    if model.pool.servers > MOST_SERVERS:
        return f"The simulator takes at most {MOST_SERVERS:,} servers."
    return too_many_events(events_needed(event_rate(model), relaxation_time(model), failure_rate(model)), max_events)


def failure_rate(model: MixedDescription) -> float:
    """Of the type that fails least often: a run has to see enough of each."""
    return min((each.failure_rate for each in model.failing.values()), default=0.0)


def event_rate(model: MixedDescription) -> float:
    if not model.failing:
        return model.arrival_rate
    return 2 * (model.arrival_rate + sum(each.failure_rate for each in model.failing.values()))


def relaxation_time(model: MixedDescription) -> float:
    """Roughly how long the pool remembers its state: a long job or repair, or the queue's own relaxation."""
    times = [each.service_time for each in model.in_use.values()]
    unevenness = max(1 + time.scv for time in times) / 2
    periods = [*times, *(each.repair_time for each in model.failing.values())]
    queue = queue_relaxation(unevenness / model.capacity, model.load, model.waiting_room)
    return max(queue, *map(mean_residual, periods))
