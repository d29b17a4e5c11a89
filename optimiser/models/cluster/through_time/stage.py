"""The number of jobs in the pool: through a stage of constant load and servers, and across a change of servers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.models.cluster.through_time.uniformisation import BirthDeath

MOST_JOBS = 200_000
MOST_WORK = 2e10
"""States times steps, in one stage."""
_LEAK = 1e-10
_TAIL = 1e-15


@dataclass(frozen=True)
class Stage:
    length: float
    arrival: float
    service: float
    """The rate of a job that has a server to itself."""
    abandon: float
    servers: int
    slots: int
    room: int | None
    stretches: tuple[float, ...]

    @property
    def places(self) -> int:
        """For jobs in service."""
        return self.servers * self.slots

    @property
    def limit(self) -> int | None:
        """A job that finds this many is dropped."""
        return None if self.room is None else self.places + self.room

    @property
    def drain(self) -> float:
        """The rate of completions while any job waits."""
        return self.places * self.service / (self.stretches[-1] if self.stretches else 1.0)

    def chain(self, size: int) -> BirthDeath:
        jobs = np.arange(size)
        busy = np.minimum(jobs, self.places)
        speed = busy.astype(float)
        if self.stretches and self.servers:
            output = np.array([0.0, *(np.arange(1, self.slots + 1) / self.stretches), 0.0])
            each, fuller = np.divmod(busy, self.servers)
            speed = (self.servers - fuller) * output[each] + fuller * output[each + 1]
        births = np.where(jobs < (size if self.limit is None else self.limit), self.arrival, 0.0)
        return BirthDeath(births, self.service * speed + self.abandon * (jobs - busy))


class Passage(NamedTuple):
    """The distribution of the number of jobs through one stage."""

    chain: BirthDeath
    start: Floats
    """Once the servers have changed."""
    end: Floats
    mean: Floats
    """Over the stage's time."""


def trimmed(chances: Floats, least: int = 1) -> Floats:
    held = np.flatnonzero(chances > _TAIL)
    return chances[: max(least, held[-1] + 1 if len(held) else 0)]


def pass_through(stage: Stage, start: Floats) -> Passage:
    """The chain is cut where no mass to speak of reaches, and is lengthened if some does."""
    arrivals, excess = stage.arrival * stage.length, stage.arrival - stage.drain
    growth = max(0.0, excess) * min(stage.length, 1 / stage.abandon if stage.abandon else math.inf)
    load = stage.arrival / stage.service
    margin = 32 + 8 * math.sqrt(min(arrivals, load + growth))
    if excess < 0 < stage.arrival and not stage.abandon:
        margin += min(30 / math.log(stage.drain / stage.arrival), 10 * math.sqrt(arrivals))
    while True:
        size = int(max(len(start), min(stage.places, 2 * load * max(stage.stretches, default=1))) + growth + margin)
        size = size if stage.limit is None else max(len(start), min(size, stage.limit + 1))
        if size > MOST_JOBS:
            raise LimitError(f"The backlog may pass the limit of {MOST_JOBS:,} jobs. Add servers, or a waiting_room.")
        chain = stage.chain(size)
        # A chain that settles does so in about as many steps as the square of its length.
        if size * min(chain.rate * stage.length, size**2) > MOST_WORK:
            raise LimitError("An interval holds too many jobs to follow through time. Size it as a steady state.")
        end, area = chain.advance(start, stage.length)
        if (stage.limit is not None and size > stage.limit) or stage.arrival * area[-1] < _LEAK:
            return Passage(chain, start, trimmed(end / end.sum()), trimmed(area / area.sum()))
        margin *= 3


def after_leaving(chances: Floats, servers: int, staying: int, slots: int) -> Floats:
    """The jobs that are left when all but `staying` servers, drawn at random, go and take their own jobs along.

    Jobs are spread evenly, so each leaver takes the same number, and one more if it is among the fuller servers. The
    count of those is hypergeometric.
    """
    leaving, jobs = servers - staying, np.flatnonzero(chances)[:, None]
    each, fuller = np.divmod(np.minimum(jobs, servers * slots), servers)
    # The count lies within eight standard deviations of its mean.
    spread = min(leaving, math.ceil(4 * math.sqrt(leaving)) + 4)
    taken = np.maximum(fuller * leaving // servers - spread, 0) + np.arange(min(leaving, 2 * spread) + 1)
    possible = (taken <= np.minimum(fuller, leaving)) & (leaving - taken <= servers - fuller)
    factorials = gammaln(np.arange(1, servers + 2))
    parts = (taken, fuller - taken, leaving - taken, staying - fuller + taken)
    logs = np.where(possible, -sum(factorials[np.clip(part, 0, servers)] for part in parts), -np.inf)
    odds = np.exp(logs - logs.max(axis=1, keepdims=True))
    odds *= chances[jobs] / odds.sum(axis=1, keepdims=True)
    return np.bincount((jobs - leaving * each - taken)[possible], odds[possible]).astype(float)
