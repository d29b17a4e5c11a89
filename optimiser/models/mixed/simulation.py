"""The `simulation` method: sets the mixed pool's loop up for the shared driver."""

import math
from functools import partial

import numpy as np

from optimiser.errors import LimitError
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.mixed import events
from optimiser.models.mixed.model import Mixed, utilisation_of
from optimiser.models.relaxation import mean_residual, queue_relaxation
from optimiser.models.simulation import sampling
from optimiser.models.simulation.calendar import make_calendar
from optimiser.models.simulation.driver import Simulator, Tallies, simulate

MOST_SERVERS = 100_000
MOST_ROOM = 1_000_000
_RANK_GAP = 2.0**39  # more turns than any run takes, and small enough that keys stay whole numbers


def simulation(model: Mixed, request: Request) -> Evaluation:
    pool = model.pool
    sizes = ("servers", pool.servers, MOST_SERVERS), ("waiting_room", model.waiting_room or 0, MOST_ROOM)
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
    simulator = Simulator(
        start=partial(_Replication, model),
        sums=events.BUSY + len(model.in_use),
        ratios=ratios,
        delays=dict.fromkeys(("wait", "response"), pool.servers / pool.capacity),
        event_rate=model.arrival_rate,
        relaxation_time=_relaxation_time(model),
    )
    return simulate(simulator, request)


def _relaxation_time(model: Mixed) -> float:
    """Roughly how long the pool remembers its state: a long job on a slow server, or the queue's own relaxation."""
    pool, times = model.pool, [each.service_time for each in model.in_use.values()]
    unevenness = max(1 + time.scv for time in times) / 2
    return max(queue_relaxation(unevenness / pool.capacity, pool.load, model.waiting_room), *map(mean_residual, times))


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
