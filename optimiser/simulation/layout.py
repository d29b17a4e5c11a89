"""What a kind of model tells the simulator: where jobs come from, the stations that they visit, and what fails.

Every time is in one unit, whichever the model uses.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import NEVER, Duration
from optimiser.markov.birth_death import binomial


@dataclass(frozen=True, eq=False)
class Breakdowns:
    """Like units that fail independently of each other and are repaired. A unit is a server, or a zone of servers."""

    units: int
    uptime: Duration = NEVER
    repair_time: Duration = NEVER
    crews: int | None = None
    """How many repairs can go on at once, outside spells."""
    down_chances: Floats | None = None
    """Where units queue for the crews: the long-run chance that 0, 1, 2, ... are down outside spells."""
    while_working: bool = False
    """Whether uptime counts only the time for which a server works on a job. Its station must keep its jobs."""

    @property
    def down_share(self) -> float:
        if self.down_chances is not None:
            return float(self.down_chances @ np.arange(self.units + 1)) / self.units
        return 0.0 if self.uptime.never else 1 / (1 + self.uptime.mean / self.repair_time.mean)

    @property
    def failure_rate(self) -> float:
        """Of all the units together, if they never stand idle."""
        return self.units * (1 - self.down_share) * self.uptime.rate


@dataclass(frozen=True)
class Group:
    """Like servers."""

    servers: Breakdowns
    """How many there are, and how each fails by itself."""
    service_times: Sequence[Duration]
    """One for each class of job."""
    zones: Breakdowns | None = None
    """The servers are dealt in turn to these zones, and are out while their zone is. Groups may share zones."""
    rank: int = 0
    """Of the idle servers behind one queue, those of the lowest rank get a job first."""
    weight: float = 1.0
    """Its share of the station's jobs, where each server has its own queue."""


@dataclass(frozen=True)
class Station:
    """Groups of servers, behind one shared queue or with a queue each."""

    groups: Sequence[Group]
    slots: int = 1
    """The jobs that one server holds at once."""
    waiting_room: float = math.inf
    """Places in each queue beyond its slots. A new job that finds none is dropped, and any other job is blocked."""
    stretches: Sequence[float] = ()
    """The factor on the service time with 1, 2, ... jobs on a server. Empty if there is no slowdown."""
    routing: Literal["shared", "fixed", "selective", "per-state"] = "shared"
    """Any rule but the first gives each server a queue, and sends jobs at random by the groups' weights. "selective"
    avoids servers that are down, and "per-state" takes its weights from `shares_by_state`.
    """
    shares_by_state: Sequence[Sequence[float]] = ()
    """The groups' weights for each combination of the numbers working in those that fail, the last changing fastest."""
    picks_at_random: bool = False
    """Among idle servers of one rank. Otherwise a job goes to the one that has been idle longest."""
    preempts: bool = False
    keeps_jobs: bool = False
    """Whether a failed server keeps its jobs until its repair. Otherwise the oldest jobs hold the working servers."""
    shift_end: Literal["outage", "finish", "hand-over"] = "outage"
    """What a server does as it goes off duty: the same as in a failure; finish its jobs; or hand them over. A job that
    is handed over has been answered, so neither its second wait nor its giving up then is counted.
    """

    @property
    def servers(self) -> int:
        return sum(group.servers.units for group in self.groups)

    @property
    def full_stretch(self) -> float:
        """The factor on the service time when a server's slots are full."""
        return self.stretches[-1] if self.stretches else 1.0

    @property
    def places(self) -> float:
        """For jobs in each queue, in service or not."""
        return self.slots * (self.servers if self.routing == "shared" else 1) + self.waiting_room


class JobClass(NamedTuple):
    share: float = 1.0
    rank: int = 0
    """Rank 0 is served first. The ranks in use must have no gaps."""
    patience: Duration = NEVER


class Spell(NamedTuple):
    """A period in which each server is down with chance `down`. Such periods take `share` of the time."""

    down: float
    share: float
    lasts: float


class Traffic(NamedTuple):
    """A Markov chain whose states multiply the arrival rate by `factors`. `chances` is its stationary vector."""

    factors: Floats
    generator: Floats
    chances: Floats


STEADY = Traffic(np.ones(1), np.zeros((1, 1)), np.ones(1))


@dataclass(frozen=True)
class Source:
    """Jobs come as a Poisson stream of batches, from users who each wait for their answer, or without end."""

    rate: float = 0.0
    """Of jobs. With users it is the rate if none ever waited, and for a saturated source the most that is taken."""
    batch_size: float = 1.0
    batch_is_fixed: bool = False
    """Otherwise its size is geometric. All the jobs of a batch are of one class."""
    users: int = 0
    think_time: Duration = NEVER
    saturated: bool = False
    """Whether a new job is always ready for the first station."""
    traffic: Traffic = STEADY


@dataclass(frozen=True)
class Layout:
    """Every job visits the stations in order."""

    source: Source
    stations: Sequence[Station]
    classes: Sequence[JobClass] = (JobClass(),)
    spells: Sequence[Spell] = ()
    memory: Callable[[float], float] | None = field(default=None, compare=False)
    """For a line: how long it remembers its state, if servers with an uptime above the argument never failed. The
    simulator works this out itself for a pool, which is one station with a shared queue.
    """
    throughput: float = math.inf
    """For a line: the most jobs that it can finish in a unit of time."""
    drain: float = 0.0
    """For a line with no limit on its queues: the time needed to clear a backlog, over that of the outage behind it."""

    @cached_property
    def groups(self) -> list[Group]:
        return [group for station in self.stations for group in station.groups]

    @property
    def servers(self) -> int:
        return sum(station.servers for station in self.stations)

    @cached_property
    def breakdowns(self) -> list[Breakdowns]:
        """Those of each group's servers, and then those of the zones."""
        zones = dict.fromkeys(group.zones for group in self.groups if group.zones)
        return [*(group.servers for group in self.groups), *zones]

    def down_chances(self, place: int, spell: int) -> Floats:
        """That 0, 1, 2, ... units of the breakdowns at `place` are down, in calm times (0) or in a spell (from 1)."""
        kind = self.breakdowns[place]
        if spell and place < len(self.groups):
            return binomial(kind.units, self.spells[spell - 1].down)
        return binomial(kind.units, kind.down_share) if kind.down_chances is None else kind.down_chances

    def without_failures(self) -> "Layout":
        """For a run whose script says how many servers work."""

        def reliable(station: Station) -> Station:
            groups = [replace(each, servers=Breakdowns(each.servers.units), zones=None) for each in station.groups]
            return replace(station, groups=groups)

        return replace(self, stations=[reliable(station) for station in self.stations], spells=())

    def with_source(self, **changes: object) -> "Layout":
        return replace(self, source=replace(self.source, **changes))  # type: ignore[arg-type]
