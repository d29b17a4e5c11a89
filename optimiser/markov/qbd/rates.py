"""The rates at which jobs come and go, for each number of jobs present and each capacity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.markov import birth_death
from optimiser.markov.environment import Environment

NEGLIGIBLE = 1e-14


@dataclass(frozen=True, kw_only=True)
class LevelRates:
    """A level is a number of jobs present. `working` is always a number of servers, as in an environment's capacity."""

    arrival: float
    """Jobs in a unit of time, before the environment's factor. With `users`, from each user who has no job present."""
    service: float
    """Of a job that has a server to itself."""
    abandon: float = 0.0
    """For each job that waits."""
    follow: float = 0.0
    """For geometric batches, the chance ω that another job follows each one: 1 - 1/(mean size)."""
    fixed_batch: int = 1
    users: int | None = None
    """The size of a closed population."""
    places: int | None = None
    """The most jobs that can be present. None if there is no limit."""
    slots: int = 1
    """The jobs that one server works on at once."""
    stretches: tuple[float, ...] = ()
    """The factor on the service time with 1, 2, ... `slots` jobs on a server. Empty if there is no slowdown."""
    pooled: bool = False
    """One job may use every working server at once."""

    @property
    def batches(self) -> float:
        return self.arrival * (1 - self.follow) / self.fixed_batch

    @property
    def repeats(self) -> bool:
        """Whether the levels go on for ever, each leading only to the next, with the same rates once all is busy."""
        return self.last_level is None and not self.abandon and self.fixed_batch == 1

    @property
    def last_level(self) -> int | None:
        return min(filter(None, (self.places, self.users)), default=None)

    @property
    def depends_on_mode(self) -> bool:
        """Whether the rate of completions differs between modes even when no job waits."""
        return bool(self.stretches) or self.pooled

    @cached_property
    def saturated(self) -> "LevelRates":
        """With every job as slow as on a full server, which is how fast those ahead of a waiting job leave."""
        return replace(self, service=self.service / self.stretches[-1], stretches=()) if self.stretches else self

    def batches_at(self, jobs: Integers | int) -> Floats | float:
        """The rate of batches at these levels, before the environment's factor."""
        return self.batches if self.users is None else self.batches * (self.users - jobs)

    def busy(self, jobs: Integers | int, working: Integers | int) -> Integers:
        """The slots in use."""
        slots = working * self.slots
        return np.asarray(np.minimum(jobs, 1) * slots if self.pooled else np.minimum(jobs, slots))

    def completions(self, jobs: Integers | int, working: Integers | int) -> Floats:
        """The jobs in service are spread as evenly as possible over the working servers."""
        if not self.stretches:
            return np.asarray(self.service * self.busy(jobs, working))
        each, fuller = np.divmod(self.busy(jobs, working), np.maximum(working, 1))
        return np.asarray((working - fuller) * self._output[each] + fuller * self._output[each + 1])

    @cached_property
    def _output(self) -> Floats:
        """Of one server, by its number of jobs."""
        return np.concatenate([[0.0], self.service * np.arange(1, self.slots + 1) / self.stretches, [0.0]])

    def departures(self, jobs: Integers | int, working: Integers | int) -> Floats:
        served = self.completions(jobs, working)
        return (
            np.asarray(served + self.abandon * np.maximum(jobs - working * self.slots, 0)) if self.abandon else served
        )

    def departures_with_own(self, ahead: Integers, working: Integers) -> Floats:
        """The rate at which a job, or one of those `ahead` of it, leaves."""
        return self.departures(ahead + 1, working)

    def flows(self, factor: float, levels: Integers, departures: Floats) -> Floats:
        """In proportion to the rate of jobs that find each number ahead, in one mode with this arrival `factor`.

        It starts one below the first of `levels`, which have these `departures`. Batches must not be fixed.
        """
        return birth_death.stationary(factor * self.batches_at(levels) + self.follow * departures, departures)

    def lowest_level(self, environment: Environment, top: int) -> int:
        """Levels below this are too unlikely to matter, even if jobs always came slowest and left fastest."""
        if self.fixed_batch > 1:
            return 0
        jobs, working = np.arange(1, top + 1), environment.capacity
        # Without a slowdown, the departure rate is monotone in the capacity.
        extremes = np.unique(working) if self.stretches else (working.min(), working.max())
        fastest = np.zeros(top)
        for each in extremes:
            fastest = np.maximum(fastest, self.departures(jobs, each))
        flows = self.flows(environment.arrivals.min(), jobs, fastest)
        return max(0, min(top - 1, int(np.searchsorted(np.cumsum(flows), NEGLIGIBLE)) - 1))
