"""A line's steady state from a long run of its outages as a fluid, and short runs of its jobs in states met on the way.

The fluid gives the jobs that an outage holds up. The event loop gives all the others, beside machines whose backlog it
takes to be endless.
"""

import math
from functools import partial

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.simulation import tables
from optimiser.simulation.building import child, table
from optimiser.simulation.calendar import make_calendar
from optimiser.simulation.layout import Layout
from optimiser.simulation.rare import fluid
from optimiser.simulation.records import GROUP_TOTALS, Ledger, Tallies, discard, present, queued
from optimiser.simulation.run import Run
from optimiser.simulation.tables import Fleet, Records
from optimiser.simulation.timescales import CELL_EVENTS, SETTLING, mean_residual

_PIECES, _COUNTED = 2048, 1792
"""In a batch. The last are only there for the jobs that wait into them."""
_FULL_MEMORY = 800
"""In jobs: the memory of M/M/1 at a load of 95%, past which its wait is all but that of the diffusion."""


class Outages:
    """One replication. The machines with an uptime of `rare` or less fail in the event loop, and not in the fluid."""

    def __init__(
        self, layout: Layout, ledger: Ledger, rare: float, stretch: float, seed: np.random.SeedSequence
    ) -> None:
        self.layout, self.ledger, self.stretch = layout, ledger, stretch
        self.run, self.rng = Run(layout, seed, ledger), np.random.default_rng(child(seed, 3))
        self.world = Run(layout, child(seed, 4), ledger).world
        groups = self.world.servers["group"]
        self.is_followed = np.array([group.servers.uptime.mean > rare for group in layout.groups])[groups]
        self.machines = _machines(layout, rare, stretch)[groups]
        self.left = table(fluid.CELL, len(groups))
        """What the last batch left to the next."""
        fleet = self.world.fleet
        fleet.units["is_up"][~self.is_followed] = fleet.units["is_available"][~self.is_followed] = True
        fleet.available[:] = np.bincount(groups, fleet.units["is_up"])
        _set_timers(fleet, ~self.is_followed, math.inf)
        self.time, self.round_events = 0.0, 0
        """The second is what the last round of short runs cost. The fluid gets as much before the next."""
        self._follow()  # as a warm-up

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        """Add to the totals until the time `until`, or for about `most` events."""
        events = 0
        while events < most and self.time < until:
            states: dict[int, tuple[float, Records]] = {}
            due = events + self.round_events
            while not states or (events < due and self.time < until):
                events += self._add_batch(states, tallies)
            self.round_events = sum(self._add_short_run(*state, tallies) for state in states.values())
            events += self.round_events
        # Little's law, since the jobs that are caught in a machine as it fails outlast a short run.
        totals = self.ledger.named(tallies.sums)
        totals["jobs"]["waited"] = queued(totals["groups"]).sum()
        totals["jobs"]["stayed"] = present(totals["groups"]).sum()
        return events

    def _follow(self) -> tuple[Records, Floats]:
        """The cells and the lengths of the fluid's next pieces."""
        cells, lengths = np.empty((_PIECES + 1, len(self.machines)), dtype=fluid.CELL), np.empty(_PIECES)
        cells[0] = self.left
        fluid.follow(self.world, self.layout.source.rate, self.machines, cells, lengths)
        self.left = cells[-1].copy()
        return cells, lengths

    def _add_batch(self, states: dict[int, tuple[float, Records]], tallies: Tallies) -> int:
        """For each doubling of the number of machines that are down or hold jobs up, `states` keeps the time spent
        so, and the machines as they were at a random moment of it.
        """
        cells, lengths = self._follow()
        counted, holds_up = lengths[:_COUNTED], cells["holds_up"][:_COUNTED]
        self._add_held_jobs(cells, lengths, counted * holds_up.any(axis=1), tallies)
        disturbed = np.frexp((holds_up | ~cells["is_up"][:_COUNTED]).sum(axis=1))[1]
        for count in np.unique(disturbed[counted > 0]).tolist():
            times = counted * (disturbed == count)
            before, state = states.get(count, (0.0, None))
            if self.rng.random() * (before + times.sum()) >= before:
                piece = self._pick(times, 1)[0]
                state = cells[piece].copy()
                state["work"] += (state["inflow"] - state["capacity"]) * lengths[piece] * self.rng.random()
            states[count] = before + times.sum(), state
        self.time += counted.sum()
        self.ledger.named(tallies.sums)["failures"] += self.world.fleet.state["failures"][0]
        self.world.fleet.state["failures"] = 0.0
        return int(_PIECES * (CELL_EVENTS[0] + CELL_EVENTS[1] * len(self.machines)))

    def _pick(self, times: Floats, count: int) -> Integers:
        """Pieces in proportion to their `times`, by systematic sampling."""
        ends = np.cumsum(times)
        return np.asarray(np.searchsorted(ends, ends[-1] * (np.arange(count) + self.rng.random()) / count))

    def _add_held_jobs(self, cells: Records, lengths: Floats, times: Floats, tallies: Tallies) -> None:
        """A sample of the jobs that arrive in these `times`. Those that nothing holds up are left to the short runs."""
        if not times.any():
            return
        jobs, gauges = table(tables.RECORD, _PIECES), table(GROUP_TOTALS, len(self.layout.groups))
        fluid.send_jobs(self.world, self.machines, cells, lengths, self._pick(times, len(jobs)), jobs, gauges)
        weight = self.layout.source.rate * times.sum() / len(jobs)
        self.ledger.add_jobs(jobs, tallies.sums, tallies.counts, weight * (jobs["work"] > 0))
        for name in ("waiting", "delayed"):
            self.ledger.named(tallies.sums)["groups"][name] += weight * gauges[name]

    def _add_short_run(self, time: float, cells: Records, tallies: Tallies) -> int:
        """Simulate the line in one state, which stands for so much `time`. It gets there from the calm."""
        run, backlogs = self.run, self.run.world.queues["backlog"]
        backlogs[:] = 0
        events = self._settle(np.ones(len(cells), dtype=bool), SETTLING * self.stretch)
        backlogs[:] = np.where(cells["holds_up"], 1 + np.maximum(cells["work"], 0.0), 0)
        memory = cells["memory"].max(initial=self.stretch, where=~cells["holds_up"])
        events += self._settle(cells["is_up"], SETTLING * memory)
        run.read_gauges(tallies.sums, 0.0)
        length = 2 * SETTLING * memory
        add = partial(self.ledger.add_jobs, row=tallies.sums, counts=tallies.counts, weights=time / length)
        events += run.advance(run.now + length, add)
        run.read_gauges(tallies.sums, time / length)
        self._allow_for_idling(time, cells, tallies)
        return events

    def _allow_for_idling(self, time: float, cells: Records, tallies: Tallies) -> None:
        """A short run keeps busy every machine that holds jobs up, though one with no backlog serves only its flow."""
        idles = cells["holds_up"] & (cells["backlog"] == 0)
        unserved = time * idles * np.maximum(cells["capacity"] - cells["inflow"], 0.0)
        gauges, groups = self.ledger.named(tallies.sums)["groups"], self.world.servers["group"]
        gauges["busy"] -= np.bincount(groups, unserved / self.machines["speed"])
        for name in ("entered", "delayed"):
            gauges[name] -= np.bincount(groups, unserved)

    def _settle(self, is_up: Mask, length: float) -> int:
        """Put the machines that the fluid follows in this state, and keep them so for a `length` of time."""
        run, fleet = self.run, self.run.world.fleet
        _set_timers(fleet, self.is_followed & (is_up != fleet.units["is_up"]), run.now)
        events = run.advance(np.nextafter(run.now, math.inf), discard)
        _set_timers(fleet, self.is_followed, math.inf)
        return events + run.advance(run.now + length, discard)


def _set_timers(fleet: Fleet, machines: Mask, time: float) -> None:
    fleet.times[np.flatnonzero(machines)] = time
    fleet.winners[:] = make_calendar(fleet.times)[1]


def _machines(layout: Layout, rare: float, stretch: float) -> Records:
    """One of each group."""
    machines = table(fluid.MACHINE, len(layout.groups))
    for machine, group in zip(machines, layout.groups, strict=True):
        job, kind = group.service_times[0], group.servers
        machine["speed"], machine["noise"] = job.rate, job.scv
        if kind.uptime.mean <= rare:
            machine["speed"] *= 1 - kind.down_share
            machine["noise"] += 2 * machine["speed"] * kind.down_share * mean_residual(kind.repair_time)
        machine["longest_memory"] = max(2 * stretch, _FULL_MEMORY * job.mean)
    return machines
