"""The distribution of a job's wait and response time in a steady state.

The oldest jobs hold the working slots, so a job's fate depends only on (mode, jobs ahead): it is in service while
fewer are ahead than slots work. Let y_j(s) transform the flow of jobs that have j ahead a time t after arriving:

    y_j (s + C_{j+1} - A) = f_j + y_{j+1} C_{j+1},   and in the tail y_j = f_j (s + T)⁻¹.

For the first wait the same holds on the modes in which the job cannot be served. Summing y_j, weighted by the chance
of finishing rather than abandoning, transforms the tail of the distribution itself, so p99.99 suffers no cancellation.

With a slowdown, a job's speed depends on later arrivals, so only its wait can be followed in this way.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg

from optimiser.arrays import Complexes, Floats
from optimiser.errors import LimitError
from optimiser.markov import laplace
from optimiser.markov.qbd.resolvent import Resolvent
from optimiser.markov.qbd.steady_state import SteadyState

MOST_WORK = 1e9
_BAND_ENTRIES = 4_000_000

_Count = Literal["waiting", "present", "to start", "unstarted"]
"""Which jobs a transform counts. The first two are of jobs that will finish: not yet started, or not yet finished.
The others have not yet started: those that will, or all of them.
"""


class WaitingTimes:
    def __init__(self, state: SteadyState) -> None:
        self.state, self.rates = state, state.rates.saturated
        self.modes, places = state.environment.service_side
        self.slots = self.modes.capacity * self.rates.slots
        self._seen = np.eye(len(self.modes))[places]
        """From the environment's modes to those that a job still depends on."""
        self.flows = state.admitted_flows @ self._seen / state.offered
        self.last = state.lowest + len(self.flows) - 1
        # A job with fewer ahead than the fewest slots that ever work is served without a break.
        self.first = int(self.slots.min())
        self.lost = (state.refused + self.rates.abandon * state.mean_queue) / state.offered
        self._inverses: dict[tuple[_Count, float], laplace.Inverse] = {}
        self._resolvent = Resolvent(self.modes)

    def late(self, time: float, whole_response: bool) -> float:
        """The share of offered jobs that have not started (or finished) by `time`, or are lost."""
        if time > 0:
            late = self._inverse(time, "present" if whole_response else "waiting")(time)
        else:
            late = 1 - self.lost if whole_response else self._delayed("waiting")
        return self.lost + max(0.0, late)

    def abandoned(self, time: float) -> float:
        """The share of offered jobs that leave within `time` without having started."""
        return max(0.0, self._inverse(time, "unstarted")(time)) if time > 0 and self.rates.abandon else 0.0

    def mean_first_wait(self) -> float:
        """Until service first starts, over the jobs that start."""
        self._require(self.last)
        starting = self.state.admitted / self.state.offered - self._delayed("unstarted") + self._delayed("to start")
        return max(0.0, float(self._transform(np.zeros(1, dtype=complex), self.last, "to start")[0].real) / starting)

    def _delayed(self, count: _Count) -> float:
        """The share of offered jobs that cannot start at once, and are counted."""
        state, levels = self.state, np.arange(self.first, self.last + 1)
        beyond = float(state.flows[-1] @ state.beyond @ state.environment.ones) / state.offered
        return float(np.sum(self._queued * self._weights(count) * (self.slots <= levels[:, None]))) + beyond

    def _inverse(self, time: float, count: _Count) -> laplace.Inverse:
        for (counted, centre), inverse in self._inverses.items():
            if counted == count and centre / laplace.REACH <= time <= centre * laplace.REACH:
                return inverse
        last = self._furthest(4 * time)  # the inversion also feels the function at three times this time
        self._require(last)
        far = slice(max(0, last + 1 - self.first), None)
        stuck, abandon = float(np.sum(self._queued[far] * self._weights(count)[far])), self.rates.abandon

        def transform(points: Complexes) -> Complexes:
            if count == "unstarted":  # they leave at the rate of abandoning, and the total so far is wanted
                return abandon * (self._transform(points, last, count) + stuck / (points + abandon)) / points
            return self._transform(points, last, count) + stuck / points

        return self._inverses.setdefault((count, time), laplace.Inverse(transform, time))

    def _require(self, last: int) -> None:
        if (last - self.first) * (self._resolvent.work + 20_000) > MOST_WORK:
            raise LimitError(
                f"Exact percentiles would follow a job through {last - self.first:,} places in the queue, which is "
                "past their limit for this model."
            )

    def _furthest(self, time: float) -> int:
        """A job with more ahead than this cannot reach a server within `time`, however fast they leave."""
        if self.rates.repeats:
            return self.last
        working, ahead = self.modes.capacity, np.arange(self.first, self.last + 1)
        leaving = time * np.maximum(self.rates.departures(ahead, working[0]), self.rates.departures(ahead, working[-1]))
        near = ahead - self.slots[0] <= leaving + 9 * np.sqrt(leaving) + 30
        return int(ahead[near].max(initial=min(self.first, self.last)))

    @cached_property
    def _queued(self) -> Floats:
        """The flows at levels `first` .. `last`. No job arrives at the skipped levels, but every job passes them."""
        skipped = self.state.lowest - self.first
        return np.pad(self.flows, ((skipped, 0), (0, 0))) if skipped > 0 else self.flows[-skipped:]

    def _weights(self, count: _Count) -> Floats:
        """The chance that a job is one of those counted, from each mode at levels `first` .. `last`."""
        if count == "unstarted" or not self.rates.abandon:
            return np.broadcast_to(self.modes.ones, self._queued.shape)
        return self._starting if count == "to start" else self._finishing

    @cached_property
    def _finishing(self) -> Floats:
        return self._reaching(until_start=False)

    @cached_property
    def _starting(self) -> Floats:
        return self._reaching(until_start=True)

    def _reaching(self, *, until_start: bool) -> Floats:
        """The chance of finishing, or only of starting, before running out of patience."""
        modes, found = self.modes, [self.modes.ones]
        leaving = self.rates.departures(np.arange(self.first, self.last + 2)[:, None], modes.capacity)
        for row, level in enumerate(range(self.first, self.last + 1)):
            served = self.slots > level
            system, right = np.diag(leaving[row + 1]) - modes.generator, leaving[row] * found[-1]
            if until_start:
                system[served], right[served] = np.eye(len(modes))[served], modes.ones[served]
            else:
                right += self.rates.service * served * modes.ones
            found.append(np.linalg.solve(system, right) if len(modes) > 1 else right / system[0])
        return np.reshape(found[1:], (-1, len(modes)))

    @cached_property
    def _tail_form(self) -> tuple[Complexes, Complexes, Complexes]:
        """T in Schur form, the top flow and the sum of all above it in that basis, and the way back."""
        state = self.state
        balance = np.sqrt(np.maximum(state.environment.chances, 1e-30))
        triangle, basis = linalg.rsf2csf(*linalg.schur(state.decay * balance[:, None] / balance))
        flows = np.array([state.flows[-1], state.flows[-1] @ state.beyond]) / state.offered
        return triangle, flows / balance @ basis, (basis.conj().T * balance) @ self._seen

    def _transform(self, points: Complexes, last: int, count: _Count) -> Complexes:
        most = max(1, _BAND_ENTRIES // self._resolvent.band.size)
        if len(points) > most:
            return np.concatenate([self._transform(part, last, count) for part in (points[:most], points[most:])])
        working, ones, weights = self.modes.capacity, self.modes.ones, self._weights(count)
        total = np.zeros(len(points), dtype=complex)
        inflow = np.zeros((len(points), len(ones)), dtype=complex)
        if self.rates.repeats:
            triangle, flows, back = self._tail_form
            solved = np.zeros((2, len(points), len(triangle)), dtype=complex)
            for column in range(len(triangle)):
                known = solved[:, :, :column] @ triangle[:column, column]
                solved[:, :, column] = (flows[:, column, None] - known) / (points + triangle[column, column])
            at_top, above = solved @ back
            total += (at_top + above) @ ones
            inflow = at_top * self.rates.departures(last, working)
            last -= 1
        ahead = np.arange(self.first, last + 1)[:, None]
        leaving, ending = self.rates.departures(ahead, working), self.rates.departures_with_own(ahead, working)
        for row in range(last - self.first, -1, -1):
            start = 0 if count == "present" else int(np.searchsorted(-self.slots, -(self.first + row)))
            inflow += self._queued[row]
            present = self._resolvent.solve(start, points[:, None] + ending[row, start:], inflow[:, start:])
            total += present @ weights[row, start:]
            inflow[:, start:] = present * leaving[row, start:]
        if count == "present":
            unbroken = self.flows[: max(0, self.first - self.state.lowest)].sum(axis=0) + inflow
            total += unbroken @ ones / (points + self.rates.service)
        return total
