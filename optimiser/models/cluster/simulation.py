"""The `simulation` method: sets the cluster's event loop up for the shared driver."""

import math
from functools import partial

import numpy as np

from optimiser.errors import LimitError
from optimiser.models.cluster import events
from optimiser.models.cluster.model import Cluster
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.relaxation import mean_residual, queue_relaxation
from optimiser.models.simulation import sampling
from optimiser.models.simulation.calendar import make_calendar
from optimiser.models.simulation.driver import Simulator, Tallies, simulate

MOST_SERVERS = 100_000
MOST_JOBS = 2**21


def simulation(model: Cluster, request: Request) -> Evaluation:
    if model.servers > MOST_SERVERS:
        raise LimitError(
            f"is {model.servers:,}, past the simulator's limit of {MOST_SERVERS:,}. Use the bounds method.", "servers"
        )
    ratios = {
        "mean_jobs": (events.JOBS, events.TIME),
        "mean_queue": (events.QUEUE, events.TIME),
        "mean_response": (events.JOBS, events.ADMITTED),
        "mean_wait": (events.QUEUE, events.ADMITTED),
        "wait_probability": (events.DELAYED, events.ADMITTED),
        "drop_probability": (events.DROPPED, events.OFFERED),
        "abandon_probability": (events.ABANDONED, events.OFFERED),
        "throughput": (events.FINISHED, events.TIME),
    }
    known = model.closed_forms()
    failure_rate = model.servers * model.availability * model.uptime.rate
    simulator = Simulator(
        start=partial(_Replication, model),
        sums=events.SUMS,
        ratios={name: pair for name, pair in ratios.items() if name not in known},
        delays={"wait": model.service_time.mean, "response": model.service_time.mean},
        event_rate=2 * (model.arrival_rate + failure_rate),
        relaxation_time=_relaxation_time(model),
        failure_rate=failure_rate,
        failures=events.REPAIRS,
    )
    return simulate(simulator, request)


def _relaxation_time(model: Cluster) -> float:
    """Roughly how long the cluster remembers its state: a long job, a long repair, or the queue's own relaxation."""
    job = mean_residual(model.service_time)
    step = job * model.batch_size / (model.servers * model.availability)
    queue = queue_relaxation(step, model.load, model.waiting_room)
    return max(job, min(queue, model.patience.mean), mean_residual(model.repair_time) if model.fails else 0.0)


class _Replication:
    """Starts with no jobs, and with each server at a random moment of its cycle."""

    def __init__(self, model: Cluster, seed: np.random.SeedSequence) -> None:
        servers, rng = model.servers, np.random.default_rng(seed)
        drawn = 256 * math.ceil(servers / 256)  # so that neighbouring pool sizes start from the same draws
        is_up = rng.random(drawn)[:servers] < model.availability
        left = [sampling.residuals(period, rng, drawn)[:servers] for period in (model.uptime, model.repair_time)]
        first_switch, down = np.where(is_up, *left), np.flatnonzero(~is_up)
        unattended = down[model.crews :]
        first_switch[unattended] = math.inf
        counters = np.zeros(events.COUNTERS, dtype=np.int64)
        counters[events.WORKING] = is_up.sum()
        counters[events.REPAIRING], counters[events.UNATTENDED] = len(down) - len(unattended), len(unattended)
        self.pool = events.ClusterState(
            model.batch_size / model.arrival_rate,
            model.batch_size,
            2**62 if model.waiting_room is None else servers + model.waiting_room,
            model.crews,
            sampling.encode([model.service_time, model.patience, model.uptime, model.repair_time]),
            sampling.make_streams(seed, events.SERVER_STREAMS + servers),
            np.zeros(2),
            counters,
            np.zeros((1, 4)),
            np.zeros((1, 2), dtype=np.int32),
            np.zeros(1, dtype=np.int8),
            *make_calendar(np.full(1, math.inf)),
            is_up.astype(np.int8),
            *make_calendar(first_switch),
            np.pad(unattended, (0, servers - len(unattended))),
        )

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        done = events.advance(self.pool, until, most, tallies)
        while done < most and self.pool.clock[events.NOW] < until:
            self._grow()
            done += events.advance(self.pool, until, most - done, tallies)
        return done

    def _grow(self) -> None:
        """Double the slots for jobs. Memory follows the longest queue, not the length of the run."""
        pool = self.pool
        size = len(pool.jobs)
        if size >= MOST_JOBS:
            raise LimitError(f"The simulated queue passed the limit of {MOST_JOBS:,} jobs. Use the exact method.")
        links = np.pad(pool.links, ((0, size), (0, 0)))
        links[size:-1, events.YOUNGER] = np.arange(size + 1, 2 * size)
        pool.counters[events.FREE] = size
        times, winners = make_calendar(np.concatenate([pool.job_times[:size], np.full(size, math.inf)]))
        self.pool = pool._replace(
            jobs=np.pad(pool.jobs, ((0, size), (0, 0))),
            links=links,
            in_service=np.pad(pool.in_service, (0, size)),
            job_times=times,
            job_winners=winners,
        )
