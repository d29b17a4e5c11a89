"""How a system is best simulated, and for how long. The planner asks before any compiler is loaded."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from optimiser.simulation.layout import Breakdowns, Layout
from optimiser.simulation.rare.states import FILLING, Allocation, States
from optimiser.simulation.timescales import CELL_EVENTS, SETTLING, STRETCH_EVENTS, Pool, mean_residual

REPLICATIONS = 20
MIN_FAILURES = 1000
RELAXATION_TIMES = 50
RAREST = 1e-13
"""States of a fleet down to this chance can move a mean, since a repair may last a billion jobs."""
MOST_SERVERS, MOST_SLOTS, MOST_USERS = 100_000, 1_000_000, 1_000_000
_QUICK = 3_000_000
"""A plain run is preferred if so many events make it trustworthy, since it rests on no reckoning of time scales."""
_FAILURES_OF_EACH_KIND = 100
_FELT = 0.01
"""A kind of failure matters if its backlogs, which grow as the square of a repair, are this share of the largest."""
_FLUID_FAILURES, _MOST_FLUID_MACHINES = 1_000_000, 1000
"""A fluid sees the first over the number of machines (or over 5), which is enough to meet failures that coincide."""
_FLUID_OUTAGE = 40
"""Outages that last this many times the reach of a queue's usual wait have backlogs within 1% of the fluid's."""
_FULLEST = 0.999
"""Of a pool whose true load is not known, and may be below 1."""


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


@dataclass(frozen=True)
class RunPlan:
    """The time scales of a run, as the driver takes them."""

    event_rate: float
    relaxation_time: float = 0.0
    failure_rate: float = 0.0
    least_time: float = 0.0
    sampling: Literal["every job", "windows", "skips", "fluid"] = "every job"
    windows: tuple[States, Allocation] | None = None
    skips: tuple[float, float] | None = None
    """The uptime above which failures are skipped to, and the length of a stretch."""

    @property
    def events(self) -> float:
        """The fewest that make it trustworthy."""
        length = max(self.least_time, trusted_length(self.relaxation_time, self.failure_rate))
        return REPLICATIONS * self.event_rate * length


def plan_run(layout: Layout, max_events: int, rarest: float = RAREST) -> RunPlan:
    """The cheapest way to simulate a layout. States of a pool's fleet are sought out down to the `rarest` chance."""
    plain = plain_run(layout)
    if plain.events <= _QUICK or not layout.source.rate:
        return plain
    others = _skipping_runs(layout, plain) if layout.memory else _windowed_runs(layout, max_events, rarest)
    return min([plain, *others], key=lambda plan: plan.events)


def past_limits(layout: Layout) -> str:
    """A sentence on what the simulator has no room for; or nothing."""
    sizes = {
        "servers": (layout.servers, MOST_SERVERS),
        "slots": (sum(station.servers * station.slots for station in layout.stations), MOST_SLOTS),
        "users": (layout.source.users, MOST_USERS),
    }
    past = (
        f"{size:,} {name} are past the simulator's limit of {most:,}."
        for name, (size, most) in sizes.items()
        if size > most
    )
    return next(past, "")


def simulation_obstacle(layout: Layout, max_events: int) -> str:
    """Why so many events are not enough for a simulation that can be trusted; or nothing."""
    if too_large := past_limits(layout):
        return too_large
    needed = plan_run(layout, max_events).events
    if needed <= max_events:
        return ""
    return f"This system settles so slowly that a simulation would need about {float(f'{needed:.1e}'):,.0f} events."


def plain_run(layout: Layout) -> RunPlan:
    traffic, failing = layout.source.traffic, _failing(layout)
    times = [
        *(mean_residual(kind.repair_time) for kind in failing),
        *(each.lasts / each.share for each in layout.spells),
    ]
    switches = -traffic.chances @ traffic.generator.diagonal() + 2 * sum(
        each.share / each.lasts for each in layout.spells
    )
    for kind in layout.breakdowns[: len(layout.groups)]:
        switches += 2 * kind.units * kind.repair_time.rate * sum(each.share * each.down for each in layout.spells)
    jobs = layout.source.rate
    if layout.memory:
        times.append(layout.memory(math.inf))
    elif jobs:
        pool = Pool(layout)
        capacity = pool.mean_capacity if pool.reach < math.inf else max(pool.mean_capacity, jobs / _FULLEST)
        times.append(float(pool.settling(np.array([capacity]), np.array([jobs])).memory[0]) - pool.job_time / 2)
        jobs = min(jobs, capacity) if layout.source.users else jobs
    failure_rate = sum(_failure_rate(layout, kind) for kind in failing)
    rate = jobs + min(jobs, layout.throughput) * len(layout.stations) + 2 * failure_rate + float(switches)
    return RunPlan(rate, max(times, default=0.0), failure_rate, _time_for_each_kind(layout))


