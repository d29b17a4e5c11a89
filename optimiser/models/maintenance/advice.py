"""The warning for a plan whose groups almost never get to leave."""

import math
from collections.abc import Iterator

from optimiser.models.maintenance.model import Maintenance
from optimiser.notices import Notice
from optimiser.units import Dimension, format_number, format_quantity

RARELY = 0.01


def rarely_leaves(model: Maintenance, away: float) -> Iterator[Notice]:
    """`away` is the share of time for which a group is away."""
    if away >= RARELY:
        return
    staying, usual = model.chain.staying, format_number(model.offered)
    if staying < model.offered:
        cause = f"It leaves only when at most {staying:,} jobs are present, and {usual} or more usually are. " + (
            "Use a smaller vacation_size, or more servers." if model.vacation_size > 1 else "Use more servers."
        )
    else:
        cause = (
            f"It leaves only as the number of jobs falls from {staying + 1:,} to {staying:,}, "
            f"and about {usual} are usually present. "
            'Set vacation_start = "when-idle".'
        )
    cycle = model.servers * model.vacation_time.mean / (model.vacation_size * away) if away else math.inf
    effect = (
        f"one is away {format_quantity(away, Dimension.SHARE)} of the time, "
        f"so the whole fleet takes {format_quantity(cycle, Dimension.TIME, model.time_unit)}"
        if away > 1e-9
        else "in effect, nothing is maintained"
    )
    yield Notice(
        "model.rarely-leaves", f"A group of {model.vacation_size:,} would almost never get to leave: {effect}. {cause}"
    )
