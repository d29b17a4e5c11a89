"""The cluster's compiled event loop. It follows servers and jobs, and shares no formula with the analytic methods.

The jobs of each priority are in a ring, oldest first. Those before its first waiting job are in service.

Two clocks run at speeds of their own, so that a change of speed moves no timer: that of arrivals follows the traffic
level, and that of service slows as jobs share servers. Patience runs in real time.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.models.cluster import fleet_events
from optimiser.models.cluster.fleet_events import REPAIRING, REPAIRS, SPELL, WORKING, FleetState
from optimiser.models.estimation.driver import Tallies
from optimiser.simulation.calendar import schedule
from optimiser.simulation.histogram import record
from optimiser.simulation.sampling import Streams, batch, compiled, draw, exponential, uniform

# The sums of the fleet. One for each count of `up_at_least` follows, and then a block for all jobs and for each class.
FLEET_SUMS = 9
TIME, BUSY, FLEET_TIME, UP, FAILURES, OVERLOADED, OVERLOADS, CALM, CREWS_AT_WORK = range(FLEET_SUMS)
# The sums of a block. One for each time of `abandon_within` follows.
JOB_SUMS = 10
JOBS, QUEUE, OFFERED, ADMITTED, DROPPED, ABANDONED, DELAYED, FINISHED, STARTS, FIRST_WAITS = range(JOB_SUMS)
GAP, FIRST_CLASS = range(2)  # laws: each class has its service time and then its patience
STREAMS = 5
ARRIVAL_STREAM, SERVICE_STREAM, PATIENCE_STREAM, CLASS_STREAM, TRAFFIC_STREAM = range(STREAMS)
MOMENTS = 3
NOW, ACCOUNTED, NEXT_LEVEL = range(MOMENTS)
ARRIVALS, SERVICE = range(2)  # clocks
SET_AT, READING, SPEED = range(3)  # a clock's columns
COUNTERS = 8
PRESENT, SERVED, FREE, BATCH_LEFT, BATCH_CLASS, LEVEL, IS_OVERLOADED, ARRIVED_SO_FAR = range(COUNTERS)
FACTOR, MEAN_STAY, OVERLOAD_EDGE, NEXT_CHANCES = range(4)  # a traffic level's columns
JOB_TIMES = 6
ARRIVED, WORK_LEFT, PATIENCE_LEFT, STARTED, SINCE, WAITED = range(JOB_TIMES)  # STARTED is negative until it does
JOB_LINKS = 6
OLDER, YOUNGER, CLASS, SOURCE, IN_SERVICE, NUMBER = range(JOB_LINKS)
NONE_FREE = 0  # the first places close the rings, so none of them is ever free
WAIT, RESPONSE = range(2)
FATE_COLUMNS = 7
FATE, FATE_CLASS, FATE_ARRIVED, FATE_WORK, FATE_FIRST_WAIT, FATE_WAITED, FATE_STAYED = range(FATE_COLUMNS)
WAS_SERVED, WAS_DROPPED, GAVE_UP = range(3)


class Script(NamedTuple):
    """What a replay fixes."""

    arrivals: Floats
    """The time of each job. Empty if they are drawn."""
    work: Floats
    """Of each of those jobs; NaN where it is drawn."""
    closing: float
    """No job arrives from then on. If it is finite, the fate of every job is kept."""


class Rules(NamedTuple):
    batch_size: float
    batch_is_fixed: bool
    closed: bool
    places: int
    slots: int
    preempt: bool
    named_classes: bool
    laws: Floats
    shares: Floats
    """Cumulative, over the classes."""
    ranks: Integers
    """The ring of each class."""
    output: Floats
    """The speed of a server with each number of jobs, over that of one job alone. Empty if there is no slowdown."""
    levels: Floats
    counts_wanted: Integers
    """The K of each `up_at_least`."""
    times_wanted: Floats
    """The T of each `abandon_within`."""


class ClusterState(NamedTuple):
    rules: Rules
    script: Script
    fates: Floats
    fleet: FleetState
    streams: Streams
    moments: Floats
    clocks: Floats
    counters: Integers
    first_waiting: Integers
    """Of each ring. It is the ring's own place if none waits."""
    jobs: Floats
    links: Integers
    arrivals: Floats
    arrival_winners: Integers
    """A timer for each user, or one for an open stream."""
    completions: Floats
    completion_winners: Integers
    deadlines: Floats
    deadline_winners: Integers


