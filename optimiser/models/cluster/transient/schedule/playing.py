"""One day played job by job, through the cluster's own event loop, which stops wherever the schedule changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.durations import Duration
from optimiser.models.cluster import events, fleet_events
from optimiser.models.cluster.events import clock_reading, leave_pool, set_speed
from optimiser.models.cluster.fields.job_types import FixedBatch
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.replication import Replication
from optimiser.models.cluster.transient.replay.timeline import area
from optimiser.models.cluster.transient.schedule.day import Fleets, Stages
from optimiser.models.estimation.driver import Tallies
from optimiser.simulation import histogram
from optimiser.simulation.sampling import Streams, compiled, draw, encode, make_streams, uniform

_CHUNK = 1_000_000  # events between chances for Ctrl-C


class Arrivals(NamedTuple):
    times: Floats
    work: Floats
    """NaN where the model draws it."""


class Played(NamedTuple):
    fates: Floats
    """A row for each job, in order of arrival."""
    jobs: Floats
    queue: Floats
    working: Floats
    """The integrals over each stage of the jobs present, the jobs waiting and the servers working."""
    backlog: Floats
    """The jobs that wait as each stage ends."""


def draw_arrivals(model: Cluster, stages: Stages, rng: np.random.Generator) -> Arrivals:
    """Poisson arrivals at each stage's rate, times that of the model's level of traffic."""
    end = float(stages.lengths.sum())
    moments, rates = stages.starts, stages.rates
    if model.traffic.varies:
        traffic = model.traffic.environment
        stays, onward = -1 / traffic.generator.diagonal(), np.cumsum(np.maximum(traffic.generator, 0), axis=1)
        switches, levels = [0.0], [int(rng.choice(len(traffic), p=traffic.chances))]
        while (moment := switches[-1] + stays[levels[-1]] * rng.exponential()) < end:
            switches.append(moment)
            levels.append(int(np.searchsorted(onward[levels[-1]], rng.random() * onward[levels[-1], -1], "right")))
        moments = np.union1d(moments, switches)
        factors = traffic.arrivals[levels][np.searchsorted(switches, moments, "right") - 1]
        rates = rates[np.searchsorted(stages.starts, moments, "right") - 1] * factors
    lengths = np.diff(moments, append=end)
    return scatter(model, moments, lengths, rng.poisson(rates * lengths / model.mean_batch), rng)


def scatter(model: Cluster, starts: Floats, lengths: Floats, batches: Integers, rng: np.random.Generator) -> Arrivals:
    """So many batches in each span, at random moments of it."""
    times = np.sort(np.repeat(starts, batches) + np.repeat(lengths, batches) * rng.random(batches.sum()))
    if isinstance(model.batch_size, FixedBatch):
        times = np.repeat(times, model.batch_size.fixed)
    elif model.mean_batch > 1:
        times = np.repeat(times, rng.geometric(1 / model.mean_batch, len(times)))
    return Arrivals(times, np.full(len(times), np.nan))


def draw_times(law: Duration, rng: np.random.Generator, count: int) -> Floats:
    times = np.empty(count)
    _fill(times, encode([law]), rng.integers(2**63, size=1, dtype=np.uint64))
    return times


@compiled
def _fill(times: Floats, laws: Floats, streams: Streams) -> None:
    for place in range(len(times)):
        times[place] = draw(laws, 0, streams, 0)


def play(
    fleets: Fleets,
    stages: Stages,
    servers: Sequence[int],
    arrivals: Arrivals,
    *,
    hand_over: bool,
    seed: np.random.SeedSequence,
) -> Played:
    """After the last stage its servers stay until the queue is empty: one, if it had none."""
    model, (of_jobs, of_fleet, of_leavers) = fleets.model, seed.spawn(3)
    edges = np.append(stages.starts, stages.starts[-1] + stages.lengths[-1])
    on_duty = np.array([fleets.usable(count) for count in servers])[stages.owners]
    moments, working = _working(fleets.of(max(1, *servers)), edges, on_duty, of_fleet)
    worked = np.diff(area(moments, working.astype(float), edges))
    if not len(arrivals.times):
        nothing = np.zeros(len(on_duty))
        return Played(np.empty((0, events.FATE_COLUMNS)), nothing, nothing, worked, nothing)
    script = events.Script(arrivals=arrivals.times, work=arrivals.work, closing=float(edges[-1]))
    run = Replication(fleets.without_traffic, of_jobs, fleet=fleet_events.following(moments, working), script=script)
    groups = 1 + len(model.jobs)
    tallies = Tallies(
        np.zeros(events.FLEET_SUMS + groups * events.JOB_SUMS),
        np.zeros((2 * groups, histogram.WIDTH)),
        np.ones((2 * groups, 1)),
    )
    output, streams = run.pool.rules.output.copy(), make_streams(of_leavers, 1)
    work_left, readings, pace = np.zeros(len(arrivals.times)), np.zeros((len(edges), 3)), 1.0
    for place, count in enumerate(on_duty.tolist()):
        if place and count < on_duty[place - 1] and not hand_over:
            _release(run.pool, on_duty[place - 1], count, pace, streams, work_left, tallies)
        if stages.paces[place] != pace:
            _scale_pace(run.pool, stages.paces[place] / pace)
            pace = float(stages.paces[place])
            run.pool.rules.output[:] = output * pace
        if model.waiting_room is not None:
            run.pool = run.pool._replace(rules=run.pool.rules._replace(places=count * model.slots + model.waiting_room))
        while run.pool.moments[events.NOW] < edges[place + 1]:
            run.advance(float(edges[place + 1]), _CHUNK, tallies)
        sums, counters = tallies.sums[events.FLEET_SUMS :], run.pool.counters
        readings[place + 1] = sums[events.JOBS], sums[events.QUEUE], counters[events.PRESENT] - counters[events.SERVED]
    fates = run.fates()
    _add_overtime(fates, work_left, edges, stages.paces)
    return Played(fates, np.diff(readings[:, 0]), np.diff(readings[:, 1]), worked, readings[1:, 2])


def _add_overtime(fates: Floats, work_left: Floats, edges: Floats, paces: Floats) -> None:
    """A job that went with a leaver stays until the rest of its work is done, at the pace of the stages that follow."""
    taken = np.flatnonzero(work_left)
    left_at = fates[taken, events.FATE_ARRIVED] + fates[taken, events.FATE_STAYED]
    moments = np.append(edges, edges[-1] + work_left.max() / paces[-1] + 1)
    clock = np.append(0.0, np.cumsum(np.diff(moments) * np.append(paces, paces[-1])))
    fates[taken, events.FATE_STAYED] += np.interp(np.interp(left_at, moments, clock) + work_left[taken], clock, moments)
    fates[taken, events.FATE_STAYED] -= left_at


def _working(peak: Cluster, edges: Floats, on_duty: Integers, seed: np.random.SeedSequence) -> tuple[Floats, Integers]:
    """Moments from 0 on, and the servers that work from each. Those on duty are some of the `peak` fleet's."""
    after = max(1, int(on_duty[-1]))
    if not peak.capacity.varies:
        return edges, np.append(on_duty, after)
    of_path, of_seats = seed.spawn(2)
    switches, up = fleet_events.sample_path(peak.capacity, float(edges[-1]), of_path)
    moments = np.union1d(switches, edges[:-1])
    down = peak.capacity.servers - up[np.searchsorted(switches, moments, "right") - 1]
    working = on_duty[np.searchsorted(edges, moments, "right") - 1]
    _take_out_failed(down, working, np.arange(peak.capacity.servers), make_streams(of_seats, 1))
    return np.append(moments, edges[-1]), np.append(working, after)


