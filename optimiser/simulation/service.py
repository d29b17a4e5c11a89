"""Queues and seats: which job waits, which is worked on, and on which server."""

import math

import numpy as np

from optimiser.simulation import failures
from optimiser.simulation.calendar import reschedule
from optimiser.simulation.compilation import inner
from optimiser.simulation.sampling import draw, exponential
from optimiser.simulation.tables import (
    BLOCKED,
    CHOICE_STREAM,
    DELAYED,
    ENTERED,
    GONE,
    IN_SERVICE,
    JOB_STREAM,
    NONE,
    WAITING,
    Records,
    World,
)

WORK, PATIENCE, ROUTE = range(3)
_TIE = 1e-14
"""A wait below this share of the clock's reading is only its rounding, as between two like constant machines."""


@inner
def reading(clock: Records, now: float) -> float:
    return float(clock.reading + (now - clock.set_at) * clock.speed)


@inner
def when(clock: Records, due: float) -> float:
    """The time at which the clock will read `due`, if its speed stays as it is."""
    return float(clock.set_at + (due - clock.reading) / clock.speed) if clock.speed else math.inf


@inner
def set_speed(clock: Records, now: float, speed: float) -> None:
    clock.reading, clock.set_at, clock.speed = reading(clock, now), now, speed


@inner
def earliest(world: World, calendar: int) -> tuple[int, float]:
    """The first timer of the calendar that starts at this place, and its time."""
    timer = world.winners[2 * calendar + 1]
    return timer, world.times[calendar + timer]


@inner
def gauge(world: World, group: int, which: int, change: float) -> None:
    state = world.state[0]
    world.levels[group, which] += change
    world.areas[group, which] -= change * (state.now - state.read_at)


@inner
def load_stream(world: World, job: Records, station: int, purpose: int) -> None:
    """Make the job stream give this job's own numbers for one purpose at one station."""
    world.streams[JOB_STREAM] = job.seed + np.uint64(3 * station + purpose) * np.uint64(0xD1B54A32D192ED03)


@inner
def set_status(world: World, job: Records, status: int) -> None:
    """A job counts in the gauges of its server's group or, with no seat, in those of its queue's first group."""
    group = world.queues[job.queue].group if job.seat == NONE else world.servers[world.seats[job.seat].server].group
    if job.status <= BLOCKED:
        gauge(world, group, job.status, -1.0)
    if status <= BLOCKED:
        gauge(world, group, status, 1.0)
    job.status = status


@inner
def _count(world: World, queue: Records, change: int) -> None:
    """Change the number of jobs present in a queue."""
    if world.lengths.shape[1]:
        now = world.state[0].now
        world.lengths[queue.group, min(queue.present + queue.backlog, world.lengths.shape[1] - 1)] += (
            now - queue.changed_at
        )
        queue.changed_at = now
    queue.present += change


@inner
def join(world: World, number: int, place: int) -> None:
    """A job becomes the youngest of its rank in the queue at `place`."""
    job, queue = world.jobs[number], world.queues[place]
    ring = queue.first_ring + world.classes[job.job_class].rank
    job.queue, job.since, job.has_started = place, world.state[0].now, False
    job.older, job.younger = world.jobs[ring].older, ring
    world.jobs[job.older].younger = world.jobs[ring].older = number
    if world.first_waiting[ring] == ring:
        world.first_waiting[ring] = number
    world.areas[queue.group, ENTERED] += 1
    _count(world, queue, 1)
    set_status(world, job, WAITING)


@inner
def unlink(world: World, number: int) -> None:
    """A job stops being one of those present in its queue."""
    job = world.jobs[number]
    queue = world.queues[job.queue]
    ring = queue.first_ring + world.classes[job.job_class].rank
    if world.first_waiting[ring] == number:
        world.first_waiting[ring] = job.younger
    world.jobs[job.older].younger, world.jobs[job.younger].older = job.younger, job.older
    _count(world, queue, -1)


@inner
def set_alarm(world: World, number: int, time: float) -> None:
    first = world.state[0].job_timers
    reschedule(world.times, world.winners, first, len(world.times) - first, number, time)


@inner
def start_patience(world: World, number: int) -> None:
    job = world.jobs[number]
    if math.isnan(job.patience_left):
        load_stream(world, job, world.queues[job.queue].station, PATIENCE)
        job.patience_left = draw(world.laws, world.classes[job.job_class].patience_law, world.streams, JOB_STREAM)
    if job.patience_left < math.inf:
        set_alarm(world, number, world.state[0].now + job.patience_left)


@inner
def stop_waiting(world: World, number: int) -> None:
    job, state = world.jobs[number], world.state[0]
    if not job.is_handed_over:
        job.waited += state.now - job.since
    job.is_handed_over = False
    alarm = world.times[state.job_timers + number]
    if alarm < math.inf:
        job.patience_left = alarm - state.now
        set_alarm(world, number, math.inf)