@compiled
def clock_reading(pool: ClusterState, clock: int, now: float) -> float:
    return float(pool.clocks[clock, READING] + (now - pool.clocks[clock, SET_AT]) * pool.clocks[clock, SPEED])


@compiled
def _when(pool: ClusterState, clock: int, reading: float) -> float:
    clocks = pool.clocks
    if clocks[clock, SPEED] == 0:
        return math.inf
    return float(clocks[clock, SET_AT] + (reading - clocks[clock, READING]) / clocks[clock, SPEED])


@compiled
def set_speed(pool: ClusterState, clock: int, now: float, speed: float) -> None:
    pool.clocks[clock, READING] = clock_reading(pool, clock, now)
    pool.clocks[clock, SET_AT], pool.clocks[clock, SPEED] = now, speed


@compiled
def advance(pool: ClusterState, until: float, most: int, tallies: Tallies) -> int:
    """Stops early, before an arrival, when no place is free for it or for its fate."""
    moments, counters, sums = pool.moments, pool.counters, tallies.sums
    whole = FLEET_SUMS + len(pool.rules.counts_wanted)
    for events in range(most):
        finishing, leaving, source = pool.completion_winners[1], pool.deadline_winners[1], pool.arrival_winners[1]
        completion, deadline = _when(pool, SERVICE, pool.completions[finishing]), pool.deadlines[leaving]
        switch, arrival = fleet_events.next_switch(pool.fleet), _when(pool, ARRIVALS, pool.arrivals[source])
        arrival = arrival if arrival < pool.script.closing else math.inf
        soonest = min(completion, arrival, deadline, switch, moments[NEXT_LEVEL], until)
        now = max(soonest, moments[NOW])  # a clock's rounding must not turn time back
        elapsed, moments[NOW] = now - moments[NOW], now
        sums[TIME] += elapsed
        sums[BUSY] += elapsed * counters[SERVED]
        sums[whole + JOBS] += elapsed * counters[PRESENT]
        sums[whole + QUEUE] += elapsed * (counters[PRESENT] - counters[SERVED])
        newcomer = -1
        if soonest == until:
            _account(pool, now, sums)
            return events
        if soonest in (completion, deadline):
            leave_pool(pool, finishing if soonest == completion else leaving, now, tallies)
        elif soonest != arrival:
            _change_surroundings(pool, now, soonest == switch, sums)
        elif counters[FREE] == NONE_FREE or 0 < len(pool.fates) == counters[ARRIVED_SO_FAR]:
            return events
        else:
            newcomer = _arrive(pool, source, now, tallies)
        _dispatch(pool, now, sums)
        if newcomer >= 0 and not pool.links[newcomer, IN_SERVICE]:
            _add(pool, sums, pool.links[newcomer, CLASS], DELAYED, 1.0)
            _start_waiting(pool, newcomer, now)
    return most


@compiled
def _block(pool: ClusterState, job_class: int) -> int:
    """Where a class's sums start. That of all jobs is class -1."""
    rules = pool.rules
    return FLEET_SUMS + len(rules.counts_wanted) + (job_class + 1) * (JOB_SUMS + len(rules.times_wanted))


@compiled
def _add(pool: ClusterState, sums: Floats, job_class: int, which: int, amount: float) -> None:
    sums[_block(pool, -1) + which] += amount
    if pool.rules.named_classes:
        sums[_block(pool, job_class) + which] += amount