@compiled
def _take_out_failed(down: Integers, working: Integers, seats: Integers, streams: Streams) -> None:
    """The first `failed` of `seats` are down. Each failure and repair falls on a seat at random."""
    failed = 0
    for step in range(len(down)):
        while failed != down[step]:
            if failed < down[step]:
                place, other = failed, failed + int(uniform(streams, 0) * (len(seats) - failed))
                failed += 1
            else:
                place, other = failed - 1, int(uniform(streams, 0) * failed)
                failed -= 1
            seats[place], seats[other] = seats[other], seats[place]
        on_duty = working[step]
        for place in range(failed):
            if seats[place] < on_duty:
                working[step] -= 1


@compiled
def _scale_pace(pool: events.ClusterState, factor: float) -> None:
    set_speed(pool, events.SERVICE, pool.moments[events.NOW], factor * pool.clocks[events.SERVICE, events.SPEED])


@compiled
def _release(
    pool: events.ClusterState,
    on_duty: int,
    staying: int,
    pace: float,
    streams: Streams,
    work_left: Floats,
    tallies: Tallies,
) -> None:
    """Servers drawn at random leave, and their jobs leave the pool with them. A server that is down has none."""
    now, served = pool.moments[events.NOW], pool.counters[events.SERVED]
    working = pool.fleet.counters[fleet_events.WORKING]
    if not served:
        return
    each, fuller = divmod(served, working)
    taken = 0
    for rest in range(on_duty, staying, -1):
        drawn = uniform(streams, 0) * rest
        if drawn < working:
            extra = 1 if drawn < fuller else 0
            taken, working, fuller = taken + each + extra, working - 1, fuller - extra
    reading, slowed = clock_reading(pool, events.SERVICE, now), pace / pool.clocks[events.SERVICE, events.SPEED]
    for ring in range(len(pool.first_waiting)):
        job = int(pool.links[ring, events.YOUNGER])
        while job != pool.first_waiting[ring]:
            younger = int(pool.links[job, events.YOUNGER])
            if uniform(streams, 0) * served < taken:
                work_left[pool.links[job, events.NUMBER]] = max(pool.completions[job] - reading, 0.0) * slowed
                leave_pool(pool, job, now, tallies)
                taken -= 1
            job, served = younger, served - 1
