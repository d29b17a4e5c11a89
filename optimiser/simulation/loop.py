"""The event loop."""

import math

from optimiser.simulation import control, failures, jobs, service
from optimiser.simulation.compilation import compiled
from optimiser.simulation.reference import by_reference
from optimiser.simulation.tables import NONE, World

RECORDS = 4096
"""The loop stops to have its records read once there are this many, which still fit in the processor's cache."""


@compiled
def advance(tables: World, until: float, most: int) -> int:
    """Carry on to the time `until`, or for `most` events, and return the events run.

    It stops sooner if the records have to be read or the table of jobs is full. Of events that fall at one moment,
    completions come first, so a job never gives up, or is refused, just as a place comes free for it.
    """
    world = by_reference(tables)
    state, fleet = world.state[0], world.fleet
    for events in range(most):
        if state.recorded >= RECORDS or state.free_job == NONE:
            return events
        place, completion = service.earliest(world, state.queue_timers)
        impatient, alarm = service.earliest(world, state.job_timers)
        source, due = service.earliest(world, state.source_timers)
        arrival, switch = service.when(world.clocks[len(world.queues)], due), fleet.times[fleet.winners[1]]
        change = world.changes[state.next_change].time if state.next_change < len(world.changes) else math.inf
        soonest = min(completion, alarm, arrival, switch, change)
        if soonest >= until:
            state.now = max(state.now, until)
            return events
        state.now = max(state.now, soonest)  # the rounding of a clock must not turn time back
        moving = NONE
        if soonest == completion:
            queue = world.queues[place]
            moving = world.seats[queue.first_seat + service.earliest(world, queue.completions)[0]].job
            service.stop_work(world, world.jobs[moving])
        elif soonest == change:
            control.follow_script(world)
            control.settle(world)
        elif soonest == switch:
            failures.switch(fleet)
            control.settle(world)
        elif soonest == alarm:
            moving = jobs.give_up(world, impatient)
        else:
            moving = jobs.arrive(world, source, due)
        while moving != NONE:
            moving = jobs.move_on(world, moving)
    return most
