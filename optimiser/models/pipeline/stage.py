"""The queues of one stage, fed by a Poisson stream or by what is known of the stage before (the paper's section 4).

One machine of each kind is followed. Its queue is modulated by the stage before, its own state and its neighbours'.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import single_server
from optimiser.markov.qbd.single_server import SingleServerQueue
from optimiser.models.pipeline import reduction
from optimiser.models.pipeline.layout import Group, Layout, configurations, count_configurations, flows
from optimiser.models.pipeline.reduction import STEADY

FULL_MODES = 256
"""Up to this many modes nothing is reduced: 8 unlike nodes in two adjacent stages."""
MOST_MODES = 512
_NEIGHBOUR_MODES, _UPSTREAM_MODES, _AMPLE_MODES = 12, 10, 32


class Kinds(NamedTuple):
    """A stage with interchangeable nodes merged, and those that never get a job or affect one left out."""

    layout: Layout
    nodes: tuple[tuple[int, ...], ...]
    """The places in the written stage of the nodes of each kind."""


def merge(layout: Layout) -> Kinds:
    if layout.rule == "per-state":
        return Kinds(layout, tuple((node,) for node in range(len(layout.groups))))
    found: dict[tuple[object, ...], list[int]] = {}
    for node, (group, weight) in enumerate(zip(layout.groups, layout.weights, strict=True)):
        if weight:
            found.setdefault((*group[1:], f"{weight / group.size:.13e}"), []).append(node)
    nodes = tuple(map(tuple, found.values()))
    groups = tuple(layout.groups[same[0]]._replace(size=sum(layout.groups[n].size for n in same)) for same in nodes)
    return Kinds(Layout(groups, layout.rule, tuple(sum(layout.weights[n] for n in same) for same in nodes)), nodes)


def _without_one(groups: Sequence[Group], kind: int) -> list[Group]:
    return [group._replace(size=group.size - (place == kind)) for place, group in enumerate(groups)]


def own_modes(layout: Layout) -> int:
    """How many modes the largest queue of a stage has when nothing in the stage is reduced."""
    if layout.rule == "fixed":
        return 2
    groups = merge(layout).layout.groups
    return max(
        (2 if group.failure else 1) * count_configurations(_without_one(groups, kind))
        for kind, group in enumerate(groups)
        if group.size
    )


class _View(NamedTuple):
    """What one machine sees of its neighbours."""

    environment: Environment
    shares: Floats
    """Its share of the stage's arrivals in each mode, while it is down (row 0) and up (row 1)."""
    modes: Integers | None = None
    """If the neighbours are only counted, the mode of each number of them working."""


def _full_view(layout: Layout, kind: int) -> _View:
    size = layout.groups[kind].size
    if layout.rule == "fixed":
        return _View(STEADY, np.full((2, 1), layout.weights[kind] / size))
    others = _without_one(layout.groups, kind)
    working = np.array(list(configurations(others)))
    if layout.rule == "selective":
        each = np.divide(layout.weights, [group.size for group in layout.groups])
        rivals = working @ each
        shares = [np.where(rivals > 0, 0.0, each[kind]), each[kind] / (each[kind] + rivals)]
    else:
        with_it, copies = working + (np.arange(len(others)) == kind), working[:, kind]
        down, up = (np.array([layout.split(tuple(row))[kind] for row in rows.tolist()]) for rows in (working, with_it))
        shares = [np.where(copies > 0, 0.0, down / size), up / (copies + 1)]
    return _View(reduction.in_full(others), np.array(shares))


def _counted_view(layout: Layout, kind: int) -> _View:
    others = _without_one(layout.groups, kind)
    each = [weight / group.size for weight, group in zip(layout.weights, layout.groups, strict=True)]
    counted = reduction.by_count(others, each, _NEIGHBOUR_MODES)
    all_down = reduction.count_chances(others) * (np.arange(len(counted.modes)) == 0)
    totals = each[kind] * all_down, reduction.selective_totals(each[kind], others, each)
    return _View(counted.environment, np.array([counted.mean(total) for total in totals]), counted.modes)


