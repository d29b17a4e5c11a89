"""What happened, on one clock from 0: the demand, and the outages that a pool of any size would have had."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError

MOST_OUTAGES = 10_000_000
_MOST_STEPS = 4_000_000
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Outages:
    """Outages in operating seconds from the start of the window, in order of machine and then of time."""

    machine: Integers
    start: Floats
    end: Floats
    machines: int
    length: float

    def steps(self) -> tuple[Floats, Integers]:
        """Moments from 0 on, and how many machines are down from each until the next."""
        moments, place = np.unique(np.concatenate([[0.0], self.start, self.end]), return_inverse=True)
        changes = np.bincount(place, np.repeat([0, 1, -1], [1, len(self.start), len(self.end)]))
        inside = moments < self.length
        return moments[inside], np.cumsum(changes).astype(np.int64)[inside]

    def down_shares(self) -> Floats:
        """The share of the time for which 0, 1, 2, ... machines were down."""
        moments, down = self.steps()
        return np.bincount(down, np.diff(moments, append=self.length)) / self.length

    def between(self, begin: float, finish: float) -> "Outages":
        starts, ends = (np.clip(each, begin, finish) - begin for each in (self.start, self.end))
        real = ends > starts
        return Outages(self.machine[real], starts[real], ends[real], self.machines, finish - begin)

    def working(self, servers: int, sample: float = 0.0) -> tuple[Floats, Integers]:
        """Moments from 0 on, and how many of a pool's servers work from each until the next.

        A smaller pool than the fleet is a sample of it, and a larger one adds copies that are shifted in time. So
        each pool holds every smaller one, and one more server never makes things worse. `sample`, from 0 to below 1,
        says which sample.
        """
        if not len(self.start):
            return np.zeros(1), np.array([servers])
        if servers / self.machines * len(self.start) > MOST_OUTAGES:
            raise LimitError(f"is {servers:,}, which makes more than {MOST_OUTAGES:,} outages to replay.", "servers")
        copies = np.maximum(0, -((self._seats(sample) - servers) // self.machines))
        which = np.repeat(np.arange(len(copies)), copies)
        shift = (np.arange(len(which)) - (np.cumsum(copies) - copies)[which]) * _GOLDEN % 1 * self.length
        starts, ends = self.start[which] + shift, self.end[which] + shift
        starts, ends = (np.clip(np.concatenate([each, each - self.length]), 0, self.length) for each in (starts, ends))
        moments, down = replace(self, start=starts[ends > starts], end=ends[ends > starts]).steps()
        return moments, np.maximum(servers - down, 0)

    def _seats(self, sample: float) -> Integers:
        """For each outage, its machine's place in an order whose every beginning is a fair sample by down time."""
        by_down_time = np.argsort(np.bincount(self.machine, self.end - self.start, self.machines), kind="stable")
        spread = np.argsort(np.argsort((0.5 + sample + _GOLDEN * np.arange(self.machines)) % 1))
        seats = np.empty(self.machines, dtype=np.int64)
        seats[by_down_time[spread]] = np.arange(self.machines)
        return seats[self.machine]


