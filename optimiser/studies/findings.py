"""What is worked out about a decision once it is made: headroom, sensitivity and naive advice."""

from dataclasses import dataclass

from optimiser.models.exhibits import Chart


@dataclass(frozen=True)
class Analysis:
    charts: tuple[Chart, ...] = ()
