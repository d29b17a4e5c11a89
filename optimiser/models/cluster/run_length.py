"""How long a cluster has to be simulated. It needs no compiler, so a method can be chosen before any is loaded."""

import math

from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.estimation.run_length import (
    RARE_FAILURES,
    events_needed,
    mean_residual,
    queue_relaxation,
    too_many_events,
)

LIMITS = {"servers": 100_000, "users": 1_000_000}
_FULLEST = 0.999  # of a pool whose true load is not known, and may be below 1


def obstacle(model: ClusterDescription, max_events: int) -> str:
    """Why so many events are not enough for a simulation that can be trusted; or nothing."""
    for name, most in LIMITS.items():
        if (getattr(model, name) or 0) > most:
            return f"The simulator takes at most {most:,} {name}."
    if not model.mean_working:
        return "No server works."
    cause = RARE_FAILURES if model.capacity.varies else "The queue changes so slowly"
    return too_many_events(_needed(model), max_events, cause)


def _needed(model: ClusterDescription) -> float:
    return events_needed(event_rate(model), relaxation_time(model), failure_rate(model))


def failure_rate(model: ClusterDescription) -> float:
    return model.mean_working * model.capacity.uptime.rate


def event_rate(model: ClusterDescription) -> float:
    jobs = model.rate / max(1.0, model.load) if model.users else model.rate
    return 2 * (jobs + failure_rate(model)) + _switch_rate(model)


def _switch_rate(model: ClusterDescription) -> float:
    """Events in a unit of time, of the traffic, the zones and the spells."""
    capacity, traffic = model.capacity, model.traffic.environment
    failures = (
        spell.share * (1 - spell.down) * capacity.failure_rate(place) for place, spell in enumerate(capacity.spells, 1)
    )
    spells = sum(spell.share / spell.lasts for spell in capacity.spells) + capacity.servers * sum(failures)
    return 2 * (spells + model.zones.count * model.zones.uptime.rate) - traffic.mean(traffic.generator.diagonal())


def relaxation_time(model: ClusterDescription) -> float:
    """Roughly how long the cluster remembers its state, or takes to meet each spell, zone failure and traffic level."""
    capacity, traffic = model.capacity, model.traffic.environment
    times = [spell.lasts / spell.share for spell in model.bad_spells]
    if model.fails:
        times.append(mean_residual(capacity.repair_time))
    if model.zones.fail:
        times += [model.zones.uptime.mean / model.zones.count, mean_residual(model.zones.repair_time)]
    if len(traffic) > 1:
        times += (-1 / (traffic.chances * traffic.generator.diagonal())).tolist()
    if model.has_load:
        job = mean_residual(model.service) * model.server_time * model.slots / model.service.mean
        step = job * model.mean_batch / (model.mean_working * model.slots)
        room = min(filter(lambda size: size is not None, (model.waiting_room, model.users)), default=None)  # type: ignore[type-var]
        queue = queue_relaxation(
            step, model.load if room is not None or model.impatient else min(model.load, _FULLEST), room
        )
        longest = max(each.patience.mean for each in model.jobs)
        thinking = mean_residual(model.think_time) if model.users and model.think_time else 0.0
        times += [
            job,
            min(queue, longest if longest < math.inf or not model.impatient else step / (1 - _FULLEST) ** 2),
            thinking,
        ]
    return max(times, default=0.0)
