"""A stage as plain rates, and the share of the jobs that each of its nodes gets. Layouts are keys of caches."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from optimiser.arrays import Floats

Counts = tuple[int, ...]
"""How many machines of each node are working."""
Vector = tuple[float, ...]
_LOG_STEP = 0.25  # the trapezoid rule errs by exp(-π² / step)


class Group(NamedTuple):
    """The identical machines of one node. A machine that never fails has `failure` 0."""

    size: int
    speed: float
    failure: float
    repair: float

    @property
    def up(self) -> float:
        return self.repair / (self.failure + self.repair)

    @property
    def down(self) -> float:
        return self.failure / (self.failure + self.repair)

    @property
    def capacity(self) -> float:
        return self.size * self.speed * self.up

    @property
    def burden(self) -> float:
        """Fed by a Poisson stream, a machine has a mean response of this over its spare capacity."""
        return 1 + self.speed * self.down / (self.failure + self.repair)

    @property
    def states(self) -> range:
        """The numbers that can be working."""
        return range(0 if self.failure else self.size, self.size + 1)

    def chances(self) -> Floats:
        """Of 0 to `size` machines working."""
        return _binomial(self.size, self.up, self.down)


@lru_cache(maxsize=1024)
def _binomial(size: int, up: float, down: float) -> Floats:
    found = np.ones(1)
    for _ in range(size):
        found = np.convolve(found, (down, up))
    return found


class Layout(NamedTuple):
    groups: tuple[Group, ...]
    rule: Literal["fixed", "selective", "per-state"]
    weights: Vector
    """They sum to 1, and a node with no machines has none."""
    rows: tuple[tuple[Counts, Vector], ...] = ()

    @property
    def capacity(self) -> float:
        return sum(group.capacity for group in self.groups)

    def split(self, working: Counts) -> Vector:
        """Each node's share of the jobs that arrive while these machines work."""
        if self.rule == "fixed":
            return self.weights
        for wanted in (working, tuple(min(count, 1) for count in working)):
            for counts, shares in self.rows:
                if counts == wanted:
                    return shares
        parts = zip(self.weights, working, self.groups, strict=True)
        offered = [weight and weight * count / group.size for weight, count, group in parts]
        return normalised(offered) if any(offered) else self.weights


def normalised(weights: Sequence[float]) -> Vector:
    """Weights that already sum to 1 are kept to the last bit, so that reading them twice changes nothing."""
    total = math.fsum(weights)
    return tuple(weights) if abs(total - 1) < 1e-14 else tuple(weight / total for weight in weights)


def by_capacity(groups: Sequence[Group]) -> Vector:
    """Shares in proportion to capacity; equal ones in a stage that has no machines."""
    capacities = [group.capacity for group in groups]
    return normalised(capacities if any(capacities) else [1.0] * len(groups))


def configurations(groups: Sequence[Group]) -> Iterator[Counts]:
    """Every way that the machines can be working. The last node's count changes fastest."""
    return product(*(group.states for group in groups))


def count_configurations(groups: Sequence[Group]) -> int:
    return math.prod(len(group.states) for group in groups)


def configuration_chances(groups: Sequence[Group]) -> Floats:
    found = np.ones(1)
    for group in groups:
        found = np.outer(found, group.chances()[group.states.start :]).ravel()
    return found


def reciprocal_rule(least: float) -> tuple[Floats, Floats]:
    """Points t and weights with Σ weight·exp(-t·x) = 1/x for x from `least` to 1.

    A selective share is one weight over a sum of independent ones. As an exponential, its mean is a product.
    """
    points = np.exp(np.arange(-37.0, math.log(40 / least), _LOG_STEP))
    return points, _LOG_STEP * points


def selective_flows(groups: Sequence[Group], weights: Floats) -> Floats:
    sizes, up, down = np.array([(group.size, group.up, group.down) for group in groups]).T
    used = weights > 0
    each = weights / np.maximum(sizes, 1)
    points, steps = reciprocal_rule(each[used].min())
    working = up * np.exp(-np.outer(points, each))
    either = np.maximum(down + working, 1e-300)
    everyone = steps * np.prod(either**sizes, axis=1)
    return np.asarray(weights * (everyone @ (working / either) + np.prod(down[used] ** sizes[used])))


@lru_cache(maxsize=1024)
def flows(layout: Layout) -> Vector:
    """Each node's long-run share of the jobs. Arrivals do not depend on the state of the stage that they reach."""
    if layout.rule == "fixed":
        return layout.weights
    if layout.rule == "selective":
        return normalised(selective_flows(layout.groups, np.array(layout.weights)).tolist())
    splits = [layout.split(working) for working in configurations(layout.groups)]
    return tuple((configuration_chances(layout.groups) @ np.array(splits)).tolist())


def loads(layout: Layout, arrival_rate: float) -> list[float]:
    if not layout.capacity:
        return [math.inf] * len(layout.groups)
    pairs = zip(flows(layout), layout.groups, strict=True)
    return [flow and arrival_rate * flow / group.capacity for flow, group in pairs]
