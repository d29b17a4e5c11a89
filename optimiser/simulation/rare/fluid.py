"""A line whose outages hold too many jobs to simulate, as a fluid that flows through machines with a queue each.

A machine holds jobs up while it is down, has a backlog, or is all but full. The work that waits there is a reflected
Brownian motion, with the drift and the variance of the real jobs. Amounts of work are in jobs of the mean size.
"""

import math

from optimiser.arrays import Floats, Integers
from optimiser.simulation import failures
from optimiser.simulation.compilation import compiled, inner
from optimiser.simulation.reference import by_reference
from optimiser.simulation.routing import reroute
from optimiser.simulation.sampling import Streams, bridge_swing, draw, exponential, normal, uniform
from optimiser.simulation.tables import CHOICE_STREAM, Records, World, record_type

MACHINE = record_type("speed noise longest_memory")
"""`speed` and `noise` are the mean rate of its output while it is busy and up, and that output's dispersion. Both allow
for any failures that are too common to be followed. Past `longest_memory`, its queue counts as all but full.
"""
CELL = record_type(
    reals="backlog work spread lingers threshold inflow capacity variance memory", flags="is_up holds_up"
)
"""One machine during one piece of time. It starts with the fluid's `backlog`, and with `work` once chance is added.
`spread` is the variance that chance has built up, and it `lingers` for some time after the backlog.
`threshold` is the sum of its station's shares up to its own.
"""
_DEVIATIONS = 3


@compiled
def follow(tables: World, rate: float, machines: Records, cells: Records, lengths: Floats) -> None:
    """Fill in `cells`, with a row for each of the `lengths` of time in which no flow changes, from its first row.

    A piece ends with a failure or a repair, or as a backlog runs out or stops lingering. A last row gets the rest.
    """
    world = by_reference(tables)
    fleet, state = world.fleet, world.state[0]
    for piece in range(len(lengths)):
        _set_flows(world, rate, machines, cells[piece])
        to_event = length = max(fleet.times[fleet.winners[1]] - state.now, 0.0)
        for number in range(len(machines)):
            length = min(length, _time_left(cells[piece, number]))
        for number in range(len(machines)):
            _carry(cells[piece, number], cells[piece + 1, number], length, world.streams)
        lengths[piece] = length
        state.now += length
        if length == to_event:
            failures.switch(fleet)
            fleet.state[0].touched = 0


@inner
def _time_left(cell: Records) -> float:
    """Until the backlog runs out, or until chance can no longer have kept any of it."""
    if cell.backlog > 0 and cell.capacity > cell.inflow:
        return float(cell.backlog / (cell.capacity - cell.inflow))
    return float(cell.lingers) if cell.lingers > 0 else math.inf


@inner
def _carry(cell: Records, later: Records, length: float, streams: Streams) -> None:
    """Start the `later` cell of a machine from the one before it."""
    spare, is_over = cell.capacity - cell.inflow, length == _time_left(cell)
    later.backlog = 0.0 if is_over else max(0.0, cell.backlog - spare * length)
    later.spread = cell.spread + cell.variance * length if cell.holds_up else 0.0
    later.lingers = max(0.0, cell.lingers - length)
    if is_over and cell.backlog > 0 and spare > 0:
        later.lingers = _DEVIATIONS * math.sqrt(later.spread) / spare
    if cell.holds_up:
        later.work = _work_after(cell, length, streams)
    else:
        later.work = exponential(streams, CHOICE_STREAM) * _usual_work(cell)


