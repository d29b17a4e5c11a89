"""The machines of a stage as a Markov chain: every configuration, or only how many are working."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.markov.environment import Environment
from optimiser.models.pipeline.layout import Group, reciprocal_rule

STEADY = Environment.steady()
_RARE, _UNCOMMON = 1e-6, 1e-3


def in_full(groups: Sequence[Group]) -> Environment:
    """Its modes are in the order of `layout.configurations`."""
    chains = [
        Environment.birth_death(steps[::-1] * group.repair, steps * group.failure, group.chances())
        for group in groups
        if group.failure and len(steps := np.arange(1.0, group.size + 1))
    ]
    return reduce(Environment.__mul__, chains) if chains else STEADY


def count_chances(groups: Sequence[Group]) -> Floats:
    """Of each number of machines working."""
    return reduce(np.convolve, (group.chances() for group in groups), np.ones(1))


def _totals(groups: Sequence[Group], values: Sequence[float]) -> Floats:
    """For each number working: its chance, times the mean sum of the working machines' values."""
    chances, totals = np.ones(1), np.zeros(1)
    for group, value in zip(groups, values, strict=True):
        own = group.chances()
        totals = np.convolve(totals, own) + np.convolve(chances, own * value * np.arange(len(own)))
        chances = np.convolve(chances, own)
    return totals


class Counted(NamedTuple):
    environment: Environment
    modes: Integers
    """The mode of each number of working machines. Rare numbers share one, and so do neighbours in a large stage."""

    def mean(self, totals: Floats) -> Floats:
        """In each mode, of a quantity whose `totals` are given for each number working."""
        return np.asarray(np.bincount(self.modes, totals) / self.environment.chances)


def _bands(chances: Floats, most: int) -> Integers:
    unsettled = np.delete(chances, chances.argmax()).sum()
    for tail in (_RARE, _UNCOMMON):
        low = int(np.argmax(np.cumsum(chances) > tail * unsettled))
        high = len(chances) - 1 - int(np.argmax(np.cumsum(chances[::-1]) > tail * unsettled))
        if high - low < most:
            break
    width = high - low + 1
    return (np.clip(np.arange(len(chances)), low, high) - low) * min(most, width) // width


def by_count(groups: Sequence[Group], values: Sequence[float], most: int) -> Counted:
    """The chain of the number working, in at most `most` modes. A working machine matters by its `values` entry.

    Merging states makes a chain forget too quickly, which would shorten queues. So its clock is slowed until the
    sum of the working machines' values has its true long-run variance. For identical machines that changes nothing.
    """
    by_number = count_chances(groups)
    modes = _bands(by_number, most)
    chances = np.bincount(modes, by_number).astype(float)
    if len(chances) == 1:
        return Counted(STEADY, modes)
    crossing = _totals(groups, [group.failure for group in groups])[1:][np.diff(modes) > 0]
    totals = np.bincount(modes, _totals(groups, values))
    merged = (np.cumsum(totals - chances * totals.sum())[:-1] ** 2 / crossing).sum()
    true = sum(
        group.size * value**2 * group.up * group.down / (group.failure + group.repair)
        for group, value in zip(groups, values, strict=True)
    )
    crossing *= merged / true if merged and true else 1.0
    return Counted(Environment.birth_death(crossing / chances[:-1], crossing / chances[1:], chances), modes)


def selective_totals(weight: float, others: Sequence[Group], weights: Sequence[float]) -> Floats:
    """For each number of `others` working: its chance, times the mean share of a working machine of this weight."""
    points, steps = reciprocal_rule(weight)
    terms = (weight * steps * np.exp(-points * weight))[:, None]
    for group, each in zip(others, weights, strict=True):
        own = group.chances() * np.exp(-np.outer(points * each, np.arange(group.size + 1)))
        terms = np.array([np.convolve(*pair) for pair in zip(terms, own, strict=True)])
    return np.asarray(terms.sum(axis=0))
