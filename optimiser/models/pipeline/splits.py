"""Good splits of one stage that need no queue to be solved: where searches start, and proof that none is stable."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.pipeline.layout import Group, Vector, normalised, selective_flows

_MOST_ENUMERATED = 8
_LOG_RANGE = 12.0


def square_root_split(groups: Sequence[Group], arrival_rate: float) -> Vector:
    """The fixed split of a Poisson stream with the least mean response. The stage must have the capacity.

    At the optimum each node in use has spare capacity in proportion to the root of its burden times its capacity.
    """
    capacities = np.array([group.capacity for group in groups])
    roots = np.sqrt(capacities * [group.size * group.burden for group in groups])
    used = capacities > 0
    while True:
        rates = used * (capacities - roots * (capacities[used].sum() - arrival_rate) / roots[used].sum())
        if rates.min() >= 0:
            return normalised((rates if rates.any() else used * capacities).tolist())
        used &= rates > 0


@lru_cache(maxsize=4096)
def _balanced(groups: tuple[Group, ...], used: tuple[int, ...]) -> tuple[float, Vector, int]:
    """The selective split over the `used` nodes that carries most: that rate, its weights, and its busiest node."""
    chosen = [groups[node] for node in used]
    capacities = np.array([group.capacity for group in chosen])

    def weights(logs: Floats) -> Floats:
        return np.asarray((raw := capacities * np.exp(logs)) / raw.sum())

    def excess(logs: Floats) -> Floats:
        """The logarithm of each node's load over that of the stage."""
        return np.asarray(np.log(selective_flows(chosen, weights(logs)) * capacities.sum() / capacities))

    logs = np.zeros(len(used))
    for _ in range(40):
        if (over := excess(logs)).max() < 1e-10:
            break
        logs = np.clip(logs - over, -_LOG_RANGE, _LOG_RANGE)
    else:
        from scipy.optimize import minimize

        found = minimize(
            lambda x: x[0],
            [excess(logs).max(), *logs],
            method="SLSQP",
            bounds=[(0, None), *[(-_LOG_RANGE, _LOG_RANGE)] * len(used)],
            constraints={"type": "ineq", "fun": lambda x: x[0] - excess(x[1:])},
            options={"ftol": 1e-12},
        )
        logs = min(logs, found.x[1:], key=lambda each: excess(each).max())
    full, over = np.zeros(len(groups)), excess(logs)
    full[list(used)] = weights(logs)
    busiest = max(range(len(used)), key=lambda place: (round(float(over[place]), 6), -chosen[place].speed))
    return float(capacities.sum() / math.exp(over.max())), tuple(full.tolist()), used[busiest]


def _shrinking(groups: tuple[Group, ...], arrival_rate: float) -> Iterator[tuple[float, Vector]]:
    """Over all the nodes, then without the busiest or slowest, and so on while the rest have the capacity."""
    used = tuple(node for node, group in enumerate(groups) if group.size)
    while True:
        carried, weights, busiest = _balanced(groups, used)
        yield carried, weights
        used = tuple(node for node in used if node != busiest)
        if sum(groups[node].capacity for node in used) <= min(arrival_rate, carried):
            return


def selective_splits(groups: tuple[Group, ...], arrival_rate: float) -> list[tuple[float, Vector]]:
    """Evenly loaded splits over different sets of nodes, with the arrival rate that each can carry, highest first.

    A node with any weight at all gets every job while it alone works, so leaving a slow one out can carry more.
    """
    found = sorted(_shrinking(groups, arrival_rate), reverse=True)
    present = [node for node, group in enumerate(groups) if group.size]
    if found[0][0] <= arrival_rate and len(present) <= _MOST_ENUMERATED:
        for used in (each for size in range(len(present) - 1, 0, -1) for each in combinations(present, size)):
            if sum(groups[node].capacity for node in used) > found[0][0] * (1 + 1e-9):
                found = sorted({*found, _balanced(groups, used)[:2]}, reverse=True)
    return found
