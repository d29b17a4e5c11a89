"""A pool's steady state from short windows of time, drawn around states of its fleet whose chances are exact.

A state is drawn as the anchor, and the fleet's past and future are drawn from it. The window around the anchor is cut
from that path by a clock that ticks once in each relaxation time and stands still while a backlog builds or drains, so
it is short in calm times and holds the whole of any overload. Its totals are divided by the density with which any of
its moments could have been the anchor, which makes them unbiased (multiple importance sampling: Veach and Guibas 1995).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError
from optimiser.simulation import failures, paths, tables
from optimiser.simulation.building import build_fleet, child, table
from optimiser.simulation.compilation import compiled
from optimiser.simulation.rare.backlog import Backlog
from optimiser.simulation.rare.states import BACKLOG_EVENTS, FILLING, WARM_UP, WINDOW, Allocation, States
from optimiser.simulation.records import Ledger, Tallies, discard
from optimiser.simulation.run import Run, Script
from optimiser.simulation.tables import Records
from optimiser.simulation.timescales import Pool

_NEGLIGIBLE, _FEW_STEPS, _MANY_STEPS, _MOST_STEPS = 1e-3, 400, 50_000, 5_000_000
"""Where overloads take a negligible share of the time, a few steps of the past are enough to look at first."""


class _Steps(NamedTuple):
    """A fleet's path. It has a row for each step, and `times` also has the moment at which the last ends."""

    times: Floats
    available: Integers
    down: Integers
    factors: Floats


class Window(NamedTuple):
    """A piece of such a path."""

    times: Floats
    available: Integers
    factors: Floats
    opens: float
    """When its warm-up ends."""
    density: float
    """The integral, from then on, of the density of anchors."""


