"""The event loop of a flow line. A machine has one timer: for the end of its part, its failure, or its repair."""

import math
from typing import NamedTuple

from optimiser.models.kit import Floats, Integers
from optimiser.models.simulation_kit import Streams, Tallies, compiled, draw, exponential, record, schedule

WORKING, STARVED, BLOCKED, DOWN, QUEUE, MACHINE_TIME = range(6)
STATION_SUMS = 6
"""The totals of each station, which come first. The first four are also the states of a machine."""
PARTS, MADE, OFFERED, LOST, FAILURES, TIME = range(-6, 0)
LINE_SUMS = 6

FIRST_MACHINE, MACHINES, FIRST_PLACE, PLACES, IDLE, WAITING, NEXT_WAITING, STUCK, NEXT_STUCK = range(9)
"""The columns of `stations`. Waiting parts and stuck (blocked) machines are rings, and idle machines a stack."""
STATION, STATE, IDLE_STACK, STUCK_RING = range(4)
"""The columns of `machines`. The last two are storage for the station's lists."""
WORK_LEFT, LIFE_LEFT, ENTERED, SINCE = range(4)
"""The columns of `amounts`."""


class LineState(NamedTuple):
    mean_gap: float
    """Between arrivals; 0 if the first station never starves. The arrivals' timer and stream are the last."""
    laws: Floats
    """The service time, uptime and repair time of each station in turn."""
    streams: Streams
    """Two for each machine: for its parts, and for its failures."""
    clock: Floats
    stations: Integers
    machines: Integers
    amounts: Floats
    places: Floats
    """When the part in each buffer place entered the line."""
    queue_since: Floats
    times: Floats
    winners: Integers


@compiled
def advance(line: LineState, until: float, most: int, tallies: Tallies) -> int:
    done, arrivals = 0, len(line.machines)
    began = line.clock[0]
    while done < most:
        timer = line.winners[1]
        if line.times[timer] > until:
            line.clock[0] = until
            break
        line.clock[0] = line.times[timer]
        done += 1
        if timer == arrivals:
            _arrive(line, tallies)
        else:
            _ring(line, timer, tallies)
    for machine in range(arrivals):
        _become(line, machine, line.machines[machine, STATE], tallies)
    for station in range(len(line.stations)):
        _change_queue(line, station, 0, tallies)
    tallies.sums[TIME] += line.clock[0] - began
    return done


@compiled
def _arrive(line: LineState, tallies: Tallies) -> None:
    now = line.clock[0]
    tallies.sums[OFFERED] += 1
    if _has_room(line, 0):
        _join(line, 0, now, tallies)
    else:
        tallies.sums[LOST] += 1
    gap = line.mean_gap * exponential(line.streams, len(line.streams) - 1)
    schedule(line.times, line.winners, len(line.machines), now + gap)


@compiled
def _ring(line: LineState, machine: int, tallies: Tallies) -> None:
    station, state = line.machines[machine, STATION], line.machines[machine, STATE]
    if state == STARVED:  # only at the start, to load the first station
        _start(line, machine, line.clock[0], tallies)
    elif state == DOWN:
        line.amounts[machine, LIFE_LEFT] = draw(line.laws, 3 * station + 1, line.streams, 2 * machine + 1)
        _work(line, machine, tallies)
    elif line.amounts[machine, WORK_LEFT] > 0:
        tallies.sums[FAILURES] += 1
        _become(line, machine, DOWN, tallies)
        repair = draw(line.laws, 3 * station + 2, line.streams, 2 * machine + 1)
        schedule(line.times, line.winners, machine, line.clock[0] + repair)
    elif station + 1 == len(line.stations) or _has_room(line, station + 1):
        _release(line, machine, tallies)
    else:
        row = line.stations[station]
        slot = row[FIRST_MACHINE] + (row[NEXT_STUCK] + row[STUCK]) % row[MACHINES]
        line.machines[slot, STUCK_RING] = machine
        row[STUCK] += 1
        _become(line, machine, BLOCKED, tallies)
        schedule(line.times, line.winners, machine, math.inf)


