"""One run of a layout: its tables, the script that it follows, and the reading of its records and gauges."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError
from optimiser.simulation import loop, tables
from optimiser.simulation.building import build_world, table
from optimiser.simulation.calendar import make_calendar
from optimiser.simulation.layout import STEADY, Layout
from optimiser.simulation.paths import started
from optimiser.simulation.records import Ledger
from optimiser.simulation.tables import NONE, Records

MOST_JOBS = 2**21
"""Present at once, unless a log holds more."""
_CHUNK = 1_000_000  # events between chances for Ctrl-C
_FEWEST_ROWS = 32


class Script(NamedTuple):
    """From each of `times` until the next: what is given, and not left to chance. One value stands for every step."""

    times: ArrayLike
    on_duty: ArrayLike
    """Servers, with a column for each group if there are several."""
    loads: ArrayLike = 1.0
    """The factor on the arrival rate."""
    paces: ArrayLike = 1.0
    """The speed of all work."""
    places: ArrayLike | None = None
    """For jobs at the first station. By default, the layout's."""


def logged_arrivals(times: Floats, work: ArrayLike, joins_batch: ArrayLike = False) -> Records:
    """Jobs in order of time. Their `work` is NaN where it is to be drawn."""
    return table(tables.ARRIVAL, len(times), time=times, work=work, joins_batch=joins_batch)


class Run:
    """It starts with no jobs, with every server on duty, and with the fleet at a random moment of its long run."""

    def __init__(
        self, layout: Layout, seed: np.random.SeedSequence, ledger: Ledger, arrivals: Records | None = None
    ) -> None:
        """Logged `arrivals` take the place of the layout's source."""
        layout = layout if arrivals is None else layout.with_source(traffic=STEADY)
        self.layout, self.ledger = layout, ledger
        self.world = build_world(layout, started(layout, seed), seed, lengths=ledger.lengths)
        self.state = self.world.state[0]
        self.follow(Script([0.0], [[group.servers.units for group in layout.groups]]))
        if arrivals is not None:
            self.world = self.world._replace(arrivals=arrivals)
            self.state["source_rule"] = tables.LOGGED
            self.world.times[self.state["source_timers"]] = arrivals["time"][0] if len(arrivals) else math.inf

    @property
    def now(self) -> float:
        return float(self.state["now"])

    @property
    def waiting(self) -> float:
        return float(self.world.levels[:, tables.WAITING].sum())

    def follow(self, script: Script) -> None:
        """Follow this script from now on, in place of any other."""
        steps = np.size(script.times)
        places = self.layout.stations[0].places if script.places is None else script.places
        changes = table(tables.CHANGE, steps, time=script.times, load=script.loads, pace=script.paces, places=places)
        on_duty: Integers = np.ascontiguousarray(script.on_duty, dtype=np.int64).reshape(steps, -1)
        self.world = self.world._replace(changes=changes, on_duty=on_duty)
        self.state["next_change"] = 0

    def advance(self, until: float, take: Callable[[Records], object], most: float = math.inf) -> int:
        """Carry on to the time `until`, or for `most` events, and return the events run.

        `take` is given the records of the jobs that leave. It must copy any that it keeps.
        """
        events = 0
        while self.now < until and events < most:
            if self.state["free_job"] == NONE:
                self._add_rows()
            events += loop.advance(self.world, until, int(min(most - events, _CHUNK)))
            take(self.world.records[: self.state["recorded"]])
            self.state["recorded"] = 0
        return events

    def finish(self, take: Callable[[Records], object]) -> None:
        """Carry on until the last job has left. No more may be arriving."""
        step = self.layout.groups[0].service_times[0].mean
        while np.any(self.world.jobs["status"] != tables.GONE):
            self.advance(self.now + step, take)
            step *= 2

    def read_gauges(self, row: Floats, weight: float = 1.0) -> None:
        """Add to a row of totals all but the jobs' records, since the last reading."""
        world, totals, elapsed = self.world, self.ledger.named(row), self.now - float(self.state["read_at"])
        if self.ledger.lengths:
            queues = world.queues
            longest = np.minimum(queues["present"] + queues["backlog"], self.ledger.lengths - 1)
            np.add.at(world.lengths, (queues["group"], longest), self.now - queues["changed_at"])
            queues["changed_at"] = self.now
            totals["lengths"] += weight * world.lengths
        gauges = totals["groups"].view(float).reshape(world.areas.shape)
        gauges += weight * np.maximum(world.areas + world.levels * elapsed, 0.0)
        totals["time"] += weight * elapsed
        totals["failures"] += world.fleet.state["failures"][0]
        world.areas[:] = world.lengths[:] = world.fleet.state["failures"] = 0.0
        self.state["read_at"] = self.now

    def dismiss_waiting(self) -> None:
        """Have every job that is waiting give up at once."""
        jobs = self.world.jobs
        self._set_alarms(np.where(jobs["status"] == tables.WAITING, self.now, math.inf))

    def _add_rows(self) -> None:
        """Double the table of jobs. Memory follows the longest queue, not the length of the run."""
        world, size = self.world, len(self.world.jobs)
        if size >= max(MOST_JOBS, len(world.arrivals) + len(world.first_waiting) + 1):
            raise LimitError(f"The simulated queue passed the limit of {MOST_JOBS:,} jobs.")
        more = 2 ** max(size, _FEWEST_ROWS).bit_length() - size
        free = table(tables.JOB, more, younger=[*range(size + 1, size + more), NONE], status=tables.GONE)
        self.world = world._replace(jobs=np.concatenate([world.jobs, free], dtype=tables.JOB))
        self.state["free_job"] = size
        self._set_alarms(np.concatenate([world.times[self.state["job_timers"] :][:size], np.full(more, math.inf)]))

    def _set_alarms(self, alarms: Floats) -> None:
        world, first, (times, winners) = self.world, int(self.state["job_timers"]), make_calendar(alarms)
        self.world = world._replace(
            times=np.concatenate([world.times[:first], times]),
            winners=np.concatenate([world.winners[: 2 * first], winners]),
        )
