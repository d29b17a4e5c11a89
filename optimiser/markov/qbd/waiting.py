"""The distribution of a job's wait and response time in a steady state.

The oldest jobs hold the working servers, so a job's fate depends only on (mode, jobs ahead): it is in service while
fewer are ahead than servers work. Let y_j(s) transform the flow of jobs that have j ahead a time t after arriving:

    y_j (s + C_{j+1} - A) = f_j + y_{j+1} C_{j+1},   and in the tail y_j = f_j (s + T)⁻¹.

For the first wait the same holds on the modes in which the job cannot be served. Summing y_j, weighted by the chance
of finishing rather than abandoning, transforms the tail of the distribution itself, so p99.99 suffers no cancellation.
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from optimiser.arrays import Complexes, Floats
from optimiser.errors import LimitError
from optimiser.markov import laplace
from optimiser.markov.qbd.steady_state import SteadyState

MOST_WORK = 1e9
_BAND_ENTRIES = 4_000_000


class WaitingTimes:
    def __init__(self, queue: SteadyState) -> None:
        self.queue = queue
        self.rates, (self.modes, places) = queue.rates, queue.environment.service_side
        self._seen = np.eye(len(self.modes))[places]
        """From the environment's modes to those that a job still depends on."""
        self.flows = queue.admitted_flows @ self._seen / queue.offered
        self.last = queue.lowest + len(self.flows) - 1
        # A job with fewer ahead than the fewest servers that ever work is served without a break.
        self.first = int(self.modes.capacity.min())
        self.lost = (queue.refused + self.rates.abandon * queue.mean_queue) / queue.offered
        self._inverses: dict[tuple[bool, float], laplace.Inverse] = {}
        self._stacked: tuple[tuple[int, int], Complexes] = (0, 0), np.empty(0, dtype=complex)
        generator = self.modes.generator
        rows, columns = np.nonzero(generator)
        self.width = int(np.abs(rows - columns).max(initial=0))
        self.band = np.zeros((2 * self.width + 1, len(generator)))
        self.band[self.width + columns - rows, rows] = -generator[rows, columns]  # of the transpose

    def late(self, time: float, whole_response: bool) -> float:
        """The share of offered jobs that have not started (or finished) by `time`, or are lost."""
        if time > 0:
            late = self._inverse(time, whole_response)(time)
        elif whole_response:
            late = 1 - self.lost
        else:
            late = (
                sum(
                    float((self._flow(level) * self._finishing(level))[self.modes.capacity <= level].sum())
                    for level in range(self.first, self.last + 1)
                )
                + float(self.queue.flows[-1] @ self.queue.beyond @ self.queue.environment.ones) / self.queue.offered
            )
        return self.lost + max(0.0, late)

    def _inverse(self, time: float, whole_response: bool) -> laplace.Inverse:
        for (kind, centre), inverse in self._inverses.items():
            if kind == whole_response and centre / laplace.REACH <= time <= centre * laplace.REACH:
                return inverse
        last = self._furthest(4 * time)  # the inversion also feels the function at three times this time
        stuck = sum(float(self._flow(level) @ self._finishing(level)) for level in range(last + 1, self.last + 1))
        if (last - self.first) * (self.band.size * (self.width + 1) + 20_000) > MOST_WORK:
            raise LimitError(
                f"Exact percentiles would follow a job through {last - self.first:,} places in the queue, which is "
                "past their limit for this model. Use the simulation method."
            )
        inverse = laplace.Inverse(lambda points: self._transform(points, last, whole_response) + stuck / points, time)
        return self._inverses.setdefault((whole_response, time), inverse)

    def _furthest(self, time: float) -> int:
        """A job with more ahead than this cannot reach a server within `time`, however fast they leave."""
        if self.rates.repeats:
            return self.last
        most, ahead = int(self.modes.capacity.max()), np.arange(self.first, self.last + 1)
        leaving = time * np.maximum(self.rates.departures(ahead, most), self.rates.departures(ahead, self.first))
        return int(ahead[ahead - most <= leaving + 9 * np.sqrt(leaving) + 30].max(initial=min(self.first, self.last)))

    def _flow(self, level: int) -> Floats:
        """No job arrives to find so few ahead as the skipped levels have, but every job passes through them."""
        return np.asarray(self.flows[level - self.queue.lowest]) if level >= self.queue.lowest else 0 * self.modes.ones

    def _finishing(self, level: int) -> Floats:
        return self._finishing_chances[level - self.first] if self.rates.abandon else self.modes.ones

    @cached_property
    def _finishing_chances(self) -> list[Floats]:
        """The chance of finishing from each mode, for each number ahead from `first`."""
        working, found = self.modes.capacity, [self.modes.ones]
        for level in range(self.first, self.last + 1):
            onward = self.rates.departures(level, working) * found[-1]
            served = self.rates.service * (working > level) * self.modes.ones
            leaving = np.diag(self.rates.departures(level + 1, working)) - self.modes.generator
            found.append(np.linalg.solve(leaving, onward + served))
        return found[1:]

    @cached_property
    def _tail_form(self) -> tuple[Complexes, Complexes, Complexes]:
        """T in Schur form, the top flow and the sum of all above it in that basis, and the way back."""
        queue = self.queue
        balance = np.sqrt(np.maximum(queue.environment.chances, 1e-30))
        triangle, basis = linalg.schur(queue.decay * balance[:, None] / balance, output="complex")
        flows = np.array([queue.flows[-1], queue.flows[-1] @ queue.beyond]) / queue.offered
        return triangle, flows / balance @ basis, (basis.conj().T * balance) @ self._seen

    def _transform(self, points: Complexes, last: int, whole_response: bool) -> Complexes:
        most = max(1, _BAND_ENTRIES // self.band.size)
        if len(points) > most:
            return np.concatenate(
                [self._transform(part, last, whole_response) for part in (points[:most], points[most:])]
            )
        working, ones = self.modes.capacity, self.modes.ones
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
        leaving = self.rates.departures(np.arange(self.first, last + 2)[:, None], working)
        for level in range(last, self.first - 1, -1):
            start = 0 if whole_response else int(np.searchsorted(-working, -level))
            inflow += self._flow(level)
            present = self._solve(start, points[:, None] + leaving[level + 1 - self.first, start:], inflow[:, start:])
            total += present @ self._finishing(level)[start:]
            inflow[:, start:] = present * leaving[level - self.first, start:]
        if whole_response:
            unbroken = self.flows[: max(0, self.first - self.queue.lowest)].sum(axis=0) + inflow
            total += unbroken @ ones / (points + self.rates.service)
        return total

    def _solve(self, start: int, diagonal: Complexes, right: Complexes) -> Complexes:
        """y (diag - A) = right on the modes from `start`, for every point at once as one long banded system."""
        if not self.width:
            return right / diagonal
        if self._stacked[0] != (shape := (start, len(diagonal))):
            band = self.band[:, start:].astype(complex)
            for row in range(self.width):
                band[row, : self.width - row] = 0
            self._stacked = shape, np.tile(band, len(diagonal))
        stacked, width = self._stacked[1], self.width
        middle = stacked[width] + diagonal.ravel()
        # LAPACK is called directly because, on a few modes, the checks of solve_banded cost more than the solve.
        if width == 1:
            *_, solved, failed = lapack.zgtsv(stacked[2, :-1], middle, stacked[0, 1:], right.ravel())
        else:
            room = np.empty((3 * width + 1, len(middle)), dtype=complex, order="F")
            room[width:], room[2 * width] = stacked, middle
            *_, solved, failed = lapack.zgbsv(width, width, room, right.ravel(), overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("singular matrix")
        return np.asarray(solved.reshape(right.shape))
