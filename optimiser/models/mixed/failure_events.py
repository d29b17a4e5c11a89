"""The compiled loop of a mixed pool whose servers fail. It shares no formula with the analytic methods.

A job whose server fails takes an idle one, or else that of the youngest job in service, so the oldest jobs hold the
working servers. What is left of a job is kept in mean service times, so that it resumes at its new server's speed.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.models.estimation.driver import Tallies
from optimiser.models.mixed.events import (
    ADMITTED,
    ARRIVAL_STREAM,
    BUSY,
    DELAYED,
    DROPPED,
    NEXT_ARRIVAL,
    NOW,
    OFFERED,
    RESPONSE,
    SERVICE_STREAM,
    STAYED,
    STREAMS,
    TIME,
    TURN,
    WAIT,
    WAITED,
    MixedState,
    release,
)
from optimiser.simulation.calendar import schedule
from optimiser.simulation.histogram import record
from optimiser.simulation.sampling import compiled, draw, exponential

HEAD, WAITING, PRESENT = range(3)  # sizes
_ARRIVED, _LEFT = range(2)  # of a job in the queue
_UNSTARTED = -1.0


class FailingState(NamedTuple):
    """A unit is a run of servers that fail together. Laws come in three blocks: service, uptime and repair."""

    pool: MixedState
    means: Floats
    """Each type's mean service time."""
    rarest: int
    """The type whose failures are counted, in the last of the totals."""
    unit_starts: Integers
    unit_up: Integers
    unit_times: Floats
    unit_winners: Integers
    began: Floats
    """When each server took up its job."""
    youngest_keys: Floats
    """Minus the arrival time of each server's job."""
    youngest_winners: Integers
    sizes: Integers
    queue: Floats
    """A ring."""


@compiled
def is_cramped(state: FailingState) -> bool:
    """Whether the next event could overfill the ring."""
    return bool(state.sizes[PRESENT] >= len(state.queue))


@compiled
def advance(state: FailingState, until: float, most: int, tallies: Tallies) -> int:
    pool, sums = state.pool, tallies.sums
    for events in range(most):
        if is_cramped(state):
            return events
        server, unit = pool.free_winners[1], state.unit_winners[1]
        now = min(pool.state[NEXT_ARRIVAL], pool.free_times[server], state.unit_times[unit], until)
        step = now - pool.state[NOW]
        sums[TIME] += step
        sums[STAYED] += step * state.sizes[PRESENT]
        sums[WAITED] += step * state.sizes[WAITING]
        pool.state[NOW] = now
        if now == until:
            return events
        if now == pool.free_times[server]:
            record(tallies.counts, tallies.marks, RESPONSE, now + state.youngest_keys[server])
            state.sizes[PRESENT] -= 1
            _stop(state, server, tallies)
            _offer(state, server, tallies)
        elif now == state.unit_times[unit]:
            _switch(state, unit, tallies)
        else:
            pool.state[NEXT_ARRIVAL] = now + pool.arrival_gap * exponential(pool.streams, ARRIVAL_STREAM)
            _arrive(state, tallies)
    return most


@compiled
def _arrive(state: FailingState, tallies: Tallies) -> None:
    pool, sizes = state.pool, state.sizes
    tallies.sums[OFFERED] += 1
    if pool.room >= 0 and sizes[PRESENT] >= len(pool.types) + pool.room:
        tallies.sums[DROPPED] += 1
        record(tallies.counts, tallies.marks, WAIT, math.inf)
        record(tallies.counts, tallies.marks, RESPONSE, math.inf)
        return
    tallies.sums[ADMITTED] += 1
    sizes[PRESENT] += 1
    server = _take_idle(pool)
    if server >= 0:
        _start(state, server, pool.state[NOW], _UNSTARTED, tallies)
    else:
        tallies.sums[DELAYED] += 1
        _enqueue(state, sizes[HEAD] + sizes[WAITING], pool.state[NOW], _UNSTARTED)


