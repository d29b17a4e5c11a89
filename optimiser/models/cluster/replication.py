"""One run of the cluster's event loop: its state, set up from a model, and the memory that grows with its queue."""

import math
from collections.abc import Sequence

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import NEVER, Duration
from optimiser.errors import LimitError
from optimiser.models.cluster import events, fleet_events
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.job_types import FixedBatch
from optimiser.models.cluster.theory.overload import most_overloaded
from optimiser.models.estimation.driver import Tallies
from optimiser.simulation import histogram, sampling
from optimiser.simulation.calendar import make_calendar

MOST_JOBS = 2**21
_CHUNK = 1_000_000  # events between chances for Ctrl-C
_UNSCRIPTED = events.Script(arrivals=np.empty(0), work=np.empty(0), closing=math.inf)


def _rules(model: ClusterDescription, counts_wanted: Sequence[float], times_wanted: Sequence[float]) -> events.Rules:
    traffic, jobs = model.traffic.environment, model.jobs
    gap = Duration.exponential(model.mean_batch / model.rate) if model.arrival_rate else NEVER
    leaving = -traffic.generator.diagonal()
    with np.errstate(divide="ignore", invalid="ignore"):
        onward = np.cumsum(np.maximum(traffic.generator, 0), axis=1)
        stays, onward = 1 / np.abs(leaving), onward / onward[:, -1:]
    edges = [most_overloaded(model.offered * factor) for factor in traffic.arrivals.tolist()]
    priorities = sorted({each.priority for each in jobs})
    output = [0.0, *(count / stretch for count, stretch in enumerate(model.stretches, 1)), 0.0]
    return events.Rules(
        batch_size=float(model.mean_batch),
        batch_is_fixed=isinstance(model.batch_size, FixedBatch),
        closed=bool(model.users),
        places=2**62 if model.waiting_room is None else model.capacity.servers * model.slots + model.waiting_room,
        slots=model.slots,
        preempt=model.preempt,
        named_classes=bool(model.classes),
        laws=sampling.encode(
            [
                model.think_time if model.users and model.think_time else gap,
                *(law for each in jobs for law in (each.service, each.patience)),
            ]
        ),
        shares=np.append(np.cumsum([each.share for each in jobs])[:-1], 2.0),
        ranks=np.array([priorities.index(each.priority) for each in jobs]),
        output=np.array(output if model.stretches else []),
        levels=np.column_stack([traffic.arrivals, stays, edges, onward]),
        counts_wanted=np.array(counts_wanted, dtype=np.int64),
        times_wanted=np.array(times_wanted, dtype=float),
    )


class Replication:
    """Starts with no jobs, and with the fleet and the traffic at a random moment."""

    def __init__(
        self,
        model: ClusterDescription,
        seed: np.random.SeedSequence,
        *,
        counts_wanted: Sequence[float] = (),
        times_wanted: Sequence[float] = (),
        fleet: fleet_events.FleetState | None = None,
        script: events.Script = _UNSCRIPTED,
    ) -> None:
        rules, rng = _rules(model, counts_wanted, times_wanted), np.random.default_rng(seed)
        fleet, traffic = fleet or fleet_events.start(model.capacity, seed), model.traffic.environment
        level = int(rng.choice(len(traffic), p=traffic.chances))
        counters = np.zeros(events.COUNTERS, dtype=np.int64)
        counters[events.LEVEL] = level
        counters[events.IS_OVERLOADED] = (
            fleet.counters[fleet_events.WORKING] <= rules.levels[level, events.OVERLOAD_EDGE]
        )
        moments = np.zeros(events.MOMENTS)
        moments[events.NEXT_LEVEL] = rules.levels[level, events.MEAN_STAY] * rng.exponential()
        first = script.arrivals[:1] if len(script.arrivals) else np.array([0.0 if model.has_load else math.inf])
        if model.users and model.think_time:
            first = sampling.residuals(model.think_time, rng, model.users)
        rings = np.arange(rules.ranks.max() + 1)
        links = np.zeros((len(rings), events.JOB_LINKS), dtype=np.int32)
        links[:, events.OLDER] = links[:, events.YOUNGER] = rings
        (arrivals, arrival_winners), (completions, completion_winners), (deadlines, deadline_winners) = (
            make_calendar(timers) for timers in (first, np.full(len(rings), math.inf), np.full(len(rings), math.inf))
        )
        kept = max(len(script.arrivals), 1024) if script.closing < math.inf else 0
        self.pool = events.ClusterState(
            rules=rules,
            script=script,
            fates=np.empty((kept, events.FATE_COLUMNS)),
            fleet=fleet,
            streams=sampling.make_streams(seed, events.STREAMS),
            moments=moments,
            clocks=np.array([[0.0, 0.0, traffic.arrivals[level]], [0.0, 0.0, 1.0]]),
            counters=counters,
            first_waiting=rings,
            jobs=np.zeros((len(rings), events.JOB_TIMES)),
            links=links,
            arrivals=arrivals,
            arrival_winners=arrival_winners,
            completions=completions,
            completion_winners=completion_winners,
            deadlines=deadlines,
            deadline_winners=deadline_winners,
        )

    def fates(self) -> Floats:
        """Follow the script until its last job has left. There is a row for each job, in order of arrival."""
        groups = 1 + len(self.pool.rules.shares)
        tallies = Tallies(
            np.zeros(events.FLEET_SUMS + groups * events.JOB_SUMS),
            np.zeros((2 * groups, histogram.WIDTH)),
            np.ones((2 * groups, 1)),
        )
        until = self.pool.script.closing
        while self.pool.moments[events.NOW] < until or self.pool.counters[events.PRESENT]:
            until *= 2 if self.pool.moments[events.NOW] == until else 1
            self.advance(until, _CHUNK, tallies)
        return self.pool.fates[: self.pool.counters[events.ARRIVED_SO_FAR]]

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        done = events.advance(self.pool, until, most, tallies)
        while done < most and self.pool.moments[events.NOW] < until:
            self._grow()
            done += events.advance(self.pool, until, most - done, tallies)
        return done

    def _grow(self) -> None:
        """Double the places for jobs, or for their fates. Memory follows the longest queue, not the run's length."""
        pool = self.pool
        size = len(pool.jobs)
        if pool.counters[events.FREE] != events.NONE_FREE:
            self.pool = pool._replace(fates=np.pad(pool.fates, ((0, len(pool.fates)), (0, 0))))
            return
        if size >= max(MOST_JOBS, len(pool.fates)):
            raise LimitError(f"The simulated queue passed the limit of {MOST_JOBS:,} jobs.")
        links = np.pad(pool.links, ((0, size), (0, 0)))
        links[size:-1, events.YOUNGER] = np.arange(size + 1, 2 * size)
        pool.counters[events.FREE] = size
        (completions, completion_winners), (deadlines, deadline_winners) = (
            make_calendar(np.concatenate([timers[:size], np.full(size, math.inf)]))
            for timers in (pool.completions, pool.deadlines)
        )
        self.pool = pool._replace(
            jobs=np.pad(pool.jobs, ((0, size), (0, 0))),
            links=links,
            completions=completions,
            completion_winners=completion_winners,
            deadlines=deadlines,
            deadline_winners=deadline_winners,
        )