@inner
def set_idle(world: World, seat: int, is_idle: bool) -> None:
    """Offer a seat to jobs, behind the idle ones of its precedence; or withdraw it."""
    queue = world.queues[world.servers[world.seats[seat].server].queue]
    key = math.inf
    if is_idle and world.stations[queue.station].picks_at_random:
        # In a race of exponential clocks, every runner is equally likely to win.
        key = world.seats[seat].precedence + queue.turn + exponential(world.streams, CHOICE_STREAM)
    elif is_idle:
        queue.turn += 1
        key = world.seats[seat].precedence + queue.turn
    reschedule(world.times, world.winners, queue.idle, queue.size, seat - queue.first_seat, key)


@inner
def has_idle_seat(world: World, queue: Records) -> bool:
    return earliest(world, queue.idle)[1] < math.inf


@inner
def take_idle_seat(world: World, queue: Records) -> int:
    """Withdraw the idle seat that is next in turn, and return it."""
    timer, key = earliest(world, queue.idle)
    seat = queue.first_seat + timer
    if world.stations[queue.station].picks_at_random:
        queue.turn = key - world.seats[seat].precedence
    reschedule(world.times, world.winners, queue.idle, queue.size, timer, math.inf)
    return int(seat)


@inner
def work_on(world: World, number: int, seat: int) -> None:
    """Start or resume the work of a job in this seat."""
    job, server = world.jobs[number], world.seats[seat].server
    queue, group, now = world.queues[job.queue], world.groups[world.servers[server].group], world.state[0].now
    set_status(world, job, GONE)
    job.seat, world.seats[seat].job = seat, number
    set_status(world, job, IN_SERVICE)
    if math.isnan(job.work_left):
        load_stream(world, job, queue.station, WORK)
        job.work_left = draw(world.laws, group.first_law + job.job_class, world.streams, JOB_STREAM) / group.work_unit
    work = job.work_left * group.work_unit
    queue.serving += 1
    due = reading(world.clocks[job.queue], now) + work
    reschedule(world.times, world.winners, queue.completions, queue.size, seat - queue.first_seat, due)
    if group.wears:
        unit = world.fleet.units[server]
        if unit.life < work:
            failures.set_timer(world.fleet, server, now + unit.life)
        unit.life -= work


@inner
def stop_work(world: World, job: Records) -> None:
    """Stop the work on a job, and note how much of it is left. The job stays in its seat."""
    queue, now = world.queues[job.queue], world.state[0].now
    timer, group = job.seat - queue.first_seat, world.groups[world.servers[world.seats[job.seat].server].group]
    left = world.times[queue.completions + timer] - reading(world.clocks[job.queue], now)
    job.work_left, job.since = max(left, 0.0) / group.work_unit, now
    queue.serving -= job.status == IN_SERVICE
    reschedule(world.times, world.winners, queue.completions, queue.size, timer, math.inf)


@inner
def vacate(world: World, job: Records) -> None:
    """Take a job whose work has stopped out of its seat."""
    seat = job.seat
    set_status(world, job, GONE)
    job.seat = world.seats[seat].job = NONE
    if world.servers[world.seats[seat].server].is_working:
        set_idle(world, seat, True)


@inner
def lowest_seated(world: World, queue: Records) -> int:
    """The last of the queue's rings that has a job in a seat. If none has, the ring before its first."""
    ring = queue.first_ring + world.state[0].ranks - 1
    while ring >= queue.first_ring and world.jobs[ring].younger == world.first_waiting[ring]:
        ring -= 1
    return int(ring)


@inner
def interrupt(world: World, ring: int) -> None:
    """The youngest seated job of this ring goes back to the head of those that wait."""
    number = world.first_waiting[ring] = world.jobs[world.first_waiting[ring]].older
    job = world.jobs[number]
    stop_work(world, job)
    vacate(world, job)
    set_status(world, job, WAITING)
    start_patience(world, number)


@inner
def dispatch(world: World, place: int) -> None:
    """Give the queue's seats to the jobs that should have them, and time its next completion."""
    queue, state = world.queues[place], world.state[0]
    station, ring = world.stations[queue.station], queue.first_ring
    while ring < queue.first_ring + state.ranks:
        number = world.first_waiting[ring]
        if number == ring:
            ring += 1
        elif has_idle_seat(world, queue):
            job = world.jobs[number]
            world.first_waiting[ring] = job.younger
            if not job.has_started and state.now - job.since > _TIE * state.now:
                job.first_wait += state.now - job.since
                world.areas[queue.group, DELAYED] += 1
            job.has_started = True
            stop_waiting(world, number)
            work_on(world, number, take_idle_seat(world, queue))
        elif station.preempts and lowest_seated(world, queue) > ring:
            interrupt(world, lowest_seated(world, queue))
        else:
            break
    speed = state.pace
    if station.slows and queue.serving:  # the jobs are spread as evenly as possible over the working servers
        each, fuller = queue.serving // queue.working, queue.serving % queue.working
        row = station.first_speed + each
        speed *= ((queue.working - fuller) * world.speeds[row] + fuller * world.speeds[row + 1]) / queue.serving
    clock = world.clocks[place]
    if speed != clock.speed:
        set_speed(clock, state.now, speed)
    due = when(clock, earliest(world, queue.completions)[1])
    reschedule(world.times, world.winners, state.queue_timers, state.source_timers - state.queue_timers, place, due)
