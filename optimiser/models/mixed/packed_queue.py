"""A pool that fails, with its jobs always on the fastest working servers or always on the slowest.

Each is one queue in an environment. On the same arrivals and failures, any policy has at least as many jobs as the
first and at most as many as the second. With one speed both are the pool itself.
"""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError
from optimiser.markov.qbd.rates import LevelRates
from optimiser.markov.qbd.refinement import Refined
from optimiser.markov.qbd.solver import Expansion, Solver
from optimiser.models.evaluation import Request
from optimiser.models.metrics import Interval
from optimiser.models.mixed.enclosures import ORDERS, hull
from optimiser.models.mixed.fleet import Fleet
from optimiser.models.mixed.pool import Pool
from optimiser.models.queue_metrics import QueueMetrics, solve_queue

MOST_SPEEDS = 20_000_000


@dataclass(frozen=True, kw_only=True)
class _PackedRates(LevelRates):
    """`service` is the speed of the job that is followed: the fastest or the slowest that it could get."""

    speeds: Floats
    """Of all the busy servers, for each number of jobs (rows) and each mode (columns)."""

    @property
    def depends_on_mode(self) -> bool:
        return True

    def completions(self, jobs: Integers | int, working: Integers | int) -> Floats:
        """In every mode; or, for a single number `working`, in whichever mode is fastest."""
        rows = np.minimum(jobs, len(self.speeds) - 1)
        if not np.ndim(working):
            return np.asarray(self.speeds.max(axis=1)[rows])
        return np.asarray(self.speeds[rows, np.arange(self.speeds.shape[1])])

    def departures_with_own(self, ahead: Integers, working: Integers) -> Floats:
        return np.asarray(self.completions(ahead, working) + self.service * (ahead < working))


def solve(pool: Pool, fleet: Fleet, request: Request, way: slice = ORDERS["fastest"]) -> Refined[QueueMetrics]:
    places = None if pool.room == np.inf else pool.servers + int(pool.room)
    speeds, working = pool.rates[way], fleet.working[:, way]
    if len(speeds) == 1:
        rates = LevelRates(arrival=pool.arrival_rate, service=float(speeds[0]), places=places)
    elif pool.servers * len(working) > MOST_SPEEDS:
        raise LimitError(f"has {pool.servers:,} in all, too many for bounds with these failures.", "servers")
    else:
        jobs, table = np.arange(pool.servers + 1)[:, None], np.zeros((pool.servers + 1, len(working)))
        for speed, count, before in zip(speeds, working.T, (working.cumsum(axis=1) - working).T, strict=True):
            table += speed * np.clip(jobs - before, 0, count)
        rates = _PackedRates(arrival=pool.arrival_rate, service=float(speeds[0]), places=places, speeds=table)
    return solve_queue(Solver(rates), [Expansion(len(working), lambda: fleet.environment)], request)


def intervals(pool: Pool, fleet: Fleet, request: Request) -> dict[str, Interval]:
    best = solve(pool, fleet, request).values
    worst = solve(pool, fleet, request, ORDERS["slowest"]).values if len(pool.rates) > 1 else best
    found = hull([best, worst])
    # The shares of jobs that start at once, and that are admitted, are each bounded. Their ratio need not be.
    most, least = (1 - each.get("drop_probability", 0.0) for each in (best, worst))
    found["wait_probability"] = (
        max(0.0, 1 - (1 - best["wait_probability"]) * most / least),
        1 - (1 - worst["wait_probability"]) * least / most,
    )
    return found
