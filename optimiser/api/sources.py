"""The logs and the profile that one call or command was given."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optimiser.tables.table import Source


@dataclass(frozen=True)
class Sources:
    reading: dict[str, Any] = field(default_factory=dict)
    """The keywords of `Reading` that the user gave."""
    outages: "Source | None" = None
    arrivals: "Source | None" = None
    profile: "Source | None" = None

    @property
    def files(self) -> list[Path]:
        """Those that are files, and so must not be written over."""
        return [log for log in (self.outages, self.arrivals, self.profile) if isinstance(log, Path)]
