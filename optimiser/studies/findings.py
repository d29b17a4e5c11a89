"""What is worked out about a decision once it is made: headroom, sensitivity and naive advice."""

from dataclasses import dataclass
from typing import Literal

from optimiser.models.evaluation import Quality
from optimiser.models.exhibits import Chart
from optimiser.notices import HasNotices
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.units import Dimension

Part = Literal["headroom", "sensitivity", "naive"]
"""A field of an `Analysis`."""


@dataclass(frozen=True)
class Edge:
    """The furthest that an input can move one way, and what stops it there."""

    factor: float
    """Times the input's present value."""
    cause: Literal["requirement", "unstable", "rival", "invalid", "none"]
    """"none" if nothing stopped it as far as was tried, and "invalid" if the model allows no value further on."""
    requirement: str = ""
    scenario: str | None = None
    """Where the requirement is missed, or the system is unstable."""
    rival: Choice | None = None
    """The choice that becomes better."""


@dataclass(frozen=True)
class Headroom:
    """How much worse one thing can get. If nothing is feasible, the factor is below 1: how much better it must get."""

    stress: str
    edge: Edge
    value: float | None
    """The stressed field today, in the edge's scenario; None if several fields of different sizes move together."""
    dimension: Dimension
    stability_only: bool = False
    """The requirements could not be tested, and may fail sooner."""


@dataclass(frozen=True)
class Shift:
    """The measure when one input is `factor` times what it is. None is infinite."""

    factor: float
    result: float | None
    stable: bool


@dataclass(frozen=True)
class Influence:
    path: str
    value: float
    dimension: Dimension
    lower: Shift
    higher: Shift
    holds: tuple[Edge, Edge] | None = None
    """The range over which the decision stays the same, if that was worked out."""


@dataclass(frozen=True)
class Sensitivity:
    measure: str
    """The goal or, if that needs no solve, the subject of the requirement that binds."""
    dimension: Dimension
    baseline: float
    inputs: tuple[Influence, ...]
    """The one that moves the measure most comes first."""
    basis: str = ""
    """What "stays the same" was taken to mean."""
    confirmed: bool = False
    """Whether the ranges were checked against every other choice, and not only against those nearby."""


@dataclass(frozen=True)
class Advice:
    """What a simpler model would have chosen."""

    assumption: str
    promised: Outcome | None
    """Its choice as it sees it; None if it finds nothing feasible."""
    delivered: Outcome | None
    """The same choice on the real model."""


@dataclass(frozen=True)
class Analysis(HasNotices):
    headroom: tuple[Headroom, ...] = ()
    sensitivity: Sensitivity | None = None
    naive: tuple[Advice, ...] = ()
    charts: tuple[Chart, ...] = ()
    quality: Quality = "exact"
    notes: tuple[str, ...] = ()
    """Why the figures are not exact."""
    left_out: tuple[str, ...] = ()
    """Each part that is missing, and why."""
    omitted: tuple[Part, ...] | None = None
    """The parts of which `left_out` speaks, for programs. None in a result that does not record them."""

    def may_lack(self, part: Part) -> bool:
        """Whether an empty `part` may have been left out, and so does not show that there was nothing to find."""
        return bool(self.left_out) if self.omitted is None else part in self.omitted


@dataclass(frozen=True)
class Need:
    """What one part of a history needed. Its times are from the start of the history."""

    start: float
    end: float
    choice: Choice | None
    """None if nothing would have met the requirements, or if nothing arrived."""
    note: str = ""
    """Why there is no choice."""


@dataclass(frozen=True)
class Hindsight(HasNotices):
    """The spread of the quarters shows how much a log varies. It is not a confidence interval."""

    logs: tuple[str, ...]
    length: float
    quarters: tuple[Need, ...]
    model: Advice | None
    """The model's own choice, and how that would have done on the history."""
    notes: tuple[str, ...] = ()