def _failing(layout: Layout) -> list[Breakdowns]:
    return [kind for kind in layout.breakdowns if kind.failure_rate]


def _failure_rate(layout: Layout, kind: Breakdowns) -> float:
    if not kind.while_working:
        return kind.failure_rate
    group = next(each for each in layout.groups if each.servers is kind)
    return min(layout.source.rate, layout.throughput) * group.service_times[0].mean * kind.uptime.rate


def _time_for_each_kind(layout: Layout) -> float:
    """A run has to see enough of the rarest kind of failure that matters, however many it sees of the others."""
    rates = {kind: _failure_rate(layout, kind) for kind in _failing(layout)}
    harms = {kind: rate * kind.repair_time.mean * mean_residual(kind.repair_time) for kind, rate in rates.items()}
    most = max(harms.values(), default=0.0)
    felt = [rate for kind, rate in rates.items() if harms[kind] >= _FELT * most or not layout.memory]
    return _FAILURES_OF_EACH_KIND / (REPLICATIONS * min(felt, default=math.inf))


def _windowed_runs(layout: Layout, max_events: int, rarest: float) -> list[RunPlan]:
    states = States(layout)
    is_stable = states.pool.reach < math.inf or layout.source.rate < Pool(layout).mean_capacity
    if not is_stable or states.anchors is None:
        return []
    allocation, rate = Allocation(states, states.anchors, rarest, max_events), 2 * layout.source.rate
    least = allocation.batch_events / rate
    # The filling before each batch is paid for as a higher rate of events.
    overhead = 1 + FILLING * states.pool.job_memory / least
    return [RunPlan(rate * overhead, least_time=least, sampling="windows", windows=(states, allocation))]


def _skipping_runs(layout: Layout, plain: RunPlan) -> list[RunPlan]:
    """One for each way to part the failures that are skipped to from those that are ten times as common."""
    assert layout.memory
    failing, plans = _failing(layout), []
    uptimes = sorted({0.0, *(kind.uptime.mean for kind in failing)})
    for rare in (common for common, longer in pairwise(uptimes) if longer >= 10 * common):
        skipped = [kind for kind in failing if kind.uptime.mean > rare]
        repairs = [mean_residual(kind.repair_time) for kind in failing if kind not in skipped]
        stretch = max(layout.memory(rare), *repairs, 2 * STRETCH_EVENTS / plain.event_rate)
        rate = sum(_failure_rate(layout, kind) for kind in skipped)
        if _is_fluid(layout, rare, skipped):
            plans.append(_fluid_run(layout, plain, rate, (rare, stretch)))
            continue
        # A line with buffers soon stands still in a repair, but one without keeps taking jobs.
        down = sum(_failure_rate(layout, kind) * kind.repair_time.mean for kind in skipped)
        busy = down * (1 + layout.drain) if layout.drain else 0.0
        share = min(1.0, busy + rate * (SETTLING + 4) * stretch)
        least = max(plain.least_time, trusted_length(0.0, rate))
        plans.append(
            RunPlan(share * plain.event_rate, plain.relaxation_time, rate, least, "skips", skips=(rare, stretch))
        )
    return plans


def _is_fluid(layout: Layout, rare: float, followed: list[Breakdowns]) -> bool:
    """Whether the `followed` failures, with uptimes above `rare`, suit a fluid. The others may reroute no jobs."""
    assert layout.memory
    outage = np.average([kind.repair_time.mean for kind in followed], weights=[kind.failure_rate for kind in followed])
    reroutes = any(
        group.servers.uptime.mean <= rare and station.routing != "fixed" and len(station.groups) > 1
        for station in layout.stations
        for group in station.groups
    )
    if not layout.drain or reroutes or layout.servers > _MOST_FLUID_MACHINES:
        return False
    return bool(outage >= _FLUID_OUTAGE * layout.memory(rare) / (1 + layout.drain / 2))


def _fluid_run(layout: Layout, plain: RunPlan, failure_rate: float, skips: tuple[float, float]) -> RunPlan:
    """A failure makes four pieces of the fluid. A round of short runs takes about four states, and costs as much."""
    event_rate = 4 * failure_rate * (CELL_EVENTS[0] + CELL_EVENTS[1] * layout.servers)
    for_a_round = 4 * 4 * SETTLING * skips[1] * plain.event_rate / event_rate
    least = max(for_a_round, _FLUID_FAILURES / (max(layout.servers, 5) * REPLICATIONS * failure_rate))
    return RunPlan(2 * event_rate, 0.0, failure_rate, least, "fluid", skips=skips)
