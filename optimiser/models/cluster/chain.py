"""Solving a cluster's Markov chain at a cost that is checked first, in ever larger bases until the answer settles."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimiser.errors import LimitError
from optimiser.markov.qbd import stationary
from optimiser.markov.qbd.stationary import LevelRates, SteadyState, TailSolver
from optimiser.models.cluster.krawtchouk import Modes
from optimiser.models.cluster.model import Cluster

MOST_WORK = 6e10
"""Levels times the cube of the modes, for one solve."""
MOST_ENTRIES = 1.2e8
"""Levels times the square of the modes: the memory, in doubles."""
MOST_LEVELS = 100_000
MOST_LEVELS_WITHOUT_FAILURES = 5_000_000
_TAIL_LEVELS = 60  # the tail costs about as much as this many levels
_NEGLIGIBLE_OUTAGE = 1e-12
_SMALL = 36  # a full chain of this many modes is cheaper than comparing several bases


class Step(NamedTuple):
    queue: SteadyState
    complete: bool
    """Its basis is the whole chain, so there is nothing to compare it with."""
    work: float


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
        self.rates = LevelRates(model.arrival_rate, model.service_time.rate, model.patience.rate, follow, pooled)
        self.importance = self._importance()
        self.working = model.servers - np.array([min(self.importance), max(self.importance)])
        self.capacity = math.inf if model.waiting_room is None else model.servers + model.waiting_room
        self.top = self._first_top()

    def _importance(self) -> dict[int, float]:
        """For each number of servers down that matters: how much, from 0 to 1 on a logarithmic scale.

        A rare outage that overloads the pool matters by the backlog it leaves as well as by its chance.
        """
        model = self.model
        if not model.fails:
            return {0: 1.0}
        fleet, down = model.fleet, np.arange(model.servers + 1)
        if model.servers < self.small and fleet.size(dict.fromkeys(range(len(down)), fleet.full_degree)) <= self.small:
            return dict.fromkeys(np.flatnonzero(fleet.down_chances > 1e-60).tolist(), 1.0)
        stay = min(fleet.repair.slowest, model.patience.mean)
        backlog = np.where(model.servers - down < model.offered + 1, 1 + model.service_time.rate * stay, 1.0)
        weight = fleet.down_chances * backlog / max(abs(1 - model.load), 1e-9)
        scale = np.minimum(1.0, 1 - np.log(np.maximum(weight, 1e-300)) / math.log(_NEGLIGIBLE_OUTAGE))
        kept = np.flatnonzero(scale > 0)
        return {k: max(0.0, float(scale[k])) for k in range(kept[0], kept[-1] + 1)}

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

    def solutions(self) -> Iterator[Step]:
        """Solutions of rising degree while they are affordable. Raises LimitError at once if not even two are."""
        if not self.model.fails:
            yield Step(self._solve(Modes.reliable(self.model.servers)), True, 0.0)
            return
        fleet = self.model.fleet
        full = dict.fromkeys(self.importance, fleet.full_degree)
        if not fleet.full_degree or (fleet.full_degree < self.small and fleet.size(full) <= self.small):
            bases = [full]
        else:
            # Unlikely outages need fewer digits, so they get a lower degree. Still it rises with the rest.
            bases = [
                {k: math.ceil(degree * max(share, 0.2)) for k, share in self.importance.items()}
                for degree in fleet.degrees()[:20]
            ] + [full] * (len(fleet.degrees()) <= 20)
        self._require(fleet.size(bases[:2][-1]))
        sizes = [0]
        for basis in bases:
            if (size := fleet.size(basis)) == sizes[-1]:
                continue
            if not self._affordable(size):
                return
            sizes.append(size)
            complete = len(fleet.degrees()) <= 20 and size == fleet.size(full)
            yield Step(self._solve(fleet.modes(basis)), complete, self._work(size))

    def _work(self, modes: int) -> float:
        return float((self._levels() + _TAIL_LEVELS) * modes**3)

    def _levels(self) -> int:
        if self.top > MOST_LEVELS_WITHOUT_FAILURES:
            return self.top
        return self.top - self.rates.lowest_level(self.working, self.top)

    def _affordable(self, modes: int) -> bool:
        count = self._levels()
        if modes == 1:
            return count <= MOST_LEVELS_WITHOUT_FAILURES
        return count <= MOST_LEVELS and self._work(modes) <= self.most_work and count * modes**2 <= MOST_ENTRIES

    def _require(self, modes: int) -> None:
        if not self._affordable(modes):
            way_out = "simulation" if self.model.features else "bounds or the simulation"
            raise LimitError(
                f"An exact solve needs {modes:,} server modes at each of {self._levels():,} queue lengths, which is "
                f"past its limit. Use the {way_out} method."
            )

    def _solve(self, modes: Modes) -> SteadyState:
        while True:
            self._require(len(modes.working))
            queue = stationary.solve(self.rates, modes, self.top, None if self.model.sheds_load else self.tail_solver)
            if not self.model.sheds_load or self.top == self.capacity:
                return queue
            # The last level is our own cut, not a full room: it must turn away next to nothing.
            if queue.refused <= 1e-14 * self.rates.arrival:
                return replace(queue, flows=np.vstack([queue.flows[:-1], 0 * queue.flows[-1]]))
            self.top = int(min(self.capacity, self.top + 2 * (self.top - self.model.servers) + 1))
