"""How jobs that share a server slow each other: by a share for each other job, or by a table of measured times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError, located, quote
from optimiser.models import fields
from optimiser.units import Dimension, parse_positive

MOST_SLOTS = 100_000
_MOST_ROWS = 1000
_SHARE = fields.real(Dimension.SHARE, lambda share: share >= 0, 'a share of 0 or more, such as "5%", or a table')


@dataclass(frozen=True)
class MeasuredTimes:
    """The time that each job takes, with each number of jobs on a server."""

    jobs: tuple[int, ...]
    times: tuple[float, ...]

    def to_data(self, scale: float = 1.0) -> dict[str, float]:
        return {str(jobs): time * scale for jobs, time in zip(self.jobs, self.times, strict=True)}

    def as_part(self) -> tuple[Any, fields.Role]:
        return self, replace(SLOWDOWN, kind="other")


def stretches(slowdown: float | MeasuredTimes, slots: int) -> tuple[float, ...]:
    """The factor on the service time with 1, 2, ... `slots` jobs on a server. Empty if they are all 1.

    A table is joined by straight lines.
    """
    jobs = np.arange(1, slots + 1)
    factors: Floats
    if isinstance(slowdown, MeasuredTimes):
        factors = np.interp(jobs, slowdown.jobs, slowdown.times) / slowdown.times[0]
    else:
        factors = 1 + slowdown * (jobs - 1.0)
    return tuple(factors.tolist()) if factors[-1] > 1 else ()


def _parse(value: Any, unit: str) -> float | MeasuredTimes:
    if not isinstance(value, Mapping | list | tuple):
        return value if isinstance(value, MeasuredTimes) else float(_SHARE.parse(value, unit))
    rows = list(value.items() if isinstance(value, Mapping) else value)
    if not 2 <= len(rows) <= _MOST_ROWS or not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        raise InputError(
            f'is {quote(value)}. Write 2 to {_MOST_ROWS:,} measured times, such as {{ 1 = "20 ms", 8 = "35 ms" }}.'
        )
    read = []
    for jobs, time in rows:
        with located(str(jobs)[:20]):
            read.append((fields.integer(1, MOST_SLOTS).parse(jobs, unit), parse_positive(time, Dimension.TIME, unit)))
    for (fewer, shorter), (more, longer) in pairwise(read):
        if more <= fewer:
            raise InputError(f"is not in order: {more} comes after {fewer}. List the numbers of jobs from 1 up.")
        if longer < shorter:
            raise InputError(f"is not in order: {more} jobs take less time than {fewer}. Give the time of each job.")
    if read[0][0] != 1:
        raise InputError(f"starts at {read[0][0]} jobs. Add the time of 1 job alone.")
    return MeasuredTimes(tuple(jobs for jobs, _ in read), tuple(time for _, time in read))


SLOWDOWN = replace(_SHARE, parse=_parse, schema={"type": ["number", "string", "object", "array"]})
