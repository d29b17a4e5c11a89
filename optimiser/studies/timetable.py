"""A configuration for each interval of a varying load."""

from dataclasses import dataclass

from optimiser.models.exhibits import Section


@dataclass(frozen=True)
class Schedule:
    total_cost: float

    def section(self, time_unit: str) -> Section:
        """The schedule for people."""
        return Section("Schedule", (f"Total cost {self.total_cost:g}.",))
