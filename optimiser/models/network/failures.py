"""The failures that matter, as a function of a few normal numbers, for quasi-random sampling.

Only the stretches with a bottleneck are drawn, so the work does not grow with the spare stations. The first starts at
an order statistic with a beta law. From there the cumulative hazard rises by E/l while l stations work, with each E
standard exponential (Rényi 1953). One normal sets the total of the E in a block of failures, and plain random numbers
share it out.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import special

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.models.network import lifetimes
from optimiser.models.network.backlog import Stretch
from optimiser.models.network.fluid_limit import FluidLimit
from optimiser.models.network.quasi_random import Experiment

MOST_FAILURES = 20_000
_BLOCKS = 10
_SCORES = np.linspace(-12.0, 12.0, 1201)


def experiment(
    limit: FluidLimit, level: float, seed: int, outcome: Callable[[Iterable[Stretch]], tuple[Floats, Floats]]
) -> Experiment:
    """`outcome` of random missions. `level` is the backlog that it compares with, if any."""
    first = limit.too_few()
    if first > MOST_FAILURES:
        raise LimitError(
            f"is {limit.stations:,}, and a backlog builds through the last {first:,} failures, past the fluid method's "
            f"limit of {MOST_FAILURES:,}. Divide stations and units by the same number: that errs on the safe side.",
            "stations",
        )
    marks = [*np.linspace(0, first, _BLOCKS + 1), *np.geomspace(1, first, _BLOCKS), limit.too_few(level)]
    edges = np.unique(np.round(marks).astype(int))[::-1].tolist()
    targets = limit.target(np.arange(first + 1), level).tolist()
    spare = first < limit.stations

    def stretches(normals: Floats, rng: np.random.Generator) -> Iterator[Stretch]:
        hazard: Floats = np.zeros(normals.shape[1])
        start = hazard
        if spare:
            hazard = _read(_first_hazards(limit.stations, first), normals[0])
            start = lifetimes.quick_time_at(limit.lifetime, hazard)
        for (top, bottom), scores in zip(pairwise(edges), normals[spare:], strict=True):
            parts = rng.standard_exponential((top - bottom, len(scores)))
            scale = _read(_block_totals(top - bottom), scores) / parts.sum(axis=0)
            for alive, part in zip(range(top, bottom, -1), parts, strict=True):
                hazard = hazard + part * scale / alive
                end = lifetimes.quick_time_at(limit.lifetime, hazard)
                yield Stretch(targets[alive], start, end)
                start = end

    return Experiment(lambda normals, rng: outcome(stretches(normals, rng)), spare + len(edges) - 1, first, seed)


def _read(logs: Floats, scores: Floats) -> Floats:
    """Linear interpolation in a table of logarithms at `_SCORES`, whose even spacing spares a search."""
    place = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(logs) - 1.001)
    below = place.astype(int)
    return np.asarray(np.exp(logs[below] + (place - below) * np.diff(logs)[below]))


@lru_cache(maxsize=64)
def _first_hazards(stations: int, alive: int) -> Floats:
    return np.log(lifetimes.order_hazard(stations, alive, _SCORES))


@lru_cache(maxsize=256)
def _block_totals(size: int) -> Floats:
    tails = special.ndtr(-np.abs(_SCORES))
    low, high = special.gammaincinv(size, tails[_SCORES < 0]), special.gammainccinv(size, tails[_SCORES >= 0])
    return np.asarray(np.log(np.concatenate([low, high])))
