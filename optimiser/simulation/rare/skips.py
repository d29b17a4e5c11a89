"""A line's steady state from its failures, with the long calm between two of them simulated once and skipped.

Once the line has forgotten its last failure, one more stretch of it is simulated. That stretch then stands for as many
like ones as fit in before the next failure, and the machines are aged by as much.
"""

import math
from functools import partial

import numpy as np

from optimiser.arrays import Floats
from optimiser.simulation.calendar import make_calendar
from optimiser.simulation.layout import Layout
from optimiser.simulation.records import Ledger, Tallies
from optimiser.simulation.run import Run
from optimiser.simulation.tables import Records
from optimiser.simulation.timescales import SETTLING, STRETCH_EVENTS


class Skips:
    """One replication. The machines with an uptime of `rare` or less fail often enough to be a part of the calm."""

    def __init__(
        self, layout: Layout, ledger: Ledger, rare: float, stretch: float, seed: np.random.SeedSequence
    ) -> None:
        self.run, self.stretch, self.drain = Run(layout, seed, ledger), stretch, layout.drain
        kinds = [layout.breakdowns[place] for place in self.run.world.fleet.units["breakdowns"].tolist()]
        self.machines = np.flatnonzero([rare < kind.uptime.mean < math.inf for kind in kinds])
        self.wear = np.array([kinds[machine].while_working for machine in self.machines])
        self.time, self.calm_from = 0.0, SETTLING * stretch
        self.aged, self.calm_time = np.zeros(len(self.machines)), 0.0
        """The uptime that each machine has used in all the calm stretches that were simulated, and their length."""
        self.kept: list[Records] = []
        """Of a calm stretch, until it is known how many stretches it stands for."""

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        """Add to the totals until the time `until`, or for about `most` events."""
        run, fleet, events = self.run, self.run.world.fleet, 0
        row, counts, _ = tallies
        while events < most and self.time < until:
            began, lives, streams = run.now, self._lives(), fleet.streams[self.machines]
            is_up = bool(fleet.units["is_up"][self.machines].all())
            is_calm = is_up and began >= self.calm_from
            past_next_switch = float(fleet.times[self.machines].min()) + self.stretch / 1000
            ends = max(began + self.stretch, self.calm_from) if is_up else math.inf
            self.kept.clear()
            take = self._keep if is_calm else partial(run.ledger.add_jobs, row=row, counts=counts)
            events += STRETCH_EVENTS + run.advance(min(ends, past_next_switch, began + until - self.time), take, most)
            length, repeats = run.now - began, 0.0
            if not is_up or np.any(streams != fleet.streams[self.machines]):  # each failure draws a repair time
                draining = 0.0 if is_up else self.drain * length
                self.calm_from = max(self.calm_from, run.now + SETTLING * self.stretch) + draining
            elif is_calm and run.now >= ends:
                repeats = self._skip(lives, length, (until - self.time) / length - 1)
            for records in self.kept:
                run.ledger.add_jobs(records, row, counts, 1 + repeats)
            run.read_gauges(row, 1 + repeats)
            self.time = self.time + (1 + repeats) * length if length else until
        return events

    def _keep(self, records: Records) -> None:
        self.kept.append(records.copy())

    def _lives(self) -> Floats:
        """The uptime that is left to each machine."""
        fleet = self.run.world.fleet
        return np.where(self.wear, fleet.units["life"][self.machines], fleet.times[self.machines] - self.run.now)

    def _skip(self, before: Floats, length: float, most: float) -> float:
        """Age the machines as if the last stretch were repeated until just before a failure. Return the repeats.

        They age at their mean pace so far. At the stretch's own pace, a slow stretch would be repeated too often.
        """
        fleet, left = self.run.world.fleet, self._lives()
        self.aged += before - left
        self.calm_time += length
        used = np.maximum(self.aged * length / self.calm_time, 1e-300)
        repeats = max(0.0, min(float(np.floor((left / used).min())), most))
        fleet.units["life"][self.machines] -= repeats * used
        fleet.times[self.machines] -= repeats * used
        fleet.winners[:] = make_calendar(fleet.times)[1]
        return repeats