class Windows:
    """One replication. Its time only measures the work done: it passes as in a plain run of as many events."""

    def __init__(
        self, states: States, allocation: Allocation, ledger: Ledger, max_events: int, seed: np.random.SeedSequence
    ) -> None:
        self.states, self.anchors, self.allocation, self.max_events = states, allocation.anchors, allocation, max_events
        self.run, self.rng = Run(states.pool.layout, seed, ledger), np.random.default_rng(child(seed, 3))
        self.future = build_fleet(states.fleet, child(seed, 4))
        self.past = build_fleet(states.fleet, child(seed, 5), backwards=True)
        self.backlog = Backlog(states.pool, ledger, self.rng, seed.spawn_key[-1] % 2 == 0)
        self.class_shares = np.array([each.share for each in states.fleet.classes])
        self.drops = _dropped_jobs(states.pool)
        self.time, self.batch = 0.0, iter(list[tuple[int, float]]())

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        """Add batches of windows to the totals until the time `until`, or for about `most` events."""
        events = 0
        while events < most:
            anchor, weight = next(self.batch, (-1, 0.0))
            if anchor >= 0:
                events += self._add_window(anchor, weight, tallies.sums, tallies.counts)
            elif self.time < until:
                length = max(until - self.time, self.allocation.batch_events / (2 * self.states.rate))
                self.time, self.batch = self.time + length, self._draw_batch(length)
                events += self._fill()
            else:
                break
        return events

    def _draw_batch(self, length: float) -> Iterator[tuple[int, float]]:
        """Anchors by systematic sampling, each with the factor that makes the batch stand for this `length` of time.

        The mildest come first, so that what one window leaves in the pool is small beside what the next one meets.
        """
        events = 2 * self.states.rate * length
        expected = np.cumsum(events * self.anchors.chances * self.allocation.density[self.allocation.bands])
        picks = np.searchsorted(expected, np.arange(self.rng.random(), expected[-1]))
        return ((anchor, length / events) for anchor in picks.tolist())

    def _fill(self) -> int:
        layout = self.states.pool.layout
        self.run.dismiss_waiting()
        everyone = [[group.servers.units for group in layout.groups]]
        mildest = self.states.fleet.source.traffic.factors[self.anchors.levels[0]]
        self.run.follow(Script([self.run.now], everyone, min(1.0, mildest)))
        return self.run.advance(self.run.now + FILLING * self.states.pool.job_memory, discard)

    def _add_window(self, anchor: int, weight: float, row: Floats, counts: Floats) -> int:
        window, events = self._draw_window(anchor)
        weight /= window.density
        lengths = np.diff(window.times)
        capacities = window.available @ self.states.pool.speeds
        expected = self.states.events(lengths, capacities, window.factors).sum()
        tail = self.allocation.tails[self.allocation.bands[anchor]]
        traffic = window.factors @ lengths / lengths.sum()
        if expected > self.states.most_simulated(capacities.min(), traffic, tail, self.max_events):
            self.backlog.add(window.times, window.available, window.factors, window.opens, weight, row, counts)
            return events
        if expected > self.max_events:  # the allocation counts such states as out of sight
            return events
        run, shift = self.run, self.run.now - window.times[0]
        script, dropped = self._script(window, capacities)
        run.follow(script._replace(times=np.add(script.times, shift)))
        run.ledger.add_jobs(self.drops, row, counts, weight * dropped * self.class_shares)
        events += run.advance(window.opens + shift, discard)
        run.read_gauges(row, 0.0)
        count = partial(run.ledger.add_jobs, row=row, counts=counts, weights=weight)
        events += run.advance(window.times[-1] + shift, count)
        run.read_gauges(row, weight)
        if capacities[-1] <= self.states.rate * window.factors[-1]:
            run.dismiss_waiting()
        return events

    def _script(self, window: Window, capacities: Floats) -> tuple[Script, float]:
        """What the pool follows, and the jobs left out of that, since a full and stopped pool only drops them."""
        starts, ends, rates = window.times[:-1], window.times[1:], self.states.rate * window.factors
        if capacities.all() or self.states.filling == math.inf:
            return Script(starts, window.available, window.factors), 0.0
        full = np.minimum(ends, starts + self.states.filling / np.maximum(rates, 1e-100))
        full = np.where(capacities > 0, ends, full)
        times, loads = (np.column_stack(pair).ravel() for pair in ((starts, full), (window.factors, 0 * rates)))
        dropped = rates @ np.maximum(ends - np.maximum(full, window.opens), 0.0)
        return Script(times, np.repeat(window.available, 2, axis=0), loads), float(dropped)

    def _draw_window(self, anchor: int) -> tuple[Window, int]:
        """The window around an anchor at time 0, and what it cost in events. The path grows until it holds one."""
        past, back = self._start_at(anchor)
        future, ahead = paths.follow(self.future, 0.0), back / 4
        offset = WINDOW * self.rng.random()
        while len(past.steps) + len(future.steps) < _MOST_STEPS and back + ahead < 1e100:
            past, future = past.then(paths.follow(self.past, back)), future.then(paths.follow(self.future, ahead))
            path = _joined(past, back, future, ahead)
            moments, ticks = self._clock(path)
            opening = np.interp(0.0, moments, ticks) - offset
            # The backlog is taken as 0 where the path starts, so the clock has to have run since well after that.
            lacks_past = opening - WARM_UP <= np.interp(-back / 2, moments, ticks)
            lacks_future = opening + WINDOW >= ticks[-1]
            if not (lacks_past or lacks_future):
                begins, opens, ends = np.interp([opening - WARM_UP, opening, opening + WINDOW], ticks, moments)
                cost = BACKLOG_EVENTS + 2 * len(path.factors) + 2 * len(self.past.units)
                return self._cut(path, begins, opens, ends), cost
            back *= 4 if lacks_past else 1
            ahead *= 4 if lacks_future else 1
        raise LimitError("The pool is so close to capacity that a simulated backlog did not clear.")

    def _start_at(self, anchor: int) -> tuple[paths.Path, float]:
        """Put both fleets in the anchor's state. Return a first look at its past, and how far back to go at least."""
        state = self.anchors.spells[anchor], self.anchors.levels[anchor], self.anchors.down[anchor]
        self.past.streams[-1] = self.future.streams[-1] = self.rng.integers(2**63)
        failures.restart(self.past, *state, True)
        failures.restart(self.future, *state, False)
        steps = _FEW_STEPS if self.allocation.overload < _NEGLIGIBLE else _MANY_STEPS
        back = self.states.look_back
        past = paths.follow(self.past, back, steps)
        if len(past.steps) > steps:
            back = min(back, float(self.past.times[self.past.winners[1]]))
        return past, max(back, (WARM_UP + WINDOW) * self.states.pool.job_memory)

    def _clock(self, path: _Steps) -> tuple[Floats, Floats]:
        """The moments at which the clock changes its pace, and its readings then."""
        pool, rates = self.states.pool, self.states.rate * path.factors
        capacities = path.available @ pool.speeds
        memories, backlogs = self.states.memory(capacities, path.factors)
        moments, ticks = np.empty((2, 2 * len(rates) + 1))
        _run_clock(path.times, rates - capacities, pool.variance(rates), memories, backlogs, moments, ticks)
        return moments, ticks

    def _cut(self, path: _Steps, begins: float, opens: float, ends: float) -> Window:
        rows = slice(np.searchsorted(path.times, begins, "right") - 1, np.searchsorted(path.times, ends))
        edges = np.clip(path.times[rows.start : rows.stop + 1], begins, ends)
        densities = self.allocation.density_at(self.states.spare(path.down[rows], path.factors[rows]))
        density = float(densities @ np.diff(np.maximum(edges, opens)))
        return Window(edges, path.available[rows], path.factors[rows], opens, density)


