"""A run with a beginning and an end, measured period by period: a day under a schedule, or the replay of a log."""

from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.models.estimation.measures import Measures
from optimiser.simulation.records import ALL_CLASSES
from optimiser.simulation.run import Run, Script
from optimiser.simulation.tables import Records


class Periods(NamedTuple):
    """A job belongs to the period in which it arrived, however long it stayed."""

    totals: Floats
    """A row for each period."""
    delays: dict[str, list[Floats]]
    """For each delay whose percentiles are wanted, those of each period's jobs."""
    backlogs: Floats
    """The jobs that wait as each period ends."""


def play(
    measures: Measures, script: Script, edges: Floats, seed: np.random.SeedSequence, arrivals: Records | None = None
) -> Periods:
    """From empty at time 0 until the last job has left. The script must stop the arrivals at the last edge."""
    ledger, count = measures.ledger, len(edges) - 1
    totals, backlogs = np.zeros((count, ledger.size)), np.zeros(count)
    kept: dict[str, list[tuple[Integers, Floats]]] = {delay: [] for delay in measures.percentiles}

    def take(records: Records) -> None:
        periods = np.searchsorted(edges[1:-1], records["arrived"], "right")
        ledger.add_jobs(records, totals, periods=periods)
        for delay, watch in measures.percentiles.items():
            is_watched = (records["job_class"] == watch.job_class) | (watch.job_class == ALL_CLASSES)
            kept[delay].append((periods[is_watched].astype(np.int32), records[watch.delay][is_watched]))

    run = Run(measures.layout, seed, ledger, arrivals)
    run.follow(script)
    for period, end in enumerate(edges[1:].tolist()):
        run.advance(end, take)
        run.read_gauges(totals[period])
        backlogs[period] = run.waiting
    run.finish(take)
    return Periods(totals, {delay: _by_period(parts, count) for delay, parts in kept.items()}, backlogs)


def _by_period(parts: list[tuple[Integers, Floats]], count: int) -> list[Floats]:
    periods, times = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(periods, kind="stable")
    return np.split(times[order], np.searchsorted(periods[order], np.arange(1, count)))
