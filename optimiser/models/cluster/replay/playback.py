"""The compiled loop that plays given jobs through a pool whose number of working servers follows given steps.

The oldest jobs hold the working servers, as in the cluster model, so a job is affected by older jobs only. Jobs can
therefore be settled one at a time: with w servers working, a job is served once the w-th latest departure of the
jobs before it has passed.
"""

import math
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.models.durations import Duration
from optimiser.models.simulation import sampling
from optimiser.models.simulation.sampling import Streams, compiled, draw

FINISHED, DROPPED, ABANDONED = range(3)


class Jobs(NamedTuple):
    """In order of arrival."""

    arrival: Floats
    work: Floats
    patience: Floats


class Fates(NamedTuple):
    first_wait: Floats
    """Until service first starts, or the job gives up."""
    waited: Floats
    """Interruptions included."""
    stayed: Floats
    fate: Integers


def play(jobs: Jobs, moments: Floats, working: Integers, servers: int, room: int | None) -> Fates:
    """`working[k]` servers work from `moments[k]` on. The last step lasts for ever, and must have all of them."""
    count = len(jobs.arrival)
    fates = Fates(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count, dtype=np.int8))
    places = 0 if room is None else servers + room
    _play(jobs, np.append(moments, math.inf), working, servers, places, np.empty(count), fates)
    return fates


@compiled
def _play(jobs: Jobs, edges: Floats, working: Integers, servers: int, places: int, gone: Floats, fates: Fates) -> None:
    known, current = 0, 0  # gone[:known] holds the departures that can still matter, in order
    depth = max(servers, places)
    for job in range(len(gone)):
        arrival, left, patience = jobs.arrival[job], jobs.work[job], jobs.patience[job]
        if 0 < places <= known and gone[known - places] > arrival:
            fates.fate[job] = DROPPED
            continue
        earliest = max(arrival, gone[known - servers]) if known >= servers else arrival
        while edges[current + 1] <= earliest:  # `earliest` never falls from one job to the next
            current += 1
        now, waited, first_wait, step = arrival, 0.0, -1.0, current
        while True:
            up = working[step]
            start = max(now, edges[step], math.inf if up == 0 else gone[known - up] if known >= up else now)
            if waited + min(start, edges[step + 1]) - now > patience:
                now, waited = now + patience - waited, patience
                fates.fate[job] = ABANDONED
                break
            if start < edges[step + 1]:
                waited += start - now
                first_wait = waited if first_wait < 0 else first_wait
                now = min(start + left, edges[step + 1])
                if start + left <= edges[step + 1]:
                    break
                left -= now - start
            step += 1
        fates.first_wait[job] = waited if first_wait < 0 else first_wait
        fates.waited[job], fates.stayed[job] = waited, now - arrival
        if known < depth or now > gone[known - depth]:
            place = known
            while place > 0 and gone[place - 1] > now:
                gone[place] = gone[place - 1]
                place -= 1
            gone[place] = now
            known += 1


def sample(law: Duration, count: int, rng: np.random.Generator) -> Floats:
    drawn = np.empty(count)
    _fill(sampling.encode([law]), rng.integers(2**64, size=1, dtype=np.uint64), drawn)
    return drawn


@compiled
def _fill(laws: Floats, streams: Streams, drawn: Floats) -> None:
    for place in range(len(drawn)):
        drawn[place] = draw(laws, 0, streams, 0)
