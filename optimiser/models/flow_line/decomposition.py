"""A long line as a row of two-machine lines, one for each buffer, iterated until the same flow passes through all.

This is the method of Gershwin and of Dallery, David and Xie, with Tolio and Matta's separate modes of failure: a stop
keeps its own length as it starves or blocks its way along the line. Stops of about the same length share a mode.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from optimiser.models.flow_line import fluid, sweeps
from optimiser.models.flow_line.line import Line
from optimiser.models.flow_line.measures import Flow
from optimiser.models.flow_line.station import Station
from optimiser.models.flow_line.two_machine import BLOCKED, CYCLE, LENGTH, LOST, STARVED, Workspace
from optimiser.models.kit import Duration, Floats, NumericalError

MOST_SWEEPS = 10_000
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 4e-4
"""On the spread of the two-machine lines' throughputs: for an answer, and for a what-if."""
_MOST_MODES = 4
_ACHIEVED = 0.6
"""Fitted, as in `fluid`: where the pace of a line lies between its slowest speed and its throughput."""


class Decomposition:
    def __init__(self, line: Line) -> None:
        self.line = line
        stations = self._with_supply(line.stations)
        machines = fluid.machines(stations)
        self._edges = _mode_edges([stop.length for machine in machines for stop in machine.stops])
        self._work = Workspace.of(len(self._edges) + 1)
        own = self._table(machines)
        speed = min(each.speed for each in stations)
        self.row = row = sweeps.Row.of(own, self._room(stations, speed))
        self.throughput, self.error, self._pace = line.most_throughput, 0.0, 1.0
        if len(stations) > 1:
            sweeps.repeat(row, self._work, 2, 0.0)
            self._pace = (speed * row.found[:, CYCLE].max()) ** -_ACHIEVED
            row.room[:] = self._room(stations, self._pace * speed)
            self.error = self._converge(row, _TOLERANCE)
            self.throughput = min(self.throughput, 1 / row.found[:, CYCLE].max())

    def flow(self) -> Flow:
        """A station's idle time follows from the throughput. Its two buffers say how that divides."""
        found, supplied = self.row.found, self.line.arrival_rate is not None
        starving = np.append([] if supplied else 0.0, found[:, STARVED])
        blocking = np.append(found[supplied:, BLOCKED], 0.0)
        idle = np.maximum([1 - self.throughput / each.capacity for each in self.line.stations], 0.0)
        both = np.maximum(starving + blocking, 1e-300)
        buffers = np.array([each.buffer for each in self.line.stations], dtype=float)
        queues, first = np.zeros(len(buffers)), 0 if supplied else 1
        sweeps.fill(self.row, self._work, buffers[first:], queues[first:])
        return Flow(
            throughput=self.throughput,
            starved=(idle * starving / both).tolist(),
            blocked=(idle * blocking / both).tolist(),
            queues=queues.tolist(),
            lost=1 - self.throughput / self.line.arrival_rate if self.line.arrival_rate else 0.0,
        )

    def relative_throughput(self, changed: Sequence[Station]) -> float:
        """Of a line much like this one. It starts from this one's solution, and is good to about 0.03%."""
        stations = self._with_supply(changed)
        if len(stations) == 1:
            return stations[0].capacity / self.throughput
        own = self._table(fluid.machines(stations))
        change = own - self.row.own
        room = self._room(stations, self._pace * min(each.speed for each in stations))
        row = sweeps.Row(own, room, self.row.ups + change[:-1], self.row.downs + change[1:], self.row.found.copy())
        self._converge(row, _ROUGH_TOLERANCE)
        return float(1 / (row.found[:, CYCLE].max() * self.throughput))

    def _with_supply(self, stations: Sequence[Station]) -> Sequence[Station]:
        """Arrivals that are lost when there is no room are an exponential machine that is blocked."""
        if self.line.arrival_rate is None:
            return stations
        return Station.model_construct(service_time=Duration.exponential(1 / self.line.arrival_rate)), *stations

    def _room(self, stations: Sequence[Station], pace: float) -> Floats:
        room = fluid.room(stations, pace)
        if self.line.arrival_rate is not None:
            room[0, sweeps.PLACES] -= 1  # a blocked machine would hold one more part
        return room

    def _table(self, machines: Sequence[fluid.Machine]) -> Floats:
        table = np.zeros((len(machines), 2, len(self._edges) + 2))
        for row, machine in zip(table, machines, strict=True):
            row[LOST, 0] = machine.cycle
            for stop in machine.stops:
                slot = 1 + bisect(self._edges, stop.length)
                row[LOST, slot] += stop.lost
                row[LENGTH, slot] += stop.lost * math.sqrt(stop.length)
        return table

    def _converge(self, row: sweeps.Row, tolerance: float) -> float:
        spread = sweeps.converge(row, self._work, MOST_SWEEPS, tolerance)
        if not spread <= max(tolerance, sweeps.LOOSEST):
            gap = f"still differ by {spread:.2%}" if math.isfinite(spread) else "are not numbers"
            raise NumericalError(f"The decomposition did not converge: the flows through its buffers {gap}.")
        return spread


def _mode_edges(lengths: Sequence[float]) -> list[float]:
    """The lengths that part the modes. The stops are cut into a few groups, each as narrow as can be."""
    ordered, ratio = sorted(lengths), 1.3
    while True:
        edges, shortest = [], min(ordered, default=0.0)
        for shorter, longer in pairwise(ordered):
            if longer > ratio * shortest:
                edges.append(math.sqrt(shorter * longer))
                shortest = longer
        if len(edges) < _MOST_MODES:
            return edges
        ratio **= 1.2
