"""The stationary distribution of a queue whose number of working servers follows a chain of modes.

Batches are geometric: after each job another follows with chance ω. Levels are eliminated from the top down, each
through the defect H = I - G of its first-passage matrix (see `tail`), and then filled in from the bottom up.
With b the rate of batches, C_j the departure rates at level j and A the generator of the modes:

    Φ_j = H_{j+1} + ω Φ_{j+1} (I - H_{j+1})     what an arriving batch changes by the time level j is back
    B_j = b Φ_j - A,   H_j = (C_j + B_j)⁻¹ B_j
    v_j = f_{j-1} (I - ω Φ_j) (C_j + B_j)⁻¹,   f_j = b v_j + ω f_{j-1}

v_j is the probability of j jobs, by mode, and f_j the rate of jobs that arrive to find j ahead of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from optimiser.arrays import Floats, Integers
from optimiser.errors import NumericalError
from optimiser.markov import birth_death
from optimiser.markov.basis import Basis
from optimiser.models.cluster.krawtchouk import Modes

TailSolver = Callable[[Floats, Floats, Floats, Basis], Floats]
NEGLIGIBLE = 1e-14
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class LevelRates:
    arrival: float
    service: float
    abandon: float = 0.0
    follow: float = 0.0
    """ω, or 1 - 1/(mean batch size)."""
    pooled: bool = False
    """One job may use every working server at once."""

    @property
    def batches(self) -> float:
        return self.arrival * (1 - self.follow)

    def busy(self, jobs: Integers | int, working: Integers | int) -> Integers:
        return np.asarray(np.minimum(jobs, 1) * working if self.pooled else np.minimum(jobs, working))

    def departures(self, jobs: Integers | int, working: Integers | int) -> Floats:
        return np.asarray(self.service * self.busy(jobs, working) + self.abandon * np.maximum(jobs - working, 0))

    def flows(self, departures: Floats) -> Floats:
        """f_0 .. f_n up to a factor, when levels 1 .. n have these departure rates whatever the mode."""
        return birth_death.stationary(self.batches + self.follow * departures, departures)

    def lowest_level(self, working: Integers, top: int) -> int:
        """Levels below this are too unlikely to matter, even if jobs always left at their fastest."""
        jobs = np.arange(1, top + 1)
        fastest = np.maximum(self.departures(jobs, int(working.max())), self.departures(jobs, int(working.min())))
        return max(0, min(top - 1, int(np.searchsorted(np.cumsum(self.flows(fastest)), NEGLIGIBLE)) - 1))


@dataclass(frozen=True)
class SteadyState:
    """The solution at levels `lowest` .. `top`, and the geometric tail beyond if there is one."""

    rates: LevelRates
    modes: Modes
    lowest: int
    chances: Floats
    """v_j, one row for each level."""
    flows: Floats
    """f_j, likewise."""
    decay: Floats | None = None
    """T, with f_j exp(-T t) the flow that still has j ahead after time t. None if `top` is the last level."""

    @property
    def top(self) -> int:
        return self.lowest + len(self.chances) - 1

    @cached_property
    def beyond(self) -> Floats:
        """R + R² + ... for the tail's rate matrix R, where f_{j+1} = f_j R."""
        if self.decay is None:
            return np.zeros_like(self.modes.generator)
        stay = 1 - self.rates.follow
        return np.asarray(
            self.rates.arrival * np.linalg.inv(self.decay) + self.rates.follow / stay * np.eye(len(self.decay))
        )

    @cached_property
    def _tail(self) -> Floats:
        """The probability of all levels above the top, by mode."""
        return np.zeros_like(self.flows[-1]) if self.decay is None else np.linalg.solve(self.decay.T, self.flows[-1])

    @cached_property
    def marginal(self) -> Floats:
        return np.asarray(self.chances.sum(axis=0) + self._tail)

    @cached_property
    def _jobs(self) -> Integers:
        return np.arange(self.lowest, self.top + 1)[:, None]

    @cached_property
    def mean_busy(self) -> float:
        working = self.modes.working
        return self._total(self.chances * self.rates.busy(self._jobs, working), self._tail * working)

    def _above(self, base: Integers | int) -> Floats:
        """The mean number of jobs beyond `base`, by mode."""
        tail = self._tail * (self.top + 1 - base) + self._tail @ self.beyond
        return np.asarray((self.chances * np.maximum(self._jobs - base, 0)).sum(axis=0) + tail)

    @cached_property
    def mean_jobs(self) -> float:
        return self._total(self._above(0))

    @cached_property
    def mean_queue(self) -> float:
        return self._total(self._above(self.modes.working))

    @property
    def refused(self) -> float:
        """The rate of jobs that find the top level full."""
        return 0.0 if self.decay is not None else self._total(self.flows[-1] / (1 - self.rates.follow))

    @property
    def admitted_flows(self) -> Floats:
        return self.flows if self.decay is not None else self.flows[:-1]

    @property
    def admitted(self) -> float:
        return self._total(self.admitted_flows, self.flows[-1] @ self.beyond)

    @property
    def delayed(self) -> float:
        """The rate of admitted jobs that cannot start at once."""
        flows = self.admitted_flows
        return self._total(flows * (self._jobs[: len(flows)] >= self.modes.working), self.flows[-1] @ self.beyond)

    def _total(self, *parts: Floats) -> float:
        # Polynomial modes carry signed weights, so a total that is truly zero can come out a hair below.
        return max(0.0, sum(float(np.sum(part @ self.modes.ones)) for part in parts))

    def distribution(self, most: int, negligible: float = 1e-12) -> Floats:
        """P(j jobs) from j = 0, until what remains is `negligible` or there are `most` levels past the top."""
        found = [0.0] * self.lowest + list(self.chances @ self.modes.ones)
        if self.decay is not None:
            ratio = np.linalg.solve(np.eye(len(self.decay)) + self.beyond, self.beyond)
            remaining = self._tail
            while remaining @ self.modes.ones > negligible and len(found) <= self.top + most:
                previous, remaining = remaining, remaining @ ratio
                found.append((previous - remaining) @ self.modes.ones)
        return np.maximum(found, 0.0)

    @cached_property
    def residual(self) -> float:
        """The worse of two checks that the solver did not use: flow balance, and the known chances of the modes.

        A rare mode can hold most of the backlog, so its error counts by its share of the jobs as well as its chance.
        """
        leaving = self.rates.service * self.mean_busy + self.rates.abandon * self.mean_queue
        chances = self.modes.chances
        weights = 1 + np.abs(self._above(0)) / (self.mean_jobs * np.maximum(chances, np.abs(self.marginal)))
        astray = (np.abs(self.marginal - chances) * weights) @ self.modes.ones
        if self.decay is None:
            return max(abs(leaving / self.admitted - 1), float(astray))
        # Near capacity the queue grows as one over the spare capacity, so it is the idle servers that have to balance.
        working = self.modes.working
        idle = self._total(self.chances * (working - self.rates.busy(self._jobs, working)))
        spare = self._total(chances * working) - self.rates.arrival / self.rates.service
        return max(abs(idle / spare - 1), float(astray))

    def checked(self, truncation: float = 0.0) -> "SteadyState":
        """Raises if the residual is more than rounding, or the known error of a short basis, can explain."""
        if not self.residual <= max(_TOLERANCE, 100 * truncation):
            raise NumericalError(
                f"The solution failed its own balance check, by {self.residual:.1g}: the load is too close to capacity "
                "or the rates are too far apart for this method."
            )
        return self


