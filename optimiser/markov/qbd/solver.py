"""Solving a queue at a cost that is checked first: where to cut its levels, and which environments are affordable."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from optimiser.errors import LimitError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import low_levels, stationary
from optimiser.markov.qbd.rates import NEGLIGIBLE, LevelRates
from optimiser.markov.qbd.repeating import TailSolver, by_reduction
from optimiser.markov.qbd.steady_state import SteadyState

MOST_WORK = 6e10
"""Levels times the cube of the modes, for one solve."""
MOST_ENTRIES = 1.2e8
"""Levels times the square of the modes: the memory, in doubles."""
MOST_LEVELS = 100_000
MOST_LEVELS_OF_ONE_MODE = 5_000_000
_TAIL_LEVELS = 60  # the tail costs about as much as this many levels


class Expansion(NamedTuple):
    """An environment in a basis that may be cut short. It is built only once its size is known to be affordable."""

    size: int
    build: Callable[[], Environment]
    complete: bool = True
    """Its basis is the whole chain, so no larger one is needed."""


class Step(NamedTuple):
    state: SteadyState
    complete: bool
    work: float


class Solver:
    def __init__(
        self, rates: LevelRates, *, tail_solver: TailSolver = by_reduction, most_work: float = MOST_WORK
    ) -> None:
        self.rates, self.tail_solver, self.most_work = rates, tail_solver, most_work

    def steps(self, expansions: Iterable[Expansion]) -> Iterator[Step]:
        """A solution in each of `expansions`, which grow, for as long as they are affordable.

        The error of one that is cut short shows only beside the next, so this raises LimitError at once unless the
        first two are affordable.
        """
        remaining = iter(expansions)
        opening = list(islice(remaining, 2))
        if _TAIL_LEVELS * (modes := opening[-1].size) ** 3 > self.most_work:
            raise LimitError(f"An exact solve needs {modes:,} modes, which is past its limit.")
        environment = opening[0].build()
        top = self._first_top(environment)
        self._require(modes, self._levels(environment, top))
        for expansion in chain(opening, remaining):
            if not self._affordable(expansion.size, levels := self._levels(environment, top)):
                return
            state = self._solve(environment if expansion is opening[0] else expansion.build(), top)
            top = state.top
            yield Step(state, expansion.complete, _work(expansion.size, levels))

    def _first_top(self, environment: Environment) -> int:
        """Where the levels start to repeat; or, when load is shed, a first guess at the last one that matters."""
        rates, slots = self.rates, int(environment.capacity.max()) * self.rates.slots
        if rates.repeats:
            return 1 if rates.pooled else max(1, slots)
        batch = (1 + rates.fixed_batch) / 2 / (1 - rates.follow)
        arrival = rates.arrival * (rates.users or 1) * environment.arrivals.max()
        load = arrival / (rates.saturated.service * rates.slots * environment.mean(environment.capacity))
        if load >= 1 and not (rates.abandon or rates.users):  # only bursts may overload it
            load /= environment.arrivals.max() / environment.mean(environment.arrivals)
        reach = 40 * batch / (1 - load) if load < 1 else math.inf
        # Impatience, or a closed population, holds even an overloaded queue to a share of this many jobs.
        if crowd := min(arrival / rates.abandon, rates.users or math.inf) if rates.abandon else rates.users:
            reach = min(reach, crowd * max(0.0, 1 - 1 / load) + 9 * math.sqrt(crowd * batch) + 40 * batch)
        return int(min(rates.last_level or math.inf, slots + reach))

    def _levels(self, environment: Environment, top: int) -> int:
        """Those that have to be eliminated one by one."""
        if top > MOST_LEVELS_OF_ONE_MODE:
            return top
        lowest = self.rates.lowest_level(environment, top)
        return top - lowest - low_levels.count(self.rates, environment, lowest, top) * 9 // 10

    def _affordable(self, modes: int, levels: int) -> bool:
        if modes == 1:
            return levels <= MOST_LEVELS_OF_ONE_MODE
        entries = levels * modes**2 * (4 if self.rates.fixed_batch > 1 else 1)
        return levels <= MOST_LEVELS and _work(modes, levels) <= self.most_work and entries <= MOST_ENTRIES

    def _require(self, modes: int, levels: int) -> None:
        if not self._affordable(modes, levels):
            raise LimitError(
                f"An exact solve needs {modes:,} modes at each of {levels:,} queue lengths, which is past its limit."
            )

    def _solve(self, environment: Environment, top: int) -> SteadyState:
        rates = self.rates
        while True:
            state = stationary.solve(rates, environment, top, self.tail_solver)
            if rates.repeats or top == rates.last_level:
                return state
            # The last level is our own cut, not a full room: it must turn away next to nothing.
            if state.refused <= NEGLIGIBLE * state.offered:
                return replace(state, flows=np.vstack([state.flows[:-1], 0 * state.flows[-1]]))
            top = int(min(rates.last_level or math.inf, top + 2 * (top - state.slots.max()) + 1))
            self._require(len(environment), self._levels(environment, top))


def _work(modes: int, levels: int) -> float:
    return float((levels + _TAIL_LEVELS) * modes**3)