@compiled
def _account(pool: ClusterState, now: float, sums: Floats) -> None:
    """Add the time since the fleet or the traffic last changed."""
    fleet, elapsed = pool.fleet.counters, now - pool.moments[ACCOUNTED]
    pool.moments[ACCOUNTED] = now
    sums[FLEET_TIME] += elapsed
    sums[UP] += elapsed * fleet[WORKING]
    sums[OVERLOADED] += elapsed * pool.counters[IS_OVERLOADED]
    if not fleet[SPELL]:
        sums[CALM] += elapsed
        sums[CREWS_AT_WORK] += elapsed * fleet[REPAIRING]
    for place in range(len(pool.rules.counts_wanted)):
        if fleet[WORKING] >= pool.rules.counts_wanted[place]:
            sums[FLEET_SUMS + place] += elapsed


@compiled
def _change_surroundings(pool: ClusterState, now: float, of_the_fleet: bool, sums: Floats) -> None:
    counters, levels = pool.counters, pool.rules.levels
    _account(pool, now, sums)
    if of_the_fleet:
        repairs = pool.fleet.counters[REPAIRS]
        fleet_events.switch(pool.fleet, now)
        sums[FAILURES] += pool.fleet.counters[REPAIRS] - repairs
    else:
        level, chance = 0, uniform(pool.streams, TRAFFIC_STREAM)
        while chance > levels[counters[LEVEL], NEXT_CHANCES + level]:
            level += 1
        counters[LEVEL] = level
        pool.moments[NEXT_LEVEL] = now + levels[level, MEAN_STAY] * exponential(pool.streams, TRAFFIC_STREAM)
        set_speed(pool, ARRIVALS, now, levels[level, FACTOR])
    overloaded = 1 if pool.fleet.counters[WORKING] <= levels[counters[LEVEL], OVERLOAD_EDGE] else 0
    if overloaded > counters[IS_OVERLOADED]:
        sums[OVERLOADS] += 1
    counters[IS_OVERLOADED] = overloaded


@compiled
def _time_next_arrival(pool: ClusterState, source: int, reading: float) -> None:
    gap = draw(pool.rules.laws, GAP, pool.streams, ARRIVAL_STREAM)
    schedule(pool.arrivals, pool.arrival_winners, source, reading + gap)


@compiled
def _arrive(pool: ClusterState, source: int, now: float, tallies: Tallies) -> int:
    """The new job's place, or -1 if it is dropped."""
    rules, counters, links, scripted = pool.rules, pool.counters, pool.links, pool.script.arrivals
    number = counters[ARRIVED_SO_FAR]
    counters[ARRIVED_SO_FAR] += 1
    if counters[BATCH_LEFT] == 0:
        size = int(rules.batch_size) if rules.batch_is_fixed else batch(rules.batch_size, pool.streams, ARRIVAL_STREAM)
        size = 1 if len(scripted) else size
        job_class, chance = 0, uniform(pool.streams, CLASS_STREAM) if rules.named_classes else 0.0
        while chance > rules.shares[job_class]:
            job_class += 1
        counters[BATCH_LEFT], counters[BATCH_CLASS] = size, job_class
    counters[BATCH_LEFT] -= 1
    job_class, full = counters[BATCH_CLASS], counters[PRESENT] >= rules.places
    if len(scripted):
        schedule(
            pool.arrivals,
            pool.arrival_winners,
            source,
            scripted[number + 1] if number + 1 < len(scripted) else math.inf,
        )
    elif rules.closed and not full:
        schedule(pool.arrivals, pool.arrival_winners, source, math.inf)
    elif counters[BATCH_LEFT] == 0:
        _time_next_arrival(pool, source, pool.arrivals[source])
    # Drawn even for a job that is refused, so that job n is the same job in every configuration.
    work = draw(rules.laws, FIRST_CLASS + 2 * job_class, pool.streams, SERVICE_STREAM)
    patience = draw(rules.laws, FIRST_CLASS + 2 * job_class + 1, pool.streams, PATIENCE_STREAM)
    if len(scripted) and not math.isnan(pool.script.work[number]):
        work = pool.script.work[number]
    if len(pool.fates):
        pool.fates[number, FATE_CLASS], pool.fates[number, FATE_ARRIVED], pool.fates[number, FATE_WORK] = (
            job_class,
            now,
            work,
        )
        _keep_fate(pool, number, WAS_DROPPED, math.inf, 0.0, 0.0)
    _add(pool, tallies.sums, job_class, OFFERED, 1.0)
    _add(pool, tallies.sums, job_class, DROPPED if full else ADMITTED, 1.0)
    if full:
        _record(pool, tallies, job_class, math.inf, math.inf)
        return -1
    job, ring = int(counters[FREE]), rules.ranks[job_class]
    counters[FREE] = links[job, YOUNGER]
    youngest = links[ring, OLDER]
    links[job, OLDER], links[job, YOUNGER], links[job, CLASS], links[job, SOURCE] = youngest, ring, job_class, source
    links[youngest, YOUNGER] = links[ring, OLDER] = job
    links[job, NUMBER] = number
    pool.jobs[job, ARRIVED], pool.jobs[job, STARTED], pool.jobs[job, SINCE], pool.jobs[job, WAITED] = (
        now,
        -1.0,
        now,
        0.0,
    )
    pool.jobs[job, WORK_LEFT], pool.jobs[job, PATIENCE_LEFT] = work, patience
    counters[PRESENT] += 1
    if pool.first_waiting[ring] == ring:
        pool.first_waiting[ring] = job
    return job


