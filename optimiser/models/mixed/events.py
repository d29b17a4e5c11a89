"""The compiled loop of a mixed pool that never fails. It shares no formula with the analytic methods.

Service is first come, first served and no job moves, so a job's whole future is known when it arrives: if no server
is idle, it books the one that comes free first. The queue is therefore never stored.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.models.estimation.driver import Tallies
from optimiser.simulation.calendar import schedule
from optimiser.simulation.histogram import record
from optimiser.simulation.sampling import Streams, compiled, draw, exponential

TIME, OFFERED, ADMITTED, DROPPED, DELAYED, WAITED, STAYED, BUSY = range(8)  # BUSY starts one total for each type
STREAMS = 3
ARRIVAL_STREAM, SERVICE_STREAM, CHOICE_STREAM = range(STREAMS)
NOW, NEXT_ARRIVAL, TURN, BOOKINGS = range(4)  # state
WAIT, RESPONSE = range(2)


class MixedState(NamedTuple):
    """A job takes the idle server with the lowest key: its rank, plus its turn among the servers of that rank."""

    arrival_gap: float
    at_random: bool
    room: int
    """Negative for no limit."""
    types: Integers
    counts: Integers
    ranks: Floats
    laws: Floats
    streams: Streams
    state: Floats
    starts: Floats
    """A ring of when the last `room` jobs that had to wait begin their service."""
    free_times: Floats
    free_winners: Integers
    idle_keys: Floats
    idle_winners: Integers


@compiled
def advance(servers: MixedState, until: float, most: int, tallies: Tallies) -> int:
    state = servers.state
    for events in range(most):
        now = min(state[NEXT_ARRIVAL], until)
        tallies.sums[TIME] += now - state[NOW]
        state[NOW] = now
        if now == until:
            return events
        state[NEXT_ARRIVAL] = now + servers.arrival_gap * exponential(servers.streams, ARRIVAL_STREAM)
        while servers.free_times[servers.free_winners[1]] <= now:
            release(servers, servers.free_winners[1])
        _arrive(servers, now, tallies)
    return most


@compiled
def release(servers: MixedState, server: int) -> None:
    if servers.at_random:  # in a race of exponential clocks every runner is equally likely to win
        turn = servers.state[TURN] + exponential(servers.streams, CHOICE_STREAM)
    else:
        turn = servers.state[TURN] = servers.state[TURN] + 1
    schedule(servers.free_times, servers.free_winners, server, math.inf)
    schedule(servers.idle_keys, servers.idle_winners, server, servers.ranks[server] + turn)


@compiled
def _arrive(servers: MixedState, now: float, tallies: Tallies) -> None:
    sums, server, start = tallies.sums, servers.idle_winners[1], now
    sums[OFFERED] += 1
    if servers.idle_keys[server] < math.inf:
        if servers.at_random:
            servers.state[TURN] = servers.idle_keys[server]
        schedule(servers.idle_keys, servers.idle_winners, server, math.inf)
    else:
        server = servers.free_winners[1]
        start = servers.free_times[server]
        if servers.room >= 0:
            place = int(servers.state[BOOKINGS]) % len(servers.starts)
            if servers.room == 0 or servers.starts[place] > now:
                sums[DROPPED] += 1
                record(tallies.counts, tallies.marks, WAIT, math.inf)
                record(tallies.counts, tallies.marks, RESPONSE, math.inf)
                return
            servers.starts[place] = start
            servers.state[BOOKINGS] += 1
        sums[DELAYED] += 1
    kind = servers.types[server]
    service = draw(servers.laws, kind, servers.streams, SERVICE_STREAM)
    schedule(servers.free_times, servers.free_winners, server, start + service)
    sums[ADMITTED] += 1
    sums[WAITED] += start - now
    sums[STAYED] += start - now + service
    sums[BUSY + kind] += service / servers.counts[kind]
    record(tallies.counts, tallies.marks, WAIT, start - now)
    record(tallies.counts, tallies.marks, RESPONSE, start - now + service)
