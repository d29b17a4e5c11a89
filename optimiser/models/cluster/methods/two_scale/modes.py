"""A cluster's failures as a chain of a few dozen modes, however many servers it has."""

import math

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.durations import Duration
from optimiser.errors import LimitError
from optimiser.markov.environment import Environment
from optimiser.models.cluster.fields.capacity import Capacity
from optimiser.models.cluster.methods import environments
from optimiser.models.cluster.methods.environments import Stakes

_MOST_COUNTS = 6000
_FINEST = 0.15  # of the distance from the capacity that just keeps up
_WIDEST = 0.5  # of a standard deviation of the number down


def merged(capacity: Capacity, stakes: Stakes, most: int) -> Environment:
    """Neighbouring numbers of servers share a mode, except close to overload. It has about `most` modes, or fewer."""
    if not capacity.varies:
        return Environment.steady(capacity.servers)
    counts = environments.likely_counts(capacity, stakes)
    if len(counts.chances) > _MOST_COUNTS:
        raise LimitError(
            f"The servers, zones and spells make {len(counts.chances):,} likely states, past the two-scale method's "
            f"limit of {_MOST_COUNTS:,}. Use fewer zones."
        )
    coarseness = 1.0
    while (bands := _bands(capacity, counts, stakes.needed, coarseness))[-1] >= most and coarseness < 64:
        coarseness *= 1.3
    chances = np.bincount(bands, counts.chances)
    working = np.bincount(bands, counts.chances * counts.working) / chances
    members = np.eye(len(chances))[bands]
    together = members.T @ (counts.chances[:, None] * environments.switching(capacity, counts) @ members)
    # A step of one server is a resistance, and those between the middles of two bands are in series.
    steps = environments.failure_flows(capacity, counts) / _persistence(capacity, counts)
    with np.errstate(divide="ignore"):
        resistances = 1 / steps
    below = np.cumsum(counts.chances) - np.concatenate([[0.0], np.cumsum(chances)])[bands]
    passed = np.clip(below / chances[bands], 0, 1)[:-1]
    inner, last = np.diff(bands) == 0, len(chances)
    onward = np.bincount(bands[:-1], np.where(inner, passed, 1.0) ** 2 * resistances, last)
    back = np.bincount(bands[:-1], np.where(inner, (1 - passed) ** 2 * np.where(inner, resistances, 0.0), 0.0), last)
    alone = np.diag(1 / (onward[:-1] + back[1:]), 1)
    return Environment.chain((together + alone + alone.T) / chances[:, None], chances / chances.sum(), working)


def _bands(capacity: Capacity, counts: environments.Counts, needed: float, coarseness: float) -> Integers:
    """The band of each count, from 0 up."""
    spreads = [
        math.sqrt(float(each.down @ (np.arange(len(each.down)) - _mean(each.down)) ** 2)) for each in capacity.regimes
    ]
    widths = np.minimum(_FINEST * np.abs(counts.working - needed), _WIDEST * np.array(spreads)[counts.regime])
    # Far out in the tails, where little happens, bands can be wider.
    rarity = 1 + np.log10(counts.chances.max() / counts.chances) / 6
    progress = np.cumsum(1 / np.maximum(1.0, coarseness * rarity * widths + (coarseness - 1) / 4))
    starts = (np.diff(np.floor(progress + 1e-9)) > 0) | (np.diff(counts.regime) != 0)
    return np.concatenate([[0], np.cumsum(starts)])


def _mean(chances: Floats) -> float:
    return float(chances @ np.arange(len(chances)))


def _persistence(capacity: Capacity, counts: environments.Counts) -> Floats:
    """For each step, how many times longer than with exponential repairs it stays taken.

    With k more servers down than usual, that ends with the first of k repairs in progress. The chance of each number
    down does not depend on the law of a repair, so only the clock is slowed.
    """
    repair = capacity.repair_time
    if repair.never or repair.is_exponential:
        return np.ones(len(counts.chances) - 1)
    usual = np.array([_mean(each.down) for each in capacity.regimes])[counts.regime]
    extra = np.clip(counts.down - usual, 1, capacity.crews)[1:]
    times, left = _residual_survival(repair)
    return np.asarray(extra * np.trapezoid(left ** extra[:, None], times, axis=1) / repair.mean)


def _residual_survival(law: Duration) -> tuple[Floats, Floats]:
    times = np.append(0.0, law.mean * np.geomspace(1e-4, 300 * max(1.0, law.scv), 300))
    longer = law.survival(times)
    beyond = np.append(np.cumsum((np.diff(times) * (longer[1:] + longer[:-1]) / 2)[::-1])[::-1], 0.0)
    return times, beyond / beyond[0]