@dataclass(frozen=True, eq=False)
class Machine:
    """One machine's results."""

    jobs: float
    wait_probability: float
    error: float
    busy: Floats
    """The chance that it has work, given that it is up, in each mode of its neighbours."""
    modes: Integers | None
    queue: SingleServerQueue | None
    arrivals: Floats
    """The arrival rate in each mode of `queue`, while the machine is down (row 0) and up (row 1)."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A solved stage. It is compared by identity, so that it can stand for the whole line up to it in a cache."""

    kinds: Kinds
    machines: dict[int, Machine]
    """For each kind that gets any jobs."""
    counts_own: bool
    counts_upstream: bool

    @cached_property
    def by_node(self) -> dict[int, Machine]:
        return {node: machine for kind, machine in self.machines.items() for node in self.kinds.nodes[kind]}

    @property
    def full_size(self) -> float:
        return np.inf if self.counts_own else count_configurations(self.kinds.layout.groups)

    def departures(self, most: int) -> tuple[Environment, Floats]:
        """The stage's output as a modulated Poisson stream of at most `most` modes, and its rate in each."""
        groups = self.kinds.layout.groups
        if self.full_size <= most:
            working = np.array(list(configurations(groups)))
            rates = np.zeros(len(working))
            for kind, machine in self.machines.items():
                # With one machine of this kind taken away, these are its neighbours' configurations, in order.
                up = working[:, kind] > 0
                rates[up] += working[up, kind] * groups[kind].speed * machine.busy
            return reduction.in_full(groups), rates
        totals = np.zeros(1 + sum(group.size for group in groups))
        for kind in self.machines:
            totals[1:] += groups[kind].capacity * self._busy_by_count(kind)
        pairs = zip(flows(self.kinds.layout), groups, strict=True)
        outputs = [flow and flow / (group.size * group.up) for flow, group in pairs]
        counted = reduction.by_count(groups, outputs, min(most, _AMPLE_MODES))
        return counted.environment, counted.mean(totals)

    def _busy_by_count(self, kind: int) -> Floats:
        """For each number of neighbours working: its chance, times the chance that a working machine is busy."""
        machine, others = self.machines[kind], _without_one(self.kinds.layout.groups, kind)
        chances = reduction.count_chances(others)
        if len(machine.busy) == 1 or machine.modes is not None:
            return np.asarray(chances * (machine.busy if machine.modes is None else machine.busy[machine.modes]))
        numbers = [sum(working) for working in configurations(others)]
        return np.bincount(numbers, reduction.in_full(others).chances * machine.busy, len(chances)).astype(float)


def solve_stage(layout: Layout, arrival_rate: float, before: Solved | None, budget: int, keep: bool) -> Solved:
    """Queues get more than `budget` modes only where no reduction avoids it. `keep` keeps their distributions."""
    kinds, own = merge(layout), own_modes(layout)
    upstream = min(before.full_size, 1 + sum(group.size for group in before.kinds.layout.groups)) if before else 1
    counts_own = layout.rule == "selective" and own * min(upstream, _UPSTREAM_MODES) > budget
    if own > MOST_MODES and layout.rule == "per-state":
        raise LimitError(f"A per-state stage has {own:,} configurations, past the limit of {MOST_MODES}.")
    shares, view = flows(kinds.layout), _counted_view if counts_own else _full_view
    views = {kind: view(kinds.layout, kind) for kind, share in enumerate(shares) if share}
    own = max(each.shares.size for each in views.values()) if counts_own else own
    room = max(budget // own, _UPSTREAM_MODES if counts_own else 2)
    source, rates = before.departures(room) if before else (STEADY, np.ones(1))
    rates = rates * arrival_rate / (rates @ source.chances)
    machines = {kind: _follow(kinds.layout.groups[kind], each, source, rates, keep) for kind, each in views.items()}
    return Solved(kinds, machines, counts_own, before is not None and before.full_size > room)


def _follow(group: Group, view: _View, source: Environment, rates: Floats, keep: bool) -> Machine:
    states = slice(0 if group.failure else 1, 2)
    environment = reduction.in_full([group._replace(size=1)]) * view.environment * source
    arrivals = np.multiply.outer(view.shares, rates).reshape(2, -1)[states]
    services = np.repeat([0.0, group.speed][states], arrivals.shape[1])
    queue = single_server.solve(environment.with_rates(services, arrivals.ravel()))
    busy, chances = (each.reshape(len(arrivals), -1, len(rates))[-1] for each in (queue.busy, environment.chances))
    delayed = np.where(services > 0, queue.busy, environment.chances) @ arrivals.ravel()
    return Machine(
        queue.mean,
        float(delayed / (environment.chances @ arrivals.ravel())),
        queue.error,
        busy.sum(axis=1) / np.maximum(chances.sum(axis=1), 1e-300),
        view.modes,
        queue if keep else None,
        arrivals,
    )
