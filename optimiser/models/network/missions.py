"""One replication of the simulation: an endless series of missions, set up in batches for the event loop.

Two things spare events without changing what is measured. Each batch is an even selection from a larger pool of random
lifetimes. And a mission is joined shortly before its queues have any real chance of mattering.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.durations import Duration
from optimiser.models.network import backlog, crowding, events
from optimiser.models.network.model import Network
from optimiser.simulation import sampling
from optimiser.simulation.calendar import make_calendar

_FIRST_BATCH, _LARGEST_BATCH, _MOST_DRAWS = 32, 1024, 2**18
_MOST_OVERSAMPLING = 32
_WARM_UP = 8.0  # hub times, in which the empty start is forgotten but for e^-8 of the backlog
_NEGLIGIBLE = 1e-3  # of the chance that is being measured
_FOR_EVER = 1e15  # hub times


@dataclass(frozen=True)
class Focus:
    """The results that have to be right. Outside these ranges it is enough to know on which side a mission falls."""

    lowest: int
    highest: int
    """Peaks, in units. A `highest` of 0 means that peaks do not matter."""
    longest: float = math.inf


def unsafe_count(model: Network) -> int:
    return min(model.units, model.in_units(model.risk_level) + 1)


class MissionSeries:
    def __init__(self, model: Network, focus: Focus, seed: np.random.SeedSequence) -> None:
        self.model, self.rng, self.finished = model, np.random.default_rng(seed), 0
        stations, pooled = model.stations, model.hub_time.is_exponential
        timed = not (pooled and model.service_time.is_exponential)
        streams = sampling.make_streams(seed, 2 + stations)
        self.lifetime_streams, self.lifetime_law = streams[2:], sampling.encode([model.lifetime])
        self.oversampling = max(1, min(_MOST_OVERSAMPLING, model.units // stations, _MOST_DRAWS // 256 // stations))
        self.largest = min(_LARGEST_BATCH, 1 << (_MOST_DRAWS // stations // self.oversampling).bit_length() - 1)
        self.quiet = _quiet_times(model, focus.lowest)
        timers = (stations + (1 if pooled else model.units)) * timed
        rules = events.Rules(
            model.units,
            unsafe_count(model),
            focus.longest,
            focus.highest,
            100 + self.oversampling * (20 + 4 * stations),
            model.hub_time.rate,
            model.service_time.rate,
            timed,
            pooled,
        )
        self.missions = events.Missions(
            rules,
            np.zeros((0, stations)),
            np.zeros(0),
            np.zeros((0, 2)),
            sampling.encode([model.hub_time, model.service_time, Duration("gamma", events.BLOCK, 1 / events.BLOCK)]),
            streams[:2],
            np.zeros(1),
            np.zeros(events.COUNTERS, dtype=np.int64),
            np.zeros(stations, dtype=np.int64),
            np.zeros(timers),
            *make_calendar(np.full(timers, math.inf)),
            np.zeros(timers, dtype=np.int32),
        )

    def run(self, until: float, most: int) -> tuple[Floats, int]:
        """Carry on until `until` missions are over, or for `most` events. Gives the new results and the events run."""
        results: list[Floats] = [np.zeros((0, 2))]
        done = 0
        while self.finished < until and done < most:
            if self.missions.counters[events.MISSION] == len(self.missions.starts):
                self._refill()
            missions = self.missions
            first = int(missions.counters[events.MISSION])
            last = min(len(missions.starts), first + math.ceil(until - self.finished))
            done += events.advance(missions, last, most - done)
            results.append(missions.results[first : missions.counters[events.MISSION]])
            self.finished += len(results[-1])
        return np.concatenate(results), done

    def _refill(self) -> None:
        """Batches double in size, since a larger one is more even but may go unused."""
        model, missions, size = self.model, self.missions, min(self.largest, max(_FIRST_BATCH, self.finished))
        pool = np.empty((size * self.oversampling, model.stations))
        events.draw_lifetimes(self.lifetime_law, self.lifetime_streams, pool)
        pool.sort()
        failures = pool[self._spread(pool, size)] if self.oversampling > 1 and model.fluid_limit.random else pool[:size]
        entered = np.hstack([np.zeros((size, 1)), failures[:, :-1]])
        stirring = np.minimum((entered + self.quiet).min(axis=1), failures[:, -1])
        starts = np.maximum(stirring - _WARM_UP * model.hub_time.mean, 0.0)
        if missions.rules.timed:
            missions.first_times[: model.stations] = sampling.residuals(model.service_time, self.rng, model.stations)
            # A pooled timer rings for the first of the units.
            stays = sampling.residuals(model.hub_time, self.rng, len(missions.first_times) - model.stations)
            missions.first_times[model.stations :] = stays / (model.units if missions.rules.pooled else 1)
        missions.counters[events.MISSION] = 0
        self.missions = missions._replace(failures=failures, starts=starts, results=np.zeros((size, 2)))

    def _spread(self, pool: Floats, size: int) -> Integers:
        """Rows of the pool, each as likely as any other, such that any run of them covers all kinds of mission.

        The fluid limit only puts the rows in order, so the selection is fair however wrong that limit is.
        """
        limit, risk = self.model.fluid_limit, self.model.risk_level

        def stretches() -> Iterator[backlog.Stretch]:
            for alive in range(max(1, limit.too_few()), 0, -1):
                start = pool[:, -alive - 1] if alive < limit.stations else np.zeros(len(pool))
                yield backlog.Stretch(1 - alive / limit.demand, start, pool[:, -alive])

        guesses = [backlog.passage(stretches(), risk, limit.hub)[0]]
        if self.missions.rules.high_enough:
            guesses.append(backlog.peak(stretches(), limit.hub)[0])
        ranks, bits = np.argsort(np.argsort(guesses)), range(len(pool).bit_length())
        z_order = sum(((rank >> bit) & 1) << (2 * bit + axis) for axis, rank in enumerate(ranks) for bit in bits)
        width = size.bit_length() - 1
        reversed_bits = sum(((np.arange(size) >> bit) & 1) << (width - 1 - bit) for bit in range(width))
        places = (reversed_bits * self.oversampling + self.rng.integers(len(pool))) % len(pool)
        return np.asarray(np.argsort(z_order)[places])


def _quiet_times(model: Network, count: int) -> Floats:
    """For all the stations down to one, how long they can work with no real chance of queueing `count` units.

    The rate of reaching it is at most that of arrivals times the stationary chance of one unit fewer. That is known for
    exponential times, and service that is more regular queues less.
    """
    service, hub = model.service_time, model.hub_time
    if not hub.is_exponential or service.scv > 1 + 1e-12 or service.family == "lognormal":
        return np.zeros(model.stations)
    rarity = crowding.rarity(count - 1, model.units, np.arange(model.stations, 0, -1), model.demand)
    allowed = _NEGLIGIBLE * min(model.confidence, 1 - model.confidence) / (model.stations * model.units)
    quiet = allowed * np.exp(np.minimum(rarity, 200.0))
    return np.where(quiet < _FOR_EVER, quiet * hub.mean, math.inf)
