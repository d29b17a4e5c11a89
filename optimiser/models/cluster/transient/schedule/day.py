"""The load through a day or a week, and what is found of a pool that serves it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.models.cluster.fields.capacity import Capacity
from optimiser.models.cluster.model import Cluster
from optimiser.models.metrics import Interval


class Stages(NamedTuple):
    """A day's intervals, and the gaps between them. In a gap nothing arrives, and the servers before it stay."""

    starts: Floats
    lengths: Floats
    rates: Floats
    paces: Floats
    owners: Integers
    """The interval whose servers work in each stage."""
    of_interval: Integers
    """The stage of each interval."""


@dataclass(frozen=True)
class Day:
    """Intervals in order of time, in the model's unit. It starts empty unless it has a `period`."""

    starts: Floats
    lengths: Floats
    rates: Floats
    paces: Floats
    """The speed of all the work that is done in each interval, as a multiple of the model's."""
    hand_over: bool = False
    """Whether a server that leaves returns its jobs to the queue. Otherwise it finishes them."""
    period: float | None = None
    """The time after which it repeats, so that the end of one day leads into the start of the next."""

    @cached_property
    def gaps(self) -> Floats:
        """The time from the end of each interval to the start of the next."""
        ends = self.starts + self.lengths
        gaps = np.append(self.starts[1:], self.period or ends[-1]) - ends
        return np.where(gaps > 1e-4 * self.lengths, gaps, 0.0)

    @cached_property
    def closings(self) -> frozenset[int]:
        """The intervals after which the servers stay, unpaid, for whatever is left."""
        last = [] if self.period else [len(self.starts) - 1]
        return frozenset([*np.flatnonzero(self.gaps).tolist(), *last])

    @cached_property
    def stages(self) -> Stages:
        owners = np.repeat(np.arange(len(self.starts)), 1 + (self.gaps > 0))
        listed = np.diff(owners, prepend=-1) > 0
        lengths = np.where(listed, self.lengths[owners], self.gaps[owners])
        return Stages(
            starts=np.cumsum(lengths) - lengths,
            lengths=lengths,
            rates=np.where(listed, self.rates[owners], 0.0),
            paces=self.paces[owners],
            owners=owners,
            of_interval=np.flatnonzero(listed),
        )


@dataclass(frozen=True)
class Measures:
    """Of one interval, or of the whole day. Where nothing arrives, the metrics of arrivals are left out."""

    values: dict[str, float]
    intervals: dict[str, Interval] = field(default_factory=dict)
    """At 95%, where the values are simulated."""
    backlog: float = 0.0
    """The mean number of jobs that are waiting when it ends."""


class Course(Protocol):
    """How a day goes with one schedule."""

    @property
    def settled(self) -> bool:
        """False if the day repeats and the backlog does not come back to where it began."""

    def interval(self, place: int) -> Measures: ...

    def whole(self) -> Measures: ...

    def changed(self, servers: Sequence[int], *, onward: bool = True) -> tuple["Course", Sequence[int]]:
        """The same day with another schedule, and the intervals whose measures may differ.

        Unless the change is carried `onward`, only the measures of the intervals that were changed need be right.
        """


class Fleets:
    """The model with each number of servers."""

    def __init__(self, model: Cluster) -> None:
        self.model = model
        self._built: dict[int, Cluster] = {}

    def of(self, servers: int) -> Cluster:
        if servers not in self._built:
            self._built[servers] = self.model.with_changes({"servers": servers})
        return self._built[servers]

    def usable(self, servers: int) -> int:
        """Those that are not lost for good."""
        if servers and (self.model.lost_servers or self.model.lost_zones):
            return self.of(servers).capacity.servers
        return servers

    def largest(self, servers: Sequence[int]) -> Capacity:
        """The fleet of which those on duty are a part. It has a server left even if the schedule has none."""
        count = max(1, *servers)
        while not self.usable(count):
            count += 1
        return self.of(count).capacity

    def mean_working(self, servers: int) -> float:
        return self.of(servers).mean_working if servers and self.model.capacity.varies else self.usable(servers)

    def falls_behind(self, day: Day, servers: Sequence[int]) -> bool:
        """Whether a day that repeats brings more work than its servers can do, with none of it shed."""
        if day.period is None or self.model.sheds_load:
            return day.period is not None and not any(map(self.usable, servers)) and not self.model.impatient
        stages, working = day.stages, np.array([self.mean_working(count) for count in servers])
        done = float((working[stages.owners] * stages.paces) @ stages.lengths) / self.model.server_time
        if not day.hand_over:  # each leaver takes its jobs along
            done += self.model.slots * float(np.maximum(working - np.roll(working, -1), 0).sum())
        return float(day.rates @ day.lengths) >= done