@compiled
def _release(line: LineState, machine: int, tallies: Tallies) -> None:
    """Passes the machine's part on. That makes room for the part that has been blocked longest before it, and so on."""
    while True:
        station, entered = line.machines[machine, STATION], line.amounts[machine, ENTERED]
        if station + 1 < len(line.stations):
            _join(line, station + 1, entered, tallies)
        else:
            record(tallies.counts, tallies.marks, 0, line.clock[0] - entered)
        _reload(line, machine, tallies)
        if station == 0 or line.stations[station - 1, STUCK] == 0:
            return
        row = line.stations[station - 1]
        machine = line.machines[row[FIRST_MACHINE] + row[NEXT_STUCK], STUCK_RING]
        row[NEXT_STUCK] = (row[NEXT_STUCK] + 1) % row[MACHINES]
        row[STUCK] -= 1


@compiled
def _has_room(line: LineState, station: int) -> bool:
    row = line.stations[station]
    return bool(row[IDLE] > 0 or row[WAITING] < row[PLACES])


@compiled
def _join(line: LineState, station: int, entered: float, tallies: Tallies) -> None:
    row = line.stations[station]
    if row[IDLE]:
        row[IDLE] -= 1
        _start(line, line.machines[row[FIRST_MACHINE] + row[IDLE], IDLE_STACK], entered, tallies)
    else:
        line.places[row[FIRST_PLACE] + (row[NEXT_WAITING] + row[WAITING]) % row[PLACES]] = entered
        _change_queue(line, station, 1, tallies)


@compiled
def _reload(line: LineState, machine: int, tallies: Tallies) -> None:
    station = line.machines[machine, STATION]
    row = line.stations[station]
    if row[WAITING]:
        entered = line.places[row[FIRST_PLACE] + row[NEXT_WAITING]]
        row[NEXT_WAITING] = (row[NEXT_WAITING] + 1) % row[PLACES]
        _change_queue(line, station, -1, tallies)
    elif station == 0 and line.mean_gap == 0:
        entered = line.clock[0]
    else:
        line.machines[row[FIRST_MACHINE] + row[IDLE], IDLE_STACK] = machine
        row[IDLE] += 1
        _become(line, machine, STARVED, tallies)
        schedule(line.times, line.winners, machine, math.inf)
        return
    _start(line, machine, entered, tallies)


@compiled
def _start(line: LineState, machine: int, entered: float, tallies: Tallies) -> None:
    line.amounts[machine, ENTERED] = entered
    line.amounts[machine, WORK_LEFT] = draw(line.laws, 3 * line.machines[machine, STATION], line.streams, 2 * machine)
    _work(line, machine, tallies)


@compiled
def _work(line: LineState, machine: int, tallies: Tallies) -> None:
    """Until the part is done or the machine fails. The amounts are left as they will be at that moment."""
    stretch = min(line.amounts[machine, WORK_LEFT], line.amounts[machine, LIFE_LEFT])
    line.amounts[machine, WORK_LEFT] -= stretch
    line.amounts[machine, LIFE_LEFT] -= stretch
    _become(line, machine, WORKING, tallies)
    schedule(line.times, line.winners, machine, line.clock[0] + stretch)


@compiled
def _become(line: LineState, machine: int, state: int, tallies: Tallies) -> None:
    total = STATION_SUMS * line.machines[machine, STATION] + line.machines[machine, STATE]
    tallies.sums[total] += line.clock[0] - line.amounts[machine, SINCE]
    line.machines[machine, STATE], line.amounts[machine, SINCE] = state, line.clock[0]


@compiled
def _change_queue(line: LineState, station: int, step: int, tallies: Tallies) -> None:
    waited = line.stations[station, WAITING] * (line.clock[0] - line.queue_since[station])
    tallies.sums[STATION_SUMS * station + QUEUE] += waited
    line.stations[station, WAITING] += step
    line.queue_since[station] = line.clock[0]
