"""The compiled event loop for maintenance. It follows jobs and servers, and shares no formula with the solver.

Jobs start in the order in which they arrive, so the next one is drawn only when a server can take it, and the queue
is never stored. A job in service holds a slot; those on slowed servers are linked in a ring, oldest first.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.simulation.calendar import schedule
from optimiser.simulation.compilation import compiled
from optimiser.simulation.histogram import record
from optimiser.simulation.records import Tallies
from optimiser.simulation.sampling import Streams, batch, draw, exponential

SUMS = 11
TIME, STARTED, DELAYED, WAITED, STAYED, SERVED, VACATIONS, AWAY, MAINTAINED, FLEET, ON_DUTY = range(SUMS)
SERVICE, SLOW_SERVICE, VACATION = range(3)  # laws
STREAMS = 3
ARRIVAL_STREAM, SERVICE_STREAM, VACATION_STREAM = range(STREAMS)
NOW, NEXT_ARRIVAL, RETURN = range(3)  # clock; RETURN is infinite while no group is away
NORMAL, SLOWED, BATCH_LEFT = range(3)  # counters
OLDER, YOUNGER = range(2)
END = 0  # slot 0 closes the ring, and is never a job's
UNLINKED = -1
WAIT, RESPONSE = range(2)


class MaintenanceState(NamedTuple):
    servers: int
    group: int
    when_idle: bool
    batch_gap: float
    batch_size: float
    speed: float
    """Of a server on vacation, against a normal one."""
    vacation_time: float
    laws: Floats
    streams: Streams
    clock: Floats
    counters: Integers
    slots: Integers
    """The free slots are those from position NORMAL + SLOWED on."""
    links: Integers
    arrived: Floats
    ends: Floats
    winners: Integers


@compiled
def advance(fleet: MaintenanceState, until: float, most: int, tallies: Tallies) -> int:
    clock, counters = fleet.clock, fleet.counters
    staying = fleet.servers - fleet.group
    for events in range(most):
        away, job = clock[RETURN] < math.inf, fleet.winners[1]
        places = staying if away and fleet.speed == 0 else fleet.servers
        start = max(clock[NEXT_ARRIVAL], clock[NOW]) if counters[NORMAL] + counters[SLOWED] < places else math.inf
        now = min(start, fleet.ends[job], clock[RETURN], until)
        _pass_time(fleet, now, away, tallies.sums)
        if now == until:
            return events
        if now == start:
            _start(fleet, now, away and counters[NORMAL] == staying, tallies)
            continue
        if now == clock[RETURN]:
            clock[RETURN] = math.inf
            tallies.sums[VACATIONS] += 1
            leaves = fleet.when_idle
        else:
            _finish(fleet, job, now, tallies)
            leaves = not away
        normal = staying if clock[RETURN] < math.inf else fleet.servers
        while counters[SLOWED] and counters[NORMAL] < normal:
            _promote(fleet, now)
        # Jobs that are waiting take the servers that have just come free.
        idle = fleet.servers - counters[NORMAL]
        if leaves and (idle == fleet.group or (fleet.when_idle and idle > fleet.group)):
            while clock[NEXT_ARRIVAL] < now and counters[NORMAL] < fleet.servers:
                _start(fleet, now, False, tallies)
            if counters[NORMAL] <= staying:
                clock[RETURN] = now + draw(fleet.laws, VACATION, fleet.streams, VACATION_STREAM)
    return most


@compiled
def _pass_time(fleet: MaintenanceState, now: float, away: bool, sums: Floats) -> None:
    elapsed = now - fleet.clock[NOW]
    fleet.clock[NOW] = now
    absent = fleet.group if away else 0
    sums[TIME] += elapsed
    sums[SERVED] += elapsed * (fleet.counters[NORMAL] + fleet.counters[SLOWED])
    sums[AWAY] += elapsed if away else 0.0
    sums[MAINTAINED] += elapsed * absent / fleet.vacation_time
    sums[FLEET] += elapsed * fleet.servers
    sums[ON_DUTY] += elapsed * (fleet.servers - absent)


@compiled
def _start(fleet: MaintenanceState, now: float, slowed: bool, tallies: Tallies) -> None:
    clock, counters, links = fleet.clock, fleet.counters, fleet.links
    job = fleet.slots[counters[NORMAL] + counters[SLOWED]]
    fleet.arrived[job] = clock[NEXT_ARRIVAL]
    wait = now - clock[NEXT_ARRIVAL]
    if counters[BATCH_LEFT] == 0:
        counters[BATCH_LEFT] = batch(fleet.batch_size, fleet.streams, ARRIVAL_STREAM)
    counters[BATCH_LEFT] -= 1
    if counters[BATCH_LEFT] == 0:
        clock[NEXT_ARRIVAL] += fleet.batch_gap * exponential(fleet.streams, ARRIVAL_STREAM)
    counters[SLOWED if slowed else NORMAL] += 1
    if slowed:
        links[job, OLDER], links[job, YOUNGER] = links[END, OLDER], END
        links[links[END, OLDER], YOUNGER] = job
        links[END, OLDER] = job
    length = draw(fleet.laws, SLOW_SERVICE if slowed else SERVICE, fleet.streams, SERVICE_STREAM)
    schedule(fleet.ends, fleet.winners, job, now + length)
    tallies.sums[STARTED] += 1
    tallies.sums[DELAYED] += wait > 0
    tallies.sums[WAITED] += wait
    record(tallies.counts, tallies.marks, WAIT, wait)


@compiled
def _finish(fleet: MaintenanceState, job: int, now: float, tallies: Tallies) -> None:
    counters = fleet.counters
    if fleet.links[job, OLDER] == UNLINKED:
        counters[NORMAL] -= 1
    else:
        _unlink(fleet, job)
    fleet.slots[counters[NORMAL] + counters[SLOWED]] = job
    schedule(fleet.ends, fleet.winners, job, math.inf)
    tallies.sums[STAYED] += now - fleet.arrived[job]
    record(tallies.counts, tallies.marks, RESPONSE, now - fleet.arrived[job])


@compiled
def _promote(fleet: MaintenanceState, now: float) -> None:
    """The oldest slowed job gets a normal server, and does the rest of its work at that speed."""
    job = fleet.links[END, YOUNGER]
    _unlink(fleet, job)
    fleet.counters[NORMAL] += 1
    schedule(fleet.ends, fleet.winners, job, now + (fleet.ends[job] - now) * fleet.speed)


@compiled
def _unlink(fleet: MaintenanceState, job: int) -> None:
    older, younger = fleet.links[job, OLDER], fleet.links[job, YOUNGER]
    fleet.links[older, YOUNGER], fleet.links[younger, OLDER] = younger, older
    fleet.links[job, OLDER] = UNLINKED
    fleet.counters[SLOWED] -= 1
