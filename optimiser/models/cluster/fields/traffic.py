"""Bursty arrivals: a Markov-modulated Poisson process (MMPP), whose rate moves between a few levels."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from optimiser.arrays import Floats
from optimiser.errors import InputError, quote
from optimiser.markov.environment import Environment
from optimiser.models import fields
from optimiser.models.fields import described
from optimiser.models.table import Table
from optimiser.units import Dimension

MOST_LEVELS = 32
_LEVELS = fields.list_of(fields.real(Dimension.NUMBER, lambda level: level >= 0, "a level of 0 or more"), MOST_LEVELS)
_STAYS = fields.list_of(fields.positive(Dimension.TIME), MOST_LEVELS)
_CHANCE = fields.real(Dimension.SHARE, lambda chance: 0 <= chance <= 1, "a chance from 0 to 1")
_MATRIX = fields.list_of(fields.list_of(_CHANCE, MOST_LEVELS, addressable=False), MOST_LEVELS, addressable=False)
_BIN = fields.record(fields.positive(Dimension.TIME))


class Traffic(Table):
    """The levels between which the arrival rate moves. With none, it is steady."""

    levels: Annotated[tuple[float, ...], _LEVELS] = described(
        "The rates, relative to each other. They are scaled so that the long-run mean stays as it is given.",
        example=[1, 5],
        default=(),
    )
    lasts: Annotated[tuple[float, ...], _STAYS] = described(
        "The mean stay at each level.", example=["30 min", "5 min"], default=()
    )
    next: Annotated[tuple[tuple[float, ...], ...], _MATRIX] = described(
        "For each level, the chance of each next one. By default the others are equally likely.",
        example=[[0, 1], [1, 0]],
        default=(),
    )
    bin: Annotated[float | None, _BIN] = described(
        "The interval in which a fit counted arrivals. The levels suit jobs of about this length.", default=None
    )

    @model_validator(mode="before")
    @classmethod
    def _none_is_steady(cls, data: Any) -> Any:
        return {} if fields.is_none(data) else data

    @model_validator(mode="after")
    def _is_a_chain(self) -> Self:
        count = len(self.levels)
        if len(self.lasts) != count:
            raise InputError(f"has {len(self.lasts)} entries for {count} levels. Give one time for each.", "lasts")
        if count and not any(self.levels):
            raise InputError("are all 0, so nothing would arrive. Make one of them positive.", "levels")
        if self.next:
            self._check_next(count)
        return self

    def _check_next(self, count: int) -> None:
        if len(self.next) != count or any(len(row) != count for row in self.next):
            raise InputError(f"must have {count} rows of {count} chances, one for each level.", "next")
        for place, row in enumerate(self.next, 1):
            if abs(sum(row) - 1) > 1e-6:
                raise InputError(f"is {quote(row)}, which sums to {sum(row):.7g}. Make it sum to 1.", f"next.{place}")
            if row[place - 1]:
                raise InputError(
                    f"lets level {place} follow itself. Write 0 there, and put the whole stay in lasts.",
                    f"next.{place}",
                )
        reached = np.linalg.matrix_power((np.eye(count) + self.next) > 0, count)
        for start, end in np.argwhere(~reached)[:1] + 1:
            raise InputError(f"never leads from level {start} to level {end}. Every level must be reachable.", "next")

    @property
    def varies(self) -> bool:
        return len(set(self.levels)) > 1

    @cached_property
    def environment(self) -> Environment:
        """Its arrival factors have a mean of 1."""
        if not self.varies:
            return Environment.steady()
        count = len(self.levels)
        jumps: Floats = np.array(self.next) if self.next else (1 - np.eye(count)) / (count - 1)
        jumps /= jumps.sum(axis=1, keepdims=True)
        # The chain of jumps is well conditioned however unlike the stays are.
        visits = np.linalg.solve((np.eye(count) - jumps + 1).T, np.ones(count))
        chances = visits * self.lasts / (visits @ self.lasts)
        factors = np.array(self.levels) / (chances @ self.levels)
        return Environment.chain(jumps / np.array(self.lasts)[:, None], chances, arrivals=factors)


STEADY = Traffic()
