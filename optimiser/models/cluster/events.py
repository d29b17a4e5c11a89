"""The cluster's compiled event loop. It follows servers and jobs, and shares no formula with the analytic methods.

Jobs are in a linked list, oldest first. Those before `FIRST_WAITING` are in service, one to each working server.
A job's timer is its completion while it is served and its abandonment while it waits.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.models.simulation.calendar import schedule
from optimiser.models.simulation.driver import Tallies
from optimiser.models.simulation.histogram import record
from optimiser.models.simulation.sampling import Streams, batch, compiled, draw, exponential

SUMS = 10
TIME, JOBS, QUEUE, OFFERED, ADMITTED, DROPPED, ABANDONED, DELAYED, FINISHED, REPAIRS = range(SUMS)
SERVICE, PATIENCE, UPTIME, REPAIR = range(4)  # laws
ARRIVAL_STREAM, SERVICE_STREAM, PATIENCE_STREAM, SERVER_STREAMS = range(4)
NOW, NEXT_ARRIVAL = range(2)  # clock
COUNTERS = 9
PRESENT, SERVED, WORKING, REPAIRING, UNATTENDED, NEXT_UNATTENDED, FIRST_WAITING, FREE, BATCH_LEFT = range(COUNTERS)
ARRIVED, WORK_LEFT, PATIENCE_LEFT, STARTED = range(4)  # a job's columns; STARTED is negative until it does
OLDER, YOUNGER = range(2)
END = 0  # slot 0 closes the ring of jobs and ends the list of free slots
WAIT, RESPONSE = range(2)


class ClusterState(NamedTuple):
    batch_gap: float
    batch_size: float
    capacity: int
    crews: int
    laws: Floats
    streams: Streams
    clock: Floats
    counters: Integers
    jobs: Floats
    links: Integers
    in_service: Integers
    job_times: Floats
    job_winners: Integers
    is_up: Integers
    server_times: Floats
    server_winners: Integers
    unattended: Integers
    """A ring of the broken servers that wait for a crew."""


@compiled
def advance(pool: ClusterState, until: float, most: int, tallies: Tallies) -> int:
    """Stops early, before an arrival, when no slot is free for it."""
    clock, counters, sums = pool.clock, pool.counters, tallies.sums
    for events in range(most):
        job, server = pool.job_winners[1], pool.server_winners[1]
        job_time, server_time = pool.job_times[job], pool.server_times[server]
        now = min(clock[NEXT_ARRIVAL], job_time, server_time, until)
        elapsed = now - clock[NOW]
        clock[NOW] = now
        sums[TIME] += elapsed
        sums[JOBS] += elapsed * counters[PRESENT]
        sums[QUEUE] += elapsed * (counters[PRESENT] - counters[SERVED])
        if now == until:
            return events
        if now == job_time:
            _leave(pool, job, now, tallies)
        elif now == server_time:
            _switch(pool, server, now, sums)
        elif counters[FREE] == END:
            return events
        else:
            _arrive(pool, now, tallies)
        while counters[SERVED] < counters[WORKING] and counters[FIRST_WAITING] != END:
            _serve_next(pool, now)
    return most


@compiled
def _arrive(pool: ClusterState, now: float, tallies: Tallies) -> None:
    counters, links = pool.counters, pool.links
    if counters[BATCH_LEFT] == 0:
        counters[BATCH_LEFT] = batch(pool.batch_size, pool.streams, ARRIVAL_STREAM)
    counters[BATCH_LEFT] -= 1
    if counters[BATCH_LEFT] == 0:
        pool.clock[NEXT_ARRIVAL] = now + pool.batch_gap * exponential(pool.streams, ARRIVAL_STREAM)
    # Drawn even for a job that is refused, so that job n is the same job in every configuration.
    work = draw(pool.laws, SERVICE, pool.streams, SERVICE_STREAM)
    patience = draw(pool.laws, PATIENCE, pool.streams, PATIENCE_STREAM)
    tallies.sums[OFFERED] += 1
    if counters[PRESENT] >= pool.capacity:
        tallies.sums[DROPPED] += 1
        _record(tallies, math.inf, math.inf)
        return
    tallies.sums[ADMITTED] += 1
    job = counters[FREE]
    counters[FREE] = links[job, YOUNGER]
    youngest = links[END, OLDER]
    links[job, OLDER], links[job, YOUNGER] = youngest, END
    links[youngest, YOUNGER] = links[END, OLDER] = job
    pool.jobs[job, ARRIVED], pool.jobs[job, STARTED] = now, -1.0
    pool.jobs[job, WORK_LEFT], pool.jobs[job, PATIENCE_LEFT] = work, patience
    counters[PRESENT] += 1
    if counters[FIRST_WAITING] == END:
        counters[FIRST_WAITING] = job
    if counters[PRESENT] > counters[WORKING]:
        tallies.sums[DELAYED] += 1
        if patience < math.inf:
            schedule(pool.job_times, pool.job_winners, job, now + patience)


@compiled
def _serve_next(pool: ClusterState, now: float) -> None:
    job = pool.counters[FIRST_WAITING]
    pool.counters[FIRST_WAITING] = pool.links[job, YOUNGER]
    pool.counters[SERVED] += 1
    pool.in_service[job] = 1
    if pool.jobs[job, STARTED] < 0:
        pool.jobs[job, STARTED] = now
    if pool.job_times[job] < math.inf:
        pool.jobs[job, PATIENCE_LEFT] = pool.job_times[job] - now
    schedule(pool.job_times, pool.job_winners, job, now + pool.jobs[job, WORK_LEFT])


@compiled
def _leave(pool: ClusterState, job: int, now: float, tallies: Tallies) -> None:
    counters, links = pool.counters, pool.links
    if pool.in_service[job]:
        pool.in_service[job] = 0
        counters[SERVED] -= 1
        tallies.sums[FINISHED] += 1
        _record(tallies, pool.jobs[job, STARTED] - pool.jobs[job, ARRIVED], now - pool.jobs[job, ARRIVED])
    else:
        tallies.sums[ABANDONED] += 1
        _record(tallies, math.inf, math.inf)
    older, younger = links[job, OLDER], links[job, YOUNGER]
    if counters[FIRST_WAITING] == job:
        counters[FIRST_WAITING] = younger
    links[older, YOUNGER], links[younger, OLDER] = younger, older
    links[job, YOUNGER], counters[FREE] = counters[FREE], job
    counters[PRESENT] -= 1
    schedule(pool.job_times, pool.job_winners, job, math.inf)


@compiled
def _record(tallies: Tallies, wait: float, response: float) -> None:
    record(tallies.counts, tallies.marks, WAIT, wait)
    record(tallies.counts, tallies.marks, RESPONSE, response)


@compiled
def _switch(pool: ClusterState, server: int, now: float, sums: Floats) -> None:
    """A server breaks down, or its repair ends."""
    counters, servers = pool.counters, len(pool.is_up)
    pool.is_up[server] ^= 1
    if pool.is_up[server]:
        sums[REPAIRS] += 1
        counters[WORKING] += 1
        counters[REPAIRING] -= 1
        _begin(pool, server, UPTIME, now)
    else:
        counters[WORKING] -= 1
        schedule(pool.server_times, pool.server_winners, server, math.inf)
        pool.unattended[(counters[NEXT_UNATTENDED] + counters[UNATTENDED]) % servers] = server
        counters[UNATTENDED] += 1
        if counters[SERVED] > counters[WORKING]:
            _interrupt_youngest(pool, now)
    if counters[UNATTENDED] and counters[REPAIRING] < pool.crews:
        _begin(pool, pool.unattended[counters[NEXT_UNATTENDED]], REPAIR, now)
        counters[NEXT_UNATTENDED] = (counters[NEXT_UNATTENDED] + 1) % servers
        counters[UNATTENDED] -= 1
        counters[REPAIRING] += 1


@compiled
def _begin(pool: ClusterState, server: int, law: int, now: float) -> None:
    length = draw(pool.laws, law, pool.streams, SERVER_STREAMS + server)
    schedule(pool.server_times, pool.server_winners, server, now + length)


@compiled
def _interrupt_youngest(pool: ClusterState, now: float) -> None:
    job = pool.links[pool.counters[FIRST_WAITING], OLDER]
    pool.counters[FIRST_WAITING] = job
    pool.counters[SERVED] -= 1
    pool.in_service[job] = 0
    pool.jobs[job, WORK_LEFT] = pool.job_times[job] - now
    schedule(pool.job_times, pool.job_winners, job, now + pool.jobs[job, PATIENCE_LEFT])