def solve(rates: LevelRates, modes: Modes, top: int, tail_solver: TailSolver | None) -> SteadyState:
    """With a `tail_solver`, levels repeat from `top` up. Without, `top` is the last level and refuses arrivals."""
    lowest = rates.lowest_level(modes.working, top)
    if len(modes.working) == 1:
        chances, flows, decay = _single_mode(rates, int(modes.working[0]), lowest, top, tail_solver is not None)
    else:
        chances, flows, decay = _many_modes(rates, modes, lowest, top, tail_solver)
    total = SteadyState(rates, modes, lowest, chances, flows, decay).marginal @ modes.ones
    return SteadyState(rates, modes, lowest, chances / total, flows / total, decay)


def _single_mode(
    rates: LevelRates, working: int, lowest: int, top: int, repeats: bool
) -> tuple[Floats, Floats, Floats | None]:
    departures = rates.departures(np.arange(lowest + 1, top + 1), working)
    flows = rates.flows(departures)
    chances = np.concatenate([flows[:1] / rates.batches, flows[:-1] / departures])
    decay = np.array([[(1 - rates.follow) * (departures[-1] - rates.arrival)]]) if repeats else None
    return chances[:, None], flows[:, None], decay


def _many_modes(
    rates: LevelRates, modes: Modes, lowest: int, top: int, tail_solver: TailSolver | None
) -> tuple[Floats, Floats, Floats | None]:
    b, follow, generator = rates.batches, rates.follow, modes.generator
    identity = np.eye(len(generator))
    change, decay = np.zeros_like(generator), None
    if tail_solver is not None:
        capacity = np.diag(rates.departures(top, modes.working))
        defect = modes.conserve(
            tail_solver(b * identity + follow * (capacity - generator), capacity, (1 - follow) * generator, modes)
        )
        change = modes.conserve(np.linalg.solve((1 - follow) * identity + follow * defect, defect))
        # T = b ((1 - ω) (R - ω)⁻¹ - I), arranged so that no terms of the size of b cancel.
        net = (1 - follow) * (capacity - generator) - b * identity + b * change
        decay = np.linalg.solve((identity - follow * change).T, net.T).T
    steps = []
    for level in range(top, lowest, -1):
        outflow = b * change - generator
        *factors, singular = lapack.dgetrf((outflow + np.diag(rates.departures(level, modes.working))).T, True)
        if singular:
            raise np.linalg.LinAlgError("singular matrix")
        steps.append((factors, change if follow else None))
        # Levels that drift upward magnify any rounding in the row sums, so they are restored at each step.
        defect = modes.conserve(lapack.dgetrs(*factors, outflow, trans=1)[0])
        change = defect + follow * (change - change @ defect) if follow else defect
    balance = b * change - generator
    pivot = modes.anchors[np.argmax(modes.chances)]
    balance[:, pivot] = modes.ones
    chances = np.empty((top - lowest + 1, len(generator)))
    flows = np.empty_like(chances)
    chances[0] = np.linalg.solve(balance.T, identity[pivot])
    flows[0] = b * chances[0]
    for row, (factors, batched) in enumerate(reversed(steps), 1):
        entering = flows[row - 1] if batched is None else flows[row - 1] - follow * flows[row - 1] @ batched
        chances[row] = lapack.dgetrs(*factors, entering)[0]
        flows[row] = b * chances[row] + follow * flows[row - 1]
        if np.abs(chances[row]).max() > 1e100:
            chances[: row + 1] *= 1e-100
            flows[: row + 1] *= 1e-100
    return chances, flows, decay
