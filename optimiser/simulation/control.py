"""Servers that come and go: the steps of a script, and what becomes of the jobs of a server that stops or returns."""

from optimiser.simulation import failures, service
from optimiser.simulation.compilation import inner
from optimiser.simulation.jobs import depart
from optimiser.simulation.routing import reroute
from optimiser.simulation.sampling import uniform
from optimiser.simulation.tables import (
    CHOICE_STREAM,
    FIXED,
    IN_OVERTIME,
    IN_SERVICE,
    NONE,
    SERVED,
    STALLED,
    WORKING,
    World,
)


@inner
def follow_script(world: World) -> None:
    """Make the script's next change. The servers that go on or off duty are drawn at random."""
    state, roster = world.state[0], world.roster
    row, change = state.next_change, world.changes[state.next_change]
    state.next_change += 1
    state.load, world.stations[0].places = change.load, change.places
    for place in range(len(world.groups)):
        group = world.groups[place]
        while group.on_duty != world.on_duty[row, place]:
            joins = group.on_duty < world.on_duty[row, place]
            edge = group.first_server + group.on_duty - (not joins)
            reach = group.count - group.on_duty if joins else -group.on_duty
            picked = edge + int(uniform(world.streams, CHOICE_STREAM) * reach)
            roster[edge], roster[picked] = roster[picked], roster[edge]
            group.on_duty += 1 if joins else -1
            world.servers[roster[edge]].on_duty = joins
            failures.touch(world.fleet, roster[edge])
    if change.pace != state.pace:
        state.pace = change.pace
        for place in range(len(world.queues)):
            service.dispatch(world, place)


@inner
def settle(world: World) -> None:
    """Act on a change of the fleet or of the script. Every server is started or stopped before any job is moved."""
    fleet, state = world.fleet, world.state[0]
    touched, fleet.state[0].touched = fleet.state[0].touched, 0
    service.set_speed(world.clocks[len(world.queues)], state.now, state.load * fleet.factors[fleet.state[0].level])
    for index in range(touched):
        _start_or_stop(world, fleet.touched[index])
    for index in range(touched):
        _see_to_jobs(world, fleet.touched[index])
    rerouted = NONE
    for index in range(touched):
        place = world.servers[fleet.touched[index]].queue
        service.dispatch(world, place)
        station = world.queues[place].station
        is_unset = world.queues[place].threshold < 0
        if station != rerouted and (is_unset or world.stations[station].routing != FIXED):
            reroute(world, station)
            rerouted = station


@inner
def _start_or_stop(world: World, number: int) -> None:
    server = world.servers[number]
    if server.is_working == (server.on_duty and world.fleet.units[number].is_available):
        return
    server.is_working = not server.is_working
    queue, change = world.queues[server.queue], 1 if server.is_working else -1
    queue.working += change
    world.groups[server.group].working += change
    service.gauge(world, server.group, WORKING, float(change))
    for seat in range(server.first_seat, server.first_seat + world.stations[queue.station].slots):
        if world.seats[seat].job == NONE:
            service.set_idle(world, seat, server.is_working)


@inner
def _see_to_jobs(world: World, number: int) -> None:
    server = world.servers[number]
    queue = world.queues[server.queue]
    station = world.stations[queue.station]
    for seat in range(server.first_seat, server.first_seat + station.slots):
        held = world.seats[seat].job
        if held == NONE:
            continue
        job = world.jobs[held]
        if server.is_working and job.status == STALLED:
            service.stop_waiting(world, held)
            service.work_on(world, held, seat)
        elif server.is_working and job.status == IN_OVERTIME:
            # Whoever comes on duty has every slot free, so the last shift's job is seen off now, at its own time.
            ends = service.when(world.clocks[server.queue], world.times[queue.completions + seat - queue.first_seat])
            service.stop_work(world, job)
            service.vacate(world, job)
            depart(world, held, SERVED, ends)
        elif server.is_working or job.status != IN_SERVICE:
            continue
        elif station.leavers_finish and not server.on_duty:
            queue.serving -= 1
            service.unlink(world, held)
            service.set_status(world, job, IN_OVERTIME)
        elif station.keeps_jobs:
            service.stop_work(world, job)
            service.set_status(world, job, STALLED)
        else:
            _reseat(world, held, station.leavers_hand_over and not server.on_duty)


@inner
def _reseat(world: World, number: int, is_hand_over: bool) -> None:
    """A job whose server has stopped takes an idle seat, or else that of the youngest job of the lowest rank."""
    job = world.jobs[number]
    queue = world.queues[job.queue]
    while job.status == IN_SERVICE and not service.has_idle_seat(world, queue):
        ring = service.lowest_seated(world, queue)
        service.interrupt(world, ring)
        world.jobs[world.first_waiting[ring]].is_handed_over = is_hand_over
    if job.status == IN_SERVICE:
        service.stop_work(world, job)
        service.vacate(world, job)
        service.work_on(world, number, service.take_idle_seat(world, queue))
