"""The `simulation` method: sets the mixed pool's loop up for the shared driver."""

import math
from functools import partial

import numpy as np

from optimiser.errors import LimitError
from optimiser.models.estimation.driver import Simulator, Tallies, simulate
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.mixed import events, failure_events, run_length
from optimiser.models.mixed.model import Mixed, utilisation_of
from optimiser.simulation import sampling
from optimiser.simulation.calendar import make_calendar

MOST_JOBS = 2**21
MOST_ROOM = 1_000_000
_FIRST_RING = 64  # places for jobs, doubled whenever they run out
_RANK_GAP = 2.0**39  # more turns than any run takes, and small enough that keys stay whole numbers


def simulation(model: Mixed, request: Request) -> Evaluation:
    pool = model.pool
    sizes = ("servers", pool.servers, run_length.MOST_SERVERS), ("waiting_room", model.waiting_room or 0, MOST_ROOM)
    for field, size, most in sizes:
        if size > most:
            raise LimitError(
                f"comes to {size:,}, past the simulator's limit of {most:,}. Use the bounds method.", field
            )
    ratios = {
        "mean_jobs": (events.STAYED, events.TIME),
        "mean_queue": (events.WAITED, events.TIME),
        "mean_response": (events.STAYED, events.ADMITTED),
        "mean_wait": (events.WAITED, events.ADMITTED),
        "wait_probability": (events.DELAYED, events.ADMITTED),
        **{utilisation_of(name): (events.BUSY + kind, events.TIME) for kind, name in enumerate(model.in_use)},
    }
    if model.waiting_room is not None:
        ratios |= {"drop_probability": (events.DROPPED, events.OFFERED), "throughput": (events.ADMITTED, events.TIME)}
    failures = events.BUSY + len(model.in_use)
    simulator = Simulator(
        start=partial(_FailingReplication if model.failing else _Replication, model),
        sums=failures + 1,
        ratios=ratios,
        delays=dict.fromkeys(("wait", "response"), pool.servers / pool.capacity),
        event_rate=run_length.event_rate(model),
        relaxation_time=run_length.relaxation_time(model),
        failure_rate=run_length.failure_rate(model),
        failures=failures,
    )
    return simulate(simulator, request)


class _Replication:
    """Starts with every server idle, in a random order of turns."""

    def __init__(self, model: Mixed, seed: np.random.SeedSequence) -> None:
        kinds, rng = list(model.in_use.values()), np.random.default_rng(seed)
        counts = np.array([each.count for each in kinds])
        types = np.repeat(np.arange(len(kinds)), counts)
        slowness = np.unique([each.service_time.mean for each in kinds], return_inverse=True)[1]
        ranks = _RANK_GAP * {"fastest": 1, "slowest": -1}.get(model.policy, 0) * slowness[types]
        at_random = model.policy == "random"
        turns = rng.exponential(size=len(types)) if at_random else -1.0 - rng.permutation(len(types))
        self.servers = events.MixedState(
            1 / model.arrival_rate,
            at_random,
            -1 if model.waiting_room is None else model.waiting_room,
            types,
            counts,
            ranks,
            sampling.encode([each.service_time for each in kinds]),
            sampling.make_streams(seed, events.STREAMS),
            np.zeros(4),
            np.zeros(model.waiting_room or 1),
            *make_calendar(np.full(len(types), math.inf)),
            *make_calendar(ranks + turns),
        )

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        return events.advance(self.servers, until, most, tallies)


class _FailingReplication:
    """Starts with no jobs, and with each unit up or down as it would be in the long run."""

    def __init__(self, model: Mixed, seed: np.random.SeedSequence) -> None:
        kinds, rng = list(model.in_use.values()), np.random.default_rng(seed.spawn(1)[0])
        pool = _Replication(model, seed).servers
        sizes, up, times = [], [], []
        for each in kinds:
            units = each.units if each.fails else 1
            sizes.append(np.full(units, each.count // units))
            up.append(rng.random(units) < each.availability)
            left = [sampling.residuals(period, rng, units) for period in (each.up_period, each.repair_time)]
            times.append(np.where(up[-1], *left))
        unit_sizes, unit_up, servers = np.concatenate(sizes), np.concatenate(up), len(pool.types)
        idle_keys, idle_winners = make_calendar(
            np.where(unit_up.repeat(unit_sizes), pool.idle_keys[:servers], math.inf)
        )
        laws = [getattr(each, name) for name in ("service_time", "up_period", "repair_time") for each in kinds]
        unit_times, unit_winners = make_calendar(np.concatenate(times))
        youngest_keys, youngest_winners = make_calendar(np.full(servers, math.inf))
        self.state = failure_events.FailingState(
            pool=pool._replace(
                laws=sampling.encode(laws),
                streams=sampling.make_streams(seed, events.STREAMS + len(unit_sizes)),
                idle_keys=idle_keys,
                idle_winners=idle_winners,
            ),
            means=np.array([each.service_time.mean for each in kinds]),
            rarest=int(np.argmin([each.failure_rate or math.inf for each in kinds])),
            unit_starts=np.concatenate([[0], unit_sizes.cumsum()]),
            unit_up=unit_up.astype(int),
            unit_times=unit_times,
            unit_winners=unit_winners,
            began=np.zeros(servers),
            youngest_keys=youngest_keys,
            youngest_winners=youngest_winners,
            sizes=np.zeros(3, dtype=int),
            queue=np.zeros((_FIRST_RING, 2)),
        )

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        done = failure_events.advance(self.state, until, most, tallies)
        while failure_events.is_cramped(self.state):
            ring, sizes = self.state.queue, self.state.sizes
            if len(ring) >= MOST_JOBS:
                raise LimitError(f"The queue passed the simulator's limit of {MOST_JOBS:,} jobs.")
            in_order = np.roll(ring, -sizes[failure_events.HEAD], axis=0)
            sizes[failure_events.HEAD] = 0
            self.state = self.state._replace(queue=np.vstack([in_order, np.zeros_like(ring)]))
            done += failure_events.advance(self.state, until, most - done, tallies)
        return done
