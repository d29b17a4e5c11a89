"""Which of a station's queues a job joins."""

from optimiser.simulation.compilation import inner
from optimiser.simulation.sampling import uniform
from optimiser.simulation.service import ROUTE, load_stream
from optimiser.simulation.tables import FIXED, JOB_STREAM, PER_STATE, SHARED, Records, World


@inner
def route(world: World, job: Records, place: int) -> int:
    """The queue that this job joins at the station at `place`."""
    station = world.stations[place]
    low, high = station.first_queue, station.first_queue + station.queues - 1
    if station.routing == SHARED:
        return int(low)
    load_stream(world, job, place, ROUTE)
    chance = uniform(world.streams, JOB_STREAM) * world.queues[high].threshold
    while low < high:
        middle = (low + high) // 2
        if world.queues[middle].threshold < chance:
            low = middle + 1
        else:
            high = middle
    return int(low)


@inner
def reroute(world: World, place: int) -> None:
    """Set each queue's threshold to the sum of the shares up to its own, for the servers that now work.

    Where every server with a share is down, jobs are sent as if all were up.
    """
    station = world.stations[place]
    if station.routing == SHARED:
        return
    row = station.first_row
    for index in range(station.first_group, station.first_group + station.groups):
        row += world.groups[index].stride * world.groups[index].working
    for ignores_failures in (station.routing == FIXED, True):
        total = 0.0
        for index in range(station.first_queue, station.first_queue + station.queues):
            queue = world.queues[index]
            group = world.groups[queue.group]
            if station.routing == PER_STATE:
                share = world.shares[row, queue.group - station.first_group]
                total += share * queue.working / group.working if group.working else share / group.count
            elif queue.working or ignores_failures:
                total += group.weight / group.count
            queue.threshold = total
        if total > 0:
            return