@inner
def _set_flows(world: World, flow: float, machines: Records, cells: Records) -> None:
    """Pass the `flow` of arrivals down the line, with its dispersion: the variance of a long count, over its mean."""
    for place in range(len(world.groups)):
        world.groups[place].working = world.fleet.available[place]
    for number in range(len(machines)):
        cells[number].is_up = world.queues[number].working = world.fleet.units[number].is_up
    dispersion = 1.0
    for place in range(len(world.stations)):
        reroute(world, place)
        first, end = world.stations[place].first_queue, world.stations[place].first_queue + world.stations[place].queues
        before = passing = output = noise = 0.0
        for number in range(first, end):
            cell, machine = cells[number], machines[number]
            cell.threshold = world.queues[number].threshold / world.queues[end - 1].threshold
            share, before = cell.threshold - before, cell.threshold
            cell.inflow, cell.capacity = share * flow, machine.speed * cell.is_up
            is_busy = cell.backlog > 0 or cell.inflow > cell.capacity
            own_noise = machine.noise * (cell.capacity if is_busy else cell.inflow)
            cell.variance = cell.inflow * (1 + share * (dispersion - 1)) + own_noise
            cell.memory = cell.variance / max((cell.capacity - cell.inflow) ** 2, 1e-300)
            cell.holds_up = is_busy or cell.lingers > 0 or cell.memory > machine.longest_memory
            if is_busy:
                output, noise = output + cell.capacity, noise + own_noise
            else:
                passing += share
        noise += passing * flow * (1 + passing * (dispersion - 1))
        flow = output + passing * flow
        dispersion = noise / flow if flow else 1.0


@inner
def _work_after(cell: Records, time: float, streams: Streams) -> float:
    """The work at a machine this far into its piece. The least that it has been is that of a Brownian bridge."""
    spread = cell.variance * time
    change = (cell.inflow - cell.capacity) * time + math.sqrt(spread) * normal(streams, CHOICE_STREAM)
    since_least = (change + bridge_swing(change, spread, streams, CHOICE_STREAM)) / 2
    return float(max(cell.work + change, since_least))


@compiled
def send_jobs(
    tables: World, machines: Records, cells: Records, lengths: Floats, pieces: Integers, jobs: Records, gauges: Records
) -> None:
    """Send down the line the `jobs`, which arrive at random in these `pieces`. One that nothing holds up gets no work.

    Each group's `gauges` get the waits at its machines that hold jobs up. They lose a delay for each wait of 0 there.
    """
    world = by_reference(tables)
    for index in range(len(jobs)):
        job, piece, is_held = jobs[index], pieces[index], False
        offset = lengths[piece] * uniform(world.streams, CHOICE_STREAM)
        for place in range(len(world.stations)):
            chance, number = uniform(world.streams, CHOICE_STREAM), world.stations[place].first_queue
            while chance > cells[piece, number].threshold:
                number += 1
            group = world.queues[number].group
            if cells[piece, number].holds_up:
                ahead = _work_ahead(cells[piece, number], offset, world.streams)
                wait, is_held = 0.0, True
                while piece + 1 < len(lengths) and ahead >= cells[piece, number].capacity * (lengths[piece] - offset):
                    ahead -= cells[piece, number].capacity * (lengths[piece] - offset)
                    wait += lengths[piece] - offset
                    piece, offset = piece + 1, 0.0
                offset += ahead / machines[number].speed
                wait += ahead / machines[number].speed
                gauges[group].waiting += wait
                gauges[group].delayed -= wait == 0
                job.wait += wait
            job.work += draw(world.laws, world.groups[group].first_law, world.streams, CHOICE_STREAM)
        job.first_wait, job.response = job.wait, job.wait + job.work
        job.work *= is_held


@inner
def _work_ahead(cell: Records, time: float, streams: Streams) -> float:
    """Of a job that arrives this far into the piece. A machine that keeps up is often idle, as a diffusion never is.

    Its work is shifted down so that it is idle as often as it should be. In the steady state, the stretch that
    follows gives the exponential wait of M/M/1.
    """
    work, load = _work_after(cell, time, streams), cell.inflow / cell.capacity
    if cell.backlog > 0 or not 0 < load < 1:
        return float(work)
    return float(max(0.0, work + _usual_work(cell) * math.log(load)) / load)


@inner
def _usual_work(cell: Records) -> float:
    """The mean in the steady state, in which it is exponential."""
    return math.sqrt(cell.variance * cell.memory) / 2
