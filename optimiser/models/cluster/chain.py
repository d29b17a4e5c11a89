"""Solving a cluster's Markov chain at a cost that is checked first, in ever larger bases until the answer settles."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimiser.errors import LimitError
from optimiser.markov import levels
from optimiser.markov.levels import Queue, Rates, TailSolver
from optimiser.markov.modes import Modes
from optimiser.models.cluster.model import Cluster

MOST_WORK = 6e10
"""Levels times the cube of the modes, for one solve."""
MOST_ENTRIES = 1.2e8
"""Levels times the square of the modes: the memory, in doubles."""
MOST_LEVELS = 100_000
MOST_LEVELS_WITHOUT_FAILURES = 5_000_000
_TAIL_LEVELS = 60  # the tail costs about as much as this many levels
_SMALL = 70  # a full chain of this many modes is cheaper than comparing several bases


class Chain:
    """A cluster with exponential service and patience. `pooled` lets one job use every working server."""

    def __init__(
        self,
        model: Cluster,
        tail_solver: TailSolver,
        *,
        pooled: bool = False,
        small: int = _SMALL,
        most_work: float = MOST_WORK,
    ) -> None:
        self.model, self.tail_solver, self.small, self.most_work = model, tail_solver, small, most_work
        follow = 1 - 1 / model.batch_size
        self.rates = Rates(model.arrival_rate, model.service_time.rate, model.patience.rate, follow, pooled)
        self.downs = self._downs()
        self.working = model.servers - np.array([self.downs[0], self.downs[-1]])
        self.capacity = math.inf if model.waiting_room is None else model.servers + model.waiting_room
        self.top = self._first_top()

    def _downs(self) -> range:
        """The numbers of servers down that matter. A rare outage matters by the backlog it leaves, not its chance."""
        model = self.model
        if not model.fails:
            return range(1)
        everything = range(model.servers + 1)
        if model.servers < self.small and model.fleet.size(everything, model.fleet.full_degree) <= self.small:
            return model.fleet.likely(1e-60)
        backlog = 1 + model.service_time.rate * model.fleet.repair.slowest
        return model.fleet.likely(1e-15 * max(abs(1 - model.load), 1e-6) / backlog)

    def _first_top(self) -> int:
        """Where the levels start to repeat; or, when load is shed, a first guess at the last one that matters."""
        model = self.model
        if not model.sheds_load:
            return 1 if self.rates.pooled else max(1, int(self.working[0]))
        reach = 40 * model.batch_size / (1 - model.load) if model.load < 1 else math.inf
        if not model.patience.never:
            patient = model.arrival_rate * model.patience.mean
            spread = 9 * math.sqrt(patient * model.batch_size) + 40 * model.batch_size
            reach = min(reach, patient * max(0.0, 1 - 1 / model.load) + spread)
        return int(min(self.capacity, model.servers + reach))

    def solutions(self) -> Iterator[tuple[Queue, bool]]:
        """Solutions of rising degree while they are affordable, each with whether its basis is complete.

        Raises LimitError at once if not even two could be compared.
        """
        if not self.model.fails:
            yield self._solve(Modes.reliable(self.model.servers)), True
            return
        fleet = self.model.fleet
        degrees = fleet.degrees()
        if fleet.width(fleet.full_degree) < 10**5 and fleet.size(self.downs, fleet.full_degree) <= self.small:
            degrees = degrees[-1:]
        self._require(fleet.size(self.downs, degrees[:2][-1]))
        for degree in degrees:
            if not self._affordable(fleet.size(self.downs, degree)):
                return
            yield self._solve(fleet.modes(self.downs, degree)), degree == fleet.full_degree

    def _levels(self) -> int:
        if self.top > MOST_LEVELS_WITHOUT_FAILURES:
            return self.top
        return self.top - self.rates.lowest_level(self.working, self.top)

    def _affordable(self, modes: int) -> bool:
        count = self._levels()
        if modes == 1:
            return count <= MOST_LEVELS_WITHOUT_FAILURES
        return (
            count <= MOST_LEVELS
            and (count + _TAIL_LEVELS) * modes**3 <= self.most_work
            and count * modes**2 <= MOST_ENTRIES
        )

    def _require(self, modes: int) -> None:
        if not self._affordable(modes):
            way_out = "simulation" if self.model.features else "bounds or the simulation"
            raise LimitError(
                f"An exact solve needs {modes:,} server modes at each of {self._levels():,} queue lengths, which is "
                f"past its limit. Use the {way_out} method."
            )

    def _solve(self, modes: Modes) -> Queue:
        while True:
            self._require(len(modes.working))
            queue = levels.solve(self.rates, modes, self.top, None if self.model.sheds_load else self.tail_solver)
            if not self.model.sheds_load or self.top == self.capacity:
                return queue
            # The last level is our own cut, not a full room: it must turn away next to nothing.
            if queue.refused <= 1e-15 * self.rates.arrival:
                return replace(queue, flows=np.vstack([queue.flows[:-1], 0 * queue.flows[-1]]))
            self.top = int(min(self.capacity, self.top + 2 * (self.top - self.model.servers) + 1))
