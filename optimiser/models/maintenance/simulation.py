"""The `simulation` method: sets the maintenance event loop up for the shared driver."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.errors import LimitError, UnsupportedError
from optimiser.models.estimation.driver import Simulator, simulate
from optimiser.models.estimation.run_length import queue_relaxation
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.maintenance import events
from optimiser.models.maintenance.advice import RARELY, rarely_leaves
from optimiser.models.maintenance.measures import CONDITIONAL, best_case, measure
from optimiser.models.maintenance.model import Maintenance
from optimiser.notices import Notice
from optimiser.simulation import sampling
from optimiser.simulation.calendar import make_calendar
from optimiser.simulation.records import Tallies
from optimiser.simulation.timescales import mean_residual

MOST_SERVERS = 100_000
_UNFELT = 1e-3
_OF_JOBS = {
    "mean_jobs": (events.STAYED, events.TIME),
    "mean_queue": (events.WAITED, events.TIME),
    "mean_response": (events.STAYED, events.STARTED),
    "mean_wait": (events.WAITED, events.STARTED),
    "wait_probability": (events.DELAYED, events.STARTED),
    "mean_busy_servers": (events.SERVED, events.TIME),
    "availability": (events.ON_DUTY, events.FLEET),
}
_OF_VACATIONS = {
    "vacation_probability": (events.AWAY, events.TIME),
    "maintenance_rate": (events.MAINTAINED, events.TIME),
    "maintenance_cycle": (events.FLEET, events.MAINTAINED),
}


def simulation(model: Maintenance, request: Request) -> Evaluation:
    if model.servers > MOST_SERVERS:
        raise LimitError(f"is {model.servers:,}, past the simulator's limit of {MOST_SERVERS:,}.", "servers")
    asked = [metric.name for metric in request.metrics]
    for name in filter(CONDITIONAL.__contains__, asked):
        raise UnsupportedError(f"The simulation method does not give {name}.")
    # The exponential model only sizes the run: vacations are waited for if they are asked about or have an effect.
    guess = measure(model.chain, ())
    away, undisturbed = guess["vacation_probability"], best_case(model.chain, model.metric("mean_queue"))
    felt = not math.isclose(
        guess["mean_queue"], undisturbed, rel_tol=_UNFELT / model.vacation_unevenness, abs_tol=1e-12
    )
    matter = felt or away >= RARELY or any(name in _OF_VACATIONS for name in asked)
    vacation_rate = max(away * model.vacation_time.rate, 1e-200) if matter else 0.0
    simulator = Simulator(
        start=partial(_Replication, model),
        sums=events.SUMS,
        ratios=_OF_JOBS | (_OF_VACATIONS if matter else {}),
        delays=dict.fromkeys(("wait", "response"), model.service_time.mean),
        event_rate=2 * model.arrival_rate + vacation_rate,
        relaxation_time=_relaxation_time(model, matter),
        failure_rate=vacation_rate,
        failures=events.VACATIONS,
        rare_events="vacations",
    )
    found = simulate(simulator, request)
    seen = matter and found.is_trusted
    advice = rarely_leaves(model, found["vacation_probability"] if seen else away)
    if model.uneven_periods and not seen:
        advice = (
            Notice(text.code, f"{text} That is for exponential times of the same means, and was not simulated.")
            for text in advice
        )
    return replace(found, warnings=(*found.warnings, *advice))


def _relaxation_time(model: Maintenance, with_vacations: bool) -> float:
    """Roughly how long the pool remembers its state: a long job, the queue's relaxation, or a vacation's backlog."""
    chain = model.chain
    job, vacation = mean_residual(model.service_time), mean_residual(model.vacation_time)
    queue = queue_relaxation(job * model.batch_size / model.servers, model.load)
    backlog = max(0.0, model.arrival_rate - chain.away_capacity) / (chain.capacity - model.arrival_rate)
    return max(job, queue, vacation * (1 + backlog) if with_vacations else 0.0)


class _Replication:
    """Starts with the usual number of jobs in service, since filling from empty would send off a group."""

    def __init__(self, model: Maintenance, seed: np.random.SeedSequence) -> None:
        chain, slots, rng = model.chain, model.servers + 1, np.random.default_rng(seed)
        back, present = sampling.residuals(model.vacation_time, rng, 1)[0], int(model.offered)
        ends = np.full(slots, math.inf)
        ends[1 : present + 1] = sampling.residuals(model.service_time, rng, present)
        links = np.full((slots, 2), events.UNLINKED, dtype=np.int32)
        links[events.END] = events.END
        self.fleet = events.MaintenanceState(
            chain.servers,
            chain.group,
            chain.when_idle,
            1 / chain.batch_rate,
            chain.batch_size,
            chain.away_rate / chain.rate,
            model.vacation_time.mean,
            sampling.encode([model.service_time, model.vacation_service_time, model.vacation_time]),
            sampling.make_streams(seed, events.STREAMS),
            np.array([0.0, 0.0, back if chain.when_idle and present <= chain.staying else math.inf]),
            np.array([present, 0, 0], dtype=np.int64),
            np.arange(1, slots, dtype=np.int32),
            links,
            np.zeros(slots),
            *make_calendar(ends),
        )

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        return events.advance(self.fleet, until, most, tallies)
