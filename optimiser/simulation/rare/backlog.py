"""A window that holds too many jobs to simulate, followed as the diffusion that a long queue comes to be.

The work waiting is a Brownian motion with the drift and the variance of the real jobs, reflected where the servers fall
idle, and held back by patience and by the room. A few jobs, drawn at even steps, stand for all that arrive.
"""

import math

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.markov.many_servers import log_erlang_c, queue_factor
from optimiser.simulation import tables
from optimiser.simulation.building import table
from optimiser.simulation.compilation import compiled, inner
from optimiser.simulation.records import Ledger
from optimiser.simulation.sampling import Streams, bridge_swing, draws, normal
from optimiser.simulation.tables import Records
from optimiser.simulation.timescales import LOST_SHARES, Pool, quantiles

_SAMPLES = 64
_SUBSTEPS = 64
"""In the time that the queue takes to wander as far as patience or the room lets it."""
_LEAST_DOUBT, _DOUBT = 0.02, 0.12
"""Half of the replications overstate the variance and half understate it, which widens the intervals to hold the
diffusion's own error. They do so by the first share, and by the second for each standard deviation of the load that is
spare and each unit by which the jobs' variability is not exponential. `benchmarks.rare_failures` measures this.
"""
_STEP = tables.record_type("length arrivals capacity variance depth backlog idle abandoned dropped")
"""The first five are given, and the rest are found: the work waiting at its end, the capacity that went
unused, and the shares lost during it.
"""


class Backlog:
    def __init__(self, pool: Pool, ledger: Ledger, rng: np.random.Generator, overstates: bool) -> None:
        self.pool, self.ledger, self.rng, classes = pool, ledger, rng, pool.layout.classes
        self.way = 1 if overstates else -1
        self.streams = rng.integers(2**63, size=1, dtype=np.uint64)
        self.ranks = [
            [place for place, each in enumerate(classes) if each.rank == rank]
            for rank in sorted({each.rank for each in classes})
        ]
        self.patience = [quantiles(classes[members[0]].patience) for members in self.ranks]

    def add(
        self,
        edges: Floats,
        available: Integers,
        factors: Floats,
        opens: float,
        weight: float,
        row: Floats,
        counts: Floats,
    ) -> None:
        """Add a window to the totals. Its steps run between `edges`, and it counts from the time `opens`."""
        pool, classes, spacing = self.pool, self.pool.layout.classes, (edges[-1] - opens) / _SAMPLES
        sampled = opens + spacing * (np.arange(_SAMPLES) + self.rng.random(_SAMPLES))
        times = np.sort(np.concatenate([edges, sampled, [opens]]))
        rows = np.minimum(np.searchsorted(edges, times[:-1], "right"), len(factors)) - 1
        working, rates = available[rows], pool.source.rate * factors[rows]
        at = np.searchsorted(times, sampled) - 1  # the steps that end at the sampled moments
        lengths, capacity = np.diff(times), working @ pool.speeds
        counted = weight * lengths * (times[:-1] >= opens)
        steps, totals = table(_STEP, len(rows), length=lengths, capacity=capacity), self.ledger.named(row)
        slots = np.maximum(working.sum(axis=1) * pool.station.slots, 1)
        through = 0.0  # each rank meets the noise of its own work and of all before it, and has the capacity they leave
        for members, patience in zip(self.ranks, self.patience, strict=True):
            share = sum(classes[place].share * pool.sizes[place] for place in members)
            through += share
            steps["arrivals"] = share * rates
            filling = through * rates if pool.station.preempts else rates
            steps["variance"], steps["depth"] = self._noise(slots, capacity, through * rates, filling)
            _follow(steps, LOST_SHARES, patience, pool.station.waiting_room, pool.reach, self.streams)
            for place in members:
                records, shares = self._jobs(steps, times, at, place, patience, working[at])
                weights = shares * np.tile(weight * spacing * classes[place].share * rates[at], 3)
                self.ledger.add_jobs(records, row, counts, weights)
                totals["groups"]["waiting"][0] += weights @ records["waited"]
            kept = steps["arrivals"] * (1 - steps["abandoned"] - steps["dropped"])
            done = kept - np.diff(np.maximum(steps["backlog"], 0.0), prepend=0.0) / np.maximum(lengths, 1e-300)
            steps["capacity"] -= np.clip(done, 0.0, steps["capacity"])
        occupancy = 1 - steps["idle"] / np.where(capacity > 0, capacity, math.inf)
        totals["groups"]["busy"] += (counted * occupancy) @ working * pool.station.slots
        totals["groups"]["working"] += counted @ working
        totals["time"] += counted.sum()

    def _noise(self, slots: Integers, capacity: Floats, rates: Floats, filling: Floats) -> tuple[Floats, Floats]:
        """The variance of the work that arrives at these `rates`, and how far below 0 it is reflected.

        With those, a job waits as often as Erlang C says of the load that is `filling` the slots, with Hayward's
        allowance for uneven arrivals. One that waits does so as long as in M/G/c.
        """
        pool, busy = self.pool, np.maximum(np.maximum(rates, capacity), 1e-300)
        dispersion = pool.dispersion(rates)
        steady_slots = 2 * slots / (dispersion + 1)
        load, filled = (np.clip(each / busy, 1e-9, 1 - 1e-4) for each in (rates, filling))
        spare = np.minimum((1 - load) * np.sqrt(steady_slots), 1.0)
        unevenness = np.minimum(abs(pool.service_scv - 1) + np.sqrt(np.maximum(dispersion - 1, 0.0)), 3.0)
        uneven = queue_factor(slots, np.maximum(load, 0.5), pool.service_scv)
        variance = busy * (dispersion - 1 + 2 * uneven) * (rates > 0)
        depth = -log_erlang_c(steady_slots, filled) * variance / (2 * busy * (1 - load))
        return (1 + self.way * (_LEAST_DOUBT + _DOUBT * spare * unevenness)) * variance, depth

    def _waits(self, steps: Records, times: Floats, at: Integers, longest: float) -> Floats:
        """Until the work that is ahead of each sampled job has been done. The last capacity outlasts the window."""
        ahead = np.maximum(steps["backlog"][at] + (self.pool.batch_seen - 1) / 2, 0.0)
        done = np.append(0.0, np.cumsum(steps["capacity"] * steps["length"]))
        needed = done[at + 1] + ahead
        overrun = np.maximum(needed - done[-1], 0) / max(steps["capacity"][-1], 1e-6 * self.pool.source.rate)
        starts = np.interp(needed, done, times) + overrun
        return np.where(ahead > 0, np.clip(starts - times[at + 1], 1e-300, longest), 0.0)

    def _jobs(
        self, steps: Records, times: Floats, at: Integers, job_class: int, patience: Floats, working: Integers
    ) -> tuple[Records, Floats]:
        """For each sampled moment, a job that is served, one that gives up and one that is dropped; and each share."""
        pool, sampled, rng = self.pool, steps[at], self.rng
        wait = self._waits(steps, times, at, patience[-1])
        output = np.cumsum(np.maximum(working, 1e-9) * pool.speeds, axis=1)
        group = (output < output[:, -1:] * rng.random((len(at), 1))).sum(axis=1)
        laws = [each.service_times[job_class] for each in pool.layout.groups]
        service = np.choose(group, [draws(law, rng, len(at)) for law in laws]) * pool.station.full_stretch
        left = np.interp(sampled["abandoned"] * rng.random(len(at)), LOST_SHARES, np.minimum(patience, 1e300))
        left = np.where(sampled["abandoned"] > 0, left, 0.0)
        never, none = np.full(2 * len(at), math.inf), np.zeros(len(at))
        records = table(
            tables.RECORD,
            3 * len(at),
            fate=np.repeat([tables.SERVED, tables.ABANDONED, tables.DROPPED], len(at)),
            job_class=job_class,
            work=laws[0].mean,
            waited=np.concatenate([wait, left, none]),
            stayed=np.concatenate([wait + service, left, none]),
            first_wait=np.concatenate([wait, never]),
            wait=np.concatenate([wait, never]),
            response=np.concatenate([wait + service, never]),
        )
        lost = sampled["abandoned"], sampled["dropped"]
        return records, np.concatenate([1 - sum(lost), *lost])