@compiled
def _dispatch(pool: ClusterState, now: float, sums: Floats) -> None:
    """Give the working slots to the jobs that should have them."""
    rules, counters, working = pool.rules, pool.counters, pool.fleet.counters[WORKING]
    slots, rings = working * rules.slots, len(pool.first_waiting)
    while counters[SERVED] > slots:
        _interrupt(pool, _lowest_served(pool), now)
    ring = 0
    while ring < rings:
        if pool.first_waiting[ring] == ring:
            ring += 1
        elif counters[SERVED] < slots:
            _serve(pool, ring, now, sums)
        elif rules.preempt and _lowest_served(pool) > ring:
            _interrupt(pool, _lowest_served(pool), now)
        else:
            break
    if len(rules.output) and counters[SERVED]:
        each, fuller = divmod(counters[SERVED], working)
        total = (working - fuller) * rules.output[each] + fuller * rules.output[each + 1]
        set_speed(pool, SERVICE, now, total / counters[SERVED])


@compiled
def _lowest_served(pool: ClusterState) -> int:
    """The last ring that has a job in service, or -1."""
    ring = len(pool.first_waiting) - 1
    while ring >= 0 and pool.links[ring, YOUNGER] == pool.first_waiting[ring]:
        ring -= 1
    return ring


@compiled
def _serve(pool: ClusterState, ring: int, now: float, sums: Floats) -> None:
    job, jobs = pool.first_waiting[ring], pool.jobs
    pool.first_waiting[ring] = pool.links[job, YOUNGER]
    pool.counters[SERVED] += 1
    pool.links[job, IN_SERVICE] = 1
    jobs[job, WAITED] += now - jobs[job, SINCE]
    if jobs[job, STARTED] < 0:
        jobs[job, STARTED] = now
        _add(pool, sums, pool.links[job, CLASS], STARTS, 1.0)
        _add(pool, sums, pool.links[job, CLASS], FIRST_WAITS, now - jobs[job, ARRIVED])
    if pool.deadlines[job] < math.inf:
        jobs[job, PATIENCE_LEFT] = pool.deadlines[job] - now
        schedule(pool.deadlines, pool.deadline_winners, job, math.inf)
    schedule(pool.completions, pool.completion_winners, job, clock_reading(pool, SERVICE, now) + jobs[job, WORK_LEFT])


