"""A cluster in the simulator's terms."""

import math

from optimiser.durations import NEVER
from optimiser.models.cluster.fields.capacity import Capacity
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.simulation.layout import Breakdowns, Group, JobClass, Layout, Source, Spell, Station, Traffic


def layout_of(model: ClusterDescription, capacity: Capacity | None = None) -> Layout:
    """With the model's own servers, or those of another `capacity`."""
    capacity, traffic, jobs = capacity or model.capacity, model.traffic.environment, model.jobs
    servers = Breakdowns(
        capacity.servers,
        capacity.uptime,
        capacity.repair_time,
        capacity.crews,
        capacity.fleet.down_chances if capacity.queues_for_repair else None,
    )
    zones = Breakdowns(sum(capacity.sizes.values()), capacity.zones.uptime, capacity.zones.repair_time)
    station = Station(
        [Group(servers, [each.service for each in jobs], zones if capacity.zones.fail else None)],
        slots=model.slots,
        waiting_room=math.inf if model.waiting_room is None else model.waiting_room,
        stretches=model.stretches,
        preempts=model.preempt,
    )
    source = Source(
        rate=model.rate if model.has_load else 0.0,
        batch_size=model.mean_batch,
        batch_is_fixed=model.has_fixed_batches,
        users=model.users or 0,
        think_time=model.think_time or NEVER,
        traffic=Traffic(traffic.arrivals, traffic.generator, traffic.chances),
    )
    priorities = sorted({each.priority for each in jobs})
    classes = [JobClass(each.share, priorities.index(each.priority), each.patience) for each in jobs]
    return Layout(source, [station], classes, [Spell(each.down, each.share, each.lasts) for each in capacity.spells])