def _joined(past: paths.Path, back: float, future: paths.Path, ahead: float) -> _Steps:
    """One path from the time -`back` to `ahead`, from two that run both ways from the same state at time 0."""
    return _Steps(
        times=np.concatenate([[-back], -past.times[:0:-1], future.times[1:], [ahead]]),
        available=np.concatenate([past.available[::-1], future.available[1:]]),
        down=np.concatenate([past.down[::-1], future.down[1:]]),
        factors=np.concatenate([past.steps["factor"][::-1], future.steps["factor"][1:]]),
    )


def _dropped_jobs(pool: Pool) -> Records:
    """The record of a dropped job of each class."""
    work = [law.mean for law in pool.layout.groups[0].service_times]
    never = dict.fromkeys(("first_wait", "wait", "response"), math.inf)
    return table(tables.RECORD, len(work), fate=tables.DROPPED, job_class=range(len(work)), work=work, **never)


@compiled
def _run_clock(
    times: Floats, drifts: Floats, variances: Floats, memories: Floats, backlogs: Floats, moments: Floats, ticks: Floats
) -> None:
    """Write the clock's reading at the start of the path, and at the two moments of each step where its pace changes.

    It stands still while the fluid backlog drains to what is usual in that step, and then ticks once in each memory.
    """
    backlog = ticks[0] = 0.0
    moments[0] = times[0]
    for step in range(len(drifts)):
        length, drift, draining = times[step + 1] - times[step], drifts[step], 0.0
        if backlog > backlogs[step] and drift < 0:
            draining = min(length, (backlogs[step] - backlog) / drift)
            backlog += drift * draining
        else:
            backlog = min(backlogs[step], math.sqrt(backlog**2 + variances[step] * length) + max(drift, 0.0) * length)
        moments[2 * step + 1], ticks[2 * step + 1] = times[step] + draining, ticks[2 * step]
        moments[2 * step + 2] = times[step + 1]
        ticks[2 * step + 2] = ticks[2 * step] + (length - draining) / memories[step]
