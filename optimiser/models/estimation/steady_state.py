"""The steady state of a layout: runs of the one simulator, under the driver that every simulation shares."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.errors import LimitError
from optimiser.models.estimation import run_length
from optimiser.models.estimation.driver import Replication, Simulator, simulate_with_totals
from optimiser.models.estimation.measures import Measures
from optimiser.models.estimation.run_length import RunPlan
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import Metric
from optimiser.notices import Notice
from optimiser.simulation.layout import Layout
from optimiser.simulation.rare.outages import Outages
from optimiser.simulation.rare.skips import Skips
from optimiser.simulation.rare.windows import Windows
from optimiser.simulation.records import Ledger, Tallies
from optimiser.simulation.run import Run
from optimiser.simulation.tables import Records

_UNFELT = 1e-3
"""States whose chance is this share of a tail's own cannot move it."""
_LEAST_TAIL = 1e-4
"""The share of late jobs that a service level is taken to allow, since the request does not say."""


class EveryJob:
    """One replication that simulates all of its time."""

    def __init__(self, layout: Layout, ledger: Ledger, seed: np.random.SeedSequence) -> None:
        self.run = Run(layout, seed, ledger)

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        events = self.run.advance(
            until, partial(self.run.ledger.add_jobs, row=tallies.sums, counts=tallies.counts), most
        )
        self.run.read_gauges(tallies.sums)
        return events


def simulate_layout(
    measures: Measures, request: Request, headline: tuple[str, ...] = ("mean_jobs", "mean_response")
) -> tuple[Evaluation, Records]:
    """The evaluation, and the totals of all the replications. `headline` is as for a `Simulator`."""
    layout, ledger = measures.layout, measures.ledger
    if too_large := run_length.past_limits(layout):
        raise LimitError(too_large)
    rarest = _rarest(measures.asked)
    plan = run_length.plan_run(layout, request.max_events, rarest)
    if plan.windows and plan.events > 2 * request.max_events:  # even one batch of windows would overrun the budget
        plan = run_length.plain_run(layout)
    allocation = plan.windows[1] if plan.windows else None
    simulator = Simulator(
        start=partial(_start, layout, ledger, plan, request.max_events),
        sums=ledger.size,
        ratios=measures.ratios,
        delays={delay: watch.time for delay, watch in measures.percentiles.items()},
        event_rate=plan.event_rate,
        relaxation_time=plan.relaxation_time,
        failure_rate=plan.failure_rate,
        failures=1,
        headline=headline,
        least_time=plan.least_time,
        episode=allocation.episode if allocation else 0.0,
        in_an_episode=_in_an_episode(measures, allocation.memory if allocation else plan.relaxation_time),
        blind=allocation.blind if allocation else 0.0,
    )
    found, totals = simulate_with_totals(simulator, request)
    if simulator.blind > rarest:
        unseen = (
            f"Overloads that take {simulator.blind:.2g} of the time last too long to simulate, and are left out. The "
            "intervals of shares and percentiles allow for them, but the means may be too low."
        )
        found = replace(found, warnings=(*found.warnings, Notice("simulation.overloads-left-out", unseen)))
    return replace(found, details=found.details | {"sampling": plan.sampling}), ledger.named(totals)


def _start(layout: Layout, ledger: Ledger, plan: RunPlan, max_events: int, seed: np.random.SeedSequence) -> Replication:
    if plan.windows:
        return Windows(*plan.windows, ledger, max_events, seed)
    if plan.skips:
        return (Outages if plan.sampling == "fluid" else Skips)(layout, ledger, *plan.skips, seed)
    return EveryJob(layout, ledger, seed)


def _rarest(metrics: Sequence[Metric]) -> float:
    """The least chance of a state of the fleet that can matter to these metrics."""
    tails = [1 - each.argument if each.form == "percentile" else _LEAST_TAIL for each in metrics if each.delay]
    return _UNFELT * min(tails) if tails and len(tails) == len(metrics) else run_length.RAREST


def _in_an_episode(measures: Measures, episode: float) -> dict[str, float]:
    """The value that each metric of losses or waits may take while a bad episode lasts."""
    layout, station = measures.layout, measures.layout.stations[0]
    worst = {"drop_probability": 1.0, "abandon_probability": 1.0, "abandon_within": 1.0}
    may_wait = (
        station.waiting_room
        or station.preempts
        or layout.spells
        or any(each.failure_rate for each in layout.breakdowns)
    )
    if may_wait and not layout.memory:
        worst |= {
            "wait_probability": 1.0,
            "mean_wait": episode,
            "asa": episode,
            "mean_queue": episode * layout.source.rate,
        }
    return {name: value for name in measures.metrics for measure, value in worst.items() if measure in name}
