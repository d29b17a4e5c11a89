"""A queue in an environment, solved on a few hundred nodes in place of all its levels.

A node is a number of idle slots or of waiting jobs. Nodes are one apart where the slots just fill, and spread out
geometrically from there. Between two nodes Δ apart, with birth rate b, death rate d and ρ = b/d, the flow is

    (b - d) (ρ^Δ p - p') / (ρ^Δ - 1)

for densities p and p' (Scharfetter and Gummel 1969). That is the chain itself when Δ = 1. For any Δ it keeps a stable
mode's steady state, and the speed at which an overloaded mode's backlog grows.

Batches and uneven service times add variance but no drift, so they are allowed for by moving jobs in larger quanta.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import NumericalError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import stationary
from optimiser.markov.qbd.rates import LevelRates

_QUEUE_GROWTH, _IDLE_GROWTH, _IDLE_NODES = 0.05, 0.2, 30
_LEAST_ROOM_NODES = 8
_INSTANT, _LEAK = 1e4, 1e-7
_ROUNDS, _CUT_OFF = 6, 1e-4
_LEAST_SPARE = 0.2  # of the swing
_ASTRAY = 1e-3


@dataclass(frozen=True)
class Stream:
    rates: LevelRates
    batch: float
    """The quantum while slots are idle: (E[B²]/E[B] + 1)/2 for batches of B jobs."""
    quantum: float
    """That of the queue."""


@dataclass(frozen=True)
class GridSolution:
    """Every array has a row for each node and a column for each mode."""

    stream: Stream
    environment: Environment
    positions: Floats
    """In quanta: below 0 the idle slots, and from 0 up the jobs that wait."""
    widths: Floats
    chances: Floats
    is_full: bool
    """Whether the last node is a full room, and not just as far as the queue ever gets."""

    @cached_property
    def slots(self) -> Floats:
        return np.asarray(self.environment.capacity * self.stream.rates.slots, dtype=float)

    @cached_property
    def arrivals(self) -> Floats:
        """The rate of jobs, admitted or not, that find each node."""
        return np.asarray(self.chances * _births(self.stream, self.environment, self.positions))

    @cached_property
    def dropped(self) -> Floats:
        """By mode."""
        at_the_end = self.positions == self.positions[-1]
        return np.asarray(
            (self.arrivals * at_the_end).sum(axis=0) / (self.widths * at_the_end).max(axis=0) * self.is_full
        )

    @cached_property
    def delayed(self) -> Floats:
        """The rate of jobs that are admitted at each node, and have to wait."""
        first = int(np.argmax((self.positions >= 0).all(axis=1)))
        waiting = self.arrivals * (self.positions >= 0)
        waiting[first] *= np.minimum(1.0, (1 + self.positions[first + 1]) / 2 / self.widths[first])
        at_the_end = self.positions == self.positions[-1]
        ending = np.maximum((waiting * at_the_end).sum(axis=0), 1e-300)
        return np.asarray(waiting * np.where(at_the_end, np.maximum(1 - self.dropped / ending, 0.0), 1.0))

    @cached_property
    def mean_queue(self) -> float:
        return self.stream.quantum * float(np.sum(self.chances * np.maximum(self.positions, 0)))

    @property
    def mean_busy(self) -> float:
        return float(np.sum(self.chances * (self.slots + self.stream.batch * np.minimum(self.positions, 0))))


def solve(stream: Stream, environment: Environment) -> GridSolution:
    """The queue must be stable, or be able to shed load."""
    spare, swing = _spare_and_swing(stream, environment)
    if 0 < spare < _LEAST_SPARE * swing / 1.2 and not (stream.rates.abandon or stream.rates.last_level):
        return _in_heavy_traffic(stream, environment, spare, _LEAST_SPARE * swing)
    reach, growth = _extent(stream, environment)
    for _ in range(_ROUNDS):
        found = _on_grid(stream, environment, reach, growth)
        jobs = (found.chances * np.maximum(found.positions, 0)).sum(axis=1)
        if found.is_full or stream.rates.users or jobs[-4:].sum() <= _CUT_OFF * max(jobs.sum(), 1e-9):
            return found
        reach *= 30
    raise NumericalError("The two-scale method found no end to the queue: the load is too close to capacity.")


def _in_heavy_traffic(stream: Stream, environment: Environment, spare: float, enough: float) -> GridSolution:
    """So close to capacity, wide steps would swamp the drift. But the queue keeps its shape, and grows as 1/spare."""
    rates = stream.rates
    eased = rates.arrival - (enough - spare) * stream.quantum / environment.mean(environment.arrivals)
    found = solve(replace(stream, rates=replace(rates, arrival=eased)), environment)
    stretch, queued = np.where(found.positions > 0, enough / spare, 1.0), found.positions >= 0
    chances = found.chances * np.where(queued, 1.0, spare / enough)
    chances = np.where(queued, chances + (found.chances - chances).sum(axis=0) * _shares(chances * queued), chances)
    return replace(
        found, stream=stream, positions=found.positions * stretch, widths=found.widths * stretch, chances=chances
    )


def _shares(chances: Floats) -> Floats:
    return np.asarray(chances / np.maximum(chances.sum(axis=0), 1e-300))


def _drifts(stream: Stream, environment: Environment) -> Floats:
    """Of the queue in each mode, in quanta, when the slots are just full."""
    zero = np.zeros(len(environment))
    return np.asarray((_births(stream, environment, zero) - _deaths(stream, environment, zero)) / stream.quantum)


def _spare_and_swing(stream: Stream, environment: Environment) -> tuple[float, float]:
    """How fast the queue drains on average, and how fast it moves either way."""
    drifts = _drifts(stream, environment)
    return -environment.mean(drifts), max(environment.mean(np.abs(drifts)), 1e-300)


def _births(stream: Stream, environment: Environment, positions: Floats) -> Floats:
    rates = stream.rates
    thinking = (
        np.maximum(rates.users - _jobs(stream, environment, positions), 0) if rates.users else np.ones_like(positions)
    )
    return np.asarray(rates.arrival * environment.arrivals * thinking)


def _jobs(stream: Stream, environment: Environment, positions: Floats) -> Floats:
    return np.asarray(
        environment.capacity * stream.rates.slots + positions * np.where(positions < 0, stream.batch, stream.quantum)
    )


def _deaths(stream: Stream, environment: Environment, positions: Floats) -> Floats:
    rates, working = stream.rates, environment.capacity
    jobs = _jobs(stream, environment, positions)
    busy = np.clip(jobs, 0, working * rates.slots)
    stretch = (
        np.interp(busy / np.maximum(working, 1e-9), np.arange(1, rates.slots + 1), rates.stretches)
        if rates.stretches
        else 1.0
    )
    return np.asarray(rates.service * busy / stretch + rates.abandon * np.maximum(jobs - busy, 0))


def _extent(stream: Stream, environment: Environment) -> tuple[float, float]:
    """How far the queue may reach, in quanta, and how fast its nodes may spread out."""
    rates, zero = stream.rates, np.zeros(len(environment))
    births, drifts = _births(stream, environment, zero), _drifts(stream, environment)
    spare, swing = _spare_and_swing(stream, environment)
    reach = math.inf
    if spare > 0:
        stays = 1 / np.maximum(-environment.generator.diagonal(), 1e-300) if len(environment) > 1 else zero
        reach = 40 * (float(births.max()) / stream.quantum + swing * float(np.max(drifts * stays, initial=0.0))) / spare
    if rates.abandon:
        crowd = float(births.max()) / rates.abandon / stream.quantum
        reach = min(reach, max(0.0, float(drifts.max())) / rates.abandon + 9 * math.sqrt(crowd))
    # Wide steps spread a backlog out by themselves, which matters the more, the less capacity is spare.
    return reach + 40, _QUEUE_GROWTH * (float(np.clip(3 * spare / swing, 0.5, 1.0)) if spare > 0 else 1.0)


def _spread(reach: float, growth: float, widest: float = math.inf) -> Floats:
    """From 0 to `reach`, in whole steps of 1 at first."""
    nodes = [0.0]
    while nodes[-1] < reach:
        nodes.append(nodes[-1] + max(1.0, min(widest, math.floor(growth * nodes[-1] + 0.5))))
    if len(nodes) > 2 and nodes[-1] - reach > reach - nodes[-2]:
        nodes.pop()
    return np.append(nodes[:-1], reach) / reach


def _positions(stream: Stream, environment: Environment, reach: float, growth: float) -> tuple[Floats, bool]:
    """The nodes are laid out for the likeliest mode, and stretched to fit the slots and the room of the others."""
    rates, usual = stream.rates, int(np.argmax(environment.chances))
    slots = environment.capacity * rates.slots
    idle = slots / stream.batch
    most_idle = max(float(idle[usual]), min(float(idle.max()), _LEAST_ROOM_NODES), 1.0)
    below = -np.outer(_spread(most_idle, _IDLE_GROWTH, most_idle / _IDLE_NODES)[:0:-1], idle)
    places = np.maximum((rates.last_level or math.inf) - slots, 0) / stream.quantum
    if places.min() >= reach:
        return np.vstack([below, np.outer(reach * _spread(reach, growth), np.ones(len(slots)))]), False
    longest = max(float(places[usual]), min(float(places.max()), _LEAST_ROOM_NODES), 1.0)
    if longest < 2 / growth:
        above = _spread(longest, 0.0)
    else:  # an overloaded mode's jobs crowd against the far end, so the nodes are close there too
        half = _spread(longest / 2, growth) / 2
        above = np.concatenate([half, 1 - half[-2::-1]])
    return np.vstack([below, np.outer(above, places)]), rates.places == rates.last_level


def _on_grid(stream: Stream, environment: Environment, reach: float, growth: float) -> GridSolution:
    positions, is_full = _positions(stream, environment, reach, growth)
    gaps, middles = np.diff(positions, axis=0), (positions[1:] + positions[:-1]) / 2
    queued = (positions[:-1] >= 0).all(axis=1, keepdims=True)
    half, quanta = np.minimum(gaps, 1) / 2, np.where(queued, stream.quantum, stream.batch)
    births = np.maximum(_births(stream, environment, middles - half) / quanta, 1e-200)
    deaths = np.maximum(_deaths(stream, environment, middles + half) / quanta, 1e-200)
    tilt = np.clip(gaps * (np.log(births) - np.log(deaths)), -600, 600)
    level = np.abs(tilt) < 1e-9
    rising = np.where(level, births / np.maximum(gaps, 1e-9), (deaths - births) / np.expm1(np.where(level, 1.0, -tilt)))
    falling = rising * np.exp(-tilt)
    # A node stands for half of the gap on either side. One at an end stands for the whole of its own level too.
    padded = np.pad(gaps, ((1, 1), (0, 0)))
    widths = (np.where(padded[:-1] > 0, padded[:-1], 1.0) + np.where(padded[1:] > 0, padded[1:], 1.0)) / 2
    # A mode with no slots, or no room, has nodes that coincide. They are left at once, towards a real one.
    instant = _INSTANT * float(births.max() + deaths.max())
    rising = np.where(gaps > 0, rising / widths[:-1], np.where(queued, 0.0, instant))
    falling = np.where(gaps > 0, falling / widths[1:], np.where(queued, instant, 0.0))
    falling = np.maximum(falling, _LEAK * np.where(gaps > 0, rising, 0.0))
    edge = np.zeros((1, len(environment)))
    chances = stationary.by_tables(environment, np.vstack([rising, edge]), np.vstack([edge, falling]))
    if not np.abs(chances.sum(axis=0) - environment.chances).sum() < _ASTRAY:
        raise NumericalError("The two-scale solution failed its own balance check: the rates are too far apart.")
    # Rounding in a rare mode is put right by its known chance.
    chances = np.maximum(chances, 0.0)
    chances *= environment.chances / np.maximum(chances.sum(axis=0), 1e-300)
    return GridSolution(stream, environment, positions, widths, chances, is_full)
