"""A solved queue: the chance of each level and mode, the means that follow from them, and their balance check."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import NumericalError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd.rates import LevelRates

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class SteadyState:
    """The solution at levels `lowest` .. `top`, and the matrix-geometric tail beyond if there is one."""

    rates: LevelRates
    environment: Environment
    lowest: int
    chances: Floats
    """v_j, the chance of j jobs: one row for each level, and one column for each mode."""
    flows: Floats
    """f_j, the rate of jobs that arrive to find j ahead of them, likewise."""
    drain: Floats | None = None
    """K, with f_j K⁻¹ the chance of more than j jobs for j ≥ `top`. None if `top` is the last level."""

    @property
    def top(self) -> int:
        return self.lowest + len(self.chances) - 1

    @cached_property
    def offered(self) -> float:
        """The rate of all jobs, admitted or not."""
        if self.rates.users is not None:
            return self.admitted + self.refused
        return self.rates.arrival * self.environment.mean(self.environment.arrivals)

    @cached_property
    def _sojourns(self) -> Floats:
        """K⁻¹, or zero if there is no tail."""
        return np.zeros_like(self.environment.generator) if self.drain is None else np.linalg.inv(self.drain)

    @cached_property
    def beyond(self) -> Floats:
        """R + R² + ... for the tail's rate matrix R, where f_{j+1} = f_j R."""
        if self.drain is None:
            return self._sojourns
        rates = self.rates
        followers = rates.follow / (1 - rates.follow) * np.eye(len(self.drain))
        return np.asarray(self._sojourns * (rates.arrival * self.environment.arrivals) + followers)

    @cached_property
    def decay(self) -> Floats:
        """T: of the jobs that arrive in the tail, f_j exp(-T t) have j ahead of them a time t later.

        With C the departure rates and S the moves of the capacity, T = (I - R) C - S. It commutes with R because the
        arrivals are independent of the capacity. With one arrival rate it is K.
        """
        assert self.drain is not None
        environment, rates = self.environment, self.rates
        if not np.ptp(environment.arrivals):
            return self.drain
        if np.ptp(environment.service_side[0].arrivals):
            raise ValueError("Waiting times in an unlimited queue need arrivals that are independent of the capacity.")
        gap = (1 - rates.follow) * np.linalg.solve(
            self.drain + np.diag(rates.batches * environment.arrivals), self.drain
        )
        return np.asarray(gap * rates.departures(self.top, environment.capacity) - environment.service_generator)

    @cached_property
    def _tail(self) -> Floats:
        """The probability of all levels above the top, by mode."""
        return self._more_than(self.flows[-1])

    def _more_than(self, flow: Floats) -> Floats:
        return np.zeros_like(flow) if self.drain is None else np.linalg.solve(self.drain.T, flow)

    @cached_property
    def marginal(self) -> Floats:
        return np.asarray(self.chances.sum(axis=0) + self._tail)

    @cached_property
    def _jobs(self) -> Integers:
        return np.arange(self.lowest, self.top + 1)[:, None]

    @cached_property
    def mean_busy(self) -> float:
        """Slots in use."""
        return self._mean(self.rates.busy)

    @cached_property
    def throughput(self) -> float:
        return self._mean(self.rates.completions)

    def _mean(self, quantity: Callable[[Integers | int, Integers], Floats | Integers]) -> float:
        """Of a function of the level and the capacity that is the same throughout the tail."""
        working = self.environment.capacity
        return self._total(self.chances * quantity(self._jobs, working), self._tail * quantity(self.top, working))

    @property
    def slots(self) -> Integers:
        """Those that work, in each mode."""
        return self.environment.capacity * self.rates.slots

    @cached_property
    def _tail_excess(self) -> Floats:
        """The mean number of jobs beyond `top` + 1, by mode."""
        return self._more_than(self.flows[-1] @ self.beyond)

    def _above(self, base: Integers | int) -> Floats:
        """The mean number of jobs beyond `base`, by mode."""
        tail = self._tail * (self.top + 1 - base) + self._tail_excess
        return np.asarray((self.chances * np.maximum(self._jobs - base, 0)).sum(axis=0) + tail)

    @cached_property
    def mean_jobs(self) -> float:
        return self._total(self._above(0))

    @cached_property
    def mean_queue(self) -> float:
        return self._total(self._above(self.slots))

    @property
    def refused(self) -> float:
        """The rate of jobs that find the top level full."""
        return 0.0 if self.drain is not None else self._total(self.flows[-1] / (1 - self.rates.follow))

    @property
    def admitted_flows(self) -> Floats:
        return self.flows if self.drain is not None else self.flows[:-1]

    @property
    def admitted(self) -> float:
        return self._total(self.admitted_flows, self.flows[-1] @ self.beyond)

    @property
    def delayed(self) -> float:
        """The rate of admitted jobs that cannot start at once."""
        flows = self.admitted_flows
        return self._total(flows * (self._jobs[: len(flows)] >= self.slots), self.flows[-1] @ self.beyond)

    def _total(self, *parts: Floats) -> float:
        # Polynomial modes carry signed weights, so a total that is truly zero can come out a hair below.
        return max(0.0, sum(float(np.sum(part @ self.environment.ones)) for part in parts))

    def distribution(self, most: int, negligible: float = 1e-12) -> Floats:
        """P(j jobs) from j = 0, until what remains is `negligible` or there are `most` levels past the top."""
        found = [0.0] * self.lowest + list(self.chances @ self.environment.ones)
        if self.drain is not None:
            ratio = np.linalg.solve(np.eye(len(self.drain)) + self.beyond, self.beyond)
            flow, sojourns = self.flows[-1], self._sojourns @ self.environment.ones
            while flow @ sojourns > negligible and len(found) <= self.top + most:
                previous, flow = flow, flow @ ratio
                found.append((previous - flow) @ sojourns)
        return np.maximum(found, 0.0)

    @cached_property
    def residual(self) -> float:
        """The worse of two checks that the solver did not use: flow balance, and the known chances of the modes.

        A rare mode can hold most of the backlog, so its error counts by its share of the jobs as well as its chance.
        """
        leaving = self.throughput + self.rates.abandon * self.mean_queue
        chances = self.environment.chances
        weights = 1 + np.abs(self._above(0)) / (self.mean_jobs * np.maximum(chances, np.abs(self.marginal)))
        astray = (np.abs(self.marginal - chances) * weights) @ self.environment.ones
        if self.drain is None:
            return max(abs(leaving / self.admitted - 1), float(astray))
        # Near capacity the queue grows as one over the spare capacity, so it is the idle servers that have to balance.
        full = self.rates.completions(self.top, self.environment.capacity)
        unused = self.chances * (full - self.rates.completions(self._jobs, self.environment.capacity))
        idle, spare = float(np.sum(unused @ self.environment.ones)), self.environment.mean(full) - self.offered
        return max(abs(idle / spare - 1), float(astray))

    def checked(self, truncation: float = 0.0) -> "SteadyState":
        """Raises if the residual is more than rounding, or the known error of a short basis, can explain."""
        if not self.residual <= max(_TOLERANCE, 100 * truncation):
            raise NumericalError(
                f"The solution failed its own balance check, by {self.residual:.1g}: the load is too close to capacity "
                "or the rates are too far apart for this method."
            )
        return self