@compiled
def _start_waiting(pool: ClusterState, job: int, now: float) -> None:
    pool.jobs[job, SINCE] = now
    if pool.jobs[job, PATIENCE_LEFT] < math.inf:
        schedule(pool.deadlines, pool.deadline_winners, job, now + pool.jobs[job, PATIENCE_LEFT])


@compiled
def _interrupt(pool: ClusterState, ring: int, now: float) -> None:
    """The youngest job in service of this ring goes back to the head of its queue."""
    job = pool.links[pool.first_waiting[ring], OLDER]
    pool.first_waiting[ring] = job
    pool.counters[SERVED] -= 1
    pool.links[job, IN_SERVICE] = 0
    pool.jobs[job, WORK_LEFT] = pool.completions[job] - clock_reading(pool, SERVICE, now)
    schedule(pool.completions, pool.completion_winners, job, math.inf)
    _start_waiting(pool, job, now)


@compiled
def leave_pool(pool: ClusterState, job: int, now: float, tallies: Tallies) -> None:
    rules, counters, links, sums = pool.rules, pool.counters, pool.links, tallies.sums
    job_class, stayed, waited = links[job, CLASS], now - pool.jobs[job, ARRIVED], pool.jobs[job, WAITED]
    first_wait = pool.jobs[job, STARTED] - pool.jobs[job, ARRIVED] if pool.jobs[job, STARTED] >= 0 else math.inf
    fate = WAS_SERVED if links[job, IN_SERVICE] else GAVE_UP
    if fate == WAS_SERVED:
        links[job, IN_SERVICE] = 0
        counters[SERVED] -= 1
        schedule(pool.completions, pool.completion_winners, job, math.inf)
        _add(pool, sums, job_class, FINISHED, 1.0)
        _record(pool, tallies, job_class, first_wait, stayed)
    else:
        waited += now - pool.jobs[job, SINCE]
        schedule(pool.deadlines, pool.deadline_winners, job, math.inf)
        _add(pool, sums, job_class, ABANDONED, 1.0)
        _record(pool, tallies, job_class, math.inf, math.inf)
        for place in range(len(rules.times_wanted)):
            # The margin lets a constant patience count as within that same time.
            if first_wait == math.inf and stayed <= rules.times_wanted[place] * (1 + 1e-6):
                _add(pool, sums, job_class, JOB_SUMS + place, 1.0)
    if len(pool.fates):
        _keep_fate(pool, links[job, NUMBER], fate, first_wait, waited, stayed)
    if rules.named_classes:
        sums[_block(pool, job_class) + JOBS] += stayed
        sums[_block(pool, job_class) + QUEUE] += waited
    older, younger, ring = links[job, OLDER], links[job, YOUNGER], rules.ranks[job_class]
    if pool.first_waiting[ring] == job:
        pool.first_waiting[ring] = younger
    links[older, YOUNGER], links[younger, OLDER] = younger, older
    links[job, YOUNGER], counters[FREE] = counters[FREE], job
    counters[PRESENT] -= 1
    if rules.closed:
        _time_next_arrival(pool, links[job, SOURCE], clock_reading(pool, ARRIVALS, now))


@compiled
def _keep_fate(pool: ClusterState, number: int, fate: int, first_wait: float, waited: float, stayed: float) -> None:
    pool.fates[number, FATE], pool.fates[number, FATE_FIRST_WAIT] = fate, first_wait
    pool.fates[number, FATE_WAITED], pool.fates[number, FATE_STAYED] = waited, stayed


@compiled
def _record(pool: ClusterState, tallies: Tallies, job_class: int, wait: float, response: float) -> None:
    record(tallies.counts, tallies.marks, WAIT, wait)
    record(tallies.counts, tallies.marks, RESPONSE, response)
    if pool.rules.named_classes:
        record(tallies.counts, tallies.marks, 2 * (job_class + 1) + WAIT, wait)
        record(tallies.counts, tallies.marks, 2 * (job_class + 1) + RESPONSE, response)
