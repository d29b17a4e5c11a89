"""A server's `uptime`, which is a time between failures or an availability, and its round of failure and repair."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import NEVER, Duration, Phases
from optimiser.models import fields
from optimiser.units import Dimension

AVAILABILITY = fields.real(Dimension.SHARE, lambda share: 0 < share <= 1, 'a share above 0, such as "99.9%"')


class Availability(float):
    """An `uptime` that is written as a share of the time."""

    def to_data(self, scale: float = 1.0) -> str:
        return f"{100 * self:.15g}%"

    def as_part(self) -> tuple[float, fields.Role]:
        return float(self), AVAILABILITY


def _parse(value: object, unit: str) -> Duration | Availability:
    if isinstance(value, Availability) or (isinstance(value, str) and value.strip().endswith("%")):
        return Availability(AVAILABILITY.parse(value, unit))
    period: Duration = fields.PERIOD_OR_NEVER.parse(value, unit)
    return period


Uptime = Annotated[Duration | Availability, replace(fields.PERIOD_OR_NEVER, parse=_parse)]


def described_uptime(example: str) -> Any:
    meaning = 'How long a server works between failures (MTBF), or its availability, such as "99%".'
    return fields.described(f"{meaning} By default it never fails.", example=example, default=NEVER)


def ever_fails(uptime: Duration | Availability) -> bool:
    return uptime < 1 if isinstance(uptime, Availability) else not uptime.never


def between_failures(uptime: Duration | Availability, repair_time: Duration) -> Duration:
    """An availability stands for the exponential time that gives it."""
    if not isinstance(uptime, Availability):
        return uptime
    return Duration.exponential(repair_time.mean * uptime / (1 - uptime)) if uptime < 1 else NEVER


def availability_of(uptime: Duration, repair_time: Duration) -> float:
    """Of something that is repaired as soon as it fails."""
    return 1.0 if uptime.never else 1 / (1 + repair_time.mean / uptime.mean)


def alternation(up: Phases, repair: Phases) -> tuple[Floats, Floats, Floats]:
    """The generator of something that fails and is repaired, the marker of its up phases, and its stationary vector."""
    generator = np.block(
        [[up.moves, np.outer(up.exits, repair.start)], [np.outer(repair.exits, up.start), repair.moves]]
    )
    visits = np.concatenate([np.linalg.solve(-side.moves.T, side.start) for side in (up, repair)])
    return generator, np.repeat([1.0, 0.0], [len(up.start), len(repair.start)]), visits / visits.sum()