@compiled
def _take_idle(pool: MixedState) -> int:
    """The server that the policy picks, or -1."""
    server = int(pool.idle_winners[1])
    if pool.idle_keys[server] == math.inf:
        return -1
    if pool.at_random:
        pool.state[TURN] = pool.idle_keys[server]
    schedule(pool.idle_keys, pool.idle_winners, server, math.inf)
    return server


@compiled
def _enqueue(state: FailingState, place: int, arrived: float, left: float) -> None:
    state.queue[place % len(state.queue), _ARRIVED] = arrived
    state.queue[place % len(state.queue), _LEFT] = left
    state.sizes[WAITING] += 1


@compiled
def _start(state: FailingState, server: int, arrived: float, left: float, tallies: Tallies) -> None:
    pool = state.pool
    now, kind = pool.state[NOW], pool.types[server]
    if left == _UNSTARTED:
        record(tallies.counts, tallies.marks, WAIT, now - arrived)
        service = draw(pool.laws, kind, pool.streams, SERVICE_STREAM)
    else:
        service = left * state.means[kind]
    state.began[server] = now
    schedule(pool.free_times, pool.free_winners, server, now + service)
    schedule(state.youngest_keys, state.youngest_winners, server, -arrived)


@compiled
def _stop(state: FailingState, server: int, tallies: Tallies) -> tuple[float, float]:
    """Takes a server's job off it. Returns when that job arrived, and what is left of it."""
    pool = state.pool
    now, kind = pool.state[NOW], pool.types[server]
    job = -state.youngest_keys[server], (pool.free_times[server] - now) / state.means[kind]
    tallies.sums[BUSY + kind] += (now - state.began[server]) / pool.counts[kind]
    schedule(pool.free_times, pool.free_winners, server, math.inf)
    schedule(state.youngest_keys, state.youngest_winners, server, math.inf)
    return job


@compiled
def _offer(state: FailingState, server: int, tallies: Tallies) -> None:
    """A server that has come free takes the first job in the queue, or idles."""
    sizes = state.sizes
    if not sizes[WAITING]:
        release(state.pool, server)
        return
    head = sizes[HEAD]
    sizes[HEAD] = (head + 1) % len(state.queue)
    sizes[WAITING] -= 1
    _start(state, server, state.queue[head, _ARRIVED], state.queue[head, _LEFT], tallies)


@compiled
def _switch(state: FailingState, unit: int, tallies: Tallies) -> None:
    """A unit fails or returns."""
    pool, was_up = state.pool, state.unit_up[unit]
    first, end = state.unit_starts[unit], state.unit_starts[unit + 1]
    kind = pool.types[first]
    period = draw(pool.laws, kind + (1 + was_up) * len(pool.counts), pool.streams, STREAMS + unit)
    schedule(state.unit_times, state.unit_winners, unit, pool.state[NOW] + period)
    state.unit_up[unit] = 1 - was_up
    if not was_up:
        for server in range(first, end):
            _offer(state, server, tallies)
        return
    tallies.sums[-1] += kind == state.rarest
    for server in range(first, end):
        schedule(pool.idle_keys, pool.idle_winners, server, math.inf)
    for server in range(first, end):
        if pool.free_times[server] < math.inf:
            _rehouse(state, server, tallies)


@compiled
def _rehouse(state: FailingState, failed: int, tallies: Tallies) -> None:
    youngest = state.youngest_winners[1]
    arrived, left = _stop(state, failed, tallies)
    server = _take_idle(state.pool)
    if server < 0 and youngest == failed:
        _requeue(state, arrived, left)
        return
    if server < 0:
        server = youngest
        displaced, its_left = _stop(state, server, tallies)
        _requeue(state, displaced, its_left)
    _start(state, server, arrived, left, tallies)


@compiled
def _requeue(state: FailingState, arrived: float, left: float) -> None:
    state.sizes[HEAD] = (state.sizes[HEAD] - 1) % len(state.queue)
    _enqueue(state, state.sizes[HEAD], arrived, left)
