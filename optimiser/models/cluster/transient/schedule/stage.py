"""The number of jobs in the pool: through a stage of constant load and servers, and across a change of servers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.markov.qbd.rates import LevelRates
from optimiser.models.cluster.transient.schedule.uniformisation import BirthDeath
from optimiser.simulation.compilation import compiled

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
        rates = LevelRates(
            arrival=self.arrival, service=self.service, abandon=self.abandon, slots=self.slots, stretches=self.stretches
        )
        births = np.where(jobs < (size if self.limit is None else self.limit), self.arrival, 0.0)
        return BirthDeath(births, rates.departures(jobs, self.servers))


class Passage(NamedTuple):
    """The distribution of the number of jobs through one stage."""

    chain: BirthDeath
    start: Floats
    """Once the servers have changed."""
    end: Floats
    mean: Floats
    """Over the stage's time."""
    pause: tuple[float, Floats, Floats]
    """A moment on the way, with the distribution then and its integral so far, so that waits need not start again."""


@compiled
def _extent(chances: Floats, least: int) -> int:
    size = len(chances)
    while size > least and chances[size - 1] <= _TAIL:
        size -= 1
    return size


def trimmed(chances: Floats, least: int = 1) -> Floats:
    return chances[: _extent(chances, least)]


def pass_through(stage: Stage, start: Floats, pause: float) -> Passage:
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
        paused, so_far = chain.advance(start, pause)
        end, rest = chain.advance(paused, stage.length - pause)
        area = so_far + rest
        if (stage.limit is not None and size > stage.limit) or stage.arrival * area[-1] < _LEAK:
            return Passage(chain, start, trimmed(end / end.sum()), trimmed(area / area.sum()), (pause, paused, so_far))
        margin *= 3


def after_leaving(chances: Floats, servers: int, staying: int, slots: int) -> Floats:
    """The jobs that are left when all but `staying` servers, drawn at random, go and take their own jobs along."""
    left = chances.copy()
    _leave_in_turn(left, servers, staying, slots)
    return trimmed(left)


@compiled
def _leave_in_turn(chances: Floats, on_duty: int, staying: int, slots: int) -> None:
    """Jobs are spread evenly, so a leaver takes `each` of them, and one more if it is among the `fuller` servers."""
    for servers in range(on_duty, staying, -1):
        for jobs in range(1, len(chances)):
            chance = chances[jobs]
            if chance > 0:
                each, fuller = divmod(min(jobs, servers * slots), servers)
                chances[jobs] = 0.0
                chances[jobs - each] += chance * (servers - fuller) / servers
                if fuller:
                    chances[jobs - each - 1] += chance * fuller / servers
