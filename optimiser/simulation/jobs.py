"""A job's way through the system: its arrival, each move to the next station, and the record of its fate."""

import math

import numpy as np

from optimiser.simulation import service
from optimiser.simulation.calendar import reschedule
from optimiser.simulation.compilation import inner
from optimiser.simulation.routing import route
from optimiser.simulation.sampling import batch, draw, uniform
from optimiser.simulation.tables import (
    ABANDONED,
    BLOCKED,
    CLASS_STREAM,
    DELAYED,
    DROPPED,
    GAP_STREAM,
    GONE,
    IN_OVERTIME,
    LEFT_IN_HAND_OVER,
    LOGGED,
    NONE,
    POISSON,
    SATURATED,
    SEED_STREAM,
    SERVED,
    SOURCE_LAW,
    USERS,
    WAITING,
    World,
)


@inner
def _time_source(world: World, source: int, due: float) -> None:
    """`due` is a reading of the arrivals' clock."""
    first = world.state[0].source_timers
    reschedule(world.times, world.winners, first, world.state[0].job_timers - first, source, due)


@inner
def arrive(world: World, source: int, due: float) -> int:
    """Make the next job of a source, and time the one after it. Return the job's row."""
    state, work = world.state[0], math.nan
    starts_batch = state.batch_left == 0
    if state.source_rule == LOGGED:
        logged = world.arrivals[state.next_arrival]
        work, starts_batch = logged.work, not logged.joins_batch
        state.next_arrival += 1
        due = world.arrivals[state.next_arrival].time if state.next_arrival < len(world.arrivals) else math.inf
    elif state.source_rule == POISSON:
        if starts_batch:
            state.batch_left = (
                state.batch_size if state.batch_is_fixed else batch(state.batch_size, world.streams, GAP_STREAM)
            )
        state.batch_left -= 1
        if state.batch_left == 0:
            due += draw(world.laws, SOURCE_LAW, world.streams, GAP_STREAM)
    else:  # it sends no other until this one has moved on
        due = math.inf
    _time_source(world, source, due)
    if starts_batch and len(world.classes) > 1:
        chance, state.batch_class = uniform(world.streams, CLASS_STREAM), 0
        while chance > world.classes[state.batch_class].cumulative_share:
            state.batch_class += 1
    return _new_job(world, source, work)


@inner
def _new_job(world: World, source: int, work: float) -> int:
    state = world.state[0]
    number = state.free_job
    job = world.jobs[number]
    state.free_job = job.younger
    job.job_class, job.source, job.queue, job.seat, job.status = state.batch_class, source, NONE, NONE, GONE
    job.arrived, job.first_wait, job.waited, job.has_started = state.now, 0.0, 0.0, False
    job.work = world.classes[job.job_class].mean_work if math.isnan(work) else work
    job.work_left, job.patience_left, job.is_recorded = work, math.nan, True
    job.seed = np.uint64(uniform(world.streams, SEED_STREAM) * 2.0**63)
    return int(number)


@inner
def move_on(world: World, number: int) -> int:
    """Take a job that is new, or whose work is done, to its next station or out of the system.

    Return a blocked job for which that has made room, or NONE.
    """
    job, state = world.jobs[number], world.state[0]
    origin = job.queue
    station = 0 if origin == NONE else world.queues[origin].station + 1
    target = route(world, job, station) if station < len(world.stations) else NONE
    is_full = target != NONE and world.queues[target].present >= world.stations[station].places
    if origin != NONE:
        if is_full:
            _block(world, number, target)
            service.dispatch(world, origin)
            return NONE
        if job.status != IN_OVERTIME:
            service.unlink(world, number)
        service.vacate(world, job)
        if world.queues[origin].backlog and not world.queues[origin].present:
            _take_from_backlog(world, job.source, origin)
        service.dispatch(world, origin)
        job.work_left = math.nan
        if station == 1 and state.source_rule == SATURATED:
            _time_source(world, job.source, state.now)
    if target != NONE and world.queues[target].backlog:
        job.is_recorded, is_full = False, world.queues[target].present > 0
    if target == NONE or is_full:
        depart(world, number, DROPPED if is_full else SERVED, state.now)
    else:
        service.join(world, number, target)
        service.dispatch(world, target)
        if job.status == WAITING:
            service.start_patience(world, number)
    return NONE if origin == NONE else _unblock(world, origin)


@inner
def _take_from_backlog(world: World, source: int, place: int) -> None:
    number = _new_job(world, source, math.nan)
    world.jobs[number].is_recorded = False
    world.areas[world.queues[place].group, DELAYED] += 1
    service.join(world, number, place)


@inner
def _block(world: World, number: int, target: int) -> None:
    job, queue = world.jobs[number], world.queues[target]
    service.set_status(world, job, BLOCKED)
    job.next_blocked = NONE
    if queue.first_blocked == NONE:
        queue.first_blocked = number
    else:
        world.jobs[queue.last_blocked].next_blocked = number
    queue.last_blocked = number


@inner
def _unblock(world: World, place: int) -> int:
    """The job that has been blocked longest by a queue that now has room, or NONE."""
    queue = world.queues[place]
    number = queue.first_blocked
    if number != NONE:
        queue.first_blocked = world.jobs[number].next_blocked
    return int(number)


@inner
def give_up(world: World, number: int) -> int:
    """A waiting job runs out of patience. Return a blocked job for which that has made room, or NONE."""
    job = world.jobs[number]
    fate = LEFT_IN_HAND_OVER if job.is_handed_over else ABANDONED
    service.stop_waiting(world, number)
    service.unlink(world, number)
    service.set_status(world, job, GONE)
    depart(world, number, fate, world.state[0].now)
    return _unblock(world, job.queue)


@inner
def depart(world: World, number: int, fate: int, time: float) -> None:
    """Write the record of a job that leaves at this `time`, and free its row."""
    job, state = world.jobs[number], world.state[0]
    record = world.records[state.recorded]
    state.recorded += job.is_recorded
    record.fate, record.job_class, record.arrived, record.work = fate, job.job_class, job.arrived, job.work
    record.stayed, record.waited = time - job.arrived, job.waited
    record.first_wait = job.first_wait if job.has_started else math.inf
    record.wait = math.inf if fate == ABANDONED else record.first_wait
    record.response = record.stayed if fate == SERVED else math.inf
    job.younger, state.free_job = state.free_job, number
    if state.source_rule == USERS:
        think = draw(world.laws, SOURCE_LAW, world.streams, GAP_STREAM)
        _time_source(world, job.source, service.reading(world.clocks[len(world.queues)], state.now) + think)