@compiled
def _follow(steps: Records, shares: Floats, patience: Floats, room: float, reach: float, streams: Streams) -> None:
    """Carry the work waiting through the steps. `patience` has the quantile at each of the `shares`.

    With nothing to hold the queue back, a step of any length is exact: its extremes are drawn as those of a Brownian
    bridge. Otherwise a step is cut up, and only its last relaxation time is followed if it is longer than that.
    """
    backlog = 0.0
    for place in range(len(steps)):
        step = steps[place]
        drift, wandering = step.arrivals - step.capacity, reach**2 / step.variance if step.variance else math.inf
        parts = max(1, math.ceil(_SUBSTEPS * min(1.0, step.length / wandering)))
        length = step.length / parts
        if abs(drift) * reach < _SUBSTEPS * step.variance:
            length = min(length, wandering / _SUBSTEPS)
        step.idle = step.abandoned = step.dropped = 0.0
        for _ in range(parts):
            spread, arriving = step.variance * length, max(step.arrivals * length, 1e-300)
            change = drift * length + math.sqrt(spread) * normal(streams, 0)
            least = (change - bridge_swing(change, spread, streams, 0)) / 2
            most = backlog + (change + bridge_swing(change, spread, streams, 0)) / 2
            unused = max(0.0, -step.depth - backlog - least)
            backlog += change + unused
            step.idle += unused / max(parts * length, 1e-300)
            if patience[0] == patience[-1]:  # a fixed patience is a barrier, as the room is
                abandoned = min(1.0, max(0.0, (most - step.capacity * patience[0]) / arriving))
                abandoned = abandoned if step.capacity * patience[0] < room else 0.0
            else:
                abandoned = _share_giving_up(backlog, arriving, step.capacity, shares, patience)
            dropped = min(1 - abandoned, max(0.0, (most - room) / arriving - abandoned))
            backlog = max(backlog - (abandoned + dropped) * arriving, -step.depth)
            step.abandoned += abandoned / parts
            step.dropped += dropped / parts
        step.backlog = backlog


@inner
def _share_giving_up(backlog: float, arriving: float, capacity: float, shares: Floats, patience: Floats) -> float:
    """The share of the `arriving` work whose patience is less than the wait that is left once that share has gone."""
    if backlog <= capacity * patience[0]:
        return 0.0
    before = backlog - capacity * patience[0]
    for index in range(1, len(shares)):
        excess = backlog - shares[index] * arriving - capacity * patience[index]
        if excess <= 0:
            return float(shares[index] + (shares[index] - shares[index - 1]) * excess / (before - excess))
        before = excess
    return 1.0
