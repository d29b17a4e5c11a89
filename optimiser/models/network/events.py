"""The network's compiled event loop. It follows units and stations through missions whose failure times are given.

Service is autonomous: each station has its own stream of departure instants, and an instant that finds no unit is lost.
Stations are alike and fail independently of their queues, so it can always be the last working one that fails.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.simulation.calendar import schedule
from optimiser.simulation.compilation import compiled
from optimiser.simulation.sampling import Streams, draw, exponential, uniform

HUB, SERVICE, BLOCK_TIME = range(3)  # laws
BLOCK = 128  # events; BLOCK_TIME is the sum of this many standard exponentials
COUNTERS = 5
MISSION, UNDER_WAY, ALIVE, QUEUED, PEAK = range(COUNTERS)
END, HIGHEST = range(2)  # a mission's results


class Rules(NamedTuple):
    units: int
    unsafe: int
    """The fewest queued units that put the network at risk, which ends a mission."""
    long_enough: float
    high_enough: int
    """A mission that has lasted this long, and has queued this many, is left and counts as beyond both."""
    overhead: int
    """What setting a mission up costs, in events."""
    hub_rate: float
    service_rate: float
    timed: bool
    """Whether there are timers, because some time is not exponential."""
    pooled: bool
    """Whether one timer serves the whole hub, because its times are exponential."""


class Missions(NamedTuple):
    rules: Rules
    failures: Floats
    """A row of failure times for each mission, in order."""
    starts: Floats
    """When each mission is joined, with empty queues."""
    results: Floats
    laws: Floats
    streams: Streams
    clock: Floats
    """The time since the mission was joined."""
    counters: Integers
    queues: Integers
    first_times: Floats
    times: Floats
    winners: Integers
    """The timers: one for each station, then one for the hub or one for each unit."""
    away: Integers
    """A stack of the timers of the queued units."""


@compiled
def advance(missions: Missions, until: int, most: int) -> int:
    """Run until `until` missions are over, or for about `most` events."""
    rules, counters = missions.rules, missions.counters
    stations, events = len(missions.queues), 0
    while counters[MISSION] < until and events < most:
        mission = counters[MISSION]
        start = missions.starts[mission]
        if not counters[UNDER_WAY]:
            events += rules.overhead
            if start == math.inf or (start > rules.long_enough and rules.high_enough == 0):
                _finish(missions, math.inf, rules.unsafe)
                continue
            events += _join(missions, start)
        failure = missions.failures[mission, stations - counters[ALIVE]]
        # Look up at `long_enough`, and after it at `high_enough`, to see whether the mission can be left.
        is_long = missions.clock[0] >= rules.long_enough - start
        if is_long and counters[PEAK] >= rules.high_enough:
            _finish(missions, math.inf, rules.unsafe)
            continue
        end = (failure if is_long else min(failure, rules.long_enough)) - start
        stop = min(rules.unsafe, rules.high_enough) if is_long else rules.unsafe
        if rules.timed:
            events += _run_timed(missions, end, stop, most - events)
        else:
            events += _run_memoryless(missions, end, stop, most - events)
        if counters[QUEUED] >= rules.unsafe:
            _finish(missions, start + missions.clock[0], rules.unsafe)
        elif missions.clock[0] >= failure - start:
            if counters[ALIVE] == 1:
                _finish(missions, failure, counters[PEAK])
            else:
                events += _fail(missions)
    return events


@compiled
def _join(missions: Missions, start: float) -> int:
    counters, failures = missions.counters, missions.failures[missions.counters[MISSION]]
    stations = alive = len(failures)
    while alive > 1 and failures[stations - alive] < start:
        alive -= 1
    counters[UNDER_WAY], counters[ALIVE], counters[QUEUED], counters[PEAK] = 1, alive, 0, 0
    missions.clock[0] = 0.0
    missions.queues[:] = 0
    for timer, time in enumerate(missions.first_times):
        schedule(missions.times, missions.winners, timer, math.inf if alive <= timer < stations else time)
    return len(missions.first_times)


@compiled
def _finish(missions: Missions, end: float, highest: int) -> None:
    counters = missions.counters
    missions.results[counters[MISSION], END], missions.results[counters[MISSION], HIGHEST] = end, highest
    counters[MISSION] += 1
    counters[UNDER_WAY] = 0


@compiled
def _fail(missions: Missions) -> int:
    missions.counters[ALIVE] -= 1
    alive = missions.counters[ALIVE]
    for _ in range(missions.queues[alive]):
        missions.queues[int(alive * uniform(missions.streams, 0))] += 1
    if missions.rules.timed:
        schedule(missions.times, missions.winners, alive, math.inf)
    return int(1 + missions.queues[alive])


@compiled
def _run_memoryless(missions: Missions, end: float, stop: int, most: int) -> int:
    """Events come at one steady rate, as if every unit were at the hub, and those that cannot happen do nothing.

    One draw then times a whole block of them: the last ends the block, and the others fall uniformly within it.
    """
    rules, counters, streams = missions.rules, missions.counters, missions.streams
    gap = 1 / (rules.units * rules.hub_rate + counters[ALIVE] * rules.service_rate)
    events = 0
    while events < most:
        now, span = missions.clock[0], gap * draw(missions.laws, BLOCK_TIME, streams, 0)
        count = gaps = BLOCK
        if now + span >= end:
            count = 0
            for _ in range(BLOCK - 1):
                count += int(now + span * uniform(streams, 0) < end)
            span, gaps = end - now, count + 1
        done = _step(missions, count, stop, 1 / (rules.hub_rate * gap))
        events += done
        if counters[QUEUED] >= stop:
            before = after = 0.0
            for place in range(gaps):
                length = exponential(streams, 0)
                before, after = (before + length, after) if place < done else (before, after + length)
            missions.clock[0] = now + span * before / (before + after)
            break
        missions.clock[0] = now + span if count == BLOCK else end
        if count < BLOCK:
            break
    return events


@compiled
def _step(missions: Missions, count: int, stop: int, slots: float) -> int:
    """Up to `count` events, each equally likely to be any of `slots`: first the units' arrivals, then departures."""
    counters, queues, units = missions.counters, missions.queues, missions.rules.units
    alive, queued, peak, done = counters[ALIVE], counters[QUEUED], counters[PEAK], 0
    while done < count and queued < stop:
        # One number picks the station by its whole part and the event by the rest, with no branch to mispredict.
        pick = alive * uniform(missions.streams, 1)
        station = int(pick)
        unit = int((pick - station) * slots)
        change = int(unit < units - queued) - int((unit >= units) & (queues[station] > 0))
        queues[station] += change
        queued += change
        peak = max(peak, queued)
        done += 1
    counters[QUEUED], counters[PEAK] = queued, peak
    return done


