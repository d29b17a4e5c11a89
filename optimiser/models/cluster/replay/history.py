"""What happened, on one clock from 0: the demand, and the outages that a pool of any size would have had."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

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


@dataclass(frozen=True)
class History:
    """Times are operating seconds."""

    length: float
    demand: Demand
    outages: Outages | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @cached_property
    def _seats(self) -> Integers:
        """For each outage, its machine's place in an order whose every beginning is a fair sample by down time."""
        assert self.outages is not None
        outages = self.outages
        by_down_time = np.argsort(
            np.bincount(outages.machine, outages.end - outages.start, outages.machines), kind="stable"
        )
        spread = np.argsort(np.argsort((0.5 + _GOLDEN * np.arange(outages.machines)) % 1))
        seats = np.empty(outages.machines, dtype=np.int64)
        seats[by_down_time[spread]] = np.arange(outages.machines)
        return seats[outages.machine]

    def working(self, servers: int) -> tuple[Floats, Integers]:
        """Moments from 0 on, and how many of a pool's servers work from each until the next.

        A smaller pool than the fleet is a sample of it, and a larger one adds copies that are shifted in time. So
        each pool holds every smaller one, and one more server never makes things worse.
        """
        outages = self.outages
        if outages is None or not len(outages.start):
            return np.zeros(1), np.array([servers])
        if servers / outages.machines * len(outages.start) > MOST_OUTAGES:
            raise LimitError(f"is {servers:,}, which makes more than {MOST_OUTAGES:,} outages to replay.", "servers")
        copies = np.maximum(0, -((self._seats - servers) // outages.machines))
        which = np.repeat(np.arange(len(copies)), copies)
        shift = (np.arange(len(which)) - (np.cumsum(copies) - copies)[which]) * _GOLDEN % 1 * self.length
        starts, ends = outages.start[which] + shift, outages.end[which] + shift
        starts, ends = (np.clip(np.concatenate([each, each - self.length]), 0, self.length) for each in (starts, ends))
        moments, down = replace(outages, start=starts[ends > starts], end=ends[ends > starts]).steps()
        return moments, np.maximum(servers - down, 0)