@dataclass(frozen=True)
class Demand:
    """Arrivals in one cycle, which repeats if the history is longer."""

    edges: Floats
    counts: Floats
    """Between each edge and the next."""
    times: Floats | None = None
    """Of each request, where the log has them."""
    work: Floats | None = None
    """The service time of each request; NaN where the log has none."""

    @property
    def cycle(self) -> float:
        return float(self.edges[-1])

    @property
    def rate(self) -> float:
        return float(self.counts.sum()) / self.cycle

    def steps(self, length: float) -> tuple[Floats, Floats]:
        """Moments from 0 on, and the rate from each until the next."""
        repeats = math.ceil(length / self.cycle - 1e-9)
        if repeats * len(self.counts) > _MOST_STEPS:
            raise LimitError(
                "The arrivals would have to be repeated too many times to cover the outages. Use a longer log of "
                "arrivals, or a shorter window."
            )
        moments = (self.cycle * np.arange(repeats)[:, None] + self.edges[:-1]).ravel()
        rates = np.tile(self.counts / np.diff(self.edges), repeats)
        return moments[moments < length], rates[moments < length]

    def requests(self, length: float) -> tuple[Floats, Floats]:
        """The time and the work of each request, for a log that has them."""
        assert self.times is not None
        assert self.work is not None
        times = (self.cycle * np.arange(math.ceil(length / self.cycle - 1e-9))[:, None] + self.times).ravel()
        times = times[: max(1, int(np.searchsorted(times, length)))]
        return times, np.resize(self.work, len(times))

    def scaled(self, load: float, work: float) -> "Demand":
        """With `load` times the arrivals in the same pattern, each with `work` times the service time."""
        if self.times is None or self.work is None:
            return replace(self, counts=self.counts * load)
        places = np.arange(max(1, round(len(self.times) * load))) / load
        times = self.times if math.isclose(load, 1) else np.interp(places, np.arange(len(self.times)), self.times)
        nearest = np.minimum(places.round().astype(int), len(self.times) - 1)
        return Demand(self.edges, self.counts * load, times, self.work[nearest] * work)

    def between(self, begin: float, finish: float) -> "Demand":
        edges = np.unique(np.clip(self.edges, begin, finish))
        if self.times is None or self.work is None:
            return Demand(edges - begin, np.diff(np.interp(edges, self.edges, np.cumsum([0, *self.counts]))))
        inside = (self.times >= begin) & (self.times < finish)
        counts = np.histogram(self.times[inside], edges)[0].astype(float)
        return Demand(edges - begin, counts, self.times[inside] - begin, self.work[inside])


@dataclass(frozen=True)
class History:
    """Times are operating seconds. Whichever of the demand and the outages is None was not logged."""

    length: float
    demand: Demand | None
    outages: Outages | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def replaces(self) -> tuple[str, ...]:
        """The fields of a cluster that have no effect on a replay of this."""
        of_outages = ("uptime", "repair_time", "repair_crews", "bad_spells") if self.outages else ()
        of_requests = ("batch_size",) if self.demand and self.demand.times is not None else ()
        return (*of_outages, *of_requests, *(("traffic",) if self.demand else ()))

    @property
    def topics(self) -> tuple[str, ...]:
        """Those of a model's assumptions and cautions that have no bearing on a replay of this."""
        return (*(["arrivals"] if self.demand else []), *(["failures"] if self.outages else []))

    @cached_property
    def digest(self) -> str:
        """Of its contents."""
        found = hashlib.sha256(repr(self.length).encode())
        for part in (self.demand, self.outages):
            for value in vars(part).values() if part else [None]:
                found.update(np.asarray(value, dtype=float).tobytes() + b"|")
        return found.hexdigest()[:16]

    def between(self, begin: float, finish: float) -> "History":
        """A part of it. Arrivals that are repeated to cover it stay whole."""
        demand = self.demand
        if demand and demand.cycle >= self.length * (1 - 1e-9):
            demand = demand.between(begin, finish)
        return History(finish - begin, demand, self.outages and self.outages.between(begin, finish))


class Course(NamedTuple):
    """One way in which a history could have gone for one pool."""

    length: float
    moments: Floats
    working: Integers
    """From each moment until the next."""
    demand: Demand | None
    seed: np.random.SeedSequence

    @property
    def mean_working(self) -> float:
        return float(np.diff(self.moments, append=self.length) @ self.working) / self.length

    def stretches(self, rate: float) -> tuple[Floats, Integers, Floats, Integers]:
        """The start of each time in which nothing changes, and the servers that work in it. Then the demand's rates,
        which are just `rate` if none was logged, and which of them each such time has.
        """
        moments, rates = self.demand.steps(self.length) if self.demand else (np.zeros(1), np.array([rate]))
        starts = np.union1d(self.moments, moments)
        working = self.working[np.searchsorted(self.moments, starts, "right") - 1]
        return starts, working, rates, np.searchsorted(moments, starts, "right") - 1