@compiled
def _run_timed(missions: Missions, end: float, stop: int, most: int) -> int:
    counters, queues, times, winners = missions.counters, missions.queues, missions.times, missions.winners
    rules = missions.rules
    for events in range(most):
        timer = winners[1]
        now = missions.clock[0] = min(times[timer], end)
        if now == end:
            return events
        if timer >= len(queues):
            if rules.pooled:  # It rings as if every unit were at the hub, and a ring for a queued one does nothing.
                gap = exponential(missions.streams, 0) / (rules.units * rules.hub_rate)
                schedule(times, winners, timer, now + gap)
                if rules.units * uniform(missions.streams, 1) < counters[QUEUED]:
                    continue
            else:
                schedule(times, winners, timer, math.inf)
                missions.away[counters[QUEUED]] = timer
            queues[int(counters[ALIVE] * uniform(missions.streams, 1))] += 1
            counters[QUEUED] += 1
            counters[PEAK] = max(counters[PEAK], counters[QUEUED])
            if counters[QUEUED] >= stop:
                return events + 1
            continue
        schedule(times, winners, timer, now + draw(missions.laws, SERVICE, missions.streams, 0))
        if queues[timer]:
            queues[timer] -= 1
            counters[QUEUED] -= 1
            if not rules.pooled:
                stay = draw(missions.laws, HUB, missions.streams, 0)
                schedule(times, winners, missions.away[counters[QUEUED]], now + stay)
    return most


@compiled
def draw_lifetimes(laws: Floats, streams: Streams, lifetimes: Floats) -> None:
    """Fill a row for each mission. A station has its own stream, so networks that differ in size share lifetimes."""
    for mission in range(lifetimes.shape[0]):
        for station in range(lifetimes.shape[1]):
            lifetimes[mission, station] = draw(laws, 0, streams, station)
